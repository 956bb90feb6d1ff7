"""The kinds of biomarker and of strategy that ship with closedloop, by the names in protocols.

Each line is an entry point, like those by which a lab publishes its own code. A protocol so finds
a kind's description without depending on the layers that compute it.
"""

from functools import cache
from pkgutil import resolve_name
from typing import Any

BIOMARKERS = {
    "amplitude": "closedloop.biomarkers.amplitude:AmplitudeBiomarker",
    "phase": "closedloop.biomarkers.phase:PhaseBiomarker",
    "evoked": "closedloop.biomarkers.evoked:EvokedBiomarker",
    "relative-power": "closedloop.biomarkers.relative_power:RelativePowerBiomarker",
    "ratio": "closedloop.biomarkers.ratio:RatioBiomarker",
    "erd": "closedloop.biomarkers.erd:ErdBiomarker",
    "laterality": "closedloop.biomarkers.laterality:LateralityBiomarker",
    "peak-frequency": "closedloop.biomarkers.peak_frequency:PeakFrequencyBiomarker",
    "slow-potential": "closedloop.biomarkers.slow_potential:SlowPotentialBiomarker",
    "slow-wave": "closedloop.biomarkers.slow_wave:SlowWaveBiomarker",
    "spindle": "closedloop.biomarkers.spindle:SpindleBiomarker",
    "connectivity": "closedloop.biomarkers.connectivity:ConnectivityBiomarker",
    "expression": "closedloop.biomarkers.expression:ExpressionBiomarker",
}
STRATEGIES = {
    "phase-lock": "closedloop.stimulation.strategies.phase_lock:PhaseLockStrategy",
    "phase-trigger": "closedloop.stimulation.strategies.phase_trigger:PhaseTriggerStrategy",
    "amplitude": "closedloop.stimulation.strategies.amplitude:AmplitudeStrategy",
    "evoked": "closedloop.stimulation.strategies.evoked:EvokedStrategy",
    "open-loop": "closedloop.stimulation.strategies.open_loop:OpenLoopStrategy",
    "sham": "closedloop.stimulation.strategies.sham:ShamStrategy",
    "replay": "closedloop.stimulation.strategies.replay:ReplayStrategy",
}
# Any other name is a lab's own. So no plugin can change what a published protocol means.
_LAB_BIOMARKER = "closedloop.biomarkers.lab:LabBiomarker"
_LAB_STRATEGY = "closedloop.stimulation.strategies.lab:LabStrategy"

_load = cache(resolve_name)


def biomarker_class(kind: str) -> Any:
    """Return the subclass of `Biomarker` that describes a kind."""
    return _load(BIOMARKERS.get(kind, _LAB_BIOMARKER))


def strategy_class(strategy: str) -> Any:
    """Return the subclass of `StimulationBlock` that describes a strategy."""
    return _load(STRATEGIES.get(strategy, _LAB_STRATEGY))
