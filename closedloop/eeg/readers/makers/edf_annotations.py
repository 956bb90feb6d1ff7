"""The markers and breaks of EDF+D, BDF+D and GDF files, where MNE's are out of place.

A discontinuous file times its annotations by the clock, and says when each record began. MNE joins
the records but keeps those times, so markers after a pause come late and the last are dropped.
"""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.annotations import Annotation
from closedloop.eeg.readers.makers.edf_rates import record_s, records_of
from closedloop.eeg.recording import Break

_LIST = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")
_KIND_AT = 192
_GDF_NEW_SEGMENT = "32766"
_SAME_TIME_S = 1e-4
_READ_BYTES = 2**25


def edf_annotations(
    raw: Any, given: list[Annotation], rate_hz: float
) -> tuple[list[Annotation], list[Break]]:
    """Return the Raw's annotations, which are `given`, in their places; and its files' breaks."""
    if type(raw).__name__ == "RawGDF":
        return _of_gdf(raw, given), []
    edges_s = np.cumsum([0, *raw._raw_lengths]) / raw.info["sfreq"]
    kept = dict(enumerate(given))
    placed = []
    breaks = []
    for number, (begin_s, end_s) in enumerate(pairwise(edges_s.tolist())):
        if not _is_discontinuous(raw.filenames[number]):
            continue
        shift_s = begin_s - raw._first_samps[number] / raw.info["sfreq"]
        duration_s = record_s(raw._raw_extras[number])
        starts_s, written = _read_lists(raw, number)
        pauses_s = np.diff(starts_s) - duration_s
        # Starts are written with few decimals.
        for record in np.flatnonzero(np.abs(pauses_s) > max(0.5 / rate_hz, 0.0011)).tolist():
            if begin_s < (at_s := (record + 1) * duration_s + shift_s) < end_s:
                breaks.append(Break(round(at_s * rate_hz), max(float(pauses_s[record]), 0.0)))
        onsets_s = np.array([each.onset_s for each in given])
        for each in written:
            clock_s = each.onset_s + shift_s
            near = np.flatnonzero(np.abs(onsets_s - clock_s) < _SAME_TIME_S).tolist()
            own = next((n for n in near if n in kept and given[n].text == each.text), None)
            if own is not None:
                del kept[own]
            elif begin_s <= clock_s < end_s:
                continue  # MNE had it, so the Raw's owner has removed it
            at_s = _among_samples(each.onset_s, starts_s, duration_s) + shift_s
            if begin_s <= at_s <= end_s:
                placed.append(each._replace(onset_s=at_s))
    return [*kept.values(), *placed], breaks


def _is_discontinuous(file: Path | None) -> bool:
    if file is None or not Path(file).is_file():
        return False
    with Path(file).open("rb") as opened:
        return opened.read(_KIND_AT + 5)[_KIND_AT:] in (b"EDF+D", b"BDF+D")


def _read_lists(raw: Any, number: int) -> tuple[Array, list[Annotation]]:
    """Return when each record starts, and the annotations, both from the first record's start."""
    extras = raw._raw_extras[number]
    records, signals = records_of(raw, number)
    columns = [signals[index] for index in extras["tal_idx"]]
    step = max(_READ_BYTES // records.shape[1], 1)
    starts_s: list[float] = []
    found = []
    for first in range(0, records.shape[0], step):
        for record in records[first : first + step]:
            lists = _LIST.findall(b"\0".join(record[each].tobytes() for each in columns))
            # A record's first list has an empty text, and gives its start.
            timed = lists and lists[0][2][:1] in (b"\x14", b"")
            following_s = starts_s[-1] + record_s(extras) if starts_s else 0.0
            starts_s.append(float(lists[0][0]) if timed else following_s)
            found += [
                Annotation(float(onset) - starts_s[0], float(duration or 0), _text(text, extras))
                for onset, duration, texts in lists
                for text in filter(None, texts.split(b"\x14"))
            ]
    return np.array(starts_s) - starts_s[0], found


def _text(content: bytes, extras: dict[str, Any]) -> str:
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("latin1")
    plain, _, channel = text.partition("@@")  # as MNE ties an annotation to a channel
    return plain if channel in extras["ch_names"] else text


def _among_samples(clock_s: float, starts_s: Array, duration_s: float) -> float:
    """Return a time as the samples count it. One within a pause becomes the pause's end."""
    begun = np.flatnonzero(starts_s <= clock_s + 1e-9)
    record = int(begun[-1]) if len(begun) else 0
    within_s = clock_s - float(starts_s[record])
    is_last = record == len(starts_s) - 1
    return record * duration_s + (within_s if is_last else min(within_s, duration_s))


def _of_gdf(raw: Any, given: list[Annotation]) -> list[Annotation]:
    """GDF's events have a rate of their own, where MNE takes that of the fastest channel."""
    extras = raw._raw_extras[0]
    rate_hz = float(extras.get("event_sfreq") or 0)
    untouched = len(raw.filenames) == 1 and raw.n_times == extras["nsamples"]
    if untouched and rate_hz > 0 and not np.isclose(rate_hz, raw.info["sfreq"]):
        _, samples, codes, _, lengths = extras["events"]
        given = [
            Annotation(int(sample) / rate_hz, int(length) / rate_hz, str(code))
            for sample, code, length in zip(samples, codes, lengths, strict=True)
        ]
    return [
        Annotation(each.onset_s, 0, "boundary") if each.text == _GDF_NEW_SEGMENT else each
        for each in given
    ]
