"""Current in windows of whole cycles, with silence between them in which the EEG is read."""

import math


class Interleave:
    """Alternates silence with windows of current, and starts with a silence.

    A window holds whole cycles: part of a cycle in every one would add up to direct current.
    """

    def __init__(self, on_s: float, off_s: float) -> None:
        self._on_s = on_s
        self._off_s = off_s
        self._next_on_s = off_s
        self._until_s = -math.inf

    def muted(self, elapsed_s: float, chunk_s: float, frequency_hz: float) -> bool:
        """Return whether the current should be off now. Call this for every chunk.

        `frequency_hz` is the current's, or NaN while that is unknown.
        """
        if elapsed_s >= self._next_on_s:
            length_s = self._on_s
            if frequency_hz > 0:
                length_s = whole_cycles(self._on_s, frequency_hz) / frequency_hz
            self._until_s = elapsed_s + length_s - chunk_s / 2
            self._next_on_s += max(self._on_s, length_s) + self._off_s
        return elapsed_s >= self._until_s


def whole_cycles(on_s: float, frequency_hz: float) -> int:
    """Return how many cycles a window holds: as many as fit, and one at least."""
    return max(1, math.floor(on_s * frequency_hz + 1e-6))
