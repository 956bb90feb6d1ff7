"""The ratio of the powers in two bands, such as theta over beta."""

from closedloop.arrays import Band
from closedloop.biomarkers.base import Estimator, MeasuredBiomarker, Training
from closedloop.biomarkers.estimators.band_power import PowerRatio, power_account
from closedloop.protocol.tables.biomarkers import BAND_KEYS


class RatioBiomarker(MeasuredBiomarker):
    """The power in `band_hz` divided by that in `over_hz`, such as theta over beta."""

    reads = BAND_KEYS | {"over_hz", "span_s"}
    requires = ("over_hz",)

    def describe(self, band: str, passed_hz: Band) -> str:
        return "ratio of {} power to {:g}–{:g} Hz power".format(band, *self.over_hz or passed_hz)

    def why_constant(self, proportional: bool, passed_hz: Band) -> str | None:
        by_itself = self.band_hz == (self.over_hz or passed_hz) and not self.around_peak_hz
        return "it divides a band's power by itself" if by_itself else None

    @property
    def account(self) -> str:
        return power_account(self.memory_s)

    def fit(self, training: Training) -> Estimator:
        return PowerRatio(training)
