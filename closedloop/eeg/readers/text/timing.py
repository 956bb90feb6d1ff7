"""The rate and the gaps of a text recording, from its counter, its stamps and its flags."""

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.readers.text.columns import TextFormat, unix_unit_s
from closedloop.eeg.readers.text.counters import UNKNOWN, lost_before
from closedloop.eeg.readers.text.rate import choose_rate, time_unit_s
from closedloop.eeg.readers.text.samples import TextSamples
from closedloop.eeg.readers.text.stamps import Timeline, read_timeline
from closedloop.eeg.readers.text.titles import seconds_in
from closedloop.eeg.recording import Break
from closedloop.errors import InputError

_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds"}
# A bunched stamp shows a break up to a packet away from where the counter does.
_SAME_BREAK_S = 0.1
_SHORTEST_CYCLE = 100  # in samples


def find_timing(
    name: str, form: TextFormat, samples: TextSamples, protocol_hz: float | None
) -> tuple[float, list[Break], list[str]]:
    """Return the rate, the breaks, and notes on both."""
    notes: list[str] = []
    counts = samples.track("counter")
    lost = None if counts is None else lost_before(counts)
    if counts is not None and lost is None:
        label = form.columns[form.places("counter")[0]].label
        notes.append(f"The column {label} doesn't count evenly, so it can't show lost samples.")
    timeline, unit_s = _timeline(name, form, samples, lost, protocol_hz, notes)
    rate_hz, rate_notes = choose_rate(name, form, timeline, unit_s, protocol_hz)

    missing_s: dict[int, float] = {}  # not positive where the length is unknown
    if lost is not None:
        missing_s = {row: lost[row] / rate_hz for row in np.flatnonzero(lost).tolist()}
    reach = 0 if timeline and timeline.even else round(_SAME_BREAK_S * rate_hz)
    # A counter that wraps is a device's own, and misses nothing but whole cycles.
    wraps = counts is not None and lost is not None and bool((np.diff(counts) < 0).any())
    for row, size in timeline.breaks.items() if timeline else ():
        if wraps and abs(size * unit_s * rate_hz) < _SHORTEST_CYCLE:
            continue
        near = sorted(range(row - reach, row + reach + 1), key=lambda other: abs(other - row))
        row = next((other for other in near if other in missing_s), row)
        missing_s[row] = max(0.0, missing_s.get(row, 0.0)) + size * unit_s
    if not timeline:
        missing_s = dict.fromkeys(filter(None, samples.joins), UNKNOWN) | missing_s
    gaps = [_gap(row, size_s, rate_hz) for row, size_s in missing_s.items()]
    gaps += _made_up(samples, rate_hz)
    return rate_hz, sorted(gaps), [*rate_notes, *notes]


def _timeline(
    name: str,
    form: TextFormat,
    samples: TextSamples,
    lost: Array | None,
    protocol_hz: float | None,
    notes: list[str],
) -> tuple[Timeline | None, float]:
    """Return what the time column shows and its unit in seconds, and add to `notes`."""
    if (stamps := samples.track("time")) is None:
        return None, 1.0
    column = form.columns[form.places("time")[0]]
    if (timeline := read_timeline(stamps, lost)) is None:
        notes.append(
            f"The column {column.label} hardly changes, as when a spreadsheet has rounded it, so "
            "it can show neither the rate nor breaks."
        )
        return None, 1.0
    backward = sum(size < 0 for size in timeline.breaks.values())
    if timeline.period <= 0 or backward > max(2, samples.length / 50):
        raise InputError(
            f"The times in the column {column.label} of {name} don't run forward. Give the rows in "
            "the order in which they were recorded, with one row for each sample."
        )
    known_s = 1.0 if samples.dated else seconds_in(column.unit) or unix_unit_s(stamps)
    known_hz = form.stated_hz or next(iter(form.fixed_hz), protocol_hz)
    if unit_s := known_s or time_unit_s(timeline.period, known_hz):
        if not known_s:
            notes.append(f"The column {column.label} is taken to be in {_UNIT_NAMES[unit_s]}.")
        return timeline, unit_s
    if timeline.even and known_hz and abs(timeline.period - 1) < 1e-6:
        notes.append(f"The column {column.label} is taken to count samples.")
        return timeline, 1 / known_hz
    notes.append(f"The unit of the column {column.label} is unknown, so it can't show breaks.")
    return None, 1.0


def _gap(row: int, size_s: float, rate_hz: float) -> Break:
    return Break(row, float(size_s) if round(size_s * rate_hz) >= 1 else 0.0)


def _made_up(samples: TextSamples, rate_hz: float) -> list[Break]:
    """Return a gap for each run of samples that the maker's program put in place of lost ones."""
    flagged = np.zeros(samples.length, bool)
    if (valid := samples.track("valid")) is not None:
        flagged |= valid == 0
    if (filled := samples.track("filled")) is not None:
        flagged |= filled > 0
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False)).tolist()
    return [
        Break(start, (stop - start) / rate_hz, padding=stop - start)
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
    ]
