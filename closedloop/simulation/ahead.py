"""Whatever doesn't depend on the loop is made a second at a time, which is far cheaper."""

from collections.abc import Callable

import numpy as np

from closedloop.arrays import Array


class Ahead:
    """Hands out any number of rows at a time, from a function that makes them in blocks."""

    def __init__(self, next_block: Callable[[], Array]) -> None:
        self._next_block = next_block
        self._rows: Array = np.empty(0)

    def take(self, count: int) -> Array:
        while len(self._rows) < count:
            block = self._next_block()
            self._rows = np.concatenate([self._rows, block]) if len(self._rows) else block
        taken, self._rows = self._rows[:count], self._rows[count:]
        return taken
