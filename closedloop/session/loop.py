"""The loop: one for live sources, replays and simulations."""

import json
import math
import time
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.calibration.refit import Refit
from closedloop.drivers.display import View
from closedloop.drivers.source import SourceChanged
from closedloop.dsp.projection import Projection
from closedloop.dsp.stuck import RailWindow
from closedloop.eeg.stream import Chunk, Event, samples_per_chunk
from closedloop.feedback.prediction import RewardForecast, describe_rewards, forecast_rewards
from closedloop.progress import tell
from closedloop.protocol.schema import Protocol
from closedloop.session.blocks.base import Activity
from closedloop.session.equipment import Equipment
from closedloop.session.gc_pacing import collect_early
from closedloop.session.inputs import LATE, Inputs
from closedloop.session.map_worker import MapWorker
from closedloop.session.pipeline import Pipeline
from closedloop.session.reading import Reading
from closedloop.session.recorder import Recorder
from closedloop.session.states import StateMachine
from closedloop.session.timing import Timing
from closedloop.stimulation.command import FAILED, Command, Receipt
from closedloop.stimulation.gate import STALE_S
from closedloop.store.sealing import told_value

# After current ends, the band-pass and AC-REG still show for this long that it flowed.
_SEALED_AFTER_S = 5.0


class Loop:
    """Takes each chunk from the source, through the pipeline and a block, to all its outputs."""

    def __init__(self, protocol: Protocol, equipment: Equipment, inputs: Inputs) -> None:
        self.equipment = equipment
        self.rate_hz = equipment.layout.rate_hz
        self.recorder = Recorder(equipment.writer, self.rate_hz)
        self.pipeline = Pipeline(protocol, equipment.layout, equipment.blanks_pulses)
        self.machine = StateMachine()
        self.compute = Timing()  # from a chunk's arrival until its command
        self.busy = Timing()  # and until all its work is done
        self.maps: MapWorker | None = None  # once there is a calibration, if the protocol has any
        self.newest: Chunk | None = None
        self.silent_s = 0.0  # how long a live source has sent nothing
        self.source_fault: str | None = None  # why no more of its samples may be used
        self.rewards: dict[tuple[int, str], RewardForecast] = {}  # by block and condition
        self.on_receipt: Callable[[Receipt], None] | None = None
        self._sealed_until = -1
        self._protocol = protocol
        self._inputs = inputs
        self._chunk_samples = samples_per_chunk(protocol.signal.chunk_ms, self.rate_hz)
        self._heard_s = equipment.source.now()
        self._follows_pushes = protocol.signal.follow_pushes
        self._stalled = False
        self._hold: str | None = None
        self._values: dict[str, float] = {}
        self._arrived = 0.0
        self._to_moments: Projection | None = None
        self._rails: RailWindow | None = None

    @property
    def samples(self) -> int:
        return self.newest.stop if self.newest else 0

    @property
    def present(self) -> int:
        """The sample that the amplifier has reached, which resampling has yet to give."""
        return self.samples + round(self.equipment.layout.delay_s * self.rate_hz)

    @property
    def sealed(self) -> bool:
        """Whether what happens now would give a blinded stimulation's condition away."""
        return self.samples <= self._sealed_until

    def seal(self) -> None:
        """Keep the next seconds from the operator, the outlets and the unsealed tables."""
        self._sealed_until = self.samples + round(_SEALED_AFTER_S * self.rate_hz)

    def step(self, activity: Activity, remaining_s: float) -> int:
        """Take one chunk through the loop, and return its length: 0 if none has come."""
        chunk = self._next_chunk()
        self._arrived = time.perf_counter()
        self._watch(chunk)
        if chunk is None:
            self._poll_stimulator()
            return 0
        stored = self.equipment.layout.stored(chunk.data)
        self.recorder.raw(chunk, stored)
        self.newest = chunk = self._inputs.with_triggers(chunk)
        reading = self._read(chunk, stored, activity.needs, remaining_s)
        hold = activity.step(chunk, stored, reading, remaining_s)
        compute_s = time.perf_counter() - self._arrived

        # The command is out, and the rest has until the next chunk.
        self._poll_stimulator()
        self.pipeline.catch_up()
        activity.catch_up(chunk, reading)
        spoilt = self.pipeline.spoils_epochs(reading)  # a block's own hold spoils none
        reading.hold = hold or reading.hold
        self._publish(chunk, reading, spoilt)
        if monitor := self.equipment.monitor:
            gauges = None if self.sealed else activity.gauges() | {"compute_s": compute_s}
            monitor.take(chunk, stored, reading, gauges)
        collect_early()
        self.compute.add(self.machine.state, compute_s)
        self.busy.add(self.machine.state, time.perf_counter() - self._arrived)
        return len(stored)

    def go(self, state: str, planned_s: float | None = None) -> None:
        """Enter a state, and log it."""
        for marker in self._inputs.last_markers() if state in ("done", "aborted") else ():
            self.log(marker)
        self.machine.go(state)
        self.pipeline.enter(state)
        self.log(Event(self.samples, "state", state, planned_s or 0.0))

    def show(self, view: View, condition: str = "") -> None:
        """Hand a view to every display, with the newest values and their age."""
        source = self.equipment.source
        if newest := self.newest:
            taken_s = time.perf_counter() - (source.now() - newest.time_s)
            if not source.live:  # its clock stands still while we compute
                taken_s -= time.perf_counter() - self._arrived
            view = replace(
                view,
                condition=condition,
                rewarded=view.rewarded and not self._stalled,
                held=self._stalled or bool(self._hold and not self.sealed),
                values={} if self.sealed else self._values,
                maps=self.maps.latest if self.maps and not self.sealed else {},
                onset_s=(newest.stop - 1) / self.rate_hz,
                taken_s=taken_s,
            )
        for display in self.equipment.displays:
            display.show(view)

    def log(self, event: Event) -> None:
        told: Event | None = event
        if self.sealed:
            value = told_value(event.kind, event.value)
            told = None if value is None else replace(event, value=value)
        self.recorder.event(event, told)
        if self.maps:
            self.maps.mark(event)
        if told and self.equipment.monitor:
            self.equipment.monitor.log(told)
        if told and self.equipment.outlets and self.newest:
            self.equipment.outlets.mark(told, self.newest)

    def install(self, calibration: Calibration, filters: LoopFilters) -> None:
        """Start cleaning, biomarkers and maps with the next chunk, and save the calibration."""
        equipment = self.equipment
        self.pipeline.install(filters)
        self._use_rois(filters.roi_rows)
        if change := equipment.layout.rate_change:
            self._rails = RailWindow(len(equipment.layout.eeg_names), change.from_hz)
            filters.watch.unfiltered = self._rails
        self.recorder.calibration(calibration)
        if self._protocol.maps and filters.sources:
            self.maps = MapWorker(
                self._protocol,
                filters.sources,
                equipment.layout,
                equipment.writer.folder.maps_folder,
                first=self.samples,
                live=equipment.source.live or equipment.paced,
                monitored=equipment.monitor is not None,
            )
        self.log(Event(self.samples, "calibrated", "cleaning and biomarkers start"))
        for name, reason in calibration.bad.items():
            self.log(Event(self.samples, "channel", f"{name} repaired: {reason}"))
        for note in filters.readouts.notes:
            self.log(Event(self.samples, "band", note))
        for remark in filters.remarks:
            self.log(Event(self.samples, "calibration", remark))
            tell(f"{remark}.")
        if not self._protocol.blinded:  # beside the participant's screen, a rate could tell
            self.rewards = forecast_rewards(self._protocol, filters, self.rate_hz)
        for forecast in (*map(str, filters.forecasts.values()), *describe_rewards(self.rewards)):
            self.log(Event(self.samples, "forecast", forecast))
            tell(f"Forecast: {forecast}.")

    def revise(self, protocol: Protocol, refit: Refit | None) -> None:
        """Go on under a changed protocol, with the filters that were fitted for it."""
        self._protocol = protocol
        if refit:
            self.pipeline.swap(refit, self.machine.state)
            self._use_rois(refit.roi_rows)
            for note in refit.notes:
                self.log(Event(self.samples, "band", note))
            for forecast in refit.forecasts.values():
                self.log(Event(self.samples, "forecast", str(forecast)))
        if self.maps:
            self.maps.revise(protocol, refit.kernel if refit else None, self.samples)

    def record_receipts(self, receipts: list[Receipt]) -> None:
        if receipts and self.newest:
            origin_s = self.newest.time_s - (self.newest.stop - 1) / self.rate_hz
            for receipt in receipts:
                self.recorder.receipt(receipt, origin_s)
                if receipt.command.burst_s and receipt.outcome not in FAILED:
                    sample = round((receipt.command.at_s - origin_s) * self.rate_hz)
                    self.log(Event(sample, "pulse", _spell_pulse(receipt.command)))
                if receipt.command.burst_s and self.equipment.monitor and not self.sealed:
                    self.equipment.monitor.pulse(receipt)
                if self.on_receipt:
                    self.on_receipt(receipt)

    def _use_rois(self, rows: dict[str, Array]) -> None:
        if rows:
            self._to_moments = Projection(np.hstack([rows[name] for name in self._protocol.rois]))

    def _next_chunk(self) -> Chunk | None:
        try:
            return self._inputs.next_chunk(self.samples)
        except SourceChanged as change:
            self.source_fault = str(change)
            return None

    def _usual_silence_s(self) -> float:
        """Return the time between two chunks that is normal for a source. With current, none is."""
        timing = self.equipment.source.timing
        if not timing or self.equipment.gate:
            return 0.0
        return timing.push_s * timing.steady + self._chunk_samples / self.rate_hz

    def _watch(self, chunk: Chunk | None) -> None:
        """Notice a source that has gone silent, and tell the gate how old the EEG is."""
        now_s = self.equipment.source.now()
        self._heard_s = now_s if chunk else self._heard_s
        self.silent_s = now_s - self._heard_s
        was_stalled = self._stalled
        self._stalled = not chunk and self.silent_s > STALE_S + self._usual_silence_s()
        if self._stalled and not was_stalled:
            self.log(Event(self.samples, "stall", "the stream went silent"))
        if self.equipment.gate and (newest := chunk or self.newest):
            self.equipment.gate.watch(newest.time_s)

    def _read(
        self, chunk: Chunk, stored: Array, urgent: Collection[str] | None, remaining_s: float
    ) -> Reading:
        if late := self._inputs.is_late(chunk):
            self.pipeline.hold(LATE)
        commanded, expected = self._inputs.commanded(chunk, self.pipeline.stimulated)
        markers = self._inputs.markers(chunk)
        self.recorder.fed(chunk, late, commanded, expected, markers)
        if self._rails and chunk.sampled is not None:
            self._rails.push(self.equipment.layout.eeg(chunk.sampled))
        if expected:
            self.pipeline.expect_current()
        reading = self.pipeline(stored, commanded, markers, urgent)
        reading.hold = self._inputs.hold(chunk, self.machine.state) or reading.hold
        if self._follows_pushes:
            passes_a_row = chunk.stop // self._chunk_samples > chunk.start // self._chunk_samples
            reading.tabled = passes_a_row or len(stored) / self.rate_hz >= remaining_s
        return reading

    def _poll_stimulator(self) -> None:
        if self.equipment.gate and self.newest:
            self.record_receipts(self.equipment.gate.poll())

    def _publish(self, chunk: Chunk, reading: Reading, spoilt: bool) -> None:
        moments = self._to_moments(reading.clean) if self._to_moments else None
        self.recorder.reading(chunk, reading, moments, self.sealed)
        if (outlets := self.equipment.outlets) and not self.sealed:
            outlets.push(chunk, reading.clean, moments, reading.values if reading.tabled else {})
        for event in (*chunk.events, *reading.events):
            self.log(event)
        if reading.hold and reading.hold != self._hold:
            self.log(Event(chunk.stop - 1, "hold", reading.hold))
        if self.maps:
            self.maps.push(reading, spoilt)
        self._hold = reading.hold
        self._values = reading.values


def _spell_pulse(command: Command) -> str:
    """Return a pulse's marker, in JSON. An angle that it doesn't have is null."""
    intent = command.intent
    angles = intent.angles_deg(command) if intent else (math.nan, math.nan)
    target_deg, estimated_deg = (round(each, 1) if math.isfinite(each) else None for each in angles)
    condition = intent.condition if intent else ""
    told = {"condition": condition, "target_deg": target_deg, "estimated_deg": estimated_deg}
    return json.dumps(told, ensure_ascii=False)
