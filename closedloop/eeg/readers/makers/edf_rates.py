"""The samples of EDF, BDF and GDF files whose channels have different rates.

Such a file is a series of records of one duration, each with a set number of samples of every
channel in turn. MNE reads the header, and this file the records.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import firwin, resample_poly

from closedloop.arrays import Array
from closedloop.eeg.labels import kind_from_label
from closedloop.eeg.readers.on_disk import DiskArray

_FILTER_REACH = 16  # samples of the slower rate, on either side
_STATUS_BITS = 2**17 - 1  # as MNE keeps them


def is_edf(raw: Any) -> bool:
    return type(raw).__name__ in ("RawEDF", "RawBDF", "RawGDF")


def has_several_rates(raw: Any) -> bool:
    return is_edf(raw) and any(len(set(record_counts(each))) > 1 for each in raw._raw_extras)


def record_counts(extras: dict[str, Any]) -> list[int]:
    """Return each channel's samples in a record, from what MNE has kept of a file's header."""
    return [int(count) for count in extras["n_samps"][extras["sel"]]]


def record_s(extras: dict[str, Any]) -> float:
    return float(extras["record_length"][0] / extras["record_length"][1])


def own_rate_hz(raw: Any) -> float:
    """Return the rate of MNE's samples, which it misstates if a trigger channel is the fastest."""
    extras = raw._raw_extras[0]
    if not has_several_rates(raw):
        return float(raw.info["sfreq"])
    return int(extras["max_samp"]) / record_s(extras)


def records_of(raw: Any, number: int) -> tuple[DiskArray, list[slice]]:
    """Return one of a Raw's files as records × bytes, and the bytes of each signal in a record."""
    extras = raw._raw_extras[number]
    edges = (np.cumsum([0, *extras["n_samps"]]) * extras["dtype_byte"]).tolist()
    shape = (int(extras["n_records"]), edges[-1])
    file = Path(raw.filenames[number])
    records = DiskArray(file, int(extras["data_offset"]), np.dtype("u1"), shape)
    return records, list(map(slice, edges, edges[1:]))


class EdfSamples:
    """Reads all channels of one file at `per_record` samples a record, whatever the piece."""

    def __init__(self, raw: Any, number: int = 0, per_record: int | None = None) -> None:
        self._extras = raw._raw_extras[number]
        self._records, self._signals = records_of(raw, number)
        self._per_record = per_record or int(self._extras["max_samp"])
        slowest = max(min(self._per_record, *record_counts(self._extras)), 1)
        self._margin = math.ceil(_FILTER_REACH / slowest)
        self.length = self._records.shape[0] * self._per_record

    def __call__(self, start: int, stop: int) -> Array:
        """Return samples × channels, scaled as MNE scales them."""
        extras = self._extras
        first = max(start // self._per_record - self._margin, 0)
        records = self._records[first : math.ceil(stop / self._per_record) + self._margin]
        wanted = slice(start - first * self._per_record, stop - first * self._per_record)
        data = np.zeros((len(extras["sel"]), stop - start))
        for column, count in enumerate(record_counts(extras)):
            if not count:
                continue
            values = self._numbers(records[:, self._signals[extras["sel"][column]]])
            values = values * extras["cal"][column] + extras["offsets"][column]
            values *= extras["units"][column]
            if status := column in extras["stim_channel_idxs"]:
                values = values.astype(int) & _STATUS_BITS
            if count != self._per_record:
                codes = status or kind_from_label(extras["ch_names"][column]) == "trigger"
                values = (_stepped if codes else _resampled)(values, count, self._per_record)
            data[column] = values[wanted]
        return data.T

    def _numbers(self, content: Array) -> Array:
        content = content.ravel()
        if self._extras["dtype_byte"] != 3:
            return np.asarray(content.view(self._extras["dtype_np"]), float)
        words = np.zeros((len(content) // 3, 4), "u1")
        words[:, 1:] = content.reshape(-1, 3)
        return np.asarray(words.view("<i4")[:, 0] >> 8, float)


def _resampled(values: Array, have: int, want: int) -> Array:
    """Resample from `have` to `want` samples a record, with no delay and no aliasing."""
    up = want // math.gcd(have, want)
    down = have // math.gcd(have, want)
    taps = firwin(2 * _FILTER_REACH * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 8))
    # With a gain of exactly one in each phase, an electrode's offset can't turn into a tone.
    phases = np.arange(len(taps)) % up
    taps /= up * np.bincount(phases, taps)[phases]
    return np.asarray(resample_poly(values, up, down, window=taps, padtype="edge"))


def _stepped(codes: Array, have: int, want: int) -> Array:
    """Resample trigger codes, with no value in between and no short pulse lost."""
    firsts = np.arange(len(codes) * want // have) * have // want
    if have < want:
        return np.asarray(codes[firsts])
    highest = np.maximum.reduceat(codes, firsts)
    lowest = np.minimum.reduceat(codes, firsts)
    before = codes[np.maximum(firsts - 1, 0)]
    return np.where(highest > before, highest, lowest)
