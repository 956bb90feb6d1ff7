"""The phase of a wave that comes and goes, as in sleep, which counts only while one is detected."""

from collections.abc import Callable

from closedloop.arrays import Array
from closedloop.biomarkers.base import PhaseEstimator


class WavePhase(PhaseEstimator):
    """Estimates a phase all the time, but is sure of it only while `detected` is true."""

    def __init__(self, phase: PhaseEstimator, detect: Callable[[Array], bool]) -> None:
        """`detect` is given each chunk of the signal, and says whether a wave is under way."""
        self._phase = phase
        self._detect = detect
        self.band_hz = phase.band_hz
        self.detected = False

    def __call__(self, samples: Array) -> float:
        self.detected = self._detect(samples)
        return self._phase(samples)

    def predict(self, ahead_s: float) -> float:
        return self._phase.predict(ahead_s)

    def catch_up(self) -> None:
        self._phase.catch_up()

    @property
    def frequency_hz(self) -> float:
        return self._phase.frequency_hz

    @property
    def confidence(self) -> float:
        return float(self.detected)
