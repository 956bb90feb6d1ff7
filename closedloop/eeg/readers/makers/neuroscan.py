"""Neuroscan's .cnt files, which say neither their samples' width nor, reliably, their number."""

import struct
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from closedloop.eeg.readers.annotations import with_breaks
from closedloop.eeg.readers.mne_raw import from_raw
from closedloop.eeg.readers.on_disk import DiskArray
from closedloop.eeg.recording import Break, Recording

_HEADER_BYTES = 900
_CHANNEL_BYTES = 75
_LARGE_BYTES = 2e9  # from here on the event table's address overflows, and MNE goes by the header
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
_INTERRUPTIONS = (0xB, 0xE)  # a DC reset and a pause, in the upper half of an event's fourth byte
_JUDGED_FRAMES = 4000
_FEWEST_JUDGED = 3


def read_neuroscan(path: Path) -> Recording:
    """Open a continuous file of 16 or 32 bits."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise ValueError("it is too short for a file of Neuroscan's or ANT's")
    (channels,) = struct.unpack_from("<H", header, 370)
    (stated,) = struct.unpack_from("<i", header, 864)
    (table_at,) = struct.unpack_from("<I", header, 886)
    data_at = _HEADER_BYTES + channels * _CHANNEL_BYTES
    size = path.stat().st_size
    large = size >= _LARGE_BYTES
    if not channels or not (large or data_at < table_at < size):
        raise ValueError(
            "it is no file of ANT's, and as one of Neuroscan's it lacks the table of events at its "
            "end, as when a recording or a copy was cut short"
        )
    channel_bytes = ((size if large else table_at) - data_at) // channels
    by_header = {2 * stated: 2, 4 * stated: 4}.get(channel_bytes)
    width = _width_by_content(path, data_at, channels, channel_bytes) or by_header
    if width is None:
        raise ValueError("neither its header nor its samples tell whether they have 16 or 32 bits")
    length = stated if large else channel_bytes // width
    frame_bytes = channels * width
    events = _events(
        path, data_at + length * frame_bytes if large else table_at, data_at, frame_bytes
    )
    # Some versions keep other things between the last sample and the table.
    ends_early = by_header is None and length / 2 < stated < length
    ends_early = ends_early and all(sample <= stated for sample, _ in events)
    raw = mne.io.read_raw_cnt(
        path,
        data_format=f"int{8 * width}",
        recompute_n_samples=not (large or ends_early),
        verbose="error",
    )
    # Its positions are those of the traces on Neuroscan's screen.
    recording = from_raw(raw, path.name).described(montage=None)
    pauses = {sample for sample, kind in events if kind in _INTERRUPTIONS}
    # MNE gives a pause as the code 0, on the sample before it.
    markers = (
        e for e in recording.events if e.value != "0" or not pauses & {e.sample, e.sample + 1}
    )
    recording = with_breaks(replace(recording, events=tuple(markers)), map(Break, pauses))
    if width == by_header:
        return recording
    return recording.noting(
        f"The header of {path.name} doesn't fit its size. Going by its content, it is read as "
        f"{recording.length} samples of {8 * width} bits."
    )


def _width_by_content(path: Path, data_at: int, channels: int, channel_bytes: int) -> int | None:
    """Return the bytes of a sample, or None if too few channels move.

    Taken in pairs, the 16-bit words of 32-bit samples are a low half that moves and a high half
    that hardly does. Those of 16-bit samples are two channels, which move alike.
    """
    frames = channel_bytes // 4
    if frames < 2:
        return None
    words = DiskArray(path, data_at, np.dtype("<i2"), (frames, channels, 2))
    middle = words[max(frames - _JUDGED_FRAMES, 0) // 2 : (frames + _JUDGED_FRAMES) // 2]
    low, high = np.abs(np.diff(middle.astype(float), axis=0)).mean(axis=0).T
    if np.count_nonzero(low) < min(_FEWEST_JUDGED, channels):
        return None
    return 4 if np.quantile(high[low > 0] / low[low > 0], 0.75) < 0.1 else 2


def _events(path: Path, table_at: int, data_at: int, frame_bytes: int) -> list[tuple[int, int]]:
    """Return each event's sample and kind."""
    with path.open("rb") as file:
        file.seek(table_at)
        version, size, _ = struct.unpack("<Bii", file.read(9))
        table = file.read(max(size, 0))
    if version not in _EVENT_BYTES:
        raise ValueError("its table of events is damaged")
    step = _EVENT_BYTES[version]
    rows = (struct.unpack_from("<3xBI", table, at) for at in range(0, len(table) - step + 1, step))
    return [
        (at if version == 3 else (at - data_at) // frame_bytes, flags >> 4) for flags, at in rows
    ]
