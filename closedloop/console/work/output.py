"""What a session's stimulator puts out, gathered for the console beside the loop."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from closedloop.console.messages import OutputNews
from closedloop.stimulation.command import NOT_GIVEN, Receipt
from closedloop.stimulation.waveform import Segment


class OutputWatch:
    """Follows the waveform that the driver says is played, and what became of each pulse.

    It goes by the stimulator's clock and not by the EEG's samples, since the current also ends
    when those stall.
    """

    def __init__(self, playing: Callable[[], tuple[float, list[Segment]]]) -> None:
        self._playing = playing
        self._told: list[Segment] = []
        self._told_s = -math.inf
        self._pulses: deque[Receipt] = deque()

    def hear(self, pulse: Receipt) -> None:
        """Take the receipt of a burst or a trigger. The loop calls this."""
        self._pulses.append(pulse)

    def news(self) -> OutputNews:
        """Return what has changed since the last call."""
        now_s, segments = self._playing()
        known = set(map(id, self._told))
        new = [each for each in segments if id(each) not in known]
        if self._told and len(new) == len(segments) and self._told_s < new[0].start_s:
            # The gate keeps only its last seconds, and nobody asked for longer than that.
            new.insert(0, Segment(self._told_s, amplitude=math.nan, target=math.nan))
        self._told = segments
        self._told_s = now_s
        fades = [(s.start_s, s.amplitude, s.target, s.fade_s, s.end_s) for s in new]
        receipts = [self._pulses.popleft() for _ in range(len(self._pulses))]
        given = [each.command for each in receipts if each.outcome not in NOT_GIVEN]
        missed = [each.command for each in receipts if each.outcome in NOT_GIVEN]
        return OutputNews(
            now_s,
            np.reshape(fades, (-1, 5)),
            [each.at_s for each in given],
            [(each.at_s, each.at_s + (each.burst_s or 0)) for each in missed],
        )
