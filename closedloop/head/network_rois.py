"""A network that `closedloop networks` found, as a protocol's ROI: its whole map, or its nodes."""

import csv
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter

from closedloop.arrays import Array
from closedloop.errors import InputError, suggest
from closedloop.head.masks import read_mask
from closedloop.protocol.tables.rois import MOST_NODES, Roi

_TABLE = "networks.tsv"
_SMOOTHING_MM = 4.0
_LEAST_SHARE = 1 / 3  # of the highest peak
# Any nearer, and EEG would read one source in both.
_APART_MM = 40.0


def network_volume(key: str, roi: Roi) -> int:
    """Return the number (from 1) of the network's volume, by the table beside its image."""
    assert roi.mask
    path = Path(roi.mask).with_name(_TABLE)
    if roi.volume and not path.exists():  # a session's copy
        return roi.volume
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
        names = [row["name"] for row in rows]
    except (OSError, ValueError, KeyError, csv.Error):
        raise InputError(
            f"{key}: there is no readable {_TABLE} beside {roi.mask}. Give the networks.nii.gz "
            "that `closedloop networks` wrote, or pick a volume by its number."
        ) from None
    # The table guards a name that a spreadsheet would run.
    found = [at for at, name in enumerate(names) if name in (roi.network, f"'{roi.network}")]
    if not found:
        hint = suggest(roi.network or "", names)
        raise InputError(f"{key}: {path} has no network '{roi.network}'. {hint}")
    number = found[0] + 1
    if roi.volume not in (None, number):
        raise InputError(f"{key}: '{roi.network}' is volume {number} of {path}. Remove volume.")
    if not roi.volume and rows[found[0]].get("match") != "good":
        raise InputError(
            f"{key}: the match of '{roi.network}' in {path} is weak, so its map may be any "
            f"other activity. Record more EEG, or add volume = {number} to use it all the same."
        )
    return number


def nodes_mm(key: str, roi: Roi) -> Array:
    """Return the map's separate peaks (nodes × 3, MNI millimetres), highest first."""
    values, to_mm = read_mask(key, roi)
    if roi.labels:
        values = np.isin(values, roi.labels).astype(float)
    voxel_mm = np.linalg.norm(to_mm[:3, :3], axis=0)
    heights = gaussian_filter(values.clip(0), _SMOOTHING_MM / voxel_mm) * (values > 0)
    peaks = (heights == maximum_filter(heights, 3)) & (heights > _LEAST_SHARE * heights.max())
    voxels = np.argwhere(peaks)[np.argsort(-heights[peaks], kind="stable")]
    nodes: list[Array] = []
    for place in voxels @ to_mm[:3, :3].T + to_mm[:3, 3]:
        if len(nodes) < MOST_NODES and all(np.linalg.norm(place - at) >= _APART_MM for at in nodes):
            nodes.append(place)
    return np.reshape(nodes, (-1, 3))


def node_mm(key: str, roi: Roi) -> Array:
    """Return the peak that the ROI's `node` picks, in MNI millimetres."""
    assert roi.node
    if roi.node > len(nodes := nodes_mm(key, roi)):
        raise InputError(f"{key}: the map has {len(nodes)} node(s). Give node a lower number.")
    return np.asarray(nodes[roi.node - 1])
