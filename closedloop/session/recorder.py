"""The session folder. A thread does the writing, so a live loop never waits for the disk."""

import json
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import FILE_NAME, Calibration
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Chunk, Event
from closedloop.eeg.units import milliamperes_in
from closedloop.errors import InputError
from closedloop.protocol.schema import Protocol
from closedloop.session.pipeline import Reading
from closedloop.stimulation.command import Receipt
from closedloop.store.brainvision import BrainVision
from closedloop.store.tsv import Cell, TableFile, seconds
from closedloop.whole_files import written_whole

FORMAT = 1
GONE = "the session's folder was moved or deleted"
_BATCH_S = 0.1
_SYNC_S = 5.0
_TABLES = {
    "clock": ("sample", "lsl_time_s"),
    "events": ("onset", "duration", "trial_type", "value", "sample", "kind"),
    "quality": ("onset", "hold", "bad_channels", "ac_reg_rank"),
    "stimulation": (
        *("onset", "current_ma_pp", "frequency_hz", "phase_deg", "burst_s"),
        *("sent", "outcome", "reported_ma_pp"),
    ),
}
_FEEDBACK = ("onset", "step", "elapsed_s", "level", "rewarded", "threshold")
_OURS = {
    "summary.json",
    "protocol.toml",
    "scenario.toml",
    "report.html",
    FILE_NAME,
    "biomarkers.tsv",
}
_OURS |= {f"{name}.tsv" for name in (*_TABLES, "feedback", "flips", "heard")} | {
    "sealed",
    "files",
    "maps",
    "field",
}
_OURS |= {
    f"{name}.{end}"
    for name in ("raw", "clean", "truth", "commanded")
    for end in ("vhdr", "vmrk", "eeg")
}


def require_free(folder: Path) -> None:
    if any((folder / name).exists() for name in _OURS):
        raise InputError(
            f"{folder} already holds a session, and a session is never overwritten. "
            "Choose another folder for --out."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Can't write a session in {existing}. Choose another folder for --out.")


class Recorder:
    def __init__(
        self,
        folder: Path,
        protocol: Protocol,
        layout: Layout,
        live: bool,
        truth_units: Mapping[str, str],
    ) -> None:
        self.folder, self._rate_hz, self._live = folder.absolute(), layout.rate_hz, live
        self.error: str | None = None
        header = layout.header
        units = [
            "µV" if scale else unit if milliamperes_in(unit) else "n/a"
            for scale, unit in zip(layout.scales, header.units, strict=True)
        ]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / "protocol.toml").open(
                "x", encoding="utf-8"
            ) as file:  # claims the folder
                file.write(protocol.to_toml())
            signals = {
                "raw": (header.labels, units),
                "clean": (layout.eeg_names, ["µV"] * len(layout.eeg_names)),
                "truth": (list(truth_units), list(truth_units.values())),
            }
            if protocol.stimulation_blocks:
                signals["commanded"] = (["current", "expected"], ["mA", "n/a"])
            self._signals = {
                name: BrainVision(folder / f"{name}.vhdr", labels, units, self._rate_hz)
                for name, (labels, units) in signals.items()
                if labels
            }
            tables = _TABLES | {"biomarkers": ("onset", *protocol.biomarkers)}
            if any(each.kind == "evoked" for each in protocol.biomarkers.values()):
                tables["heard"] = ("chunk", "sample", "text")
            self._tables = {
                name: TableFile(folder / f"{name}.tsv", tables[name]) for name in tables
            }
            if protocol.feedback_blocks:
                # What was shown gives the group away, so a blinded session sets it apart.
                (place := folder / "sealed" if protocol.blinded else folder).mkdir(exist_ok=True)
                self._tables["feedback"] = TableFile(place / "feedback.tsv", _FEEDBACK)
        except OSError as error:
            raise InputError(
                f"Can't write in {folder}: {error.strerror}. Choose another --out."
            ) from None
        self._batch: list[Callable[[], object]] = []
        self._is_identified = self._holds_our_file()  # some network drives number no file
        self._batch_began = time.monotonic()
        self._clocked = -1
        self._queue: queue.Queue[list[Callable[[], object]] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._thread.start()

    def raw(self, chunk: Chunk, stored: Array) -> None:
        self._batch.append(partial(self._write_raw, chunk, stored))

    def fed(
        self, chunk: Chunk, commanded: Array | float, expected: bool, events: Iterable[Event]
    ) -> None:
        if "commanded" in self._signals:
            self._batch.append(partial(self._write_commanded, len(chunk.data), commanded, expected))
        for event in events if "heard" in self._tables else ():
            if event.kind == "marker":
                row: tuple[Cell, ...] = (chunk.start, int(event.sample), json.dumps(event.value))
                self._batch.append(partial(self._tables["heard"].append, row))

    def reading(self, chunk: Chunk, reading: Reading) -> None:
        self._batch.append(partial(self._write_reading, (chunk.stop - 1) / self._rate_hz, reading))

    def feedback(self, chunk: Chunk, cells: tuple[float, ...]) -> None:
        row: tuple[Cell, ...] = (seconds((chunk.stop - 1) / self._rate_hz), *cells)
        self._batch.append(partial(self._tables["feedback"].append, row))

    def file(self, name: str, content: bytes) -> None:
        self._batch.append(partial((self.folder / name).parent.mkdir, exist_ok=True))
        self._batch.append(partial((self.folder / name).write_bytes, content))

    def event(self, event: Event) -> None:
        self._batch.append(partial(self._write_event, event))

    def receipt(self, receipt: Receipt, origin_s: float) -> None:
        """`origin_s` is the source's time for onset zero."""
        self._batch.append(partial(self._write_receipt, receipt, origin_s))

    def calibration(self, calibration: Calibration) -> None:
        self._batch.append(partial(calibration.save, self.folder / FILE_NAME))

    def summary(self, summary: Mapping[str, Any]) -> None:
        snapshot = {key: copy(value) for key, value in summary.items()}
        self._batch.append(partial(self._write_summary, {"format": FORMAT, **snapshot}))

    def flush(self, now: bool = False) -> None:
        """Hand what has gathered to the thread, if it is due."""
        if self._batch and (now or time.monotonic() - self._batch_began > _BATCH_S):
            self._queue.put(self._batch)
            if not self._live:  # it has no idle time to write in, and would outrun the disk
                self._queue.join()
            self._batch, self._batch_began = [], time.monotonic()

    def close(self) -> None:
        self.flush(now=True)
        self._queue.put(None)
        self._thread.join()
        for file in self._files():
            with suppress(OSError):  # already told through `error`
                file.close()

    def _files(self) -> list[IO[Any]]:
        signals = [file for each in self._signals.values() for file in (each.data, each.markers)]
        return [*signals, *(table.file for table in self._tables.values())]

    def _write_all(self) -> None:
        synced = time.monotonic()
        while (batch := self._queue.get()) is not None:
            if self._has_gone():
                self.error = GONE
                batch = []  # whatever now has the folder's name is not ours to write in
            batch += [each.flush for each in self._signals.values()]  # raw EEG first
            batch += [table.file.flush for table in self._tables.values()]
            for write in batch:
                self._attempt(write)
            self._queue.task_done()
            if time.monotonic() - synced > _SYNC_S:  # against a power cut
                self._attempt(partial(os.fsync, self._signals["raw"].data.fileno()))
                synced = time.monotonic()

    def _holds_our_file(self) -> bool:
        opened = os.fstat(self._signals["raw"].data.fileno())
        return os.path.samestat((self.folder / "raw.eeg").stat(), opened)

    def _has_gone(self) -> bool:
        """Writing to an open file succeeds even after its folder is moved or deleted."""
        try:
            return self.error == GONE or (not self._holds_our_file() and self._is_identified)
        except OSError as error:  # any other trouble shows in the writing
            return isinstance(error, FileNotFoundError | NotADirectoryError)

    def _attempt(self, write: Callable[[], object]) -> None:
        try:
            write()
        except Exception as error:  # the thread must outlive it, or the loop would never hear
            if self._has_gone():
                self.error = GONE
            self.error = self.error or f"the session can't be written to disk ({error})"

    def _write_raw(self, chunk: Chunk, stored: Array) -> None:
        if self.error:
            return  # after a failed write, later samples would land out of step
        self._signals["raw"].append(stored)
        if chunk.truth is not None:
            self._signals["truth"].append(chunk.truth)
        if (second := int(chunk.stop / self._rate_hz)) != self._clocked or not chunk.timely:
            self._clocked = second
            self._tables["clock"].append((chunk.stop - 1, seconds(chunk.time_s)))

    def _write_commanded(self, count: int, commanded: Array | float, expected: bool) -> None:
        if not self.error:
            frames = np.empty((count, 2))
            frames[:, 0], frames[:, 1] = commanded, expected
            self._signals["commanded"].append(frames)

    def _write_reading(self, onset_s: float, reading: Reading) -> None:
        if self.error:
            return
        onset = seconds(onset_s)
        self._signals["clean"].append(reading.clean * 1e6)
        self._tables["biomarkers"].append((onset, *reading.values.values()))
        self._tables["quality"].append((onset, reading.hold, reading.bad_channels, reading.rank))

    def _write_event(self, event: Event) -> None:
        kind = event.value if event.kind in ("marker", "state") else event.kind
        onset = seconds(event.sample / self._rate_hz)
        self._tables["events"].append(
            (onset, event.duration_s, kind, event.value, event.sample, event.kind)
        )
        if event.kind == "marker":
            self._signals["raw"].mark(event)
            self._signals["clean"].mark(event)

    def _write_receipt(self, receipt: Receipt, origin_s: float) -> None:
        command = receipt.command
        self._tables["stimulation"].append(
            (
                seconds(command.at_s - origin_s),
                command.current_ma_pp,
                command.frequency_hz or None,
                math.degrees(math.remainder(command.phase_rad, math.tau))
                if command.frequency_hz
                else None,
                command.burst_s,
                seconds(receipt.sent_s - origin_s),
                receipt.outcome,
                receipt.reported_ma_pp,
            )
        )

    def _write_summary(self, summary: Mapping[str, Any]) -> None:
        text = json.dumps(summary, indent=2, ensure_ascii=False)
        with written_whole(self.folder / "summary.json") as file:
            file.write(f"{text}\n".encode())
