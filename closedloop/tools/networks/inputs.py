"""A person's recordings, made ready for `networks`: read in stretches, and placed on a head."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import mne
import numpy as np

from closedloop.calibration.calibration import RestingEeg
from closedloop.calibration.guided import cued_spans
from closedloop.calibration.resting import resting_eeg
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.readers.files import read_recording
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Event, Montage
from closedloop.errors import InputError, listing
from closedloop.head.cap.placement import Placement, from_measured, goes_by_names
from closedloop.head.model import Head
from closedloop.launch.source.electrodes import place_afresh
from closedloop.protocol.limits import MIN_CALIBRATION_S
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AT_REST
from closedloop.tools.networks.cleaning import REJECTED

FEWEST_CHANNELS = 16
# Of the sampling rate: above it, an amplifier's anti-alias filter has begun to cut.
USABLE = 0.45
_STRETCH_S = 360


@dataclass(frozen=True)
class PlacedRecording:
    """One recording, with its channels identified and its electrodes placed on the head.

    `protocol` is made up for it, to carry the settings with which it is cleaned.
    """

    name: str
    recording: Recording
    protocol: Protocol
    layout: Layout
    placement: Placement

    def stretches(self) -> Iterator[RestingEeg]:
        """Yield the EEG at most 6 minutes at a time, each cut to its longest current-free part.

        Short stretches bound the memory, and follow a cap as it dries.
        """
        recording = self.recording
        layout = self.layout
        band_hz = self.protocol.signal.band_hz
        count = int(np.ceil(recording.duration_s / _STRETCH_S))
        step = round(10 * layout.rate_hz)
        rejected = _rejected(recording)
        for start, stop in pairwise(np.linspace(0, recording.length, count + 1).astype(int)):
            pieces = pairwise([*range(start, stop, step), int(stop)])
            stored = np.concatenate([layout.stored(recording.read(*piece)) for piece in pieces])
            marks = [Event(at - start, "marker", REJECTED) for at in rejected if start <= at < stop]
            try:
                resting = resting_eeg(stored, marks, layout, self.placement.positions, band_hz)
            except InputError:  # current flowed nearly throughout
                continue
            yield resting


def open_runs(files: Any, electrodes: Montage | None, head: Head) -> list[PlacedRecording]:
    """Open and place one or more paths or `mne.io.Raw`, and refuse any that is given twice."""
    one = isinstance(files, str | os.PathLike | mne.io.BaseRaw) or not isinstance(files, Iterable)
    given = [files] if one else list(files)
    if not given:
        raise InputError("No recording was given. Give one or more of the same person.")
    runs: list[PlacedRecording] = []
    beginnings: dict[int, str] = {}
    for number, each in enumerate(given, 1):
        recording = read_recording(each)
        name = f"recording {number}" if isinstance(each, mne.io.BaseRaw) else recording.header.name
        runs.append(_open(name, recording, electrodes, head))
        # Repeated seconds would make every chance swell look like one that recurs.
        if (beginning := hash(recording.preview().tobytes())) in beginnings:
            raise InputError(
                f"{beginnings[beginning]} and {name} hold the same EEG. Give each recording once."
            )
        beginnings[beginning] = name
    return runs


def _open(
    name: str, recording: Recording, electrodes: Montage | None, head: Head
) -> PlacedRecording:
    if recording.duration_s < MIN_CALIBRATION_S:
        raise InputError(
            f"Too little EEG: {name} is too short to be cleaned, at {recording.duration_s:.1f} s. "
            f"Give files of at least {MIN_CALIBRATION_S:g} s each, and 5 minutes or more in all."
        )
    band_hz = (1, min(45, USABLE * recording.header.rate_hz))
    protocol = Protocol.model_validate(
        {"format": 1, "signal": {"band_hz": band_hz}, "blocks": [{"kind": "rest"}]}
    )
    layout = read_labels(recording.header, protocol.signal, electrodes)
    layout = read_content(layout, protocol.signal, recording.preview())
    names = layout.eeg_names
    if len(names) < FEWEST_CHANNELS:
        raise InputError(
            f"{name} has {len(names)} EEG channels, too few to tell networks apart. Record with "
            f"at least {FEWEST_CHANNELS}, and better 64 or more."
        )
    if electrodes and layout.digitised:
        placement = from_measured(names, layout.digitised, head)
    else:
        placement = place_afresh(layout, [layout.digitised], None, head)
    if placement.positions is None and not goes_by_names(head):
        unplaced = listing(layout.names[column] for column in layout.doubtful) or names[0]
        raise InputError(
            f"Networks need electrode positions, and in {name} nothing places {unplaced}. Give "
            "--electrodes, or a recording with 10-20 labels."
        )
    return PlacedRecording(name, recording, protocol, layout, placement)


def _rejected(recording: Recording) -> list[int]:
    """Return a sample from every second that is marked bad, or has a break or a cued artifact."""
    rate_hz = recording.header.rate_hz
    samples = []
    for event in recording.events:
        # BrainVision puts a marker's type before its text.
        if any(part.upper().startswith(REJECTED) for part in event.value.split("/")):
            last = event.sample + max(round(event.duration_s * rate_hz) - 1, 0)
            samples += [*range(event.sample, min(last, recording.length), int(rate_hz / 2)), last]
    for each in recording.breaks:
        last = each.sample + each.padding
        samples += [*range(each.sample, last, int(rate_hz / 2)), last]
    markers = [(event.sample, event.value) for event in recording.events]
    for cue, start, stop in cued_spans(markers, recording.length):
        if cue != AT_REST:
            samples += [*range(start, stop, int(rate_hz / 2)), stop - 1]
    return samples
