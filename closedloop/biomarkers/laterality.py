"""The asymmetry of a band's power between two places."""

from closedloop.arrays import Array, Band
from closedloop.biomarkers.base import Estimator, MeasuredBiomarker, Training
from closedloop.biomarkers.estimators.band_power import BandPower, divided, power_account
from closedloop.protocol.tables.biomarkers import BAND_KEYS


class LateralityBiomarker(MeasuredBiomarker):
    """The asymmetry of a band's power between two `rois` or `channels`. It is (A − B) / (A + B),
    from −1 to 1, where A is the first.
    """

    reads = BAND_KEYS | {"span_s"}
    most_places = 2
    takes_networks = False

    def describe(self, band: str, passed_hz: Band) -> str:
        return f"laterality of {band} power"

    @property
    def account(self) -> str:
        return (
            f"{power_account(self.memory_s)} Laterality was (A − B) / (A + B), where A is the "
            "power at the first place and B that at the second."
        )

    def fit(self, training: Training) -> Estimator:
        return LateralityEstimator(training)


class LateralityEstimator:
    """It gives (A − B) / (A + B), for the power of the first place and of the second."""

    def __init__(self, training: Training) -> None:
        self._power = BandPower(training, training.settings.band_hz)

    def __call__(self, samples: Array) -> float:
        first, second = self._power(samples).reshape(2, -1).sum(axis=1)
        return divided(first - second, first + second)
