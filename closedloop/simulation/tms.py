"""What a TMS pulse does to a recording: an artifact in the EEG, and a motor evoked potential.

The artifact is a spike, a decay that differs from electrode to electrode, and a lasting step in
their offsets (as reviewed by Rogasch et al. 2017). The cortex's own response is not modelled.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.protocol.scenario import Scenario, Tms

EMG = "EMG"
_TAIL_S = 3.0
_SPIKE_S = 0.003
_DECAY_SHARE, _STEP_SHARE = 0.1, 0.005  # of the spike
_MEP_FROM_S, _MEP_LASTS_S = 0.022, 0.02
# Responses to equal pulses scatter widely, with a long upper tail, and wander over minutes.
_MEP_LOG_SD, _WANDER_LOG_SD, _WANDER_KEPT = 0.5, 0.25, 0.95
_EMG_NOISE_UV = 5.0


class TmsEffects:
    """Finds each pulse by the start of its current, and returns what it adds to the channels."""

    def __init__(
        self, tms: Tms, scenario: Scenario, channels: int, rate_hz: float, seed: int
    ) -> None:
        self._tms = tms
        self._random = random = np.random.default_rng([seed, 9])
        times_s = np.arange(round(_TAIL_S * rate_hz))[:, None] / rate_hz
        decays_s = tms.decay_ms / 1000 * random.uniform(0.5, 1.5, channels)
        spike, decay, step = tms.artifact_mv / 1000 * random.standard_normal((3, channels))
        self._artifact = spike * np.exp(-times_s / _SPIKE_S)
        self._artifact += _DECAY_SHARE * decay * np.exp(-times_s / decays_s)
        self._step = _STEP_SHARE * step
        cycle = (times_s[:, 0] - _MEP_FROM_S) / _MEP_LASTS_S
        self._mep = 0.5 * np.sin(2 * np.pi * cycle) * ((cycle >= 0) & (cycle <= 1))
        self._coming = np.zeros((len(times_s), channels + 1))  # volts, with the EMG last
        self._offset = np.zeros(channels)
        rhythm_hz = scenario.rhythms[tms.rhythm - 1].frequency_hz if tms.mep_depth else 1
        self._quarter = round(rate_hz / rhythm_hz / 4)
        self._moment = RingBuffer(self._quarter + 1, 1)
        self._wander = random.standard_normal()
        self._flowing = False

    def __call__(self, current: Array, moments: Array) -> tuple[Array, Array]:
        """Return volts for the EEG and for the EMG, given a chunk's current and true rhythms."""
        count, flowing = len(current), current != 0
        rhythm = moments[:, [self._tms.rhythm - 1]] if self._tms.mep_depth else np.zeros((count, 1))
        past = np.append(self._moment.samples[1:], rhythm)
        offsets = np.tile(self._offset, (count, 1))
        for at in np.flatnonzero(flowing & ~np.append(self._flowing, flowing[:-1])):
            # A quarter of a cycle earlier, a cosine had the value of its sine.
            phase = np.arctan2(past[at], past[at + self._quarter])
            left = len(self._coming) - at
            self._coming[at:, :-1] += self._artifact[:left]
            self._coming[at:, -1] += self._mep[:left] * self._size_v(phase)
            offsets[at:] += self._step
        self._moment.push(rhythm)
        self._flowing, self._offset = bool(flowing[-1]), offsets[-1]
        now = self._coming[:count].copy()
        self._coming[:-count], self._coming[-count:] = self._coming[count:], 0
        noise = 1e-6 * _EMG_NOISE_UV * self._random.standard_normal(count)
        return now[:, :-1] + offsets, now[:, -1] + noise

    def _size_v(self, phase: float) -> float:
        tms, (kick, scatter) = self._tms, self._random.standard_normal(2)
        self._wander = _WANDER_KEPT * self._wander + np.sqrt(1 - _WANDER_KEPT**2) * kick
        by_chance = np.exp(_MEP_LOG_SD * scatter + _WANDER_LOG_SD * self._wander)
        # Like every angle of ours, the preferred one is the pulse's phase minus the rhythm's.
        by_phase = 1 + tms.mep_depth * np.cos(-phase - np.radians(tms.preferred_deg))
        return float(1e-6 * tms.mep_uv * by_chance * by_phase)
