"""The session's results as LSL streams, under the timestamps of the samples they came from."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from uuid import uuid4

import numpy as np

from closedloop.arrays import Array
from closedloop.drivers.lsl.streams import marker_outlet, signal_outlet
from closedloop.eeg.markers import OUR_OUTLETS
from closedloop.eeg.stream import Chunk, Event

_LINGER_S = 0.5


class Outlets:
    """Publishes the cleaned EEG (µV), ROI moments (nAm), biomarkers and events over LSL."""

    def __init__(
        self,
        names: Sequence[str],
        moments: Iterable[str],
        units: Mapping[str, str],
        rate_hz: float,
        chunk: int,
    ) -> None:
        """Open the streams. `units` gives each biomarker's unit, and `chunk` is in samples.

        `names` and `moments` label the channels of the cleaned EEG and of the ROIs.
        """
        self._rate_hz = rate_hz
        source_id = f"{OUR_OUTLETS}-{uuid4()}"
        described = {
            "clean": ("EEG", rate_hz, [(name, "EEG", "microvolts") for name in names]),
            "rois": ("Sources", rate_hz, [(label, "ROI", "nAm") for label in moments]),
            "biomarkers": (
                "Biomarkers",
                rate_hz / chunk,
                [(n, "Biomarker", u.replace("µV", "microvolts")) for n, u in units.items()],
            ),
        }
        self._signals = {
            name: signal_outlet(f"closedloop-{name}", kind, f"{source_id}-{name}", rate, channels)
            for name, (kind, rate, channels) in described.items()
            if channels
        }
        self._markers = marker_outlet("closedloop-markers", f"{source_id}-markers")

    def push(
        self, chunk: Chunk, clean: Array, moments: Array | None, values: Mapping[str, float]
    ) -> None:
        """Send one chunk's results.

        `clean` is samples × channels, in volts. `moments` is samples × the ROIs' channels, in nAm,
        once there are any.
        """
        stamps = chunk.stamps.tolist()
        if self._signals["clean"].have_consumers():
            self._signals["clean"].push_chunk((clean * 1e6).astype(np.float32), stamps)
        if moments is not None and self._signals["rois"].have_consumers():
            self._signals["rois"].push_chunk(moments.astype(np.float32), stamps)
        # What listens may well be a device or a display, so it is sent no NaN.
        if values and all(map(math.isfinite, values.values())):
            self._signals["biomarkers"].push_sample(list(values.values()), stamps[-1])

    def mark(self, event: Event, newest: Chunk) -> None:
        """Send an event as a marker. One with no timestamp is timed from the `newest` chunk."""
        text = event.value if event.kind == "marker" else f"{event.kind}: {event.value}"
        stamp = newest.stamps[-1] + (event.sample - newest.stop + 1) / self._rate_hz
        self._markers.push_sample([text], event.stamp or stamp)

    def close(self) -> None:
        """Withdraw the streams, after a moment's wait if anyone is listening.

        An outlet drops what it has yet to send, such as the marker of the session's end.
        """
        if any(outlet.have_consumers() for outlet in (*self._signals.values(), self._markers)):
            time.sleep(_LINGER_S)
        # Left to the garbage collector, they would stay on the network beside the next session's.
        del self._signals, self._markers
