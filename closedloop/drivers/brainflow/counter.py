"""Lost samples, from the numbers of a board's packages."""

import math

import numpy as np

from closedloop.arrays import Array

_LESSON_PACKAGES = 10


class PackageCounter:
    """Finds skipped package numbers.

    Boards count in steps of one or two, put one sample or twelve in a package, and wrap at
    different numbers. So all that is learnt, and numbers that show no such order are ignored.
    """

    def __init__(self) -> None:
        self._lesson = np.empty(0)
        self._step: float | None = None  # 0 if the numbers are of no use
        self._samples = 1  # in a package
        self._last = math.nan
        self._highest = -math.inf
        self._lowest = math.inf  # that has followed a wrap

    def losses(self, numbers: Array) -> tuple[tuple[int, int], ...]:
        """Take each new sample's number, and return rows with the samples missing before them."""
        if self._step is None:
            self._learn(numbers)
            numbers, skipped = self._lesson, len(self._lesson) - len(numbers)
        else:
            skipped = 0
        if not self._step:
            return ()
        losses = []
        for row, number in enumerate(numbers.tolist(), start=-skipped):
            before, self._last = self._last, number
            self._highest = max(self._highest, number)
            if number < before:
                self._lowest = min(self._lowest, number)
                missing = self._highest - before + number - self._lowest
            else:
                missing = number - before - self._step
            if self._step <= missing < math.inf:
                losses.append((max(row, 0), round(missing / self._step) * self._samples))
        return tuple(losses)

    def _learn(self, numbers: Array) -> None:
        self._lesson = np.concatenate([self._lesson, numbers])
        steps = np.diff(self._lesson)
        changes = np.flatnonzero(steps)
        if len(changes) >= _LESSON_PACKAGES:
            step = float(np.median(steps[changes]))
            self._step = step if step > 0 and (steps[changes] == step).mean() >= 0.7 else 0.0
            self._samples = round(float(np.median(np.diff(changes))))
        elif len(self._lesson) > 100 * _LESSON_PACKAGES:
            self._step = 0.0
