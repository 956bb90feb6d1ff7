"""A biomarker's rhythm as it is known afterwards, from the cleaned EEG on both sides."""

import math
from collections.abc import Iterable

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import load_calibration
from closedloop.calibration.cleaned import sections_of
from closedloop.dsp.analytic import expected_cosine, ridge, true_analytic
from closedloop.dsp.filters import Filter
from closedloop.eeg.derivations import derivations_of
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.readouts import biomarker_weights
from closedloop.stimulation.gate import MUTE_FADE_S
from closedloop.store.reader import Session

_SAMPLES_A_READ = 50_000
# From the start of a pause until the current has faded, and a late amplifier has shown that.
_FADED_S = MUTE_FADE_S + 0.03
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
        self._session = session
        self._weights = weights
        self.band_hz = protocol.biomarkers[name].band_hz
        self._rate_hz = rate_hz = session.summary["rate_hz"]
        starts = range(0, clean.n_times, _SAMPLES_A_READ)
        reads = (
            clean.get_data(start=at, stop=min(at + _SAMPLES_A_READ, clean.n_times)) for at in starts
        )
        self._causal = np.concatenate([np.nan_to_num(each.T) @ weights for each in reads])
        # The loop's filter, run backwards, takes back the delay that it caused.
        backwards = Filter(sections_of(load_calibration(session.folder), protocol))
        self._analytic = true_analytic(backwards(self._causal[::-1])[::-1], self.band_hz, rate_hz)
        blanks = session.events[session.events.kind == "blank"]
        self._gaps_s = np.column_stack([blanks.onset, blanks.onset + blanks.duration])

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

    def amplitude_in_pauses(
        self, pauses_s: list[tuple[float, float]], free_s: list[tuple[float, float]]
    ) -> float:
        """Return the amplitude in short pauses of the current, from EEG that nothing has cleaned.

        So short a look reads a little off, so it is scaled by looks as short within `free_s`,
        stretches with no current in which the amplitude is known.
        """
        looks_s = [(start + _FADED_S, stop) for start, stop in pauses_s]
        length_s = float(np.median([stop - start for start, stop in looks_s or [(0, 0)]]))
        if length_s < 1 / self.band_hz[1] or not free_s:
            return math.nan
        starts_s = (start for start, stop in looks_s if stop - start > 0.9 * length_s)
        in_pauses = self._looks(starts_s, 0.9 * length_s)
        starts_s = (
            at for start, stop in free_s for at in np.arange(start, stop - length_s, length_s)
        )
        outside = self._looks(starts_s, 0.9 * length_s)
        known = np.average(
            [self.amplitude(*each) for each in free_s], weights=np.ptp(free_s, axis=1)
        )
        return float(known * np.mean(in_pauses) / np.mean(outside)) if outside else math.nan

    def _looks(self, starts_s: Iterable[float], length_s: float) -> list[float]:
        """Return the size of the sinusoid that best fits each short stretch of the recording."""
        summary, length = self._session.summary, round(length_s * self._rate_hz)
        columns = [at for at, kind in enumerate(summary["channels"].values()) if kind == "eeg"]
        stored = self._session.files.read_samples("raw", len(self._session.raw.ch_names))
        derivations, sizes = derivations_of(summary), []
        for start in (round(each * self._rate_hz) for each in starts_s):
            recorded = np.nan_to_num(stored[start : start + length, columns])
            recorded = np.pad(1e-6 * recorded, ((0, 0), (0, len(self._weights) - len(columns))))
            signals = derivations.from_recorded(recorded) @ self._weights
            turns = 2 * np.pi * np.mean(self.band_hz) * np.arange(len(signals)) / self._rate_hz
            shapes = np.column_stack([np.cos(turns), np.sin(turns), np.ones(len(turns)), turns])
            sizes.append(float(np.linalg.norm(np.linalg.lstsq(shapes, signals)[0][:2])))
        return sizes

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
        sureness = map(expected_cosine, (np.abs(found) ** 2 / error_power).tolist())
        return np.angle(found) + turned, np.fromiter(sureness, float)
