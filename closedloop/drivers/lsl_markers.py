"""Every marker stream on the network, including those that start during the session."""

import threading
from contextlib import suppress
from typing import Any

import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from closedloop.drivers.lsl_streams import holds_markers
from closedloop.eeg.xdf import OUR_OUTLETS, marker_text

_LOOK_EVERY_S = 0.2
_CONNECT_S = 2.0


class MarkerStreams:
    """Connecting blocks, so a thread does that; reading doesn't, so the loop does."""

    def __init__(self) -> None:
        self.resolver = pylsl.ContinuousResolver(forget_after=2.0)
        self._inlets: list[Any] = []
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._connect_all, daemon=True)
        self._thread.start()

    def read(self) -> list[tuple[float, str]]:
        """Time on this computer's clock, and text."""
        markers = []
        for inlet in list(self._inlets):
            try:
                samples, stamps = inlet.pull_chunk(max_samples=256, as_numpy=True)
                offset_s = inlet.time_correction(0) if len(stamps) else 0.0
            except LslTimeoutError:  # its clock isn't measured yet
                offset_s = 0.0
            except LostError:
                self._inlets.remove(inlet)
                continue
            for values, stamp in zip(samples, stamps, strict=True):
                decoded = (
                    v.decode(errors="replace") if isinstance(v, bytes) else v for v in values
                )
                if text := marker_text(decoded):
                    markers.append((stamp + offset_s, text))
        return markers

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._inlets.clear()

    def _connect_all(self) -> None:
        known: set[str] = set()
        while not self._closed.wait(_LOOK_EVERY_S):
            for stream in self.resolver.results():
                ours = stream.source_id().startswith(OUR_OUTLETS)
                if holds_markers(stream) and not ours and stream.uid() not in known:
                    with suppress(LostError, LslTimeoutError):
                        inlet = pylsl.StreamInlet(stream, recover=False)
                        inlet.open_stream(_CONNECT_S)
                        known.add(stream.uid())
                        self._inlets.append(inlet)
                        inlet.time_correction(_CONNECT_S)
