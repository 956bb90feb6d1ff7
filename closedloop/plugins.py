"""Biomarkers, strategies and stimulators that a lab adds without editing the package."""

import pickle
from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from typing import Any, Literal

from closedloop.errors import InputError, suggest

Family = Literal["biomarker", "strategy", "stimulator"]
Factory = Callable[..., Any]
Plugins = dict[tuple[Family, str], Factory]

_registered: dict[Family, dict[str, Factory]] = {"biomarker": {}, "strategy": {}, "stimulator": {}}


def register(family: Family, name: str, factory: Factory) -> None:
    """Make a lab's own code usable by name, in protocols or in stimulator profiles.

    Args:
        family: What is added: a "biomarker", a "strategy" or a "stimulator".
        name: What a protocol gives as `kind`, `estimator` or `strategy`, or a profile as `driver`.
            A built-in name keeps its meaning.
        factory: The function or class that makes it. docs/python.md gives each family's form.
    """
    if family not in _registered:
        raise InputError(f"Can't register a '{family}'. {suggest(family, _registered)}")
    _registered[family][name] = factory


def importable() -> tuple[Plugins, list[str]]:
    """Return the registered code that another process can import, and the names of the rest."""
    found: Plugins = {}
    lost = []
    for family, factories in _registered.items():
        for name, factory in factories.items():
            try:
                in_a_module = b"__main__" not in pickle.dumps(factory)
            except (pickle.PicklingError, AttributeError, TypeError):
                in_a_module = False
            if in_a_module:
                found[family, name] = factory
            else:
                lost.append(name)
    return found, lost


def find(family: Family, name: str, built_in: Iterable[str]) -> Factory:
    """Return a lab's factory, registered or installed. `built_in` names are offered for a typo."""
    if name in _registered[family]:
        return _registered[family][name]
    installed = entry_points(group=f"closedloop.{family}")
    if name in installed.names:
        factory: Factory = installed[name].load()
        return factory
    known = [*_registered[family], *built_in, *installed.names]
    raise InputError(f"There is no {family} '{name}'. {suggest(name, known)}")
