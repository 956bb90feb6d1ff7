"""A file's annotations, sorted into markers and breaks."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from closedloop.eeg.recording import Break, Recording
from closedloop.eeg.stream import Event

# Exports to BrainVision put a type before the text. EEGLAB writes -99 among numeric events.
_TYPE = r"((comment|stimulus|marker)/)?"
_JOIN = re.compile(
    _TYPE + r"(((bad|edge)[ _])?boundary|new segment(/.*)?|-99(\.0)?|amplifier reconnected)", re.I
)
_PADDED = re.compile(_TYPE + r"bad_(acq_skip|disconnection)", re.I)


class Annotation(NamedTuple):
    """Holds a text, and its time from the first sample as the samples count it."""

    onset_s: float
    duration_s: float
    text: str


def annotated(recording: Recording, annotations: Iterable[Annotation]) -> Recording:
    """Return the recording with these markers in place of its own, and with further breaks."""
    rate_hz = recording.header.rate_hz
    last = recording.length - 1
    markers = []
    breaks = []
    outside = 0
    for onset_s, duration_s, text in annotations:
        duration_s = duration_s if duration_s > 0 and math.isfinite(duration_s) else 0.0
        at = onset_s * rate_hz
        if not math.isfinite(at):
            outside += 1
        elif _PADDED.fullmatch(text):
            breaks.append(Break(_first_after(at), duration_s, round(duration_s * rate_hz)))
        elif _JOIN.fullmatch(text):
            # A marker's least length is one sample, which says nothing of the pause.
            breaks.append(Break(_first_after(at), duration_s if duration_s * rate_hz > 1.5 else 0))
        elif -1 <= at <= last + 1.5:
            markers.append(Event(min(max(round(at), 0), last), "marker", text, duration_s))
        else:
            outside += 1
    recording = replace(recording, events=tuple(sorted(markers, key=lambda event: event.sample)))
    if outside:
        recording = recording.noting(
            f"Of the markers of {recording.header.name}, {outside} had no time within its "
            "samples and were left out."
        )
    return with_breaks(recording, breaks)


def with_breaks(recording: Recording, breaks: Iterable[Break]) -> Recording:
    """Add breaks to a recording. One that is told twice counts once, and its ends are none."""
    merged: list[Break] = []
    for each in sorted([*recording.breaks, *breaks]):
        if each.sample >= recording.length or (each.sample <= 0 and not each.padding):
            continue
        if merged and each.sample <= merged[-1].sample + max(merged[-1].padding, 1):
            known = merged.pop()
            reach = each.padding and each.sample + each.padding - known.sample
            each = Break(known.sample, max(known.lost_s, each.lost_s), max(known.padding, reach))
        merged.append(each)
    return replace(recording, breaks=tuple(merged))


def noting_breaks(recording: Recording) -> Recording:
    """Tell the operator of a recording's breaks, if it has any."""
    if not (breaks := recording.breaks):
        return recording
    rate_hz = recording.header.rate_hz
    first = f"at {breaks[0].sample / rate_hz:.1f} s"
    count = f"a break {first}" if len(breaks) == 1 else f"{len(breaks)} breaks, the first {first}"
    note = f"{recording.header.name} has {count}. A break gives a gap event and a hold."
    if padding := sum(each.padding for each in breaks):
        note += f" For {padding / rate_hz:.1f} s in all the samples are padding, and no EEG."
    return recording.noting(note)


def _first_after(at: float) -> int:
    """Writers put a break on the first sample after it, or half a sample before that."""
    return max(math.floor(at + 0.75), 0)
