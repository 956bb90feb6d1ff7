"""What a set of EEG channels allows: an average reference, a repair, or neither."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from closedloop.eeg.labels import site_pair

# The average of two channels makes them mirror images, and that of one leaves nothing.
FEWEST_TO_AVERAGE = 3
# With fewer, the others say too little about a lost channel, or about which signal is an artifact.
FEWEST_TO_SEPARATE = 5


@dataclass(frozen=True)
class Wiring:
    """How a source's EEG channels stand to each other. The defaults are those of a whole cap."""

    averageable: bool = True  # whether they are enough, and share one reference
    repairable: bool = True  # whether the others can stand in for a biomarker's own channel
    labelled_against: str | None = None  # the reference that all their labels name

    @classmethod
    def of(cls, names: Sequence[str], labelled_against: str | None) -> "Wiring":
        bipolar = any(map(site_pair, names))
        return cls(
            not bipolar and len(names) >= FEWEST_TO_AVERAGE,
            not bipolar and len(names) >= FEWEST_TO_SEPARATE,
            labelled_against,
        )

    @property
    def usual_reference(self) -> Literal["average", "recorded"]:
        """The reference for a protocol that states none."""
        return "average" if self.averageable and not self.labelled_against else "recorded"
