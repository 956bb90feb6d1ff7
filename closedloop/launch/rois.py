"""A protocol's ROIs, made definite before a session: their places, volumes and nodes."""

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head.leadfield import source_grid
from closedloop.head.network_rois import network_volume, node_mm, nodes_mm
from closedloop.head.roi import sources_in
from closedloop.protocol.base import validate
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.rois import Roi


def with_placed_rois(protocol: Protocol) -> Protocol:
    if not protocol.rois:
        return protocol
    rois = {
        name: roi.model_copy(update={"volume": network_volume(f"rois.{name}", roi)})
        for name, roi in protocol.rois.items()
        if roi.network
    }
    protocol, grid = protocol.model_copy(update={"rois": protocol.rois | rois}), source_grid()
    if any(each.spans_nodes for each in protocol.biomarkers.values()):
        protocol = _with_nodes(protocol)
    rois = {name: _placed(name, roi, grid) for name, roi in protocol.rois.items()}
    return protocol.model_copy(update={"rois": rois})


def _with_nodes(protocol: Protocol) -> Protocol:
    """Connectivity within a map becomes that among its nodes, each an ROI of its own."""
    rois, biomarkers, split = dict(protocol.rois), dict(protocol.biomarkers), set()
    for name, biomarker in protocol.biomarkers.items():
        if not (biomarker.spans_nodes and (region := biomarker.roi)):
            continue
        if (count := len(nodes_mm(f"rois.{region}", rois[region]))) < 2:
            raise InputError(
                f"biomarkers.{name}: the map of '{region}' has {count} separate peak(s), and "
                "connectivity needs two. Train its amplitude, or list rois of your own."
            )
        numbers = range(1, count + 1)
        nodes = {f"{region} node {n}": rois[region].model_copy(update={"node": n}) for n in numbers}
        if taken := nodes.keys() & protocol.rois.keys():
            raise InputError(f"rois.{min(taken)}: a node of '{region}' has this name. Rename it.")
        rois |= nodes
        biomarkers[name] = biomarker.model_copy(update={"roi": None, "rois": tuple(nodes)})
        split.add(region)
    idle = split.difference(*(each.regions for each in biomarkers.values()))
    rois = {name: roi for name, roi in rois.items() if name not in idle}
    with_nodes = protocol.model_copy(update={"rois": rois, "biomarkers": biomarkers})
    return validate(Protocol, with_nodes.model_dump(exclude_none=True), "With its networks' nodes")


def _placed(name: str, roi: Roi, grid: Array) -> Roi:
    """It must hold sources. A mask gets their centre as its place, and a node its peak."""
    centre_mm = 1e3 * grid[sources_in(name, roi, grid)].mean(axis=0)
    if not roi.mask:
        return roi
    place_mm = node_mm(f"rois.{name}", roi) if roi.node else centre_mm
    return roi.model_copy(update={"mni_mm": tuple(np.round(place_mm, 1).tolist())})
