"""A simulated participant: rhythms that answer to current, 1/f background, blinks, sensor noise."""

import math
from collections import deque
from concurrent.futures import Future

import numpy as np
from scipy.signal import lfilter

from closedloop.arrays import Array
from closedloop.background import in_background
from closedloop.compiled import (
    ComplexMatrix,
    ComplexVector,
    Matrix,
    OutComplexVector,
    OutMatrix,
    OutStack,
    Vector,
    background_kernel,
    kernel,
)
from closedloop.eeg.stream import Event
from closedloop.head.mesh import sphere_mesh, unit
from closedloop.head.template import CENTRE, inner_skull_radii
from closedloop.protocol.scenario import Oddball, Rhythm, Scenario
from closedloop.simulation.ahead import Ahead
from closedloop.simulation.sphere import sphere_gain

_BACKGROUND_DIPOLES = 300
_BACKGROUND_V = 7e-6
_SENSOR_NOISE_V = 0.7e-6
# Relaxations an even step apart in log frequency add up to 1/f.
_CORNERS_HZ = (0.5, 2.0, 8.0, 32.0)
EYES = np.array([[-0.033, 0.062, -0.035], [0.033, 0.062, -0.035]])
_BLINK_V = 150e-6
BLINK_S = 0.35
_EVOKED_S = 0.6


class Brain:
    """Generates a participant's EEG, with rhythms that answer to the stimulation current.

    Each rhythm is a damped oscillator driven by noise and by the current I:

        ż = (−γ + iω) z + noise + γ · drive · moment · I / (0.5 mA)

    So current in phase with it makes it grow, and current against it makes it shrink. `doses`
    scale each rhythm's drive, and a negative one turns that round. Of current with a carrier, the
    envelope stands for I, whichever way the field points. That drives a quarter as much as a sine.
    """

    def __init__(
        self, scenario: Scenario, electrodes: Array, seed: int, doses: Array | float = 1.0
    ) -> None:
        self._rate_hz = rate_hz = scenario.rate_hz
        self._random, self._rhythm_random = np.random.default_rng(seed).spawn(2)
        rhythms = scenario.rhythms
        self._oddball = scenario.oddball
        evoked_mm = (self._oddball or Oddball()).mni_mm
        sites = np.array([*(rhythm.mni_mm for rhythm in rhythms), evoked_mm]) / 1e3
        directions, _ = sphere_mesh(_BACKGROUND_DIPOLES)
        depths = self._random.uniform(0.5, 0.92, len(directions)) * inner_skull_radii(directions)
        gain = sphere_gain(electrodes, np.vstack([sites, CENTRE + directions * depths[:, None]]))
        orientations = np.vstack(
            [sites - CENTRE + 1e-9, self._random.normal(size=directions.shape)]
        )
        maps = np.einsum("cdk,dk->dc", gain, unit(orientations))
        self._rhythm_maps = np.ascontiguousarray(maps[: len(rhythms)])
        self._evoked_map = maps[len(rhythms)]
        background = maps[len(sites) :]
        self._background_maps = background * _BACKGROUND_V / np.sqrt((background**2).sum(0).mean())
        self._blink_map = blink_map(electrodes)
        self._blink_chance = scenario.blinks_per_minute / 60 / rate_hz

        damping = np.pi * np.array([rhythm.bandwidth_hz for rhythm in rhythms])
        turning = 2j * np.pi * np.array([rhythm.frequency_hz for rhythm in rhythms])
        moments = 1e-9 * np.array([rhythm.moment_nam for rhythm in rhythms])
        poles = np.exp((turning - damping) / rate_hz)
        self._noise_gain = moments * np.sqrt((1 - np.abs(poles) ** 2) / 2)
        drive = (1 - np.abs(poles)) * moments * [rhythm.drive for rhythm in rhythms] / 0.5
        self._poles = poles
        self._drive = np.asarray(drive * doses, float)
        self._moments = moments * np.exp(2j * np.pi * self._random.random(len(rhythms)))
        self._mixing = _coupling(rhythms)
        self._relaxations = self._random.normal(size=(len(_CORNERS_HZ), _BACKGROUND_DIPOLES))
        self._blink_tail = np.zeros(round(BLINK_S * rate_hz) - 1)
        self._evoked_tail = np.zeros(round(_EVOKED_S * rate_hz) - 1)
        self._made = 0
        self._coming: Future[tuple[Array, list[Event]]] | None = None
        self._kicks = np.empty((len(_CORNERS_HZ), round(rate_hz), _BACKGROUND_DIPOLES))
        self.stimuli: deque[Event] = deque()  # markers, a little ahead of the samples given out
        self._driven = np.zeros(len(rhythms), complex)  # the part of z that the current has caused
        self._ahead = Ahead(self._next_second)

    def next(
        self, current: Array, gains: Array | None = None, enveloped: bool = False
    ) -> tuple[Array, Array]:
        """Return the EEG and the rhythms' true moments, for the next samples of current.

        `current` is in mA: analytic, or if `enveloped`, a carrier's size. The EEG is samples ×
        channels, in volts. The moments are samples × rhythms, in A·m, and are multiplied by any
        `gains`.
        """
        undriven = self._ahead.take(len(current))
        channels = len(self._blink_map)
        eeg, true = undriven[:, :channels].copy(), undriven[:, channels:].copy()
        drive = np.abs(self._drive) if enveloped else self._drive
        current = np.ascontiguousarray(current, complex)
        _answer(self._driven, self._poles, drive, current, self._mixing, true)
        if gains is not None:
            true *= gains
        _spread(true, self._rhythm_maps, eeg)
        return eeg, true

    def _next_second(self) -> Array:
        """This is the largest cost of a dry run, so another core is always a second ahead."""
        second, stimuli = self._coming.result() if self._coming else self._make_a_second()
        self._coming = in_background(self._make_a_second)
        self.stimuli += stimuli
        return second

    def _make_a_second(self) -> tuple[Array, list[Event]]:
        """Return samples × (channels + rhythms), and the markers among them.

        The columns are the EEG without rhythms, and the rhythms' moments with no current.
        """
        count = round(self._rate_hz)
        keep = np.exp(-2 * np.pi * np.array(_CORNERS_HZ) / self._rate_hz)
        self._random.standard_normal(out=self._kicks)
        _relax(self._relaxations, keep, self._kicks)
        background = self._kicks[0] @ self._background_maps / math.sqrt(len(keep))
        onsets = (self._random.random(count) < self._blink_chance) * self._random.uniform(
            0.7, 1.3, count
        )
        shape = np.hanning(len(self._blink_tail) + 1) ** 2
        blinks, self._blink_tail = lfilter(shape, [1], onsets, zi=self._blink_tail)
        noise = _SENSOR_NOISE_V * self._random.standard_normal((count, len(self._blink_map)))
        eeg: Array = background + np.outer(blinks, self._blink_map) + noise
        stimuli: list[Event] = []
        if self._oddball:
            eeg += np.outer(self._responses(self._oddball, count, stimuli), self._evoked_map)
        self._made += count
        return np.hstack([eeg, self._undriven(count)]), stimuli

    def _undriven(self, count: int) -> Array:
        kicks = self._rhythm_random.normal(size=(count, len(self._poles), 2)) @ [1, 1j]
        moments = kicks * self._noise_gain
        for column, pole, last in zip(moments.T, self._poles, self._moments, strict=True):
            column[:], _ = lfilter([1], [1, -pole], column, zi=[pole * last])
        self._moments = moments[-1]
        return np.asarray((moments @ self._mixing).real)

    def _responses(self, oddball: Oddball, count: int, stimuli: list[Event]) -> Array:
        """Return the evoked dipole's moment (A·m) for `count` samples, and add to `stimuli`.

        The wave peaks at 300 ms, and is five times as large after a target as after a standard.
        """
        every = round(oddball.interval_s * self._rate_hz)
        sizes = np.zeros(count)
        for at in range(-self._made % every, count, every):
            target = self._random.random() < oddball.target_share
            sizes[at] = 1e-9 * oddball.moment_nam * (1 if target else 0.2)
            stimuli.append(Event(self._made + at, "marker", "target" if target else "standard"))
        shape = np.hanning(len(self._evoked_tail) + 1) ** 4
        responses, self._evoked_tail = lfilter(shape, [1], sizes, zi=self._evoked_tail)
        return np.asarray(responses)


@kernel
def _answer(
    z: OutComplexVector,
    poles: ComplexVector,
    drive: Vector,
    current: ComplexVector,
    mixing: ComplexMatrix,
    moments: OutMatrix,
) -> None:
    """Step z ← pole · z + drive · I, and add that, mixed, to the rhythms' `moments`."""
    for t in range(len(current)):
        for k in range(len(z)):
            z[k] = poles[k] * z[k] + drive[k] * current[t]
            for rhythm in range(len(z)):
                moments[t, rhythm] += (z[k] * mixing[k, rhythm]).real


@kernel
def _spread(moments: Matrix, maps: Matrix, eeg: OutMatrix) -> None:
    """Add moments · maps to the EEG."""
    for t in range(len(eeg)):
        for k in range(len(maps)):
            for c in range(eeg.shape[1]):
                eeg[t, c] += moments[t, k] * maps[k, c]


@background_kernel
def _relax(relaxations: OutMatrix, keep: Vector, kicks: OutStack) -> None:
    """Turn each corner's white noise into a relaxation, and leave their sum in `kicks[0]`.

    That sum is 1/f noise, whose variance is the number of corners.
    """
    for k in range(len(kicks)):
        size = math.sqrt(1 - keep[k] * keep[k])
        for t in range(kicks.shape[1]):
            for d in range(kicks.shape[2]):
                relaxations[k, d] = keep[k] * relaxations[k, d] + size * kicks[k, t, d]
            for d in range(kicks.shape[2]):
                kicks[0, t, d] = relaxations[k, d] + (kicks[0, t, d] if k else 0.0)


def _coupling(rhythms: tuple[Rhythm, ...]) -> Array:
    """Return the complex matrix (oscillators × rhythms) that mixes oscillators into rhythms.

    A follower keeps its size, and is coherent with its leader.
    """
    mixing = np.eye(len(rhythms), dtype=complex)
    for number, rhythm in enumerate(rhythms):
        if rhythm.follows and (leader_nam := rhythms[rhythm.follows - 1].moment_nam):
            share = rhythm.coupling * np.exp(-1j * np.radians(rhythm.lag_deg))
            mixing[:, number] *= np.sqrt(1 - rhythm.coupling**2)
            mixing[:, number] += (
                share * rhythm.moment_nam / leader_nam * mixing[:, rhythm.follows - 1]
            )
    return mixing


def blink_map(electrodes: Array) -> Array:
    """Return a blink's peak at each electrode, in volts.

    Each eye is a dipole that points forward and up, in a uniform conductor.
    """
    offsets = electrodes[:, None] - EYES
    distances = np.linalg.norm(offsets, axis=2) + 0.02
    potential = (offsets @ [0, 0.5, 0.87] / distances**3).sum(axis=1)
    return np.asarray(_BLINK_V * potential / np.abs(potential).max())
