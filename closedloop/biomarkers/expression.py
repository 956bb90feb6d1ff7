"""Arithmetic on other biomarkers."""

from closedloop.protocol.tables.biomarkers import Biomarker


class ExpressionBiomarker(Biomarker):
    """Arithmetic on the biomarkers above it, such as a difference. It reads no EEG itself."""

    reads = frozenset({"formula"})
    requires = ("formula",)
    most_places = 0
