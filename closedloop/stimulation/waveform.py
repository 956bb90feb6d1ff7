"""The waveform that a series of commands stands for: phase-continuous, with linear fades.

The emulator delivers it, and the loop uses it as the reference when none is recorded. With a
carrier, the same sinusoid is raised above zero and becomes the carrier's envelope.
"""

from bisect import bisect_right
from cmath import rect
from math import copysign, cos, inf, remainder, sin, tau
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from closedloop.arrays import Array
from closedloop.stimulation.command import Command

# A new phase is reached by running up to this much faster or slower, so the waveform never jumps.
PHASE_SLEW = 0.5
_FEW = 20  # up to this many samples, plain Python is faster than NumPy
_START = itemgetter(0)


class Segment(NamedTuple):
    """Describes the waveform from one command until the next.

    The amplitude fades from `amplitude` to `target`, both in mA peak to peak. Phases are in
    radians, and charge is in millicoulombs.
    """

    start_s: float
    frequency_hz: float = 0.0
    phase: float = 0.0
    correction: float = 0.0  # radians still to be made up
    amplitude: float = 0.0
    target: float = 0.0
    fade_s: float = 0.0
    end_s: float = inf
    charge_before: float = 0.0  # the integral of all earlier segments that had no carrier
    carrier_hz: float = 0.0
    carrier_phase: float = 0.0
    carried_before: complex = 0j  # the integral of the analytic signal of all that had one

    @property
    def correction_s(self) -> float:
        """This is how long it takes to make up the correction."""
        return self.correction and abs(self.correction) / (PHASE_SLEW * tau * self.frequency_hz)

    def at(self, time_s: float) -> tuple[float, float]:
        """Return the amplitude and the phase at that time."""
        start_s, frequency_hz, phase, correction, amplitude, target, fade_s, end_s = self[:8]
        elapsed_s = time_s - start_s
        turned = tau * frequency_hz * elapsed_s
        slewed = PHASE_SLEW * turned
        made_up = correction if abs(correction) <= slewed else copysign(1, correction) * slewed
        faded = elapsed_s / fade_s if fade_s and elapsed_s < fade_s else 1
        size = amplitude + (target - amplitude) * faded if time_s < end_s else 0.0
        return size, phase + turned + made_up

    def charge(self, time_s: float) -> float:
        """Return the integral of all current with no carrier: millicoulombs, for mA.

        Between the ends of the fade and of the correction, the amplitude a and the phase φ are
        straight lines, and ∫ a cos φ = a sin φ / φ′ + a′ cos φ / φ′².
        """
        start_s, frequency_hz, phase, correction, amplitude, target, fade_s, end_s, total = self[:9]
        if self.carrier_hz or not (amplitude or target):
            return total
        length_s = min(time_s, end_s) - start_s
        correction_s = self.correction_s
        if (amplitude == target or not fade_s) and length_s > 0:  # as for nearly every command
            speed = tau * frequency_hz
            hurried = speed * (1 + copysign(PHASE_SLEW, correction))
            turn_s = correction_s if correction_s < length_s else length_s
            turned = phase + hurried * turn_s
            while_turning = (sin(turned) - sin(phase)) / hurried
            afterwards = (sin(turned + speed * (length_s - turn_s)) - sin(turned)) / speed
            return total + target * (while_turning + afterwards) / 2
        size, done_s = amplitude, 0.0
        while done_s < length_s:
            until_s, speed, slope = length_s, tau * frequency_hz, 0.0
            if done_s < correction_s:
                until_s = correction_s if correction_s < until_s else until_s
                speed *= 1 + copysign(PHASE_SLEW, correction)
            if done_s < fade_s:
                until_s = fade_s if fade_s < until_s else until_s
                slope = (target - amplitude) / fade_s
            total -= (size * sin(phase) + slope * cos(phase) / speed) / (2 * speed)
            size += slope * (until_s - done_s)
            phase += speed * (until_s - done_s)
            total += (size * sin(phase) + slope * cos(phase) / speed) / (2 * speed)
            done_s = until_s
        return total

    def carrier_at(self, time_s: float) -> float:
        """Return the carrier's phase at that time."""
        return self.carrier_phase + tau * self.carrier_hz * (time_s - self.start_s)

    def analytic(self, time_s: float) -> complex:
        """Return the analytic signal at that time."""
        size, phase = self.at(time_s)
        if self.carrier_hz:
            return rect(size * (1 + cos(phase)) / 4, self.carrier_at(time_s))
        return rect(size / 2, phase)

    def carried(self, time_s: float = inf) -> complex:
        """Return the integral of the analytic signal of all current with a carrier, up to then.

        Its real part is the charge. With no time, it is the centre about which that will swing.
        The current is three sinusoids: the carrier, and a sideband at half its size on each side.
        """
        total = self.carried_before
        if not (self.carrier_hz and (self.amplitude or self.target)):
            return total
        length_s = min(time_s, self.end_s) - self.start_s
        done_s = 0.0
        for edge_s in (*sorted((self.fade_s, self.correction_s)), inf):
            if (until_s := min(edge_s, length_s)) <= done_s:
                continue
            hurry = copysign(PHASE_SLEW, self.correction) if done_s < self.correction_s else 0.0
            turning = tau * self.frequency_hz * (1 + hurry)
            slope = (self.target - self.amplitude) / self.fade_s if done_s < self.fade_s else 0.0
            size, phase = self.at(self.start_s + done_s)
            for side, share in ((0, 1 / 4), (1, 1 / 8), (-1, 1 / 8)):
                speed = tau * self.carrier_hz + side * turning
                first = rect(share, self.carrier_at(self.start_s + done_s) + side * phase)
                total -= first * (size / (1j * speed) + slope / speed**2)
                if (span_s := until_s - done_s) < inf:
                    last = first * rect(1, speed * span_s)
                    total += last * ((size + slope * span_s) / (1j * speed) + slope / speed**2)
            done_s = until_s
        return total


class Waveform:
    """Plays commands as our generator does, and keeps count of the net charge."""

    def __init__(self) -> None:
        self._segments = [Segment(-1e9)]

    def segments(self) -> list[Segment]:
        """Return what is still remembered and what is planned, in order. Any thread may ask."""
        return self._segments.copy()

    def __deepcopy__(self, memo: object) -> "Waveform":
        twin = Waveform()
        twin._segments = self._segments.copy()  # which never change themselves
        return twin

    def apply(self, command: Command) -> None:
        """Play a command from its time on, and drop whatever was planned for after that."""
        if command.at_s < self._segments[-1].start_s:
            self._cut(command.at_s)
        self._segments.append(self.preview(command))

    def preview(self, command: Command) -> Segment:
        """Return what a command would play, without applying it."""
        before = self.segment(command.at_s)
        amplitude, phase = before.at(command.at_s)
        if amplitude == 0:  # nothing to be continuous with
            phase = command.phase_rad
        return Segment(
            command.at_s,
            command.frequency_hz,
            phase % tau,
            remainder(command.phase_rad - phase, tau),
            amplitude,
            command.current_ma_pp,
            command.fade_s,
            command.at_s + (command.burst_s or inf),
            before.charge(command.at_s),
            command.carrier_hz,
            before.carrier_at(command.at_s) % tau
            if command.carrier_hz and before.carrier_hz
            else 0,
            before.carried(command.at_s) if before.carrier_hz else before.carried_before,
        )

    def stop(self, at_s: float, fade_s: float) -> None:
        """Fade to zero from `at_s` on, and drop whatever was planned for after that."""
        last = self._cut(at_s)
        amplitude, phase = last.at(at_s)
        fading = (at_s, last.frequency_hz, phase, 0.0, amplitude, 0.0, fade_s, last.end_s)
        carrier = (last.carrier_hz, last.carrier_at(at_s) % tau, last.carried(at_s))
        self._segments.append(Segment(*fading, last.charge(at_s), *carrier))

    def segment(self, time_s: float) -> Segment:
        """Return the segment that plays at that time."""
        last = self._segments[-1]
        return last if time_s >= last.start_s else self._segments[self._index(time_s)]

    def at(self, time_s: float) -> tuple[float, float]:
        """Return the amplitude (mA peak to peak) and the phase (radians) at that time."""
        return self.segment(time_s).at(time_s)

    def charge(self, time_s: float) -> float:
        """Return the net charge from the very start of all current with no carrier, in mC."""
        return self.segment(time_s).charge(time_s)

    def fading(self, time_s: float) -> bool:
        segment = self.segment(time_s)
        return time_s < min(segment.start_s + segment.fade_s, segment.end_s)

    def frequency_hz(self, time_s: float) -> float:
        return self.segment(time_s).frequency_hz

    def planned_after(self, time_s: float) -> int:
        """Return the number of commands that start after that time."""
        return len(self._segments) - 1 - self._index(time_s)

    def render(self, times: Array) -> Array:
        """Return the analytic signal at ascending times; its real part is the current in mA."""
        segments = self._segments[self._index(times.item(0)) : self._index(times.item(-1)) + 1]
        if not any(segment.amplitude or segment.target for segment in segments):
            return np.zeros(len(times), complex)
        if len(times) > _FEW:
            return _render_many(segments, times)
        starts_s = [-inf, *(segment.start_s for segment in segments[1:])]
        each = (segments[bisect_right(starts_s, at) - 1].analytic(at) for at in times.tolist())
        return np.fromiter(each, complex, len(times))

    def forget_before(self, time_s: float) -> None:
        del self._segments[: self._index(time_s)]

    def _index(self, time_s: float) -> int:
        return (bisect_right(self._segments, time_s, key=_START) or 1) - 1

    def _cut(self, time_s: float) -> Segment:
        del self._segments[self._index(time_s) + 1 :]
        return self._segments[-1]


def _render_many(segments: list[Segment], times: Array) -> Array:
    """Do as `Segment.analytic` does, for all times at once."""
    table = np.array([segment[:-1] for segment in segments]).T
    playing = table.take(table[0, 1:].searchsorted(times, "right"), axis=1)
    start_s, frequency_hz, phase, correction, amplitude, target, fade_s, end_s = playing[:8]
    _, carrier_hz, carrier_phase = playing[8:]
    elapsed_s = times - start_s
    turned = tau * frequency_hz * elapsed_s
    phase = phase + turned + np.sign(correction) * np.minimum(abs(correction), PHASE_SLEW * turned)
    faded = np.divide(elapsed_s, fade_s, out=np.ones(len(times)), where=fade_s > 0).clip(max=1)
    size = (amplitude + (target - amplitude) * faded) * (times < end_s) / 2
    if np.count_nonzero(carrier_hz):
        size = np.where(carrier_hz, size * (1 + np.cos(phase)) / 2, size)
        phase = np.where(carrier_hz, carrier_phase + tau * carrier_hz * elapsed_s, phase)
    return np.asarray(size * np.exp(1j * phase))
