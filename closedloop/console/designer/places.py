"""Places within a protocol's plain values, such as ("blocks", 1, "duration_s")."""

from collections.abc import Iterator
from typing import Any

Place = tuple[str | int, ...]


def at(values: Any, place: Place) -> Any:
    """Return the value at a place, or None if nothing is written there."""
    for part in place:
        if isinstance(values, dict):
            values = values.get(part)
        elif isinstance(values, list) and isinstance(part, int) and part < len(values):
            values = values[part]
        else:
            return None
    return values


def is_within(place: Place, outer: Place) -> bool:
    """Whether a place is `outer` or lies inside it."""
    return place[: len(outer)] == outer


def entries(container: Any) -> list[str | int]:
    """Return the names or the indexes of what a table or a list holds."""
    if isinstance(container, list):
        return list(range(len(container)))
    return list(container) if isinstance(container, dict) else []


def everything_in(values: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Give every value at any depth, with its place."""
    for part in entries(values):
        yield (*place, part), values[part]
        yield from everything_in(values[part], (*place, part))


def spelt_place(place: Place) -> str:
    """Return a place as error messages give it, as in "blocks #2.duration_s"."""
    return "".join(f" #{p + 1}" if isinstance(p, int) else f".{p}" for p in place).removeprefix(".")
