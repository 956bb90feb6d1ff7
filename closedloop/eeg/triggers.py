"""Markers from trigger channels."""

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Event


class Triggers:
    """Every step of a trigger channel to a value above zero is a marker."""

    def __init__(self, layout: Layout) -> None:
        self._columns = layout.columns("trigger")
        # The upper bits of BioSemi's Status channel tell of its battery and speed mode.
        status = [layout.header.labels[column].casefold() == "status" for column in self._columns]
        self._modulus = np.where(status, 2.0**16, np.inf)
        self._last: Array | None = None

    def find(self, start: int, stored: Array) -> list[Event]:
        if not len(self._columns):
            return []
        codes = np.nan_to_num(stored[:, self._columns], posinf=0, neginf=0).clip(0) % self._modulus
        before = np.vstack([codes[:1] if self._last is None else self._last, codes[:-1]])
        self._last = codes[-1:]
        onsets = np.argwhere((codes != before) & (codes > 0))
        return [Event(start + int(row), "marker", f"{codes[row, at]:g}") for row, at in onsets]
