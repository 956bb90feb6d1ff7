"""A stretch of EEG, cleaned as a calibration cleans it and cut into seconds."""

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
_FLAT_RATIO, _LOUD_RATIO = 0.1, 4.0


@dataclass(frozen=True)
class Cleaned:
    seconds: Array  # those kept × samples × channels, µV in the band
    dropped_s: int
    bad: dict[str, str]  # channel → reason
    removed: tuple[str, ...]  # why each artifact component went


def clean(resting: RestingEeg, protocol: Protocol, band_hz: Band, seed: int) -> Cleaned:
    calibration, rate_hz = fit(resting, protocol, seed), resting.rate_hz
    removed = calibration.removed("anchored")
    spatial = first_repair(resting, calibration.bad)(np.eye(len(resting.names)))
    spatial = spatial - spatial @ calibration.unmixing[:, removed] @ calibration.maps[removed]

    sections = np.vstack(
        [narrow_band(band_hz, rate_hz, order=4), notches(calibration.line_hz, band_hz, rate_hz)]
    )
    every = max(1, int(rate_hz / (3 * band_hz[1])))
    # A channel at a time, since a long recording at a high rate is large in double precision.
    filtered = [signal.sosfiltfilt(sections, each)[::every].copy() for each in resting.eeg.T]
    width = round(rate_hz / every)
    count = len(resting.eeg) // (width * every)
    eeg = np.column_stack(filtered)[: count * width] @ spatial
    seconds = eeg.reshape(count, width, -1).astype(np.float32)

    kept = _usable(resting, seconds, width * every)
    reasons = tuple(each.reason for each in calibration.verdicts if not each.spared)
    return Cleaned(seconds[kept], int((~kept).sum()), calibration.bad, reasons)


def _usable(resting: RestingEeg, seconds: Array, recorded_width: int) -> Array:
    """False for seconds that are marked, padded or lost, or in which most channels jump."""
    count = len(seconds)
    still = ~np.diff(resting.eeg, axis=0, append=np.float32(np.inf)).any(axis=1)
    kept: Array = still[: count * recorded_width].reshape(count, -1).mean(axis=1) < 0.05
    marked = [at // recorded_width for at, text in resting.markers if text == REJECTED]
    kept &= ~np.isin(np.arange(count), marked)
    if kept.any():
        levels = np.median(seconds.std(axis=1), axis=1)
        usual = np.median(levels[kept])
        kept &= (levels > _FLAT_RATIO * usual) & (levels < _LOUD_RATIO * usual)
    return kept
