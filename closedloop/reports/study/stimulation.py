"""A study's stimulation by condition: between people, within sessions, or in a crossover."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from closedloop.feedback.allocation import Key
from closedloop.reports.conditions.analysis import analyse
from closedloop.reports.session.dose import condition_runs, is_open
from closedloop.reports.session.findings import has_samples
from closedloop.reports.study.contrasts import Contrast, compare
from closedloop.reports.study.participants import by_participant, require_its_key
from closedloop.reports.style import BLUE, GREY, new_figure
from closedloop.store.reader import Session, UnsealedSession

# The rhythm during current is left out: cleaning lowers it, which would pass for an effect.
_TIMES = {"after": "Rhythm after / before (dB)", "in_pauses": "Rhythm in pauses / before (dB)"}
_COLUMNS = ["participant", "visit", "condition", "measure", "value"]
_MOST_DRAWN = 4
_SIGNIFICANT = 0.05


@dataclass(frozen=True)
class ArmContrast:
    """Two conditions of stimulation, compared on one measure."""

    measure: str
    first: str
    second: str
    test: Contrast

    def __str__(self) -> str:
        test = self.test
        return (
            f"{self.measure}, '{self.first}' less '{self.second}': {test.difference:+.3g} (95% CI "
            f"{test.low:+.3g} to {test.high:+.3g}; p = {test.p:.2g}; "
            f"{test.design}, n = {test.people})."
        )


class StimulationStudy:
    """Reads each session's conditions and ratings, unless any of them is still sealed."""

    def __init__(self, sessions: list[Session], key: Key | None) -> None:
        self.people = by_participant([_as_far_as_open(each, key) for each in sessions])
        self.sessions = [each for own in self.people.values() for each in own]
        self.sealed = not all(is_open(each, each.files.read_protocol()) for each in self.sessions)
        self.verified: list[bool] = []  # for each condition of a session that claimed a lock
        rows = [
            (name, visit, *row)
            for name, own in ({} if self.sealed else self.people).items()
            for visit, session in enumerate(own)
            for row in self._measures(session)
        ]
        values = pd.DataFrame(rows, columns=_COLUMNS).dropna()
        self._choices = values[values.value.map(lambda each: isinstance(each, str)).astype(bool)]
        self._numbers = values.drop(self._choices.index).astype({"value": float})
        self.contrasts = list(self._contrasts())

    @property
    def findings(self) -> list[str]:
        if self.sealed:
            return ["The stimulation is still blinded. After `closedloop unblind`, give --key."]
        lines = []
        if self.verified:
            lines.append(
                f"The lock was verified {sum(self.verified)} of {len(self.verified)} times."
            )
        if not self.contrasts:
            return [*lines, "Comparing two conditions takes at least two participants in each."]
        found = [str(each) for each in self.contrasts if each.test.p < _SIGNIFICANT]
        count = f"{len(found)} of {len(self.contrasts)} comparisons between conditions"
        return [*lines, f"{count} have p < {_SIGNIFICANT:g}, uncorrected.", *found]

    @property
    def choices(self) -> list[tuple[str, str, dict[str, int]]]:
        """How often each choice of a question was made, after each condition."""
        groups = self._choices.groupby(["measure", "condition"], sort=False).value
        return [(str(key[0]), str(key[1]), each.value_counts().to_dict()) for key, each in groups]

    def figure(self) -> Figure | None:
        if not (measures := list(dict.fromkeys(self._numbers.measure))[:_MOST_DRAWN]):
            return None
        figure = new_figure(3.0, min(9.5, 3.2 * len(measures)))
        for axes, measure in zip(
            figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True
        ):
            table = self._by_person(measure, "value", "mean")
            axes.plot(table.to_numpy().T, ".-", color=GREY, alpha=0.5, lw=0.7)
            axes.plot(table.mean().to_numpy(), "_", color=BLUE, ms=26, mew=2.5)
            axes.set_xticks(range(table.shape[1]), table.columns)
            axes.set(ylabel=measure, xlim=(-0.5, table.shape[1] - 0.5))
        return figure

    def _by_person(self, measure: str, column: str, how: str) -> Any:
        own = self._numbers[self._numbers.measure == measure]
        return own.pivot_table(column, "participant", "condition", how)

    def _contrasts(self) -> Iterator[ArmContrast]:
        for measure in dict.fromkeys(self._numbers.measure):
            values = self._by_person(measure, "value", "mean")
            visits = self._by_person(measure, "visit", "min")
            for first, second in combinations(values.columns, 2):
                earlier = visits.index[visits[first] < visits[second]]
                if test := compare(values[first].to_dict(), values[second].to_dict(), earlier):
                    yield ArmContrast(measure, first, second, test)

    def _measures(self, session: Session) -> Iterator[tuple[str, str, float | str]]:
        """Give the condition, the measure and the value of all that one session measured."""
        protocol = session.files.read_protocol()
        runs = condition_runs(session, protocol)
        self.verified += [
            run.results["lock_verified"] for run in runs if "lock_verified" in run.results
        ]
        analysis = analyse(session, protocol) if has_samples(session) else None
        for each in analysis.by_condition if analysis else ():
            for time, measure in _TIMES.items():
                ratios = each.rows[time].astype(float) / each.rows.before.astype(float)
                yield each.name, measure, float((20 * np.log10(ratios[ratios > 0])).mean())
            yield from ((each.name, name, each.means[name]) for name in protocol.responses)
        # A rating is of the trial that it follows, or else of the session's one condition.
        labels = {run.label for run in runs if run.label}
        steps = session.summary["blocks"]
        for row in session.ratings.itertuples():
            label = steps[row.step]["condition"] if row.step < len(steps) else ""
            after_current = any(each["kind"] == "stimulation" for each in steps[: row.step])
            if label in labels or (len(labels) == 1 and after_current):
                answer = row.choice if isinstance(row.choice, str) else row.answer
                yield label if label in labels else min(labels), f"Rating '{row.name}'", answer


def _as_far_as_open(session: Session, key: Key | None) -> Session:
    if not session.files.sealed_summary_file.exists():
        return session
    if "key_id" not in session.summary:  # a rehearsal
        return UnsealedSession(session.folder)
    if key:
        require_its_key(session, key)
    return UnsealedSession(session.folder) if key and key.opened else session
