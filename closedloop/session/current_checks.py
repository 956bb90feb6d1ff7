"""What the EEG says about the current that we command."""

import math

from closedloop.control.gate import SafetyGate
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Chunk
from closedloop.session.pipeline import Pipeline

_SATURATED_SHARE = 0.1
_NOTICEABLE_MA_PP = 0.1
# The reference is judged on its newest second, four times a second.
_PATIENCE_S = 1.6
_TOLERANCE_HZ, _TOLERANCE_SHARE = 1.5, 0.3


class CurrentChecks:
    def __init__(self, pipeline: Pipeline, layout: Layout) -> None:
        self._pipeline = pipeline
        columns = layout.columns("reference")
        self._reference = layout.header.labels[columns[0]] if len(columns) else None
        self._fine_s = -math.inf

    def __call__(self, gate: SafetyGate, chunk: Chunk) -> str | None:
        """The fault, if there is one."""
        filters, command = self._pipeline.filters, gate.last_command
        if filters and filters.watch.clipping > _SATURATED_SHARE and gate.level_ma_pp:
            return f"the amplifier is saturated: {filters.watch.clipping:.0%} of the channels clip"
        if not (self._reference and command):
            self._fine_s = chunk.time_s
            return None
        heard_hz, wanted_hz = self._pipeline.reference.frequency_hz, command.frequency_hz
        # Following a phase bends the frequency, and a short burst has a broad spectrum.
        tolerance_hz = max(
            _TOLERANCE_HZ, _TOLERANCE_SHARE * wanted_hz, 1 / (command.burst_s or math.inf)
        )
        if heard_hz is not None and abs(heard_hz - wanted_hz) <= tolerance_hz:
            self._fine_s = chunk.time_s
        elif gate.level_ma_pp < _NOTICEABLE_MA_PP or command.current_ma_pp == 0:
            self._fine_s += len(chunk.data) / self._pipeline.rate_hz  # silence proves nothing
        if chunk.time_s - self._fine_s < _PATIENCE_S:
            return None
        what = "is flat" if heard_hz is None else f"is at {heard_hz:.1f} Hz"
        return f"the reference channel '{self._reference}' {what} while {wanted_hz:.1f} Hz is commanded"
