"""The networks as a table, in words, and as a page."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from closedloop.errors import listing
from closedloop.protocol.tables.maps import INVERSE_NAMES
from closedloop.reports.html import render
from closedloop.reports.style import as_png, style
from closedloop.tools.networks.atlas.templates import Templates
from closedloop.tools.networks.components import Components
from closedloop.tools.networks.envelopes import BANDS
from closedloop.tools.networks.figures import on_brain
from closedloop.tools.networks.folder import NetworkResults
from closedloop.tools.networks.grid import Grid
from closedloop.tools.networks.inputs import USABLE
from closedloop.tools.networks.matching import Match
from closedloop.tools.networks.method import UNSTATED
from closedloop.tools.networks.person import MeasuredPerson

_USUAL_S = 240
_USUAL_CHANNELS = 60


def rows(matches: Sequence[Match], found: Components, grid: Grid) -> list[dict[str, Any]]:
    """Return the rows of networks.tsv, one for each template. Only what shows them rounds them."""
    table = []
    for each in matches:
        peak_mm = np.round(1e3 * grid.points[found.maps[:, each.component].argmax()]).astype(int)
        table.append(
            {
                "name": each.name,
                "component": each.component,
                "r": each.r,
                "p": each.p,
                "q": each.q,
                "match": "weak" if each.doubts else "good",
                "most_like": each.most_like,
                "chance_r": each.chance_r,
                "stability": float(found.stability[each.component]),
                "modulation": float(found.modulation[each.component]),
                **{f"peak_{axis}_mm": int(at) for axis, at in zip("xyz", peak_mm, strict=True)},
            }
        )
    return table


def findings(matches: Sequence[Match]) -> list[str]:
    good = sum(not each.doubts for each in matches)
    lines = [f"{good} of {len(matches)} networks matched well."]
    for each in matches:
        verdict = f"weak ({'; '.join(each.doubts)})" if each.doubts else "good"
        p = "p < 0.001" if each.p < 0.001 else f"p = {each.p:.3f}"
        lines.append(f"{each.name}: r = {each.r:.2f}, {p}, {verdict}.")
    return lines


def band_caveats(band: str, tops_hz: Collection[float]) -> list[str]:
    """Say where a band falls short of its name. `tops_hz` has each person's upper edge."""
    whole_hz, lowest_hz, highest_hz = BANDS[band][-1][1], min(tops_hz), max(tops_hz)
    if lowest_hz >= whole_hz:
        return []
    span = f"{lowest_hz:.3g}" + f" to {highest_hz:.3g}" * (highest_hz > lowest_hz)
    return [
        f"The {band} band ends at {span} Hz, and not at {whole_hz:g} Hz, which takes "
        f"{math.ceil(whole_hz / USABLE)} samples a second."
    ]


def method_in_words(facts: Mapping[str, Any]) -> str:
    """Name a summary's band, grid, inverse and ICA, for the line under a report's title."""
    inverse = INVERSE_NAMES[facts["inverse"]]
    if facts["regularisation"] != UNSTATED["regularisation"]:
        inverse += f" with regularisation {facts['regularisation']}"
    return f"{facts['band']} · {facts['grid']} grid · {inverse} · {facts['ica']} ICA"


def caveats(
    person: MeasuredPerson, band: str, found: Components, templates: int, individual: bool
) -> list[str]:
    recordings = person.recordings
    lines = band_caveats(band, [person.bands_hz[-1][1]])
    lines += [
        f"Only {each['used_s']} of the {each['recorded_s']} s of {each['name']} could be used."
        for each in recordings
        if each["used_s"] < 0.7 * each["recorded_s"]
    ]
    if bad := sorted({name for each in recordings for name in each["bad_channels"]}):
        lines.append(f"Bad channels were made from their neighbours: {listing(bad)}.")
    if (seconds := len(found.courses)) < _USUAL_S:
        lines.append(f"{seconds} s is little EEG for this. Maps settle with 5 minutes or more.")
    if (channels := min(each["channels"] for each in recordings)) < _USUAL_CHANNELS:
        lines.append(f"With {channels} channels, neighbouring networks blur into one.")
    if found.mdl < templates:
        lines.append(
            f"MDL finds {found.mdl} component(s) above chance, so not all of the {templates} "
            "templates can have a network of their own."
        )
    if not individual:
        lines.append("The head is the template, not the person's own (--head).")
    return lines


def page(name: str, summary: NetworkResults, image: Any, templates: Templates, grid: Grid) -> str:
    """Return the report's HTML, with each network drawn under its template's outline."""
    outlines = grid.image(templates.maps > 0.5 * templates.maps.max(axis=0))
    with style():
        images = [
            as_png(on_brain(image.slicer[..., at], row["match"], outline=outlines.slicer[..., at]))
            for at, row in enumerate(summary["networks"])
        ]
    return render("networks", name=name, images=images, method=method_in_words(summary), **summary)
