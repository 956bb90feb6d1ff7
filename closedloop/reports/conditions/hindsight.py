"""A biomarker's rhythm as it is known afterwards, from the cleaned EEG on both sides."""

import math

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import load_calibration
from closedloop.dsp.analytic import expected_cosine, ridge, true_analytic
from closedloop.dsp.filters import Filter, loop_sections
from closedloop.dsp.pulse_blanking import PULSE_ARTIFACT
from closedloop.dsp.quality import HOLD_S
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.readouts import biomarker_weights
from closedloop.store.reader import Session

_SAMPLES_A_READ = 50_000
_SIDE_CYCLES = 5
_POINTS_A_SIDE = 50
_MOST_EXAMPLES = 20_000
_FEWEST_EXAMPLES = 500
# An artifact may begin this long before or after the time that a trigger was planned for.
_NEAR_S = (-0.05, 0.3)


class Hindsight:
    """The analytic signal of a biomarker's band over a whole session, with no delay."""

    def __init__(self, session: Session, protocol: Protocol, name: str) -> None:
        clean, weights = session.clean, biomarker_weights(session, protocol, name)
        self.band_hz = protocol.biomarkers[name].band_hz
        self._rate_hz = rate_hz = session.summary["rate_hz"]
        starts = range(0, clean.n_times, _SAMPLES_A_READ)
        reads = (
            clean.get_data(start=at, stop=min(at + _SAMPLES_A_READ, clean.n_times)) for at in starts
        )
        self._causal = np.concatenate([np.nan_to_num(each.T) @ weights for each in reads])
        line_hz = load_calibration(session.folder).line_hz
        # The loop's filter, run backwards, takes back the delay that it caused.
        backwards = Filter(loop_sections(protocol.signal.band_hz, line_hz, rate_hz))
        self._analytic = true_analytic(backwards(self._causal[::-1])[::-1], self.band_hz, rate_hz)
        self._gaps_s = _blanked_spans(session)

    def gap_after(self, onset_s: float) -> tuple[float, float] | None:
        """Return the start and stop of a pulse's artifact, if it left one."""
        near = self._gaps_s[:, 0] - onset_s
        found = self._gaps_s[(near > _NEAR_S[0]) & (near < _NEAR_S[1])]
        return (found[0, 0], found[0, 1]) if len(found) else None

    def amplitude(self, start_s: float, stop_s: float) -> float:
        start, stop = round(start_s * self._rate_hz), round(stop_s * self._rate_hz)
        if not 0 <= start < stop <= len(self._analytic):
            return math.nan
        return float(np.linalg.norm(self._analytic[start:stop], axis=1).mean())

    def phases(self, times_s: Array) -> Array:
        """Return the first signal's phase in radians at these times."""
        at = times_s * self._rate_hz
        before = np.floor(at).astype(int).clip(0, len(self._analytic) - 2)
        first, second = self._analytic[before, 0], self._analytic[before + 1, 0]
        angles = np.angle(first) + np.angle(second * first.conj()) * (at - before)
        return np.where(at < len(self._analytic), angles, np.nan)

    def phases_across_gaps(self, times_s: Array) -> tuple[Array, Array]:
        """Return the phase at pulses that left an artifact, from the EEG on either side of that.

        The weights for this are fitted wherever else the session's phase is known. How well they
        do there gives each phase's expected cosine of its error, which is returned too.
        """
        rate_hz, signal = self._rate_hz, self._causal[:, 0]
        gaps_s = np.array([self.gap_after(each) for each in times_s]) - times_s[:, None]
        side_s = np.linspace(0, _SIDE_CYCLES / np.mean(self.band_hz), _POINTS_A_SIDE)
        last_s, first_s = min(gaps_s[:, 0].min(), 0) - 1 / rate_hz, np.percentile(gaps_s[:, 1], 90)
        lags = np.unique(np.round(np.append(last_s - side_s, first_s + side_s) * rate_hz)).astype(
            int
        )
        spoilt = np.zeros(len(signal), bool)
        for start, stop in np.round(self._gaps_s * rate_hz).astype(int):
            spoilt[max(0, start - lags[-1]) : stop - lags[0]] = True
        known = np.flatnonzero(~spoilt[: -lags[-1]])
        known = known[known >= -lags[0]][:: len(known) // _MOST_EXAMPLES + 1]
        if len(known) < _FEWEST_EXAMPLES:
            return np.full(len(times_s), np.nan), np.full(len(times_s), np.nan)
        around = signal[known[:, None] + lags]
        weights = np.linalg.solve(ridge(around.T @ around), around.T @ self._analytic[known, 0])
        error_power = np.mean(np.abs(around @ weights - self._analytic[known, 0]) ** 2)
        at = np.round(times_s * rate_hz).astype(int)
        turned = 2 * np.pi * np.mean(self.band_hz) * (times_s - at / rate_hz)
        around = np.append(signal, np.zeros(lags[-1] + 1))[at[:, None].clip(0, len(signal)) + lags]
        found = around @ weights
        return np.angle(found) + turned, expected_cosine(np.abs(found) ** 2 / error_power)


def _blanked_spans(session: Session) -> Array:
    """Return the start and stop of each stretch that was replaced, which its hold outlasts."""
    onsets_s = session.quality.onset.to_numpy()
    held = np.concatenate([[0], session.quality.hold.eq(PULSE_ARTIFACT).to_numpy(int), [0]])
    starts, stops = np.flatnonzero(np.diff(held)).reshape(-1, 2).T
    start_s = onsets_s[np.maximum(starts - 1, 0)]
    return np.column_stack([start_s, np.maximum(onsets_s[stops - 1] - HOLD_S, start_s) + 0.05])
