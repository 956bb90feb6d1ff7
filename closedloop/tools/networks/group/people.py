"""The people of a group: their names, and the files in their folders."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from closedloop.errors import InputError, listing
from closedloop.store.folder import SessionFolder
from closedloop.tools.networks.group.statistics import FEWEST_PEOPLE

_RECORDINGS = (".vhdr", ".edf", ".bdf", ".gdf", ".set", ".fif", ".xdf", ".cnt", ".mff")


@dataclass(frozen=True)
class PersonFiles:
    """Holds one person's recordings, with their head and their electrodes if they have them."""

    name: str
    recordings: list[Path]
    head: Path | None
    electrodes: Path | None

    @classmethod
    def at(cls, name: str, place: Path) -> "PersonFiles":
        """Find them in a person's folder, or take `place` for their one recording."""
        recordings = _recordings(place)
        electrodes = sorted(place.glob("electrodes.*")) if place.is_dir() else []
        if len(electrodes) > 1:
            raise InputError(f"{place} has {listing(each.name for each in electrodes)}. Keep one.")
        head = place / "head"
        return cls(name, recordings, head if head.is_dir() else None, next(iter(electrodes), None))


def named(people: Sequence[str | Path]) -> dict[str, Path]:
    """Return each person's path under a name: as much of the path's end as tells them apart."""
    given = [people] if isinstance(people, str | Path) else people
    paths = [Path(each).resolve() for each in given]
    if missing := [str(path) for path in paths if not path.exists()]:
        raise InputError(f"There is no {listing(missing)}. Check the path.")
    if len(set(paths)) < max(len(paths), FEWEST_PEOPLE):
        raise InputError(
            f"There are {len(set(paths))} different people among the {len(paths)} given. Give "
            f"{FEWEST_PEOPLE} or more, each once: with fewer, no p can fall below 0.05."
        )
    for depth in range(1, max(len(path.parts) for path in paths)):
        names = ["-".join(path.parts[1:][-depth:]) for path in paths]
        if len({name.casefold() for name in names}) == len(paths):
            return dict(zip(names, paths, strict=True))
    return {f"{number}-{path.name}": path for number, path in enumerate(paths, 1)}


def _recordings(place: Path) -> list[Path]:
    if place.suffix.lower() in _RECORDINGS or not place.is_dir():
        return [place]
    found = sorted(path for path in place.rglob("*") if path.suffix.lower() in _RECORDINGS)
    # A session's folder holds the same EEG several times, and only its raw.vhdr counts.
    sessions = {path.parent for path in found if SessionFolder(path.parent).protocol_file.exists()}
    found = [
        path
        for path in found
        if not path.name.startswith((".", "electrodes."))
        and (
            path == SessionFolder(path.parent).header("raw")
            or not sessions.intersection(path.parents)
        )
    ]
    if not found:
        raise InputError(
            f"{place} holds no recording ({listing(_RECORDINGS, 9)}). Give a folder for each "
            "person, with their recordings or from `closedloop networks`."
        )
    return found
