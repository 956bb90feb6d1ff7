"""Finding LSL streams, and describing our own."""

import time
from collections.abc import Sequence
from typing import Any

import pylsl

from closedloop.eeg.xdf import is_marker_stream
from closedloop.errors import InputError, listing

# The `source_id` of a stream that `closedloop play` serves begins with this.
PLAYBACK = "closedloop-playback"
_SEARCH_S = 10.0
_SETTLE_S = 0.6


def holds_markers(stream: Any) -> bool:
    holds_text = stream.channel_format() == pylsl.cf_string
    return is_marker_stream(stream.type(), holds_text, stream.nominal_srate())


def list_streams(wait_s: float = 1.5) -> list[Any]:
    return sorted(pylsl.resolve_streams(wait_s), key=lambda stream: stream.name())


def find_stream(wanted: str) -> Any:
    """By `NAME`, or by `NAME@ID` where ID is a source id or a host."""

    def answers(stream: Any) -> bool:
        name = stream.name()
        return wanted in (name, f"{name}@{stream.source_id()}", f"{name}@{stream.hostname()}")

    resolver = pylsl.ContinuousResolver()
    deadline = time.monotonic() + _SEARCH_S
    while not any(map(answers, resolver.results())) and time.monotonic() < deadline:
        time.sleep(0.05)
    time.sleep(_SETTLE_S)  # a twin of the same name must have time to answer too
    present = resolver.results()
    named = [stream for stream in present if answers(stream)]
    signals = [stream for stream in named if not holds_markers(stream)]
    if len(signals) == 1:
        return signals[0]
    if signals:
        choices = listing(f"lsl:{s.name()}@{s.source_id() or s.hostname()}" for s in signals)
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


def described_channels(info: Any) -> list[dict[str, str]]:
    channels, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        channels.append({key: channel.child_value(key) for key in ("label", "type", "unit")})
        channel = channel.next_sibling("channel")
    return channels


def signal_outlet(
    name: str, kind: str, source_id: str, rate_hz: float, channels: Sequence[tuple[str, str, str]]
) -> Any:
    """`channels` are label, type and unit."""
    info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, pylsl.cf_float32, source_id)
    described = info.desc().append_child("channels")
    for values in channels:
        channel = described.append_child("channel")
        for key, value in zip(("label", "type", "unit"), values, strict=True):
            channel.append_child_value(key, value)
    return pylsl.StreamOutlet(info)


def marker_outlet(name: str, source_id: str) -> Any:
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, pylsl.cf_string, source_id))
