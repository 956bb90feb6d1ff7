"""A lab's own biomarker, from `closedloop.register` or from an entry point."""

from closedloop.biomarkers.base import Estimator, MeasuredBiomarker, Training
from closedloop.built_in import BIOMARKERS
from closedloop.errors import InputError
from closedloop.plugins import Plugins, find
from closedloop.protocol.tables.biomarkers import SHARED_BIOMARKER_KEYS
from closedloop.protocol.tables.unsupported import lab_code


class LabBiomarker(MeasuredBiomarker):
    """A biomarker that your lab has registered. It gives a level in a band, and may read any key
    but `markers`.

    This class describes every kind that isn't built in. The lab's code is looked for only when it
    is to run, so its sessions open on any computer.
    """

    reads = SHARED_BIOMARKER_KEYS - {"markers"}

    @property
    def has_span(self) -> bool:
        return self.span_s is not None

    def check_keys(self) -> None:
        if not (self.regions or self.labels or self.spatial_filter):
            try:  # a kind that doesn't exist is the likelier mistake than its missing place
                self.plugins()
            except InputError as error:
                raise ValueError(str(error).removesuffix(".")) from None

    def plugins(self) -> Plugins:
        return lab_code("biomarker", self.kind, BIOMARKERS)

    @property
    def account(self) -> str:
        options = ", ".join(f"{key} = {value}" for key, value in self.options.items())
        return (
            f"The measure '{self.kind}' was computed by the laboratory's own code"
            f"{f' ({options})' * bool(options)}."
        )

    def fit(self, training: Training) -> Estimator:
        estimator: Estimator = find("biomarker", self.kind, BIOMARKERS)(training)
        return estimator
