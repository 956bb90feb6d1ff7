"""A run in a few numbers. Those named true_… are scored against the simulation's truth."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.reports.session.dose import condition_runs, delivered
from closedloop.reports.session.learning import FeedbackResult, trial_blocks
from closedloop.reports.session.locking import Locking, lockings
from closedloop.store.folder import SessionFolder
from closedloop.store.reader import Session
from closedloop.store.summary import StepSummary
from closedloop.tools.sweeps.cells import Cell


@dataclass(frozen=True)
class Measure:
    """A column of the table of runs. Its `kind` says how it is averaged and drawn."""

    label: str  # with its unit
    kind: Literal["number", "size", "share", "verdict", "count", "angle"] = "number"


_FEEDBACK = {
    "change_z": Measure("Change over training (SD)"),
    "mean_z": Measure("Mean during feedback (SD)"),
    "on_target_share": Measure("On target (share of time)", "share"),
    "held_share": Measure("Held (share of time)", "share"),
}
_STIMULATION = {
    "true_plv": Measure("true PLV", "share"),
    "true_error_deg": Measure("true phase error (°)", "size"),
    "true_offset_deg": Measure("true offset from the target (°)", "angle"),
    "own_plv": Measure("the loop's own PLV", "share"),
    "verified": Measure("verified (share of runs)", "verdict"),
    "flowing_share": Measure("current on (share of time)", "share"),
    "bursts": Measure("bursts", "count"),
}


def measures(cell: Cell) -> dict[str, Measure]:
    """Return the columns that a cell's runs fill. They are known before any has run."""
    protocol, simulated = cell.protocol, not isinstance(cell.source, Path)
    found: dict[str, Measure] = {}
    if protocol.feedback_blocks:
        found |= _FEEDBACK
    if any(block.transfer for block in protocol.feedback_blocks):
        found["transfer_z"] = Measure("Mean during transfer (SD)")
    if protocol.feedback_blocks and getattr(cell.source, "learner", None):
        found["true_gain"] = Measure("Truly learnt (× the resting size)")
    for number, block in enumerate(protocol.blocks, 1):
        for label, variant in (
            block.variants().items() if isinstance(block, StimulationBlock) else ()
        ):
            key, title = (f"{number}_{label}", f"{number} ({label})") if label else (number, number)
            for name in _scored(protocol, variant, simulated):
                each = _STIMULATION[name]
                found[f"block{key}_{name}"] = Measure(f"Block {title}: {each.label}", each.kind)
    for column, (number, name) in _means(protocol).items():
        unit = protocol.biomarkers[name].unit
        found[column] = Measure(f"Block {number}: mean {name}" + f" ({unit})" * bool(unit))
    return found | {"faults": Measure("Faults in a run", "count")}


def score(session: Session) -> dict[str, Any]:
    """Return a run's values by column. What could not be measured is left out."""
    protocol = SessionFolder(session.folder).read_protocol()
    summary = session.summary
    found: dict[str, float] = {}
    if trial_blocks(session):
        training = FeedbackResult.of(session)
        found |= {name: getattr(training, name) for name in (*_FEEDBACK, "transfer_z")}
    if len(skills := summary.get("learnt", {})) == 1:  # up and down would cancel
        found["true_gain"] = math.exp(*skills.values())

    locks = {each.run.key: each for each in lockings(session, protocol)}
    for run in condition_runs(session, protocol):
        own = _locking(run.block, locks[run.key]) if run.key in locks else {}
        if "lock_verified" in run.results:
            own["verified"] = run.results["lock_verified"]
        own["bursts"] = run.among(delivered(session)).burst_s.count()
        found |= {f"block{run.key}_{name}": value for name, value in own.items()}
    for column, (number, name) in _means(protocol).items():
        if steps := [each for each in summary["blocks"] if each["number"] == number]:
            found[column] = _during(session.biomarkers, steps)[name].mean()
    found["faults"] = len(summary["faults"])
    # Five digits are more than a run can mean, and fewer than processors disagree in.
    rounded = {name: float(f"{float(value):.5g}") for name, value in found.items()}
    known = {name: value for name, value in rounded.items() if math.isfinite(value)}
    return known | {"ended": summary["ended"]}


def _scored(protocol: Protocol, block: StimulationBlock, simulated: bool) -> list[str]:
    name, names = protocol.biomarker_of(block), set()
    if name and protocol.biomarkers[name].gives_phase:
        names |= {"own_plv", "true_plv"} if simulated else {"own_plv"}
        names |= {"bursts" if block.current == "pulses" else "flowing_share"}
    if simulated and _has_target(block):
        names |= {"true_error_deg", "true_offset_deg"}
    if block.locks:
        names.add("verified")
    return [name for name in _STIMULATION if name in names]


def _has_target(block: StimulationBlock) -> bool:
    return block.aims and block.target_deg != "random"


def _locking(block: StimulationBlock, lock: Locking) -> dict[str, float]:
    found = {"own_plv": lock.own.plv}
    if lock.flowing_share is not None:
        found["flowing_share"] = lock.flowing_share
    if lock.true:
        found["true_plv"] = lock.true.plv
    if lock.true and _has_target(block):
        misses = np.exp(1j * (lock.true.values - np.radians(float(block.target_deg))))
        found["true_error_deg"] = float(np.abs(np.angle(misses, deg=True)).mean())
        found["true_offset_deg"] = float(np.angle(misses.mean(), deg=True))
    return found


def _means(protocol: Protocol) -> dict[str, tuple[int, str]]:
    """Return the block and the biomarker of each column. An angle has no mean to speak of."""
    return {
        f"block{number}_mean_{name}": (number, name)
        for number, block in enumerate(protocol.blocks, 1)
        for name, biomarker in protocol.biomarkers.items()
        if block.kind != "calibration" and not biomarker.gives_phase
    }


def _during(table: Any, steps: list[StepSummary]) -> Any:
    inside = np.zeros(len(table), bool)
    for each in steps:
        end_s = each["onset_s"] + each["duration_s"]
        inside |= table.onset.between(each["onset_s"], end_s, inclusive="left").to_numpy()
    return table[inside]
