"""Figures of a session's conditions: where pulses landed, the rhythm, and the responses."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from closedloop.reports.conditions.analysis import ConditionAnalysis, ConditionSummary
from closedloop.reports.conditions.trials import resultant
from closedloop.reports.style import BLUE, GREEN, GREY, ORANGE, RED, new_figure

_COLOURS = (BLUE, ORANGE, GREEN, RED, GREY, "#cc79a7")
_BINS = 18
_ONE_ANGLE = 0.9  # of the phase-locking value, for a condition's mean to have a place


def draw(analysis: ConditionAnalysis) -> dict[str, Figure | None]:
    shown = list(zip(analysis.by_condition, cycle(_COLOURS)))[: len(_COLOURS)]
    figures = {"achieved": _achieved(shown), "rhythm": _rhythm(shown, analysis.times)}
    return figures | {f"response {name}": _response(shown, name) for name in analysis.responses}


def _achieved(shown: list[tuple[ConditionSummary, str]]) -> Figure | None:
    if not (shown := [each for each in shown if each[0].rows.is_pulse.all() and each[0].plv >= 0]):
        return None
    figure = new_figure(2.9, min(9.5, 2.9 * len(shown)))
    panels = figure.subplots(1, len(shown), subplot_kw={"projection": "polar"}, squeeze=False)[0]
    width = 2 * np.pi / _BINS
    for axes, (each, colour) in zip(panels, shown, strict=True):
        angles = (np.radians(each.rows.achieved_deg.dropna().to_numpy(float)) + width / 2) % (
            2 * np.pi
        )
        counts, edges = np.histogram(angles, _BINS, (0, 2 * np.pi))
        axes.bar(edges[:-1], counts, width, color=colour, edgecolor="white")
        if isinstance(each.target_deg, float | int):
            axes.axvline(np.radians(each.target_deg), color="black", ls="--", lw=1)
        axes.set_theta_zero_location("N")
        axes.set_yticklabels([])
        axes.set_title(f"{each.name}: {each.count} pulses")
    return figure


def _rhythm(shown: list[tuple[ConditionSummary, str]], times: dict[str, str]) -> Figure | None:
    if not times:
        return None
    figure = new_figure(2.8, 6.0)
    axes = figure.subplots()
    for number, (each, colour) in enumerate(shown):
        sizes = each.rows[list(times)].astype(float)
        at = np.arange(len(times)) + 0.06 * (number - (len(shown) - 1) / 2)
        axes.errorbar(
            at, sizes.mean(), sizes.sem().fillna(0), fmt="o", color=colour, label=each.name
        )
    axes.set_xticks(range(len(times)), list(times.values()))
    axes.set(
        ylabel="The rhythm's amplitude",
        xlim=(-0.5, len(times) - 0.5),
        ylim=(0, 1.1 * axes.get_ylim()[1]),
    )
    figure.legend(loc="outside right center")
    return figure


def _response(shown: list[tuple[ConditionSummary, str]], name: str) -> Figure | None:
    measured = [
        (each, colour, rows)
        for each, colour in shown
        if len(rows := each.rows[each.rows.given].dropna(subset=[name, "estimated_deg"]))
    ]
    if not measured:
        return None
    figure = new_figure(2.9, 7.0)
    axes = figure.subplots()
    for each, colour, rows in measured:
        # From −90° on, so that neither the peak nor the trough is cut in two.
        angles_deg = (rows.estimated_deg + 90.5) % 360 - 90.5
        axes.plot(angles_deg, rows[name], ".", color=colour, alpha=0.6, label=each.name)
        mean_deg, plv = resultant(angles_deg)
        if plv > _ONE_ANGLE:
            axes.plot((mean_deg + 90.5) % 360 - 90.5, rows[name].mean(), "_", color="black", ms=22)
    axes.set(xlabel="The stimulus's phase minus the rhythm's (°)", ylabel=name, xlim=(-105, 285))
    axes.set_xticks(range(-90, 271, 90))
    figure.legend(loc="outside right center")
    return figure
