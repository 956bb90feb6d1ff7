"""Marker streams, live or in an XDF file: which they are, and what they say."""

import math
from collections.abc import Iterable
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
    named = any(word in kind for word in ("mark", "event", "trig", "annotations"))
    return holds_text or named or (rate_hz == 0 and channels == 1 and kind != "eeg")


class MarkerReader:
    """Turns one stream's samples into markers, each a timestamp and a text.

    A regularly sampled stream sends zeros between markers, and holds a code for a while. Neither
    gives a marker.
    """

    def __init__(self, rate_hz: float, labels: Iterable[str] = ()) -> None:
        self._labels = tuple(labels)
        self._rate_hz = rate_hz
        self._last = (-math.inf, "")

    def __call__(self, stamps: Iterable[float], samples: Iterable[Any]) -> list[tuple[float, str]]:
        markers = []
        for stamp, values in zip(stamps, samples, strict=True):
            if self._labels and not isinstance(values[0], str | bytes):
                named = zip(self._labels, values, strict=False)
                markers += [(float(stamp), label) for label, value in named if value]
                continue
            texts = [_text(value) for value in values]
            text = ",".join(texts)
            numeric = not isinstance(values[0], str | bytes)
            sampled = numeric and self._rate_hz >= _SAMPLED_HZ
            held = sampled and text == self._last[1] and stamp - self._last[0] < 1.5 / self._rate_hz
            idle = ("", "0") if numeric and self._rate_hz else ("",)
            if not held and any(each not in idle for each in texts):
                markers.append((float(stamp), text))
            self._last = (stamp, text)
        return markers


def code_text(code: float) -> str:
    """Return a trigger code as text: whole numbers in full, others to float32's digits."""
    return str(int(code)) if float(code).is_integer() else f"{code:.7g}"


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, str):
        return value
    return code_text(value) if math.isfinite(value) else ""
