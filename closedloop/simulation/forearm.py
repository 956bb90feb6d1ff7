"""A limb's EMG for a dry run, so that a protocol which marks movements has some to mark."""

import numpy as np

from closedloop.arrays import Array

_CYCLE_S, _MOVING_S = 8.0, 3.0
_RESTING_V, _MOVING_V = 3e-6, 60e-6


def one_cycle(limbs: int, rate_hz: float) -> Array:
    """Return EMG (samples × limbs, volts) to be repeated, in which each limb moves once, in turn.

    The simulated brain takes no notice of these movements.
    """
    times = np.arange(round(_CYCLE_S * rate_hz))[:, None] / rate_hz
    onsets = _CYCLE_S * (np.arange(limbs) + 0.5) / max(1, limbs)
    sizes = np.where((times - onsets) % _CYCLE_S < _MOVING_S, _MOVING_V, _RESTING_V)
    return np.asarray(sizes * np.random.default_rng(0).normal(size=sizes.shape))
