"""The order of a session's blocks, their trials, and whatever departed from the plan."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.questions import RatingBlock, WaitBlock
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.reports.session.changes import changes
from closedloop.reports.session.learning import active_s
from closedloop.reports.session.methods.conduct import BlockRun, Conduct
from closedloop.reports.session.methods.phrases import (
    capitalised,
    counted,
    lasting,
    named,
    number,
    series,
    span,
)
from closedloop.session.steering.director import COMPLETED
from closedloop.store.summary import UNFINISHED, ChangeSummary

_BLOCKS = {"feedback": "neurofeedback"}
_SETTINGS = {
    "success_percent": ("threshold's success rate", "%"),
    "z": ("threshold", " SD"),
    "threshold_uv": ("threshold", " µV"),
    "percentile": ("threshold's percentile", ""),
    "smooth_s": ("smoothing", " s"),
    "band_hz": ("band", " Hz"),
    "span_s": ("window", " s"),
    "recent": ("number of epochs in the moving average", ""),
}


def procedure(conduct: Conduct) -> Iterator[str]:
    parts = [_part(conduct, run) for run in conduct.runs]
    if len(parts) > 1:
        numbered = (f"({place}) {part}" for place, part in enumerate(parts, 1))
        yield f"The session had {len(parts)} blocks: {series(numbered)}."
    elif parts:
        yield f"The session consisted of {parts[0]}."
    yield from by_block([(run, filter(None, [_design(conduct, run)])) for run in conduct.runs])


def by_block(clauses: list[tuple[BlockRun, Iterable[str]]]) -> Iterator[str]:
    """Make a sentence of each distinct clause, which names its blocks unless it holds for all."""
    where: dict[str, dict[int, BlockRun]] = {}
    for run, own in clauses:
        for clause in own:
            where.setdefault(clause, {})[run.place] = run
    count = len({run.place for run, _ in clauses})
    for clause, runs in where.items():
        opening = f"in {blocks_named([*runs.values()])}, " * (len(runs) < count)
        yield f"{capitalised(opening + clause)}."


def blocks_named(runs: list[BlockRun]) -> str:
    places = dict.fromkeys(str(run.place) for run in runs)
    return f"block{'s' * (len(places) > 1)} {series(places)}"


def _part(conduct: Conduct, run: BlockRun) -> str:
    block = run.block
    if isinstance(block, RatingBlock):
        return counted(len(run.steps), "rating")
    if isinstance(block, WaitBlock):
        return "a self-paced break"
    what = _BLOCKS.get(block.kind, block.kind)
    lengths_s = [round(active_s(step), 1) for step in run.steps]
    most = ""
    if isinstance(block, StimulationBlock):
        what += " with neurofeedback" * bool(block.feedback)
        if conduct.sealed:  # withheld pulses reach their count sooner
            lengths_s = [block.duration_s] * len(lengths_s)
            most = "up to " * bool(block.count or conduct.summary["ended"] != COMPLETED)
    if len(lengths_s) == 1:
        return f"{most}{lasting(lengths_s[0])} of {what}"
    if max(lengths_s) - min(lengths_s) < 0.15:
        return f"{len(lengths_s)} trials of {what} of {most}{lasting(min(lengths_s))} each"
    return f"{len(lengths_s)} trials of {what}, {lasting(sum(lengths_s))} in all"


def _design(conduct: Conduct, run: BlockRun) -> str:
    """Return a clause on how a block's trials were laid out, or nothing if it has none."""
    block = run.block
    if not isinstance(block, FeedbackBlock | StimulationBlock):
        return ""
    clauses = []
    if len(block.conditions) > 1 and not conduct.protocol.is_allocated(block):
        pulses = isinstance(block, StimulationBlock) and block.pulse_by_pulse
        order = "in a fixed order" if block.order == "fixed" else "in shuffled rounds"
        unit = "pulse" if pulses else "trial"
        clauses.append(
            f"the conditions {named(block.variants())} changed from {unit} to {unit}, {order}"
        )
    around = [f"preceded by a cue of {block.cue_s:g} s"] * bool(block.cue_s)
    after = [f"{span(block.rest_range_s, 's')} of rest"] * any(block.rest_range_s)
    after += [counted(len(block.questions), "rating")] * bool(block.questions)
    around += [f"followed by {series(after)}"] if after else []
    clauses += [f"each trial was {series(around)}"] if around else []
    return ", and ".join(clauses)


def departures(conduct: Conduct) -> Iterator[str]:
    """Tell of changes, skips, pauses and an early end."""
    summary = conduct.summary
    if made := changes(conduct.session):
        told = "; ".join(_change(conduct, each) for each in made)
        yield f"The settings above are those at the start. The operator later changed {told}."
    if skipped := [run for run in conduct.runs if any(step.get("skipped") for step in run.steps)]:
        yield f"The operator cut short all or part of {blocks_named(skipped)}."
    pauses = summary["states"].count("paused")
    if pauses and not conduct.sealed:  # only real current causes some faults
        faults = Counter(each for each in summary["faults"] if each != summary["ended"])
        why = f" ({'; '.join(faults)})" * bool(faults)
        times = {1: "once", 2: "twice"}.get(pauses, f"{pauses} times")
        yield f"The session was paused {times}{why}, and the durations leave out pauses."
    if summary.get("only_calibration"):
        yield "Only the protocol's calibration was run in this session."
    if summary["ended"] != COMPLETED:
        why = "it was cut off" if summary["ended"] == UNFINISHED else summary["ended"]
        left = f", before {counted(conduct.unreached, 'further block')}" * bool(conduct.unreached)
        yield f"The session ended early{f' ({why})' * (not conduct.sealed)}{left}."


def _change(conduct: Conduct, change: ChangeSummary) -> str:
    table, *middle, key = change["key"].split(".")
    name = ".".join(middle)
    setting, unit = _SETTINGS.get(key, (key, ""))
    whose = f" of '{name}'" * bool(name)
    if table == "blocks":
        runs = [run for run in conduct.runs if str(run.number) == name]
        whose = f" of {blocks_named(runs) if runs else 'a block that was not reached'}"
    old, new = (f"{_value(each)}{unit}" for each in (change["from"], change["value"]))
    return (
        f"the {setting}{whose} from {old} to {new}, {lasting(change['onset_s'])} into the session"
    )


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "–".join(map(_value, value))
    return number(value) if isinstance(value, int | float) else str(value)
