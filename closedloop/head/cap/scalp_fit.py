"""Moving points onto a surface: Procrustes, and point-to-plane ICP."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from closedloop.arrays import Array
from closedloop.head.model import Surface

_CANDIDATES = 10
_ANCHOR_M = 0.008  # how well a fiducial is known, on the participant and on the model together
_STANDOFF_M = 0.005
_LEAST_SCATTER_M = 0.0005


@dataclass(frozen=True)
class Pose:
    """Moves points (n × 3) by a rotation, a uniform scale and a shift."""

    rotation: Array
    scale: float
    shift: Array

    def __call__(self, points: Array) -> Array:
        moved: Array = self.scale * points @ self.rotation + self.shift
        return moved


def procrustes(source: Array, target: Array, scaled: bool = True) -> Pose:
    """Return the pose that best takes `source` to `target` (n × 3). It never reflects."""
    origin, destination = source.mean(axis=0), target.mean(axis=0)
    source, target = source - origin, target - destination
    left, _, right = np.linalg.svd(source.T @ target)
    rotation = left * [1, 1, np.linalg.det(left @ right)] @ right
    scale = float(np.linalg.norm(target) / (np.linalg.norm(source) + 1e-12)) if scaled else 1.0
    return Pose(rotation, scale, destination - scale * origin @ rotation)


class Scalp:
    """Finds the nearest point on a closed triangle mesh, for many points at once."""

    def __init__(self, surface: Surface) -> None:
        corners = surface.vertices[surface.triangles].astype(float)
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        areas = np.linalg.norm(normals, axis=1)
        self._corners = corners[areas > 0]
        self._normals = (normals.T / (areas + 1e-30)).T[areas > 0]
        inside = surface.vertices.mean(axis=0)
        self._outward = np.sign(np.sum(normals * (corners[:, 0] - inside)))
        self._tree = KDTree(self._corners.mean(axis=1))

    def nearest(self, points: Array) -> tuple[Array, Array, Array]:
        """Return each point's nearest on the surface, the normal there, and its height above it.

        The first two are points × 3. Normals point outward, and heights are negative inside.
        """
        near = self._tree.query(points, _CANDIDATES)[1]
        corners = self._corners[near]
        normals = self._normals[near]
        at = points[:, None, None]
        edges = np.roll(corners, -1, axis=2) - corners
        offsets = at - corners
        along = ((offsets * edges).sum(axis=3) / (edges**2).sum(axis=3)).clip(0, 1)
        feet = corners + along[..., None] * edges
        over = (np.einsum("pcei,pci->pce", np.cross(edges, offsets), normals) >= 0).all(axis=2)
        flat = at[:, 0] - (offsets[:, :, 0] * normals).sum(axis=2, keepdims=True) * normals
        feet[over] = flat[over][:, None]
        away = np.linalg.norm(feet - at, axis=3).reshape(len(points), -1)
        each = np.arange(len(points))
        best = away.argmin(axis=1)
        foot = feet[each, best // 3, best % 3]
        normal = self._outward * normals[each, best // 3]
        heights = away[each, best] * np.sign(((points - foot) * normal).sum(axis=1))
        # Beyond an edge, a triangle's own normal would make the fit jump as points cross it.
        clear = np.abs(heights) > 1e-6
        normal[clear] = (points - foot)[clear] / heights[clear, None]
        return foot, normal, heights


def icp(
    points: Array,
    scalp: Scalp,
    pose: Pose,
    anchors: tuple[Array, Array],
    scaled: bool,
    steps: int = 40,
) -> Pose:
    """Refine a pose. `anchors` (points, and where they belong) keep a round head from turning.

    A rigid fit lets all points stand off by one height, as electrodes on hair do; without that,
    it would pull the cap down over the ears. A scaled fit is to another person's shape, whose
    errors neighbours share, so its points count as few.
    """
    share = min(1.0, (12 if scaled else 64) / len(points))
    pull = np.sqrt(3 / max(3, len(anchors[0]))) / _ANCHOR_M
    standoff = 0.0
    for _ in range(steps):
        moved = pose(points)
        held = pose(anchors[0])
        centre = moved.mean(axis=0)
        _, normals, heights = scalp.nearest(moved)
        errors = heights - standoff
        scatter = max(1.5 * float(np.median(np.abs(errors))), _LEAST_SCATTER_M)
        weights = np.sqrt(share / (1 + (errors / (2.5 * scatter)) ** 2)) / scatter
        axes = np.tile(np.eye(3), (len(held), 1))
        on_scalp = _slopes(moved - centre, normals)
        on_anchors = _slopes(np.repeat(held - centre, 3, axis=0), axes)
        if not scaled:
            on_scalp[:, 6], on_anchors[:, 6] = -1, 0
        prior = np.eye(7)[6:] * (not scaled) / _STANDOFF_M
        slopes = np.vstack([on_scalp * weights[:, None], on_anchors * pull, prior])
        misses = [errors * weights, (held - anchors[1]).ravel() * pull, prior[:, 6] * standoff]
        # Damped, because the planes hold only near where they touch.
        damping = np.diag([50.0] * 3 + [5000.0] * 3 + [50.0])
        step = -np.linalg.solve(slopes.T @ slopes + damping, slopes.T @ np.concatenate(misses))
        turn = Rotation.from_rotvec(step[:3]).as_matrix().T
        grow = float(np.exp(step[6])) if scaled else 1.0
        standoff += 0.0 if scaled else step[6]
        shift = grow * (pose.shift - centre) @ turn + centre + step[3:6]
        pose = Pose(pose.rotation @ turn, pose.scale * grow, shift)
        if np.abs(pose(points) - moved).max() < 1e-5:
            break
    return pose


def _slopes(offsets: Array, directions: Array) -> Array:
    """Return how far points move along their directions with a turn (3), a shift (3) and growth."""
    growth = (offsets * directions).sum(axis=1)
    return np.column_stack([np.cross(offsets, directions), directions, growth])
