"""A sweep's plots: each outcome along an axis, and power against the number of participants."""

import math
import textwrap
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from closedloop.reports.style import BLUE, GREEN, GREY, ORANGE, RED, new_figure
from closedloop.tools.sweeps.cells import describe_cell
from closedloop.tools.sweeps.results import Results
from closedloop.tools.sweeps.schema import spell
from closedloop.tools.sweeps.statistical_power import ALPHA

MOST_PANELS = 12
USUAL_POWER = 0.8
# Okabe and Ito's colours, each with a marker of its own for print in grey.
_LOOKS = tuple(
    {"color": colour, "marker": marker, "markersize": 4.5}
    for colour, marker in zip(
        (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", "black", GREY), "os^Dv<>P", strict=True
    )
)
_MOST_TICKS = 12


def plotted(results: Results) -> list[str]:
    """Return the names of the outcomes that have anything to show."""
    return [
        name
        for name in results.measures
        if any(row.outcomes.get(name, 0) != 0 for row in results.rows)
        or (name != "faults" and any(name in row.outcomes for row in results.rows))
    ]


def outcome_figures(results: Results) -> Iterator[tuple[Figure, str]]:
    """Yield figures with captions: one if its lines can be told apart, or else one an axis."""
    axes = results.axes or {"source": list(results.sweep.sources)}
    if not (names := plotted(results)[:MOST_PANELS]):
        return
    along = max(axes, key=lambda key: (_numeric(axes[key]), len(axes[key])))
    others = {key: values for key, values in axes.items() if key != along}
    if math.prod(map(len, others.values())) <= len(_LOOKS):
        caption = "Means over seeds, with 95% intervals."
        yield _figure(results, names, along, axes[along], others, bars=True), caption
        return
    for key, values in axes.items():
        caption = f"Along {key}: means over seeds and over all other axes, which hide interactions."
        yield _figure(results, names, key, values, {}, bars=False), caption


def power_figure(results: Results) -> Figure | None:
    """Draw power against group size, or return None if no comparison has an effect size."""
    known = [each for each in results.comparisons if each.effect][:MOST_PANELS]
    if not (known and results.sweep.power):
        return None
    asked = sorted(set(results.sweep.power.participants))
    counts = sorted({*asked, *np.linspace(asked[0], asked[-1], 80).round().astype(int).tolist()})
    figure, panels = _panels(len(known), 2.8)
    for panel, each in zip(panels, known, strict=True):
        assert each.effect
        power, low, high = each.effect.power(counts)
        panel.fill_between(counts, low, high, color=BLUE, alpha=0.15, lw=len(counts) == 1)
        panel.plot(counts, power, markevery=list(map(counts.index, asked)), **_LOOKS[0])
        for level in (ALPHA, USUAL_POWER):
            panel.axhline(level, color=GREY, lw=0.8, ls="--", zorder=0)
        panel.set(xlabel="Participants in each group", ylabel="Power", ylim=(0, 1.03))
        panel.set_title(textwrap.fill(describe_cell(each.labels), 40))
        panel.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _figure(
    results: Results,
    names: list[str],
    along: str,
    values: list[Any],
    others: dict[str, list[Any]],
    bars: bool,
) -> Figure:
    numeric = _numeric(values)
    values = sorted(values) if numeric else values
    places = np.array(values if numeric and not _bunched(values) else range(len(values)), float)
    lines = list(product(*(map(spell, each) for each in others.values())))
    groups = results.grouped([along, *others])
    gap = np.diff(places).min() if len(places) > 1 else 1.0
    aside = min(0.4 * gap / len(lines), 0.015 * (np.ptp(places) or 1) if numeric else math.inf)
    figure, panels = _panels(len(names), 2.5, 0.22 * len(lines) * bool(others))
    for panel, name in zip(panels, names, strict=True):
        for number, levels in enumerate(lines):
            found = (results.estimate(groups.get((spell(v), *levels), []), name) for v in values)
            mean, low, high = np.transpose([(each.mean, each.low, each.high) for each in found])
            at = places + aside * (number - (len(lines) - 1) / 2)
            panel.plot(at, mean, ls="-" if numeric else "", lw=1.2, **_LOOKS[number])
            if bars:
                panel.vlines(at, low, high, _LOOKS[number]["color"], lw=1)
        panel.set(title=textwrap.fill(results.measures[name].label, 40), xlabel=along)
        if results.measures[name].kind in ("share", "verdict"):
            panel.set_ylim(-0.03, 1.03)
        if not numeric or _bunched(values):
            _name_ticks(panel, values)
    if others:
        handles = [Line2D([], [], **look) for look in _LOOKS[: len(lines)]]  # type: ignore[arg-type]
        # The space keeps a leading _ from hiding a label.
        labels = [f" {describe_cell(dict(zip(others, each, strict=True)))[:150]}" for each in lines]
        figure.legend(handles, labels, loc="outside upper left")
    return figure


def _panels(count: int, height_in: float, legend_in: float = 0) -> tuple[Figure, list[Any]]:
    columns = 2 if count in (2, 4) else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(rows * height_in + legend_in, *([5.0] if count == 1 else []))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _name_ticks(panel: Any, values: list[Any]) -> None:
    every = math.ceil(len(values) / _MOST_TICKS)
    names = [text if len(text) <= 22 else f"…{text[-21:]}" for text in map(spell, values[::every])]
    slant = {"rotation": 30, "ha": "right"} if max(map(len, names)) * len(names) > 36 else {}
    panel.set_xticks(range(0, len(values), every), names, **slant)
    panel.set_xlim(-0.5, len(values) - 0.5)


def _numeric(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _bunched(values: list[float]) -> bool:
    """Whether only even spacing can tell these values apart, as with 0, 100, 1000 and 10,000."""
    return len(values) <= _MOST_TICKS and bool(np.diff(values).min() < np.ptp(values) / 50)
