"""A study's sessions, gathered by participant and by group."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from closedloop.errors import InputError, listing
from closedloop.feedback.allocation import REAL, SHAM, Key
from closedloop.reports.session.learning import FeedbackResult, trend, trial_blocks
from closedloop.reports.study.contrasts import Contrast, compare
from closedloop.store.folder import sessions_under
from closedloop.store.reader import Session

EVERYONE = "everyone"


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


def find_sessions(folders: Iterable[str | Path]) -> list[Session]:
    """Open every session. Each folder is one, or holds some at any depth."""
    found: dict[Path, Session] = {}
    for folder in map(Path, folders):
        if not (paths := sessions_under(folder)):
            raise InputError(f"{folder} holds no session. Give sessions' folders, or their parent.")
        found |= {path.resolve(): Session(path) for path in paths}
    return list(found.values())


def by_participant(sessions: list[Session]) -> dict[str, list[Session]]:
    """Return each participant's sessions in order of time, under their id as it was first spelt."""
    if nameless := [str(each.folder) for each in sessions if not each.summary["participant"]]:
        raise InputError(
            f"{listing(nameless, 3)} ran with no --participant, so it belongs to nobody. Leave "
            'it out, or set "participant" in its summary.json.'
        )
    people: dict[str, list[Session]] = {}
    for session in sorted(sessions, key=_when):
        people.setdefault(_whose(session).strip().casefold(), []).append(session)
    return {_whose(own[0]): own for _, own in sorted(people.items())}


def gather(sessions: list[Session], key: Key | None) -> dict[str, list[Trainee]]:
    """Return the participants by group. They are in one while any session is still blinded.

    In a crossover, a participant is in both, with the sessions of each.
    """
    if not (trained := [each for each in sessions if trial_blocks(each)]):
        raise InputError(
            "None of these sessions has feedback, or stimulation. Give those of a study's protocol."
        )
    people = by_participant(trained)
    groups = {each: _group(each, key) for each in trained}
    if None in groups.values():
        groups = dict.fromkeys(groups, EVERYONE)
    gathered: dict[str, list[Trainee]] = {}
    for name, own in people.items():
        for group in dict.fromkeys(groups[each] for each in own):
            results = [FeedbackResult.of(each) for each in own if groups[each] == group]
            gathered.setdefault(str(group), []).append(Trainee(name, results))
    return dict(sorted(gathered.items()))


def contrast(groups: dict[str, list[Trainee]], measure: str) -> Contrast | None:
    """Compare real with sham, if each has two people or more with a value."""
    real, sham = ({each.name: each for each in groups.get(group, [])} for group in (REAL, SHAM))
    real_first = [
        name
        for name in real.keys() & sham.keys()
        if _when(real[name].sessions[0].session) < _when(sham[name].sessions[0].session)
    ]
    values = (
        {name: p.change_z if measure == "change_z" else p.mean(measure) for name, p in arm.items()}
        for arm in (real, sham)
    )
    return compare(next(values), next(values), real_first)


def require_its_key(session: Session, key: Key) -> None:
    if session.summary["key_id"] != key.id:
        raise InputError(f"{session.folder} was allocated by another key. Give that, or omit it.")


def _when(session: Session) -> tuple[datetime, int]:
    return datetime.fromisoformat(session.summary["started"]), session.summary.get("period", 0)


def _whose(session: Session) -> str:
    return session.summary["participant"] or ""


def _group(session: Session, key: Key | None) -> str | None:
    summary = session.summary
    if summary["group"] or key is None:
        return str(summary["group"]) if summary["group"] else None
    require_its_key(session, key)
    return (
        key.arm_of(key.listed(summary["participant"]), summary.get("period"))
        if key.opened
        else None
    )
