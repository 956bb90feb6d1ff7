"""A straight line through noisy timestamps: when each sample was really taken."""

from collections import deque

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.recording import LOST
from closedloop.eeg.stream import Event

_WINDOW_S = 0.25
_MEMORY_WINDOWS = 120
_PATIENCE_WINDOWS = 8
_FIRST_JITTER_S = 0.003
# Pushes that are shorter than this come often enough for a window to hold a punctual one.
_LARGE_PUSH_S = 0.06
_MOST_SLACK_S = 0.1
# A rate that is further off than this shifts frequencies enough to be worth telling.
_RATE_TOLERANCE = 0.005
_RATE_KNOWN_WINDOWS = 40


class Line:
    """Fits a straight line to the newest `memory` points, by least squares.

    It leans on a nominal slope while the points span less than about `trust`, in the unit of x.
    """

    def __init__(self, slope: float, trust: float, memory: int) -> None:
        self._nominal = slope
        self._trust = trust
        self._points: deque[tuple[float, float]] = deque(maxlen=memory)
        self.slope = slope
        self._x = 0.0
        self._y = 0.0

    def __len__(self) -> int:
        return len(self._points)

    def __call__(self, x: float) -> float:
        return self._y + self.slope * (x - self._x)

    def add(self, x: float, y: float) -> None:
        self._points.append((x, y))
        points = np.array(self._points)
        self._x, self._y = points.mean(axis=0).tolist()
        dx, dy = (points - (self._x, self._y)).T
        weight = self._trust**2
        self.slope = float((dx @ dy + weight * self._nominal) / (dx @ dx + weight))

    def shift(self, dy: float) -> None:
        self._points = deque(((x, y + dy) for x, y in self._points), self._points.maxlen)
        self._y += dy


class SampleClock:
    """Fits sample numbers to the least delayed timestamp of each quarter second.

    Buffering only ever makes a timestamp late, so the earliest are the truest. A step off the line
    that lasts two windows is real: forward it is lost samples, backward a jump of the clock.
    """

    def __init__(self, rate_hz: float, push_s: float = 0.0) -> None:
        """`push_s` is the length of a push, if each is stamped as a whole when it is sent.

        Such a push has one true timestamp at best, and is as late as its sender happens to be.
        """
        self._rate_hz = rate_hz
        self.window_s = max(_WINDOW_S, 1.5 * push_s)
        self._window = max(2, round(self.window_s * rate_hz))
        self._slack_s = min(0.4 * push_s, _MOST_SLACK_S) if push_s > _LARGE_PUSH_S else 0.0
        self._count = 0
        self._line = self._new_line()
        self._jitter_s = _FIRST_JITTER_S
        self._spread_s = np.inf  # how late a timestamp usually gets within a window
        self._stamps: list[float] = []
        self._astray: list[Array] = []  # lateness in the windows that left the line
        self._last_fitted = np.empty(0)
        self._unsteady = self._rate_told = False
        self.timely = True
        self.shifted_s = 0.0  # the sum of the steps that were taken for real

    def time_of(self, sample: int) -> float:
        if len(self._line):
            return self._line(sample)
        early = np.array(self._stamps) - np.arange(len(self._stamps)) / self._rate_hz
        return float(early.min() + sample / self._rate_hz)

    def sample_at(self, time_s: float) -> int:
        newest = self._count - 1
        return newest + round((time_s - self.time_of(newest)) / self._line.slope)

    def observe(self, stamps: Array) -> list[Event]:
        """Take the next samples' timestamps (s), and return any "gap" or "clock" events."""
        self._stamps += stamps.tolist()
        self._count += len(stamps)
        events = []
        while len(self._stamps) >= self._window:
            first = self._count - len(self._stamps)
            window, self._stamps = self._stamps[: self._window], self._stamps[self._window :]
            events += self._close(first, np.array(window))
        late_s = float(stamps[-1]) - self.time_of(self._count - 1)
        on_line = -self._tolerance_s <= late_s <= self._tolerance_s + 2 * self._spread_s
        self.timely = on_line and not self._astray
        return events

    @property
    def _tolerance_s(self) -> float:
        return max(0.6 / self._rate_hz + 6 * self._jitter_s, self._slack_s)

    def _new_line(self) -> Line:
        return Line(1 / self._rate_hz, trust=0.1 * self._rate_hz, memory=_MEMORY_WINDOWS)

    def _close(self, first: int, stamps: Array) -> list[Event]:
        """Fit a finished window of timestamps, or deal with its having left the line."""
        late = stamps - self._line(first) - self._line.slope * np.arange(len(stamps))
        least = float(late.min())
        if not len(self._line) or abs(least) <= self._tolerance_s:
            # A step may begin in this window, so its spread counts only up to twice the usual.
            spread_s = min(float(np.ptp(late)), 2 * self._spread_s + 1e-4)
            if len(self._line):
                self._jitter_s += 0.15 * (abs(least) - self._jitter_s)
            self._spread_s = (
                spread_s if not len(self._line) else max(spread_s, 0.9 * self._spread_s)
            )
            self._line.add(first + int(late.argmin()), float(stamps[late.argmin()]))
            self._astray = []
            self._last_fitted = late
            return self._check_rate(first)
        self._astray.append(late)
        if len(self._astray) > 1 and abs(least - self._astray[-2].min()) <= self._tolerance_s:
            return [self._accept_step(first + len(stamps), least)]
        # A backlog that was stamped as it was sent comes back to the line by itself.
        catching_up = len(self._astray) > 1 and 0 < least < self._astray[-2].min() - _WINDOW_S / 2
        if len(self._astray) < _PATIENCE_WINDOWS or catching_up:
            return []
        self._line = self._new_line()
        self._astray = []
        self._jitter_s = 2 * self._jitter_s + 1e-3
        self._close(first, stamps)
        told, self._unsteady = self._unsteady, True
        return [] if told else [Event(first, "clock", "timestamps don't follow the sampling rate")]

    def _check_rate(self, sample: int) -> list[Event]:
        true_hz = 1 / self._line.slope
        off = abs(true_hz / self._rate_hz - 1) > _RATE_TOLERANCE
        if self._rate_told or not off or len(self._line) < _RATE_KNOWN_WINDOWS:
            return []
        self._rate_told = True
        return [Event(sample, "clock", f"samples come at {true_hz:.1f} Hz, not {self._rate_hz:g}")]

    def _accept_step(self, stop: int, step_s: float) -> Event:
        late = np.concatenate([self._last_fitted, *self._astray])
        if step_s > 0:
            before = np.flatnonzero(late < step_s / 2)
            onset = int(before[-1]) + 1 if len(before) else 0
        else:
            onset = int(np.argmax(late < step_s / 2))
        self._line.shift(step_s)
        self.shifted_s += step_s
        self._astray = []
        self._last_fitted = np.empty(0)
        sample = stop - len(late) + onset
        if step_s > 0:
            return Event(sample, "gap", f"{round(step_s * self._rate_hz)} {LOST}", step_s)
        return Event(sample, "clock", f"timestamps jumped back by {-step_s:.3f} s")
