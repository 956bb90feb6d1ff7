"""Laying the MNI brain over a scan: a search over poses, an affine fit, then a smooth warp.

Millimetres. Only the brain and the dark rim around it are compared, so the neck, the face and the
field of view play no part.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from closedloop.arrays import Array
from closedloop.head.anatomy.image import Volume
from closedloop.head.template import CENTRE
from closedloop.head.warp import Warp, carry, nearest_rigid

CENTRE_MM = CENTRE * 1e3
_RIM_MM = 5.0
_WARP_GRID_MM = 3.0
_BIAS_MM = 20.0
# Of white matter's brightness. The template is black where a scan has fluid and bone.
_DARK = 0.25
# The template's brain is larger than most people's.
_USUAL_SCALE = 0.93
_TURNS = np.array([np.cross(axis, np.eye(3)).T for axis in np.eye(3)])
_SIMILAR = np.concatenate([_TURNS, [np.eye(3)]])
_AFFINE = np.eye(9).reshape(9, 3, 3)


@dataclass(frozen=True)
class Registration:
    """Describes how MNI space lies in a scan, and how well the two match."""

    warp: Warp  # MNI to the head's own frame, metres
    to_scan: Array  # the head's own frame to the scan's, millimetres
    even: Volume  # the scan in the head's own frame, without its bias; white matter is near 1
    match: float  # the correlation with the template, within the brain
    unseen: float  # the share of the brain that lies beyond the image


@cache
def mni_brain() -> Volume:
    """Return the MNI152 brain at 1 mm, scaled so that white matter is near 1."""
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template(resolution=1)
    values = image.get_fdata(dtype=np.float32)
    values = np.pad(values / np.percentile(values[values > 0], 90), 12).astype(np.float32)
    affine = image.affine.copy()
    affine[:3, 3] = carry(affine, np.full(3, -12))
    return Volume(values, affine)


@cache
def _target(voxel_mm: float) -> tuple[Volume, Array]:
    """Return the template, and a mask of where it can be compared with a scan."""
    coarse = mni_brain().resampled(voxel_mm)
    return coarse, ndimage.distance_transform_edt(coarse.values < 0.2) * voxel_mm <= _RIM_MM


def register(scan: Volume) -> Registration:
    affine = _find_affine(scan)
    shifts, gain = _find_shifts(scan, affine)
    target, _ = _target(_WARP_GRID_MM)
    brain = target.values > 0.3
    carried = carry(affine, (target.points() + np.moveaxis(shifts, 0, -1))[brain])
    to_mni = np.linalg.inv(affine)
    even = Volume(scan.values * gain.at(carry(to_mni, scan.points())), scan.affine)
    seen = scan.covers(carried)
    match = _correlation(even.blurred(1.5).at(carried)[seen], target.values[brain][seen])

    to_scan = nearest_rigid(affine, CENTRE_MM)
    to_head = np.linalg.inv(to_scan)
    milli, kilo = np.diag([1e-3, 1e-3, 1e-3, 1]), np.diag([1e3, 1e3, 1e3, 1])
    warp = Warp(milli @ to_head @ affine @ kilo, shifts / 1e3, np.linalg.inv(target.affine) @ kilo)
    in_head = Volume(even.values, to_head @ scan.affine)
    return Registration(warp, to_scan, in_head, match, float(1 - seen.mean()))


def _correlation(first: Array, second: Array) -> float:
    varies = len(first) > 1 and first.std() > 0
    return float(np.corrcoef(first, second)[0, 1]) if varies else 0.0


def _find_affine(scan: Volume) -> Array:
    coarse = scan.resampled(3.0)
    nods = Rotation.from_euler("x", [[-40], [-20], [20], [40]], degrees=True)
    poses = []
    for turn in [*nods.as_matrix(), *Rotation.create_group("I").as_matrix()]:
        poses.append(np.eye(4))
        poses[-1][:3, :3] = _USUAL_SCALE * turn
    middle = _middle(coarse)
    for pose in poses:
        pose[:3, 3] = middle - pose[:3, :3] @ CENTRE_MM
    for blur_mm, count, freedoms, kept in (
        (5.0, 1500, _TURNS, 8),
        (3.0, 5000, _SIMILAR, 3),
        (1.5, 20000, _AFFINE, 1),
    ):
        level = _PyramidLevel(coarse, blur_mm, count)
        fits = sorted((level.fit(pose, freedoms) for pose in poses), key=lambda fit: fit[0])
        poses = [pose for _, pose in fits[:kept]]
    return poses[0]


def _middle(scan: Volume) -> Array:
    """Return a point deep in the largest mass of tissue, which is the brain whatever the pose."""
    smooth = scan.blurred(4.0).values
    air = np.percentile(smooth, 10)
    tissue = ndimage.binary_fill_holes(smooth > air + 0.25 * (np.percentile(smooth, 95) - air))
    depth = ndimage.distance_transform_edt(np.pad(tissue, 1))[1:-1, 1:-1, 1:-1]
    return carry(scan.affine, np.argwhere(depth >= 0.8 * depth.max()).mean(axis=0))


class _PyramidLevel:
    """Fits an affine map from the template to a scan, at one level of blur.

    It takes Gauss-Newton steps on how much of the template the scan leaves unexplained.
    """

    def __init__(self, scan: Volume, blur_mm: float, count: int) -> None:
        target, compared = _target(_WARP_GRID_MM)
        chosen = np.random.default_rng(0).choice(compared.sum(), count, replace=False)
        self._points = target.points()[compared][chosen]
        self._scan = scan.blurred(blur_mm)
        self._wanted = target.blurred(blur_mm).values[compared][chosen]
        self._offsets = self._points - CENTRE_MM
        # The gain may slope across the head, as a coil's does.
        self._gains = np.column_stack([np.ones(count), self._offsets / 100])

    def fit(self, affine: Array, freedoms: Array) -> tuple[float, Array]:
        """Return the lowest cost and its affine, moving by shifts and `freedoms` (n × 3 × 3)."""
        best = (np.inf, affine)
        for _ in range(20):
            cost, step = self._step(affine, freedoms)
            best = min(best, (cost, affine), key=lambda fit: fit[0])
            change = np.eye(4)
            if freedoms is _TURNS:
                change[:3, :3] = Rotation.from_rotvec(step[3:]).as_matrix()
            else:
                change[:3, :3] += np.tensordot(step[3:], freedoms, 1)
            change[:3, 3] = CENTRE_MM + step[:3] - change[:3, :3] @ CENTRE_MM
            affine = affine @ change
            scales = np.linalg.svd(affine[:3, :3])[1]
            settled = np.abs(carry(change, self._points) - self._points).max() < 0.1
            if settled or scales.min() < 0.6 or scales.max() > 1.35:
                break
        return best

    def _step(self, affine: Array, freedoms: Array) -> tuple[float, Array]:
        points = carry(affine, self._points)
        seen = self._scan.covers(points)
        if seen.mean() < 0.3:
            return np.inf, np.zeros(3 + len(freedoms))
        points = points[seen]
        wanted = self._wanted[seen]
        gains = self._gains[seen]
        shading = np.column_stack([gains * self._scan.at(points)[:, None], np.ones(len(points))])
        weights = np.linalg.lstsq(shading, wanted)[0]
        residual = wanted - shading @ weights
        slopes = self._scan.slopes(points) @ affine[:3, :3]
        slopes *= (gains @ weights[:4])[:, None]
        levers = (slopes[:, :, None] * self._offsets[seen, None, :]).reshape(-1, 9)
        jacobian = np.column_stack([slopes, levers @ freedoms.reshape(-1, 9).T, shading])
        step = np.linalg.lstsq(jacobian, residual)[0][: 3 + len(freedoms)]
        explained = (1 - residual.var() / wanted.var()) * np.sign(weights[0])
        # Neither a negative image nor a pose that hangs out of the view may win.
        return float(1 - explained * np.sqrt(seen.mean())), 1.5 * step


def _find_shifts(scan: Volume, affine: Array) -> tuple[Array, Volume]:
    """Return the warp's shifts (3 × grid), and the smooth gain that evens out the scan's bias.

    The shifts are found by demons (Thirion 1998), in turn with the gain.
    """
    target, compared = _target(_WARP_GRID_MM)
    grid = target.points()
    smooth = scan.blurred(1.2)
    points = grid[compared]
    wanted = target.values[compared]
    wanted = np.maximum(wanted, _DARK)
    shifts = np.zeros((3, *compared.shape), np.float32)

    def spread(values: Array, sigma_mm: float, truncate: float = 3.0) -> Array:
        full = np.zeros(compared.shape, np.float32)
        full[compared] = values
        smoothed: Array = ndimage.gaussian_filter(full, sigma_mm / _WARP_GRID_MM, truncate=truncate)
        return smoothed

    for reach_mm in (15.0, 10.0, 7.0, 5.0):
        for iteration in range(10):
            carried = carry(affine, points + shifts[:, compared].T)
            found = smooth.at(carried)
            seen = scan.covers(carried)
            if iteration % 5 == 0:
                tissue = seen & (wanted > 0.6)
                have, want = (spread(tissue * each, _BIAS_MM, 5.0) for each in (found, wanted))
                usual = want.sum() / max(have.sum(), 1e-6)
                gain = (want + 1e-4 * usual) / (have + 1e-4)
            # Fat is brighter than any brain, and must not pull the harder for it.
            residual = np.clip(wanted - np.maximum(found * gain[compared], _DARK), -0.3, 0.3) * seen
            slopes = (smooth.slopes(carried) @ affine[:3, :3]).T * gain[compared]
            stiffness = spread((slopes**2).sum(axis=0) * seen, reach_mm) + 2e-4
            for shift, slope in zip(shifts, slopes, strict=True):
                shift += spread(residual * slope, reach_mm) / stiffness
                shift[:] = ndimage.gaussian_filter(shift, 1.0)
    return shifts, Volume(gain, target.affine)
