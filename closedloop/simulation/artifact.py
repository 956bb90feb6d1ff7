"""The tACS artifact, with the properties that Noury, Hipp and Siegel measured (2016, 2017).

Channel c records Re(g_c(t) · I(t)) for the analytic current I. The gain g is the pads' pattern with
a lag of its own in each channel, modulated by drifting impedance, heartbeat and breathing. Each of
those has another pattern over the scalp, as has each harmonic. Once each electrode drifts on its
own too, the artifact has full rank.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.wiring import FEWEST_TO_AVERAGE
from closedloop.protocol.scenario import Scenario
from closedloop.simulation.delivery import PEAK_AT_1_MA_PP
from closedloop.simulation.electrode_drift import ElectrodeDrift

_PAD_RADIUS_M = 0.03
_DRIFT_S = 20.0
_DRIFT_STEP_HZ = 20
_HEART_HZ, _BREATH_HZ = 1.15, 0.26
_HIGHEST_HARMONIC = 9


def rough_poles(electrodes: Array, pads: Array) -> Array:
    """Return the two pads' potentials (2 × electrodes, to within a factor) with no head model.

    A pad's potential falls off with distance, and levels out beneath it. Positions are rows of x, y
    and z, in metres.
    """
    reach = 1 / np.hypot(np.linalg.norm(electrodes - pads[:, None], axis=2), _PAD_RADIUS_M)
    return np.asarray(reach * [[1], [-1]])


class Artifact:
    """Turns the stimulation current into the voltage that it adds to each EEG channel.

    At 1 mA pp, the RMS of its steady part is the scenario's `artifact_ratio` times `eeg_rms`. It
    has `harmonics` multiples of the current's frequency, the first included.
    """

    def __init__(self, scenario: Scenario, poles: Array, eeg_rms: float, seed: int) -> None:
        """`poles` (2 × channels) are the potentials of the positive pads and of the negative."""
        self._random = random = np.random.default_rng([seed, 1])
        channels = poles.shape[1]
        lags = np.exp(-1j * np.radians(scenario.lag_deg) * random.standard_normal(channels))
        if channels >= FEWEST_TO_AVERAGE:
            poles = poles - poles.mean(axis=1, keepdims=True)
        poles = poles * lags
        rms_at_1_ma_pp = np.sqrt(np.mean(np.abs(poles.sum(axis=0)) ** 2) / 2) * PEAK_AT_1_MA_PP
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

        self.harmonics = _HIGHEST_HARMONIC if scenario.higher_harmonics else 3
        own = np.random.default_rng([seed, 4])
        higher = (self.harmonics - 3, channels)
        turns = np.exp(2j * np.pi * own.random((higher[0], 1)))
        sizes = scenario.higher_harmonics * (1 + 0.5 * own.standard_normal(higher))
        self._patterns = np.vstack([self._patterns, turns * sizes * pattern])
        self._powers = np.array([1, 1, 1, 1, *range(1, self.harmonics + 1)])  # of each pattern
        drifts = scenario.electrode_drift or scenario.movements_per_minute
        self._electrodes = ElectrodeDrift(scenario, channels, seed) if drifts else None

    def __call__(self, current: Array, times: Array) -> Array:
        """Return volts (samples × channels) for the analytic current in mA, at `times` in s."""
        powers = current[:, None] ** np.arange(1, self.harmonics + 1)
        return self.modulated(powers, self.modulations(times), times)

    def modulations(self, times: Array) -> Array:
        """Return the gains (samples × patterns), as far as they don't depend on the current."""
        gains = np.ones((len(times), len(self._powers)))
        gains[:, 1:3] = self._drifted(times)
        heart, breath = (2 * np.pi * np.outer(times, [_HEART_HZ, _BREATH_HZ]) + self._body_phases).T
        gains[:, 3] = np.cos(heart) + 0.4 * np.cos(2 * heart)
        gains[:, 4] = np.cos(breath)
        return np.asarray(gains / PEAK_AT_1_MA_PP ** (self._powers - 1))

    def modulated(self, powers: Array, modulations: Array, times: Array) -> Array:
        """Return volts (samples × channels) for the current's `powers`, under these gains."""
        volts: Array = (modulations * powers[:, self._powers - 1]).dot(self._patterns)
        if self._electrodes:
            volts += self._electrodes(times) * powers[:, :1] * self._patterns[0]
        return volts.real

    def _drifted(self, times: Array) -> Array:
        steps = times * _DRIFT_STEP_HZ
        keep = np.exp(-1 / (_DRIFT_S * _DRIFT_STEP_HZ))
        whole = steps.astype(int)
        spans = []
        for step in range(whole[0], whole[-1] + 1):
            while self._drift_step < step:
                kick = np.sqrt(1 - keep**2) * self._random.standard_normal(2)
                self._drift = np.array([self._drift[1], keep * self._drift[1] + kick])
                self._drift_step += 1
            spans.append(self._drift)
        before, after = np.array(spans)[whole - whole[0]].swapaxes(0, 1)
        return np.asarray(before + (steps - whole)[:, None] * (after - before))
