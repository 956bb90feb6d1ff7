"""The loop's band-pass, the mains notch, and a low-pass against a stimulation carrier."""

from collections.abc import Collection

import numpy as np
from scipy import signal

from closedloop.arrays import Array, Band
from closedloop.compiled import Matrix, OutMatrix, OutStack, kernel, part

_NOTCH_WIDTH_HZ = 2.0
_LINE_PEAK_RATIO = 4.0
# An envelope is a fifth as fast as its carrier at most, and half as fast again while it turns.
SIDEBAND_SHARE = 0.3
CARRIER_STOP_DB = 80.0
_NARROWEST_TRANSITION = 1.35


def band_pass(band_hz: Band, rate_hz: float) -> Array:
    """Return the loop's band-pass as second-order sections.

    The high-pass is gentle, because a steep one rings after a blink.
    """
    high_pass = signal.butter(2, band_hz[0], "highpass", fs=rate_hz, output="sos")
    low_pass = signal.butter(4, band_hz[1], "lowpass", fs=rate_hz, output="sos")
    return np.vstack([high_pass, low_pass])


def narrow_band(band_hz: Band, rate_hz: float, order: int = 2) -> Array:
    """Return a Butterworth band-pass as second-order sections."""
    return np.asarray(signal.butter(order, band_hz, "bandpass", fs=rate_hz, output="sos"))


def notches(line_hz: float | None, band_hz: Band, rate_hz: float) -> Array:
    """Return notch sections for the mains, and those harmonics that the band-pass lets by."""
    if line_hz is None:
        return np.empty((0, 6))
    highest = min(rate_hz / 2 - _NOTCH_WIDTH_HZ / 2, max(2 * band_hz[1], line_hz + 1))
    designs = [
        np.concatenate(signal.iirnotch(frequency, frequency / _NOTCH_WIDTH_HZ, rate_hz))
        for frequency in np.arange(line_hz, highest, line_hz)
    ]
    return np.reshape(designs, (-1, 6))


def carrier_stop(carriers_hz: Collection[float], band_hz: Band, rate_hz: float) -> Array:
    """Return a low-pass that takes out what the band-pass would leave of these carriers.

    A carrier that aliases into the band, or close to it, can't be filtered out, and is left out.
    """
    edges_hz = (
        abs(each - rate_hz * round(each / rate_hz)) - SIDEBAND_SHARE * each for each in carriers_hz
    )
    clear_hz = [each for each in edges_hz if each > _NARROWEST_TRANSITION * band_hz[1]]
    if not clear_hz:
        return np.empty((0, 6))
    edge_hz = min(clear_hz)
    gain = abs(signal.sosfreqz(band_pass(band_hz, rate_hz), [edge_hz], fs=rate_hz)[1][0])
    if (lacking_db := CARRIER_STOP_DB + 20 * np.log10(gain)) < 3:
        return np.empty((0, 6))
    order, _ = signal.cheb2ord(band_hz[1], edge_hz, 0.5, lacking_db, fs=rate_hz)
    return np.asarray(signal.cheby2(order, lacking_db, edge_hz, fs=rate_hz, output="sos"))


def stop_sections(
    band_hz: Band, line_hz: float | None, rate_hz: float, carriers_hz: Collection[float]
) -> Array:
    """Return what a calibration puts behind the band-pass, against the mains and the carriers."""
    against_carriers = carrier_stop(carriers_hz, band_hz, rate_hz)
    return np.vstack([notches(line_hz, band_hz, rate_hz), against_carriers])


def loop_sections(
    band_hz: Band, line_hz: float | None, rate_hz: float, carriers_hz: Collection[float] = ()
) -> Array:
    """Return all that the calibrated loop filters by: the band-pass, and then the stops."""
    stops = stop_sections(band_hz, line_hz, rate_hz, carriers_hz)
    return np.vstack([band_pass(band_hz, rate_hz), stops])


def find_line(eeg: Array, rate_hz: float) -> float | None:
    """Return 50 or 60 Hz, whichever stands out of the spectrum more, or None if neither does."""
    frequencies, power = signal.welch(eeg, rate_hz, nperseg=round(2 * rate_hz), axis=0)
    ratios = {}
    for line_hz in (50.0, 60.0):
        away = np.abs(frequencies - line_hz)
        if line_hz + _NOTCH_WIDTH_HZ / 2 < rate_hz / 2:
            floor = np.median(power[(away > 1.5) & (away < 5)], axis=0) + 1e-30
            ratios[line_hz] = float(np.percentile(power[away <= 0.5].max(axis=0) / floor, 90))
    found = [line_hz for line_hz in ratios if ratios[line_hz] > _LINE_PEAK_RATIO]
    return max(found, key=ratios.__getitem__, default=None)


def steady(sections: Array, sample: Array) -> Array:
    """Return a filter's state (sections × 2 × channels) if a sample had always been there."""
    return np.asarray(signal.sosfilt_zi(sections)[:, :, None] * sample)


class Filter:
    """Runs a causal IIR filter over chunks (samples × channels), keeping its state between them.

    It starts as if its first sample had always been there. An electrode offset of tens of
    millivolts then makes no transient.
    """

    def __init__(self, sections: Array) -> None:
        self._sections = np.ascontiguousarray(sections, float)
        self._state: Array | None = None  # sections × 2 × channels

    def __call__(self, samples: Array) -> Array:
        filtered = np.array(samples, float, order="C")
        if self._state is None:
            self._state = steady(self._sections, filtered[0])
        _filter(self._sections, self._state, filtered)
        return filtered

    def restart(self, column: int, value: float) -> None:
        """Go on in one channel as if it had always had this value."""
        if self._state is not None:
            self._state[:, :, column] = signal.sosfilt_zi(self._sections) * value

    def extend(self, sections: Array) -> None:
        """Add sections behind the present ones, which keep their state."""
        self._sections = np.vstack([self._sections, sections])
        if self._state is not None:
            at_rest = np.zeros((len(sections), *self._state.shape[1:]))
            self._state = np.concatenate([self._state, at_rest])


@kernel
def _filter(sections: Matrix, state: OutStack, samples: OutMatrix) -> None:
    run_sections(sections, state, samples)


@part
def run_sections(sections: Array, state: Array, samples: Array) -> None:
    """Filter in place, by second-order sections in the transposed direct form II.

    `state` is sections × 2 × channels.
    """
    for k in range(len(sections)):
        b0, b1, b2 = sections[k, 0], sections[k, 1], sections[k, 2]
        a1, a2 = sections[k, 4], sections[k, 5]
        for t in range(len(samples)):
            for c in range(samples.shape[1]):
                x = samples[t, c]
                y = b0 * x + state[k, 0, c]
                state[k, 0, c] = b1 * x - a1 * y + state[k, 1, c]
                state[k, 1, c] = b2 * x - a2 * y
                samples[t, c] = y
