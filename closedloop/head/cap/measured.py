"""Coregistration of measured electrodes: fiducials, labels or shape; then ICP; then projection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from closedloop.arrays import Array
from closedloop.eeg.electrodes.files import fit_sphere
from closedloop.eeg.electrodes.montages import builtin_montage, standard_positions
from closedloop.eeg.labels import numbered_cap, same_channel
from closedloop.eeg.stream import Montage
from closedloop.errors import InputError, listing
from closedloop.head.cap.coregistration import place
from closedloop.head.cap.scalp_fit import Pose, Scalp, icp, procrustes
from closedloop.head.mesh import unit
from closedloop.head.model import Head

_LANDMARKS = ("lpa", "nasion", "rpa")
_MOST_SHAPE_POINTS = 300
_USUAL_SITE_M = 0.025
_WORST_SITE_M = 0.05
_SWAPPED_M = 0.02
_WORST_FIDUCIAL_M = 0.035
_WORST_HEIGHT_M = 0.025
_OWN_SCATTER_M = 0.0045
_TEMPLATE_SCATTER_M = 0.007
_STANDOFF_M = (-0.005, 0.013)
_SIZES = (0.5, 1.35)
_FACE_Z_M = -0.04  # below the eyes, scans are cropped or defaced and faces differ
_CLEARLY_WORSE = 1.25
_FORWARD = 0.7  # the cosine of a heading that agrees with declared axes
_NO_ANCHORS = (np.empty((0, 3)), np.empty((0, 3)))


@dataclass(frozen=True)
class Coregistration:
    """Holds measured electrodes after they were fitted to a head. Lengths are in metres."""

    positions: Array  # channels × 3, on the scalp
    heights: Array  # how far above it each lay
    size: float  # the participant's head over the model's
    start: str  # "fiducials", "labels" or "shape"


def coregister(names: Sequence[str], montage: Montage, head: Head) -> Coregistration:
    """Place the channels `names`, going by all of a montage in metres."""
    keys = [same_channel(label) for label in montage.electrodes]
    points = np.array(list(montage.electrodes.values()))
    used = np.array([keys.index(same_channel(name)) for name in names])
    every = len(montage.shape) // _MOST_SHAPE_POINTS + 1
    cloud = np.vstack([points, *montage.shape[::every]])
    scalp = Scalp(head.scalp)
    scaled = not head.individual

    start = "shape"
    anchors = _NO_ANCHORS
    if sites := _sites(keys, list(montage.electrodes)):
        found = points[list(sites)]
        expected = np.array(list(sites.values()))
        labels = [keys[index] for index in sites]
        _check_labels(labels, found, expected, np.isin(list(sites), used))
        start = "labels"
        anchors = (found, scalp.nearest(head.from_mni(expected))[0])
    if montage.fiducials:
        given = np.array([montage.fiducials[name] for name in _LANDMARKS])
        marks = given, np.array([head.fiducials[name] for name in _LANDMARKS])
        _check_fiducials(points, marks, anchors)
        # An ideal layout's fiducials are drawn, not found.
        if not (montage.sizeless and sites):
            start = "fiducials"
            anchors = marks
    if start == "shape":
        pose = _by_shape(points, cloud, scalp, head, montage.oriented)
    elif montage.sizeless and sites:  # a sphere's shape has nothing to add
        pose = procrustes(*anchors)
    else:
        pose = icp(cloud, scalp, procrustes(*anchors, scaled), anchors, scaled)

    feet, _, heights = scalp.nearest(pose(points))
    heights /= pose.scale
    if not montage.sizeless:
        _check_fit(feet, heights, 1 / pose.scale, head)
        far = (np.abs(heights) > _WORST_HEIGHT_M * (1 + (feet[:, 2] < _FACE_Z_M)))[used]
        if far.any():
            raise InputError(
                f"The positions of {listing(np.array(names)[far])} are up to "
                f"{np.abs(heights[used]).max() * 1e3:.0f} mm off the scalp of {head.description}. "
                "Digitise them again, or list them in signal.exclude."
            )
    return Coregistration(feet[used], heights[used], 1 / pose.scale, start)


def _sites(keys: list[str], labels: list[str]) -> dict[int, Array]:
    """Return where on the template the labels say that electrodes belong, by their index."""
    known = standard_positions()
    if (cap := numbered_cap(labels)) and cap not in ("biosemi32", "biosemi64"):
        layout = builtin_montage(cap)
        placed = place(list(layout.electrodes), layout)
        assert placed is not None
        known = dict(zip(map(same_channel, layout.electrodes), placed, strict=True))
    sites = {index: known[key] for index, key in enumerate(keys) if key in known}
    # A1, C3 and F3 may be sockets, so a few matches prove nothing.
    return sites if len(sites) >= max(4, len(keys) / 2) else {}


def _misses(found: Array, expected: Array) -> Array:
    """Return distances (electrodes × sites), after a fit that leaves the worst quarter out."""
    kept = np.ones(len(found), bool)
    for _ in range(4):
        away: Array = cdist(procrustes(found[kept], expected[kept])(found), expected)
        kept = away.diagonal() <= np.quantile(away.diagonal(), 0.75 if len(found) > 7 else 1)
    return away


def _check_labels(labels: list[str], found: Array, expected: Array, used: Array) -> None:
    away = _misses(found, expected)
    own = away.diagonal()
    mirrored = np.median(_misses(found * [-1, 1, 1], expected).diagonal())
    if mirrored < _USUAL_SITE_M and np.median(own) > max(2 * mirrored, 0.015):
        raise InputError(
            "The electrodes are mirrored: those labelled left lie on the right. Change the sign of "
            "one axis in the file, or export it with right-handed axes."
        )
    if np.median(own) > _USUAL_SITE_M:
        raise InputError(
            f"The electrodes' labels don't match the cap: they lie {np.median(own) * 1e3:.0f} mm "
            "from the sites that they name (median). Check that they were digitised in the order "
            "of the labels, and with this cap's list."
        )
    nearer = (away < own[:, None] / 2) & (own[:, None] > _SWAPPED_M)
    # Ear lobes and mastoids go by each other's names.
    limit = _WORST_SITE_M * np.where(np.isin(labels, ("A1", "A2", "M1", "M2")), 1.5, 1)
    wrong = ((own > limit) | (nearer & nearer.T).any(axis=1)) & used
    if wrong.any():
        raise InputError(
            f"The labels {listing(np.array(labels)[wrong])} don't match the cap: they lie up to "
            f"{own[wrong].max() * 1e3:.0f} mm from the sites that they name, as when two are "
            "swapped. Correct their positions, or list them in signal.exclude."
        )


def _check_fiducials(points: Array, marks: tuple[Array, Array], sites: tuple[Array, Array]) -> None:
    lpa, nasion, rpa = marks[0]
    if np.median((points - lpa) @ np.cross(rpa - lpa, nasion - lpa)) < 0:
        raise InputError(
            "The electrodes are mirrored, or LPA and RPA are swapped: by its fiducials, the cap "
            "is under the chin. Swap those two in the file if they are wrong; if not, change the "
            "sign of one axis."
        )
    pose = procrustes(*(sites if len(sites[0]) > 7 else marks))
    away = np.linalg.norm(pose(marks[0]) - marks[1], axis=1)
    if away.max() > _WORST_FIDUCIAL_M * (1.5 if len(sites[0]) > 7 else 1):
        raise InputError(
            f"The fiducials don't fit the electrodes or the head: {_LANDMARKS[away.argmax()]} is "
            f"{away.max() * 1e3:.0f} mm from its place. Correct them, or remove them from the file."
        )


def _check_fit(feet: Array, heights: Array, size: float, head: Head) -> None:
    above = feet[:, 2] > _FACE_Z_M
    heights = heights[above] if above.sum() > 3 else heights
    standoff = float(np.median(heights))
    scatter = float(np.minimum(np.abs(heights - standoff), _WORST_HEIGHT_M).mean())
    if not _SIZES[0] < size < _SIZES[1]:
        cause = f"they would make it {size:.0%} of its size"
    elif scatter > (_OWN_SCATTER_M if head.individual else _TEMPLATE_SCATTER_M):
        cause = f"their shape differs from its scalp's by {scatter * 1e3:.1f} mm on average"
    elif not _STANDOFF_M[0] < standoff < _STANDOFF_M[1]:
        cause = f"they lie {abs(standoff) * 1e3:.0f} mm {'above' if standoff > 0 else 'inside'} it"
    else:
        return
    raise InputError(
        f"The electrodes don't fit {head.description}: {cause}. Check that they are this "
        "participant's, and digitise them again if so. For a maker's layout, use signal.montage."
    )


def _by_shape(points: Array, cloud: Array, scalp: Scalp, head: Head, oriented: bool) -> Pose:
    """Try the cap at each heading. Only declared axes are used: conventions differ by a turn."""
    usual = head.from_mni(np.array(list(builtin_montage("fsaverage_1010").electrodes.values())))
    usual = scalp.nearest(usual)[0]
    origin, radius, axes = _frame(points)
    centre, own_radius, own_axes = _frame(usual)
    scaled = not head.individual
    scale = own_radius / radius if scaled else 1.0
    tries = []
    for heading in np.arange(8) * np.pi / 4:
        rotation = axes.T @ Rotation.from_rotvec([0, 0, heading]).as_matrix() @ own_axes
        pose = Pose(rotation, scale, centre - scale * origin @ rotation)
        # Keeps the cap's middle where caps have it, off the face.
        crown = (origin + radius * axes[2:], centre + own_radius * own_axes[2:])
        pose = icp(cloud, scalp, pose, crown, scaled, steps=25)
        heights = scalp.nearest(pose(cloud))[2] / pose.scale
        tries.append((float(np.abs(heights - np.median(heights)).mean()), pose))
    if oriented:
        ears = (head.fiducials["lpa"] + head.fiducials["rpa"]) / 2
        forward = unit(head.fiducials["nasion"] - ears)
        facing = [each for each in tries if each[1].rotation[1] @ forward > _FORWARD]
        # Files misstate their axes too, so these only settle what the shape leaves open.
        least = min(error for error, _ in tries)
        tries = facing if any(error < _CLEARLY_WORSE * least for error, _ in facing) else tries
    best, pose = min(tries, key=lambda each: each[0])
    for error, other in tries:
        elsewhere = np.linalg.norm(other(points) - pose(points), axis=1).mean() > 0.03
        if len(points) < 16 or (elsewhere and error < _CLEARLY_WORSE * best):
            raise InputError(
                "The electrodes have neither fiducials nor 10-20 labels, and their shape doesn't "
                f"tell front from back on {head.description}. Add Nasion, LPA and RPA to the file."
            )
    return pose if scaled else icp(cloud, scalp, pose, _NO_ANCHORS, scaled)


def _frame(points: Array) -> tuple[Array, float, Array]:
    """Return a cap's centre, its radius, and right-handed axes.

    The axes are rows: along the cap, across it, and towards its middle.
    """
    centre, radius = fit_sphere(points)
    up = unit(points.mean(axis=0) - centre + 1e-12)
    level = (points - centre) - np.outer((points - centre) @ up, up)
    long = np.linalg.svd(level, full_matrices=False)[2][0]
    return centre, radius, np.array([long, np.cross(up, long), up])
