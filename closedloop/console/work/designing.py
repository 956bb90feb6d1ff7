"""The designer's work that needs the library: its pictures, the whole check, and a dry run."""

import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.console.messages import Atlas, Progress
from closedloop.console.work.anatomy import template_anatomy
from closedloop.console.work.link import Link
from closedloop.drivers.display import Display, View
from closedloop.drivers.operator import Operator
from closedloop.eeg.electrodes.montages import standard_positions
from closedloop.head.cap.flat import flattened
from closedloop.launch.check import check
from closedloop.launch.host import Host, Opening, Watchers
from closedloop.launch.new_session import RunFlags, conduct
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import is_open_ended
from closedloop.reports.session.page import write_report
from closedloop.store.reader import Session

_ROWS = ("F", "FC", "C", "CP", "P")
_TEMPORAL = {"FC": "FT", "C": "T", "CP": "TP"}
_TEN_TEN = [
    *(f"{row}{n}" for row in _ROWS for n in "123456z"),
    *(f"{_TEMPORAL.get(row, row)}{n}" for row in _ROWS for n in "78"),
    *(f"{row}{n}" for row in ("AF", "PO") for n in "3478z"),
    *(f"{row}{n}" for row in ("Fp", "O") for n in "12z"),
]
# These lie below the rim of the picture, and are drawn beside it.
_EARS = {"A1": (-1.27, 0.0), "A2": (1.27, 0.0), "M1": (-1.2, -0.42), "M2": (1.2, -0.42)}
_OPEN_END_S = 60


def load_atlas(link: Link) -> Atlas:
    """Return the 10-10 sites as seen from above, and the template's brain."""
    positions = standard_positions()
    flat = flattened(np.array([positions[name] for name in _TEN_TEN]))
    flat -= (flat.max(axis=0) + flat.min(axis=0)) / 2
    flat /= np.abs(flat).max(axis=0)
    sites = {name: (x, y) for name, (x, y) in zip(_TEN_TEN, flat.tolist(), strict=True)}
    return Atlas(sites | _EARS, template_anatomy())


def check_protocol(link: Link, protocol: dict[str, Any]) -> str:
    return check(protocol)


def try_dry(
    link: Link, protocol: dict[str, Any], source: str, display: str, out: Path
) -> list[str]:
    """Run a protocol with no stimulator, and return its findings. `out` replaces earlier tries.

    The study's key is never used, since watching a try would tell a participant's group.
    """
    plan, notes = load(Protocol, protocol), []
    if plan.seals_stimulation:
        protocol["control"].pop("key", None)
    elif protocol.pop("control", None):
        notes.append("This was the real group's session, without the control.")
    if is_open_ended(plan.blocks[-1]):
        protocol["blocks"][-1]["duration_s"] = _OPEN_END_S
        notes.append(f"The last block has no end, and ran for {_OPEN_END_S} s.")
    shutil.rmtree(out.parent, ignore_errors=True)
    conduct(protocol, source, out, _TryingHost(link, display), RunFlags())
    link.send(Progress("Writing the report", 0))
    return [*notes, *write_report(Session(out))]


class _TryingHost(Host, Display):
    """Runs a session that nobody attends, and tells the console how far it has come."""

    def __init__(self, link: Link, display: str) -> None:
        self.display = display
        self._link = link
        self._told_s = -1

    def operator(self, real_current: bool, cleanup: ExitStack) -> Operator:
        return Operator()

    def watch(self, opening: Opening) -> Watchers:
        return Watchers(self, in_real_time=False)

    def show(self, view: View) -> None:
        if (done_s := int(view.onset_s)) != self._told_s:
            self._told_s = done_s
            self._link.send(Progress(f"Dry run: {view.state}", done_s, done_s + int(view.left_s)))
