"""The analysis of a session's stimulation, put together, and the two tables that it leaves."""

import math
from contextlib import closing
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from closedloop.protocol.schema import Protocol
from closedloop.reports.conditions.phase_dependence import (
    FEWEST_RESPONSES,
    PhaseDependence,
    dependence_on_phase,
)
from closedloop.reports.conditions.responses import measure
from closedloop.reports.conditions.trials import trial_table
from closedloop.reports.session.dose import ConditionRun, condition_runs
from closedloop.store.folder import SessionFolder
from closedloop.store.reader import Session
from closedloop.store.tsv import TableFile, seconds

TIMES = ("before", "during", "in_pauses", "after")
_SIGNIFICANT = 0.05


@dataclass(frozen=True)
class ConditionSummary:
    """One condition's pulses or trials, in a few numbers."""

    block: int
    condition: str
    rows: pd.DataFrame
    target_deg: float | str | None
    achieved_deg: float
    plv: float
    means: dict[str, float]  # of the rhythm at each of its `TIMES`, and of each response

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def name(self) -> str:
        return self.condition or f"block {self.block}"

    @property
    def target(self) -> str:
        if isinstance(self.target_deg, float | int):
            return f"{self.target_deg:g}°"
        return self.target_deg or "–"


@dataclass(frozen=True)
class ConditionAnalysis:
    """A session's pulses and trials, their summary by condition, and the tests of its responses."""

    trials: pd.DataFrame
    by_condition: list[ConditionSummary]
    tests: dict[str, PhaseDependence | None]
    under_current: bool  # whether a current flowed that AC-REG had to remove

    @property
    def responses(self) -> list[str]:
        return list(self.tests)

    @property
    def times(self) -> dict[str, str]:
        """The heading of each time at which the rhythm is known."""
        known = (each for each in TIMES if self.trials[each].notna().any())
        return {each: each.replace("_", " ").capitalize() for each in known}

    @property
    def interpolated(self) -> int:
        return int(self.trials.interpolated.sum())

    @property
    def findings(self) -> list[str]:
        pulsed = (each for each in self.by_condition if each.rows.is_pulse.all() and each.plv >= 0)
        landed = [f"{each.name} {each.achieved_deg:+z.0f}° (PLV {each.plv:.2f})" for each in pulsed]
        how = ", as estimated across their artifacts," * bool(self.interpolated)
        lines = [f"In hindsight{how} the pulses landed at: {', '.join(landed)}."] * bool(landed)
        return lines + [self._verdict(name, test) for name, test in self.tests.items()]

    def save(self, files: SessionFolder) -> None:
        path = files.table("trials", sealed=files.unsealed)
        table = TableFile(path, self.trials.columns)
        with closing(table.file):
            for onset_s, *cells in self.trials.astype(object).itertuples(index=False):
                table.append((seconds(onset_s), *(+c if isinstance(c, bool) else c for c in cells)))
        if not self.tests:
            return
        columns = [each.name for each in fields(PhaseDependence)]
        table = TableFile(files.table("responses", sealed=files.unsealed), ["name", *columns])
        with closing(table.file):
            for name, test in self.tests.items():
                table.append((name, *(astuple(test) if test else [None] * len(columns))))

    def _verdict(self, name: str, test: PhaseDependence | None) -> str:
        if test is None:
            return (
                f"'{name}' was measured {self.trials[name].count()} times, and is not tested: that "
                f"takes {FEWEST_RESPONSES} responses that differ, to stimuli at different angles."
            )
        numbers = f"r = {test.r:.2f}, p = {test.p:.2g}, n = {test.count}"
        if len(self.tests) > 1:
            numbers += f"; not corrected for the {len(self.tests)} responses"
        if test.p >= _SIGNIFICANT:
            return f"No dependence of '{name}' on the phase was found ({numbers})."
        largest = f"is largest near {test.preferred_deg:+z.0f}°"
        return f"'{name}' depends on the phase, and {largest} ({numbers})."


def analyse(session: Session, protocol: Protocol) -> ConditionAnalysis | None:
    """Return the analysis, or None if the session gave no pulse and no trial of current."""
    if not (runs := condition_runs(session, protocol)):
        return None
    if (trials := trial_table(session, protocol)).empty:
        return None
    doses = {(run.number, run.label): _dose(run) for run in runs}
    labels = np.array([doses[key] for key in zip(trials.block, trials.condition, strict=True)])
    # The loop's estimate is from before the stimulus, so no response can leak into it.
    angles_deg = trials.estimated_deg.where(trials.given).to_numpy(float)
    tests = {}
    for name, response in protocol.responses.items():
        trials[name] = values = measure(session, response, trials)
        tests[name] = dependence_on_phase(angles_deg, values, labels)
    own = (
        (run, trials[(trials.block == run.number) & (trials.condition == run.label)])
        for run in runs
    )
    summaries = [_summary(run, rows, list(tests)) for run, rows in own if len(rows)]
    delivers = session.summary["stimulator"]["delivers"]
    return ConditionAnalysis(trials, summaries, tests, delivers != "triggers")


def _dose(run: ConditionRun) -> str:
    block = run.block
    return f"{block.strategy} {block.current_ma_pp} {block.frequency_hz} {block.burst_cycles}"


def _summary(run: ConditionRun, rows: Any, responses: list[str]) -> ConditionSummary:
    """A trial's angle counts as far as it was kept, and a pulse's as far as it is sure."""
    target = run.block.target_deg if run.block.aims else None
    angles_deg = rows.achieved_deg.to_numpy(float)
    mean_deg = plv = math.nan
    if np.isfinite(angles_deg).any():
        mean = np.nanmean(rows.plv.to_numpy(float) * np.exp(1j * np.radians(angles_deg)))
        mean_deg, plv = math.degrees(np.angle(mean)), float(abs(mean))
    means = {key: float(rows[key].astype(float).mean()) for key in (*TIMES, *responses)}
    return ConditionSummary(run.number, run.label, rows, target, mean_deg, plv, means)
