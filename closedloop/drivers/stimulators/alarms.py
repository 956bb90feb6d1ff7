"""A clock that also acts at a set moment, for devices that have no clock of their own."""

import heapq
import sys
import threading
import time
from collections.abc import Callable
from itertools import count
from typing import Protocol

from closedloop.drivers.source import Clock

Action = Callable[[], None]
# A timed wait on a lock may be 16 ms late on Windows, so the last stretch is slept instead.
_FINAL_S = 0.02
_NAP_S = 0.001
# Python's default of 5 ms would let the loop's thread delay an alarm by 18° of alpha.
_SWITCH_INTERVAL_S = 0.0002


class Alarms(Clock, Protocol):
    """A clock that can also run an action at a set time."""

    def call_at(self, time_s: float, action: Action) -> None:
        """Run an action at `time_s` on this clock. The action must neither wait nor raise."""

    def cancel(self) -> None:
        """Drop the waiting actions. Once this returns, none that was set before will start."""

    def close(self) -> None: ...


class LiveAlarms:
    """Runs actions at their times in real time, on a thread that starts with the first alarm."""

    def __init__(self, now: Callable[[], float]) -> None:
        self.now = now
        self.sleep = time.sleep
        self._due: list[tuple[float, int, Action]] = []
        self._order = count()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._closed = False
        self._usual_interval_s = sys.getswitchinterval()

    def call_at(self, time_s: float, action: Action) -> None:
        with self._changed:
            heapq.heappush(self._due, (time_s, next(self._order), action))
            self._changed.notify()
        if self._thread is None:
            sys.setswitchinterval(_SWITCH_INTERVAL_S)
            self._thread = threading.Thread(target=self._ring, daemon=True)
            self._thread.start()

    def cancel(self) -> None:
        with self._changed:
            self._due.clear()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        if self._thread:
            self._thread.join()
            sys.setswitchinterval(self._usual_interval_s)

    def _ring(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._due or self._closed)
                if self._closed:
                    return
                left_s = self._due[0][0] - self.now()
                if left_s <= 0:
                    heapq.heappop(self._due)[2]()
                    continue
                if left_s > _FINAL_S:
                    self._changed.wait(left_s - _FINAL_S)
                    continue
            time.sleep(min(left_s, _NAP_S))
