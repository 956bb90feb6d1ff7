"""Where an XDF file's samples are, so that they need not be loaded.

The file is a series of chunks: a length, a tag, mostly a stream's number, and the content. Of a
stream of signals only each sample's address and timestamp are kept. All other chunks are copied
into a small file in memory, from which pyxdf reads the markers and sets the clocks.
"""

import gzip
import io
import logging
import math
import shutil
import struct
from array import array
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyxdf
from defusedxml import ElementTree  # type: ignore[import-untyped]
from numpy.lib.stride_tricks import sliding_window_view

from closedloop.arrays import Array
from closedloop.eeg.markers import is_marker_stream
from closedloop.eeg.readers.on_disk import scratch_file

_DESCRIPTION, _SAMPLES, _OFFSET, _RESTART, _FOOTER = 2, 3, 4, 5, 6
_LAST_TAG = 255
# Recorders write these bytes every few seconds, so that a reader can go on after damage.
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_FORMATS = {"float32": "<f4", "double64": "<f8"} | {f"int{8 * n}": f"<i{n}" for n in (1, 2, 4, 8)}
_BLOCK_BYTES = 2**20


@dataclass
class SignalIndex:
    """Holds the address and the timestamp of each sample of one stream."""

    dtype: np.dtype[Any]
    channels: int
    rate_hz: float
    addresses: "array[int]" = field(default_factory=lambda: array("q"))
    stamps: "array[float]" = field(default_factory=lambda: array("d"))

    def add_chunk(self, file: IO[bytes], end: int) -> None:
        """Take the samples up to the address `end`: all of them, or none if they don't fit."""
        width = self.channels * self.dtype.itemsize
        count = _read_length(file)
        at = file.tell()
        if count * (width + 1) > end - at:
            raise ValueError("damaged chunk")
        step_s = 1 / self.rate_hz if self.rate_hz > 0 else 0.0
        stamp = self.stamps[-1] if self.stamps else 0.0
        addresses = array("q")
        stamps = array("d")
        for _ in range(count):
            if file.read(1) == b"\0":  # the timestamp follows from the rate
                stamp += step_s
                at += 1
            else:
                (stamp,) = struct.unpack("<d", file.read(8))
                at += 9
            addresses.append(at)
            stamps.append(stamp)
            at = file.seek(at + width)
        if at > end:
            raise ValueError("damaged chunk")
        self.addresses += addresses
        self.stamps += stamps


class XdfFile:
    """Reads an XDF file once, and then gives its streams' descriptions, times and samples."""

    def __init__(self, path: Path) -> None:
        self.signals: dict[int, SignalIndex] = {}  # by the stream's number
        self.damaged = False
        self._file: Path | IO[bytes] = path
        self._rest = [b"XDF:"]
        self._described: set[int] = set()
        with path.open("rb") as file:
            if file.read(2) != b"\x1f\x8b":
                self._scan(file)
                return
        self._file = self._unpacked(path)
        self._scan(self._file)

    def streams(self, ticks_per_s: Mapping[int, float]) -> dict[int, Any]:
        """Return the streams as pyxdf does, by number, but for the samples of signals.

        `ticks_per_s` is for streams whose timestamps are not in seconds.
        """

        def on_chunk(values: Any, stamps: Array, description: Any, number: int) -> Any:
            if number in self.signals:
                stamps = np.array(self.signals[number].stamps)
                values = np.empty((len(stamps), 0))
            return values, stamps / ticks_per_s.get(number, 1.0), description

        logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
        rest = io.BytesIO(b"".join(self._rest))
        # Timestamps stay as they were: smoothing them would hide lost samples.
        found = pyxdf.load_xdf(rest, on_chunk=on_chunk, dejitter_timestamps=False)[0]
        return {stream["info"]["stream_id"]: stream for stream in found}

    def reader(self, number: int) -> Callable[[int, int], Array]:
        """Return a function from start and stop to a stream's samples × channels."""
        index = self.signals[number]
        file = self._file
        dtype = index.dtype
        width = index.channels * dtype.itemsize
        addresses = np.array(index.addresses)

        def read(start: int, stop: int) -> Array:
            # Pages count as memory for as long as they are mapped, so each reading has its own map.
            windows = sliding_window_view(np.memmap(file, "u1", "r"), width)
            return np.asarray(windows[addresses[start:stop]]).view(dtype)

        return read

    def _unpacked(self, path: Path) -> IO[bytes]:
        copy = scratch_file()
        try:
            with gzip.open(path) as packed:
                shutil.copyfileobj(packed, copy, 2**16)
        except EOFError:
            self.damaged = True
        return copy

    def _scan(self, file: IO[bytes]) -> None:
        size = file.seek(0, 2)
        file.seek(0)
        if file.read(4) != b"XDF:":
            raise ValueError("it doesn't begin as an XDF file does")
        while (begin := file.tell()) < size:
            try:
                end = _read_length(file) + file.tell()
                if not begin + 4 <= end <= size:
                    raise ValueError("damaged chunk")
                self._take(file, end)
                file.seek(end)
            except (ValueError, SyntaxError, struct.error):
                self.damaged = True
                file.seek(_after_boundary(file, begin + 1) or size)

    def _take(self, file: IO[bytes], end: int) -> None:
        (tag,) = struct.unpack("<H", file.read(2))
        if tag > _LAST_TAG:
            raise ValueError("damaged chunk")
        if tag not in (_DESCRIPTION, _SAMPLES, _OFFSET, _FOOTER):
            return
        (number,) = struct.unpack("<I", file.read(4))
        if end < file.tell() or (tag != _DESCRIPTION and number not in self._described):
            raise ValueError("damaged chunk")
        if tag == _SAMPLES and number in self.signals:
            self.signals[number].add_chunk(file, end)
            return
        content = file.read(end - file.tell())
        index = _signal_index(content) if tag == _DESCRIPTION else None
        self._described.add(number)
        self._keep(tag, number, content)
        if index:
            self.signals[number] = index
            self._keep(_SAMPLES, number, b"\x01\x00")  # no samples, for `on_chunk` to replace

    def _keep(self, tag: int, number: int, content: bytes) -> None:
        self._rest.append(struct.pack("<BQHI", 8, len(content) + 6, tag, number) + content)
        # Should pyxdf stumble within that chunk, it goes on from here.
        self._rest.append(struct.pack("<BBH", 1, len(_BOUNDARY) + 2, _RESTART) + _BOUNDARY)


def _signal_index(description: bytes) -> SignalIndex | None:
    """Return an empty index for a stream, or None if it holds markers."""
    info = ElementTree.fromstring(description.decode(errors="replace"))
    form = info.findtext("channel_format", "")
    channels = int(info.findtext("channel_count", ""))
    rate_hz = float(info.findtext("nominal_srate", ""))
    if is_marker_stream(info.findtext("type", ""), form == "string", rate_hz, channels):
        return None
    if form not in _FORMATS or channels < 0 or not math.isfinite(rate_hz):
        raise ValueError("damaged chunk")
    return SignalIndex(np.dtype(_FORMATS[form]), channels, rate_hz)


def _read_length(file: IO[bytes]) -> int:
    size = int.from_bytes(file.read(1))
    if size not in (1, 4, 8):
        raise ValueError("damaged chunk")
    return int.from_bytes(file.read(size), "little")


def _after_boundary(file: IO[bytes], at: int) -> int | None:
    while True:
        file.seek(at)
        block = file.read(_BLOCK_BYTES + len(_BOUNDARY))
        if (found := block.find(_BOUNDARY)) >= 0:
            return at + found + len(_BOUNDARY)
        if len(block) <= _BLOCK_BYTES:
            return None
        at += _BLOCK_BYTES
