"""Regions of interest: which sources they hold, and the inverse operator's rows for them."""

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head.masks import masked_sources
from closedloop.head.mesh import unit
from closedloop.head.network_rois import node_mm
from closedloop.head.template import CENTRE
from closedloop.protocol.tables.rois import Roi

# A smaller ROI that falls between grid points takes the nearest one, up to this far away.
_REACH_MM = 10.0
_KEPT_POWER = 0.99


def sources_in(name: str, roi: Roi, points: Array) -> Array:
    """Return the indices of the `points` (sources × 3, MNI metres) that belong to an ROI."""
    key = f"rois.{name}"
    if roi.mask and not roi.node:
        return masked_sources(key, roi, points)
    centre_mm = node_mm(key, roi) if roi.node else np.array(roi.mni_mm)
    away_mm = np.linalg.norm(points * 1e3 - centre_mm, axis=1)
    nearest = int(away_mm.argmin())
    if away_mm[nearest] > max(_REACH_MM, min(roi.radius_mm, 2 * _REACH_MM)):
        raise InputError(
            f"{key}: {centre_mm.tolist()} is outside the brain's grey matter. The nearest is "
            f"{away_mm[nearest]:.0f} mm away, at {np.round(points[nearest] * 1e3).tolist()}. "
            "Give MNI coordinates in millimetres."
        )
    return np.flatnonzero(away_mm <= max(roi.radius_mm, away_mm[nearest]))


def moment_rows(kernel: Array, gain: Array, sources: Array) -> Array:
    """Return the filter (channels × 3) from volts to the ROI's moment along x, y and z, in A·m.

    An inverse spreads a source over the whole brain, so its rows are scaled until one spread
    evenly over the ROI reads as itself.
    """
    rows = kernel[:, sources].sum(axis=1)
    response = gain[:, sources].mean(axis=1).T @ rows
    scaled: Array = rows @ np.linalg.pinv(response, rcond=1e-9)  # a few normals may span no space
    return scaled


def power_rows(kernel: Array, gain: Array, sources: Array, covariance: Array) -> Array:
    """Return filters (channels × signals) whose powers add up to that of the ROI's sources.

    In this way none of the sources cancel. They are the leading components at rest, scaled so that
    a dipole in the ROI reads as itself in the mean of power over its places and directions.
    """
    each = kernel[:, sources].reshape(len(kernel), -1)
    left, sizes, _ = np.linalg.svd(each, full_matrices=False)
    rows = left * sizes
    powers, axes = np.linalg.eigh(rows.T @ covariance @ rows)
    count = np.searchsorted(np.cumsum(powers[::-1]), _KEPT_POWER * powers.sum()) + 1
    rows = rows @ axes[:, ::-1][:, :count]
    read = rows.T @ gain[:, sources].reshape(len(gain), -1)
    return np.asarray(rows / np.sqrt(np.mean(np.sum(read**2, axis=0))))


def main_axis(moments: Array, roi: Roi) -> Array:
    """Return the direction in which moments (samples × 3) vary most, pointing outward."""
    axis: Array = np.linalg.eigh(moments.T @ moments)[1][:, -1]
    return axis if axis @ outward(roi) >= 0 else -axis


def outward(roi: Roi) -> Array:
    """Return the unit vector from the head's centre to the ROI's."""
    return unit(np.array(roi.mni_mm) / 1e3 - CENTRE + 1e-9)
