"""XDF files, as LabRecorder writes them: one EEG stream, and markers from the others."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter1d

from closedloop.arrays import Array
from closedloop.eeg.markers import OUR_OUTLETS, MarkerReader, holds_annotations
from closedloop.eeg.readers.xdf_index import XdfFile
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Event, stream_header
from closedloop.errors import InputError, listing, suggest
from closedloop.protocol.tables.signal import Signal

_BUNCH_S = 0.25
_TIME_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
# Markers that would crowd into less of the EEG than this fell within it by chance.
_LEAST_SPREAD = 0.005


def read_xdf(path: Path, wanted: str, signal: Signal) -> Recording:
    """Open an XDF file's EEG stream, with the markers of its other streams.

    `wanted` is the name, source id, host or number of the EEG stream, where there are several.
    """
    file = XdfFile(path)
    streams = {
        number: stream
        for number, stream in file.streams({}).items()
        if not _field(stream, "source_id").startswith(OUR_OUTLETS)
    }
    signals = {n: s for n, s in streams.items() if n in file.signals and len(s["time_stamps"])}
    eeg = _choose_eeg(path, signals, wanted)
    index = file.signals[eeg]
    rate_hz = index.rate_hz if index.rate_hz > 0 else _stated_rate_hz(path, signals[eeg], signal)
    marking = {n: stream for n, stream in streams.items() if n not in file.signals}
    joined, notes = _choose_markers(path, marking, signal.marker_streams)
    if not index.rate_hz > 0:
        notes.append(
            f"{path.name} declares no rate, so it is read at the protocol's {rate_hz:g} Hz."
        )
    if file.damaged:
        notes.append(f"{path.name} is damaged or cut short. What could not be read is left out.")

    ticks_per_s = _ticks_per_s(np.array(index.stamps), rate_hz)
    units = {eeg: ticks_per_s} if ticks_per_s != 1 else {}
    if units:
        streams = file.streams(units)
    times = _sample_times(streams[eeg]["time_stamps"], rate_hz)
    span = (times[0] - 1 / rate_hz, times[-1] + 1 / rate_hz)
    sent = {n: streams[n]["time_stamps"] for n in joined if len(streams[n]["time_stamps"])}
    if astray := [number for number, stamps in sent.items() if not _within(stamps, span).any()]:
        units |= _marker_units(file, astray, span, ticks_per_s)
        streams = file.streams(units)
    notes += [
        f"The timestamps of the stream '{_field(streams[number], 'name')}' are read as "
        f"{_TIME_UNITS[ticks]}, since as seconds they don't fit the samples."
        for number, ticks in units.items()
    ]

    markers = []
    for number in joined:
        found = _markers(streams[number])
        inside = [marker for marker in found if span[0] <= marker[0] <= span[1]]
        markers += inside
        if len(inside) < len(found):
            notes.append(_left_out(streams[number], found, len(inside), span))
    midpoints = (times[1:] + times[:-1]) / 2
    events = tuple(
        Event(int(np.searchsorted(midpoints, stamp)), "marker", text)
        for stamp, text in sorted(markers)
    )
    whole = index.dtype.kind == "i"
    header = stream_header(path.name, rate_hz, _channels(streams[eeg]), index.channels, whole)
    stamps = streams[eeg]["time_stamps"]
    return Recording(header, len(stamps), file.reader(eeg), events, stamps).noting(*notes)


def _sample_times(stamps: Array, rate_hz: float) -> Array:
    """Return ascending times, with jumps back undone and bunches spread out. Gaps stay."""
    steps = np.diff(stamps, prepend=stamps[0])
    nominal = np.arange(len(stamps)) / rate_hz
    late = stamps - nominal - np.cumsum(np.where(steps < -_BUNCH_S, steps - 1 / rate_hz, 0))
    # Buffering only delays a stamp, so the least late of those that follow is the truest.
    reach = 2 * round(_BUNCH_S * rate_hz / 2) + 1
    least = minimum_filter1d(late, reach, mode="nearest", origin=-(reach // 2))
    return np.asarray(np.maximum.accumulate(least + nominal))


def _choose_eeg(path: Path, signals: dict[int, Any], wanted: str) -> int:
    def fields(key: str, numbers: Sequence[int]) -> list[str]:
        return [_field(signals[number], key) for number in numbers]

    keys = ("name", "source_id", "hostname")
    typed = [n for n, stream in signals.items() if _field(stream, "type").casefold() == "eeg"]
    named = [n for n, stream in signals.items() if any(_field(stream, k) == wanted for k in keys)]
    numbered = [number for number in signals if str(number) == wanted]
    candidates = (named or numbered) if wanted else typed or list(signals)
    if len(candidates) == 1:
        return candidates[0]
    if not signals:
        raise InputError(
            f"{path} holds no stream with samples of EEG. Check which streams were recorded."
        )
    offered = candidates or list(signals)
    choices = [
        f"{path.name}@{number} ({name}, {len(signals[number]['time_stamps'])} samples)"
        for number, name in zip(offered, fields("name", offered), strict=True)
    ]
    for key in reversed(keys[:2]):
        everyones = fields(key, list(signals))
        if all(value and everyones.count(value) == 1 for value in fields(key, offered)):
            choices = [f"{path.name}@{value}" for value in fields(key, offered)]
    problem = "more than one stream that may be the EEG" if candidates else f"no stream '{wanted}'"
    raise InputError(f"{path} holds {problem}. Choose one: {listing(choices)}.")


def _stated_rate_hz(path: Path, stream: Any, signal: Signal) -> float:
    if signal.rate_hz:
        return signal.rate_hz
    stamps = stream["time_stamps"]
    span_s = stamps[-1] - stamps[0]
    hint = f" Its timestamps suggest {(len(stamps) - 1) / span_s:.4g} Hz." if span_s > 0 else ""
    raise InputError(
        f"The stream '{_field(stream, 'name')}' in {path} has no sampling rate.{hint} State the "
        "amplifier's rate as rate_hz under [signal]."
    )


def _choose_markers(
    path: Path, marking: dict[int, Any], wanted: Sequence[str] | None
) -> tuple[list[int], list[str]]:
    """Return the numbers of the streams to join, and notes on the others."""
    if wanted is None:
        return list(marking), []
    names = {n: (_field(each, "name"), _field(each, "source_id")) for n, each in marking.items()}
    unknown = [name for name in wanted if not any(name in pair for pair in names.values())]
    if unknown and not marking:  # as a resting recording for the calibration may have none
        return [], [f"{path.name} has no marker streams, so none of signal.marker_streams is read."]
    if unknown:
        raise InputError(
            f"signal.marker_streams: {path} has no marker stream '{unknown[0]}'. "
            + suggest(unknown[0], (name for name, _ in names.values()))
        )
    joined = [number for number, pair in names.items() if set(pair) & set(wanted)]
    others = listing(name for number, (name, _) in names.items() if number not in joined)
    note = f"These marker streams are not in signal.marker_streams, and are left out: {others}."
    return joined, [note] if others else []


def _ticks_per_s(stamps: Array, rate_hz: float) -> float:
    """Return how much a signal's timestamps advance in a second, if that tells of another unit."""
    # Steps of several seconds see past bunches, and their median past gaps.
    step = min(round(4 * rate_hz), len(stamps) - 1)
    if step < 1:
        return 1.0
    pace = float(np.median(stamps[step:] - stamps[:-step])) * rate_hz / step
    return next((ticks for ticks in _TIME_UNITS if ticks / 3 < pace < ticks * 3), 1.0)


def _marker_units(
    file: XdfFile, astray: list[int], span: tuple[float, float], eeg_ticks: float
) -> dict[int, float]:
    """Return the ticks a second of marker streams that fit the EEG only in another unit."""
    units = {}
    for ticks in _TIME_UNITS:
        streams = file.streams(dict.fromkeys(astray, ticks))
        for number in astray:
            stamps = streams[number]["time_stamps"]
            inside = stamps[_within(stamps, span)]
            if 2 * len(inside) > len(stamps) and (
                ticks == eeg_ticks or np.ptp(inside) > _LEAST_SPREAD * (span[1] - span[0])
            ):
                units[number] = ticks
    return units


def _within(stamps: Array, span: tuple[float, float]) -> Array:
    return np.asarray((span[0] <= stamps) & (stamps <= span[1]))


def _markers(stream: Any) -> list[tuple[float, str]]:
    annotates = holds_annotations(_field(stream, "type"))
    labels = tuple(each.get("label", "") for each in _channels(stream)) if annotates else ()
    reader = MarkerReader(float(_field(stream, "nominal_srate")), labels)
    return reader(stream["time_stamps"], stream["time_series"])


def _left_out(
    stream: Any, found: list[tuple[float, str]], kept: int, span: tuple[float, float]
) -> str:
    name = _field(stream, "name")
    if kept:
        return (
            f"Of the {len(found)} markers of the stream '{name}', {len(found) - kept} came before "
            "or after the EEG and are left out."
        )
    away_s = min(abs(stamp - edge) for stamp, _ in found for edge in span)
    return (
        f"All markers of the stream '{name}' ({len(found)}) are left out: they lie {away_s:.1f} s "
        "or more outside the EEG, as when they were stamped by another clock. Have both programs "
        "stamp with LSL's local_clock()."
    )


def _field(stream: Any, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _channels(stream: Any) -> list[dict[str, str]]:
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
        return [
            {key: values[0] for key, values in (each or {}).items() if isinstance(values[0], str)}
            for each in described
        ]
    except (AttributeError, IndexError, KeyError, TypeError):
        return []
