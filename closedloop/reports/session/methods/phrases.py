"""Lists, counts and quantities as a paper writes them."""

import re
from collections.abc import Iterable
from pathlib import Path

from closedloop.store.folder import COPIES


def series(items: Iterable[str], conjunction: str = "and") -> str:
    """Return "a", "a and b" or "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def named(names: Iterable[str]) -> str:
    return series(f"'{name}'" for name in names)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def was(count: int) -> str:
    return "was" if count == 1 else "were"


def number(value: float) -> str:
    return f"{value:g}".replace("-", "−")


def span(ends: tuple[float, float], unit: str) -> str:
    """Return a range such as "8–13 Hz", or one value if its ends are equal."""
    return "–".join(map(number, dict.fromkeys(ends))) + f" {unit}"


def lasting(seconds: float) -> str:
    """Return a time in seconds, or in minutes if it is a round number of them or long."""
    if seconds >= 600 or (seconds >= 120 and round(seconds, 1) % 60 == 0):
        return f"{round(seconds / 60, 1):g} min"
    return f"{round(seconds, 1):g} s"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def file_name(path: str) -> str:
    """Return a file's own name, without the number that a session's copy of it has."""
    file = Path(path)
    return re.sub(r"^\d+-", "", file.name) if file.parent.name == COPIES else file.name
