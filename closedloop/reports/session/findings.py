"""What happened in a session, in sentences: for the terminal and the top of the report."""

from closedloop.calibration.calibration import Calibration
from closedloop.calibration.guided import at_rest
from closedloop.calibration.inverses import RoiInverses
from closedloop.errors import listing
from closedloop.feedback.allocation import SHAM
from closedloop.field.describe import ESTIMATE
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.changes import changes, told
from closedloop.reports.session.dose import (
    ConditionRun,
    condition_runs,
    describe_cut,
    describe_dose,
    is_open,
)
from closedloop.reports.session.drift import Drifts
from closedloop.reports.session.field import SessionField
from closedloop.reports.session.learning import mean_share, trial_blocks
from closedloop.reports.session.locking import Locking
from closedloop.session.blocks.stimulation.current_checks import NO_REFERENCE
from closedloop.session.blocks.stimulation.verdict import MIN_TRUSTED_SHARE
from closedloop.store.folder import SessionFolder
from closedloop.store.reader import Session
from closedloop.store.summary import UNFINISHED, StepSummary

_MOST_STATES = 8
_MOST_WARNINGS = 10


def findings(
    session: Session,
    protocol: Protocol,
    calibration: Calibration | None,
    locks: list[Locking],
    field: SessionField | None,
    drifts: Drifts | None,
    tests: list[str],
) -> list[str]:
    summary = session.summary
    duration_s = session.raw.n_times / summary["rate_hz"] if has_samples(session) else 0
    ending = "it was cut off" if summary["ended"] == UNFINISHED else summary["ended"]
    states = summary["states"]
    path = states if len(states) <= _MOST_STATES else [*states[:3], "…", *states[-2:]]
    lines = [f"{' → '.join(path)}: {duration_s:.0f} s of EEG; {ending}."]
    lines += [f"Fault: {fault}." for fault in summary["faults"] if fault != ending]
    if calibration:
        removed = len(calibration.removed(protocol.cleaning.bss_reg))
        bad = f"bad channels: {listing(calibration.bad)}" if calibration.bad else "no bad channel"
        rest_s = at_rest(calibration.resting).duration_s
        guided_s = calibration.resting.duration_s - rest_s
        guided = f" of rest and {guided_s:.0f} s of guided artifacts" * bool(guided_s)
        lines.append(
            f"Calibration on {rest_s:.0f} s{guided}: {bad}; BSS-REG removes "
            f"{removed} of {len(calibration.maps)} components."
        )
    noted = session.events.kind.isin(["calibration", "band"])
    lines += [f"{note}." for note in session.events.value[noted]]
    lines += [
        f"Forecast: {each}." for each in session.events.value[session.events.kind == "forecast"]
    ]
    lines += map(told, changes(session))
    if skipped := [each["number"] for each in summary["blocks"] if each.get("skipped")]:
        numbers = listing(map(str, dict.fromkeys(skipped)))
        lines.append(f"The operator cut {len(skipped)} step(s) short, in block {numbers}.")
    if trials := [each for each in trial_blocks(session) if not each["transfer"]]:
        lines.append(_feedback(trials, summary["group"]))
    for event in session.events[session.events.kind == "rate"].head(1).itertuples():
        lines.append(f"At {event.onset:.0f} s, the operator was told: {event.value}.")
    by_key = {lock.run.key: lock for lock in locks}
    for run in condition_runs(session, protocol):
        lines.append(_stimulation(session, run, by_key.get(run.key)))
    if not is_open(session, protocol):
        lines.append(_sealed(session, protocol))
    lines += tests
    if len(ratings := session.ratings):
        lines.append(f"{ratings.answer.count()} of {len(ratings)} questions were answered.")
    if drifts:
        lines.append(drifts.finding)
    if field:
        lines.append(field.finding)
    if times := summary["compute_ms"].values():
        slowest = max(times, key=lambda each: each["p50"])
        lines.append(
            f"Compute per chunk: median {slowest['p50']:.2f} ms, p99 {slowest['p99']:.2f} ms."
        )
    return lines


def caveats(
    session: Session,
    protocol: Protocol,
    calibration: Calibration | None,
    sources: RoiInverses | None,
    field: SessionField | None,
) -> list[str]:
    """Return what the session could not verify, in sentences."""
    summary = session.summary
    lines = list(summary["notes"])
    if summary.get("only_calibration"):
        lines.append("This is a calibration alone: the protocol's later blocks were not run.")
    if made := changes(session):
        lines.append(
            "Settings were changed while it ran. The protocol, the ROIs' sharpness and the "
            "checklist show the first ones; shares of time pool before and after."
        )
    if names := dict.fromkeys(f"'{name}'" for each in made for name in each["biomarkers"]):
        lines.append(
            f"The values of {listing(names)} before and after a change are different measures. "
            "Each is put in SD of its own baseline, read anew from the calibration; a trend "
            "across the change compares the two."
        )
    if calibration and sources:
        lines.append(f"Sources lie in {calibration.head}, and pick up their neighbours too.")
        lines += [f"{warning}." for warning in sources.warnings()[:_MOST_WARNINGS]]
    if stimulator := summary.get("stimulator"):
        if stimulator["emulated"]:
            lines.append("No current flowed: the commands went to an emulator.")
        elif not protocol.signal.stimulation_reference and NO_REFERENCE not in lines:
            lines.append(NO_REFERENCE)
        if not SessionFolder(session.folder).has_truth:
            lines.append(
                "The brain's true phase is unknown, and the loop's own estimate flatters its lock."
            )
    if field:
        lines.append(f"{ESTIMATE} The pads are taken to lie where the protocol says.")
    elif SessionFolder(session.folder).field_folder.exists():
        lines.append("The files in field/ can't be read, so the pads' field is left out.")
    if "published" in (protocol.cleaning.bss_reg, protocol.cleaning.ac_reg):
        lines.append(
            'The "published" cleaning can remove part of the rhythm that the loop acts on: BSS-REG '
            "if it removes several components, and AC-REG if the current follows the rhythm."
        )
    return lines


def has_samples(session: Session) -> bool:
    files = SessionFolder(session.folder)
    return all(path.stat().st_size for path in (files.samples("raw"), files.samples("clean")))


def _feedback(trials: list[StepSummary], group: str | None) -> str:
    names = listing(dict.fromkeys(f"'{each['biomarker']}'" for each in trials))
    text = f"Feedback on {names}: on target {mean_share(trials, 'on_target_share'):.0%} of the time"
    if group is None:
        return f"{text}; what was shown is sealed."
    rewarded = f"rewarded {mean_share(trials, 'rewarded_share'):.0%}"
    return f"{text}, {rewarded}{' by SHAM feedback' * (group == SHAM)}."


def _sealed(session: Session, protocol: Protocol) -> str:
    steps = [each for each in session.summary["blocks"] if each["kind"] == "stimulation"]
    most_ma_pp = max(block.current_ma_pp for block in protocol.stimulation_blocks)
    limit = "" if protocol.stimulus else f", at no more than {most_ma_pp:g} mA pp"
    opened_by = "Once the key is opened, `closedloop report --key` tells the rest"
    if "key_id" not in session.summary:
        opened_by = "This is a rehearsal with no key, so sealed/report.html tells the rest"
    total_s = sum(each["duration_s"] for each in steps)
    return (
        f"Stimulation is sealed: {len(steps)} trial(s), {total_s:.0f} s in all{limit}. {opened_by}."
    )


def _stimulation(session: Session, run: ConditionRun, lock: Locking | None) -> str:
    results = run.results
    which = f"'{run.label}', " * bool(run.label) + run.block.strategy
    text = f"Stimulation ({which}): {describe_dose(session, run)}"
    if lock:
        text += f"; PLV {lock.own.plv:.2f} by its own estimate"
    if lock and lock.true:
        text += f", {lock.true.plv:.2f} against the true rhythm (at {lock.true.mean_deg:+z.0f}°)"
    if "lock_verified" in results:
        text += (
            "; the lock is verified" if results["lock_verified"] else "; the lock is NOT verified"
        )
    if "parts" in results:
        text += f" (over {len(results['parts'])} parts, each with its own ramp)"
    if (trusted := results.get("evidence", {}).get("trusted_share", 1)) < MIN_TRUSTED_SHARE:
        text += f" (the biomarker could be trusted {trusted:.0%} of the time)"
    if results.get("cut_off"):
        return f"{text}. The session was cut off in this block. {describe_cut(session)}"
    return text + "."
