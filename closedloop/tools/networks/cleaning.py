"""A stretch of EEG, cleaned as a calibration cleans it, and cut into seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from closedloop.arrays import Array, Band
from closedloop.calibration.calibration import RestingEeg
from closedloop.calibration.fit import first_repair, fit
from closedloop.dsp.filters import narrow_band, notches
from closedloop.protocol.schema import Protocol

# The text of a marker at which the EEG is not to be used.
REJECTED = "BAD"
_FLAT_RATIO, _LOUD_RATIO = 0.1, 5.0


@dataclass(frozen=True)
class Cleaned:
    """Holds the usable seconds of a stretch of EEG in each band, and how they were cleaned."""

    seconds: Array  # bands × the seconds kept × samples × channels, µV
    spatial: Array  # channels × channels: repair, reference, and the removal of artifacts
    bad: dict[str, str]  # channel → reason
    removed: int  # artifact components

    @property
    def duration_s(self) -> int:
        return int(self.seconds.shape[1])


def clean(resting: RestingEeg, protocol: Protocol, bands: Sequence[Band], seed: int) -> Cleaned:
    """Repair a stretch, remove its artifacts, filter it into bands, and keep its usable seconds.

    It is also decimated, to no less than three times the highest band edge where the rate allows.
    """
    calibration = fit(resting, protocol, seed)
    rate_hz = resting.rate_hz
    removed = calibration.removed("anchored")
    spatial = first_repair(resting, calibration.bad)(np.eye(len(resting.names)))
    spatial = spatial - spatial @ calibration.unmixing[:, removed] @ calibration.maps[removed]

    every = max(1, int(rate_hz / (3 * max(high_hz for _, high_hz in bands))))
    width = round(rate_hz / every)
    count = len(resting.eeg) // (width * every)
    seconds = np.empty((len(bands), count, width, len(spatial)), np.float32)
    for row, band_hz in enumerate(bands):
        mains = notches(calibration.line_hz, band_hz, rate_hz)
        sections = np.vstack([narrow_band(band_hz, rate_hz, order=4), mains])
        # A channel at a time, since a dense cap at a high rate is large in double precision.
        eeg = [signal.sosfiltfilt(sections, each)[::every].copy() for each in resting.eeg.T]
        seconds[row] = (np.column_stack(eeg)[: count * width] @ spatial).reshape(count, width, -1)
    kept = _usable(resting, seconds, width * every)
    return Cleaned(seconds[:, kept], spatial, calibration.bad, len(removed))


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
