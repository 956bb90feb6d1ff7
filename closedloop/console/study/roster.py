"""Who is in a study and how far each has come, by the sessions in its folder."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from closedloop.errors import InputError, listing
from closedloop.feedback.allocation import Key
from closedloop.store.folder import SessionFolder, sessions_under


@dataclass(frozen=True)
class Visit:
    """One session of a participant. `left_out` says why it is not part of the study, if so."""

    folder: Path
    participant: str
    started: datetime
    duration_s: float
    ended: str
    period: int | None
    key_id: str | None
    rehearsal: bool  # whether its EEG was not live, or its stimulator was emulated
    left_out: str = ""

    @property
    def counts(self) -> bool:
        return self.ended == "completed" and not self.left_out


@dataclass
class Member:
    """A participant, with their sessions in order of time."""

    name: str
    visits: list[Visit] = field(default_factory=list)

    @property
    def done(self) -> int:
        return sum(visit.counts for visit in self.visits)

    def next_period(self, key: Key | None, planned: int) -> int | None:
        """Return the first period of a crossover that still lacks sessions, or else the last."""
        if not (key and key.crossover):
            return None
        periods = range(1, len(key.arms) + 1)
        had = [visit.period for visit in self.visits if visit.counts]
        each = max(1, planned // len(periods))
        return next((period for period in periods if had.count(period) < each), periods[-1])


@dataclass(frozen=True)
class Outcome:
    """What a session's feedback achieved, and how its main settings differ from the protocol's.

    The numbers are NaN without feedback, and while the session's key is sealed.
    """

    mean_z: float
    on_target_share: float
    held_share: float
    differences: list[str]


def read_visits(folder: Path) -> tuple[list[Visit], list[str]]:
    """Return the sessions below a folder, and notes on any that can't be given to anyone.

    Replays and calibrations that were recorded apart are no visits of their own.
    """
    visits, unread, nameless = [], [], []
    for files in map(SessionFolder, sessions_under(folder)):
        try:
            summary = files.read_summary()
            if summary.get("replay_of") or summary.get("only_calibration"):
                continue
            if not (participant := (summary["participant"] or "").strip()):
                nameless.append(files.path.name)
                continue
            stimulator = summary.get("stimulator")
            visit = Visit(
                files.path,
                participant,
                datetime.fromisoformat(summary["started"]).astimezone(),
                summary["samples"] / summary["rate_hz"],
                summary["ended"],
                summary.get("period"),
                summary.get("key_id"),
                not summary["source"]["live"] or bool(stimulator and stimulator["emulated"]),
            )
            visits.append(visit)
        except (InputError, KeyError, TypeError, ValueError):
            unread.append(str(files.path.relative_to(folder)))
    notes = {"Not listed, since they name no participant": nameless, "Can't be read": unread}
    return visits, [f"{what}: {listing(which, 3)}." for what, which in notes.items() if which]


def members(visits: list[Visit], key: Key | None, added: list[str]) -> list[Member]:
    """Return the key's participants in its order, then anyone else with a session, then `added`.

    Rehearsals count only in a study that has nothing else, so that they never enter real results.
    """
    key_id = key.id if key else None
    has_real = any(not visit.rehearsal and visit.key_id == key_id for visit in visits)
    names = [*(key.participants if key else ()), *sorted(each.participant for each in visits)]
    found: dict[str, Member] = {}
    for name in [*names, *(() if key else added)]:
        found.setdefault(name.casefold(), Member(name))
    for visit in sorted(visits, key=lambda visit: visit.started):
        if visit.key_id != key_id:
            visit = replace(visit, left_out="under another key" if visit.key_id else "not blinded")
        elif visit.rehearsal and has_real:
            visit = replace(visit, left_out="a rehearsal")
        found[visit.participant.casefold()].visits.append(visit)
    return list(found.values())
