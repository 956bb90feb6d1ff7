"""The tACS artifact, with the properties that Noury, Hipp and Siegel measured (2016, 2017).

Channel c records Re(g_c(t) · I(t)) for the analytic current I. The gain g is the pads' pattern with
a lag of its own in each channel, modulated by drifting impedance, heartbeat and breathing. Each of
those has another pattern over the scalp, as has each harmonic, so the artifact's rank is well
above one.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.protocol.scenario import Scenario

_PAD_RADIUS_M = 0.03
_DRIFT_S = 20.0
_DRIFT_STEP_HZ = 20
_HEART_HZ, _BREATH_HZ = 1.15, 0.26
_REFERENCE_PEAK_MA = 0.5


class Artifact:
    def __init__(
        self, scenario: Scenario, electrodes: Array, pads: Array, eeg_rms: float, seed: int
    ) -> None:
        self._random = random = np.random.default_rng([seed, 1])
        channels = len(electrodes)
        # A pad's potential falls off with distance, and levels out beneath it.
        reach = 1 / np.hypot(np.linalg.norm(electrodes - pads[:, None], axis=2), _PAD_RADIUS_M)
        reach -= reach.mean(axis=1, keepdims=True)
        lags = np.exp(-1j * np.radians(scenario.lag_deg) * random.standard_normal(channels))
        poles = reach * [[1], [-1]] * lags
        rms_at_1_ma_pp = np.sqrt(np.mean(np.abs(poles.sum(axis=0)) ** 2) / 2) * _REFERENCE_PEAK_MA
        poles *= scenario.artifact_ratio * eeg_rms / rms_at_1_ma_pp
        pattern = poles.sum(axis=0)

        def uneven(depth: float) -> Array:
            return np.asarray(depth * pattern * (1 + 0.5 * random.standard_normal(channels)))

        # Rows: the steady gain, each pad's drift, heartbeat, breathing, 2nd and 3rd harmonic.
        sidebands, harmonics = scenario.sidebands, scenario.harmonics
        self._patterns = np.vstack(
            [
                pattern,
                scenario.drift * poles,
                *map(uneven, (sidebands, sidebands, harmonics, harmonics)),
            ]
        )
        self._drift = random.standard_normal((2, 2))  # Ornstein–Uhlenbeck: last and next step × pad
        self._drift[1] = self._drift[0]
        self._drift_step = 0
        self._body_phases = random.uniform(0, 2 * np.pi, 2)

    def __call__(self, current: Array, times: Array) -> Array:
        """Volts (samples × channels) for the analytic current in mA, at times since the start."""
        courses = np.empty((len(times), len(self._patterns)), complex)
        courses[:, 0] = 1
        courses[:, 1:3] = self._drifted(times)
        heart, breath = (2 * np.pi * np.outer(times, [_HEART_HZ, _BREATH_HZ]) + self._body_phases).T
        courses[:, 3] = np.cos(heart) + 0.4 * np.cos(2 * heart)
        courses[:, 4] = np.cos(breath)
        courses[:, 5] = current / _REFERENCE_PEAK_MA
        courses[:, 6] = courses[:, 5] ** 2
        return np.asarray(((courses * current[:, None]) @ self._patterns).real)

    def _drifted(self, times: Array) -> Array:
        steps = times * _DRIFT_STEP_HZ
        keep = np.exp(-1 / (_DRIFT_S * _DRIFT_STEP_HZ))
        values = np.empty((len(times), 2))
        for step in range(int(steps[0]), int(steps[-1]) + 1):
            while self._drift_step < step:
                kick = np.sqrt(1 - keep**2) * self._random.standard_normal(2)
                self._drift = np.array([self._drift[1], keep * self._drift[1] + kick])
                self._drift_step += 1
            within = steps >= step
            values[within] = self._drift[0] + np.outer(
                steps[within] - step, np.diff(self._drift, axis=0)
            )
        return values
