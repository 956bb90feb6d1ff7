"""Biomarkers, strategies and stimulators that a lab adds without editing the package."""

from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from typing import Any, Literal

from closedloop.errors import InputError, suggest

Family = Literal["biomarker", "strategy", "stimulator"]
Factory = Callable[..., Any]

_registered: dict[Family, dict[str, Factory]] = {"biomarker": {}, "strategy": {}, "stimulator": {}}


def register(family: Family, name: str, factory: Factory) -> None:
    """Make `name` usable in protocols or profiles; docs/python.md gives each factory's form."""
    if family not in _registered:
        raise InputError(f"Can't register a '{family}'. {suggest(family, _registered)}")
    _registered[family][name] = factory


def find(family: Family, name: str, built_in: Mapping[str, Factory]) -> Factory:
    """Ours first, so that no plugin can change what a published protocol means."""
    known = {**_registered[family], **built_in}
    if name in known:
        return known[name]
    installed = entry_points(group=f"closedloop.{family}")
    if name in installed.names:
        factory: Factory = installed[name].load()
        return factory
    raise InputError(f"There is no {family} '{name}'. {suggest(name, [*known, *installed.names])}")
