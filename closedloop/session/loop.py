"""The loop: one for live sources, replays and simulations."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.calibration.refit import Refit
from closedloop.drivers.display import Display, View
from closedloop.drivers.lsl.outlets import Outlets
from closedloop.drivers.operator import Operator
from closedloop.drivers.source import Source
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Chunk, Event, samples_per_chunk
from closedloop.eeg.triggers import Triggers
from closedloop.protocol.schema import Protocol
from closedloop.session.blocks.base import Activity
from closedloop.session.gc_pacing import collect_early
from closedloop.session.map_worker import MapWorker
from closedloop.session.monitor import Monitor
from closedloop.session.pipeline import Pipeline, Reading
from closedloop.session.recorder import Recorder
from closedloop.session.states import StateMachine
from closedloop.session.timing import Timing
from closedloop.stimulation.command import Receipt
from closedloop.stimulation.dose_log import DoseLog
from closedloop.stimulation.gate import STALE_S, SafetyGate

LATE = "late or lost samples"


@dataclass(frozen=True)
class Equipment:
    """What a session is handed."""

    source: Source
    layout: Layout
    recorder: Recorder
    operator: Operator
    displays: list[Display]
    gate: SafetyGate | None = None
    outlets: Outlets | None = None
    dose: DoseLog | None = None
    monitor: Monitor | None = None
    recorded: bool = False  # whether the EEG is from earlier, so that no command can reach it


class Loop:
    def __init__(self, protocol: Protocol, rig: Equipment) -> None:
        self._protocol, self._rig, self._rate_hz = protocol, rig, rig.layout.rate_hz
        self.mapping: MapWorker | None = None
        self.paced = False  # whether a replay is watched in real time
        self._chunk_samples = samples_per_chunk(protocol.signal.chunk_ms, self._rate_hz)
        self._triggers = Triggers(rig.layout)
        self.pipeline = Pipeline(protocol, rig.layout)
        self.machine = StateMachine()
        self.compute, self.busy = Timing(), Timing()  # until the command, and until the step ends
        self.newest: Chunk | None = None
        self.silent_s = 0.0  # how long a live source has sent nothing
        self._heard_s = rig.source.now()
        self._hold: str | None = None
        self._values: dict[str, float] = {}
        self._arrived = 0.0

    @property
    def samples(self) -> int:
        return self.newest.stop if self.newest else 0

    def step(self, activity: Activity, remaining_s: float) -> int:
        """Take one chunk through the loop, and give its length: 0 if none has come."""
        rig = self._rig
        chunk = rig.source.read(self._chunk_samples)
        self._arrived = time.perf_counter()
        self._watch(chunk)
        if chunk is None:
            self._poll_stimulator()
            return 0

        stored = rig.layout.stored(chunk.data)
        rig.recorder.raw(chunk, stored)
        self.newest = chunk = self._with_triggers(chunk, stored)
        reading = self._read(chunk, stored)
        spoilt = self.pipeline.spoils_epochs(reading)  # before the block adds holds of its own
        activity.step(chunk, stored, reading, remaining_s)
        compute_s = time.perf_counter() - self._arrived

        # The command is out, and the rest has until the next chunk.
        self._poll_stimulator()
        self.pipeline.catch_up()
        activity.catch_up(chunk, reading)
        self._publish(chunk, reading, spoilt)
        if rig.monitor:
            rig.monitor.take(chunk, stored, reading, activity.gauges() | {"compute_s": compute_s})
        collect_early()
        self.compute.add(self.machine.state, compute_s)
        self.busy.add(self.machine.state, time.perf_counter() - self._arrived)
        return len(stored)

    def go(self, state: str, planned_s: float | None = None) -> None:
        self.machine.go(state)
        self.pipeline.enter(state)
        self.log(Event(self.samples, "state", state, planned_s or 0.0))

    def show(self, view: View, condition: str = "") -> None:
        if not self._rig.displays:
            return
        if newest := self.newest:
            taken_s = time.perf_counter() - (self._rig.source.now() - newest.time_s)
            if not self._rig.source.live:  # its clock stands still while we compute
                taken_s -= time.perf_counter() - self._arrived
            onset_s = (newest.stop - 1) / self._rate_hz
            view = replace(
                view,
                condition=condition,
                values=self._values,
                maps=self.mapping.latest if self.mapping else {},
                onset_s=onset_s,
                taken_s=taken_s,
            )
        for display in self._rig.displays:
            display.show(view)

    def log(self, event: Event) -> None:
        self._rig.recorder.event(event)
        if self._rig.monitor:
            self._rig.monitor.log(event)
        if self.mapping:
            self.mapping.mark(event)
        if self._rig.outlets and self.newest:
            self._rig.outlets.mark(event, self.newest)

    def install(self, calibration: Calibration, filters: LoopFilters) -> None:
        self.pipeline.install(filters)
        self._rig.recorder.calibration(calibration)
        if self._protocol.maps and filters.sources:
            rig, start = self._rig, (self.samples, self._rig.source.live or self.paced)
            self.mapping = MapWorker(
                self._protocol, filters.sources, rig.layout, rig.recorder.folder, *start
            )
            self.mapping.monitored = rig.monitor is not None
        self.log(Event(self.samples, "calibrated", "cleaning and biomarkers start"))
        for name, reason in calibration.bad.items():
            self.log(Event(self.samples, "channel", f"{name} repaired: {reason}"))
        for note in filters.readouts.notes:
            self.log(Event(self.samples, "band", note))

    def revise(self, protocol: Protocol, refit: Refit | None) -> None:
        self._protocol = protocol
        if refit:
            self.pipeline.swap(refit, self.machine.state)
            for note in refit.notes:
                self.log(Event(self.samples, "band", note))
        if self.mapping:
            self.mapping.revise(protocol, refit.kernel if refit else None, self.samples)

    def record_receipts(self, receipts: list[Receipt]) -> None:
        if receipts and self.newest:
            origin_s = self.newest.time_s - (self.newest.stop - 1) / self._rate_hz
            for receipt in receipts:
                self._rig.recorder.receipt(receipt, origin_s)

    def _publish(self, chunk: Chunk, reading: Reading, spoilt: bool) -> None:
        rig = self._rig
        rig.recorder.reading(chunk, reading)
        if rig.outlets:
            filters = self.pipeline.filters
            rig.outlets.push(
                chunk, reading.clean, filters.roi_rows if filters else {}, reading.values
            )
        for event in (*chunk.events, *reading.events):
            self.log(event)
        if reading.hold and reading.hold != self._hold:
            self.log(Event(chunk.stop - 1, "hold", reading.hold))
        if self.mapping:
            self.mapping.push(reading, spoilt)
        self._hold, self._values = reading.hold, reading.values

    def _watch(self, chunk: Chunk | None) -> None:
        rig, was_stalled = self._rig, self.silent_s > STALE_S
        self._heard_s = rig.source.now() if chunk else self._heard_s
        self.silent_s = rig.source.now() - self._heard_s
        if self.silent_s > STALE_S and not was_stalled:
            self.log(Event(self.samples, "stall", "the stream went silent"))
        if rig.gate and (newest := chunk or self.newest):
            rig.gate.watch(newest.time_s)

    def _poll_stimulator(self) -> None:
        if self._rig.gate and self.newest:
            self.record_receipts(self._rig.gate.poll())

    def _with_triggers(self, chunk: Chunk, stored: Array) -> Chunk:
        markers = self._triggers.find(chunk.start, stored)
        return replace(chunk, events=(*chunk.events, *markers)) if markers else chunk

    def _read(self, chunk: Chunk, stored: Array) -> Reading:
        """All that the pipeline is fed is recorded, so that a replay can feed it the same."""
        if not chunk.timely or self._rig.source.now() - chunk.time_s > STALE_S:
            self.pipeline.hold(LATE)
        (commanded, expected), markers = self._commanded(chunk), self._markers(chunk)
        self._rig.recorder.fed(chunk, commanded, expected, markers)
        if expected:
            self.pipeline.reference.expect()
        return self.pipeline(stored, commanded, markers)

    def _markers(self, chunk: Chunk) -> Iterable[Event]:
        return chunk.events

    def _commanded(self, chunk: Chunk) -> tuple[Array | float, bool]:
        """The current in mA, where no channel records it; and whether any is asked for."""
        gate = self._rig.gate
        if gate is None or not (gate.running or self.pipeline.stimulated):
            return 0.0, False
        if len(self._rig.layout.columns("reference")):
            return 0.0, bool(gate.level_ma_pp)
        times = chunk.time_s + np.arange(1 - len(chunk.data), 1) / self._rate_hz
        return gate.commanded.render(times).real.astype(np.float32), bool(gate.level_ma_pp)
