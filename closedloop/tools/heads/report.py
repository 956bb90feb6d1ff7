"""A page of pictures by which a head model can be checked."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.head.anatomy.image import Volume
from closedloop.head.anatomy.registration import mni_brain
from closedloop.head.anatomy.shapes import Shape
from closedloop.head.model import Surface
from closedloop.head.prepared import PreparedHead
from closedloop.head.tissues.volume import BRAIN, CODES, Tissues, look_up
from closedloop.head.warp import Warp, carry
from closedloop.reports.html import render
from closedloop.reports.style import BLUE, GREEN, GREY, ORANGE, RED, as_png, new_figure, style

_SPANS_MM = ((-110, 110), (-135, 105), (-115, 115))
_CUTS_MM = ((-45, -20, 4, 35), (-70, -40, -10, 35), (-30, -5, 20, 55))
_COLOURS = {
    "air": "#ffffff",
    "grey": "#7d7d7d",
    "cerebellar_grey": "#6f6487",
    "white": "#e2e2e2",
    "cerebellar_white": "#cfc6e3",
    "brainstem": "#9ec9a4",
    "csf": "#56b4e9",
    "spongy_bone": "#9c7a3c",
    "compact_bone": "#1c1c1c",
    "muscle": "#b9695a",
    "fat": "#f0e442",
    "eyes": "#009e73",
    "skin": "#f2c4a2",
    "skull": "#3b3226",
    "blood": "#8b1a4a",
}
_OPEN = "#ff00c8"


def head_page(
    name: str,
    head: PreparedHead,
    shape: Shape | None,
    findings: Sequence[str],
    caveats: Sequence[str],
    tissues: Tissues | None = None,
) -> str:
    """Return the HTML of a head's report, with its sources and any slices of its anatomy."""
    with style():
        images = {"sources": as_png(_sources(head))}
        if tissues:
            images["tissues"] = as_png(_tissues(tissues))
        if tissues and shape and shape.image:
            images["outlines"] = as_png(_outlines(shape.image, tissues))
        if shape and not tissues:
            images["surfaces"] = as_png(_surfaces(shape.image or mni_brain(), shape.layers))
        if shape and shape.image:
            images["mni"] = as_png(_in_mni(shape.image, shape.warp))
    words = {"description": head.description, "findings": findings, "caveats": caveats}
    return render("head", name=name, images=images, **words)


def _others(axis: int) -> list[int]:
    return [each for each in range(3) if each != axis]


def _slices(
    figure: Figure, cuts_mm: Sequence[Sequence[int]]
) -> Iterator[tuple[Any, int, int, Array]]:
    """Yield each panel, the axis that it cuts, where, and its pixels' places in millimetres."""
    panels = figure.subplots(3, len(cuts_mm[0]))
    for axis, cuts in enumerate(cuts_mm):
        grid = np.meshgrid(
            *(np.arange(_SPANS_MM[a][0], _SPANS_MM[a][1] + 1) for a in _others(axis))
        )
        for panel, cut in zip(panels[axis], cuts, strict=True):
            panel.set_title(f"{'xyz'[axis]} = {cut} mm")
            panel.set_axis_off()
            yield panel, axis, cut, np.insert(np.stack(grid, axis=-1), axis, cut, axis=-1)


def _show(panel: Any, axis: int, values: Array) -> list[int]:
    extent = [end for each in _others(axis) for end in _SPANS_MM[each]]
    panel.imshow(values, cmap="gray", origin="lower", extent=extent, vmin=0, vmax=1.3)
    return extent


def _seen(image: Volume, points: Array) -> Array:
    values: Array = image.at(points) * image.covers(points)
    return values


def _surfaces(image: Volume, layers: Sequence[Surface]) -> Figure:
    figure = new_figure(9.6, 12)
    for panel, axis, cut, points in _slices(figure, _CUTS_MM):
        _show(panel, axis, _seen(image, points))
        for layer, colour in zip(layers, (BLUE, GREEN, RED), strict=True):
            lines = LineCollection(list(_section(layer, axis, cut)), colors=colour, linewidths=1)
            panel.add_collection(lines, autolim=False)
    return figure


def _at(tissues: Tissues, volume: Array, points_mm: Array) -> Array:
    return look_up(volume, carry(np.linalg.inv(tissues.to_head), points_mm / 1e3))


def _tissues(tissues: Tissues) -> Figure:
    figure = new_figure(10, 12)
    colours = np.array([to_rgb(_COLOURS[name]) for name in CODES] + [to_rgb(_OPEN)])
    outside = (tissues.layers() == 1) & tissues.gaps
    opening = ndimage.binary_dilation(tissues.inside) & outside
    shown = np.where(opening, len(CODES), tissues.codes)
    for panel, axis, _, points in _slices(figure, _CUTS_MM):
        _show(panel, axis, colours[_at(tissues, shown, points)])
    keys = [Patch(color=_COLOURS[name], label=name) for name in tissues.names]
    keys += [Patch(color=_OPEN, label="opening in the skull")] * bool(opening.any())
    figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 8))
    return figure


def _outlines(image: Volume, tissues: Tissues) -> Figure:
    figure = new_figure(9.6, 12)
    layers = tissues.layers()
    masks = {BLUE: layers > 0, GREEN: layers == 2, ORANGE: tissues.mask(*BRAIN)}
    for panel, axis, _, points in _slices(figure, _CUTS_MM):
        extent = _show(panel, axis, _seen(image, points))
        for colour, mask in masks.items():
            within = _at(tissues, mask, points)
            panel.contour(within, [0.5], colors=colour, linewidths=0.6, extent=extent)
    return figure


def _section(surface: Surface, axis: int, cut_mm: float) -> Array:
    """Return where a plane cuts the surface, as segments × 2 ends × 2, in millimetres."""
    starts = surface.vertices[surface.triangles] * 1e3
    ends = np.roll(starts, 1, axis=1)
    crossing = (starts[..., axis] > cut_mm) != (ends[..., axis] > cut_mm)
    starts, edges = starts[crossing], (ends - starts)[crossing]
    points = starts + edges * ((cut_mm - starts[:, axis]) / edges[:, axis])[:, None]
    segments: Array = points[:, _others(axis)].reshape(-1, 2, 2)
    return segments


def _in_mni(image: Volume, warp: Warp) -> Figure:
    figure = new_figure(9.6, 12)
    for panel, axis, _, points in _slices(figure, _CUTS_MM):
        extent = _show(panel, axis, _seen(image, warp(points / 1e3) * 1e3))
        panel.contour(mni_brain().at(points), [0.45], colors=ORANGE, linewidths=0.6, extent=extent)
    return figure


def _sources(head: PreparedHead) -> Figure:
    figure = new_figure(3.4)
    titles = ("From the right", "From behind", "From above")
    for axis, (panel, title) in enumerate(zip(figure.subplots(1, 3), titles, strict=True)):
        shown = _others(axis)
        panel.scatter(*head.scalp.vertices[:, shown].T, s=1, color=GREY, linewidths=0)
        panel.scatter(*head.sources.points[:, shown].T, s=1.5, color=GREEN, linewidths=0)
        for name, point in head.fiducials.items():
            panel.scatter(*point[shown], color=RED)
            panel.annotate(name, point[shown], xytext=(4, 4), textcoords="offset points")
        panel.set(title=title, aspect="equal")
        panel.set_axis_off()
    return figure
