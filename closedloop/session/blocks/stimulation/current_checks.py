"""What the EEG says about the current that we command."""

import math

from closedloop.arrays import Array
from closedloop.dsp.quality.channel_watch import MAX_BAD_FRACTION
from closedloop.dsp.stuck import StuckWatch
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Chunk
from closedloop.eeg.units import milliamperes_in
from closedloop.session.pipeline import Pipeline
from closedloop.stimulation.carrier_meter import CarrierMeter
from closedloop.stimulation.command import Command
from closedloop.stimulation.current_meter import CurrentMeter
from closedloop.stimulation.gate import SafetyGate

NO_REFERENCE = "With no reference channel, nothing confirms that the commanded current flows."
_SATURATED_SHARE = 0.1
# A lost packet's worth is a hold; any longer, it is as good as a stall.
_LONGEST_MISSING_S = 0.1
_LONGEST_FLAT_S = 1.0
_NOTICEABLE_MA_PP = 0.1
# The reference is judged on its newest second, four times a second.
_PATIENCE_S = 1.6
_MEAN_S = 0.6
_TOLERANCE_HZ, _TOLERANCE_SHARE = 1.5, 0.15


def reference_scale_ma(layout: Layout) -> float | None:
    """Return the mA in one unit of the reference channel, or None if it measures no current."""
    columns = layout.columns("reference")
    return milliamperes_in(layout.header.units[columns[0]]) if len(columns) else None


class CurrentChecks:
    """Finds the faults that show in the EEG and in the reference channel while current flows.

    It reads the amplifier's own samples, so that resampling can hide nothing from it.
    """

    def __init__(self, pipeline: Pipeline, layout: Layout, ceiling_ma: float | None) -> None:
        """`ceiling_ma` is given for recorded EEG, as `CurrentMeter` explains."""
        self._ceiling_ma = ceiling_ma
        self._pipeline = pipeline
        self._rate_hz = layout.as_sampled.rate_hz
        self._delay_s = layout.delay_s
        self._eeg = layout.columns("eeg")
        self._columns = layout.columns("reference")
        self._reference = layout.header.labels[self._columns[0]] if len(self._columns) else None
        self._scale_ma = reference_scale_ma(layout)
        self.restart()

    def restart(self) -> None:
        """Forget what was seen before this ramp."""
        rate_hz = self._rate_hz
        self._stuck = StuckWatch(len(self._eeg), rate_hz)
        self._flat_s = 0.0
        self._meter = CurrentMeter(rate_hz, self._ceiling_ma)
        followed = self._ceiling_ma is None
        self._carrier_meter = CarrierMeter(rate_hz, self._scale_ma if followed else None)
        self._unmetered: Array | None = None
        self._fine_s: float | None = None  # when the frequency last agreed
        self._last: tuple[float, float] | None = None  # the commanded phase, and its mean speed

    def __call__(self, gate: SafetyGate, stored: Array) -> str | None:
        """Return a fault in the EEG, for which the chunk must give no command."""
        self._unmetered = stored
        return self._of_the_eeg(gate, stored)

    def catch_up(self, gate: SafetyGate, chunk: Chunk) -> str | None:
        """Return a fault in the reference. That builds up over many chunks, so no command waits."""
        stored, self._unmetered = self._unmetered, None
        if stored is None or not self._reference or gate.delivers == "triggers":
            return None
        return self._of_the_frequency(gate, chunk) or self._of_the_size(gate, chunk, stored)

    def _of_the_size(self, gate: SafetyGate, chunk: Chunk, stored: Array) -> str | None:
        measured, command, problem = stored[:, self._columns[0]], gate.last_command, None
        newest_s = chunk.time_s + self._delay_s
        if self._scale_ma:
            steady = bool(command and not (command.burst_s or command.carrier_hz))
            problem = self._meter(measured * self._scale_ma, newest_s, gate.commanded, steady)
        if command and command.carrier_hz:
            problem = self._carrier_meter(measured, newest_s, gate.commanded) or problem
        return problem and f"the reference '{self._reference}' {problem}"

    def _of_the_eeg(self, gate: SafetyGate, stored: Array) -> str | None:
        if self._pipeline.missing_s > _LONGEST_MISSING_S:
            return "the EEG has turned into values that are not numbers"
        if filters := self._pipeline.filters:  # then flat channels make a bad cap, which pauses
            clipping = filters.watch.clipping
        else:
            self._stuck.update(stored[:, self._eeg] * 1e-6)
            clipping = self._stuck.clipping
            flat = self._stuck.flat > MAX_BAD_FRACTION
            self._flat_s = self._flat_s + len(stored) / self._rate_hz if flat else 0.0
        if clipping > _SATURATED_SHARE and gate.level_ma_pp:
            return f"the amplifier is saturated: {clipping:.0%} of the channels clip"
        if self._flat_s > _LONGEST_FLAT_S:
            return f"the EEG is flat in {self._stuck.flat:.0%} of the channels"
        return None

    def _of_the_frequency(self, gate: SafetyGate, chunk: Chunk) -> str | None:
        command = gate.last_command
        if not command or command.carrier_hz or self._fine_s is None:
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
        skipped = command.burst_s and not gate.commanded.at(command.at_s)[0]  # by its driver
        if heard_hz is not None and abs(heard_hz - wanted_hz) <= tolerance_hz:
            self._fine_s = chunk.time_s
        elif gate.level_ma_pp < _NOTICEABLE_MA_PP or command.current_ma_pp == 0 or skipped:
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
