"""A draft's mistakes in the words of `closedloop check`, each with the place that it concerns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from closedloop.console.designer.places import Place, at, everything_in, is_within, spelt_place
from closedloop.protocol.base import first_in_words
from closedloop.protocol.schema import Protocol


@dataclass(frozen=True)
class Finding:
    """One mistake. Its place is a key's, or else that of the nearest table that is known."""

    place: Place
    message: str


def examined(values: dict[str, Any], folder: Path) -> tuple[Protocol | None, list[Finding]]:
    """Return the protocol that a draft's values make, or else the first mistake in each place."""
    try:
        return Protocol.model_validate(values).relative_to(folder), []
    except ValidationError as refusal:
        errors = refusal.errors()
    by_place: dict[Place, list[ErrorDetails]] = {}
    for error in errors:
        place = _written_place(values, error["loc"], error["type"] == "missing")
        by_place.setdefault(place, []).append(error)
    # pydantic counts a list's refused entries as absent, and so finds it empty too.
    by_place = {
        place: own
        for place, own in by_place.items()
        if not (own[0]["type"] == "too_short" and at(values, place))
    }
    return None, [located(first_in_words(own), values, place) for place, own in by_place.items()]


def located(message: str, values: dict[str, Any], within: Place = ()) -> Finding:
    """Narrow a mistake down to the table with which its message begins, and then to one key.

    That is the key whose value the message quotes, or else the first that it names.
    """
    places = [place for place, _ in everything_in(at(values, within), within)]
    opening = (p for p in places if re.match(rf"{re.escape(spelt_place(p))}[:. ]", message))
    place = max(opening, key=len, default=within)
    problem = message.removeprefix(spelt_place(place))
    inside = [each for each in places if is_within(each[:-1], place) and each[-1] != "kind"]
    quoted = [each for each in inside if _quotes(problem, at(values, each))]
    starts = {
        each: found.start()
        for each in inside
        # Across tables, only a key with its unit is sure not to be a plain word.
        if (each[:-1] == place if place else "_" in str(each[-1]))
        and (found := re.search(rf"(?<![\w.]){re.escape(str(each[-1]))}\b", problem))
        and isinstance(each[-1], str)
    }
    candidates = quoted or [each for each in starts if starts[each] == min(starts.values())]
    return Finding(candidates[0] if len(candidates) == 1 else place, message)


def _quotes(problem: str, value: Any) -> bool:
    """Whether a message gives a text in quotes, or a file by a path that ends in its name."""
    if not isinstance(value, str):
        return False
    name = re.split(r"[/\\]", value)[-1]
    return f"'{value}'" in problem or ("." in name and name in problem)


def _written_place(values: Any, path: Sequence[str | int], missing: bool) -> Place:
    """Return pydantic's path less the names that it gives to the branches of unions."""
    place: Place = ()
    for part in path:
        if at(values, (*place, part)) is not None:
            place += (part,)
    if missing and isinstance(path[-1], str):
        place += (path[-1],)
    return place
