"""A change of one setting in a running session, with all that had to be derived for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.forecast import LockForecast
from closedloop.calibration.loop_filters import ac_reg_biomarkers, derive
from closedloop.calibration.readouts import Readout
from closedloop.dsp.ac_reg.anchored import AnchoredAcReg
from closedloop.dsp.ac_reg.published import PublishedAcReg
from closedloop.dsp.quality.muscle import MuscleWatch
from closedloop.protocol.live_changes import refitted, remapped
from closedloop.protocol.schema import Protocol


@dataclass(frozen=True)
class Refit:
    """Holds the filters and baselines that were derived anew for a changed setting.

    Only the biomarkers that differ are included, so that all the others keep their state.
    """

    basis: tuple[Any, ...]  # the settings that it leads from and to
    measured: dict[str, Readout]
    baselines: dict[str, Array]
    courses: dict[str, Array]
    notes: list[str]
    roi_rows: dict[str, Array]
    kernel: Array | None  # of the protocol's inverse, if a map needs it anew
    ac_reg: AnchoredAcReg | PublishedAcReg | None
    forecasts: dict[str, LockForecast]
    muscle: dict[str, MuscleWatch]


@dataclass(frozen=True)
class Change:
    """Asks a running session to set one protocol key, with the refit that this needs, if any."""

    key: str
    value: Any
    refit: Refit | None = None


def basis(before: Protocol, after: Protocol) -> tuple[Any, ...]:
    """Return the settings that a refit depends on, before and after the change."""
    return before.biomarkers, before.inverse, after.biomarkers, after.inverse


def refit(calibration: Calibration, before: Protocol, after: Protocol) -> Refit:
    """Derive from the calibration what a session needs to go from one protocol to the other."""
    filters = derive(calibration, after)
    names = refitted(before, after)
    readouts = filters.readouts
    kernel = None
    if filters.sources and remapped(before, after):
        kernel = filters.sources.kernel(None).astype(np.float32)
    return Refit(
        basis(before, after),
        {name: each for name, each in readouts.measured.items() if name in names},
        {name: readouts.baselines[name] for name in names},
        readouts.courses,
        [note for note in readouts.notes if note.startswith(tuple(f"'{n}' is" for n in names))],
        filters.roi_rows,
        kernel,
        filters.ac_reg if ac_reg_biomarkers(after).intersection(names) else None,
        {name: each for name, each in filters.forecasts.items() if name in names},
        {name: each for name, each in filters.muscle.items() if name in names},
    )
