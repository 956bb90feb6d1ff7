"""Every marker stream on the network, including those that start during the session."""

import threading
from contextlib import suppress
from typing import Any

import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from closedloop.drivers.lsl.streams import PLAYBACK, clock_offset_s, holds_markers
from closedloop.eeg.markers import OUR_OUTLETS, MarkerReader

_LOOK_EVERY_S = 0.2
_CONNECT_S = 2.0


class MarkerStreams:
    """Collects markers from the LSL streams on the network, joining new ones as they appear.

    Connecting blocks, so a thread does that; reading doesn't, so the loop does.
    """

    def __init__(self, resolver: Any, eeg_id: str) -> None:
        """Join the streams that are already there, and start the thread that joins later ones."""
        self._resolver = resolver
        self._eeg_id = eeg_id
        self._joined: dict[tuple[Any, ...], tuple[Any, MarkerReader]] = {}
        self._closed = threading.Event()
        self._join_new()
        self._thread = threading.Thread(target=self._keep_joining, daemon=True)
        self._thread.start()

    def read(self) -> list[tuple[float, str]]:
        """Return each new marker's time, in seconds on this computer's clock, and its text."""
        markers = []
        for identity, (inlet, reader) in self._joined.copy().items():
            try:
                offset_s = clock_offset_s(inlet, 0)
                samples, stamps = inlet.pull_chunk(max_samples=256, as_numpy=True)
            except LslTimeoutError:  # its markers wait in the inlet until its clock is measured
                continue
            except LostError:
                del self._joined[identity]
                continue
            markers += reader(stamps + offset_s, samples)
        return markers

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._joined.clear()

    def _keep_joining(self) -> None:
        while not self._closed.wait(_LOOK_EVERY_S):
            self._join_new()

    def _join_new(self) -> None:
        present = {_identity(each): each for each in self._resolver.results()}
        new = [
            (stream, pylsl.StreamInlet(stream))
            for identity, stream in present.items()
            if self._is_for_us(stream) and identity not in self._joined
        ]
        for stream, inlet in new:
            with suppress(LostError, LslTimeoutError):
                inlet.open_stream(_CONNECT_S)
                inlet.info(_CONNECT_S)  # or the first pull waits for it, for ever if it has died
                self._joined[_identity(stream)] = (inlet, MarkerReader(stream.nominal_srate()))
                clock_offset_s(inlet, 0)  # begins to measure it
        for _, inlet in new:
            with suppress(LostError, LslTimeoutError):
                clock_offset_s(inlet, _CONNECT_S)

    def _is_for_us(self, stream: Any) -> bool:
        """Whether a stream holds markers, and is neither our own nor another playback's."""
        source_id = stream.source_id()
        if source_id.startswith(PLAYBACK) and source_id != f"{self._eeg_id}-markers":
            return False
        return holds_markers(stream) and not source_id.startswith(OUR_OUTLETS)


def _identity(stream: Any) -> tuple[Any, ...]:
    """Return a key that stays the same when a stream with a source id restarts.

    An inlet follows a source id through a restart, so joining again would double its markers.
    """
    shape = (stream.name(), stream.type(), stream.channel_count(), stream.channel_format())
    return (*shape, stream.hostname(), stream.source_id() or stream.uid())
