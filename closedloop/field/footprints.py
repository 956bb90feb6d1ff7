"""A protocol's pads, laid on a head's scalp."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.eeg.electrodes.montages import standard_positions
from closedloop.eeg.labels import standard_label
from closedloop.errors import InputError, suggest
from closedloop.head import template
from closedloop.head.cap.scalp_fit import Scalp
from closedloop.head.mesh import unit
from closedloop.head.model import Head
from closedloop.protocol.tables.pads import Pad, shares

_SPACING_M = 0.0015
_FEWEST_ACROSS = 12
_STEP_M = 0.008
_FARTHEST_MM = 10.0
_ON_VERTEX_M = 0.015


@dataclass(frozen=True)
class Footprint:
    """Describes one pad as it lies on the scalp, by points × 3 in metres.

    `share` is the signed part of the current that the pad carries.
    """

    label: str
    share: float
    points: Array  # evenly over the pad, in the head's own frame


def footprints(pads: Sequence[Pad], head: Head) -> list[Footprint]:
    """Lay each pad on the scalp. Refuse pads that are on no site, off the scalp or overlapping."""
    scalp = Scalp(head.scalp)
    vertex = scalp.nearest(head.from_mni(_site("Cz")[None]))[0][0]
    laid = []
    for number, (pad, share) in enumerate(zip(pads, shares(pads), strict=True), 1):
        centre = scalp.nearest(head.from_mni(_centre(pad, f"pads #{number}")[None]))[0][0]
        laid.append(Footprint(pad.label, share, wrapped(pad.size_mm, centre, vertex, scalp)))
    for (first, one), (second, other) in combinations(enumerate(laid, 1), 2):
        if KDTree(one.points).query(other.points, distance_upper_bound=_SPACING_M)[0].min() < 1:
            raise InputError(
                f"pads #{first} ({one.label}) and #{second} ({other.label}) overlap or touch on "
                f"{head.description}. Move them apart, or make size_mm smaller."
            )
    return laid


def wrapped(
    size_mm: float | tuple[float, float], centre: Array, vertex: Array, scalp: Scalp
) -> Array:
    """Return points × 3 (metres) that cover a pad, bent onto the scalp around `centre`.

    Each point of the flat pad walks out from the centre, so lengths hold on a curved scalp.

    A rectangle's height points to the vertex; on the vertex itself, to the nose.
    """
    normal = scalp.nearest(centre[None])[1][0]
    up = vertex - centre if np.linalg.norm(vertex - centre) > _ON_VERTEX_M else np.array([0, 1, 0])
    # From the head's centre, since the scalp's bumps would turn the pad by several degrees.
    across = np.cross(up, centre - template.CENTRE)
    across = unit(across - normal * (across @ normal))
    flat = _flat(size_mm)
    steps = int(np.linalg.norm(flat, axis=1).max() / _STEP_M) + 1
    strides = flat @ np.array([across, np.cross(normal, across)]) / steps
    lengths = np.linalg.norm(strides, axis=1, keepdims=True)
    points = np.tile(centre, (len(flat), 1))
    for _ in range(steps):
        points, normals, _ = scalp.nearest(points + strides)
        strides = lengths * unit(strides - normals * (strides * normals).sum(1, keepdims=True))
    return points


def _flat(size_mm: float | tuple[float, float]) -> Array:
    sides = np.broadcast_to(size_mm, 2) / 1e3
    # Even counts, so that no point lies on the centre and has no direction to walk in.
    counts = np.maximum(2 * np.ceil(sides / _SPACING_M / 2).astype(int), _FEWEST_ACROSS)
    cells = (np.indices(tuple(counts)).reshape(2, -1).T + 0.5) / counts - 0.5
    if not isinstance(size_mm, tuple):
        cells = cells[np.linalg.norm(cells, axis=1) <= 0.5]
    return np.asarray(cells * sides)


def _site(name: str) -> Array:
    return np.asarray(template.onto_scalp(standard_positions()[name][None])[0])


def _centre(pad: Pad, key: str) -> Array:
    """Return the pad's centre on the template's scalp, in MNI metres."""
    if pad.site:
        if not (name := standard_label(pad.site)):
            hint = suggest(pad.site, standard_positions())
            raise InputError(f"{key}: '{pad.site}' is no 10-05 site. {hint}")
        return _site(name)
    given = np.array(pad.mni_mm).clip(-1e6, 1e6)[None] / 1e3
    nearest = Scalp(template.scalp()).nearest(given)[0][0]
    if (away_mm := 1e3 * np.linalg.norm(nearest - given)) > _FARTHEST_MM:
        raise InputError(
            f"{key}: {pad.label} is {away_mm:.0f} mm from the scalp, whose nearest point is "
            f"{np.round(1e3 * nearest).astype(int).tolist()}. Give a point on the scalp in "
            "millimetres; a pad off the head can't be modelled."
        )
    return np.asarray(nearest)
