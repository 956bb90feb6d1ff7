"""A protocol while it is being designed: its text, where it came from, and its undo history."""

import os
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from closedloop.console.designer import toml_edits
from closedloop.console.designer.places import Place, at, entries, everything_in
from closedloop.errors import InputError
from closedloop.protocol.paths import is_path, path_from
from closedloop.protocol.toml_files import bundled, locate, read_toml, toml_text
from closedloop.whole_files import naming_open_files, written_whole

BLANK = "format = 1\n"
# The keys whose values name an entry of these tables, or whose own keys do.
_NAMED_BY = {
    "biomarkers": {"biomarker", "peak_of", "also", "inhibit", "inhibit_uv", "when"},
    "rois": {"roi", "rois"},
}


@dataclass(frozen=True)
class Version:
    """A draft at one moment. `saved` is the text of `file` when that was last read or written."""

    text: str = BLANK
    file: Path | None = None
    saved: str = BLANK


class Draft:
    """Edits a protocol's TOML, which may have mistakes meanwhile. Every step can be undone."""

    def __init__(self, version: Version | None = None) -> None:
        self._past = [version or Version()]
        self._undone: list[Version] = []
        self._typing_at: Place | None = None

    @classmethod
    def of(cls, name: str | Path) -> "Draft":
        draft = cls()
        draft.open(name)
        return draft

    @property
    def version(self) -> Version:
        return self._past[-1]

    @property
    def text(self) -> str:
        return self.version.text

    @property
    def values(self) -> dict[str, Any]:
        return tomllib.loads(self.text)

    @property
    def own_file(self) -> Path | None:
        """Its file, unless it has none or is bundled, and so must be saved elsewhere."""
        file = self.version.file
        return None if file and _is_bundled(file) else file

    @property
    def folder(self) -> Path:
        """The folder from which its relative paths start."""
        return self.version.file.parent if self.version.file else Path.cwd()

    @property
    def is_changed(self) -> bool:
        return self.text != self.version.saved

    @property
    def can_undo(self) -> bool:
        return len(self._past) > 1

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def clear(self) -> None:
        self._take(Version())

    def open(self, name: str | Path) -> None:
        """Go on with a bundled protocol or a file, or raise `InputError` if that is no TOML."""
        file = locate("protocol", name)
        read_toml(file)
        self._take(Version(text := toml_text(file), file.resolve(), text))

    def undo(self) -> None:
        self._typing_at = None
        if self.can_undo:
            self._undone.append(self._past.pop())

    def redo(self) -> None:
        self._typing_at = None
        if self.can_redo:
            self._past.append(self._undone.pop())

    def put(self, values: dict[Place, Any]) -> None:
        """Write values at their places, in one step. None removes what is there."""
        self._write(_with(self.text, values))

    def type(self, place: Place, value: Any) -> None:
        """Write a value as it is being typed. All that goes into one field in a row is one step.

        So a key that was cleared on the way keeps its line, and its comment.
        """
        if place == self._typing_at:
            self._past.pop()
        self._take(replace(self.version, text=_with(self.text, {place: value})))
        self._typing_at = place

    def insert(self, place: Place, value: Any) -> None:
        """Add an entry to a list, before the one that is now at `place`."""
        *container, index = place
        last = len(entries(at(self.values, tuple(container))))
        text = toml_edits.with_value(self.text, (*container, last), value)
        self._write(_moved(text, (*container, last), int(index) - last))

    def move(self, place: Place, steps: int) -> None:
        """Move an entry so many places later in its list or table, or earlier if negative."""
        self._write(_moved(self.text, place, steps))

    def rename(self, place: Place, name: str) -> None:
        """Rename a table, and with it the keys that name it. A formula is left to its writer."""
        if name == (old := place[-1]):
            return
        if name in at(self.values, place[:-1]):
            raise InputError(f"There is already one named '{name}'. Choose another name.")
        text = toml_edits.renamed(self.text, place, name)
        naming = _NAMED_BY.get(str(place[0]), set()) if len(place) == 2 else set()
        for where, value in everything_in(tomllib.loads(text)):
            if len(where) < 2 or not _is_a_key(where):
                continue
            if _key_of(where) in naming and value == old:
                text = toml_edits.with_value(text, where, name)
            elif where[-1] in naming and isinstance(value, dict) and old in value:
                text = toml_edits.renamed(text, (*where, old), name)
        self._write(text)

    def would_overwrite(self, file: Path) -> bool:
        """Whether saving there would lose anything that this draft did not come from."""
        if not os.path.isfile(file):  # noqa: PTH113
            return False
        try:
            return file.resolve() != self.version.file or toml_text(file) != self.version.saved
        except InputError:
            return True

    def save(self, file: Path) -> None:
        """Write the draft to a file. The paths in it go on naming the same files from there."""
        try:
            file = file.resolve()
            if _is_bundled(file):
                raise InputError("A bundled protocol can't be changed. Save it in another folder.")
            text = _with(self.text, self._paths_from(file.parent))
            file.parent.mkdir(parents=True, exist_ok=True)
            with naming_open_files(), written_whole(file) as written:
                written.write(text.replace("\n", os.linesep).encode())
        except InputError:
            raise
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"Can't write {file}: {reason}. Choose another file.") from None
        self._typing_at = None
        self._past = [
            replace(each, saved=text) if each.file == file else each for each in self._past[:-1]
        ]
        self._past.append(Version(text, file, text))

    def path_to(self, file: str | Path, folder: Path | None = None) -> str:
        """Return how to write a path: from the draft's folder if it lies within, or else whole."""
        file, folder = Path(os.path.normpath(file)), folder or self.folder
        return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()

    def _paths_from(self, folder: Path) -> dict[Place, Any]:
        if folder == self.folder:
            return {}
        moved: dict[Place, Any] = {}
        for place, written in everything_in(self.values):
            if _is_a_key(place) and is_path(_key_of(place), written):
                file = path_from(self.folder, written)
                # Without a file of its own, a draft's missing files are yet to be put beside it.
                if self.own_file or os.path.exists(file):  # noqa: PTH110
                    moved[place] = self.path_to(file, folder)
        return moved

    def _write(self, text: str) -> None:
        if text != self.text:
            self._take(replace(self.version, text=text))

    def _take(self, version: Version) -> None:
        self._past.append(version)
        self._undone.clear()
        self._typing_at = None


def _is_bundled(file: Path) -> bool:
    return any(each.resolve() == file for each in bundled("protocol").values())


def _with(text: str, values: dict[Place, Any]) -> str:
    for place, value in values.items():
        if value is None:
            text = toml_edits.without(text, place)
        elif repr(value) != repr(at(tomllib.loads(text), place)):
            text = toml_edits.with_value(text, place, value)
    return text


def _moved(text: str, place: Place, steps: int) -> str:
    container = place[:-1]
    parts = entries(at(tomllib.loads(text), container))
    start, direction = parts.index(place[-1]), 1 if steps > 0 else -1
    for index in range(start + direction, start + steps + direction, direction):
        if 0 <= index < len(parts):
            other = (*container, parts[index])
            text = toml_edits.swapped(text, place, other)
            place = other if isinstance(other[-1], int) else place
    return text


def _key_of(place: Place) -> str:
    """Return the key under which a value stands, alone or in a list."""
    return next(part for part in reversed(place) if isinstance(part, str))


def _is_a_key(place: Place) -> bool:
    """Whether it is one of our keys, and not a name of the user's that happens to look like one."""
    if "options" in place:  # those are a lab's own
        return False
    return isinstance(place[-1], int) or not {"cues", "weights", *_NAMED_BY} & {*place[-2:-1]}
