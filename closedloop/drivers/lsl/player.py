"""Serving a recording over LSL, as an amplifier would."""

import time
from collections import deque
from uuid import uuid4

import numpy as np
import pylsl

from closedloop.drivers.lsl.streams import PLAYBACK, marker_outlet, signal_outlet
from closedloop.eeg.channel_types import kinds_from_labels
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import samples_per_chunk
from closedloop.eeg.units import microvolts_in
from closedloop.errors import InputError
from closedloop.progress import step, tell

_LINGER_S = 1.0


def play(recording: Recording, name: str, speed: float = 1.0) -> None:
    """Serve a recording and its markers as LSL streams, at `speed` times real time.

    It waits for a consumer, so that the consumer gets the very first sample.
    """
    header = recording.header
    rate_hz = recording.header.rate_hz
    if not rate_hz >= 1:
        raise InputError(f"{header.name} has no sampling rate. Give a recording of EEG.")
    # LSL's convention for EEG is µV. A stream from an XDF file is sent as it was recorded.
    kinds = kinds_from_labels(header.labels, header.types, [False] * len(header.labels))
    scales = [
        microvolts_in(unit) if header.converted and kind != "trigger" else None
        for kind, unit in zip(kinds, header.units, strict=True)
    ]
    units = [
        "microvolts" if scale else unit for scale, unit in zip(scales, header.units, strict=True)
    ]
    channels = list(zip(header.labels, (kind.upper() for kind in header.types), units, strict=True))
    source_id = f"{PLAYBACK}-{uuid4()}"
    markers = marker_outlet(f"{name}-markers", f"{source_id}-markers")
    outlet = signal_outlet(name, "EEG", source_id, rate_hz, channels, header)
    tell(f"Serving {header.name} as lsl:{name}; waiting for a consumer.")
    while not outlet.wait_for_consumers(0.1):
        pass

    events = deque(recording.events)
    origin_s = pylsl.local_clock()
    chunk = samples_per_chunk(10, rate_hz)
    second = round(rate_hz)
    with step(f"Playing {recording.duration_s:.0f} s", -(-recording.length // second)) as advance:
        for first in range(0, recording.length, second):
            data = recording.read(first, min(first + second, recording.length))
            data = np.ascontiguousarray(data * [scale or 1.0 for scale in scales], np.float32)
            for start in range(0, len(data), chunk):
                stop = min(start + chunk, len(data))
                times = np.arange(first + start, first + stop) / rate_hz
                time.sleep(max(0.0, origin_s + times[-1] / speed - pylsl.local_clock()))
                while events and events[0].sample < first + stop:
                    event = events.popleft()
                    markers.push_sample([event.value], origin_s + event.sample / rate_hz)
                outlet.push_chunk(data[start:stop], (origin_s + times).tolist())
            advance()
    time.sleep(_LINGER_S)  # closing an outlet drops what it has yet to send
