"""XDF files, as LabRecorder writes them: one EEG stream, and markers from the others."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf
from scipy.ndimage import minimum_filter1d

from closedloop.arrays import Array
from closedloop.eeg.markers import OUR_OUTLETS, MarkerReader, is_marker_stream
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Event, stream_header
from closedloop.errors import InputError, listing

_BUNCH_S = 0.25


def read_xdf(path: Path, wanted: str = "") -> Recording:
    """Load an XDF file's EEG stream, with the markers of its other streams.

    `wanted` is the name or source id of the EEG stream, where there are several.
    """
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    # Timestamps stay as they were: smoothing them would hide lost samples.
    streams = [
        stream
        for stream in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        if len(stream["time_stamps"]) and not _field(stream, "source_id").startswith(OUR_OUTLETS)
    ]
    eeg = _choose_eeg(path, [stream for stream in streams if not _holds_markers(stream)], wanted)
    data = eeg["time_series"]
    stamps = eeg["time_stamps"]
    whole = data.dtype.kind == "i"
    header = stream_header(path.name, _rate_hz(eeg), _channels(eeg), data.shape[1], whole)
    markers = sorted(
        marker
        for stream in filter(_holds_markers, streams)
        for marker in MarkerReader(_rate_hz(stream))(stream["time_stamps"], stream["time_series"])
    )
    times = _sample_times(stamps, header.rate_hz or 1)
    midpoints = (times[1:] + times[:-1]) / 2
    margin_s = 1 / (header.rate_hz or 1)
    events = tuple(
        Event(int(np.searchsorted(midpoints, stamp)), "marker", text)
        for stamp, text in markers
        if times[0] - margin_s <= stamp <= times[-1] + margin_s
    )
    return Recording(header, len(data), lambda start, stop: data[start:stop], events, stamps)


def _sample_times(stamps: Array, rate_hz: float) -> Array:
    """Return ascending times, with jumps back undone and bunches spread out. Gaps stay."""
    steps = np.diff(stamps, prepend=stamps[0])
    nominal = np.arange(len(stamps)) / rate_hz
    late = stamps - nominal - np.cumsum(np.where(steps < -_BUNCH_S, steps - 1 / rate_hz, 0))
    # Buffering only delays a stamp, so the least late of those that follow is the truest.
    reach = 2 * round(_BUNCH_S * rate_hz / 2) + 1
    least = minimum_filter1d(late, reach, mode="nearest", origin=-(reach // 2))
    return np.asarray(np.maximum.accumulate(least + nominal))


def _choose_eeg(path: Path, signals: list[Any], wanted: str) -> Any:
    typed = [stream for stream in signals if _field(stream, "type").casefold() == "eeg"]
    named = [
        each for each in signals if wanted in (_field(each, "name"), _field(each, "source_id"))
    ]
    candidates = named if wanted else typed or signals
    if len(candidates) == 1:
        return candidates[0]
    if not signals:
        raise InputError(
            f"{path} holds no stream with samples of EEG. Check which streams were recorded."
        )
    offered = candidates or signals
    key = "name" if len({_field(each, "name") for each in offered}) == len(offered) else "source_id"
    problem = "more than one stream that may be the EEG" if candidates else f"no stream '{wanted}'"
    choices = listing(f"{path.name}@{_field(stream, key)}" for stream in offered)
    raise InputError(f"{path} holds {problem}. Choose one: {choices}.")


def _field(stream: Any, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _rate_hz(stream: Any) -> float:
    return float(_field(stream, "nominal_srate"))


def _holds_markers(stream: Any) -> bool:
    holds_text = _field(stream, "channel_format") == "string"
    count = int(_field(stream, "channel_count"))
    return is_marker_stream(_field(stream, "type"), holds_text, _rate_hz(stream), count)


def _channels(stream: Any) -> list[dict[str, str]]:
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
        return [
            {key: values[0] for key, values in (each or {}).items() if isinstance(values[0], str)}
            for each in described
        ]
    except (AttributeError, IndexError, KeyError, TypeError):
        return []
