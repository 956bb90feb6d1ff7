"""The sweep file: a protocol, and what to vary. docs/reference.md explains every key."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from closedloop.protocol.base import Document, Table, Text

MAX_RUNS = 100_000
# With fewer, the study report's permutation test is too coarse to have a t-test's power.
MIN_PARTICIPANTS = 5
MIN_POWER_SEEDS = 8
# The keys that stand for options of `closedloop run`, and belong to no protocol or scenario.
FILES = ("head", "electrodes", "calibration")
STIMULATOR = "stimulator"

Participants = Annotated[int, Field(strict=True, ge=MIN_PARTICIPANTS, le=10_000)]


class Power(Table):
    """Asks for the statistical power of a comparison between two groups. It needs exactly two
    conditions, and 8 seeds or more, each of which is a simulated participant. Use it to compare
    designs, and not as a study's sample size.
    """

    outcome: Text
    """The column of `runs.tsv` that is compared, such as `"change_z"`. Any continuous one will do.
    """

    participants: Annotated[tuple[Participants, ...], Field(min_length=1, max_length=50)]
    """The sizes of each group for which the power is reported."""


class Sweep(Document):
    """Many dry runs of one protocol. Every source meets every condition, point of the grid and
    seed, up to 100,000 runs, and every combination is checked before the first.

    `settings`, each condition and `grid` are held flat, under dotted keys.
    """

    elsewhere: ClassVar[Mapping[str, str]] = {
        "profile": 'Name the profile as stimulator = "FILE".',
        "port": "A sweep only runs dry, on an emulator of its stimulator. Remove the key.",
    }

    description: Text | None = None
    """One line that says what the sweep asks, for its report."""

    protocol: Any
    """The protocol to run: a bundled name, a path, or the protocol itself as a table."""

    sources: Annotated[tuple[Text, ...], Field(min_length=1)] = ("sim:default",)
    """The scenarios to simulate, as `"sim:NAME"`, and the recordings to replay. A recording that is
    to be the brain under simulated current goes in `scenario.recording` instead.
    """

    head: Text | None = None
    """The folder of a head model, from `closedloop head`. Left out, runs use the template."""

    electrodes: Text | None = None
    """A file of measured electrode positions."""

    calibration: Text | None = None
    """A resting recording or an earlier session's folder, which takes the place of the protocol's
    calibration block. Left out, each run calibrates itself.
    """

    stimulator: Any = None
    """The stimulator's profile: a bundled name, a path, or the profile itself as a table. Its
    limits and its latency apply, and its commands always go to an emulator.
    """

    seeds: tuple[int, ...] = (0,)
    """The seeds of the runs. Give a list, or just how many, as in `seeds = 20` for 0 to 19."""

    settings: dict[str, Any] = Field(default_factory=dict)
    """Settings that are changed for every run. Each is a dotted key of the protocol, of the
    scenario after `scenario.`, or of the profile after `stimulator.`, and lists count from 1, as in
    `blocks.2.duration_s = 60`. It may also be `head`, `electrodes`, `calibration` or `stimulator`.
    The value `{}` takes a key away, as in `control = {}`.
    """

    conditions: dict[Text, dict[str, Any]] = Field(default_factory=dict)
    """Sets of settings that vary together, each under a name of your choice. They are applied after
    `settings`.
    """

    grid: dict[str, Any] = Field(default_factory=dict)
    """A list of values to try for each dotted key, as in `scenario.delay_ms = [4, 25, 50]`."""

    power: Power | None = None
    """Asks for the statistical power of the comparison between two conditions."""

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

    @field_validator("stimulator")
    @classmethod
    def _named_or_absent(cls, given: Any) -> Any:
        return None if given is None else cls._named_or_given(given)

    @field_validator(*FILES, mode="before")
    @classmethod
    def _path(cls, given: Any) -> Any:
        return _unescaped(given) if isinstance(given := _plain(given), str) else given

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
