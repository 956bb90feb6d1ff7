"""The loop: one for live sources, replays and simulations."""

import time
from dataclasses import replace

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.calibration.refit import Refit
from closedloop.drivers.display import View
from closedloop.drivers.source import SourceChanged
from closedloop.eeg.stream import Chunk, Event, samples_per_chunk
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
from closedloop.stimulation.command import Receipt
from closedloop.stimulation.gate import STALE_S


class Loop:
    """Takes each chunk from the source, through the pipeline and a block, to all its outputs."""

    def __init__(self, protocol: Protocol, equipment: Equipment, inputs: Inputs) -> None:
        self.equipment = equipment
        self.rate_hz = equipment.layout.rate_hz
        self.recorder = Recorder(equipment.writer, self.rate_hz)
        self.pipeline = Pipeline(protocol, equipment.layout)
        self.machine = StateMachine()
        self.compute = Timing()  # from a chunk's arrival until its command
        self.busy = Timing()  # and until all its work is done
        self.maps: MapWorker | None = None  # once there is a calibration, if the protocol has any
        self.newest: Chunk | None = None
        self.silent_s = 0.0  # how long a live source has sent nothing
        self.source_fault: str | None = None  # why no more of its samples may be used
        self._protocol = protocol
        self._inputs = inputs
        self._chunk_samples = samples_per_chunk(protocol.signal.chunk_ms, self.rate_hz)
        self._heard_s = equipment.source.now()
        self._stalled = False
        self._hold: str | None = None
        self._values: dict[str, float] = {}
        self._arrived = 0.0

    @property
    def samples(self) -> int:
        return self.newest.stop if self.newest else 0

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
        reading = self._read(chunk, stored)
        hold = activity.step(chunk, stored, reading, remaining_s)
        compute_s = time.perf_counter() - self._arrived

        # The command is out, and the rest has until the next chunk.
        self._poll_stimulator()
        self.pipeline.catch_up()
        activity.catch_up(chunk, reading)
        spoilt = self.pipeline.spoils_epochs(reading)  # a block's own hold spoils none
        reading = replace(reading, hold=hold) if hold else reading
        self._publish(chunk, reading, spoilt)
        if monitor := self.equipment.monitor:
            monitor.take(chunk, stored, reading, activity.gauges() | {"compute_s": compute_s})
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
                values=self._values,
                maps=self.maps.latest if self.maps else {},
                onset_s=(newest.stop - 1) / self.rate_hz,
                taken_s=taken_s,
            )
        for display in self.equipment.displays:
            display.show(view)

    def log(self, event: Event) -> None:
        self.recorder.event(event)
        if self.equipment.monitor:
            self.equipment.monitor.log(event)
        if self.maps:
            self.maps.mark(event)
        if self.equipment.outlets and self.newest:
            self.equipment.outlets.mark(event, self.newest)

    def install(self, calibration: Calibration, filters: LoopFilters) -> None:
        """Start cleaning, biomarkers and maps with the next chunk, and save the calibration."""
        equipment = self.equipment
        self.pipeline.install(filters)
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
        for forecast in filters.forecasts.values():
            self.log(Event(self.samples, "forecast", str(forecast)))
            tell(f"Forecast: {forecast}.")

    def revise(self, protocol: Protocol, refit: Refit | None) -> None:
        """Go on under a changed protocol, with the filters that were fitted for it."""
        self._protocol = protocol
        if refit:
            self.pipeline.swap(refit, self.machine.state)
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

    def _next_chunk(self) -> Chunk | None:
        try:
            return self.equipment.source.read(self._chunk_samples)
        except SourceChanged as change:
            self.source_fault = str(change)
            return None

    def _usual_lag_s(self) -> float:
        """Return the age of samples that is normal for the source. With current, none is."""
        timing = self.equipment.source.timing
        return timing.lag_s if timing and not self.equipment.gate else 0.0

    def _usual_silence_s(self) -> float:
        """Return the time between two chunks that is normal for the source, likewise."""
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

    def _read(self, chunk: Chunk, stored: Array) -> Reading:
        age_s = self.equipment.source.now() - chunk.time_s
        if not chunk.timely or (age_s > STALE_S and age_s > STALE_S + self._usual_lag_s()):
            self.pipeline.hold(LATE)
        commanded, expected = self._inputs.commanded(chunk, self.pipeline.stimulated)
        markers = self._inputs.markers(chunk)
        self.recorder.fed(chunk, commanded, expected, markers)
        if expected:
            self.pipeline.reference.expect()
        reading = self.pipeline(stored, commanded, markers)
        hold = self._inputs.hold(chunk, self.machine.state)
        return replace(reading, hold=hold) if hold else reading

    def _poll_stimulator(self) -> None:
        if self.equipment.gate and self.newest:
            self.record_receipts(self.equipment.gate.poll())

    def _publish(self, chunk: Chunk, reading: Reading, spoilt: bool) -> None:
        self.recorder.reading(chunk, reading)
        if outlets := self.equipment.outlets:
            filters = self.pipeline.filters
            outlets.push(chunk, reading.clean, filters.roi_rows if filters else {}, reading.values)
        for event in (*chunk.events, *reading.events):
            self.log(event)
        if reading.hold and reading.hold != self._hold:
            self.log(Event(chunk.stop - 1, "hold", reading.hold))
        if self.maps:
            self.maps.push(reading, spoilt)
        self._hold = reading.hold
        self._values = reading.values
