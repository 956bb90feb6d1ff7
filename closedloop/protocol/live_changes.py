"""What may change while a session runs. It is a whitelist, so no limit, current or time can."""

import json
from collections.abc import Iterator
from typing import Any

from closedloop.errors import InputError, suggest
from closedloop.protocol.base import validate
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.formula import Formula
from closedloop.protocol.tables.stimulation import StimulationBlock

_Path = tuple[str | int, ...]  # blocks count from 1
_REGULARISATION = ("inverse", "regularisation")


def changeable(protocol: Protocol) -> dict[str, Any]:
    """Return the dotted key and the present value of each setting that may change."""
    return {
        _dotted(path): value for path, value in _settings(protocol) if not _sealed(protocol, path)
    }


def needs_fitting(key: str) -> bool:
    """Whether filters must be derived anew from the calibration."""
    return key.startswith(("biomarkers.", "inverse."))


def changed(protocol: Protocol, key: str, value: Any, first: Protocol) -> Protocol:
    """Return the protocol with one setting changed, or refuse the change.

    `first` is the protocol as the session began, and as its current was armed.
    """
    paths = {_dotted(path): path for path, _ in _settings(protocol)}
    if key not in paths:
        hint = suggest(key, changeable(protocol))
        raise InputError(f"'{key}' can't change while a session runs. {hint}")
    if _sealed(protocol, paths[key]):
        raise InputError(
            f"{key} can't change in a blinded session: it would act on real and on sham "
            "differently, and so tell the groups apart."
        )
    if value is None:
        raise InputError(f"{key}: this is required; give a value.")
    table = values = protocol.model_dump(exclude_none=True)
    *tables, last = paths[key]
    for part in tables:
        table = table[part - 1 if isinstance(part, int) else part]  # type: ignore[index]
    table[str(last)] = value
    revised = validate(Protocol, values, "The protocol")
    _require_armed_bands(revised, first)
    return revised


def refitted(before: Protocol, after: Protocol) -> list[str]:
    """Return the biomarkers whose values mean something else after a change."""
    names: list[str] = []
    moved: set[str] = set()  # those in which a peak would be found elsewhere
    for name, new in after.biomarkers.items():
        old = before.biomarkers[name]
        if old.band_hz != new.band_hz or (_shares_inverse(after, name) and _tuned(before, after)):
            moved.add(name)
        inputs = Formula(new.formula).names if new.formula else set()
        if old != new or moved & {name, new.peak_of} or inputs.intersection(names):
            names.append(name)
    return names


def remapped(before: Protocol, after: Protocol) -> list[str]:
    """Return the maps whose new epochs can't be averaged with their old."""
    return [
        name
        for name, new in after.maps.items()
        if new.band_hz != before.maps[name].band_hz or (_tuned(before, after) and not new.inverse)
    ]


def spell(key: str, value: Any) -> str:
    """Return a change as events.tsv records it."""
    return f"{key} = {json.dumps(value, default=str)}"


def _tuned(before: Protocol, after: Protocol) -> bool:
    return before.inverse != after.inverse


def _shares_inverse(protocol: Protocol, name: str) -> bool:
    biomarker = protocol.biomarkers[name]
    return bool(biomarker.regions) and not biomarker.inverse


def _dotted(path: _Path) -> str:
    return ".".join(map(str, path))


def _settings(protocol: Protocol) -> Iterator[tuple[_Path, Any]]:
    for number, block in enumerate(protocol.blocks, 1):
        keys: tuple[str, ...] = ()
        if isinstance(block, FeedbackBlock):
            keys = (block.threshold_key, "smooth_s")
        elif isinstance(block, StimulationBlock):
            keys = () if block.conditions else block.changeable_keys
        yield from ((("blocks", number, key), getattr(block, key)) for key in keys)
    for name, biomarker in protocol.biomarkers.items():
        if biomarker.has_band and not biomarker.peak_of:
            yield ("biomarkers", name, "band_hz"), biomarker.band_hz
        if biomarker.has_span:
            yield ("biomarkers", name, "span_s"), biomarker.memory_s
    if protocol.needs_sources:
        yield _REGULARISATION, protocol.inverse.regularisation
    for name, each in protocol.maps.items():
        yield ("maps", name, "band_hz"), each.band_hz
        yield ("maps", name, "recent"), each.recent


def _sealed(protocol: Protocol, path: _Path) -> bool:
    if not protocol.blinded or path[0] == "maps":
        return False
    if protocol.seals_stimulation:  # a change restarts some conditions' current, and not others'
        return True
    if path[0] == "blocks":
        return protocol.blocks[int(path[1]) - 1].kind == "feedback"
    feeding = protocol.with_inputs(protocol.reward_names)
    if path == _REGULARISATION:
        return any(_shares_inverse(protocol, name) for name in feeding)
    return path[1] in feeding


def _require_armed_bands(protocol: Protocol, first: Protocol) -> None:
    for name in filter(None, map(first.biomarker_of, first.stimulation_blocks)):
        (low, high), band = first.biomarkers[name].band_hz, protocol.biomarkers[name].band_hz
        if band[0] < low or band[1] > high:
            raise InputError(
                f"biomarkers.{name}.band_hz: '{name}' drives current, so its band must stay within "
                f"the {low:g}–{high:g} Hz that the session began with. Narrow it, or start anew."
            )
