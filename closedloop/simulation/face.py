"""A simulated participant's face: a jaw that tenses now and then, and that does as it is asked.

A muscle is many sources, which share the work differently in each tensing. So, as in a real one,
no few scalp patterns explain all of it, and a calibration can't learn it whole.
"""

import numpy as np
from scipy.signal import butter

from closedloop.arrays import Array
from closedloop.drivers.display import Display, View
from closedloop.dsp.filters import Filter
from closedloop.eeg.electrodes.montages import standard_positions
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.tables.blocks import GUIDED
from closedloop.simulation.brain import BLINK_S, EYES, blink_map

_SITES = {"jaw": ("FT7", "FT8", "T7", "T8", "F7", "F8"), "frown": ("Fp1", "Fp2", "AF7", "AF8")}
_SOURCES_AT_A_SITE = 5
_SCATTER_M, _REACH_M = 0.012, 0.025
_RISES_TO_HZ, _FALLS_FROM_HZ = 30.0, 150.0
_CLENCH_S = 2.0
_GLANCE_V, _GLANCE_S = 60e-6, 1.0


class Face(Display):
    """Adds muscle to the EEG, and the blinks and glances that a guided calibration asks for."""

    def __init__(self, scenario: Scenario, electrodes: Array, rate_hz: float, seed: int) -> None:
        self._scenario = scenario
        self._electrodes = electrodes
        self._rate_hz = rate_hz
        self._random = np.random.default_rng([seed, 7])
        self._maps: dict[str, Array] = {}  # sources × channels, by muscle
        self._at_its_sites: dict[str, Array] = {}  # the same for electrodes right over it
        positions = standard_positions()
        for muscle, names in _SITES.items():
            sites = np.array([positions[name] for name in names])
            places = self._random.normal(np.tile(sites, (_SOURCES_AT_A_SITE, 1)), _SCATTER_M)
            self._maps[muscle] = _spread(places, electrodes)
            self._at_its_sites[muscle] = _spread(places, sites)
        sections = butter(1, _RISES_TO_HZ, "highpass", fs=rate_hz, output="sos")
        if rate_hz > 2.5 * _FALLS_FROM_HZ:
            sections = np.vstack([sections, butter(2, _FALLS_FROM_HZ, fs=rate_hz, output="sos")])
        self._sections = sections
        self._size = float(np.linalg.norm(Filter(sections)(np.eye(200, 1, -1))))
        self._asked = self._doing = ""
        self._at_rest = True  # nobody clenches unasked until the calibration is over
        self._done = 0  # samples of what it is doing
        self._clench_left = 0
        self._tensed: tuple[Filter, Array] | None = None

    def show(self, view: View) -> None:
        self._asked = view.cue.removeprefix(GUIDED) if view.cue.startswith(GUIDED) else ""
        self._at_rest = view.state in ("setup", "calibration")

    def __call__(self, count: int) -> Array | None:
        """Return the next samples × channels in volts, or None while the face is still."""
        doing = self._asked or self._unasked(count)
        if doing != self._doing:
            self._doing, self._done, self._tensed = doing, 0, None
        if not doing:
            return None
        times_s = (self._done + np.arange(count)) / self._rate_hz
        self._done += count
        if doing in self._maps:
            return self._muscle(self._maps[doing], count)
        if doing == "blink":
            closed = np.sin(np.pi * np.minimum(1, times_s % 1 / BLINK_S)) ** 4
            return np.outer(closed, blink_map(self._electrodes))
        if doing == "eyes":
            return np.outer(np.tanh(8 * np.sin(np.pi * times_s / _GLANCE_S)), self._glance_map())
        return None

    def _unasked(self, count: int) -> str:
        per_sample = self._scenario.clenches_per_minute / 60 / self._rate_hz
        if self._at_rest or not per_sample:
            return ""
        self._clench_left -= count
        if self._clench_left <= 0 and self._random.random() < per_sample * count:
            self._clench_left = round(_CLENCH_S * self._rate_hz)
        return "jaw" if self._clench_left > 0 else ""

    def _muscle(self, maps: Array, count: int) -> Array:
        if not self._tensed:
            shares = self._random.uniform(0.5, 1.5, (len(maps), 1))
            nearest = np.linalg.norm(self._at_its_sites[self._doing] * shares, axis=0).max()
            maps = maps * shares * 1e-6 * self._scenario.muscle_uv / self._size / nearest
            self._tensed = Filter(self._sections), maps
        shaping, maps = self._tensed
        return np.asarray(shaping(self._random.standard_normal((count, len(maps)))) @ maps)

    def _glance_map(self) -> Array:
        offsets = self._electrodes[:, None] - EYES
        potential = (offsets[..., 0] / (np.linalg.norm(offsets, axis=2) + 0.02) ** 3).sum(axis=1)
        return np.asarray(_GLANCE_V * potential / (np.abs(potential).max() + 1e-30))


def _spread(sources: Array, electrodes: Array) -> Array:
    """Return how large each source is at each electrode, as sources × electrodes."""
    away = np.linalg.norm(sources[:, None] - electrodes, axis=2)
    return np.asarray(1 / (1 + (away / _REACH_M) ** 2))
