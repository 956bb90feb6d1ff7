"""`study`: one report across sessions and participants."""

import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from closedloop.errors import InputError, listing
from closedloop.feedback.allocation import Key, read_key
from closedloop.feedback.yoked_sham import design
from closedloop.protocol.schema import Protocol
from closedloop.reports.html import percent, render, signed
from closedloop.reports.session.changes import changes
from closedloop.reports.session.learning import trial_blocks
from closedloop.reports.session.learning_figures import study_curves
from closedloop.reports.study.cred_nf import LEFT_TO_THE_AUTHORS, checklist
from closedloop.reports.study.participants import (
    EVERYONE,
    Contrast,
    contrast,
    find_sessions,
    gather,
)
from closedloop.reports.style import as_png, style
from closedloop.store.folder import SessionFolder
from closedloop.store.reader import Session
from closedloop.store.summary import Summary

_MEASURES = {
    "change_z": "Change over all training (SD): the primary outcome",
    "mean_z": "Mean during feedback (SD)",
    "transfer_z": "Mean during transfer (SD)",
    "on_target_share": "Share of time on target",
    "held_share": "Share of time held for artifacts",
}


class StudyResults(TypedDict):
    """What `study` returns. A measure is absent if the groups can't be compared on it."""

    findings: list[str]
    change_z: NotRequired[dict[str, float]]
    mean_z: NotRequired[dict[str, float]]
    transfer_z: NotRequired[dict[str, float]]
    on_target_share: NotRequired[dict[str, float]]
    held_share: NotRequired[dict[str, float]]


def study(
    folders: str | Path | Iterable[str | Path], out: str | Path, key: str | Path | None = None
) -> StudyResults:
    """Write one report across sessions, with learning curves and real against sham feedback.

    Args:
        folders: The sessions' folders, or folders that hold them at any depth.
        out: The report to write, whose name ends in .html.
        key: The key of a blinded study, once `closedloop unblind` has opened it.

    Returns:
        The `findings` in sentences. Each measure on which the groups could be compared has its
        means `real` and `sham`, the `low` and `high` ends of their difference's 95% interval, and
        its `p`.
    """
    out, opened = Path(out), read_key(Path(key)) if key else None
    if out.suffix.lower() != ".html" or SessionFolder(out.parent).holds_session:
        raise InputError(f"Give --out a name ending in .html, outside any session; not {out}.")
    sessions = find_sessions([folders] if isinstance(folders, str | Path) else folders)
    # A replay would count its original twice.
    replays = [each for each in sessions if each.summary.get("replay_of")]
    sessions = [each for each in sessions if each not in replays]
    groups = gather(sessions, opened)
    people = [person for group in groups.values() for person in group]
    trained = [each.session for person in people for each in person.sessions]
    protocols = [SessionFolder(each.folder).read_protocol() for each in trained]
    contrasts = {name: known for name in _MEASURES if (known := contrast(groups, name))}

    findings = [
        f"{len(people)} participants, {len(trained)} sessions.",
        _verdict(groups, contrasts),
    ]
    caveats = _caveats(sessions, trained, protocols, opened)
    if replays:
        caveats.append(f"Left out, as replays: {listing((r.folder.name for r in replays), 4)}.")
    delays = [d for each in trained if (d := each.summary["display"].get("delay_ms_p50"))]
    if delays:
        findings.append(f"From sample to flip: median {statistics.median(delays):.0f} ms.")

    def by_group(measure: str, spell: Any) -> str:
        means = {g: statistics.fmean(p.mean(measure) for p in own) for g, own in groups.items()}
        return ", ".join(f"{group} {spell(mean)}" for group, mean in means.items())

    found = {
        "3e": f"Feedback was held for this share of the time: {by_group('held_share', percent)}.",
        "5a": f"Mean shift towards the aim, in SD: {by_group('mean_z', signed)}.",
        "5b": "Within and between sessions, above.",
        "5c": findings[1],
    }
    controlled = next((each for each in protocols if each.control), protocols[0])
    with style():
        images = {"curves": as_png(study_curves(groups))}
    page = render(
        "study",
        name=out.stem,
        findings=findings,
        caveats=caveats,
        images=images,
        groups=groups,
        contrasts={_MEASURES[name]: each for name, each in contrasts.items()},
        unblinded=opened and opened.opened,
        checklist=checklist(controlled, [_summary(each, opened) for each in trained], found),
        unanswered=LEFT_TO_THE_AUTHORS,
    )
    try:
        out.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Can't write {out}: {error.strerror}. Choose another --out.") from None
    by_measure = {name: vars(one) for name, one in contrasts.items()}
    return cast(StudyResults, {"findings": findings + caveats} | by_measure)


def _summary(session: Session, key: Key | None) -> Summary:
    """A summary may not say that its key was open, but a later day than the key's tells."""
    summary = session.summary
    if key and key.opened and summary.get("key_id") and summary["started"][:10] > key.opened:
        return summary | {"key_opened": key.opened}
    return summary


def _verdict(groups: dict[str, Any], contrasts: dict[str, Contrast]) -> str:
    if EVERYONE in groups:
        return "Still blinded, so the groups are pooled. After `closedloop unblind`, give --key."
    if not (change := contrasts.get("change_z")):
        return "Comparing real and sham feedback takes at least two participants in each."
    numbers = (
        f"{change.real - change.sham:+.2f} SD (95% CI {change.low:+.2f} to {change.high:+.2f}; "
        f"p = {change.p:.2g})"
    )
    if change.p >= 0.05:
        return f"No difference in learning was found between real and sham feedback: {numbers}."
    more = "more" if change.real > change.sham else "less"
    return f"The real group learnt {more} than the sham group: {numbers}."


def _caveats(
    sessions: list[Session], trained: list[Session], protocols: list[Protocol], key: Key | None
) -> list[str]:
    doubts = {
        "Left out, with no feedback": [
            each
            for each in sessions
            if not (trial_blocks(each) or each.summary.get("only_calibration"))
        ],
        "Included, though settings were changed while they ran, so that a trend may compare "
        "different measures, each against its own baseline": list(filter(changes, trained)),
        "Included, though steps were skipped": [
            each for each in trained if any(b.get("skipped") for b in each.summary["blocks"])
        ],
        "Included, though not completed": [s for s in trained if s.summary["ended"] != "completed"],
        f"Included, though their protocol differs from {trained[0].folder.name}'s": [
            session
            for session, protocol in zip(trained, protocols, strict=True)
            if design(protocol) != design(protocols[0])
        ],
        "Included, though the key had been opened before they ran": [
            each for each in trained if _summary(each, key).get("key_opened")
        ],
        "Simulated": [
            each for each in trained if SessionFolder(each.folder).scenario_file.exists()
        ],
    }
    return [
        f"{what}: {listing((each.folder.name for each in which), 4)}."
        for what, which in doubts.items()
        if which
    ]
