"""Recordings on disk or in MNE objects, behind one small interface."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from closedloop.arrays import Array
from closedloop.eeg.electrodes import from_mne
from closedloop.eeg.stream import Event, Header
from closedloop.errors import InputError

PREVIEW_S = 20.0


@dataclass(frozen=True)
class Recording:
    header: Header
    length: int
    read: Callable[[int, int], Array]  # start, stop → samples × channels
    events: tuple[Event, ...] = ()  # in order
    stamps: Array | None = None  # where the format keeps each sample's time

    @property
    def duration_s(self) -> float:
        return self.length / self.header.rate_hz

    def preview(self) -> Array:
        return self.read(0, min(self.length, round(PREVIEW_S * self.header.rate_hz)))


def read_recording(given: Any) -> Recording:
    """Open a path, or wrap an `mne.io.Raw`. Samples stay on disk until they are asked for."""
    if isinstance(given, mne.io.BaseRaw):
        return _from_raw(given, "the recording")
    path = Path(given)
    if not path.exists():
        raise InputError(
            f"There is no recording {path}. Check the path; a live stream is given as lsl:NAME "
            "and a simulation as sim:SCENARIO."
        )
    try:
        if path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
            from closedloop.eeg.xdf import read_xdf

            return read_xdf(path)
        recording = _from_raw(mne.io.read_raw(path, verbose="error"), path.name)
        recording.read(recording.length - 1, recording.length)  # a truncated file fails here
    except InputError:
        raise
    except Exception as error:  # each reader raises whatever its parser met
        cause = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"Can't read {path} as EEG ({cause}). Give a whole recording in XDF or a format that "
            "MNE reads, such as .vhdr, .edf, .bdf, .set or .fif."
        ) from None
    return recording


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
        units=tuple("V" if ch["unit"] == FIFF.FIFF_UNIT_V else "" for ch in raw.info["chs"]),
        montage=montage if montage and montage.electrodes else None,
    )
    events = tuple(
        Event(
            round((note["onset"] - raw.first_time) * rate_hz),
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
