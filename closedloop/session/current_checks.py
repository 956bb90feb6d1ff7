"""What the EEG says about the current that we command."""

import math

from closedloop.control.command import Command
from closedloop.control.gate import SafetyGate
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Chunk
from closedloop.session.pipeline import Pipeline

_SATURATED_SHARE = 0.1
# A lost packet's worth is a hold; any longer, it is as good as a stall.
_LONGEST_MISSING_S = 0.1
_NOTICEABLE_MA_PP = 0.1
# The reference is judged on its newest second, four times a second.
_PATIENCE_S = 1.6
_MEAN_S = 0.6
_TOLERANCE_HZ, _TOLERANCE_SHARE = 1.5, 0.15


class CurrentChecks:
    def __init__(self, pipeline: Pipeline, layout: Layout) -> None:
        self._pipeline = pipeline
        columns = layout.columns("reference")
        self._reference = layout.header.labels[columns[0]] if len(columns) else None
        self._fine_s = -math.inf
        self._last: tuple[float, float] | None = None  # the commanded phase, and its mean speed

    def __call__(self, gate: SafetyGate, chunk: Chunk) -> str | None:
        """The fault, if there is one."""
        filters, command = self._pipeline.filters, gate.last_command
        if filters and filters.watch.clipping > _SATURATED_SHARE and gate.level_ma_pp:
            return f"the amplifier is saturated: {filters.watch.clipping:.0%} of the channels clip"
        if self._pipeline.missing_s > _LONGEST_MISSING_S:
            return "the EEG has turned into values that are not numbers"
        if not (self._reference and command) or gate.delivers == "triggers":
            self._fine_s = chunk.time_s
            return None
        heard_hz, wanted_hz = (
            self._pipeline.reference.frequency_hz,
            self._mean_frequency(gate, command, chunk),
        )
        # A short burst has a broad spectrum.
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
        return f"the reference '{self._reference}' {what} while {wanted_hz:.1f} Hz is commanded"

    def _mean_frequency(self, gate: SafetyGate, command: Command, chunk: Chunk) -> float:
        """Following a phase bends the commanded waveform's frequency."""
        amplitude, phase = gate.commanded.at(chunk.time_s)
        nominal_hz, chunk_s = command.frequency_hz, len(chunk.data) / self._pipeline.rate_hz
        last_phase, mean_hz = self._last or (phase, nominal_hz)
        gained = math.remainder(phase - last_phase - math.tau * nominal_hz * chunk_s, math.tau)
        bend_hz = (
            gained / math.tau / chunk_s if amplitude and self._last and not command.burst_s else 0
        )
        mean_hz += (nominal_hz + bend_hz - mean_hz) * min(1, chunk_s / _MEAN_S)
        self._last = (phase, mean_hz)
        return mean_hz
