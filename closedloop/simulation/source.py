"""A simulated session's source: a brain or a recording, under the current that is delivered."""

import itertools
from collections.abc import Callable, Collection, Iterable
from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy import signal

from closedloop.arrays import Array
from closedloop.drivers.display import Display
from closedloop.drivers.file_source import FileSource
from closedloop.eeg.electrodes.montages import builtin_montage, standard_positions
from closedloop.eeg.labels import site_pair, standard_label
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.readers.files import read_recording
from closedloop.eeg.recording import Recording
from closedloop.eeg.stream import Chunk, Header
from closedloop.eeg.wiring import FEWEST_TO_AVERAGE
from closedloop.errors import InputError, suggest
from closedloop.head.cap.coregistration import place
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.tables.pads import Pad
from closedloop.protocol.tables.signal import Signal
from closedloop.simulation.ahead import Ahead
from closedloop.simulation.artifact import Artifact, rough_poles
from closedloop.simulation.brain import Brain
from closedloop.simulation.delivery import SampledCurrent, delay_s
from closedloop.simulation.exposure import exposure
from closedloop.simulation.face import Face
from closedloop.simulation.forearm import one_cycle
from closedloop.simulation.learner import Learner
from closedloop.simulation.tms import EMG, TmsEffects

REFERENCE = "tACS"
ENVELOPE = "envelope"
_ENDLESS = 2**50


class Simulation:
    """A `Source` that adds the stimulation artifact to a simulated brain or a recording.

    Its last channel, `REFERENCE`, is the delivered current in mA. Each chunk also carries the EEG
    without that artifact and the rhythms' moments, in the columns and units of `truth_units`.
    `carrier_hz` gives the carrier that is commanded for a time, or 0.
    """

    live = False
    timing = None
    marker_streams = notes = ()

    def __init__(
        self,
        scenario: Scenario,
        settings: Signal,
        seed: int,
        pads: tuple[Pad, ...] | None = None,
        wanted: Collection[str] = (),
        modulated: bool = False,
    ) -> None:
        """Sites that the protocol's channels have `wanted` are added to a simulated cap.

        If some current will be `modulated`, the truth ends with its carrier's `ENVELOPE`.
        """
        self.scenario = scenario
        self.carrier_hz: Callable[[float], float] = lambda at_s: 0.0
        self._modulated = modulated
        recording = (
            read_recording(scenario.recording, settings)
            if scenario.recording
            else _silence(scenario, wanted, settings)
        )
        # The recording may hold such channels of its own; ours take their place.
        added = ({EMG: ("emg", "V")} if scenario.tms else {}) | {REFERENCE: ("misc", "mA")}
        kept = [n for n, label in enumerate(recording.header.labels) if label not in added]
        self._kept = _as_slice(np.array(kept))
        self.header = _with_channels(recording.header, kept, added)
        self._added = len(added)
        self.length = recording.length if scenario.recording else None
        self._replay = FileSource(recording, delay_s(scenario, self.header.rate_hz))
        self.now = self._replay.now
        self.sleep = self._replay.sleep
        self.close = self._replay.close

        layout = read_labels(self.header, settings.model_copy(update={"exclude": ()}), None, wanted)
        columns = layout.columns("eeg")
        electrodes = _electrodes(layout)[: len(columns)]
        self._scalp = _as_slice(columns)
        self._preview = self._widened(recording.preview())
        # One or two channels are not against their average, but against an ear.
        by_an_ear = len(columns) < FEWEST_TO_AVERAGE
        places = np.vstack([electrodes, standard_positions()["A1"]]) if by_an_ear else electrodes
        poles = rough_poles(places, _pads(scenario))
        doses: Array | float = 1.0
        if scenario.field:
            poles, doses = exposure(scenario, pads, places)
        if by_an_ear:
            poles = poles[:, :-1] - poles[:, -1:]
        self._brain = None
        if not scenario.recording:
            self._brain = Brain(scenario, electrodes, seed, doses)
            twin = deepcopy(self._brain)
            self._preview[:, self._scalp] = twin.next(np.zeros(len(self._preview)))[0]
        scales = np.array(read_content(layout, settings, self._preview).scales)[self._scalp]
        self._uv_per_unit = scales.astype(float)
        self._per_volt = 1e6 / self._uv_per_unit
        eeg_rms = _rms(self._preview[:, self._scalp] / self._per_volt, self.header.rate_hz)
        self._artifact = Artifact(scenario, poles, eeg_rms, seed)
        self._seconds = itertools.count()
        self._modulations = Ahead(self._next_modulations)
        rhythms = range(len(scenario.rhythms) if self._brain else 0)
        self.truth_units = {layout.names[column]: "µV" for column in columns}
        self.truth_units |= {f"rhythm {number + 1}": "nAm" for number in rhythms}
        self.truth_units |= {ENVELOPE: "mA"} if modulated else {}
        self._delivery = SampledCurrent(
            scenario, self.header.rate_hz, self._artifact.harmonics, seed
        )
        self._tms = scenario.tms and TmsEffects(
            scenario.tms, scenario, len(columns), self.header.rate_hz, seed
        )
        self._face = Face(scenario, electrodes, self.header.rate_hz, seed)
        self.learner = (
            Learner(scenario.learner, self.header.rate_hz, seed) if scenario.learner else None
        )

    def watchers(self, guided: bool) -> list[Display]:
        """Return the parts of the participant that watch the display, which costs a dry run time.

        `guided` says whether the calibration is.
        """
        face = self._face if guided or self.scenario.clenches_per_minute else None
        return [each for each in (face, self.learner) if each]

    def connect(self, current: Callable[[Array], Array], latency_s: float) -> None:
        """Take the current from now on from a function of times, which gives analytic mA.

        `latency_s` is the analog chain's, from the device's output to the scalp.
        """
        self._delivery.connect(current, latency_s)

    def start(self) -> Array:
        return self._preview

    def read(self, samples: int) -> Chunk:
        chunk = self._replay.read(samples)
        count = len(chunk.data)
        events = chunk.events
        powers: Array | None
        envelope = None
        if self._modulated and (carrier_hz := self.carrier_hz(chunk.time_s)):
            powers, envelope = self._delivery.modulated(count, chunk.time_s, carrier_hz)
        else:
            powers = self._delivery.powers(count, chunk.time_s)
        current = np.zeros(count, complex) if powers is None else powers[:, 0]

        data = self._widened(chunk.data)
        moments = np.empty((count, 0))
        if brain := self._brain:
            gains = self.learner.gains(count, len(self.scenario.rhythms)) if self.learner else None
            scalp, moments = brain.next(
                current if envelope is None else envelope, gains, envelope is not None
            )
            while brain.stimuli and brain.stimuli[0].sample < chunk.stop:
                events += (brain.stimuli.popleft(),)
        else:
            scalp = data[:, self._scalp]
        if (of_the_face := self._face(count)) is not None:
            scalp = scalp + of_the_face * self._per_volt
        truth = np.concatenate([scalp * self._uv_per_unit, moments * 1e9], axis=1)
        if self._modulated:
            truth = np.column_stack([truth, np.zeros(count) if envelope is None else envelope])
        modulations = self._modulations.take(count)
        if powers is not None:
            times = np.arange(chunk.start, chunk.stop) / self.header.rate_hz
            volts = self._artifact.modulated(powers, modulations, times, envelope)
            scalp = scalp + volts * self._per_volt
            if clip_mv := self.scenario.clip_mv:
                limit = clip_mv / 1000 * self._per_volt
                scalp = scalp.clip(-limit, limit)
        if self._tms:
            artifact, data[:, -2] = self._tms(current, moments)
            scalp = scalp + artifact * self._per_volt
        data[:, self._scalp] = scalp
        data[:, -1] = self._delivery.recorded(current.real)
        return Chunk(chunk.start, data, chunk.stamps, chunk.time_s, events, chunk.timely, truth)

    def _next_modulations(self) -> Array:
        second = round(self.header.rate_hz)
        samples = second * next(self._seconds) + np.arange(second)
        return self._artifact.modulations(samples / self.header.rate_hz)

    def _widened(self, data: Array) -> Array:
        widened = np.zeros((len(data), len(self.header.labels)))
        widened[:, : -self._added] = data[:, self._kept]
        return widened


def _as_slice(columns: Array) -> Array | slice:
    """Return the columns as a slice if they are neighbours, which is several times faster."""
    return slice(columns[0], columns[-1] + 1) if set(np.diff(columns)) == {1} else columns


def _silence(scenario: Scenario, wanted: Collection[str], settings: Signal) -> Recording:
    """Return an endless recording of zeros on the scenario's cap, to write the brain's EEG into.

    After the cap comes the EMG of any limbs whose movements the protocol marks.
    """
    montage = builtin_montage(scenario.montage)
    labels = tuple(montage.electrodes)
    if max((rhythm.frequency_hz for rhythm in scenario.rhythms), default=0) >= scenario.rate_hz / 2:
        raise InputError("A rhythm of the scenario lies above half its rate_hz. Raise rate_hz.")
    # Standard labels are left to the template, as a real amplifier's would be.
    known = all(map(standard_label, labels))
    if known:
        sites = (site for each in wanted for site in site_pair(each) or [standard_label(each)])
        present = set(map(standard_label, (*labels, settings.recording_reference or "")))
        labels += tuple(dict.fromkeys(site for site in sites if site and site not in present))
    limbs = tuple(label for label in settings.movement_emg if label not in labels)
    emg = one_cycle(len(limbs), scenario.rate_hz)
    types = ("eeg",) * len(labels) + ("emg",) * len(limbs)
    labels += limbs
    units = ("V",) * len(labels)
    header = Header(
        "the simulation", scenario.rate_hz, labels, types, units, None if known else montage
    )

    def read(start: int, stop: int) -> Array:
        samples = np.zeros((stop - start, len(labels)))
        if limbs:
            samples[:, -len(limbs) :] = emg[np.arange(start, stop) % len(emg)]
        return samples

    return Recording(header, _ENDLESS, read)


def _with_channels(header: Header, kept: list[int], added: dict[str, tuple[str, str]]) -> Header:
    """`added` gives the type and the unit of each channel that comes after those `kept`."""

    def then(values: tuple[str, ...], last: Iterable[str]) -> tuple[str, ...]:
        return (*(values[column] for column in kept), *last)

    types, units = zip(*added.values(), strict=True)
    labels = then(header.labels, added)
    return replace(
        header, labels=labels, types=then(header.types, types), units=then(header.units, units)
    )


def _electrodes(layout: Layout) -> Array:
    """Return the positions of the EEG channels. A bipolar one is put at its first site."""
    sites = [(site_pair(name) or [name])[0] for name in layout.eeg_names]
    electrodes = place(sites, layout.montage)
    if electrodes is None:
        raise InputError(
            "The artifact can't be simulated without electrode positions. Give the recording's "
            "channels 10-20 labels in signal.labels, or name their signal.montage."
        )
    return electrodes


def _pads(scenario: Scenario) -> Array:
    sites = standard_positions()
    names = [standard_label(pad) or pad for pad in scenario.pads]
    for name in names:
        if name not in sites:
            raise InputError(
                f"The scenario's pad '{name}' is no 10-05 site. {suggest(name, sites)}"
            )
    if names[0] == names[1]:
        raise InputError("The scenario's two pads are on one site. Move one of them.")
    return np.array([sites[name] for name in names])


def _rms(eeg: Array, rate_hz: float) -> float:
    """Return the RMS above 1 Hz, so that electrode offsets and drift don't count as EEG."""
    sections = signal.butter(2, 1, "highpass", fs=rate_hz, output="sos")
    return float(signal.sosfilt(sections, np.nan_to_num(eeg - eeg[0]), axis=0).std())
