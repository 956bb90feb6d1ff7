"""How a live stream's samples arrive: how many at once, and how late."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.source import StreamTiming

_LEAST_WATCH_S = 0.4
_SILENCE_S = 0.5
# More samples at once than this are a backlog, and no push.
_LONGEST_PUSH_S = 4.0
# A pace that is off by this much, and stays so for this long, is the stream's new pace.
_CHANGE_S = 0.1
_LASTING_S = 10.0


class Arrival(NamedTuple):
    """Says when some samples arrived, and how old the newest of them was then."""

    at_s: float
    samples: int
    delay_s: float = 0.0


class Pushes(NamedTuple):
    """Groups arrivals into the pushes that were sent, since one push may arrive in pieces."""

    interval_s: float  # the usual time from one to the next; 0 if there is only one
    ends: Array  # the index of each one's last arrival
    samples: Array  # in each


def pushes_in(arrivals: Sequence[Arrival]) -> Pushes:
    at_s, samples, _ = np.array(arrivals).T
    silences_s = np.diff(at_s)
    interval_s = 0.0
    if len(silences_s):
        # The median by time, and not by count, so that the pieces of a push don't weigh.
        ordered = np.sort(silences_s)
        interval_s = float(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])
    ends = np.append(np.flatnonzero(silences_s > interval_s / 2), len(at_s) - 1)
    return Pushes(interval_s, ends, np.diff(np.cumsum(samples)[ends], prepend=0))


def seen_enough(arrivals: Sequence[Arrival], rate_hz: float, now_s: float) -> bool:
    """Return whether the first arrivals show a stream's pace, or whether waiting won't help."""
    watched_s, silent_s = now_s - arrivals[0].at_s, now_s - arrivals[-1].at_s
    if watched_s < _LEAST_WATCH_S:
        return False
    pushes = pushes_in(arrivals)
    if silent_s > 2 * pushes.interval_s:  # then all so far may be the pieces of one push
        sent_s = sum(arrival.samples for arrival in arrivals) / rate_hz
        return silent_s > _SILENCE_S + (1.25 * sent_s if sent_s <= _LONGEST_PUSH_S else 0)
    # One hiccup is outlasted. Large pushes that are all alike need no such patience.
    alike = np.allclose(pushes.samples / rate_hz, pushes.interval_s, rtol=0.15, atol=0)
    return alike or watched_s >= 2.5 * pushes.interval_s


def timing_of(arrivals: Sequence[Arrival], rate_hz: float, by_arrival: bool) -> StreamTiming:
    """Return a stream's timing. Its delay is the least, since a backlog only adds to that."""
    pushes = pushes_in(arrivals)
    # The first may hold a backlog, and the last may not be whole yet.
    usual = pushes.samples[1:-1] if len(pushes.samples) > 2 else pushes.samples
    samples = round(float(np.median(usual)))
    steady = pushes.interval_s / 2 < samples / rate_hz < 2 * pushes.interval_s
    delay_s = max(0.0, min(arrival.delay_s for arrival in arrivals))
    return StreamTiming(delay_s, samples, samples / rate_hz, by_arrival, steady)


class PaceWatch:
    """Keeps a stream's timing up to date. Only a pace that lasts changes it, and no backlog."""

    def __init__(self, timing: StreamTiming, rate_hz: float, heard_s: float) -> None:
        self.timing = timing
        self._rate_hz = rate_hz
        self._heard_s = heard_s
        self._unusual: list[Arrival] = []

    def has_changed(self, arrival: Arrival) -> bool:
        """Take the next arrival, and return whether `timing` is another one now."""
        timing = self.timing
        silent_s, self._heard_s = arrival.at_s - self._heard_s, arrival.at_s
        if not self._unusual:
            lag_s = max(arrival.delay_s, 0) + silent_s
            if timing.steady and abs(lag_s - timing.lag_s) < _CHANGE_S:
                return False
        self._unusual.append(arrival)
        if arrival.at_s - self._unusual[0].at_s < _LASTING_S:
            return False
        arrivals, self._unusual = self._unusual, []
        delays_s = [max(0.0, arrivals[end].delay_s) for end in pushes_in(arrivals).ends]
        low_s, delay_s, high_s = np.percentile(delays_s, [10, 50, 90]).tolist()
        now = replace(timing_of(arrivals, self._rate_hz, timing.by_arrival), delay_s=delay_s)
        if not now.steady or high_s - low_s > _CHANGE_S:
            return False
        if timing.steady and abs(now.lag_s - timing.lag_s) < _CHANGE_S:
            return False
        self.timing = now
        return True
