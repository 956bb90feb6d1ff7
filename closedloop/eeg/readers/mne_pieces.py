"""Reads any piece of an `mne.io.Raw` as it would be in the whole.

For some formats MNE's own pieces are wrong, with no error:

- EDF, BDF and GDF with several rates: each piece is resampled by itself.
- NEDF, and Neuroscan in blocks: a piece must begin where one of the file's blocks does.
- Nihon Kohden: a piece must not run from the middle of one take into the next.

These are read a file at a time, by what MNE has kept of each file's header.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.makers.edf_rates import EdfSamples, has_several_rates

_NEDF_BLOCK = 5


def piece_reader(raw: Any) -> Callable[[int, int], Array]:
    """Return a function from start and stop to samples × channels."""

    def plainly(start: int, stop: int) -> Array:
        samples: Array = raw.get_data(start=start, stop=stop, verbose="error").T
        return samples

    in_blocks = type(raw).__name__ in ("RawNedf", "RawCNT", "RawNihon")
    if raw.preload or not (in_blocks or has_several_rates(raw)):
        return plainly
    files = [
        _by_blocks(raw, number) if in_blocks else EdfSamples(raw, number)
        for number in range(len(raw.filenames))
    ]
    edges = np.cumsum([0, *raw._raw_lengths]).tolist()

    def mended(start: int, stop: int) -> Array:
        parts = []
        for number, (begin, end) in enumerate(pairwise(edges)):
            if start < end and begin < stop:
                shift = int(raw._first_samps[number]) - begin
                part = files[number](max(start, begin) + shift, min(stop, end) + shift)
                parts.append(part[:, raw._read_picks[number]])
        samples: Array = np.concatenate(parts) * raw._cals
        return samples if raw._projector is None else samples @ raw._projector.T

    return mended


def _by_blocks(raw: Any, number: int) -> Callable[[int, int], Array]:
    """Return a reader of all of one file's channels, before MNE's calibration."""
    extras = raw._raw_extras[number]
    count = extras["orig_nchan"]
    block = int(extras.get("channel_offset", _NEDF_BLOCK if "n_full" in extras else 1))
    takes = extras["header"]["controlblocks"][0]["datablocks"] if "header" in extras else ()
    ends = np.cumsum([take["n_samples"] for take in takes]).tolist()

    def read(start: int, stop: int) -> Array:
        first = start - start % block
        data = np.zeros((count, stop - first))
        for begin, end in pairwise([first, *(at for at in ends if first < at < stop), stop]):
            part = data[:, begin - first : end - first]
            cals = np.ones((count, 1))
            raw._read_segment_file(part, slice(0, count), number, begin, end, cals, None)
        return data.T[start - first :]

    return read
