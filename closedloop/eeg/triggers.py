"""Markers from trigger channels."""

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.layout import Layout
from closedloop.eeg.markers import code_text
from closedloop.eeg.stream import Event


class Triggers:
    """Makes a marker of every step of a trigger channel to a value above zero."""

    def __init__(self, layout: Layout) -> None:
        self._columns = layout.columns("trigger")
        labels = [layout.header.labels[column].casefold() for column in self._columns]
        self._status = np.array([label == "status" for label in labels], bool)
        self._last: Array | None = None

    def find(self, start: int, stored: Array) -> list[Event]:
        """Return the markers in a chunk (samples × all channels), which begins at `start`."""
        if not len(self._columns):
            return []
        codes = stored[:, self._columns].astype(float)
        if self._last is not None and (codes == self._last).all():
            return []
        # A lost sample must not end a pulse and begin another.
        codes = np.vstack([codes[:1] if self._last is None else self._last, codes])
        newest = np.where(np.isfinite(codes), np.arange(len(codes))[:, None], 0)
        codes = np.take_along_axis(codes, np.maximum.accumulate(newest), axis=0)
        self._last = codes[-1:]
        codes = np.nan_to_num(codes, posinf=0, neginf=0)
        # Where a file calls its codes microvolts, MNE hands them over as volts.
        codes = np.where(np.abs(codes) < 0.07, np.round(codes * 1e6), codes)
        # The upper bits of BioSemi's Status channel tell of its battery and speed mode.
        codes = np.where(self._status, codes % 2**16, codes)
        onsets = np.argwhere((codes[1:] != codes[:-1]) & (codes[1:] > 0))
        return [
            Event(start + int(row), "marker", code_text(codes[row + 1, at])) for row, at in onsets
        ]
