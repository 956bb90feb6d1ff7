"""A lab's own biomarker, from `closedloop.register` or from an entry point."""

from closedloop.biomarkers.base import Estimator, MeasuredBiomarker, Training
from closedloop.built_in import BIOMARKERS
from closedloop.plugins import Plugins, find
from closedloop.protocol.tables.biomarkers import SHARED_BIOMARKER_KEYS


class LabBiomarker(MeasuredBiomarker):
    """Describes every kind that isn't built in: a level in a band, which may read any key.

    The lab's code is looked for only when it is to run, so its sessions open on any computer.
    """

    reads = SHARED_BIOMARKER_KEYS - {"markers"}

    @property
    def has_span(self) -> bool:
        return self.span_s is not None

    def plugins(self) -> Plugins:
        return {("biomarker", self.kind): find("biomarker", self.kind, BIOMARKERS)}

    def fit(self, training: Training) -> Estimator:
        estimator: Estimator = find("biomarker", self.kind, BIOMARKERS)(training)
        return estimator
