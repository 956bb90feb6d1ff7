"""Channels, their weights and their reference in plain words."""

import math
import re

from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.signal import Reference


def describe_reference(reference: Reference | None) -> str:
    """Return what follows "against"."""
    if isinstance(reference, tuple):
        *others, last = reference
        return f"the mean of {', '.join(others)} and {last}" if others else last
    if reference is None:
        return "the average of all channels (as recorded, if they are bipolar or under three)"
    return "the average of all channels" if reference == "average" else "the amplifier's reference"


def describe_weights(weights: dict[str, float]) -> str:
    """Return a weighted sum, as in "C3 − 0.5 × F3 − 0.5 × P3"."""
    terms = (
        f"{'−' if weight < 0 else '+'} {f'{abs(weight):g} × ' * (abs(weight) != 1)}{label}"
        for label, weight in weights.items()
    )
    return " ".join(terms).removeprefix("+ ")


def describe_referral(biomarker: Biomarker, reference: Reference | None) -> str:
    """Say what a biomarker on channels is referred to, in words that follow its place."""
    # A label such as EEG Fp1-REF has a hyphen too, so only a site's short name counts.
    pairs = [
        re.fullmatch(r"(\w+)\s*[-–−]\s*([A-Za-z]{1,3}(?:\d{1,3}h?|[zZ]))", each)
        for each in biomarker.labels
    ]
    against = f"against {describe_reference(reference)}"
    if biomarker.weights and math.isclose(sum(biomarker.weights.values()), 0, abs_tol=1e-9):
        return "whose weights cancel any reference"
    if not (first := next(filter(None, pairs), None)):
        return against
    bipolar = f"where {first[0]} is the channel of that label, or else {first[1]} minus {first[2]}"
    return bipolar if all(pairs) else f"{bipolar}, and single sites are {against}"
