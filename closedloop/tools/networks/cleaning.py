"""A stretch of EEG, cleaned as a calibration cleans it, and cut into seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from closedloop.arrays import Array, Band
from closedloop.calibration.calibration import Calibration, RestingEeg
from closedloop.calibration.fit import first_repair, fit
from closedloop.dsp.filters import narrow_band, notches
from closedloop.protocol.schema import Protocol

# The text of a marker at which the EEG is not to be used.
REJECTED = "BAD"
_FLAT_RATIO, _LOUD_RATIO = 0.1, 5.0
_MAINS_HZ = (50.0, 60.0)
# A calibration's test for muscle ends below this. Above it, even a brain source with no rhythm,
# whose spectrum falls as 1/f, has only a sixth of its density in the second band.
_FAST_HZ = 45
_RHYTHMS_HZ = (6, 15)
_MUSCLE_RATIO = 0.5


@dataclass(frozen=True)
class Cleaned:
    """Holds the usable seconds of a stretch of EEG in each band, and how they were cleaned."""

    seconds: Array  # bands × the seconds kept × samples × channels, µV
    spatial: Array  # channels × channels: repair, reference, and the removal of artifacts
    bad: dict[str, str]  # channel → reason
    removed: int  # artifact components
    notched_hz: tuple[float, ...]  # the mains that lay within a band

    @property
    def duration_s(self) -> int:
        return int(self.seconds.shape[1])

    @cached_property
    def covariance(self) -> Array:
        """The channels' covariance, to within a factor, with all bands weighing alike."""
        by_band = [band.reshape(-1, len(self.spatial)) for band in self.seconds]
        return np.asarray(sum(eeg.T @ eeg / np.square(eeg).sum() for eeg in by_band))


def clean(resting: RestingEeg, protocol: Protocol, bands: Sequence[Band], seed: int) -> Cleaned:
    """Repair a stretch, remove its artifacts, filter it into bands, and keep its usable seconds."""
    return in_bands(calibrate(resting, protocol, bands, seed), bands)


def calibrate(
    resting: RestingEeg, protocol: Protocol, bands: Sequence[Band], seed: int
) -> Calibration:
    """Find a stretch's bad channels and artifacts, in the protocol's band widened to `bands`."""
    edges_hz = [edge for band in (protocol.signal.band_hz, *bands) for edge in band]
    widened = protocol.signal.model_copy(update={"band_hz": (min(edges_hz), max(edges_hz))})
    return fit(resting, protocol.model_copy(update={"signal": widened}), seed)


def in_bands(calibration: Calibration, bands: Sequence[Band]) -> Cleaned:
    """Return the usable seconds of a calibration's own EEG, cleaned and filtered into bands.

    It is also decimated, to no less than three times the highest band edge where the rate allows.
    """
    resting = calibration.resting
    rate_hz = resting.rate_hz
    top_hz = max(high_hz for _, high_hz in bands)
    spatial = first_repair(resting, calibration.bad)(np.eye(len(resting.names)))
    removed = calibration.removed("anchored") + _fast_muscle(calibration, spatial, top_hz)
    spatial = spatial - spatial @ calibration.unmixing[:, removed] @ calibration.maps[removed]
    # Mains that begins late or stays in a few channels isn't found, yet would pass for a network.
    possible_hz = [calibration.line_hz] if calibration.line_hz else _MAINS_HZ
    within_hz = tuple(line_hz for line_hz in possible_hz if line_hz <= top_hz)
    lines_hz = within_hz or (calibration.line_hz,)

    # A stride that doesn't divide the rate would make seconds that are too short or too long.
    strides = range(1, max(1, int(rate_hz / (3 * top_hz))) + 1)
    every = max(stride for stride in strides if round(rate_hz) % stride == 0)
    width = round(rate_hz) // every
    count = len(resting.eeg) // (width * every)
    seconds = np.empty((len(bands), count, width, len(spatial)), np.float32)
    for row, band_hz in enumerate(bands):
        mains = (notches(line_hz, band_hz, rate_hz) for line_hz in lines_hz)
        sections = np.vstack([narrow_band(band_hz, rate_hz, order=4), *mains])
        # A channel at a time, since a dense cap at a high rate is large in double precision.
        eeg = [signal.sosfiltfilt(sections, each)[::every].copy() for each in resting.eeg.T]
        seconds[row] = (np.column_stack(eeg)[: count * width] @ spatial).reshape(count, width, -1)
    kept = _usable(resting, seconds, width * every)
    if within_hz:
        kept[[0, -1]] = False  # a notch rings at either end
    return Cleaned(seconds[:, kept], spatial, calibration.bad, len(removed), within_hz)


def _fast_muscle(calibration: Calibration, repair: Array, top_hz: float) -> list[int]:
    """Return the suspects that the calibration spared, but that look like muscle up to `top_hz`."""
    spared = [each.component for each in calibration.verdicts if each.spared]
    if not spared or top_hz < _FAST_HZ + 1:
        return []
    resting = calibration.resting
    sources = resting.eeg @ (repair @ calibration.unmixing[:, spared])
    hz, spectra = signal.welch(sources, resting.rate_hz, nperseg=round(2 * resting.rate_hz), axis=0)
    # By the median, so that neither the mains nor a gamma rhythm counts.
    fast = np.median(spectra[(hz >= _FAST_HZ) & (hz <= top_hz)], axis=0)
    slow = spectra[(hz >= _RHYTHMS_HZ[0]) & (hz <= _RHYTHMS_HZ[1])].mean(axis=0)
    return [spared[at] for at in np.flatnonzero(fast > _MUSCLE_RATIO * slow)]


def _usable(resting: RestingEeg, seconds: Array, recorded_width: int) -> Array:
    """Return a mask that drops seconds that are marked, padded or lost, or mostly flat or loud."""
    count = seconds.shape[1]
    still = np.append((resting.eeg[1:] == resting.eeg[:-1]).all(axis=1), False)
    kept: Array = still[: count * recorded_width].reshape(count, -1).mean(axis=1) < 0.05
    marked = [at // recorded_width for at, text in resting.markers if text == REJECTED]
    kept &= ~np.isin(np.arange(count), marked)
    if kept.any():
        levels = np.median(np.sqrt(seconds.var(axis=2).sum(axis=0)), axis=1)
        usual = np.median(levels[kept])
        kept &= (levels > _FLAT_RATIO * usual) & (levels < _LOUD_RATIO * usual)
    return kept
