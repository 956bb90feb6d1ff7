"""What the sidecars of a BIDS dataset add to one of its recordings."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from closedloop.eeg.electrodes.files import read_file
from closedloop.eeg.electrodes.text import number
from closedloop.eeg.labels import kind_from_label, same_channel
from closedloop.eeg.readers.annotations import Annotation, annotated
from closedloop.eeg.readers.sidecars import entities, read_facts, read_table, sidecars
from closedloop.eeg.recording import Recording
from closedloop.eeg.units import BELIEVABLE_UV, background_size, microvolts_in
from closedloop.errors import InputError, listing

_NAME = re.compile(r"sub-[^_]+(_[^_]+)*_i?eeg\.\w+")
_TYPES = {"eeg": "eeg", "ecg": "ecg", "emg": "emg", "trig": "stim"} | dict.fromkeys(
    ("eog", "heog", "veog"), "eog"
)
_TEXT_COLUMNS = ("trial_type", "value", "event_type", "type", "stim_type", "stim_file")
_COMPARED_EVENTS = 40
_SAME_EVENT = 2  # samples


def with_sidecars(recording: Recording, path: Path) -> Recording:
    """Apply the sidecars of a recording, if it is named as BIDS has it."""
    if not _NAME.fullmatch(path.name):
        return recording
    try:
        for file in sidecars(path, "channels.tsv")[-1:]:
            recording = _with_channels(recording, file)
        for file in sidecars(path, "events.tsv")[-1:]:
            recording = _with_events(recording, file)
        recording = _with_facts(recording, sidecars(path, path.stem.rpartition("_")[2] + ".json"))
    except ValueError as error:
        raise InputError(
            f"Can't read the BIDS sidecars of {path} ({error}). Correct that file, or move it away "
            "to read the recording without it."
        ) from None
    return _with_electrodes(recording, sidecars(path, "electrodes.tsv", free="space"))


def _with_channels(recording: Recording, file: Path) -> Recording:
    header = recording.header
    table = [row for row in read_table(file, "name") if "name" in row]
    exact = {row["name"]: row for row in table}
    loose = {same_channel(row["name"]): row for row in table}
    rows = [exact.get(name) or loose.get(same_channel(name), {}) for name in header.labels]
    types = tuple(
        _TYPES.get(row["type"].casefold(), "misc") if "type" in row else kind
        for row, kind in zip(rows, header.types, strict=True)
    )
    notes = [f"The channels' types are those of {file.name}."] if any(rows) else []
    if unlisted := [name for name, row in zip(header.labels, rows, strict=True) if not row]:
        notes.append(f"{file.name} doesn't list {listing(unlisted)}, which keep their own types.")
    status = zip(header.labels, (row.get("status", "") for row in rows), strict=True)
    if bad := [name for name, word in status if word.casefold() == "bad"]:
        notes.append(
            f"{file.name} marks {listing(bad, most=len(bad))} as bad. They are judged by their "
            "signal like the others, unless signal.exclude or cleaning.bad_channels lists them."
        )
    recording = recording.described(types=types).noting(*notes)
    return _with_units(recording, [row.get("units", "") for row in rows], file)


def _with_units(recording: Recording, stated: list[str], file: Path) -> Recording:
    """Use the stated units where the recording has none.

    MNE calls numbers volts both when it has converted them and when their file named no unit, so
    their size must tell which.
    """
    header = recording.header
    units = list(header.units)
    preview = recording.preview()
    low, high = BELIEVABLE_UV
    for unit in dict.fromkeys(stated):
        columns = [n for n, each in enumerate(stated) if each == unit and header.types[n] != "stim"]
        size = background_size(preview[:, columns], header.rate_hz)
        unconverted = size * 1e6 > high and low <= size * (microvolts_in(unit) or 0) <= high
        for column in columns:
            # Where MNE has no unit it may still have scaled, as from microsiemens to siemens.
            if unconverted or not (units[column] or header.converted):
                units[column] = unit
    changed = [n for n, a, b in zip(header.labels, units, header.units, strict=True) if a != b]
    note = f"The units of {listing(changed)} are those of {file.name}."
    return recording.described(units=tuple(units)).noting(note) if changed else recording


def _with_events(recording: Recording, file: Path) -> Recording:
    if not (rows := read_table(file, "onset")):
        return recording
    try:
        annotations = [
            Annotation(
                number(row["onset"]) if "onset" in row else math.nan,
                number(row.get("duration", "0")),
                next((row[title] for title in _TEXT_COLUMNS if title in row), "event"),
            )
            for row in rows
        ]
    except ValueError as error:
        raise ValueError(f"in {file.name}, {error}") from None
    own = recording.events
    recording = annotated(recording, annotations)
    near = range(-_SAME_EVENT, _SAME_EVENT + 1)
    listed = {event.sample + step for event in recording.events for step in near}
    note = f"The markers are those of {file.name}."
    if others := sum(event.sample not in listed for event in own):
        note += f" It lacks {others} of the recording's own, which are left out."
    return _without_repeating_triggers(recording.noting(note), file)


def _without_repeating_triggers(recording: Recording, file: Path) -> Recording:
    """A table of events is often made from the trigger channel, and renames its codes."""
    header = recording.header
    columns = [
        column
        for column, (label, kind) in enumerate(zip(header.labels, header.types, strict=True))
        if kind == "stim" or (kind != "eeg" and kind_from_label(label) == "trigger")
    ]
    events = recording.events[:: len(recording.events) // _COMPARED_EVENTS + 1]
    if not columns or not events:
        return recording
    steps = []
    for event in events:
        stop = min(event.sample + _SAME_EVENT + 1, recording.length)
        codes = recording.read(max(event.sample - _SAME_EVENT - 1, 0), stop)[:, columns]
        steps.append(np.ptp(codes, axis=0) > 0)
    shares = np.mean(steps, axis=0)
    if not (repeating := [n for n, share in zip(columns, shares, strict=True) if share >= 0.25]):
        return recording
    return recording.without(repeating).noting(
        f"The trigger channel {listing(header.labels[n] for n in repeating)} is left out, since "
        f"its codes would repeat the markers of {file.name}."
    )


def _with_facts(recording: Recording, files: list[Path]) -> Recording:
    facts = read_facts(files)
    rate_hz = recording.header.rate_hz
    stated = facts.get("SamplingFrequency")
    notes = []
    if isinstance(stated, int | float) and not math.isclose(stated, rate_hz, rel_tol=1e-3):
        notes.append(
            f"The dataset gives a sampling rate of {stated:g} Hz, but the recording's own "
            f"{rate_hz:g} Hz is used."
        )
    if reference := facts.get("EEGReference"):
        notes.append(f"The dataset gives the amplifier's reference as '{reference}'.")
    if facts.get("RecordingType") in ("epoched", "discontinuous") and not recording.breaks:
        notes.append(
            f"The dataset calls the recording {facts['RecordingType']}, but no break is marked in "
            "it, so none gets a hold."
        )
    return recording.noting(*notes)


def _with_electrodes(recording: Recording, files: list[Path]) -> Recording:
    if not files:
        return recording
    # Of several spaces, a digitiser's has the head's own size, which a template's has not.
    rivals = [file for file in files if file.parent == files[-1].parent]
    file = next((each for each in rivals if entities(each).get("space") == "CapTrak"), files[-1])
    try:
        montage = read_file(file)
    except InputError as error:
        return recording.noting(f"The positions in {file.name} are not used. {error}")
    # The table also lists where the EOG was taken, and what has a position passes for EEG.
    header = recording.header
    kinds = zip(header.labels, header.types, strict=True)
    others = {same_channel(label) for label, kind in kinds if kind != "eeg"}
    sites = {n: at for n, at in montage.electrodes.items() if same_channel(n) not in others}
    if not sites.keys() or not {*map(same_channel, sites)} & {*map(same_channel, header.labels)}:
        return recording.noting(f"The positions in {file.name} are not used: no label matches.")
    return recording.described(montage=replace(montage, electrodes=sites)).noting(
        f"The electrodes' positions are those of {file.name}."
    )
