"""Figures of what the loop did: where it looked, what it saw, and the current that it gave."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from closedloop.head.leadfield import source_grid
from closedloop.head.roi import sources_in
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.changes import changes, parts
from closedloop.reports.session.dose import delivered
from closedloop.reports.session.learning import trial_blocks
from closedloop.reports.session.locking import Locking
from closedloop.reports.style import BLUE, GREY, ORANGE, RED, STATE_COLOURS, new_figure
from closedloop.store.reader import Session

_POINTS = 1500
MOST_SHOWN = 8


def rois(protocol: Protocol) -> Figure:
    from matplotlib.patches import Circle
    from nilearn.plotting import plot_glass_brain

    figure = Figure((8.0, 2.9))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nilearn remarks that the image is empty
        brain = plot_glass_brain(None, figure=figure, axes=(0, 0, 1, 1))
    for number, (name, roi) in enumerate(protocol.rois.items()):
        x, y, z = roi.mni_mm
        colour = (BLUE, ORANGE, RED)[number % 3]
        spheres = [(roi.mni_mm, roi.radius_mm)]
        if roi.mask and not roi.node:
            grid = source_grid()
            spheres = [(point, 3.0) for point in 1e3 * grid[sources_in(name, roi, grid)]]
        for view, plane in {"x": [1, 2], "y": [0, 2], "z": [0, 1]}.items():
            for across, up, radius in {(*np.take(at, plane), radius) for at, radius in spheres}:
                circle = Circle((across, up), radius, color=colour, alpha=0.65, lw=0, zorder=9)
                brain.axes[view].ax.add_patch(circle)
        if number < MOST_SHOWN:
            brain.axes["x"].ax.text(
                y,
                z + roi.radius_mm + 2 + 9 * (x > 0),
                name,
                ha="center",
                color=colour,
                weight="bold",
                bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
                zorder=10,
            )
    return figure


def time_course(
    session: Session, protocol: Protocol, states: list[tuple[str, float, float]]
) -> Figure | None:
    """Phases are left out: over minutes they are a blur, and they have a figure of their own."""
    names = [name for name, each in protocol.biomarkers.items() if not each.gives_phase][
        :MOST_SHOWN
    ]
    count = len(names) + bool(protocol.stimulation_blocks)
    if not count:
        return None
    figure = new_figure(0.7 + 1.6 * count)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=False):
        _draw_biomarker(axes, session, name)
        axes.set_ylabel(f"{name} ({protocol.biomarkers[name].unit or 'a.u.'})")
    if protocol.stimulation_blocks:
        _draw_current(panels[-1], delivered(session))
    for state, start_s, stop_s in states:
        for axes in panels:
            axes.axvspan(start_s, stop_s, color=STATE_COLOURS.get(state, "white"), alpha=0.1, lw=0)
        if stop_s - start_s > states[-1][2] / 12:
            panels[0].text(
                (start_s + stop_s) / 2,
                1.03,
                state,
                ha="center",
                transform=panels[0].get_xaxis_transform(),
            )
    panels[-1].set(xlabel="Time (s)", xlim=(0, states[-1][2]))
    return figure


def phase_histograms(lock: Locking) -> Figure:
    shown = [("By the loop's own estimate", lock.own, ORANGE)]
    if lock.true:
        shown.insert(0, ("Against the true rhythm", lock.true, BLUE))
    figure = new_figure(3.3, 3.6 * len(shown))
    panels = figure.subplots(1, len(shown), subplot_kw={"projection": "polar"}, squeeze=False)[0]
    for axes, (title, angles, colour) in zip(panels, shown, strict=True):
        width = 2 * np.pi / 24
        counts, edges = np.histogram((angles.values + width / 2) % (2 * np.pi), 24, (0, 2 * np.pi))
        axes.bar(edges[:-1], 100 * counts / counts.sum(), width, color=colour, edgecolor="white")
        if lock.run.block.target_deg != "random" and lock.run.block.aims:
            axes.axvline(np.radians(lock.run.block.target_deg), color="black", ls="--", lw=1)
        axes.set_theta_zero_location("N")
        axes.set_yticklabels([])
        axes.set_title(f"{title}\nPLV {angles.plv:.2f}, mean {angles.mean_deg:+.0f}°")
    return figure


def _draw_biomarker(axes: Any, session: Session, name: str) -> None:
    table, quality = session.biomarkers[["onset", name]], session.quality
    table = table.assign(**{name: table[name].where(quality.hold.reindex(table.index).isna())})
    binned = table.groupby(np.arange(len(table)) // (len(table) // _POINTS + 1)).mean()
    axes.plot(binned.onset, binned[name], color=BLUE, lw=0.8)
    if binned[name].notna().any():
        # The artifact of a ramp's first moments would flatten all the rest.
        top = 1.6 * binned[name].quantile(0.97)
        if binned[name].min() >= 0 < top:
            axes.set_ylim(0, min(top, 1.05 * binned[name].max()))
    for block in trial_blocks(session):
        if block["biomarker"] == name:
            for start_s, stop_s, part in parts(block):
                axes.hlines(part["threshold"], start_s, stop_s, "black", "--", lw=1)
    for change in changes(session):
        if name in change["biomarkers"]:
            axes.axvline(change["onset_s"], color=ORANGE, ls=":", lw=1.5)


def _draw_current(axes: Any, commands: Any) -> None:
    bursts, flowing = commands[commands.burst_s.notna()], commands[commands.burst_s.isna()]
    axes.vlines(bursts.onset, 0, bursts.current_ma_pp.fillna(1), color=RED, lw=0.8)
    changes = flowing[flowing.current_ma_pp.diff().ne(0) | flowing.onset.eq(flowing.onset.max())]
    if len(changes):
        axes.step([0, *changes.onset], [0, *changes.current_ma_pp], where="post", color=RED, lw=0.8)
    axes.axhline(0, color=GREY, lw=0.5)
    if bursts.current_ma_pp.isna().any():
        axes.set(ylabel="Pulses", yticks=[])
    else:
        axes.set_ylabel("Current (mA pp)")
