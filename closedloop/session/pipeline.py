"""From a chunk of samples to cleaned EEG and biomarkers."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from closedloop.arrays import Array
from closedloop.biomarkers.base import LearningEstimator, MarkerEstimator, PhaseEstimator, announce
from closedloop.biomarkers.estimators.waves import WavePhase
from closedloop.calibration.loop_filters import LoopFilters
from closedloop.calibration.readouts import Readout, Readouts
from closedloop.calibration.refit import Refit
from closedloop.dsp.band_spectrum import BandSpectrum
from closedloop.dsp.filters import Filter, band_pass
from closedloop.dsp.projection import Projection
from closedloop.dsp.pulse_blanking import PULSE_ARTIFACT, PulseBlanker
from closedloop.dsp.quality.flags import HOLD_S, LARGE
from closedloop.dsp.quality.muscle import MUSCLE
from closedloop.dsp.reference import ReferenceMonitor
from closedloop.dsp.repair import Seam
from closedloop.dsp.ring_buffer import bridge_gaps
from closedloop.eeg.derivations import Derivations
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Event
from closedloop.protocol.schema import Protocol
from closedloop.session.columns import Columns
from closedloop.session.reading import Reading
from closedloop.stimulation.verification.rhythm_watch import RhythmWatch

_REPAIR = "channel repair"
_NO_SHARES = np.empty((0, 0))
OVERWHELMED = "the artifact can't be told from the EEG"
NOT_NUMBERS = "samples that are not numbers"


class Pipeline:
    """Cleans each chunk and estimates the biomarkers, in the order of docs/architecture.md.

    Until `filters` are installed, it only band-passes and re-references.
    """

    def __init__(self, protocol: Protocol, layout: Layout, blanks_pulses: bool = False) -> None:
        self._layout = layout
        self._no_values = dict.fromkeys(protocol.biomarkers, math.nan)
        self.rate_hz = layout.rate_hz
        self._derivations = Derivations(layout.eeg_names, layout.wiring, protocol.signal.reference)
        self._columns = Columns(layout)
        self._band_pass = Filter(band_pass(protocol.signal.band_hz, layout.rate_hz))
        self._blanker = PulseBlanker(self._columns.count, self.rate_hz) if blanks_pulses else None
        self._expected = False
        self._waves: dict[str, WavePhase] = {}
        self._projections: dict[str, Projection] = {}
        self._detected: set[str] = set()
        self._seam = Seam(layout.rate_hz)
        self._last: Array | None = None
        self._count = 0
        self._missing = False
        self.missing_s = 0.0  # for how long channels in use have not been numbers
        self._hold: str | None = None
        self._hold_until = 0
        self._tense_until = 0  # the end of a hold for muscle in a biomarker
        self.reference = self._plain_reference = ReferenceMonitor(layout.rate_hz)
        self._carrier_hz = 0.0
        self._reference_is_new = False
        self.stimulated = False
        self.filters: LoopFilters | None = None
        self._learners: list[Callable[[], None]] = []
        self._learning: list[LearningEstimator] = []
        self._doubtful = False  # told from the samples alone, so that a replay learns the same
        self._unfinished: tuple[Reading, Array, Collection[str] | None] | None = None
        self._passed_hz = protocol.signal.band_hz
        self.rhythms: dict[str, RhythmWatch] = {}  # of each phase that drives current

    def install(self, filters: LoopFilters) -> None:
        self._band_pass.extend(filters.stops)
        self._use(filters)
        self._watch_rhythms(filters.readouts.measured)

    def swap(self, refit: Refit, state: str) -> None:
        """Put in the filters of a live change, under a hold. All others go on as they were."""
        assert self.filters, "nothing is refitted before it is fitted"
        filters, old = self.filters, self.filters.readouts
        for readout in refit.measured.values():
            announce(readout.estimator, state)
        readouts = replace(
            old,
            measured=old.measured | refit.measured,
            baselines=old.baselines | refit.baselines,
            courses=refit.courses,
        )
        ac_reg = refit.ac_reg or filters.ac_reg
        repair = self._repair_matrix(filters)
        for watch in refit.muscle.values():
            watch.remap(repair)
        muscle = {name: each for name, each in filters.muscle.items() if name not in refit.measured}
        forecasts = filters.forecasts | refit.forecasts
        filters = replace(filters, forecasts=forecasts, muscle=muscle | refit.muscle)
        self._use(replace(filters, readouts=readouts, roi_rows=refit.roi_rows, ac_reg=ac_reg))
        self._watch_rhythms(refit.measured)
        self.hold("a change of filters")

    def enter(self, state: str) -> None:
        for readout in self.filters.readouts.measured.values() if self.filters else ():
            announce(readout.estimator, state)

    def spoils_epochs(self, reading: Reading) -> bool:
        """Whether maps must leave the chunk out.

        A jolt or a repair often leaves a band untouched, which an epoch's own size tells. Muscle in
        one biomarker says little of the whole brain.
        """
        passing = reading.hold in (LARGE, _REPAIR) and not self.stimulated
        local = reading.hold == MUSCLE and self._count >= self._hold_until
        return bool(reading.hold) and not (passing or local)

    def use_carrier(self, carrier_hz: float) -> None:
        """Hear the carrier of the current that comes next, or 0 if it has none.

        What a carrier leaves among the rhythms is its demodulated envelope. No channel shows that,
        so the reference is then the commanded envelope, squared as by any slight nonlinearity.
        """
        if carrier_hz == self._carrier_hz:
            return
        self._carrier_hz = carrier_hz
        self._reference_is_new = True
        self.reference = self._plain_reference
        if carrier_hz:
            self.reference = ReferenceMonitor.of_commands(self.rate_hz)
        if self.filters and self.filters.ac_reg:
            self.filters.ac_reg.forget()

    def expect_current(self) -> None:
        """Hear that current or a trigger is commanded for the next chunk."""
        self.reference.expect()
        self._expected = True

    def hold(self, reason: str) -> None:
        """Hold the next half second. A hold that still lasts keeps its first reason."""
        if self._count >= self._hold_until:
            self._hold = reason
        self._hold_until = self._count + round(HOLD_S * self._layout.rate_hz)

    def __call__(
        self,
        stored: Array,
        commanded: Array | float = 0.0,
        markers: Iterable[Event] = (),
        urgent: Collection[str] | None = None,
    ) -> Reading:
        """Read a chunk, given as float32 samples × all the source's channels, with EEG in µV.

        `commanded` is the current that we asked for, in mA: the reference, if none is recorded.
        With a carrier it is the envelope. Biomarkers that aren't `urgent` are NaN in the reading,
        until `catch_up` fills them in. By default all are urgent.
        """
        events: list[Event] = []
        raw = self._gather(stored, commanded, events)
        if self._blanker:
            raw = self._blank(self._blanker, raw, events)
        if self._reference_is_new:
            self._reference_is_new = False
            self._band_pass.restart(-1, raw[0, -1])
        filtered = self._band_pass(raw)
        reference = self.reference(raw[:, -1], filtered[:, -1])
        raw, eeg = raw[:, :-1], filtered[:, :-1]
        self.stimulated = bool(reference.active[-1])
        if (filters := self.filters) is None:
            self._count += len(stored)
            clean = self._derivations.from_recorded(eeg)
            return Reading(clean, self._no_values.copy(), events=events)

        if changes := filters.watch.update(raw, eeg, self.stimulated):
            events += self._swap_repair(filters, changes)
        clean = self._seam(filters.watch.repair, eeg)
        if filters.ac_reg:
            clean = filters.ac_reg(clean, reference)
        if filters.bss_reg:
            clean = filters.bss_reg(clean)
        for event in markers:
            self._mark(filters, event)
        slow = filters.slow_path(raw, filters.watch.repair) if filters.slow_path else clean
        if filters.slow_path and (changes or self.stimulated or self._missing):
            slow = slow * math.nan
        self._count += len(stored)
        flag = filters.quality(raw, clean, trust_raw=not (self.stimulated or filters.watch.bad))
        if filters.watch.too_many:
            flag = "too many bad channels"
        elif filters.irreplaceable and not filters.irreplaceable.isdisjoint(filters.watch.bad):
            flag = "a biomarker's channel is bad"
        elif filters.ac_reg and filters.ac_reg.overwhelmed:
            flag = OVERWHELMED
        if flag:
            self.hold(flag)
        tense = self._finds_muscle(filters, raw, clean)
        self._doubtful = bool(flag or tense or changes or self._missing or self.stimulated)
        hold = self._hold if self._count < self._hold_until else None
        hold = hold or (MUSCLE if self._count < self._tense_until else None)
        rank = filters.ac_reg.rank if filters.ac_reg and self.stimulated else 0
        values, shown = self._no_values.copy(), self._derivations.rereferenced(clean)
        reading = Reading(shown, values, {}, hold, events, len(filters.watch.bad), rank, slow)
        self._estimate(filters.readouts, reading, clean, urgent)
        self._unfinished = reading, clean, urgent
        return reading

    def catch_up(self) -> None:
        """Do the estimates, learning and inspections that no command has to wait for."""
        if self._unfinished and self.filters:
            self._finish(self.filters.readouts, *self._unfinished)
            self._unfinished = None
        self.reference.catch_up()
        for catch_up in self._learners:
            catch_up()

    def _use(self, filters: LoopFilters) -> None:
        self.filters = filters
        estimators: list[object] = [each.estimator for each in filters.readouts.measured.values()]
        processors = (filters.watch, filters.ac_reg, filters.bss_reg)
        self._learners = [each.catch_up for each in processors if each]
        self._learning = [each for each in estimators if isinstance(each, LearningEstimator)]
        self._learners += [each.catch_up for each in self._learning]
        self._projections = {
            name: Projection(readout.rows) for name, readout in filters.readouts.measured.items()
        }
        self._waves = {
            name: readout.estimator
            for name, readout in filters.readouts.measured.items()
            if isinstance(readout.estimator, WavePhase)
        }

    def _finds_muscle(self, filters: LoopFilters, raw: Array, clean: Array) -> bool:
        """Return whether a biomarker that is acted on has too much muscle in it, and hold if so."""
        shares = filters.bss_reg.shares if filters.bss_reg else _NO_SHARES
        found = False
        for watch in filters.muscle.values():
            found |= watch(raw, clean, shares, self.stimulated)
        if found:
            self._tense_until = self._count + round(HOLD_S * self.rate_hz)
        return found

    def _repair_matrix(self, filters: LoopFilters) -> Array:
        return filters.watch.repair(np.eye(len(self._layout.eeg_names)))

    def _blank(self, blanker: PulseBlanker, raw: Array, events: list[Event]) -> Array:
        raw, blanked = blanker(raw, self._expected)
        self._expected = False
        if blanked:
            self.hold(PULSE_ARTIFACT)
        while blanker.spans:
            start, stop = blanker.spans.pop(0)
            events.append(Event(start, "blank", PULSE_ARTIFACT, (stop - start) / self.rate_hz))
        return raw

    def _new_waves(self) -> list[Event]:
        before = self._detected
        self._detected = {name for name, wave in self._waves.items() if wave.detected}
        return [Event(self._count - 1, "wave", name) for name in sorted(self._detected - before)]

    def _watch_rhythms(self, readouts: dict[str, Readout]) -> None:
        for name, readout in readouts.items():
            steady = readout.resting.size and name not in self._waves
            if steady and isinstance(readout.estimator, PhaseEstimator):
                spectrum = BandSpectrum(readout.estimator.band_hz, self._passed_hz, self.rate_hz)
                self.rhythms[name] = RhythmWatch(spectrum, readout.resting, self.rate_hz)

    def _estimate(
        self, readouts: Readouts, reading: Reading, clean: Array, names: Collection[str] | None
    ) -> None:
        """Fill in the reading's values and signals: those of `names`, or else all."""
        values = reading.values
        for name, readout in readouts.measured.items():
            if names is None or name in names:
                heard = self._projections[name](reading.slow if readout.slow else clean)
                reading.signals[name], values[name] = heard, float(readout.estimator(heard))
        for name, formula in readouts.formulas.items():
            if names is None or name in names:
                values[name] = formula(values)

    def _finish(
        self, readouts: Readouts, reading: Reading, clean: Array, done: Collection[str] | None
    ) -> None:
        if done is not None:
            self._estimate(readouts, reading, clean, reading.values.keys() - done)
        for estimator in self._learning if self._doubtful else ():
            estimator.distrust()
        for name, rhythm in self.rhythms.items():
            rhythm.push(reading.signals[name])
        if self._waves:
            reading.events += self._new_waves()

    def _gather(self, stored: Array, commanded: Array | float, events: list[Event]) -> Array:
        """Return EEG and reference side by side, so that both are filtered alike, with no NaN."""
        raw, finite = self._columns(stored)
        missing, missing_s = not finite, 0.0
        if self._carrier_hz:
            raw[:, -1] = np.square(commanded, dtype=float)
        elif not self._columns.has_reference:
            raw[:, -1] = commanded
        if missing:
            if not self._missing:
                events.append(Event(self._count, "gap", NOT_NUMBERS))
            # A channel that stays NaN goes flat and is repaired, and the hold can then clear.
            repaired = list(self.filters.watch.bad) if self.filters else []
            if not np.isfinite(np.delete(raw, repaired, axis=1)).all():
                self.hold(NOT_NUMBERS)
                missing_s = self.missing_s + len(raw) / self.rate_hz
            raw = bridge_gaps(raw, self._last)
        self._last = raw[-1]
        self._missing = missing
        self.missing_s = missing_s
        return raw

    def _mark(self, filters: LoopFilters, event: Event) -> None:
        for readout in filters.readouts.measured.values():
            if event.kind == "marker" and isinstance(readout.estimator, MarkerEstimator):
                readout.estimator.mark(event.value, event.sample - self._count)

    def _swap_repair(self, filters: LoopFilters, changes: dict[int, str | None]) -> list[Event]:
        repair = self._repair_matrix(filters)
        for each in filter(None, (filters.ac_reg, *filters.muscle.values())):
            each.remap(repair)
        self.hold(_REPAIR)
        names = self._layout.eeg_names
        fate = "repaired" if self._layout.wiring.averageable else "left out"
        return [
            Event(
                self._count,
                "channel",
                f"{names[channel]} {f'{fate}: {why}' if why else 'is back'}",
            )
            for channel, why in changes.items()
        ]
