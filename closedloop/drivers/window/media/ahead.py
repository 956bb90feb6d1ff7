"""Decoding on a thread, so that neither a frame nor the sound card ever waits for it."""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")
_LOOK_EVERY_S = 0.1


class ReadAhead(Generic[T]):
    """Keeps the next few items of an endless series ready. Making one waits for the first."""

    def __init__(self, items: Iterator[T], count: int) -> None:
        self._ready: queue.Queue[T] = queue.Queue(count)
        self._failure: Exception | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._fill, args=(items,), daemon=True)
        self._thread.start()
        while self._ready.empty():
            self.require_working()
            time.sleep(0.005)

    def take(self) -> T | None:
        """Return the next item, or None if it isn't ready."""
        try:
            return self._ready.get_nowait()
        except queue.Empty:
            return None

    def require_working(self) -> None:
        """Raise whatever has stopped the series, such as a drive that was pulled out."""
        if self._failure:
            raise self._failure

    def close(self) -> None:
        self._closed = True
        self._thread.join(1)

    def _fill(self, items: Iterator[T]) -> None:
        try:
            for item in items:
                while not self._closed:
                    with suppress(queue.Full):
                        self._ready.put(item, timeout=_LOOK_EVERY_S)
                        break
                if self._closed:
                    return
        except Exception as error:
            self._failure = error
