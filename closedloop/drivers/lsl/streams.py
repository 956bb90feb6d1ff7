"""Finding LSL streams, and describing our own."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pylsl

from closedloop.eeg.markers import is_marker_stream
from closedloop.eeg.stream import Header, Montage, stream_header
from closedloop.errors import InputError, listing
from closedloop.progress import tell

# The `source_id` of a stream that `closedloop play` serves begins with this.
PLAYBACK = "closedloop-playback"
SEARCH_S = 10.0
# The streams that are there have answered after the first, and a dead one is gone after the second.
SETTLE_S = 0.6
FORGET_S = 2.0
# Two computers' clocks count from their own boots, so an offset this small is measuring error.
_SAME_CLOCK_S = 0.005


def holds_markers(stream: Any) -> bool:
    holds_text = stream.channel_format() == pylsl.cf_string
    rate_hz = stream.nominal_srate()
    count = stream.channel_count()
    return is_marker_stream(stream.type(), holds_text, rate_hz, count)


def clock_offset_s(inlet: Any, timeout_s: float) -> float:
    """Return the seconds to add to a stream's timestamps to put them on this computer's clock."""
    offset_s = float(inlet.time_correction(timeout_s))
    return 0.0 if abs(offset_s) < _SAME_CLOCK_S else offset_s


def list_streams(wait_s: float = 1.5) -> list[Any]:
    return sorted(pylsl.resolve_streams(wait_s), key=lambda stream: stream.name())


def network_watch() -> Any:
    """Return a resolver that keeps searching for streams, for as long as it exists."""
    return pylsl.ContinuousResolver(forget_after=FORGET_S)


def answers_to(stream: Any, wanted: str) -> bool:
    return wanted == stream.name() or wanted in _addresses(stream)


def address_of(stream: Any, present: Sequence[Any]) -> str:
    """Return the plainest `NAME` or `NAME@ID` that picks a stream out of those `present`."""
    rivals = [
        other
        for other in present
        if other.uid() != stream.uid() and holds_markers(other) == holds_markers(stream)
    ]
    addresses: list[str] = [stream.name(), *_addresses(stream)]
    return next(each for each in addresses if not any(answers_to(r, each) for r in rivals))


def find_stream(wanted: str, resolver: Any) -> Any:
    """Wait for the one signal stream that is `wanted`, and return its `pylsl.StreamInfo`.

    `wanted` is `NAME`, or `NAME@ID` where ID is a source id or a host. If no stream or more than
    one answers, it raises `InputError`.
    """
    if not wanted:
        raise InputError("lsl: needs a stream's name, as in lsl:NAME. See `closedloop streams`.")

    def answers(stream: Any) -> bool:
        return answers_to(stream, wanted)

    def wait(duration_s: float) -> bool:
        deadline = time.monotonic() + duration_s
        while not any(map(answers, resolver.results())):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.05)
        time.sleep(SETTLE_S)  # a twin of the same name must have time to answer too
        return True

    if not wait(0.2 * SEARCH_S):
        tell(f"Waiting for the LSL stream '{wanted}' …")
        wait(0.8 * SEARCH_S)
    present = resolver.results()
    named = [stream for stream in present if answers(stream)]
    signals = [stream for stream in named if not holds_markers(stream)]
    if len(signals) == 1:
        return signals[0]
    if signals:
        choices = listing(f"lsl:{address_of(stream, present)}" for stream in signals)
        raise InputError(f"More than one LSL stream is named '{wanted}'. Choose one: {choices}.")
    if named:
        raise InputError(
            f"The LSL stream '{wanted}' holds markers, not EEG. See `closedloop streams`."
        )
    others = listing(stream.name() for stream in present) or "none"
    raise InputError(
        f"No LSL stream is named '{wanted}' (found: {others}). Start the amplifier's LSL "
        "connector, then look with `closedloop streams`."
    )


def read_header(name: str, info: Any) -> Header:
    """Return a stream's header. A played recording's also has that file's montage."""
    channels = []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty():
        channels.append({k: channel.child_value(k) for k in ("label", "name", "type", "unit")})
        channel = channel.next_sibling("channel")
    whole = info.channel_format() not in (pylsl.cf_float32, pylsl.cf_double64)
    header = stream_header(name, info.nominal_srate(), channels, info.channel_count(), whole)
    if not (info.source_id().startswith(PLAYBACK) and (told := info.desc().child_value("file"))):
        return header
    file = json.loads(told)
    places = [{label: np.array(at) for label, at in each.items()} for each in file["montage"]]
    return replace(
        header,
        converted=file["converted"],
        montage=Montage(places[0], places[1]) if places else None,
    )


def signal_outlet(
    name: str,
    kind: str,
    source_id: str,
    rate_hz: float,
    channels: Sequence[tuple[str, str, str]],
    file: Header | None = None,
) -> Any:
    """Open a float32 outlet, whose `channels` each have a label, a type and a unit.

    Given the header of a `file`, it also carries that header's `montage` and `converted`.
    """
    info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, pylsl.cf_float32, source_id)
    described = info.desc().append_child("channels")
    for values in channels:
        channel = described.append_child("channel")
        for key, value in zip(("label", "type", "unit"), values, strict=True):
            channel.append_child_value(key, value)
    if file:
        places = (file.montage.electrodes, file.montage.fiducials) if file.montage else ()
        montage = [{label: at.tolist() for label, at in each.items()} for each in places]
        told = json.dumps({"converted": file.converted, "montage": montage})
        info.desc().append_child_value("file", told)
    return pylsl.StreamOutlet(info)


def marker_outlet(name: str, source_id: str) -> Any:
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, pylsl.cf_string, source_id))


def _addresses(stream: Any) -> list[str]:
    """Return the stream's `NAME@ID` by source id, by host and by uid.

    The last is there for twins on one computer that have no source id.
    """
    ids = (stream.source_id(), stream.hostname(), stream.uid())
    return [f"{stream.name()}@{each}" for each in ids if each]
