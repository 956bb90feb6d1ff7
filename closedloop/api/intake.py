"""A source made ready: its channels understood, and its calibration fitted."""

import numpy as np

from closedloop.api import calibrating, inputs
from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration, RestingEeg
from closedloop.calibration.filters import Filters
from closedloop.calibration.resting import columns_for, on_channels_of, resting_eeg
from closedloop.drivers.source import Source
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Event, Montage
from closedloop.head.coregistration import place
from closedloop.head.leadfield import template_leadfield
from closedloop.head.model import Head
from closedloop.protocol.schema import Protocol


class Intake:
    """All that is slow happens on construction, before `start` subscribes to a live stream."""

    def __init__(
        self,
        protocol: Protocol,
        source: Source,
        given: Calibration | Recording | None,
        electrodes: Montage | None,
        seed: int,
        head: Head | None,
    ) -> None:
        self._protocol, self._source, self._seed = protocol, source, seed
        self._electrodes = electrodes
        self._labelled = read_labels(source.header, protocol.signal, electrodes)
        self._given: Calibration | RestingEeg | None = (
            calibrating.resting_from(given, protocol.signal, self._labelled, electrodes)
            if isinstance(given, Recording)
            else given
        )
        self._resting = self._given.resting if isinstance(self._given, Calibration) else self._given
        self.prepared: tuple[Calibration, Filters] | None = None
        if source.live:
            self.layout = self._labelled.retyped(dict.fromkeys(self._uncalibrated(), "misc"))
        else:
            self.layout = self._from_content(source.start())
        self._prepare()

    def start(self) -> list[str]:
        """Begin to receive, and give what the operator should know."""
        if self._source.live:
            expected, self.layout = self.layout.eeg_names, self._from_content(self._source.start())
            if self.layout.eeg_names != expected:
                self._prepare()
        return [*self.layout.notes, *self._notes]

    def calibrate(self, stored: Array, events: list[Event]) -> tuple[Calibration, Filters]:
        """Fit the samples of a calibration block."""
        resting = resting_eeg(
            stored, events, self.layout, self._positions, self._protocol.signal.band_hz
        )
        return calibrating.prepare(
            resting, self._protocol, self.layout, self._positions, self._seed
        )

    def _uncalibrated(self) -> list[int]:
        """Unlabelled channels that the calibration lacks: counters and the like, most probably."""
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
        return read_content(layout, self._protocol.signal, preview)

    def _prepare(self) -> None:
        self._positions = place(self.layout.eeg_names, self.layout.montage)
        if self._resting is not None:
            calibrated = on_channels_of(self._resting, self.layout).positions
            if self._electrodes is None and calibrated is not None:
                self._positions = calibrated
        self._notes = inputs.check_channels(self._protocol, self.layout, self._positions)
        if self._given is not None:
            self.prepared = calibrating.prepare(
                self._given, self._protocol, self.layout, self._positions, self._seed
            )
        elif self._protocol.rois and self._positions is not None:
            template_leadfield(self._positions)
