"""Turns what the loop sees into the samples and rows of a session's files."""

import json
import math
from collections.abc import Iterable

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.eeg.recording import is_break
from closedloop.eeg.stream import Chunk, Event
from closedloop.protocol.tables.blocks import GUIDED
from closedloop.session.reading import Reading
from closedloop.stimulation.command import Receipt
from closedloop.store.brainvision import UNCALIBRATED, BrainVision
from closedloop.store.folder import SignalName
from closedloop.store.sealing import SEALED
from closedloop.store.tsv import Cell, TableFile, seconds
from closedloop.store.writer import FolderWriter

_MARKED: tuple[SignalName, ...] = ("raw", "clean", "rois")


class Recorder:
    """Each public method returns at once: the rows are made and written on the writer's thread."""

    def __init__(self, writer: FolderWriter, rate_hz: float) -> None:
        self._writer = writer
        self._rate_hz = rate_hz
        self._clocked = -1  # the last second that has its row in clock.tsv
        self._cut = (0, False)  # the length and the lateness in the last row of chunks.tsv

    def raw(self, chunk: Chunk, stored: Array) -> None:
        self._writer.later(self._write_raw, chunk, stored)

    def amplifier(self, stored: Array) -> None:
        """Record the amplifier's own samples, in a session that runs at a lower rate."""
        self._writer.later(self._write_amplifier, stored)

    def fed(
        self,
        chunk: Chunk,
        late: bool,
        commanded: Array | float,
        expected: bool,
        events: Iterable[Event],
    ) -> None:
        """Record what the pipeline was fed beside the EEG, so that a replay feeds it the same."""
        self._writer.later(self._write_fed, chunk, late, commanded, expected, events)

    def reading(self, chunk: Chunk, reading: Reading, moments: Array | None, sealed: bool) -> None:
        """Record a chunk's results. Until there is a calibration, the ROIs have no `moments`."""
        onset_s = (chunk.stop - 1) / self._rate_hz
        self._writer.later(self._write_reading, onset_s, reading, moments, sealed)

    def feedback(self, chunk: Chunk, cells: tuple[float, ...]) -> None:
        row = (seconds((chunk.stop - 1) / self._rate_hz), *cells)
        self._writer.later(self._writer.tables["feedback"].append, row)

    def rating(self, sample: int, cells: tuple[Cell, ...]) -> None:
        row = (seconds(sample / self._rate_hz), *cells)
        self._writer.later(self._writer.tables["ratings"].append, row)

    def event(self, event: Event, told: Event | None) -> None:
        """Record an event. `told` is as much of it as blinded stimulation lets anyone know."""
        self._writer.later(self._write_event, event, told)

    def receipt(self, receipt: Receipt, origin_s: float) -> None:
        """Record a command. `origin_s` is the source's time for onset zero."""
        self._writer.later(self._write_receipt, receipt, origin_s)

    def calibration(self, calibration: Calibration) -> None:
        self._writer.later(calibration.save, self._writer.folder.calibration_file)

    def _write_raw(self, chunk: Chunk, stored: Array) -> None:
        if self._writer.error:
            return  # after a failed write, later samples would land out of step
        self._writer.signals["raw"].append(stored)
        if chunk.truth is not None:
            self._writer.signals["truth"].append(chunk.truth)
        strays = self._writer.live and not chunk.timely  # a file's time only counts its samples
        if (second := int(chunk.stop / self._rate_hz)) != self._clocked or strays:
            self._clocked = second
            self._writer.tables["clock"].append((chunk.stop - 1, seconds(chunk.time_s)))

    def _write_amplifier(self, stored: Array) -> None:
        if not self._writer.error:
            self._writer.signals["amplifier"].append(stored)

    def _write_fed(
        self,
        chunk: Chunk,
        late: bool,
        commanded: Array | float,
        expected: bool,
        events: Iterable[Event],
    ) -> None:
        writer, count = self._writer, len(chunk.data)
        if writer.error:
            return
        if recording := writer.signals.get("commanded"):
            frames = np.empty((count, 2))
            frames[:, 0], frames[:, 1] = commanded, expected
            recording.append(frames)
        if (table := writer.tables.get("chunks")) and self._cut != (count, late):
            self._cut = (count, late)
            table.append((chunk.start, count, int(late)))
        for event in events if "heard" in writer.tables else ():
            if event.kind == "marker":
                row = (chunk.start, int(event.sample), json.dumps(event.value))
                writer.tables["heard"].append(row)

    def _write_reading(
        self, onset_s: float, reading: Reading, moments: Array | None, sealed: bool
    ) -> None:
        if self._writer.error:
            return
        self._writer.signals["clean"].append(reading.clean)
        if rois := self._writer.signals.get("rois"):
            # Not NaN, which would spread through whatever filter or spectrum a user applies.
            rois.append(np.zeros((len(reading.clean), rois.count)) if moments is None else moments)
        if not reading.tabled:
            return
        onset = seconds(onset_s)
        self._writer.tables["biomarkers"].append((onset, *reading.values.values()))
        row = (onset, reading.hold, reading.bad_channels, reading.rank)
        self._writer.tables["quality"].append(row)
        if told := self._writer.told_tables.get("quality"):
            told.append((onset, SEALED, None, None) if sealed else row)

    def _append_event(self, table: TableFile, event: Event) -> None:
        kind = event.value if event.kind in ("marker", "state") else event.kind
        onset = seconds(event.sample / self._rate_hz)
        table.append((onset, event.duration_s, kind, event.value, event.sample, event.kind))

    def _write_event(self, event: Event, told: Event | None) -> None:
        self._append_event(self._writer.tables["events"], event)
        if told and (table := self._writer.told_tables.get("events")):
            self._append_event(table, told)
        signals = self._writer.signals
        if amplifier := signals.get("amplifier"):
            self._mark_amplifier(amplifier, event)
        if _is_marked(event):
            for recording in filter(None, map(signals.get, _MARKED)):
                recording.mark(event.sample, event.value, event.duration_s)
        elif event.kind == "calibrated" and event.sample and "rois" in signals:
            signals["rois"].mark(0, UNCALIBRATED, event.sample / self._rate_hz)

    def _mark_amplifier(self, recording: BrainVision, event: Event) -> None:
        if (sample := event.amplifier_sample) is None:
            sample = round(event.sample * self._writer.amplifier_hz / self._rate_hz)
        if _is_marked(event):
            recording.mark(sample, event.value, event.duration_s)
        elif is_break(event.kind, event.value):
            recording.mark(sample, "boundary", event.duration_s)  # which is EEGLAB's word

    def _write_receipt(self, receipt: Receipt, origin_s: float) -> None:
        command = receipt.command
        intent = command.intent
        self._writer.tables["stimulation"].append(
            (
                seconds(command.at_s - origin_s),
                command.current_ma_pp,
                command.frequency_hz or None,
                math.degrees(math.remainder(command.phase_rad, math.tau))
                if command.frequency_hz
                else None,
                command.burst_s,
                seconds(receipt.sent_s - origin_s),
                receipt.outcome,
                receipt.reported_ma_pp,
                *((intent.condition, *intent.angles_deg(command)) if intent else (None,) * 3),
                command.carrier_hz or None,
            )
        )


def _is_marked(event: Event) -> bool:
    """With its cues among the markers, a guided calibration's recording can serve as one again."""
    return event.kind == "marker" or (event.kind == "cue" and event.value.startswith(GUIDED))
