"""Opens a recording on disk, or in an MNE object, as a `Recording`."""

import errno
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import mne

from closedloop.eeg.readers.annotations import noting_breaks, with_breaks
from closedloop.eeg.readers.bids import with_sidecars
from closedloop.eeg.readers.companions import main_file
from closedloop.eeg.readers.formats import XDF_ENDINGS, read_binary
from closedloop.eeg.readers.mne_raw import from_raw
from closedloop.eeg.readers.text.files import is_text_recording, read_text_recording
from closedloop.eeg.recording import Break, Recording, is_break
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from closedloop.store.folder import SessionFolder

# A recording as a user gives it. As a source, text may also be lsl:NAME or sim:SCENARIO.
EegInput: TypeAlias = str | os.PathLike[str] | mne.io.BaseRaw

_WITH_PARTS = (*XDF_ENDINGS, ".mat")


def read_recording(given: Any, signal: Signal | None = None) -> Recording:
    """Open a path, or wrap an `mne.io.Raw`. Samples stay on disk until they are asked for."""
    if isinstance(given, mne.io.BaseRaw):
        return noting_breaks(from_raw(given, "the recording"))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A {type(given).__name__} is no recording. Give a path or an mne.io.Raw.")
    signal = signal or Signal()
    if is_text_recording(Path(given)):
        return noting_breaks(read_text_recording(Path(given), signal))
    path, part = _resolve(Path(given))
    try:
        recording = read_binary(path, part, signal)
        if not recording.length:
            raise ValueError("it holds no samples")
        _read_the_end(recording)
    except InputError:
        raise
    except Exception as error:  # each reader raises whatever its parser met
        raise _unreadable(path, error) from None
    folder = SessionFolder(path.parent)
    if path in (folder.header("raw"), folder.header("amplifier")):
        recording = _as_in_its_session(recording, path)
    return noting_breaks(with_sidecars(recording, path))


def _resolve(path: Path) -> tuple[Path, str]:
    """Return the file that is meant, and the part's name in `FILE.xdf@NAME` or `FILE.mat@NAME`."""
    file, _, part = str(path).rpartition("@")
    if file.lower().endswith(_WITH_PARTS) and os.path.exists(file):  # noqa: PTH110
        return Path(file), part
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that can't be one)
        raise InputError(
            f"There is no recording {path}. Check the path; a live stream is given as lsl:NAME "
            "and a simulation as sim:SCENARIO."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"Can't read {path}: permission denied. Check its permissions.")
    if path.is_dir():
        folder = SessionFolder(path)
        raw = folder.header(folder.as_sampled)
        return (raw if raw.exists() else path), ""
    return main_file(path), ""


def _read_the_end(recording: Recording) -> None:
    try:
        recording.read(recording.length - 1, recording.length)
    except (AssertionError, IndexError, RuntimeError, ValueError):
        raise ValueError("it ends before its last sample, as when a copy was cut short") from None


def _unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return InputError(
            f"There is no room to unpack {path} in the temporary folder. Free some, or name "
            "another folder in the environment variable TMPDIR."
        )
    if isinstance(error, FileNotFoundError) and error.filename:
        return InputError(
            f"Can't read {path} as EEG: it needs {Path(error.filename).name}, which is not beside "
            "it. Copy all of the recording's files into one folder, under their original names."
        )
    cause = " ".join(str(error).split()).rstrip(".")
    if cause.startswith("cannot reshape array"):
        cause = "its size doesn't fit its header, as when a copy was cut short"
    elif not cause or isinstance(error, LookupError):  # a bare key or index would explain nothing
        cause = f"it is damaged or not what its ending says; the reader met {error!r}"
    return InputError(
        f"Can't read {path} as EEG ({cause}). Give a whole recording, not epochs, in a format "
        "such as .vhdr, .edf, .bdf, .set, .fif or .xdf; the software that made it can export one."
    )


def _as_in_its_session(recording: Recording, path: Path) -> Recording:
    """BrainVision has no channel types and prefixes markers; a session's summary undoes that."""
    folder = SessionFolder(path.parent)
    try:
        kinds = folder.read_summary()["channels"]
        types = tuple(str(kinds[label]) for label in recording.header.labels)
    except (OSError, KeyError, TypeError, ValueError):
        return recording
    events = (replace(e, value=e.value.removeprefix("Comment/")) for e in recording.events)
    types = tuple("eeg" if kind == "excluded" else kind for kind in types)
    # The log counts the samples of raw. A faster amplifier's file has its breaks among its markers.
    breaks = _logged_breaks(folder) if path == folder.header("raw") else []
    return replace(
        with_breaks(recording, breaks),
        header=replace(recording.header, types=types),
        events=tuple(events),
    )


def _logged_breaks(folder: SessionFolder) -> list[Break]:
    """Return where a session lost samples."""
    try:
        return [
            Break(int(row["sample"]), float(row["duration"].replace("n/a", "0")))
            for row in folder.read_rows("events")
            if is_break(row["kind"], row["value"])
        ]
    except (OSError, KeyError, ValueError):
        return []
