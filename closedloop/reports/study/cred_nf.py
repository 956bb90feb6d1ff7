"""The items of the CRED-nf checklist (Ros et al. 2020) that a protocol and its data can answer."""

from closedloop.eeg.derivations import derivations_of
from closedloop.protocol.describe import describe_block
from closedloop.protocol.describe_channels import describe_reference
from closedloop.protocol.describe_feedback import describe_biomarker, describe_control
from closedloop.protocol.schema import Protocol
from closedloop.store.summary import Summary

LEFT_TO_THE_AUTHORS = "1a, 1b, 2c, 2d, 2e, 3a, 3c, 6a, 6b and 7a"


def checklist(
    protocol: Protocol, summaries: list[Summary], found: dict[str, str]
) -> list[tuple[str, str, str]]:
    """Return each item's number, topic and answer. `found` has those that come from results."""
    summary = summaries[0]
    blocks, cleaning, control = protocol.feedback_blocks, protocol.cleaning, protocol.control
    trained = dict.fromkeys(filter(None, map(protocol.biomarker_of, blocks)))
    low_hz, high_hz = protocol.signal.band_hz
    features = (
        f"'{name}' is {describe_biomarker(each, protocol)}."
        for name, each in protocol.biomarkers.items()
    )
    rules = (describe_block(each, protocol) for each in protocol.blocks if each.kind == "feedback")
    answers = [
        ("2a", "Control", describe_control(control) if control else "None in this protocol."),
        ("2b", "Double blind", _blinding(summaries)),
        ("3b", "Instructions", " · ".join(dict.fromkeys(f"“{each.caption}”" for each in blocks))),
        (
            "3d",
            "Online processing",
            f"Causal {low_hz:g}–{high_hz:g} Hz band-pass, repair of bad channels, referred to "
            f"{describe_reference(derivations_of(summary).reference)}; BSS-REG {cleaning.bss_reg} "
            f"({cleaning.decomposition}). Feedback stands still during large artifacts and muscle "
            "activity.",
        ),
        ("3e", "Artifacts", ""),
        ("4a", "Features", " ".join(features)),
        ("4b", "Reinforcement", " ".join(rules)),
        ("4c", "Modality", _modality(protocol, summaries)),
        ("4d", "Variables fed back", f"{', '.join(trained)}; each value is in biomarkers.tsv."),
        (
            "4e",
            "Equipment",
            f"closedloop {summary['versions']['closedloop']}; {len(summary['eeg_channels'])} EEG "
            f"channels at {summary['rate_hz']:g} Hz from {summary['source']['name']}.",
        ),
        ("5a", "Regulation", ""),
        ("5b", "Learning curves", ""),
        ("5c", "Group comparison", ""),
    ]
    filled = [(item, topic, found.get(item, text)) for item, topic, text in answers]
    return [row for row in filled if row[2]]


def _blinding(summaries: list[Summary]) -> str:
    """Answer by what each session recorded, and not by what the protocol intends."""
    if not any(each.get("key_id") for each in summaries):
        return "No."
    blind = sum(bool(each.get("key_id")) and not each.get("key_opened") for each in summaries)
    if blind == len(summaries):
        return "Yes, by a sealed key."
    opened = min((day for each in summaries if (day := each.get("key_opened"))), default=None)
    why = f"after the key was opened on {opened}" if opened else "without the key"
    if len(summaries) == 1:
        return f"No: the session ran {why}."
    return f"No: {len(summaries) - blind} of {len(summaries)} sessions ran {why}."


def _modality(protocol: Protocol, summaries: list[Summary]) -> str:
    blocks = protocol.feedback_blocks
    planned = [each.display for each in blocks if not each.transfer]
    # Where a summary doesn't list its displays, only timed flips show that there was a window.
    shown = [each.get("displays", planned if each["display"] else []) for each in summaries]
    names = dict.fromkeys(name for each in shown for name in each)
    if not names:
        return "None: no participant's window was open."
    transfer = ["none (transfer)"] * any(each.transfer for each in blocks)
    text = f"Displays: {', '.join([*names, *transfer])}."
    if unseen := sum(not each for each in shown):
        text += f" In {unseen} of {len(shown)} sessions no participant's window was open."
    return text
