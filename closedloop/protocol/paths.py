"""The keys that hold paths, in any settings file, and what is done to all of them alike."""

import os
import unicodedata
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

# A session keeps copies of these files, so that its folder stands alone.
COPIED_PATH_KEYS = ("mask", "picture", "display", "reward_sound")
# These may be gigabytes, and no result depends on them, so a session only names them.
_MEDIA_KEYS = ("video", "music")
PATH_KEYS = (*COPIED_PATH_KEYS, *_MEDIA_KEYS, "session", "sessions", "key", "recording", "after")
CHIME = "chime"  # the built-in reward sound

Model = TypeVar("Model", bound=BaseModel)


def is_path(key: str, value: object) -> bool:
    """Whether a key's value is a path, and not the name of a built-in display or sound."""
    if key not in PATH_KEYS or not (value and isinstance(value, str)):
        return False
    return value.endswith(".py") if key == "display" else (key, value) != ("reward_sound", CHIME)


def with_paths(
    table: Model, move: Callable[[str], str], keys: Collection[str] = PATH_KEYS
) -> Model:
    """Return the settings with each path under `keys`, at any depth, passed through `move`."""

    def moved(key: str, value: Any) -> Any:
        if isinstance(value, BaseModel):
            return with_paths(value, move, keys)
        if isinstance(value, tuple):
            return tuple(moved(key, each) for each in value)
        if isinstance(value, dict) and key != "options":  # those are a lab's own
            return {name: moved("", each) for name, each in value.items()}
        return move(value) if key in keys and is_path(key, value) else value

    changed = {key: new for key, value in table if (new := moved(key, value)) != value}
    return table.model_copy(update=changed)


def paths_in(table: BaseModel) -> list[str]:
    """Return every path in the settings."""
    found: list[str] = []

    def note(path: str) -> str:
        found.append(path)
        return path

    with_paths(table, note)
    return found


def path_from(folder: Path, written: str) -> str:
    """Resolve a path as written on any system, with accents composed either way."""
    spellings = (written, *(unicodedata.normalize(form, written) for form in ("NFC", "NFD")))
    # os.path, because pathlib raises for an unknown ~user or an impossible name.
    paths = [folder / os.path.expanduser(t.replace("\\", "/")) for t in spellings]  # noqa: PTH111
    return str(next(filter(os.path.exists, paths), paths[0]))
