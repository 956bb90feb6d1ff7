"""A study's sessions, gathered by participant and by group."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy import stats

from closedloop.errors import InputError, listing
from closedloop.feedback.allocation import REAL, SHAM, Key
from closedloop.reports.session.learning import FeedbackResult, trend, trial_blocks
from closedloop.store.folder import sessions_under
from closedloop.store.reader import Session

EVERYONE = "everyone"
_PERMUTATIONS = 20_000


@dataclass(frozen=True)
class Trainee:
    """One participant's feedback, over all their sessions."""

    name: str
    sessions: list[FeedbackResult]  # in order of time

    @property
    def change_z(self) -> float:
        """The trend over all their training, with the sessions laid end to end."""
        starts = np.cumsum([0, *(each.total_s for each in self.sessions)])
        times = [each.rows.trained_s + at for each, at in zip(self.sessions, starts, strict=False)]
        return trend(np.concatenate(times), np.concatenate([each.rows.z for each in self.sessions]))

    def mean(self, measure: str) -> float:
        values = [value for each in self.sessions if math.isfinite(value := getattr(each, measure))]
        return float(np.mean(values)) if values else math.nan


@dataclass(frozen=True)
class Contrast:
    """One measure's mean in each group, and the test of real less sham."""

    real: float
    sham: float
    low: float  # of the difference's 95% interval (Welch)
    high: float
    p: float  # two-sided, by permutation


def find_sessions(folders: Iterable[str | Path]) -> list[Session]:
    """Open every session. Each folder is one, or holds some at any depth."""
    found: dict[Path, Session] = {}
    for folder in map(Path, folders):
        if not (paths := sessions_under(folder)):
            raise InputError(f"{folder} holds no session. Give sessions' folders, or their parent.")
        found |= {path.resolve(): Session(path) for path in paths}
    return list(found.values())


def gather(sessions: list[Session], key: Key | None) -> dict[str, list[Trainee]]:
    """Return the participants by group. They are in one while any session is still blinded."""
    trained = [each for each in sessions if trial_blocks(each)]
    if not trained:
        raise InputError("None of these sessions has feedback. Give those of a feedback protocol.")
    if nameless := [str(each.folder) for each in trained if not each.summary["participant"]]:
        raise InputError(
            f"{listing(nameless, 3)} ran with no --participant, so whose it is is unknown. Leave "
            'it out, or set "participant" in its summary.json.'
        )
    people: dict[str, list[Session]] = {}
    for session in sorted(trained, key=lambda s: datetime.fromisoformat(s.summary["started"])):
        people.setdefault(_whose(session).strip().casefold(), []).append(session)

    groups_of = {name: {_group(each, key) for each in own} for name, own in people.items()}
    blind = any(None in groups for groups in groups_of.values())
    gathered: dict[str, list[Trainee]] = {}
    for name, own in sorted(people.items()):
        if not blind and len(groups_of[name]) > 1:
            raise InputError(
                f"{own[0].summary['participant']} has both real and sham sessions, but groups are "
                "compared between people. Report a crossover's periods one at a time."
            )
        trainee = Trainee(_whose(own[0]), [FeedbackResult.of(each) for each in own])
        gathered.setdefault(EVERYONE if blind else str(*groups_of[name]), []).append(trainee)
    return dict(sorted(gathered.items()))


def contrast(groups: dict[str, list[Trainee]], measure: str) -> Contrast | None:
    """Compare real with sham, if each group has two people or more with a value."""
    samples = []
    for group in (REAL, SHAM):
        people = groups.get(group, [])
        values = [p.change_z if measure == "change_z" else p.mean(measure) for p in people]
        samples.append(np.array([value for value in values if math.isfinite(value)]))
    real, sham = samples
    if min(len(real), len(sham)) < 2 or not (np.ptp(real) or np.ptp(sham)):
        return None
    test = stats.permutation_test(
        (real, sham),
        lambda one, other, axis: one.mean(axis) - other.mean(axis),
        n_resamples=_PERMUTATIONS,
        random_state=0,
    )
    moments = [(each.mean(), each.var(ddof=1) / len(each), len(each) - 1) for each in samples]
    variance = sum(part for _, part, _ in moments)
    freedom = variance**2 / sum(part**2 / count for _, part, count in moments)
    low, high = stats.t.interval(0.95, freedom, real.mean() - sham.mean(), math.sqrt(variance))
    return Contrast(real.mean(), sham.mean(), low, high, float(test.pvalue))


def _whose(session: Session) -> str:
    return session.summary["participant"] or ""


def _group(session: Session, key: Key | None) -> str | None:
    summary = session.summary
    if summary["group"] or key is None:
        return str(summary["group"]) if summary["group"] else None
    if summary["key_id"] != key.id:
        raise InputError(f"{session.folder} was allocated by another key. Give that, or omit it.")
    return key.groups()[key.listed(summary["participant"])] if key.opened else None
