"""From epochs to a value for each source. Averages are kept on the channels, being small."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array
from closedloop.head.inverse import reconstruct
from closedloop.maps.epochs import Epoch
from closedloop.protocol.tables.maps import Map

_MOST_FRAMES = 260


@dataclass(frozen=True)
class Glance:
    """Summarises a map's recent average, in a form small enough to send to a console.

    `shares` is frames × sources, as shares of `largest`. An evoked response has a frame for each
    of its `samples`, which are evenly spaced and include its peak. Any other map has one frame.
    """

    shares: Array
    largest: float
    samples: Array
    course: Array  # of the strongest source, at every sample
    trials: int


def label(name: str, part: int) -> str:
    """Return the stem of a map's files. A change of its band or its inverse begins a new part."""
    return name if part == 1 else f"{name}-{part}"


class SourceMap:
    """Averages all epochs, and the recent ones, and projects either average to the sources."""

    def __init__(self, settings: Map, kernel: Array) -> None:
        self.settings = settings
        self._rows = np.ascontiguousarray(kernel.reshape(len(kernel), -1).T * 1e9, np.float32)
        self._sum: Array | float = 0.0
        self._recent: deque[Array] = deque(maxlen=settings.recent)
        self._moments: Array | None = None
        self.kept = 0
        self.trials: list[tuple[int, str | None]] = []  # onset, and why it was rejected

    def add(self, epoch: Epoch) -> None:
        self.trials.append((epoch.onset, epoch.rejected))
        if epoch.rejected:
            return
        if self.settings.averages_signal:
            essence = (epoch.window - epoch.baseline.mean(axis=0)).T
        else:
            essence = np.stack(
                [part.T @ part / len(part) for part in (epoch.window, epoch.baseline)]
            )
        self._sum = self._sum + essence
        self.kept = self.kept + 1
        self._recent.append(essence)

    def keep_recent(self, count: int) -> None:
        self._recent = deque(self._recent, maxlen=count)

    def average(self, recent: bool = False) -> Array:
        """Return the average on the channels, of all kept epochs or of the recent ones.

        For an evoked response it is channels × samples. Otherwise it is the covariances of window
        and baseline, 2 × channels × channels.
        """
        return np.mean(self._recent, axis=0) if recent else np.asarray(self._sum / self.kept)

    def values(self, recent: bool = False) -> Array:
        """Return the map, as sources × samples.

        An evoked response is the moment's size at each sample. Power, and ERD in percent, are one
        column.
        """
        average = self.average(recent)
        if self.settings.averages_signal:
            self._moments = reconstruct(self._rows, average, self._moments)
            moments = self._moments.reshape(-1, 3, average.shape[1])
            return np.asarray(np.sqrt(np.einsum("skt,skt->st", moments, moments)))
        if not self.settings.follows_markers:
            return self._power(average[0])
        during, before = map(self._power, average)
        return np.asarray(100 * (during / np.maximum(before, 1e-30) - 1))  # RT-NET eq. 17

    def glance(self) -> Glance:
        values = self.values(recent=True)
        source, peak = np.unravel_index(np.abs(values).argmax(), values.shape)
        largest = float(abs(values[source, peak])) or 1.0
        count = values.shape[1]
        samples = np.union1d(np.arange(0, count, math.ceil(count / _MOST_FRAMES)), peak)
        shares = np.ascontiguousarray(values[:, samples].T / largest, np.float16)
        return Glance(shares, largest, samples, values[source].copy(), len(self._recent))

    def _power(self, covariance: Array) -> Array:
        products = reconstruct(self._rows, covariance) * self._rows
        return np.asarray(products.reshape(len(self._rows) // 3, -1).sum(axis=1, keepdims=True))
