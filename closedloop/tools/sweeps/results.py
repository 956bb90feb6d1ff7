"""A sweep's results: its rows, their means over seeds, and the power that they imply."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from closedloop.tools.sweeps.cells import CONDITION
from closedloop.tools.sweeps.outcomes import Measure
from closedloop.tools.sweeps.schema import MIN_POWER_SEEDS, Sweep, spell
from closedloop.tools.sweeps.statistical_power import Effect, effect

DONE, FAILED, PENDING = "done", "failed", "pending"
Levels = tuple[str, ...]
_BOUNDS = {"share": (0, 1), "size": (0, math.inf), "count": (0, math.inf)}


@dataclass(frozen=True, slots=True)
class RunResult:
    """One row of runs.tsv. `labels` place it on the axes, and `status` says whether it is done."""

    run: str
    labels: dict[str, Any]
    seed: int
    status: str
    outcomes: dict[str, Any]  # a failed run has only `ended`, its reason


@dataclass(frozen=True)
class Estimate:
    """An outcome's mean over runs, with its 95% interval. What can't be estimated is NaN."""

    mean: float = math.nan
    low: float = math.nan  # of its 95% interval
    high: float = math.nan


@dataclass(frozen=True)
class Comparison:
    """Compares the two conditions at one place on the other axes.

    `pool` counts the seeds that have the outcome in both. `effect` is None if they are too few, or
    if the outcome doesn't vary.
    """

    labels: dict[str, str]
    pool: int
    effect: Effect | None


@dataclass(frozen=True)
class Results:
    """Holds every run of a sweep, finished or not, and derives its means, power and tables."""

    sweep: Sweep
    rows: list[RunResult]
    measures: dict[str, Measure]

    @cached_property
    def axes(self) -> dict[str, list[Any]]:
        """The values along each axis that has more than one."""
        sweep = self.sweep
        every = {"source": list(sweep.sources), CONDITION: list(sweep.conditions), **sweep.grid}
        return {key: values for key, values in every.items() if len(values) > 1}

    def having(self, status: str) -> list[RunResult]:
        return [row for row in self.rows if row.status == status]

    def grouped(self, axes: Iterable[str]) -> dict[Levels, list[RunResult]]:
        """Return the finished runs, grouped by their values on these axes."""
        keys = list(axes)
        groups: dict[Levels, list[RunResult]] = {}
        for row in self.having(DONE):
            groups.setdefault(tuple(spell(row.labels[key]) for key in keys), []).append(row)
        return groups

    def estimate(self, rows: list[RunResult], name: str) -> Estimate:
        values = np.array([row.outcomes[name] for row in rows if name in row.outcomes])
        return _estimate(values, self.measures[name].kind)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        if not (power := self.sweep.power):
            return []
        others = [key for key in self.axes if key != CONDITION]
        found = []
        for levels, rows in self.grouped(others).items():
            values = {(r.labels[CONDITION], r.seed): r.outcomes.get(power.outcome) for r in rows}
            seeds = self.sweep.seeds
            pairs = ([values.get((name, seed)) for name in self.sweep.conditions] for seed in seeds)
            pool = np.array([pair for pair in pairs if None not in pair])
            size = effect(pool[:, 0], pool[:, 1]) if len(pool) >= MIN_POWER_SEEDS else None
            found.append(Comparison(dict(zip(others, levels, strict=True)), len(pool), size))
        return found

    def run_table(self) -> Iterator[list[Any]]:
        """Yield the lines of runs.tsv, the first of which names the columns."""
        yield ["run", *self.rows[0].labels, "seed", "status", *self.measures, "ended"]
        for row in self.rows:
            outcomes = (row.outcomes.get(name) for name in (*self.measures, "ended"))
            yield [row.run, *map(spell, row.labels.values()), row.seed, row.status, *outcomes]

    def power_table(self) -> Iterator[list[Any]]:
        """Yield the lines of power.tsv, the first of which names the columns."""
        assert self.sweep.power
        participants = sorted(set(self.sweep.power.participants))
        yield [
            *(key for key in self.axes if key != CONDITION),
            *("participants", "power", "power_low", "power_high", "d", "d_low", "d_high", "pool"),
        ]
        for each in self.comparisons:
            figures = np.full((len(participants), 6), np.nan)
            if size := each.effect:
                figures[:, :3] = np.transpose(size.power(participants))
                figures[:, 3:] = size.d, size.low, size.high
            for count, line in zip(participants, figures.round(3).tolist(), strict=True):
                yield [*each.labels.values(), count, *line, each.pool]


def _estimate(values: Any, kind: str) -> Estimate:
    if not (count := len(values)):
        return Estimate()
    if kind == "angle":  # unwrapped around their circular mean
        resultant = np.exp(1j * np.radians(values)).mean()
        centre = float(np.angle(resultant, deg=True))
        if abs(resultant) < min(0.9, math.sqrt(3 / count)):  # Rayleigh's test finds no direction
            return Estimate(centre, centre - 180, centre + 180)
        values = centre + (values - centre + 180) % 360 - 180
    mean = float(values.mean())
    if count < 2:
        return Estimate(mean)
    if kind == "verdict":  # Wilson's interval, which stays wide when all agree
        low, high = stats.binomtest(int(values.sum()), count).proportion_ci(method="wilson")
        return Estimate(mean, low, high)
    margin = stats.t.isf(0.025, count - 1) * values.std(ddof=1) / math.sqrt(count)
    floor, ceiling = _BOUNDS.get(kind, (-math.inf, math.inf))
    return Estimate(mean, max(mean - margin, floor), min(mean + margin, ceiling))
