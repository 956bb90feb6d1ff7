"""What stimulation carries from one trial of a block to the next."""

import math

from closedloop.session.blocks.stimulation.hold import HoldDecision
from closedloop.session.blocks.stimulation.verdict import LockVerdict

# After so long without current, the electrodes may have drifted from all that AC-REG knew.
_FORGOTTEN_AFTER_S = 120.0


class StimulationState:
    """Keeps how long AC-REG has been learning in this block, and each condition's evidence."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.judges: dict[str, tuple[HoldDecision, LockVerdict]] = {}  # by condition
        self._number = 0
        self._learnt_s = 0.0
        self._flowed_at_s = -math.inf

    def enter(self, number: int) -> None:
        """Begin a trial of the block with that number. A new block begins with nothing."""
        if number != self._number:
            self._number = number
            self.judges = {}
            self.unsettle()

    def note_flow(self, at_s: float, duration_s: float) -> None:
        self._learnt_s += duration_s
        self._flowed_at_s = at_s

    def learnt_s(self, now_s: float) -> float:
        """Return for how long current has flowed, which a new ramp need not settle for again."""
        if now_s - self._flowed_at_s > _FORGOTTEN_AFTER_S:
            self.unsettle()
        return self._learnt_s

    def unsettle(self) -> None:
        """Have the next ramp settle in full, as after a pause in which the cap may be touched."""
        self._learnt_s = 0.0
