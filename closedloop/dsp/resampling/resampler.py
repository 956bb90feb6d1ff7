"""Takes a stream to a lower rate, in any ratio.

Output k is the low-passed signal at the time k / rate, counted from the first input. So input and
output lie on one time axis, and the filter's delay shows only in when an output is ready.
"""

import math
from collections.abc import Sequence

import numpy as np

from closedloop.arrays import Array
from closedloop.compiled import Indices, Matrix, OutMatrix, OutVector, Vector, kernel
from closedloop.dsp.resampling.low_pass import LowPass
from closedloop.eeg.stream import RateChange

# Taps are tabled for times this far apart. At 100 Hz, that errs by a ten-thousandth at most.
_TIME_STEP_S = 2.5e-7
_PIECE = 10_000  # samples


class Resampler:
    """Is pushed samples × channels, and gives the same outputs however either is cut.

    An output is NaN if any sample under its taps is, and a constant channel stays exactly so.
    """

    def __init__(
        self, low_pass: LowPass, from_hz: float, to_hz: float, codes: Sequence[int] = ()
    ) -> None:
        """The columns in `codes` hold triggers, and are not filtered."""
        self.change = RateChange(from_hz, to_hz, low_pass.delay_s)
        self.pushed = self.taken = 0
        reach, phases = self.change.reach, math.ceil(1 / (from_hz * _TIME_STEP_S))
        lags = reach - np.linspace(0, 1, phases + 1)[:, None] - np.arange(int(2 * reach) + 1)
        self._taps = low_pass.taps(lags / from_hz)  # phases × taps, the newest sample's first
        self._code_columns = np.array(codes, np.int64)
        self._codes = np.full(len(codes), np.nan)  # as last given
        self._kept = np.empty((0, 0))  # the newest inputs
        self._edges = np.zeros(1, np.int64)  # where each unbroken stretch of them begins

    @property
    def ready(self) -> int:
        """This many outputs can be taken now."""
        stop = int((self.pushed - self.change.reach) / self.change.step) + 2
        while stop > self.taken and self.change.needed(stop) > self.pushed:
            stop -= 1
        return max(0, stop - self.taken)

    def push(self, samples: Array) -> None:
        before = [self._kept] if self.pushed else []
        self._kept = np.ascontiguousarray(np.concatenate([*before, samples], dtype=float))
        self.pushed += len(samples)

    def split(self, sample: int) -> None:
        """Hear that this input doesn't follow on the one before, so that no output mixes them."""
        first = self.pushed - len(self._kept)
        passed = max(0, int(self._edges.searchsorted(first, "right")) - 1)
        self._edges = np.union1d(self._edges[passed:], [max(0, sample)]).astype(np.int64)

    def take(self, count: int) -> Array:
        """Return the next outputs, of which at least `count` must be `ready`."""
        assert count <= self.ready, "the kernel checks no index"
        change, kept = self.change, self._kept
        first = self.pushed - len(kept)
        centres = np.arange(self.taken, self.taken + count) * change.step
        taken = np.empty((count, kept.shape[1]))
        _convolve(kept, first, self._edges, centres, centres + change.reach, self._taps, taken)
        if len(self._codes):
            _pass_codes(kept, first, centres, change.step, self._code_columns, self._codes, taken)
        self.taken += count
        self._kept = kept[max(0, int(self.taken * change.step - change.reach) - 2 - first) :]
        return taken


def resampled(samples: Array, low_pass: LowPass, from_hz: float, to_hz: float) -> Array:
    """Return a whole recording (samples × channels) at the lower rate, in its own type."""
    resampler, pieces = Resampler(low_pass, from_hz, to_hz), []
    length = int((len(samples) - 1) / resampler.change.step) + 1
    beyond = np.repeat(samples[-1:], resampler.change.needed(length) - len(samples) + 1, axis=0)
    for piece in (*np.split(samples, range(_PIECE, len(samples), _PIECE)), beyond):
        resampler.push(piece)
        pieces.append(resampler.take(resampler.ready).astype(samples.dtype))
    return np.asarray(np.concatenate(pieces)[:length])


@kernel
def _convolve(
    kept: Matrix,
    first: int,
    edges: Indices,
    centres: Vector,
    ends: Vector,
    taps: Matrix,
    taken: OutMatrix,
) -> None:
    """Filter at each of `centres`, from the samples up to its end. `kept` begins with `first`.

    Beyond an edge, the sample at that edge stands in. Sums are of differences from one sample, so
    that no rounding makes a flat channel move.
    """
    for k in range(len(centres)):
        newest = int(ends[k])
        phase = int((ends[k] - newest) * (len(taps) - 1) + 0.5)
        low, high = first, newest
        for edge in edges:
            if edge <= centres[k]:
                low = max(low, edge)
            else:
                high = min(high, edge - 1)
        middle = kept[int(centres[k]) - first]
        taken[k] = 0
        for j in range(taps.shape[1]):
            sample, weight = kept[min(max(newest - j, low), high) - first], taps[phase, j]
            for c in range(len(sample)):
                taken[k, c] += weight * (sample[c] - middle[c])
        for c in range(len(middle)):
            taken[k, c] += middle[c]


@kernel
def _pass_codes(
    kept: Matrix,
    first: int,
    centres: Vector,
    step: float,
    columns: Indices,
    codes: OutVector,
    taken: OutMatrix,
) -> None:
    """Give each output the last new code among the inputs nearest to it, so a short pulse stays."""
    for k in range(len(centres)):
        start = max(first, math.ceil(centres[k] - step / 2))
        for n in range(len(columns)):
            before = codes[n]
            for t in range(start, math.ceil(centres[k] + step / 2)):
                if kept[t - first, columns[n]] != before:
                    codes[n] = kept[t - first, columns[n]]
            taken[k, columns[n]] = codes[n]
