"""What a time column shows: how fast the rows come, and where the recording breaks.

Stamps are often rounded, or taken as a radio's packets arrive. That only ever delays them, and the
delay is made up for. So a break is a long step after which even the least delayed stamp stays late.
"""

from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Array

_FEWEST_TICKS = 4
_BLOCK_ROWS = 256
# A radio's delay wanders by about this many samples without any being lost.
_WANDER_ROWS = 16


@dataclass(frozen=True)
class Timeline:
    """Holds the findings from a time column, in that column's own unit."""

    period: float  # from one sample to the next; not positive if time doesn't run forward
    doubt: float  # the share by which the period may be off
    even: bool  # whether each stamp is its sample's own time
    breaks: dict[int, float]  # the time that is missing before a row; negative if it goes back


def read_timeline(stamps: Array, lost: Array | None) -> Timeline | None:
    """Return what `stamps` show, or None if they hardly change.

    `lost` is the number of samples that a counter has already missed before each row.
    """
    index = np.arange(len(stamps), dtype=float)
    if lost is not None:
        index += np.cumsum(np.maximum(lost, 0))
    # Among Unix times, a zero stands for a stamp that wasn't taken.
    unstamped = stamps == 0 if np.any(stamps > 1e9) else False
    rows = np.flatnonzero(np.isfinite(stamps) & ~np.asarray(unstamped))
    if len(rows) <= _FEWEST_TICKS:
        return None
    times, index = stamps[rows] - stamps[rows[0]], index[rows]
    steps = np.diff(times) / np.diff(index)
    if (ticks := int(np.count_nonzero(steps))) < _FEWEST_TICKS:
        return None

    period = float(np.median(steps))
    if even := _is_even(steps, period):
        jumps = np.diff(times - index * period)
        starts = np.flatnonzero(np.abs(jumps) > 0.55 * period) + 1
        jitter = float(np.ptp(steps[np.abs(steps - period) < period / 2]))
        period = _fitted(times, index, starts) or period
        late = times - index * period
        # A long step that the following ones make up for lost nothing.
        stays = [late[row : row + _BLOCK_ROWS].min() - late[row - 1] for row in starts.tolist()]
        starts = starts[(jumps[starts - 1] < 0) | (np.array(stays) > 0.5 * period)]
        period = _fitted(times, index, starts) or period
        sizes = np.diff(times - index * period)[starts - 1]
    else:
        block = min(max(_BLOCK_ROWS, 2 * len(steps) // ticks), max(1, len(steps) // 3))
        period = float(
            np.median((times[block:] - times[:-block]) / (index[block:] - index[:-block]))
        )
        if period <= 0:
            return Timeline(period, 0.0, False, {})
        longest = steps[: len(steps) // block * block].reshape(-1, block).max(axis=1)
        jitter = float(np.median(longest))
        # The period and the breaks each need the other, so the plainest breaks come first.
        starts = np.flatnonzero(np.abs(steps) > 10 * jitter) + 1
        for _ in range(2):
            period = _fitted(times, index, starts) or period
            starts, sizes = _lasting(times - index * period, jitter, period, block)
        period = _fitted(times, index, starts) or period
    doubt = jitter / (np.diff([0, *starts, len(times)]).max() * period)
    breaks = dict(zip(rows[starts].tolist(), sizes.tolist(), strict=True))
    return Timeline(period, float(doubt), even, breaks)


def _is_even(steps: Array, period: float) -> bool:
    if period <= 0:
        return False
    short = np.count_nonzero(steps < 0.45 * period)
    # A period of 1.1 ms is rounded to 1 ms, and then many steps are doubled with nothing lost.
    rounded = abs(np.log10(period) - round(np.log10(period))) < 0.001
    whole = np.mean(steps > 1.55 * period) < (0.02 if rounded else 0.3)
    # Half a period must be far outside the jitter, or chance alone would give gaps.
    steady = np.median(np.abs(steps - period)) < 0.05 * period
    return bool(short <= max(2, 0.001 * len(steps)) and whole and steady)


def _lasting(late: Array, jitter: float, period: float, block: int) -> tuple[Array, Array]:
    """Return the rows at which the delay steps and doesn't come back, and the steps' sizes."""
    least = max(jitter, _WANDER_ROWS * period)
    jumps = np.diff(late)
    starts, sizes = [0], []
    for row in (np.flatnonzero(np.abs(jumps) > max(1.5 * jitter, least)) + 1).tolist():
        reach = 2 * block + round(2 * max(0, jumps[row - 1]) / period)  # a backlog takes as long
        before = late[max(starts[-1], row - 2 * block) : row].min()
        shift = late[row : row + reach].min() - before
        if shift * np.sign(jumps[row - 1]) > least:
            starts.append(row)
            sizes.append(shift)
    return np.array(starts[1:], int), np.array(sizes)


def _fitted(times: Array, index: Array, starts: Array) -> float:
    """Return the slope that fits all unbroken parts, or zero if there is none."""
    edges = np.array([0, *starts])
    lengths = np.diff(edges, append=len(times))
    x, y = (v - np.repeat(np.add.reduceat(v, edges) / lengths, lengths) for v in (index, times))
    return max(0.0, float(x @ y / (x @ x))) if x.any() else 0.0
