"""A source made ready: its channels understood, and its calibration fitted."""

import math
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration, RestingEeg
from closedloop.calibration.inverses import require_inverses
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.calibration.resting import columns_for, on_channels_of, resting_eeg
from closedloop.drivers.source import Source
from closedloop.dsp.resampling.low_pass import LowPass
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Event, Montage, RateChange
from closedloop.errors import InputError
from closedloop.head.cap.placement import Placement, from_measured, goes_by_names
from closedloop.head.loading import TemplateHead
from closedloop.head.model import Head, Leadfield
from closedloop.head.roi import sources_in
from closedloop.launch.source import calibration_input, input_checks
from closedloop.launch.source.derivation_checks import check_derivations
from closedloop.launch.source.electrodes import place_afresh, place_as_saved
from closedloop.launch.source.rate import asked_low_pass, at_a_common_rate, is_faster
from closedloop.protocol.schema import Protocol


class SourceSetup:
    """Works out a source's channels, their positions and their leadfield, and fits calibrations.

    All that is slow happens on construction, before `start` subscribes to a live stream. `layout`
    and `prepared` may change once more then, if the first samples show other channels to be EEG.
    `protocol` has the `process_hz` that a slower calibration needs, and `low_pass` is the filter
    before that rate, if the source is faster.
    """

    def __init__(
        self,
        protocol: Protocol,
        source: Source,
        given: Calibration | Recording | None,
        electrodes: Montage | None,
        seed: int,
        head: Head | None,
    ) -> None:
        calibration_hz = None if given is None else calibration_input.rate_of(given)
        protocol, self._rate_notes = at_a_common_rate(protocol, source.header, calibration_hz)
        self.protocol = protocol
        self._source = source
        self._seed = seed
        self._electrodes = electrodes
        self._head = head
        self._labelled = read_labels(
            source.header, protocol.signal, electrodes, protocol.channel_labels
        )
        self.low_pass: LowPass | None = None
        from_hz, to_hz = source.header.rate_hz, protocol.signal.process_hz or math.inf
        self._change: RateChange | None = None
        if is_faster(from_hz, to_hz) and (low_pass := asked_low_pass(protocol)):
            self.low_pass, self._change = low_pass, RateChange(from_hz, to_hz, low_pass.delay_s)
        self._given: Calibration | RestingEeg | None
        self._recorded: Montage | None
        self._given, self._recorded = (
            calibration_input.resting_from(given, protocol.signal, self._labelled, electrodes)
            if isinstance(given, Recording)
            else (given, None)
        )
        self._intact_hz = self.low_pass.intact_hz if self.low_pass else math.inf
        if self._given is not None:
            self._given, self._intact_hz = calibration_input.at_rate(
                self._given, protocol.signal, to_hz if self._change else from_hz, self.low_pass
            )
        self._resting = self._given.resting if isinstance(self._given, Calibration) else self._given
        self.prepared: tuple[Calibration, LoopFilters] | None = None
        if source.live:
            self.layout = self._as_processed(
                self._labelled.retyped(dict.fromkeys(self._uncalibrated(), "misc"))
            )
        else:
            self.layout = self._from_content(source.start())
        self._prepare()

    def start(self) -> list[str]:
        """Begin to receive, and give what the operator should know."""
        if self._source.live:
            expected, self.layout = self.layout.eeg_names, self._from_content(self._source.start())
            if self.layout.eeg_names != expected:
                self._prepare()
        return [*self.layout.notes, *self._rate_notes, *self._notes]

    def calibrate(self, stored: Array, events: list[Event]) -> tuple[Calibration, LoopFilters]:
        """Fit the samples of a calibration block."""
        positions, band_hz = self.placement.positions, self.protocol.signal.band_hz
        return self._fitted(resting_eeg(stored, events, self.layout, positions, band_hz))

    def _uncalibrated(self) -> list[int]:
        """Return the unlabelled channels that the calibration lacks: probably counters."""
        layout, doubtful = self._labelled, self._labelled.doubtful
        if self._resting is None:
            return []
        found = columns_for(self._resting, (layout.names[column] for column in doubtful))
        absent = [column for column, at in zip(doubtful, found, strict=True) if at is None]
        return absent if 2 * len(absent) < len(layout.eeg_names) else []

    def _from_content(self, preview: Array) -> Layout:
        # A trigger channel may well stay at zero for all of the preview.
        idle = [column for column in self._uncalibrated() if not np.any(preview[:, column])]
        layout = self._labelled.retyped(dict.fromkeys(idle, "trigger"))
        return self._as_processed(read_content(layout, self.protocol.signal, preview))

    def _as_processed(self, layout: Layout) -> Layout:
        return layout.resampled(self._change) if self._change else layout

    def _prepare(self) -> None:
        protocol = self.protocol
        self.placement = self._place()
        self._notes = list(filter(None, [self.placement.coregistration]))
        self._leadfield = self._saved_leadfield()
        at_hand = self._leadfield is not None or goes_by_names(self._head)
        positions = self.placement.positions
        self._notes += input_checks.check_channels(protocol, self.layout, positions, at_hand)
        self._notes += check_derivations(protocol, self.layout)
        if self._leadfield is None and protocol.needs_sources:
            head = self._head or TemplateHead()
            for name, roi in protocol.rois.items():
                sources_in(name, roi, head.sources_mni)
            self._leadfield = self.placement.leadfield(self.layout.eeg_names, head)
        if self._leadfield is not None:
            require_inverses(protocol, self._leadfield)
        if self._given is not None:
            self.prepared = self._fitted(self._given)

    def _fitted(self, given: Calibration | RestingEeg) -> tuple[Calibration, LoopFilters]:
        calibration, filters = calibration_input.prepare(
            given, self.protocol, self.layout, self.placement, self._leadfield, self._seed
        )
        if math.isfinite(self._intact_hz):
            settings = calibration.settings | {calibration_input.INTACT: self._intact_hz}
            calibration = replace(calibration, settings=settings)
        return calibration, filters

    def _place(self) -> Placement:
        layout, head, needed = self.layout, self._head, self.protocol.needs_sources
        calibrated = on_channels_of(self._resting, layout).positions if self._resting else None
        file = layout.digitised if self._electrodes else None
        if isinstance(self._given, Calibration):
            return place_as_saved(self._given, calibrated, layout, file, head, needed)
        if file:
            return from_measured(layout.eeg_names, file, head or TemplateHead())
        try:
            recorded = [self._recorded, layout.digitised]
            return place_afresh(layout, recorded, calibrated, head or TemplateHead())
        except InputError as error:
            if needed or head:
                raise
            # Repair and scalp maps make do with rough positions.
            rough = place_afresh(layout, [], calibrated, TemplateHead())
            return replace(rough, coregistration=f"The positions are unfit for sources. {error}")

    def _saved_leadfield(self) -> Leadfield | None:
        """Return a saved calibration's leadfield for the session's channels, if it still holds."""
        saved, now = self._given, self.placement
        if not isinstance(saved, Calibration) or not saved.leadfield:
            return None
        before = on_channels_of(saved.resting, self.layout).positions
        same_head = (now.head_identity, now.head_size) == (saved.head_identity, saved.head_size)
        order = columns_for(saved.resting, self.layout.eeg_names)
        unmoved = np.array_equal(np.asarray(before), np.asarray(now.positions))
        if None in order or not (same_head and unmoved):
            return None
        return replace(saved.leadfield, gain=saved.leadfield.gain[np.array(order)])
