"""The marker streams on the network, including those that start during the session."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from closedloop.drivers.lsl.streams import (
    PLAYBACK,
    SETTLE_S,
    answers_to,
    clock_offset_s,
    holds_markers,
    read_header,
)
from closedloop.eeg.markers import OUR_OUTLETS, MarkerReader, holds_annotations
from closedloop.errors import listing

_LOOK_EVERY_S = 0.2
_CONNECT_S = 2.0
# Markers wait in the inlet this long for their computer's clock to be measured.
_CLOCK_PATIENCE_S = 5.0


class StreamMarker(NamedTuple):
    """Holds one marker as its stream sent it."""

    stream: str
    text: str
    stamp: float
    offset_s: float  # from its computer's clock to ours; NaN if that can't be measured


@dataclass
class _Joined:
    """Holds a marker stream that is being read."""

    stream: Any
    name: str
    inlet: Any
    reader: MarkerReader
    # When the wait for its clock began. A restart makes liblsl measure that afresh.
    unclocked_s: float | None = None

    def offset_s(self) -> float:
        """Return its clock's offset, or NaN once it has been waited for long enough."""
        try:
            offset_s = clock_offset_s(self.inlet, 0)
        except LslTimeoutError:
            self.unclocked_s = self.unclocked_s or time.monotonic()
            if time.monotonic() - self.unclocked_s < _CLOCK_PATIENCE_S:
                raise
            return float("nan")
        self.unclocked_s = None
        return offset_s


class MarkerStreams:
    """Collects markers from LSL streams, joining new ones as they appear.

    Connecting blocks, so a thread does that; reading doesn't, so the loop does.
    """

    def __init__(self, resolver: Any, eeg_id: str, wanted: Sequence[str] | None = None) -> None:
        """`wanted` has the NAME or NAME@ID of each stream to join, or is None for all."""
        self._resolver = resolver
        self._eeg_id = eeg_id
        self._wanted = None if wanted is None else [name.removeprefix("lsl:") for name in wanted]
        self._joined: dict[tuple[Any, ...], _Joined] = {}
        self._news: deque[str] = deque()
        self._mute: set[tuple[Any, ...]] = set()  # streams that were found, but didn't answer
        self._made_s = time.monotonic()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_joining, daemon=True)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted(joined.name for joined in self._joined.copy().values()))

    def start(self) -> None:
        """Join the streams that are already there, and start the thread that joins later ones."""
        if self._wanted == []:
            return
        time.sleep(max(0.0, self._made_s + SETTLE_S - time.monotonic()))
        self._join_new(announce=False)
        self._thread.start()

    def notes(self) -> list[str]:
        """Return sentences on the streams that are joined, and on wanted ones that are not."""
        streams = [joined.stream for joined in self._joined.copy().values()]
        notes = [f"Marker streams joined: {listing(self.names, most=100)}."] if streams else []
        return notes + [
            f"The marker stream '{name}' of signal.marker_streams is not there. It is joined if "
            "it starts; `closedloop streams` lists the names."
            for name in self._wanted or ()
            if not any(answers_to(stream, name) for stream in streams)
        ]

    def news(self) -> list[str]:
        """Return what has happened to the streams since the last call, in words for the log."""
        return [self._news.popleft() for _ in range(len(self._news))]

    def read(self) -> list[StreamMarker]:
        markers = []
        for identity, joined in self._joined.copy().items():
            name = joined.name
            try:
                offset_s = joined.offset_s()
                samples, stamps = joined.inlet.pull_chunk(max_samples=256, as_numpy=True)
            except LslTimeoutError:
                continue
            except LostError:
                del self._joined[identity]
                self._mute.add(identity)
                self._news.append(f"the marker stream '{name}' has ended")
                continue
            for stamp, text in joined.reader(stamps, samples):
                markers.append(StreamMarker(name, text, stamp, offset_s))
        return markers

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()
        self._joined.clear()
        self._resolver = None  # it goes on searching the network for as long as it exists

    def _keep_joining(self) -> None:
        while not self._closed.wait(_LOOK_EVERY_S):
            self._join_new(announce=True)

    def _join_new(self, announce: bool) -> None:
        present = {_identity(each): each for each in self._resolver.results()}
        new = [
            (identity, stream, pylsl.StreamInlet(stream, recover=not _is_labelled(stream)))
            for identity, stream in present.items()
            if self._is_for_us(stream) and identity not in self._joined
        ]
        for identity, stream, inlet in new:
            name = stream.name()
            try:
                inlet.open_stream(_CONNECT_S)
                info = inlet.info(_CONNECT_S)  # or the first pull waits for it, for ever if it died
            except (LostError, LslTimeoutError):
                if identity not in self._mute:
                    self._news.append(f"the marker stream '{name}' doesn't answer")
                self._mute.add(identity)
                continue
            labels = read_header(name, info).labels if _is_labelled(stream) else ()
            reader = MarkerReader(stream.nominal_srate(), labels)
            self._joined[identity] = _Joined(stream, name, inlet, reader)
            self._news.extend([f"joined the marker stream '{name}'"] * announce)
            with suppress(LostError, LslTimeoutError):
                clock_offset_s(inlet, 0)  # begins to measure it
        for _, _, inlet in new:
            with suppress(LostError, LslTimeoutError):
                clock_offset_s(inlet, _CONNECT_S)

    def _is_for_us(self, stream: Any) -> bool:
        """Whether a stream is wanted. Unless named, another playback's and our own are not."""
        if self._wanted is not None:
            named = any(answers_to(stream, name) for name in self._wanted)
            return named and (holds_markers(stream) or not stream.nominal_srate())
        source_id = stream.source_id()
        if source_id.startswith(PLAYBACK) and source_id != f"{self._eeg_id}-markers":
            return False
        return holds_markers(stream) and not source_id.startswith(OUR_OUTLETS)


def _is_labelled(stream: Any) -> bool:
    """Whether the markers' texts are in a stream's description, which a restart may change."""
    return holds_annotations(stream.type()) and stream.channel_format() != pylsl.cf_string


def _identity(stream: Any) -> tuple[Any, ...]:
    """Return a key that stays the same when an inlet follows a stream through a restart.

    Joining such a stream again would double its markers.
    """
    shape = (stream.name(), stream.type(), stream.channel_count(), stream.channel_format())
    followed_id = "" if _is_labelled(stream) else stream.source_id()
    return (*shape, stream.hostname(), followed_id or stream.uid())
