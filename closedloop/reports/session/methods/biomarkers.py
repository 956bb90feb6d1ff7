"""What a session measured, where, and how. Each kind of biomarker gives its own account."""

import re
from collections.abc import Iterator

from closedloop.protocol.describe_channels import describe_weights
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.phrases import named, number, series, span, was


def biomarkers(conduct: Conduct) -> Iterator[str]:
    protocol = conduct.protocol
    if not conduct.applied:
        return
    alike: dict[str, list[str]] = {}
    for name, biomarker in protocol.biomarkers.items():
        alike.setdefault(biomarker.account, []).append(name)
    for account, names in alike.items():
        for name in names:
            yield f"The biomarker '{name}' was {_definition(conduct, name)}."
        if account and not conduct.of_an_earlier_release:
            yield account
    used = protocol.with_inputs(_acted_on(conduct))
    if used and (idle := [name for name in protocol.biomarkers if name not in used]):
        yield f"Of these biomarkers, {named(idle)} {was(len(idle))} recorded but not acted on."


def _acted_on(conduct: Conduct) -> Iterator[str | None]:
    protocol = conduct.protocol
    for run in conduct.runs:
        for block in run.feedback.values():
            yield from (protocol.biomarker_of(block), *block.further_names)
            yield protocol.control.biomarker if protocol.control else None
    for _, whole in conduct.stimulation:
        yield from map(protocol.biomarker_of, whole.variants().values())
        yield from whole.when or ()


def _definition(conduct: Conduct, name: str) -> str:
    protocol = conduct.protocol
    biomarker = protocol.biomarkers[name]
    if biomarker.formula:
        return f"calculated as {biomarker.formula}"
    band = span(biomarker.band_hz, "Hz")
    if not biomarker.around_peak_hz:
        return f"the {biomarker.describe(band, protocol.signal.band_hz)} {_place(biomarker)}"
    events = conduct.session.events
    notes = (
        each for each in events.value[events.kind == "band"] if each.startswith(f"'{name}' is ")
    )
    note = next(notes, "").removeprefix(f"'{name}' is ")
    found = re.match(r"[\d.]+–[\d.]+ Hz", note)
    peak = f"the calibration's value of '{biomarker.peak_of}'"
    if not biomarker.peak_of:
        peak = f"the calibration's spectral peak within {band}"
    if "no clear peak" in note.casefold():
        peak = "the middle of the search band, since the calibration had no clear peak"
    offsets = " to ".join(map(number, biomarker.around_peak_hz))
    what = biomarker.describe(found[0] if found else "individual band's", protocol.signal.band_hz)
    return f"the {what} {_place(biomarker)}, with the band set at {offsets} Hz from {peak}"


def _place(biomarker: Biomarker) -> str:
    if biomarker.spatial_filter:
        channels = series(biomarker.channels or ["all channels"])
        fitted = "spatio-spectral decomposition (Nikulin et al., 2011)"
        if biomarker.between:
            fitted = "common spatial patterns (Koles et al., 1990) for '{}' against '{}'".format(
                *biomarker.between
            )
        return f"of a spatial filter over {channels}, fitted to the calibration by {fitted}"
    if biomarker.weights:
        return f"of the derivation {describe_weights(biomarker.weights)}"
    places = named(biomarker.regions) if biomarker.regions else series(biomarker.channels)
    if biomarker.paired:
        pair = len(biomarker.regions or biomarker.channels) == 2
        return f"between {places}" if pair else f"averaged over all pairs of {places}"
    return f"in the region {places}" if biomarker.regions else f"at {places}"
