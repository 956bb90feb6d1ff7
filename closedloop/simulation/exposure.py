"""What the pads do in the simulated head: at the cap, and along each rhythm's dipole."""

from typing import NamedTuple

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.field.footprints import footprints
from closedloop.field.solver import PEAK_MA_PER_MA_PP, field_in
from closedloop.head.loading import TemplateHead
from closedloop.head.mesh import unit
from closedloop.head.template import CENTRE
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.tables.pads import Pad

PLAIN_PAD_MM = 50.0
# Where 1 mA pp gives this peak field along a dipole, `drive` acts as it does without a field.
UNIT_DOSE_V_PER_M = 0.1


class Exposure(NamedTuple):
    """Holds what the pads' electric field does to the electrodes and to each rhythm."""

    poles: Array  # 2 × electrodes: the potentials of the positive and the negative pads
    doses: Array  # a factor on each rhythm's drive


def exposure(scenario: Scenario, pads: tuple[Pad, ...] | None, electrodes: Array) -> Exposure:
    """Solve the field in the template head, for `pads` or else the scenario's own."""
    pads = pads or tuple(Pad(site=site, size_mm=PLAIN_PAD_MM) for site in scenario.pads)
    try:
        field = field_in(None, footprints(pads, TemplateHead()))
    except InputError as error:
        raise InputError(f"The scenario has field = true, which can't be met. {error}") from None
    rhythms = () if scenario.recording else scenario.rhythms
    sites = np.reshape([rhythm.mni_mm for rhythm in rhythms], (-1, 3)) / 1e3
    # A field pushes current along a cell in its own direction, and so adds to a dipole that
    # points the same way.
    along = (field.in_grey(sites)[0] * unit(sites - CENTRE + 1e-9)).sum(axis=1)
    for number, (rhythm, size) in enumerate(zip(rhythms, along, strict=True), 1):
        if rhythm.drive and np.isnan(size):
            raise InputError(
                f"The scenario's rhythms #{number}, at {list(rhythm.mni_mm)}, is outside the grey "
                "matter, so no field drives it. Move it, or set its drive to 0."
            )
    doses = np.nan_to_num(along) * PEAK_MA_PER_MA_PP / UNIT_DOSE_V_PER_M
    return Exposure(field.on_scalp(electrodes), doses)
