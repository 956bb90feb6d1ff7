"""What a participant's group means for one session."""

from dataclasses import dataclass

from closedloop.feedback.allocation import REAL
from closedloop.feedback.yoked_sham import Donor


@dataclass(frozen=True)
class Allocation:
    """Whether feedback is real or sham, and the donor's feedback if the sham is yoked."""

    group: str = REAL
    donor: Donor | None = None
