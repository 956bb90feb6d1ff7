"""Opens a recording on disk, or in an MNE object, as a `Recording`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import mne
from mne.io.constants import FIFF

from closedloop.arrays import Array
from closedloop.eeg.electrodes.montages import from_mne
from closedloop.eeg.markers import code_text
from closedloop.eeg.readers.text.files import is_text_recording, read_text_recording
from closedloop.eeg.readers.xdf import read_xdf
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Event, Header
from closedloop.eeg.units import milliamperes_in
from closedloop.errors import InputError
from closedloop.protocol.tables.signal import Signal
from closedloop.store.folder import SessionFolder

# A recording as a user gives it. As a source, text may also be lsl:NAME or sim:SCENARIO.
EegInput: TypeAlias = str | os.PathLike[str] | mne.io.BaseRaw

_XDF = (".xdf", ".xdfz", ".xdf.gz")
# The file to open, for those that only accompany it.
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read_recording(given: Any, signal: Signal | None = None) -> Recording:
    """Open a path, or wrap an `mne.io.Raw`. Samples stay on disk until they are asked for."""
    if isinstance(given, mne.io.BaseRaw):
        return _from_raw(given, "the recording")
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A {type(given).__name__} is no recording. Give a path or an mne.io.Raw.")
    if is_text_recording(Path(given)):
        return read_text_recording(Path(given), signal or Signal())
    path, stream = _resolve(Path(given))
    try:
        if path.name.lower().endswith(_XDF):
            return read_xdf(path, stream)
        # EDF+ prescribes UTF-8 for annotations, but older software writes a code page.
        try:
            raw = mne.io.read_raw(path, verbose="error")
        except Exception as error:
            if "latin1" not in str(error):
                raise
            raw = mne.io.read_raw(path, encoding="latin1", verbose="error")
        recording = _from_raw(raw, path.name)
        recording.read(recording.length - 1, recording.length)  # a truncated file fails here
    except InputError:
        raise
    except Exception as error:  # each reader raises whatever its parser met
        cause = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"Can't read {path} as EEG ({cause}). Give a whole recording in XDF or a format that "
            "MNE reads, such as .vhdr, .edf, .bdf, .set or .fif."
        ) from None
    in_a_session = path == SessionFolder(path.parent).header("raw")
    return _as_in_its_session(recording, path) if in_a_session else recording


def _resolve(path: Path) -> tuple[Path, str]:
    """Return the file that is meant, and the stream's name in `FILE.xdf@NAME`."""
    file, _, stream = str(path).rpartition("@")
    if file.lower().endswith(_XDF) and os.path.exists(file):  # noqa: PTH110
        return Path(file), stream
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that can't be one)
        raise InputError(
            f"There is no recording {path}. Check the path; a live stream is given as lsl:NAME "
            "and a simulation as sim:SCENARIO."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"Can't read {path}: permission denied. Check its permissions.")
    if path.is_dir():
        raw = SessionFolder(path).header("raw")
        return (raw if raw.exists() else path), ""
    header = path.with_suffix(_HEADERS.get(path.suffix.lower(), path.suffix))
    return (header if header.exists() else path), ""


def _as_in_its_session(recording: Recording, path: Path) -> Recording:
    """BrainVision has no channel types and prefixes markers; a session's summary undoes that."""
    try:
        kinds = SessionFolder(path.parent).read_summary()["channels"]
        types = tuple(str(kinds[label]) for label in recording.header.labels)
    except (OSError, KeyError, TypeError, ValueError):
        return recording
    triggers = [column for column, kind in enumerate(types) if kind == "trigger"]

    def comes_again(event: Event) -> bool:
        codes = recording.read(event.sample, event.sample + 1)[0, triggers] if triggers else ()
        return any(event.value in (code_text(c), code_text(c % 2**16)) for c in codes)

    events = (replace(e, value=e.value.removeprefix("Comment/")) for e in recording.events)
    types = tuple("eeg" if kind == "excluded" else kind for kind in types)
    return replace(
        recording,
        header=replace(recording.header, types=types),
        events=tuple(event for event in events if not comes_again(event)),
    )


def _unit(raw: Any, channel: dict[str, Any]) -> str:
    """Return the unit of a channel's numbers as MNE gives them, or "" if it is unknown.

    MNE has no type for a current, and leaves its numbers in the unit that the file names.
    """
    written = (getattr(raw, "_orig_units", None) or {}).get(channel["ch_name"], "")
    if milliamperes_in(written):
        return str(written)
    return "V" if channel["unit"] == FIFF.FIFF_UNIT_V else ""


def _from_raw(raw: Any, name: str) -> Recording:
    rate_hz = float(raw.info["sfreq"])
    sites = {channel["ch_name"]: channel["loc"][:3] for channel in raw.info["chs"]}
    landmarks = {
        {1: "lpa", 2: "nasion", 3: "rpa"}[int(point["ident"])]: point["r"]
        for point in raw.info["dig"] or ()
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL and int(point["ident"]) <= 3
    }
    types = tuple(raw.get_channel_types())
    sites = {label: sites[label] for label, kind in zip(sites, types, strict=True) if kind == "eeg"}
    montage = from_mne(mne.channels.make_dig_montage(sites, **landmarks)) if sites else None
    header = Header(
        name,
        rate_hz,
        labels=tuple(raw.ch_names),
        types=types,
        units=tuple(_unit(raw, channel) for channel in raw.info["chs"]),
        montage=montage if montage and montage.electrodes else None,
        converted=True,
    )
    events = tuple(
        Event(
            min(round((note["onset"] - raw.first_time) * rate_hz), int(raw.n_times) - 1),
            "marker",
            str(note["description"]),
            float(note["duration"]),
        )
        for note in raw.annotations
    )

    def read(start: int, stop: int) -> Array:
        samples: Array = raw.get_data(start=start, stop=stop, verbose="error").T
        return samples

    return Recording(header, int(raw.n_times), read, events)
