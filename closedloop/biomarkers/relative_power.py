"""A band's share of the power."""

from closedloop.arrays import Band
from closedloop.biomarkers.base import Estimator, MeasuredBiomarker, Training
from closedloop.biomarkers.estimators.band_power import PowerRatio, power_account
from closedloop.protocol.tables.biomarkers import BAND_KEYS


class RelativePowerBiomarker(MeasuredBiomarker):
    """The power in `band_hz`, as a share of that in `over_hz` or in all of `signal.band_hz`."""

    reads = BAND_KEYS | {"over_hz", "span_s"}

    def describe(self, band: str, passed_hz: Band) -> str:
        return "{} power's share of {:g}–{:g} Hz".format(band, *self.over_hz or passed_hz)

    def why_constant(self, proportional: bool, passed_hz: Band) -> str | None:
        by_itself = self.band_hz == (self.over_hz or passed_hz) and not self.around_peak_hz
        return "it divides a band's power by itself" if by_itself else None

    @property
    def account(self) -> str:
        return power_account(self.memory_s)

    def fit(self, training: Training) -> Estimator:
        return PowerRatio(training)
