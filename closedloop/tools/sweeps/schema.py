"""The sweep file: a protocol, and what to vary. docs/sweeps.md explains every key."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from closedloop.protocol.base import Document, Table, Text

MAX_RUNS = 100_000
# With fewer, the study report's permutation test is too coarse to have a t-test's power.
MIN_PARTICIPANTS = 5
MIN_POWER_SEEDS = 8

Participants = Annotated[int, Field(strict=True, ge=MIN_PARTICIPANTS, le=10_000)]


class Power(Table):
    """A sweep file's `[power]` table: the outcome to compare, and the group sizes to report."""

    outcome: Text
    participants: Annotated[tuple[Participants, ...], Field(min_length=1, max_length=50)]


class Sweep(Document):
    """A checked sweep file. Its runs are every source × condition × point of the grid × seed.

    `settings`, each condition and `grid` are held flat, under dotted keys.
    """

    description: Text | None = None
    protocol: Any
    sources: Annotated[tuple[Text, ...], Field(min_length=1)] = ("sim:default",)
    seeds: tuple[int, ...] = (0,)
    settings: dict[str, Any] = Field(default_factory=dict)
    conditions: dict[Text, dict[str, Any]] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    power: Power | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_protocol(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and "blocks" in values and "protocol" not in values:
            raise ValueError('this is a protocol. Name it in a sweep file, as protocol = "FILE"')
        return values

    @field_validator("protocol")
    @classmethod
    def _named_or_given(cls, given: Any) -> Any:
        if not (isinstance(given := _plain(given), str | Mapping) and given):
            raise ValueError("give a bundled name or a path, in quotes")
        return _unescaped(given) if isinstance(given, str) else given

    @field_validator("sources", mode="before")
    @classmethod
    def _listed(cls, sources: Any) -> Any:
        return _plain(sources)

    @field_validator("sources")
    @classmethod
    def _dry(cls, sources: tuple[str, ...]) -> tuple[str, ...]:
        for source in map(_unescaped, sources):
            if source.startswith(("lsl:", "brainflow:")):
                raise ValueError(
                    f"'{source}' is live, and a sweep only runs dry. Give a recording or "
                    "sim:SCENARIO"
                )
        _require_distinct(sources)
        return sources

    @field_validator("seeds", mode="before")
    @classmethod
    def _counted(cls, seeds: Any) -> Any:
        if type(seeds) is int and 1 <= seeds <= MAX_RUNS:
            return tuple(range(seeds))
        listed = seeds if isinstance(seeds := _plain(seeds), list) else ()
        if not listed or any(type(seed) is not int or not 0 <= seed < 2**32 for seed in listed):
            raise ValueError(
                f"give how many (1 to {MAX_RUNS:,}), as in seeds = 20, or a list of whole numbers "
                "from 0, as in [0, 7]"
            )
        _require_distinct(listed)
        return tuple(listed)

    @field_validator("settings")
    @classmethod
    def _flat(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return _dotted(settings)

    @field_validator("conditions")
    @classmethod
    def _each_flat(cls, conditions: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {name: _dotted(settings) for name, settings in conditions.items()}

    @field_validator("grid")
    @classmethod
    def _axes(cls, grid: dict[str, Any]) -> dict[str, Any]:
        for key, values in (grid := _dotted(grid)).items():
            if not (values and isinstance(values, list)):
                raise ValueError(
                    f"{key} needs a list of values, in square brackets. List some, or put a "
                    "single value under [settings]"
                )
            _require_distinct(values, f" in {key}")
        return grid

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fixed = [*self.settings, *(key for each in self.conditions.values() for key in each)]
        for number, key in enumerate(self.grid):
            for other in (*fixed, *list(self.grid)[:number]):
                if f"{other}.".startswith(f"{key}."):
                    raise ValueError(f"the grid's {key} would overwrite {other}. Keep one of them")
        sizes = (self.sources, self.conditions or [""], *self.grid.values(), self.seeds)
        if (runs := math.prod(map(len, sizes))) > MAX_RUNS:
            raise ValueError(f"{runs:,} runs are over the limit of {MAX_RUNS:,}. Thin the grid")
        if self.power and len(self.conditions) != 2:
            raise ValueError(
                "[power] compares two groups. Give exactly two tables [conditions.NAME]"
            )
        if self.power and len(self.seeds) < MIN_POWER_SEEDS:
            raise ValueError(
                f"[power] takes each seed as a participant, and needs {MIN_POWER_SEEDS} or more. "
                "Set seeds = 30"
            )
        return self


def spell(value: Any) -> str:
    """Return a setting's value as text, for tables and legends."""
    if value == {}:
        return "default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a table to dotted keys, so that TOML's nested a.b and flat "a.b" mean the same."""
    flat: dict[str, Any] = {}
    for key, value in _leaves(table, ""):
        if key in flat:
            raise ValueError(f"{key} is given twice. Keep one")
        flat[key] = _plain(value)
    return flat


def _leaves(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _plain(value: Any) -> Any:
    """Turn NumPy's values, ranges and paths, which a grid from Python may hold, into plain ones."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return value


def _unescaped(path: str) -> str:
    if any(character < " " for character in path):
        raise ValueError(f"{path!r} has lost a backslash. Put paths in single quotes")
    return path


def _require_distinct(values: Any, where: str = "") -> None:
    seen = set()
    for value in values:
        if (same := value if isinstance(value, int | float) else spell(value)) in seen:
            raise ValueError(f"{spell(value)} is listed twice{where}. Remove one")
        seen.add(same)
