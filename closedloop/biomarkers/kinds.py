"""The kinds of biomarker that a protocol can name."""

from collections.abc import Callable

from closedloop.biomarkers.amplitude import Amplitude
from closedloop.biomarkers.estimator import Estimator, Training
from closedloop.biomarkers.evoked import Evoked
from closedloop.biomarkers.phase import Phase
from closedloop.plugins import Factory, find

_BUILT_IN: dict[str, Factory] = {"amplitude": Amplitude, "phase": Phase, "evoked": Evoked}


def estimator_factory(kind: str) -> Callable[[Training], Estimator]:
    return find("biomarker", kind, _BUILT_IN)
