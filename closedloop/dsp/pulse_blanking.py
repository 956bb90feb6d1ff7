"""Keeps the artifact of a TMS pulse out of the filters, where it would ring on for seconds.

The artifact is looked for after each trigger, since a trigger may as well bring a sound, and the
amplifier's delay may be unknown. It is replaced by the EEG before it, played backwards, which has
the right size and spectrum. The step that a pulse leaves in each electrode's offset is taken out.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.ring_buffer import RingBuffer

PULSE_ARTIFACT = "the artifact of a pulse"
_MEMORY_S = 2.0
_LAG_S = 0.02
# These two multiply each channel's largest change within that lag, in the EEG before the trigger.
_BEGINS, _GOES_ON = 3.0, 1.5
_WATCHED_S = 0.15  # beyond the time for which the trigger is expected
_QUIET_S = 0.1
_LONGEST_S = 0.8
_AT_A_RAIL = 20.0  # the same, for a channel that stands still this far from where it was


class PulseBlanker:
    """Passes on samples × channels, with the last as the stimulation reference, less artifacts.

    `spans` gets the first sample of each stretch that was replaced, and the one after its last.
    """

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._lag = max(1, round(_LAG_S * rate_hz))
        self._watched, self._quiet, self._longest = (
            round(each * rate_hz) for each in (_WATCHED_S, _QUIET_S, _LONGEST_S)
        )
        self._passed = RingBuffer(round(_MEMORY_S * rate_hz), channels)
        self._received = RingBuffer(self._lag + 1, channels)
        self._offset = np.zeros(channels)
        self._usual = np.zeros(channels - 1)
        self._watch_left = 0
        self._mirror: Array | None = None  # what takes the artifact's place, while one lasts
        self._blanked = self._quiet_for = 0
        self._is_a_burst = False
        self.spans: list[tuple[int, int]] = []

    def __call__(self, raw: Array, expected: bool) -> tuple[Array, bool]:
        """Return the chunk, and whether any was replaced. `expected` is true around a trigger."""
        if expected and self._passed.count > self._quiet + self._lag and not self._is_a_burst:
            if self._watch_left <= 0 and self._mirror is None:
                self._learn_the_usual()
            self._watch_left = len(raw) + self._watched
        if self._watch_left <= 0 and self._mirror is None:
            self._received.push(raw)
            self._passed.push(passed := raw - self._offset)
            return passed, False
        passed, replaced = np.empty_like(raw), False
        for at in range(len(raw)):
            self._received.push(raw[at : at + 1])
            passed[at] = self._next(raw[at])
            replaced |= self._mirror is not None
            self._passed.push(passed[at : at + 1])
        self._watch_left -= len(raw)
        return passed, replaced

    def _learn_the_usual(self) -> None:
        eeg = self._passed.samples[-self._passed.count :, :-1]
        largest = np.abs(eeg[self._lag :] - eeg[: -self._lag]).max(axis=0)
        self._usual = np.maximum(largest, np.median(largest))

    def _next(self, sample: Array) -> Array:
        received = self._received.samples
        change = np.abs(sample - received[0])[:-1]
        if self._mirror is None:
            if self._watch_left <= 0 or not np.any(change > _BEGINS * self._usual):
                return np.asarray(sample - self._offset)
            past = self._passed.samples[-self._passed.count :][::-1]
            lacking = max(0, self._longest - len(past))  # at a session's very start
            self._mirror = np.pad(past, ((0, lacking), (0, 0)), "symmetric")
            self._blanked = self._quiet_for = 0
        stand_in: Array = self._mirror[self._blanked]
        self._blanked += 1
        far = np.abs(sample - self._offset - stand_in)[:-1] > _AT_A_RAIL * self._usual
        lasts = np.any((change > _GOES_ON * self._usual) | (far & (change == 0)))
        self._quiet_for = 0 if lasts else self._quiet_for + 1
        if self._quiet_for >= self._quiet:
            self._offset[:-1] = (sample - stand_in)[:-1]
            self._mirror = None
        elif self._blanked >= self._longest:
            # A trigger that starts a burst of tACS, which the reference records, is AC-REG's.
            self._is_a_burst = bool(np.ptp(received[:, -1]) > 100 * np.ptp(self._mirror[:, -1]))
            self._mirror = None
            self._watch_left = 0
        if self._mirror is None:
            self.spans.append((self._received.count - self._blanked, self._received.count))
        return stand_in
