"""What a participant's group means for one session."""

from dataclasses import dataclass

from closedloop.feedback.allocation import REAL
from closedloop.feedback.yoked_sham import Donor


@dataclass(frozen=True)
class Allocation:
    """Which arm of its study a session is in, and what follows from who the participant is."""

    group: str = REAL  # "real" or "sham" feedback, or the label of the stimulation's condition
    donor: Donor | None = None  # if a sham is yoked
    shuffled_by: str = ""  # what makes the order of trials this session's own
