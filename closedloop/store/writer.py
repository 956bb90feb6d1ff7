"""The writer of a session's folder. A thread does the work, so a live loop never waits for it."""

import json
import os
import queue
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import IO, Any

from closedloop.errors import InputError
from closedloop.progress import tell
from closedloop.protocol.paths import COPIED_PATH_KEYS, with_paths
from closedloop.protocol.schema import Protocol
from closedloop.store.brainvision import BrainVision
from closedloop.store.folder import COPIES, LAST_SUMMARY, SessionFolder, SignalName, TableName
from closedloop.store.sealing import told_summary
from closedloop.store.summary import Summary
from closedloop.store.tsv import TableFile
from closedloop.whole_files import patiently, written_whole

Channels = list[tuple[str, str]]  # each one's label and unit
Write = tuple[Callable[..., object], tuple[object, ...]]  # a function and its arguments

_GONE = "the session's folder was moved or deleted"
_BATCH_S = 0.1
_SYNC_S = 5.0
_RECORDED: tuple[SignalName, ...] = ("amplifier", "raw")
_COMMANDED = [("current", "mA"), ("expected", "n/a")]
# Blinded stimulation has these tables twice: whole in sealed/, and as far as they may be told.
_TELLING: tuple[TableName, ...] = ("events", "quality", "stimulation")
STIMULATION_COLUMNS = (
    *("onset", "current_ma_pp", "frequency_hz", "phase_deg", "burst_s"),
    *("sent", "outcome", "reported_ma_pp", "condition", "target_deg", "estimated_deg"),
    "carrier_hz",
)
RATING_COLUMNS = ("onset", "step", "name", "answer", "choice", "response_s", "question")


def _tables_for(protocol: Protocol) -> dict[TableName, tuple[str, ...]]:
    """Return the columns of each table that a session of this protocol has."""
    tables: dict[TableName, tuple[str, ...]] = {
        "clock": ("sample", "lsl_time_s"),
        "events": ("onset", "duration", "trial_type", "value", "sample", "kind"),
        "quality": ("onset", "hold", "bad_channels", "ac_reg_rank"),
        "stimulation": STIMULATION_COLUMNS,
        "biomarkers": ("onset", *protocol.biomarkers),
    }
    if any(each.hears_markers for each in protocol.biomarkers.values()):
        tables["heard"] = ("chunk", "sample", "text")
    if protocol.signal.follow_pushes:
        tables["chunks"] = ("sample", "length", "late")
    if protocol.feedback_blocks:
        tables["feedback"] = ("onset", "step", "elapsed_s", "level", "rewarded", "threshold")
    if protocol.questions:
        tables["ratings"] = RATING_COLUMNS
    return tables


class FolderWriter:
    """Creates a session's files, and does each write on its own thread, in the order given.

    Only what is passed to `later` may touch `signals`, `tables` and `told_tables`. A write that
    fails sets `error`, by which the session ends. A summary that another program has locked is
    only put off.
    """

    def __init__(
        self,
        out: Path,
        protocol: Protocol,
        channels: dict[SignalName, Channels],
        rate_hz: float,
        live: bool,
        amplifier_hz: float | None = None,
    ) -> None:
        """The files that the protocol names are copied in, so that the folder stands alone.

        `amplifier_hz` is the rate of the recording of that name, where it isn't `rate_hz`.
        """
        self.folder = SessionFolder(out.absolute())
        self.error: str | None = None
        self.signals: dict[SignalName, BrainVision] = {}
        self.tables: dict[TableName, TableFile] = {}
        self.told_tables: dict[TableName, TableFile] = {}  # of those that are sealed
        self.live = live
        self.amplifier_hz = amplifier_hz or rate_hz
        self._protocol = protocol
        self._batch: list[Write] = []
        self._unsaved: dict[Path, Mapping[str, Any]] = {}  # the newest summary for each locked file
        copies: dict[str, str] = {}

        def copied(path: str) -> str:
            return copies.setdefault(path, f"{COPIES}/{len(copies) + 1}-{Path(path).name}")

        try:
            self._create(with_paths(protocol, copied, COPIED_PATH_KEYS), channels, rate_hz)
        except OSError as error:
            raise InputError(
                f"Can't write in {out}: {error.strerror}. Choose another --out."
            ) from None
        for path, name in copies.items():
            self.file(self.folder.path / name, Path(path).read_bytes())
        self._is_identified = self._holds_our_file()  # some network drives number no file
        self._batch_began = time.monotonic()
        self._queue: queue.Queue[list[Write] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._thread.start()

    def later(self, write: Callable[..., object], *arguments: object) -> None:
        """Have the thread call `write` with these arguments, which must not change meanwhile."""
        self._batch.append((write, arguments))

    def file(self, path: Path, content: bytes) -> None:
        self.later(partial(path.parent.mkdir, exist_ok=True))
        self.later(path.write_bytes, content)

    def summary(self, summary: Summary) -> None:
        self.later(self._write_summary, {key: copy(value) for key, value in summary.items()})

    def flush(self, now: bool = False) -> None:
        """Hand what has gathered to the thread, if it is due."""
        if self._batch and (now or time.monotonic() - self._batch_began > _BATCH_S):
            self._queue.put(self._batch)
            if not self.live:  # it has no idle time to write in, and would outrun the disk
                self._queue.join()
            self._batch = []
            self._batch_began = time.monotonic()

    def close(self) -> None:
        self.flush(now=True)
        self._queue.put(None)
        self._thread.join()
        if self.error != _GONE:
            self._attempt(self._save_last_summaries)
        for file in self._files():
            with suppress(OSError):  # already told through `error`
                file.close()

    def require_written(self) -> None:
        """Once it is closed, tell the user if a write has failed, and what is left."""
        if self.error == _GONE:
            raise InputError(
                f"The folder {self.folder} was moved or deleted, so the session was ended. If it "
                "was moved, it holds what came before: `closedloop report` opens it in its new "
                "place. Leave a folder where it is until its session is over."
            )
        if self.error:
            cause = self.error[0].upper() + self.error[1:]
            raise InputError(
                f"{cause}. What came before is kept in {self.folder}. Check that the drive has "
                "free space, and may be written to."
            )

    def _create(
        self, protocol: Protocol, channels: dict[SignalName, Channels], rate_hz: float
    ) -> None:
        folder = self.folder
        folder.path.mkdir(parents=True, exist_ok=True)
        with folder.protocol_file.open("x", encoding="utf-8") as file:  # this claims the folder
            file.write(protocol.to_toml())
        if protocol.stimulation_blocks:
            channels = {**channels, "commanded": _COMMANDED}
        if protocol.blinded:
            folder.group_file.parent.mkdir(exist_ok=True)
        for name, each in channels.items():
            if each:
                labels, units = zip(*each, strict=True)
                header = folder.header(name, protocol.seals_stimulation and name == "commanded")
                scale = 1e6 if name == "clean" else 1.0  # which comes in volts
                own_hz = self.amplifier_hz if name == "amplifier" else rate_hz
                self.signals[name] = BrainVision(header, labels, units, own_hz, scale)
        for table, columns in _tables_for(protocol).items():
            sealed = protocol.blinded and table == "feedback"  # what was shown tells the group
            if protocol.seals_stimulation and table in _TELLING:
                self.told_tables[table] = TableFile(folder.table(table), columns)
                sealed = True
            self.tables[table] = TableFile(folder.table(table, sealed), columns)

    def _table_files(self) -> list[IO[Any]]:
        return [table.file for table in (*self.tables.values(), *self.told_tables.values())]

    def _files(self) -> list[IO[Any]]:
        signals = [file for each in self.signals.values() for file in (each.data, each.markers)]
        return [*signals, *self._table_files()]

    def _write_all(self) -> None:
        synced = time.monotonic()
        while (batch := self._queue.get()) is not None:
            if self._has_gone():
                self.error = _GONE
                batch = []  # whatever now has the folder's name is not ours to write in
            for write, arguments in batch:
                self._attempt(write, arguments)
            for recording in self.signals.values():  # raw EEG first
                self._attempt(recording.flush)
            for file in self._table_files():
                self._attempt(file.flush)
            self._queue.task_done()
            if time.monotonic() - synced > _SYNC_S:  # against a power cut
                for recording in filter(None, map(self.signals.get, _RECORDED)):
                    self._attempt(os.fsync, (recording.data.fileno(),))
                if self.error != _GONE:
                    self._attempt(self._save_summaries)
                synced = time.monotonic()

    def _holds_our_file(self) -> bool:
        opened = os.fstat(self.signals["raw"].data.fileno())
        return os.path.samestat(self.folder.samples("raw").stat(), opened)

    def _has_gone(self) -> bool:
        """Writing to an open file succeeds even after its folder is moved or deleted."""
        try:
            return self.error == _GONE or (not self._holds_our_file() and self._is_identified)
        except OSError as error:  # any other trouble shows in the writing
            return isinstance(error, FileNotFoundError | NotADirectoryError)

    def _attempt(self, write: Callable[..., object], arguments: tuple[object, ...] = ()) -> None:
        try:
            write(*arguments)
        except Exception as error:  # the thread must outlive it, or the loop would never hear
            if self._has_gone():
                self.error = _GONE
            self.error = self.error or f"the session can't be written to disk ({error})"

    def _write_summary(self, summary: Summary) -> None:
        if self._protocol.seals_stimulation:
            self._unsaved[self.folder.sealed_summary_file] = summary
            summary = told_summary(summary, self._protocol)
        self._unsaved[self.folder.summary_file] = summary
        self._save_summaries()

    def _save_summaries(self) -> None:
        for path, summary in list(self._unsaved.items()):
            with suppress(PermissionError):
                _write_json(path, summary)
                del self._unsaved[path]

    def _save_last_summaries(self) -> None:
        for path, summary in self._unsaved.items():
            try:
                patiently(partial(_write_json, path, summary))
            except PermissionError:
                _write_json(path.with_name(LAST_SUMMARY), summary)
                tell(
                    f"Another program has {path} locked, so the final summary is beside it, as "
                    f"{LAST_SUMMARY}. closedloop reads that one."
                )


def _write_json(path: Path, values: Mapping[str, Any]) -> None:
    with written_whole(path) as file:
        file.write(f"{json.dumps(values, indent=2, ensure_ascii=False)}\n".encode())
