"""A simulated session's source: a brain or a recording, under the current that is delivered."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import signal

from closedloop.arrays import Array
from closedloop.drivers.replay import Replay
from closedloop.eeg.electrodes import builtin_montage, standard_positions
from closedloop.eeg.labels import standard_label
from closedloop.eeg.layout import Layout, read_content, read_labels
from closedloop.eeg.recording import Recording, read_recording
from closedloop.eeg.stream import Chunk, Header
from closedloop.errors import InputError, suggest
from closedloop.head.coregistration import place
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Signal
from closedloop.simulation.artifact import Artifact
from closedloop.simulation.brain import Brain
from closedloop.simulation.learner import Learner

REFERENCE = "tACS"
_ENDLESS = 2**50


class Simulation:
    live = False

    def __init__(self, scenario: Scenario, settings: Signal, seed: int) -> None:
        self.scenario = scenario
        recording = read_recording(scenario.recording) if scenario.recording else _silence(scenario)
        # The recording may hold a reference of its own; ours takes its place.
        self._kept = [n for n, label in enumerate(recording.header.labels) if label != REFERENCE]
        self.header = _with_reference(recording.header, self._kept)
        self.length = recording.length if scenario.recording else None
        self._replay = Replay(recording, scenario.delay_ms / 1000)
        self.now, self.sleep, self.close = self._replay.now, self._replay.sleep, self._replay.close

        layout = read_labels(self.header, settings.model_copy(update={"exclude": ()}))
        self._scalp = layout.columns("eeg")
        electrodes = _electrodes(layout)[: len(self._scalp)]
        self._preview = self._widened(recording.preview())
        self._brain = None
        if not scenario.recording:
            self._brain = Brain(scenario, electrodes, seed)
            twin = Brain(scenario, electrodes, seed)
            self._preview[:, self._scalp] = twin.next(np.zeros(len(self._preview)))[0]
        scales = np.array(read_content(layout, settings, self._preview).scales)[self._scalp]
        self._per_volt = 1e6 / scales.astype(float)
        eeg_rms = _rms(self._preview[:, self._scalp] / self._per_volt, self.header.rate_hz)
        self._artifact = Artifact(scenario, electrodes, _pads(scenario), eeg_rms, seed)
        self._clip_v = scenario.clip_mv / 1000 if scenario.clip_mv else np.inf
        rhythms = range(len(scenario.rhythms) if self._brain else 0)
        self.truth_units = {layout.names[column]: "µV" for column in self._scalp}
        self.truth_units |= {f"rhythm {number + 1}": "nAm" for number in rhythms}
        self._current: Callable[[Array], Array] | None = None
        self._latency_s = 0.0
        self.learner = (
            Learner(scenario.learner, self.header.rate_hz, seed) if scenario.learner else None
        )

    def connect(self, current: Callable[[Array], Array], latency_s: float) -> None:
        """`latency_s` is the analog chain's, from the device's output to the scalp."""
        self._current, self._latency_s = current, latency_s

    def start(self) -> Array:
        return self._preview

    def read(self, samples: int) -> Chunk:
        chunk = self._replay.read(samples)
        since_start = np.arange(chunk.start, chunk.stop) / self.header.rate_hz
        current = np.zeros(len(since_start), complex)
        if self._current:
            times = since_start + (chunk.time_s - since_start[-1] - self._latency_s)
            current = self._current(times)

        data, moments = self._widened(chunk.data), np.empty((len(current), 0))
        if self._brain:
            rhythms = len(self.scenario.rhythms)
            gains = self.learner.gains(len(current), rhythms) if self.learner else 1.0
            data[:, self._scalp], moments = self._brain.next(current, gains)
            while self._brain.stimuli and self._brain.stimuli[0].sample < chunk.stop:
                chunk = replace(chunk, events=(*chunk.events, self._brain.stimuli.popleft()))
        truth = np.hstack([data[:, self._scalp] / self._per_volt * 1e6, moments * 1e9])
        data[:, -1] = current.real
        if current.any():
            data[:, self._scalp] += self._artifact(current, since_start) * self._per_volt
            limit = self._clip_v * self._per_volt
            data[:, self._scalp] = data[:, self._scalp].clip(-limit, limit)
        return replace(chunk, data=data, truth=truth)

    def _widened(self, data: Array) -> Array:
        widened = np.zeros((len(data), len(self._kept) + 1))
        widened[:, :-1] = data[:, self._kept]
        return widened


def _silence(scenario: Scenario) -> Recording:
    """An endless recording of zeros on the scenario's cap, for the brain to be written into."""
    montage = builtin_montage(scenario.montage)
    labels = tuple(montage.electrodes)
    if max((rhythm.frequency_hz for rhythm in scenario.rhythms), default=0) >= scenario.rate_hz / 2:
        raise InputError("A rhythm of the scenario lies above half its rate_hz. Raise rate_hz.")
    # Standard labels are left to the template, as a real amplifier's would be.
    known = all(map(standard_label, labels))
    types, units = ("eeg",) * len(labels), ("V",) * len(labels)
    header = Header(
        "the simulation", scenario.rate_hz, labels, types, units, None if known else montage
    )
    return Recording(header, _ENDLESS, lambda start, stop: np.zeros((stop - start, len(labels))))


def _with_reference(header: Header, kept: list[int]) -> Header:
    def then(values: tuple[str, ...], last: str) -> tuple[str, ...]:
        return (*(values[column] for column in kept), last)

    labels, types = then(header.labels, REFERENCE), then(header.types, "misc")
    return replace(header, labels=labels, types=types, units=then(header.units, "mA"))


def _electrodes(layout: Layout) -> Array:
    electrodes = place(layout.eeg_names, layout.montage)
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
    """Above 1 Hz, so that electrode offsets and drift don't count as EEG."""
    sections = signal.butter(2, 1, "highpass", fs=rate_hz, output="sos")
    return float(signal.sosfilt(sections, np.nan_to_num(eeg - eeg[0]), axis=0).std())
