"""What can be added to a draft, and how each thing begins, as the tables describe themselves."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import count
from typing import Any

from closedloop.console.designer.places import Place, at
from closedloop.protocol.base import Table
from closedloop.protocol.keys import TableKey, Takes, keys_of, kinds_of, table_for
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import Prompt
from closedloop.protocol.tables.rois import NAMED
from closedloop.protocol.tables.trials import TRIAL_KEYS

WHOLE = Takes("table", table=Protocol)
# A new table spells these out, since nobody should get a band or a current without seeing it.
_SPELT_OUT = ("band_hz", "current_ma_pp", "display")
_FIRST_VALUES: dict[str, Any] = {
    "band_hz": [8, 13],
    "duration_s": 60,
    "mni_mm": list(NAMED["occipital"]),
    "size_mm": 50,
}
_NOUNS = {"rois": "ROI"}


@dataclass(frozen=True)
class Starter:
    """One thing that can be added: the name of its kind, its class, and its first values."""

    kind: str
    table: type[Table]
    values: dict[str, Any]


def takes_at(values: dict[str, Any], place: Place) -> Takes | None:
    """Return what may stand at a place of a draft, or None if no table has such a key."""
    takes = WHOLE
    for depth, part in enumerate(place):
        if takes.form in ("list", "named"):
            takes = takes.parts[0]
        elif key := keys_at(values, place[:depth]).get(str(part)):
            takes = key.takes
        else:
            return None
    return takes


def table_at(values: dict[str, Any], place: Place) -> type[Table] | None:
    """Return the class of the table at a place, or None if no single table stands there."""
    takes, written = takes_at(values, place), at(values, place)
    if takes is None or takes.form in ("list", "named"):
        return None
    return table_for(takes, written if isinstance(written, dict) else {})


def keys_at(values: dict[str, Any], place: Place) -> dict[str, TableKey]:
    """Return the keys that have an effect in the table at a place."""
    if (table := table_at(values, place)) is None:
        return {}
    keys, (naming, kinds) = dict(keys_of(table)), kinds_of(table)
    conditions = at(values, (*place, "conditions"))
    for condition in conditions if isinstance(conditions, list) else ():
        if kind := kinds.get(str(at(condition, (naming,)))):
            keys |= keys_of(kind)
    if len(place) > 2 and "duration_s" in keys:  # a block within a block goes by the outer's times
        keys = {n: key for n, key in keys.items() if n not in {"kind", "duration_s", *TRIAL_KEYS}}
    return keys


def starters(takes: Takes) -> list[Starter]:
    """Return each kind of table that a key takes."""
    found = []
    for table in takes.tables:
        naming, kinds = kinds_of(table)
        fixed = keys_of(table)["kind"].takes.words if "kind" in keys_of(table) else ()
        for word in fixed or ("",):
            first = {"kind": word} if word else {}
            for name, kind in (kinds or {"": table}).items():
                values = first | ({naming: name} if name else {}) | _first_values(kind)
                found.append(Starter(": ".join(filter(None, (word, name))), kind, values))
    return found


def noun(key: str) -> str:
    """Return what one entry under a key is called, as in "biomarker"."""
    return _NOUNS.get(key, key.removesuffix("s").replace("_", " "))


def unused(stem: str, taken: Collection[Any]) -> str:
    return next(name for n in count(1) if (name := f"{stem}{n}") not in taken)


def _first_values(table: type[Table]) -> dict[str, Any]:
    values = {}
    timed = not issubclass(table, Prompt)
    for name, key in keys_of(table).items():
        if name in _SPELT_OUT and key.default is not None:
            values[name] = list(key.default) if isinstance(key.default, tuple) else key.default
        elif name in _FIRST_VALUES and (key.required or (name == "duration_s" and timed)):
            values[name] = _FIRST_VALUES[name]
    return values
