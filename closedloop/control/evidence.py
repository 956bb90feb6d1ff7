"""Whether a biomarker can be trusted under current, when nobody knows the truth."""

import math
from statistics import median
from typing import Any

import numpy as np
from scipy import signal

from closedloop.arrays import Array, Band
from closedloop.calibration.readouts import Readout
from closedloop.dsp.ac_reg_anchored import AnchoredAcReg
from closedloop.dsp.filters import band_pass
from closedloop.dsp.window import Window

_MEMORY_S, _SHORTEST_S, _EVERY_S = 16.0, 4.0, 1.0
_MIN_SURVIVAL = 0.5
# Closing the eyes alone can make alpha five times larger.
_MAX_RESIDUAL = 8.0
_MIN_PROMINENCE = 1.6


class Evidence:
    """Once a second: the band's size against calibration, its peak, and what AC-REG spares."""

    def __init__(
        self, readout: Readout, band_hz: Band, passed_hz: Band, rate_hz: float, rhythmic: bool
    ) -> None:
        """`passed_hz` is the loop's band-pass. If `rhythmic`, the band must hold a peak."""
        self._readout, self._rhythmic = readout, rhythmic
        self._stride = max(1, int(rate_hz / (3 * passed_hz[1])))
        self._rate_hz = rate_hz
        self._window = Window(round(_MEMORY_S * rate_hz), readout.rows.shape[1])
        self._due = round(_SHORTEST_S * rate_hz)
        segment_s = min(_SHORTEST_S, 4 / min(band_hz[0], band_hz[1] - band_hz[0]))
        self._taper = signal.get_window("hann", round(segment_s * rate_hz / self._stride))
        self._frequencies = at = np.fft.rfftfreq(len(self._taper), self._stride / rate_hz)
        _, response = signal.sosfreqz(band_pass(passed_hz, rate_hz), at, fs=rate_hz)
        self._undo_filter = 1 / np.maximum(np.abs(response) ** 2, 1e-2)
        low, high = band_hz
        self._band = (at >= low) & (at <= high)
        self._flanks = ((at >= 0.45 * low) & (at <= 0.8 * low)) | (
            (at >= 1.2 * high) & (at <= 1.8 * high)
        )
        self._checks: list[dict[str, float]] = []
        self.frequency_hz = readout.frequency_hz
        self.doubt: str | None = None

    def update(self, signals: Array, ac_reg: object) -> None:
        self._window.push(signals)
        if self._window.count < self._due:
            return
        self._due += round(_EVERY_S * self._rate_hz)
        power = self._spectrum()
        step_hz = self._frequencies[1]
        check = {
            "residual": math.sqrt(
                power[self._band].sum() * step_hz / (self._readout.band_power + 1e-100)
            ),
            "prominence": self._prominence(power),
            "rank": getattr(ac_reg, "rank", 0),
        }
        anchored = ac_reg if isinstance(ac_reg, AnchoredAcReg) else None
        if anchored:
            check["survival"] = self._survival(anchored)
        self._checks.append(check)
        weights = power[self._band] ** 2 + 1e-100
        self.frequency_hz = float(weights @ self._frequencies[self._band] / weights.sum())

        self.doubt = None
        if check["residual"] > _MAX_RESIDUAL:
            self.doubt = "artifact remains in the biomarker"
        elif check.get("survival", 1) < _MIN_SURVIVAL:
            self.doubt = "removing the artifact removes the biomarker"
        elif self._rhythmic and check["prominence"] < _MIN_PROMINENCE:
            self.doubt = "no rhythm in the band"

    def summary(self) -> dict[str, Any]:
        return {
            key: median(check[key] for check in self._checks) for key in (self._checks or [{}])[0]
        }

    def _spectrum(self) -> Array:
        """Welch's, by the median of segments, so that one jolt doesn't rule for 16 s."""
        recent = self._window.samples[-self._window.count :: self._stride]
        length = len(self._taper)
        segments = np.lib.stride_tricks.sliding_window_view(recent, length, axis=0)[:: length // 2]
        powers = (np.abs(np.fft.rfft(segments * self._taper)) ** 2).mean(axis=1)
        usual = powers[:, self._band | self._flanks].sum(axis=1)
        density = powers[usual <= 6 * np.median(usual)].mean(axis=0)
        scale = 2 * self._stride / self._rate_hz / (self._taper @ self._taper)
        return np.asarray(density * scale * self._undo_filter)

    def _prominence(self, power: Array) -> float:
        """The band's power over that of a power law through its flanks."""
        if np.count_nonzero(self._flanks) < 2 or not power[self._flanks].all():
            return 0.0
        line = np.polyfit(np.log(self._frequencies[self._flanks]), np.log(power[self._flanks]), 1)
        background = np.exp(np.polyval(line, np.log(self._frequencies[self._band])))
        return float(power[self._band].sum() / background.sum())

    def _survival(self, ac_reg: AnchoredAcReg) -> float:
        """The share of the biomarker's resting variance that is still told with the nulls."""
        rows, covariance = self._readout.rows, self._readout.band_covariance
        left = rows - ac_reg.filters @ (ac_reg.patterns @ rows)
        whole, shared, kept = (
            np.sum(a * (covariance @ b)) for a, b in ((rows, rows), (rows, left), (left, left))
        )
        if self._rhythmic:  # a phase doesn't mind being smaller
            return float(shared**2 / (whole * kept + 1e-100))
        return float((2 * shared - kept) / (whole + 1e-100))
