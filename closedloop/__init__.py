"""Source-based neurofeedback and closed-loop tACS from live EEG.

The names in ``__all__`` are the public API; every submodule is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `closedloop --help` doesn't wait for MNE.
_HOMES = {
    "DeviceFault": "control.command",
    "InputError": "errors",
    "Receipt": "control.command",
    "Request": "control.strategy",
    "Session": "analysis.session",
    "check": "api.checking",
    "export": "analysis.export",
    "group_networks": "api.network_group",
    "make_head": "api.heads",
    "networks": "api.networks",
    "register": "plugins",
    "replay": "api.replaying",
    "report": "analysis.report",
    "run": "api.running",
    "start": "api.embedding",
    "study": "analysis.study",
    "sweep": "api.sweeping",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'closedloop' has no attribute {name!r}")
    return getattr(import_module(f"closedloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
