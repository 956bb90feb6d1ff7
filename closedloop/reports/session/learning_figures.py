"""Learning curves, of one session and of a study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from closedloop.reports.session.learning import CURVE_POINTS, FeedbackResult, curve, regulation
from closedloop.reports.study.participants import Trainee
from closedloop.reports.style import BLUE, GREEN, GREY, ORANGE, RED, new_figure

_COLOURS = (BLUE, ORANGE, GREEN, RED, GREY)
_Z = "Towards the aim (SD)"


def session_curve(training: FeedbackResult) -> Figure | None:
    if not len(rows := regulation(training.session)):
        return None
    figure = new_figure(2.6)
    axes = figure.subplots()
    minutes = (np.arange(CURVE_POINTS) + 0.5) * training.total_s / CURVE_POINTS / 60
    for number, ((label, transfer), part) in enumerate(rows.groupby(["condition", "transfer"])):
        means, colour = curve(part, training.total_s), _COLOURS[number % len(_COLOURS)]
        name = f" {label or ('transfer' if transfer else 'feedback')}"  # a leading _ would hide it
        known = np.isfinite(means)
        axes.plot(
            minutes[known], means[known], "o--" if transfer else "o-", color=colour, label=name
        )
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set(xlabel="Minutes of training", ylabel=_Z, xlim=(0, training.total_s / 60))
    figure.legend(loc="outside right upper")
    return figure


def study_curves(groups: Mapping[str, list[Trainee]]) -> Figure:
    figure = new_figure(3.2)
    within, between, change = figure.subplots(1, 3, width_ratios=(4, 4, 2.4))
    for place, ((group, people), colour) in enumerate(zip(groups.items(), _COLOURS, strict=False)):
        curves = [
            pd.DataFrame([curve(each.rows, each.total_s) for each in person.sessions]).mean()
            for person in people
        ]
        _mean_and_error(within, curves, colour, f"{group} (n = {len(people)})")
        _mean_and_error(
            between, [[s.mean_z for s in each.sessions] for each in people], colour, None
        )
        changes = [person.change_z for person in people]
        change.plot(place + np.linspace(-0.15, 0.15, len(people)), changes, "o", color=colour, ms=4)
        change.hlines(pd.Series(changes).mean(), place - 0.3, place + 0.3, "black")
    for axes in (within, between, change):
        axes.axhline(0, color=GREY, lw=0.8)
    within.set(title="Within sessions", xlabel="Eighth of the training time", ylabel=_Z)
    sessions = max(len(person.sessions) for people in groups.values() for person in people)
    between.set(title="Between sessions", xlabel="Session", xlim=(0.5, sessions + 0.5))
    between.set_xticks(range(1, sessions + 1, 1 + sessions // 12))
    change.set(title="Change over all training", xlim=(-0.6, len(groups) - 0.4))
    change.set_xticks(range(len(groups)), list(groups))
    within.legend()
    return figure


def _mean_and_error(axes: Any, people: list[Any], colour: str, label: str | None) -> None:
    table = pd.DataFrame(people)
    places = np.arange(table.shape[1]) + 1
    axes.errorbar(places, table.mean(), table.sem().fillna(0), fmt="o-", color=colour, label=label)
