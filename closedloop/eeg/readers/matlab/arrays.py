"""A recording among a MATLAB file's variables: EEGLAB's, FieldTrip's, or a plain array."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.annotations import with_breaks
from closedloop.eeg.readers.matlab.eeglab import is_eeglab, read_eeglab
from closedloop.eeg.readers.matlab.variables import (
    StoredMatrix,
    as_list,
    as_matrix,
    as_number,
    read_variables,
)
from closedloop.eeg.recording import Break, Recording
from closedloop.eeg.stream import stream_header
from closedloop.errors import InputError, listing, suggest
from closedloop.protocol.tables.signal import Signal

_RATE = re.compile(r"(eeg)?(fs|sr|srate|sfreq|fsamp(le)?|samp(le|ling)?(rate|freq(uency)?))(hz)?")
_LABELS = re.compile(r"(ch(an(nel)?)?|electrode)?(labels?|names?)|channels|chans|electrodes|clab")
_FEWEST_SAMPLES = 100
# Beside the longest array, one with less than this share of its length is no rival.
_RIVAL_SHARE = 0.1


def read_matlab(path: Path, wanted: str, signal: Signal) -> Recording:
    """Open the variable `wanted`, such as `Data.EEG`, or else the only one that may be EEG."""
    variables = read_variables(path)
    if is_eeglab(variables):
        return read_eeglab(path, variables)
    found = dict(_walk(variables, ""))
    name = wanted or _choose(path, found)
    value = found.get(name)
    if is_eeglab(value):
        return read_eeglab(path, found[name])
    if _is_fieldtrip(value):
        return _fieldtrip(path, name, found[name], signal)
    if not (matrix := as_matrix(value)):
        raise InputError(
            f"{path} has no matrix of samples called '{name}'. {suggest(name, _signals(found))}"
        )
    return _plain(path, name, matrix, found, signal)


def _walk(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield every variable and all that it holds. A cell's entries are numbered from 1."""
    if name:
        yield name, value
    if isinstance(value, dict) and not (is_eeglab(value) or _is_fieldtrip(value)):
        for key, each in value.items():
            yield from _walk(each, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        for number, each in enumerate(value, start=1):
            yield from _walk(each, f"{name}.{number}")


def _is_fieldtrip(value: Any) -> bool:
    return isinstance(value, dict) and {"trial", "label", "time"} <= value.keys()


def _signals(found: dict[str, Any]) -> list[str]:
    """Return the names of the variables that may be a recording."""
    if known := [name for name, each in found.items() if is_eeglab(each) or _is_fieldtrip(each)]:
        return known
    lengths = {
        name: max(matrix.shape)
        for name, each in found.items()
        if (matrix := as_matrix(each)) and min(matrix.shape) and not _only_rises(matrix)
    }
    least = max(_FEWEST_SAMPLES, _RIVAL_SHARE * max(lengths.values(), default=0))
    return [name for name, length in lengths.items() if length >= least]


def _only_rises(matrix: StoredMatrix) -> bool:
    """Return whether a matrix is a vector of times or of sample numbers."""
    start = matrix.read(0, 1000, int(np.argmax(matrix.shape))) if 1 in matrix.shape else None
    return start is not None and bool((start[1:] > start[:-1]).all())


def _choose(path: Path, found: dict[str, Any]) -> str:
    names = _signals(found)
    if len(names) == 1:
        return names[0]
    if path.suffix.lower() == ".set":
        raise ValueError("it holds no single dataset of EEGLAB's")
    if not names:
        held = listing(name for name in found if "." not in name) or "nothing"
        raise InputError(
            f"{path} holds no matrix of samples, but {held}. Save the continuous EEG as one matrix "
            "of channels and samples; tables, objects and arrays of epochs are not read."
        )
    choices = listing(f"{path.name}@{name}" for name in names)
    raise InputError(
        f"{path} holds more than one variable that may be the EEG. Choose one: {choices}."
    )


def _plain(
    path: Path, name: str, matrix: StoredMatrix, found: dict[str, Any], signal: Signal
) -> Recording:
    time_axis = int(matrix.shape[1] >= matrix.shape[0])
    channels = matrix.shape[1 - time_axis]
    length = matrix.shape[time_axis]
    rates = {key: as_number(each) for key, each in _called(found, _RATE).items()}
    rate_hz, note = _rate_hz(
        path, _nearest(name, {k: v for k, v in rates.items() if v > 0}), signal
    )
    lists = {
        key: tuple(label.strip() for label in labels)
        for key, each in _called(found, _LABELS).items()
        if len(labels := as_list(each)) == channels and all(isinstance(x, str) for x in labels)
    }
    lists = _nearest(name, lists)
    source = next(iter(lists)) if len(set(lists.values())) == 1 else None
    described = [{"label": label} for label in lists[source]] if source else []
    whole = matrix.transposed.dtype.kind != "f"
    header = stream_header(path.name, rate_hz, described, channels, whole)
    labelled = f"labelled by '{source}'" if source else "without labels"
    return Recording(header, length, lambda a, b: matrix.read(a, b, time_axis)).noting(
        f"The variable '{name}' of {path.name} is read as {length} samples of {channels} "
        f"channel{'s' * (channels > 1)}, {labelled}. Markers in other variables are not read.",
        note,
    )


def _called(found: dict[str, Any], pattern: re.Pattern[str]) -> dict[str, Any]:
    return {
        name: value
        for name, value in found.items()
        if pattern.fullmatch(name.rpartition(".")[2].casefold().replace("_", ""))
    }


def _nearest(name: str, values: dict[str, Any]) -> dict[str, Any]:
    """Return those of the variables that share the innermost structure with `name`."""
    parts = name.split(".")[:-1]
    for depth in range(len(parts), 0, -1):
        if near := {k: v for k, v in values.items() if k.split(".")[:depth] == parts[:depth]}:
            return near
    return values


def _rate_hz(path: Path, stored: dict[str, float], signal: Signal) -> tuple[float, str]:
    """Return the sampling rate, and a note on where it is from."""
    if len(set(stored.values())) == 1:
        name, rate_hz = next(iter(stored.items()))
        if signal.rate_hz and not np.isclose(signal.rate_hz, rate_hz):
            raise InputError(
                f"{path} gives a sampling rate of {rate_hz:g} Hz in '{name}', but signal.rate_hz "
                f"is {signal.rate_hz:g}. Remove that key, or correct the variable."
            )
        return rate_hz, f"Its sampling rate, {rate_hz:g} Hz, is taken from '{name}'."
    if signal.rate_hz:
        return signal.rate_hz, f"Its sampling rate, {signal.rate_hz:g} Hz, is the protocol's."
    several = listing(f"{name} = {rate_hz:g}" for name, rate_hz in stored.items())
    problem = f"several sampling rates ({several})" if stored else "no sampling rate"
    raise InputError(
        f"{path} holds {problem}. State the EEG's as rate_hz under [signal], or save it in the "
        "file as a variable called fs."
    )


def _fieldtrip(path: Path, name: str, data: dict[str, Any], signal: Signal) -> Recording:
    """Open FieldTrip's raw data. Its trials are joined, with a break unless they adjoin."""
    labels = [str(label) for label in as_list(data["label"])]
    given = data["trial"] if isinstance(data["trial"], list) else [data["trial"]]
    trials = [m for each in given if (m := as_matrix(each)) and m.shape[0] == len(labels)]
    if not trials or len(trials) < len(given):
        raise ValueError(f"the trials of '{name}' are not matrices with a row for each label")
    if (rate_hz := as_number(data.get("fsample"))) > 0:
        rate_hz, note = _rate_hz(path, {f"{name}.fsample": rate_hz}, signal)
    else:
        times = as_list(data["time"][0] if isinstance(data["time"], list) else data["time"])
        rate_hz = round((len(times) - 1) / (times[-1] - times[0]), 6)
        rate_hz, note = _rate_hz(path, {f"{name}.time": rate_hz}, signal)
    edges = np.cumsum([0, *(trial.shape[1] for trial in trials)]).tolist()

    def read(start: int, stop: int) -> Array:
        parts = [
            trial.read(max(start - begin, 0), stop - begin, time_axis=1)
            for trial, (begin, end) in zip(trials, pairwise(edges), strict=True)
            if start < end and begin < stop
        ]
        return np.concatenate(parts)

    spans = np.reshape(data.get("sampleinfo", ()), (-1, 2)).astype(float)
    known = len(spans) == len(trials)
    lost = spans[1:, 0] - spans[:-1, 1] - 1 if known else np.full(len(trials) - 1, -1)
    joins = zip(edges[1:-1], lost.tolist(), strict=True)
    breaks = [Break(at, max(count, 0) / rate_hz) for at, count in joins if count]
    described = [{"label": label} for label in labels]
    header = stream_header(path.name, rate_hz, described, len(labels), whole=False)
    return with_breaks(Recording(header, edges[-1], read), breaks).noting(
        f"The variable '{name}' of {path.name} is read as FieldTrip's raw data, without its events "
        "and positions.",
        note,
    )
