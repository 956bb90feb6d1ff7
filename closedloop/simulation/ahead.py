"""Whatever doesn't depend on the loop is made a second at a time, which is far cheaper."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from closedloop.arrays import Array


class Ahead:
    """Rows in any number, from blocks that a thread makes in order, one ahead of their use."""

    def __init__(self, next_block: Callable[[], Array]) -> None:
        self._next_block, self._thread = next_block, ThreadPoolExecutor(1)
        self._rows = next_block()
        self._coming = self._thread.submit(next_block)

    def take(self, count: int) -> Array:
        while len(self._rows) < count:
            block, self._coming = self._coming.result(), self._thread.submit(self._next_block)
            self._rows = np.concatenate([self._rows, block]) if len(self._rows) else block
        taken, self._rows = self._rows[:count], self._rows[count:]
        return taken

    def close(self) -> None:
        self._thread.shutdown()
