"""How a trigger channel's numbers stand for codes, judged by the value at which it rests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

# A value that lasts this long is a level, and no pulse.
LONGEST_PULSE_S = 1.0
# BioSemi has 16 trigger inputs. The bits above them tell of its battery, speed mode and CMS.
_INPUTS = 2**16
_BIOSEMI_LABELS = ("status", "trig1")
# Where a file calls its codes microvolts, MNE hands them over as volts, and they are this small.
_VOLTS_BELOW = 0.07
# A channel is at rest for at least this many times the length of a pulse.
_REST_PER_PULSE = 4
_MOST_STEPS = 16


@dataclass(frozen=True)
class TriggerPort:
    """Turns one trigger channel's numbers into codes."""

    idle: float = 0.0  # the level between pulses; -1 where that stands for "no change"
    in_volts: bool = False
    has_status_bits: bool = False

    def level(self, value: float) -> float:
        """Return the state of the trigger inputs, without the file's unit or any status bits."""
        if self.in_volts or abs(value) < _VOLTS_BELOW:
            value = round(value * 1e6)
        return value % _INPUTS if self.has_status_bits or value <= -_INPUTS else value

    def code(self, level: float) -> float:
        """Return the code of a level, or 0 for none.

        Its distance from the idle level serves for an offset, for inputs that are stuck high, and
        for an active-low port alike.
        """
        if self.idle == 0 or (self.idle == -1 and level >= -1):
            return max(level, 0)
        return abs(level - self.idle)


def port_of(label: str, runs: Sequence[tuple[float, float]]) -> TriggerPort | None:
    """Return a channel's port, or None while its first values leave that open.

    `runs` has each value so far, in order, with the seconds that it has lasted.
    """
    values = [value for value, _ in runs]
    port = TriggerPort(in_volts=_are_volts(values))
    wide = all(abs(value) * (1e6 if port.in_volts else 1) >= _INPUTS for value in values)
    port = replace(port, has_status_bits=wide or label.casefold() in _BIOSEMI_LABELS)
    levels: list[tuple[float, float]] = []
    for value, duration_s in runs:
        level = port.level(value)
        earlier_s = levels.pop()[1] if levels and levels[-1][0] == level else 0.0
        levels.append((level, earlier_s + duration_s))
    idle = _idle_level(levels)
    return None if idle is None else replace(port, idle=idle)


def _are_volts(values: Sequence[float]) -> bool:
    """Return whether values too large to show it by their size are microvolts given as volts."""
    if all(value.is_integer() or abs(value) < _VOLTS_BELOW for value in values):
        return False
    small_step = any(abs(after - before) < _VOLTS_BELOW for before, after in pairwise(values))
    return small_step or any(value and round(value * 1e6) % _INPUTS == 0 for value in values)


def _idle_level(levels: Sequence[tuple[float, float]]) -> float | None:
    """Return the level at which a channel rests. It is 0 for one that holds each code instead."""
    (first, first_s), (last, last_s) = levels[0], levels[-1]
    if first in (0, -1):
        return first
    if last in (0, -1) and last_s >= min(first_s, LONGEST_PULSE_S):
        return last
    away_s = 0.0
    for level, duration_s in reversed(levels[:-1]):
        if level == last:
            if duration_s >= _REST_PER_PULSE * away_s and away_s < LONGEST_PULSE_S:
                return last
            break
        away_s += duration_s
    held = [level for level, duration_s in levels if duration_s >= LONGEST_PULSE_S]
    if len(held) < 2 and len(levels) < _MOST_STEPS:
        return None
    # Nobody sends such a code, but a port with a byte of open inputs rests there.
    resting = held[0] if held else first
    return resting if resting < 0 or resting % 256 in (0, 255) else 0
