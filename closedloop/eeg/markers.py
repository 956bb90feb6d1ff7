"""Marker streams, live or in an XDF file: which they are, and what they say."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

# The `source_id` of every stream that we publish begins with this.
OUR_OUTLETS = "closedloop-output"
# Slower than this, a nominal rate is a formality and every sample is a marker of its own.
_SAMPLED_HZ = 50.0


def is_marker_stream(kind: str, holds_text: bool, rate_hz: float, channels: int) -> bool:
    """Return whether a stream carries markers, by its declared type and format.

    Some marker streams claim a sampling rate, and a mouse or an eye tracker may claim none.
    """
    kind = kind.casefold()
    named = any(word in kind for word in ("mark", "event", "trig"))
    irregular = rate_hz == 0 and channels == 1 and kind != "eeg"
    return holds_text or named or irregular or holds_annotations(kind)


def holds_annotations(kind: str) -> bool:
    """Return whether a stream's type is that of mne-lsl's annotations."""
    return kind.casefold().startswith("annotation")


class MarkerReader:
    """Turns one stream's samples into markers, each a timestamp and a text.

    A regularly sampled stream sends 0 or -1 between markers, and holds a code for a while. Neither
    gives a marker.
    """

    def __init__(self, rate_hz: float, labels: Sequence[str] = ()) -> None:
        """Give `labels` only for a stream of annotations, which has a channel for each text."""
        self._rate_hz = rate_hz
        self._labels = labels
        self._last = (-math.inf, "")

    def __call__(self, stamps: Iterable[float], samples: Iterable[Any]) -> list[tuple[float, str]]:
        markers = []
        for stamp, values in zip(stamps, samples, strict=True):
            numeric = not isinstance(values[0], str | bytes)
            if numeric and len(values) == len(self._labels):
                markers += [(float(stamp), label) for label in self._annotations(values)]
                continue
            texts = [_text(value) for value in values]
            text = ",".join(texts)
            sampled = numeric and self._rate_hz >= _SAMPLED_HZ
            held = sampled and text == self._last[1] and stamp - self._last[0] < 1.5 / self._rate_hz
            idle = ("", "0", "-1") if numeric and self._rate_hz else ("",)
            if not held and any(each not in idle for each in texts):
                markers.append((float(stamp), text))
            self._last = (stamp, text)
        return markers

    def _annotations(self, durations: Sequence[float]) -> list[str]:
        """An annotation's channel has its duration, or -1 if it has none. The others have 0."""
        if len(self._labels) == 1 and not self._rate_hz:
            return [self._labels[0]]
        pairs = zip(self._labels, durations, strict=True)
        return [label for label, duration in pairs if duration and math.isfinite(duration)]


def code_text(code: float) -> str:
    """Return a trigger code as text: whole numbers in full, others to float32's digits."""
    return str(int(code)) if float(code).is_integer() else f"{code:.7g}"


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str):
        return value
    return code_text(value) if math.isfinite(value) else ""
