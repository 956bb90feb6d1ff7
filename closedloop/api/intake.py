"""A source made ready: its channels understood, and its calibration fitted."""

from closedloop.api import calibrating, inputs
from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration, RestingEeg
from closedloop.calibration.filters import Filters
from closedloop.calibration.resting import on_channels_of, resting_eeg
from closedloop.drivers.source import Source
from closedloop.eeg.layout import read_content, read_labels
from closedloop.eeg.stream import Event, Montage
from closedloop.head.coregistration import place
from closedloop.head.leadfield import template_leadfield
from closedloop.protocol.schema import Protocol


class Intake:
    """All that is slow happens on construction, before `start` subscribes to a live stream."""

    def __init__(
        self,
        protocol: Protocol,
        source: Source,
        given: Calibration | RestingEeg | None,
        electrodes: Montage | None,
        seed: int,
    ) -> None:
        self._protocol, self._source, self._given, self._seed = protocol, source, given, seed
        self.layout = read_labels(source.header, protocol.signal, electrodes)
        if not source.live:
            self.layout = read_content(self.layout, protocol.signal, source.start())
        self._positions = place(self.layout.eeg_names, self.layout.montage)
        self.prepared: tuple[Calibration, Filters] | None = None

        # Without labels, only a stream's samples can tell its counters from its EEG.
        certain = self._positions is not None or not source.live
        resting = given.resting if isinstance(given, Calibration) else given
        ready = resting is not None and (
            certain or set(self.layout.eeg_names) <= set(resting.names)
        )
        if resting and ready and electrodes is None and resting.positions is not None:
            self._positions = on_channels_of(resting, self.layout).positions
        self._notes = inputs.check_channels(protocol, self.layout, self._positions)
        if ready:
            self._prepare()
        elif protocol.rois and self._positions is not None:
            template_leadfield(self._positions)

    def start(self) -> list[str]:
        """Begin to receive, and give what the operator should know."""
        if self._source.live:
            expected = self.layout.eeg_names
            self.layout = read_content(self.layout, self._protocol.signal, self._source.start())
            if self.prepared is None or self.layout.eeg_names != expected:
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

    def _prepare(self) -> None:
        if self._given is not None:
            self.prepared = calibrating.prepare(
                self._given, self._protocol, self.layout, self._positions, self._seed
            )
