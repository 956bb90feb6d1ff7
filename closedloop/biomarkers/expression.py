"""Arithmetic on other biomarkers."""

from closedloop.protocol.tables.biomarkers import Biomarker


class ExpressionBiomarker(Biomarker):
    """The value of a `formula`, which the loop applies once the biomarkers above it are known."""

    reads = frozenset({"formula"})
    requires = ("formula",)
    most_places = 0
