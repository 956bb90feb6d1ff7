"""The kinds of biomarker that a protocol can name."""

from collections.abc import Callable

from closedloop.biomarkers.amplitude import Amplitude
from closedloop.biomarkers.base import Estimator, Training
from closedloop.biomarkers.connectivity import connectivity
from closedloop.biomarkers.evoked import Evoked
from closedloop.biomarkers.peak_frequency import peak_frequency
from closedloop.biomarkers.phase import Phase
from closedloop.biomarkers.power import Erd, Laterality, Ratio
from closedloop.biomarkers.slow_potential import SlowPotential
from closedloop.plugins import Factory, find
from closedloop.protocol.formula import Formula

_BUILT_IN: dict[str, Factory] = {
    "amplitude": Amplitude,
    "phase": Phase,
    "evoked": Evoked,
    "relative-power": Ratio,
    "ratio": Ratio,
    "erd": Erd,
    "laterality": Laterality,
    "peak-frequency": peak_frequency,
    "slow-potential": SlowPotential,
    "connectivity": connectivity,
    "expression": Formula,  # of other biomarkers' values, so the loop applies it after them
}


def estimator_factory(kind: str) -> Callable[[Training], Estimator]:
    return find("biomarker", kind, _BUILT_IN)
