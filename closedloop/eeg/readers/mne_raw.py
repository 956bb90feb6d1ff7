"""An `mne.io.Raw` as a `Recording`."""

from dataclasses import replace
from typing import Any

import mne
from mne.io.constants import FIFF

from closedloop.eeg.electrodes.montages import from_mne
from closedloop.eeg.readers.annotations import Annotation, annotated, with_breaks
from closedloop.eeg.readers.makers.edf_annotations import edf_annotations
from closedloop.eeg.readers.makers.edf_rates import is_edf, own_rate_hz
from closedloop.eeg.readers.mne_pieces import piece_reader
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Header
from closedloop.eeg.units import milliamperes_in
from closedloop.errors import listing


def from_raw(raw: Any, name: str) -> Recording:
    """Wrap a Raw, which is left as it is. Samples on disk stay there until they are asked for."""
    recording = Recording(header_of(raw, name), int(raw.n_times), piece_reader(raw))
    if is_edf(raw) and not raw.preload:
        recording = recording.described(rate_hz=own_rate_hz(raw))
    recording = with_annotations_of(raw, recording)
    return _without_event_channels(recording, raw._raw_extras[0].get("event_codes", ()))


def with_annotations_of(raw: Any, recording: Recording) -> Recording:
    """Give a recording the markers and breaks of a Raw, whose rate may be another."""
    annotations = listed(raw.annotations, raw.first_time)
    if is_edf(raw):
        annotations, breaks = edf_annotations(raw, annotations, recording.header.rate_hz)
        recording = with_breaks(recording, breaks)
    return annotated(recording, annotations)


def listed(annotations: Any, first_s: float = 0.0) -> list[Annotation]:
    """Return MNE's annotations, with their onsets counted from `first_s`."""
    columns = (annotations.onset - first_s, annotations.duration, annotations.description)
    return [
        Annotation(float(onset), float(duration), str(text))
        for onset, duration, text in zip(*columns, strict=True)
    ]


def header_of(raw: Any, name: str) -> Header:
    sites = {channel["ch_name"]: channel["loc"][:3] for channel in raw.info["chs"]}
    landmarks = {
        {1: "lpa", 2: "nasion", 3: "rpa"}[int(point["ident"])]: point["r"]
        for point in raw.info["dig"] or ()
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL and int(point["ident"]) <= 3
    }
    types = tuple(raw.get_channel_types())
    sites = {label: sites[label] for label, kind in zip(sites, types, strict=True) if kind == "eeg"}
    montage = from_mne(mne.channels.make_dig_montage(sites, **landmarks)) if sites else None
    return Header(
        name,
        float(raw.info["sfreq"]),
        labels=tuple(raw.ch_names),
        types=types,
        units=tuple(_unit(raw, channel) for channel in raw.info["chs"]),
        montage=montage if montage and montage.electrodes else None,
        converted=True,
    )


def _unit(raw: Any, channel: dict[str, Any]) -> str:
    """Return the unit of a channel's numbers as MNE gives them, or "" if it is unknown.

    MNE has no type for a current, and leaves its numbers in the unit that the file names.
    """
    written = (getattr(raw, "_orig_units", None) or {}).get(channel["ch_name"], "")
    if milliamperes_in(written):
        return str(written)
    return "V" if channel["unit"] == FIFF.FIFF_UNIT_V else ""


def _without_event_channels(recording: Recording, codes: Any) -> Recording:
    """MNE gives each of EGI's events twice: by name, and as a number on a channel of that name."""
    named = {event.value for event in recording.events} & set(codes)
    labels = recording.header.labels
    columns = [column for column, label in enumerate(labels) if label in codes]
    if not named or not columns:
        return recording
    # A simple binary file has an event at every sample for which it lasts.
    seen = {(event.sample, event.value) for event in recording.events if event.value in named}
    events = tuple(e for e in recording.events if (e.sample - 1, e.value) not in seen)
    return replace(recording.without(columns), events=events).noting(
        f"The event channels of {recording.header.name} ({listing(labels[c] for c in columns)}) "
        "are left out, since its markers say the same."
    )
