"""A sweep's cells: each combination of source, condition and grid values, made and validated."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from closedloop.calibration.calibration import is_saved_calibration
from closedloop.errors import InputError, suggest
from closedloop.protocol.base import validate
from closedloop.protocol.paths import is_path, path_from
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.rois import NAMED
from closedloop.protocol.toml_files import locate, read_toml
from closedloop.store.folder import SessionFolder
from closedloop.tools.sweeps.schema import FILES, STIMULATOR, Sweep, spell

SOURCE, CONDITION = "source", "condition"
_SCENARIO = "scenario."
# A grid's {}. Unlike any other, its key may be absent: the axis's other values prove its spelling.
_DEFAULT: dict[str, Any] = {}
_OF_THE_SIMULATED_BRAIN = {"montage", "rate_hz", "rhythms", "oddball", "blinks_per_minute"}


@dataclass(frozen=True)
class Cell:
    """One combination of a sweep's values, as all that a dry run is given."""

    labels: dict[str, Any]  # its value on each axis, as the sweep file has it
    protocol: Protocol
    source: Scenario | Path
    files: dict[str, Path] = field(default_factory=dict)  # by their key, one of `FILES`
    profile: Profile | None = None

    @property
    def recording(self) -> str | None:
        """The recording that is replayed, or that is a simulation's brain."""
        return str(self.source) if isinstance(self.source, Path) else self.source.recording


@dataclass(frozen=True)
class _Base:
    """A file as written, so that its defaults follow the settings that a sweep changes."""

    values: Mapping[str, Any]
    folder: Path
    name: str


def describe_cell(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {spell(value)}" for key, value in labels.items())


def cells(sweep: Sweep, folder: Path) -> Iterator[Cell]:
    """Give the cells, with the last axis changing fastest. `folder` is the sweep file's."""
    protocol = _base("protocol", sweep.protocol, folder)
    for name in sweep.sources:
        source: _Base | Path = Path(path_from(folder, name))
        if name.startswith("sim:"):
            source = _base("scenario", name.removeprefix("sim:") or "default", folder)
        for condition, *values in product(sweep.conditions or [""], *sweep.grid.values()):
            point = dict(zip(sweep.grid, values, strict=True))
            labels = {SOURCE: name} | ({CONDITION: condition} if condition else {}) | point
            settings = [sweep.settings, sweep.conditions.get(condition, {})]
            changes = [
                (key, _anchored(key, value, folder))
                for each in settings
                for key, value in each.items()
            ]
            changes += [
                (key, _DEFAULT if value == {} else _anchored(key, value, folder))
                for key, value in point.items()
            ]
            try:
                yield Cell(
                    labels,
                    _protocol(protocol, changes),
                    _source(source, changes),
                    _files(sweep, changes, folder),
                    _profile(sweep, changes, folder),
                )
            except InputError as error:
                raise InputError(f"With {describe_cell(labels)}: {error}") from None


def _base(kind: str, given: Any, folder: Path) -> _Base:
    if isinstance(given, Mapping):
        return _Base(given, folder, f"the {kind}")
    beside = path_from(folder, given)
    is_file = os.path.isfile(beside) or Path(given).name != given or Path(given).suffix  # noqa: PTH113
    path = locate(kind, beside if is_file else given)
    return _Base(read_toml(path), path.resolve().parent, f"{kind} {given}")


def _anchored(key: str, value: Any, folder: Path) -> Any:
    """A path in the sweep file starts from there, and not from the file that it changes."""
    if isinstance(value, Mapping):
        return {name: _anchored(f"{key}.{name}", each, folder) for name, each in value.items()}
    if isinstance(value, list):
        return [_anchored(key, each, folder) for each in value]
    parts = key.split(".")
    anchored = is_path(parts[-1], value) and "options" not in parts
    return path_from(folder, value) if anchored else value


def _protocol(base: _Base, changes: list[tuple[str, Any]]) -> Protocol:
    others = (*FILES, STIMULATOR)
    own = [
        (key, value)
        for key, value in changes
        if not (key in others or key.startswith((_SCENARIO, f"{STIMULATOR}.")))
    ]
    protocol = validate(Protocol, _changed(base, own), base.name).relative_to(base.folder)
    if protocol.blinded:
        raise InputError(
            "control.key allocates real people. Put control.key = {} under [settings], and give "
            "each group a table [conditions.NAME]."
        )
    # Or made-up EEG would appear on the lab's network, under a real session's stream names.
    signal = protocol.signal.model_copy(update={"publish": False, "osc": None})
    return protocol.model_copy(update={"signal": signal})


def _source(base: _Base | Path, changes: list[tuple[str, Any]]) -> Scenario | Path:
    own = [(k.removeprefix(_SCENARIO), value) for k, value in changes if k.startswith(_SCENARIO)]
    if isinstance(base, Path):
        if own:
            raise InputError(
                f"scenario.{own[0][0]} has no effect on a replayed recording. To simulate with "
                "it as the brain, name it in scenario.recording, and not in sources."
            )
        return base
    scenario = validate(Scenario, _changed(base, own), base.name).relative_to(base.folder)
    idle = [k for k, value in own if k.split(".")[0] in _OF_THE_SIMULATED_BRAIN and value != {}]
    if scenario.recording and idle:
        raise InputError(f"scenario.{idle[0]} has no effect on a recorded brain. Remove it.")
    return scenario


def _files(sweep: Sweep, changes: list[tuple[str, Any]], folder: Path) -> dict[str, Path]:
    files = {}
    for key in FILES:
        if (written := _latest(sweep, key, changes)) is None:
            continue
        if not (isinstance(written, str) and written):
            raise InputError(f"{key} is {spell(written)}. Give a path, in single quotes.")
        files[key] = Path(path_from(folder, written))
    # A run reads only this file of a session, which may be a sham's donor as well.
    if (saved := files.get("calibration")) and is_saved_calibration(saved) and saved.is_dir():
        files["calibration"] = SessionFolder(saved).calibration_file
    return files


def _profile(sweep: Sweep, changes: list[tuple[str, Any]], folder: Path) -> Profile | None:
    prefix = f"{STIMULATOR}."
    own = [(key.removeprefix(prefix), value) for key, value in changes if key.startswith(prefix)]
    if (given := _latest(sweep, STIMULATOR, changes)) is None:
        if own:
            raise InputError(
                f"{prefix}{own[0][0]} changes a profile, but there is none. Name one at the top of "
                'the sweep, as in stimulator = "generator".'
            )
        return None
    if not isinstance(given, str | Mapping):
        raise InputError(f"stimulator is {spell(given)}. Give a bundled name or a path, in quotes.")
    base = _base("profile", given, folder)
    return validate(Profile, _changed(base, own), base.name)


def _latest(sweep: Sweep, key: str, changes: list[tuple[str, Any]]) -> Any:
    """Return one of the sweep's own keys as the changes leave it, or None if it is not set."""
    value = dict(changes).get(key, getattr(sweep, key))
    return None if value == {} else value


def _changed(base: _Base, changes: list[tuple[str, Any]]) -> dict[str, Any]:
    values = deepcopy(dict(base.values))
    for key, value in changes:
        _put(values, key, value)
    return values


def _put(table: Any, key: str, value: Any) -> None:
    """An empty table as the value takes the key away, since TOML has no null."""
    parts = key.split(".")
    for depth, part in enumerate(parts, 1):
        above, last = ".".join(parts[: depth - 1]), depth == len(parts)
        place: str | int = part
        if isinstance(table, list):
            if not (part.isdecimal() and 1 <= int(part) <= len(table)):
                raise InputError(
                    f"{key}: {above} has entries 1 to {len(table)}. Give one of those numbers, "
                    f"as in {above}.{len(table)}."
                )
            place = int(part) - 1
        elif not isinstance(table, dict):
            raise InputError(f"{key}: {above} is a value, with no keys in it. Set {above} itself.")
        elif part not in table and value is _DEFAULT:
            return
        elif part not in table and value == {}:
            raise InputError(
                f"{key} = {{}} takes a key away, but the file sets no '{part}'. "
                f"{suggest(part, table)}"
            )
        elif part not in table and not last:
            if parts[depth].isdecimal():
                whole = ".".join(parts[:depth])
                raise InputError(f"{key}: the file has no list {whole}. Set all of {whole} first.")
            # A mistyped name would make a new table, which nothing uses.
            if above in ("biomarkers", "maps") or (above == "rois" and part not in NAMED):
                raise InputError(f"{key}: the protocol has no '{part}'. {suggest(part, table)}")
            table[part] = {}
        if not last:
            table = table[place]
        elif value != {}:
            table[place] = deepcopy(value)
        elif isinstance(table, list):
            raise InputError(f"{key} can't be taken out of its list. Set all of {above}.")
        else:
            del table[place]
