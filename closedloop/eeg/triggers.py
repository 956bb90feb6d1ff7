"""Markers from trigger channels."""

import math
from collections.abc import Iterable

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.layout import Layout
from closedloop.eeg.marker_routes import MarkerRoutes, TriggerStep
from closedloop.eeg.markers import code_text
from closedloop.eeg.stream import Event
from closedloop.eeg.trigger_port import LONGEST_PULSE_S, TriggerPort, port_of

_APART_S = 0.1


class Triggers:
    """Makes a marker of every code on the trigger channels, and drops its copies in other routes.

    It is causal, and its markers don't depend on how the samples are cut into chunks.
    """

    def __init__(self, layout: Layout, push_s: float = 0.0) -> None:
        """A connector that sends `push_s` of samples at once may put its markers that far off."""
        self._channels = {
            column: _TriggerChannel(layout.header.labels[column], layout.rate_hz)
            for column in layout.columns("trigger").tolist()
        }
        self._routes = MarkerRoutes(layout.rate_hz, max(_APART_S, push_s))

    def find(self, start: int, data: Array, events: Iterable[Event] = ()) -> list[Event]:
        """Return a chunk's `events` with the markers of its trigger channels among them.

        `data` is samples × all channels, from `start` on. It should be as the source gave it, since
        float32 loses a small code on a large idle value. A marker may come with a later chunk.
        """
        if not self._channels:
            return list(events)
        steps: list[TriggerStep] = []
        remarks: list[Event] = []
        for column, channel in self._channels.items():
            steps += channel.steps(start, data[:, column], remarks)
        steps.sort(key=lambda step: step.sample)
        return self._routes.merge(steps, (*events, *remarks), start + len(data))

    def remaining(self) -> list[Event]:
        """Return the markers that still wait for a twin, now that no more samples will come."""
        return self._routes.merge((), (), math.inf)


class _TriggerChannel:
    """Follows one trigger channel. Its first steps wait until they show where it rests."""

    def __init__(self, label: str, rate_hz: float) -> None:
        self._label = label
        self._rate_hz = rate_hz
        self._value = math.nan
        self._level = math.nan
        self._port: TriggerPort | None = None
        self._first: list[tuple[int, float]] = []  # each value so far, after its first sample

    def steps(self, start: int, values: Array, remarks: list[Event]) -> list[TriggerStep]:
        """Return the steps that these samples settle, and add to `remarks` what was inferred."""
        steps = []
        for sample, value in self._changes(start, values):
            steps += self._settle(sample, remarks)
            if self._port:
                steps += self._step(self._port, sample, value)
            else:
                self._first.append((sample, value))
        return steps + self._settle(start + len(values), remarks)

    def _changes(self, start: int, values: Array) -> list[tuple[int, float]]:
        if not np.count_nonzero(values != self._value):
            return []
        # A lost sample must not end a pulse and begin another.
        rows = np.flatnonzero(np.isfinite(values))
        known = np.concatenate([[self._value], values[rows]])
        self._value = float(known[-1])
        changed = known[1:] != known[:-1]
        return list(zip((start + rows[changed]).tolist(), known[1:][changed].tolist(), strict=True))

    def _settle(self, stop: int, remarks: list[Event]) -> list[TriggerStep]:
        """Try to find the port from the samples before `stop`, and then give the steps so far."""
        if self._port or not self._first:
            return []
        stops = [*(sample for sample, _ in self._first[1:]), stop]
        runs = [
            (value, (end - sample) / self._rate_hz)
            for (sample, value), end in zip(self._first, stops, strict=True)
        ]
        if (port := port_of(self._label, runs)) is None:
            return []
        self._port = port
        if port.idle not in (0, -1):
            text = f"{self._label} rests at {code_text(port.idle)}, and codes are counted from that"
            remarks.append(Event(self._first[0][0], "source", text))
        # A pulse at the first sample has just begun. Nothing says when a level did.
        rests = any(not port.code(port.level(value)) for value, _ in runs)
        if runs[0][1] >= LONGEST_PULSE_S or not rests or not port.code(port.level(runs[0][0])):
            self._level = port.level(runs[0][0])
        return [step for sample, value in self._first for step in self._step(port, sample, value)]

    def _step(self, port: TriggerPort, sample: int, value: float) -> list[TriggerStep]:
        before, self._level = self._level, port.level(value)
        if self._level == before:
            return []
        code = port.code(self._level)
        text = code_text(code) if code else ""
        return [TriggerStep(sample, text, (float(text or 0), self._level, value))]
