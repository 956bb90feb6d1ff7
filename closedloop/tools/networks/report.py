"""The networks as a table, in words, and as a page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from closedloop.errors import listing
from closedloop.reports.html import render
from closedloop.reports.style import as_png, style
from closedloop.tools.networks.components import Components
from closedloop.tools.networks.figures import on_brain
from closedloop.tools.networks.folder import NetworkResults
from closedloop.tools.networks.grid import Grid
from closedloop.tools.networks.matching import Match
from closedloop.tools.networks.templates import Templates

_USUAL_S = 240
_USUAL_CHANNELS = 60


def rows(matches: Sequence[Match], found: Components, grid: Grid) -> list[dict[str, Any]]:
    """Return the rows of networks.tsv, one for each template."""
    table = []
    for each in matches:
        peak_mm = np.round(1e3 * grid.points[found.maps[:, each.component].argmax()]).astype(int)
        table.append(
            {
                "name": each.name,
                "component": each.component,
                "r": round(each.r, 3),
                "p": round(each.p, 4),
                "q": round(each.q, 4),
                "match": "weak" if each.doubts else "good",
                "most_like": each.most_like,
                "chance_r": round(each.chance_r, 3),
                "stability": round(float(found.stability[each.component]), 2),
                "modulation": round(float(found.modulation[each.component]), 2),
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


def caveats(
    recordings: Sequence[dict[str, Any]], found: Components, templates: int, individual: bool
) -> list[str]:
    lines = [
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
            as_png(on_brain(image.slicer[..., row], outline=outlines.slicer[..., row]))
            for row in range(len(templates.names))
        ]
    return render("networks", name=name, images=images, **summary)
