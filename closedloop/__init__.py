"""Source-based neurofeedback and closed-loop tACS from live EEG.

The names in ``__all__`` are the public API; every submodule is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `closedloop --help` doesn't wait for MNE.
_HOMES = {
    "DeviceFault": "stimulation.command",
    "InputError": "errors",
    "Receipt": "stimulation.command",
    "Request": "stimulation.strategies.base",
    "Session": "store.reader",
    "check": "launch.check",
    "export": "reports.export",
    "group_networks": "tools.networks.group.run",
    "make_head": "tools.heads.make",
    "networks": "tools.networks.run",
    "register": "plugins",
    "replay": "launch.replay",
    "report": "reports.session.page",
    "run": "launch.run",
    "start": "launch.start",
    "study": "reports.study.page",
    "sweep": "tools.sweeps.run",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'closedloop' has no attribute {name!r}")
    return getattr(import_module(f"closedloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
