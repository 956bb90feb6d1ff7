"""A participant's earlier sessions, as far as they are shown them again.

Points are counted from what was shown, which in a sham is the sham. With a key they come from
`sealed/`, and go to the participant's window alone.
"""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from closedloop.errors import InputError
from closedloop.store.folder import SessionFolder
from closedloop.store.summary import Summary

POINTS_A_SECOND = 10
_DAMAGE = (InputError, OSError, LookupError, TypeError, ValueError, AttributeError)


@dataclass(frozen=True)
class EarlierSessions:
    """Each earlier session's points in order, and where videos, music and the game were left."""

    points: tuple[int, ...] = ()
    places: Mapping[str, float] = field(default_factory=dict)


def history_of(
    participant: str, out: Path, dry: bool, before: datetime | None = None
) -> EarlierSessions:
    """Return what the participant's sessions in the folders next to `out` have shown them.

    Dry runs count only for a dry run, and real sessions only for a real one. Replays never count,
    nor does a session that gave no feedback or can't be read.
    """
    found = []
    for path in _neighbours(out):
        with suppress(*_DAMAGE):
            folder = SessionFolder(path, unsealed=True)
            summary = folder.read_summary()
            started = datetime.fromisoformat(summary["started"])
            counts = _is_theirs(summary, participant, dry) and not (before and started >= before)
            if counts and (points := _points(folder, summary)) is not None:
                found.append((started, path.name, points, _places(folder)))
    found.sort(key=lambda each: each[:2])
    places = {name: place_s for *_, left in found for name, place_s in left.items()}
    return EarlierSessions(tuple(points for _, _, points, _ in found), places)


def history_in_replay(original: Path) -> EarlierSessions:
    """Return the history as a session had it, if its neighbours are still there."""
    with suppress(*_DAMAGE):
        summary = SessionFolder(original).read_summary()
        if summary["participant"] and "replay_of" not in summary:
            started = datetime.fromisoformat(summary["started"])
            return history_of(summary["participant"], original, _is_dry(summary), started)
    return EarlierSessions()


def _neighbours(out: Path) -> list[Path]:
    with suppress(OSError):
        return list(out.absolute().parent.iterdir())
    return []


def _is_dry(summary: Summary) -> bool:
    return not summary["source"]["live"] or summary.get("played_back", False)


def _is_theirs(summary: Summary, participant: str, dry: bool) -> bool:
    same = (summary["participant"] or "").strip().casefold() == participant.strip().casefold()
    was_shown = dry or summary.get("displays") != []
    return same and was_shown and _is_dry(summary) == dry and "replay_of" not in summary


def _points(folder: SessionFolder, summary: Summary) -> int | None:
    import pandas as pd

    steps = [each.get("feedback", each) for each in summary["blocks"]]
    scored = [place for place, each in enumerate(steps) if each.get("transfer") is False]
    if not scored:
        return None
    table = folder.table("feedback", sealed=folder.group_file.exists())
    rows = pd.read_csv(table, sep="\t", usecols=["step", "elapsed_s", "rewarded"]).dropna()
    rows = rows[rows["step"].isin(scored)]
    lengths_s = rows.groupby("step")["elapsed_s"].diff().fillna(rows["elapsed_s"])
    return int(POINTS_A_SECOND * (lengths_s * rows["rewarded"]).sum() + 1e-6)


def _places(folder: SessionFolder) -> dict[str, float]:
    with suppress(*_DAMAGE):
        stored = json.loads(folder.places_file(folder.group_file.exists()).read_bytes())
        return {name: float(at_s) for name, at_s in stored.items() if 0 <= at_s < math.inf}
    return {}
