"""XDF files, as LabRecorder writes them: one EEG stream, and markers from the others."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Event, Header
from closedloop.errors import InputError, listing

# The `source_id` of every stream that we publish begins with this.
OUR_OUTLETS = "closedloop-output"


def is_marker_stream(kind: str, holds_text: bool, rate_hz: float) -> bool:
    """Some marker streams claim a sampling rate, so the rate alone doesn't tell."""
    return holds_text or rate_hz == 0 or any(word in kind.casefold() for word in ("mark", "event"))


def read_xdf(path: Path) -> Recording:
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    # Timestamps stay as they were: smoothing them would hide lost samples.
    streams = [
        stream
        for stream in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        if len(stream["time_stamps"]) and not _field(stream, "source_id").startswith(OUR_OUTLETS)
    ]
    eeg = _choose_eeg(path, [stream for stream in streams if not _holds_markers(stream)])
    data, stamps = eeg["time_series"], eeg["time_stamps"]
    ordered = np.maximum.accumulate(stamps)
    events = [
        Event(min(int(np.searchsorted(ordered, stamp)), len(data) - 1), "marker", text)
        for stream in streams
        if _holds_markers(stream)
        for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True)
        if (text := marker_text(values)) and ordered[0] - 1 <= stamp <= ordered[-1] + 1
    ]
    events.sort(key=lambda event: event.sample)
    header = stream_header(
        path.name, float(_field(eeg, "nominal_srate")), _channels(eeg), data.shape[1]
    )
    return Recording(header, len(data), lambda start, stop: data[start:stop], tuple(events), stamps)


def stream_header(name: str, rate_hz: float, channels: list[dict[str, str]], count: int) -> Header:
    """A header from LSL's description of channels, which may be absent or the wrong length."""
    channels = channels if len(channels) == count else [{}] * count
    labels = (each.get("label") or f"Ch{number}" for number, each in enumerate(channels, start=1))
    return Header(
        name,
        rate_hz,
        tuple(labels),
        types=tuple(each.get("type") or "" for each in channels),
        units=tuple(each.get("unit") or "" for each in channels),
    )


def marker_text(values: Any) -> str:
    """Empty for the zeros that a regular marker stream sends between markers."""
    texts = [value if isinstance(value, str) else f"{value:g}" if value else "" for value in values]
    return ",".join(texts) if any(texts) else ""


def _choose_eeg(path: Path, signals: list[Any]) -> Any:
    candidates = [stream for stream in signals if _field(stream, "type").casefold() == "eeg"]
    candidates = candidates or signals
    if len(candidates) != 1:
        names = listing(_field(stream, "name") for stream in candidates) or "none"
        raise InputError(
            f"{path} must hold exactly one EEG stream, but holds: {names}. "
            "Save the one that you want to a file of its own."
        )
    return candidates[0]


def _field(stream: Any, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _holds_markers(stream: Any) -> bool:
    holds_text = _field(stream, "channel_format") == "string"
    return is_marker_stream(
        _field(stream, "type"), holds_text, float(_field(stream, "nominal_srate"))
    )


def _channels(stream: Any) -> list[dict[str, str]]:
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
        return [{key: values[0] for key, values in channel.items()} for channel in described]
    except (AttributeError, IndexError, KeyError, TypeError):
        return []
