"""A rest block."""

from closedloop.arrays import Array
from closedloop.calibration.readouts import BASELINE_STEP_S
from closedloop.eeg.stream import Chunk
from closedloop.session.blocks.base import Activity
from closedloop.session.blocks.feedback_state import FeedbackState
from closedloop.session.reading import Reading


class Rest(Activity):
    """Samples the biomarkers ten times a second, as a baseline for the feedback that follows."""

    def __init__(self, state: FeedbackState, rate_hz: float) -> None:
        self._state = state
        self._rate_hz = rate_hz
        self._due_s = 0.0

    def step(self, chunk: Chunk, stored: Array, reading: Reading, remaining_s: float) -> None:
        self._due_s -= len(stored) / self._rate_hz
        while self._due_s <= 0:
            self._due_s += BASELINE_STEP_S
            self._state.note_rest(reading)
