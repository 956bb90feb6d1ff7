"""Puts the markers of LSL streams on the samples of a live source."""

from collections.abc import Iterable

from closedloop.drivers.live.stamps import Timestamps
from closedloop.drivers.lsl.markers import StreamMarker
from closedloop.eeg.live_clock import FOREIGN_AHEAD_S, FOREIGN_S, LiveClock
from closedloop.eeg.stream import Event

# A marker waits this long at most for the clock to decide whether samples were lost.
_DOUBT_S = 3.0
# A player may send a marker a little before its samples.
_EARLY_S = 2.0


class MarkerPlacer:
    """Keeps each marker until its sample has come, and says what it could not place by its time."""

    def __init__(self, clock: LiveClock, stamps: Timestamps, rate_hz: float, push_s: float) -> None:
        """`push_s` is infinite for a stream that doesn't come in real time."""
        self._clock = clock
        self._stamps = stamps
        self._rate_hz = rate_hz
        self._ahead_s = min(push_s + _EARLY_S, FOREIGN_S)
        self._waiting: list[tuple[float, float, StreamMarker]] = []  # time, timestamp, marker
        self._told: set[str] = set()  # the streams whose clocks have been remarked on
        self._remarks: list[str] = []

    def add(self, markers: Iterable[StreamMarker], now_s: float, newest_stamp_s: float) -> None:
        """Take new markers. `newest_stamp_s` is the timestamp of the newest sample that came."""
        for marker in markers:
            stamp_s = marker.stamp + marker.offset_s
            own_s = self._stamps.of_marker(marker.stamp, marker.offset_s)
            # It is on LSL's clock, on the EEG stream's own, or on a third.
            if -FOREIGN_AHEAD_S < now_s - stamp_s < FOREIGN_S:
                self._waiting.append((stamp_s, stamp_s, marker))
                # They may have been sent late, or be on a clock that is only seconds behind.
                if (late_s := newest_stamp_s + self._clock.offset_s - stamp_s) > self._ahead_s:
                    how = f"come {late_s:.1f} s after their samples, and are placed by timestamp"
                    self._tell(marker.stream, how)
            elif -self._ahead_s < newest_stamp_s - own_s < FOREIGN_S:
                self._waiting.append((own_s + self._clock.offset_s, own_s, marker))
            else:
                self._waiting.append((now_s, now_s, marker))
                self._tell(marker.stream, "are on another clock; timed by arrival")

    def due(self, start: int) -> list[Event]:
        """Return the markers up to the clock's newest sample, in a chunk that begins at `start`."""
        if not self._waiting:
            return []
        clock = self._clock
        doubt_s = 0.0 if clock.timely else _DOUBT_S
        until_s = clock.stamped_s + 0.5 / self._rate_hz - doubt_s
        due = [each for each in self._waiting if each[0] < until_s]
        self._waiting = [each for each in self._waiting if each[0] >= until_s]
        events = []
        for at_s, stamp_s, marker in due:
            if (sample := clock.sample_at(at_s)) >= 0:
                events.append(Event(sample, "marker", marker.text, stamp=stamp_s))
            else:
                self._remarks.append(
                    f"the marker '{marker.text}' of '{marker.stream}' is left out: its timestamp "
                    f"lies {-sample / self._rate_hz:.2f} s before the first sample"
                )
        remarks, self._remarks = self._remarks, []
        return [*(Event(start, "clock", remark) for remark in remarks), *events]

    def _tell(self, stream: str, how: str) -> None:
        if stream not in self._told:
            self._told.add(stream)
            self._remarks.append(f"the markers of '{stream}' {how}")
