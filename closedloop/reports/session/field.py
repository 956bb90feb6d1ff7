"""The report's part on the pads' field, for the current that the session commanded."""

from dataclasses import dataclass
from typing import Any

import nibabel
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon
from scipy.spatial import ConvexHull

from closedloop.errors import listing
from closedloop.field.describe import Dose, current, describe_doses, figures
from closedloop.field.footprints import footprints
from closedloop.field.strengths import Strength, Strengths, read_field
from closedloop.head import template
from closedloop.head.loading import TemplateHead
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.dose import condition_runs, delivered
from closedloop.reports.style import BLUE, GREY, RED, WIDTH_IN
from closedloop.store.reader import Session

_VIEWS = {"from the right": (1, 2), "from behind": (0, 2), "from above": (0, 1)}
_MOST_NAMED = 3
_TOP_PERCENTILE = 99.95


@dataclass(frozen=True)
class SessionField:
    """The pads' field, scaled to the current that a session commanded, with the words for it."""

    strengths: Strengths
    image: Any  # for the same current
    why_this_current: str
    other_blocks: list[str]

    @property
    def current(self) -> str:
        return current(self.strengths.current_ma_pp)

    @property
    def rows(self) -> list[list[str]]:
        regions = [*self.strengths.rois.items(), ("All grey matter", self.strengths.grey_matter)]
        return [[name, *(_cells(each) if each else ["–"] * 5)] for name, each in regions]

    @property
    def means(self) -> list[str]:
        """The mean peak field in words, for each ROI that has one, or else for all grey matter."""
        regions = {f"'{name}'": each for name, each in self.strengths.rois.items() if each}
        return [
            f"{figures(each.mean_peak_v_per_m)} V/m in {name}"
            for name, each in (regions or {"grey matter": self.strengths.grey_matter}).items()
        ]

    @property
    def finding(self) -> str:
        return (
            f"Estimated peak field for {self.current}, {self.why_this_current}: on average "
            f"{listing(self.means, _MOST_NAMED)}."
        )


def session_field(session: Session, protocol: Protocol) -> SessionField | None:
    if not (protocol.pads and (stored := read_field(session.folder))):
        return None
    strengths, image = stored
    sent = delivered(session)
    doses: list[Dose] = []
    for run in condition_runs(session, protocol):
        doses.append(
            (run.number, run.block, max(run.among(sent).current_ma_pp.dropna(), default=0))
        )
    # A replay's commands know of no personal cap, and may pass what the original could give.
    most = min(max(sent.current_ma_pp.dropna(), default=0), strengths.current_ma_pp)
    if not most:
        triggers = (device := session.summary.get("stimulator")) and device[
            "delivers"
        ] == "triggers"
        why = "though the stimulator set its own" if triggers else "though none was commanded"
        return SessionField(strengths, image, why, [])
    scaled = nibabel.Nifti1Image(image.get_fdata() * most / strengths.current_ma_pp, image.affine)
    others = describe_doses([(n, block, min(ma, most)) for n, block, ma in doses], most)
    return SessionField(strengths.at(most), scaled, "the most that was commanded", others)


def field_figure(field: SessionField, protocol: Protocol) -> tuple[Figure, str]:
    """Return a figure and its caption. Projections show the pads, and slices the field's depth."""
    values, affine = field.image.get_fdata(), field.image.affine
    top = np.percentile(values[values > 0], _TOP_PERCENTILE)
    values[values == 0] = np.nan
    low_mm = affine[:3, 3] - np.diag(affine)[:3] / 2
    bounds_mm = np.column_stack([low_mm, low_mm + np.diag(affine)[:3] * values.shape])
    name, roi = next(((n, each) for n, each in field.strengths.rois.items() if each), (None, None))
    through_mm = (roi or field.strengths.grey_matter).max_mni_mm
    through = np.round(np.linalg.solve(affine, [*through_mm, 1])).astype(int)
    pads = footprints(protocol.pads or (), TemplateHead())

    figure = Figure((WIDTH_IN, 5.6), layout="constrained")
    rows = figure.subplots(2, 3, width_ratios=[1.2, 1, 1])
    for axis, (view, plane) in enumerate(_VIEWS.items()):
        pictures = np.fmax.reduce(values, axis), values.take(through[axis], axis)
        titles = f"Strongest in each line, {view}", f"Slice at {'xyz'[axis]} = {through_mm[axis]}"
        for axes, picture, title in zip(rows[:, axis], pictures, titles, strict=True):
            axes.add_patch(_outline(template.scalp().vertices, plane, fc="#f1f2f4", ec=GREY))
            extent = bounds_mm[list(plane)].ravel()
            drawn = axes.imshow(
                picture.T, "viridis", origin="lower", extent=extent, vmin=0, vmax=top, zorder=2
            )
            axes.set(title=title, xlim=_limits(plane[0]), ylim=_limits(plane[1]))
            axes.set_axis_off()
            for side, across in zip("LR", (0.02, 0.95), strict=True) if axis else ():
                axes.text(across, 0.92, side, color=GREY, transform=axes.transAxes)
        for pad in pads:
            colour = RED if pad.share > 0 else BLUE
            hidden = (pad.points.mean(axis=0) - template.CENTRE)[axis] * (1, -1, 1)[axis] < -0.03
            line = {"ec": colour, "lw": 1.2 if hidden else 2.2, "ls": ":" if hidden else "-"}
            rows[0, axis].add_patch(_outline(pad.points, plane, fill=False, zorder=3, **line))
    keys = []
    for sign, colour, word in ((1, RED, "Enters"), (-1, BLUE, "Leaves")):
        labels = listing((pad.label for pad in pads if pad.share * sign > 0), 4)
        keys.append(Patch(fill=False, ec=colour, lw=2, label=f"{word} at {labels}"))
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    figure.colorbar(drawn, ax=rows, shrink=0.6, extend="max", label="V/m, peak")
    where = f"in '{name}'" if roi else "in grey matter"
    return figure, (
        f"The field's peak strength in grey and white matter for {field.current}, in MNI space. "
        "Pads are outlined, and dotted on the far side; their colours are for the current's "
        f"positive half-cycle. The slices pass through the strongest place {where}."
    )


def _cells(each: Strength) -> list[str]:
    sizes = each.mean_peak_v_per_m, 2 * each.mean_peak_v_per_m, each.max_peak_v_per_m
    place = "{}, {}, {}".format(*each.max_mni_mm)
    return [*map(figures, sizes), place, figures(each.outward_peak_v_per_m)]


def _outline(points: Any, plane: tuple[int, int], **looks: Any) -> Polygon:
    flat_mm = 1e3 * points[:, list(plane)]
    # Joggled, since a flat pad seen from its edge is a line.
    return Polygon(flat_mm[ConvexHull(flat_mm, qhull_options="QJ").vertices], **looks)


def _limits(axis: int) -> tuple[float, float]:
    return ((-95, 95), (-130, 100), (-80, 110))[axis]
