"""Whether a biomarker can be trusted under current, when nobody knows the truth."""

import math
from collections import deque
from statistics import median
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.readouts import Readout
from closedloop.dsp.ac_reg.anchored import AnchoredAcReg
from closedloop.dsp.band_spectrum import (
    EVERY_S,
    MEMORY_S,
    NO_RHYTHM,
    SHORTEST_S,
    BandSpectrum,
)
from closedloop.dsp.ring_buffer import RingBuffer

_MIN_SURVIVAL = 0.5
_SURVIVALS = 30  # checks, of which the median counts
# Far more of a rhythm survives once the current follows it, so that is waited for.
_CHECKS_OF_A_CLOSED_LOOP = 5
# Closing the eyes alone can make alpha five times larger.
_MAX_RESIDUAL = 8.0
# Noise alone reaches the least prominence now and then, which must not bring the current back.
_TO_COME_BACK = 1.25


class Evidence:
    """Checks once a second whether a biomarker under current still shows the brain.

    It looks at the band's size against calibration, its peak, and what AC-REG spares of it. `doubt`
    says what failed in the newest check, or is None.
    """

    def __init__(
        self, readout: Readout, spectrum: BandSpectrum, rate_hz: float, least_prominence: float
    ) -> None:
        """`least_prominence` is what the band's peak must reach, or 0 if it needs none."""
        self._readout = readout
        self._spectrum = spectrum
        self._least_prominence = least_prominence
        self._rhythmic = least_prominence > 0
        self._rate_hz = rate_hz
        self._window = RingBuffer(round(MEMORY_S * rate_hz), readout.rows.shape[1])
        self._due = round(SHORTEST_S * rate_hz)
        self._checks: list[dict[str, float]] = []
        self._survivals: deque[float] = deque(maxlen=_SURVIVALS)
        self.frequency_hz = readout.frequency_hz
        self.doubt: str | None = None

    def update(self, signals: Array, ac_reg: object) -> None:
        """Take the biomarker's next samples × signals, and make a check if one is due."""
        self._window.push(signals)
        if self._window.count < self._due:
            return
        self._due += round(EVERY_S * self._rate_hz)
        spectrum = self._spectrum
        density = spectrum.density(self._window.samples[-self._window.count :])
        growth = spectrum.band_power(density) / (self._readout.band_power + 1e-100)
        check = {
            "residual": math.sqrt(growth),
            "prominence": spectrum.prominence(density),
            "rank": getattr(ac_reg, "rank", 0),
        }
        anchored = ac_reg if isinstance(ac_reg, AnchoredAcReg) else None
        if anchored:
            # AC-REG learns only under current, so one poor moment, once held, would last for ever.
            if anchored.rank or not self._survivals:
                self._survivals.append(self._survival(anchored))
            check["survival"] = median(self._survivals)
        self._checks.append(check)
        self.frequency_hz = spectrum.peak_hz(density)

        least = self._least_prominence * (_TO_COME_BACK if self.doubt == NO_RHYTHM else 1)
        too_soon = self._rhythmic and len(self._checks) < _CHECKS_OF_A_CLOSED_LOOP
        self.doubt = None
        if check["residual"] > _MAX_RESIDUAL:
            self.doubt = "artifact remains in the biomarker"
        elif check.get("survival", 1) < _MIN_SURVIVAL and not too_soon:
            self.doubt = "removing the artifact removes the biomarker"
        elif self._rhythmic and check["prominence"] < least:
            self.doubt = NO_RHYTHM

    def summary(self) -> dict[str, Any]:
        """Return the median of each measure over all checks so far."""
        return {
            key: median(check[key] for check in self._checks) for key in (self._checks or [{}])[0]
        }

    def _survival(self, ac_reg: AnchoredAcReg) -> float:
        """Return the share of the biomarker's resting variance that AC-REG's output explains."""
        rows = self._readout.rows
        covariance = self._readout.band_covariance
        left = ac_reg.keep @ rows
        whole = np.sum(rows * (covariance @ rows))
        shared = np.sum(rows * (covariance @ left))
        kept = np.sum(left * (covariance @ left))
        if self._rhythmic:  # a phase doesn't mind being smaller
            return float(shared**2 / (whole * kept + 1e-100))
        leftover = np.sum(rows * (ac_reg.leftover @ rows))
        return float((2 * shared - kept - leftover) / (whole + 1e-100))
