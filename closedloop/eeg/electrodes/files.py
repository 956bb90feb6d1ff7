"""An electrode file as a montage in metres."""

import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from defusedxml import ElementTree  # type: ignore[import-untyped]

from closedloop.arrays import Array
from closedloop.eeg.electrodes.coordsystem import in_its_system
from closedloop.eeg.electrodes.text import Point, decode, from_angles, number, text_points
from closedloop.eeg.stream import Montage
from closedloop.errors import InputError, listing

_MAX_TEXT_BYTES = 20_000_000
_FIDUCIALS = {
    "nasion": r"(fid)?(nz|na|nas|nasion)",
    "lpa": r"(fid)?(lpa|lhj|left|leftear|l(eft)?p[er]+i?auricular(point)?)|fidt9",
    "rpa": r"(fid)?(rpa|rhj|right|rightear|r(ight)?p[er]+i?auricular(point)?)|fidt10",
}
_SHAPE = r"|(headshape|headpoint|shape|hsp?|hp|extra)\d*"
_NOT_ON_THE_SCALP = r"(hpi|coil)\w?\d*|centroid"
# Radii from a newborn's to the largest head's under a thick cap. Inches overlap no other unit.
_RADIUS_M = (0.048, 0.135)
_USUAL_RADIUS_M = 0.095


def read_file(path: Path) -> Montage:
    """Read an electrode file of any supported format, as a montage in metres."""
    if not path.is_file():
        raise InputError(f"There is no electrode file {path}. Check the path.")
    try:
        points = _points(path)
        oriented = False
        if path.name.lower().endswith("electrodes.tsv"):
            points, oriented = in_its_system(path, points, _fiducial)
        montage = replace(_sorted(points), oriented=oriented)
    except (OSError, ValueError, SyntaxError, csv.Error) as error:
        raise InputError(
            f"Can't read electrodes from {path} ({error}). Correct it, or export it as lines of "
            "label, x, y and z."
        ) from None
    return in_metres(montage, str(path))


def in_metres(montage: Montage, origin: str) -> Montage:
    """Return the montage scaled to metres. `origin` names it in errors.

    Files misstate their unit, so it is taken from the head's size.
    """
    electrodes = np.array(list(montage.electrodes.values()))
    if len(electrodes) + len(montage.fiducials) < 4:
        raise InputError(f"{origin} has too few points to place on a head. Give at least 4.")
    _, radius = fit_sphere(np.vstack([electrodes, *montage.fiducials.values()]))
    sizeless = on_a_sphere(electrodes) or 0.8 < radius < 1.2
    fitting = [m for m in (1, 0.01, 0.001, 0.0254) if _RADIUS_M[0] < radius * m < _RADIUS_M[1]]
    if not radius > 0 or not (sizeless or fitting):
        raise InputError(
            f"The electrodes of {origin} don't fit a head: their radius is {radius:.3g}, which is "
            "no head's size in m, cm, mm or inches. Look for a stray point, or export them again."
        )
    scale = _USUAL_RADIUS_M / radius if sizeless else fitting[0]
    # Where there are none, MNE invents fiducials: on the axes, all as far from the origin.
    reaches = [float(np.linalg.norm(at)) for at in montage.fiducials.values()]
    invented = reaches and np.ptp(reaches) < 1e-5 * radius and not sizeless
    return Montage(
        {label: at * scale for label, at in montage.electrodes.items()},
        {} if invented else {label: at * scale for label, at in montage.fiducials.items()},
        tuple(at * scale for at in montage.shape),
        sizeless,
        montage.oriented,
    )


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius of a sphere fitted to points × 3.

    Points in one plane give those of their circle.
    """
    away = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    points = points[away <= 3 * np.median(away)]
    offsets = points - points.mean(axis=0)
    squares = (offsets**2).sum(axis=1)
    centre = np.linalg.lstsq(2 * offsets, squares - squares.mean(), rcond=0.05)[0]
    return points.mean(axis=0) + centre, float(np.median(np.linalg.norm(offsets - centre, axis=1)))


def on_a_sphere(points: Array) -> bool:
    """Return whether the points lie on a sphere, as an ideal layout's do and no real head's."""
    centre, radius = fit_sphere(points)
    # Any four points lie on a sphere.
    return len(points) > 5 and np.linalg.norm(points - centre, axis=1).std() < 0.004 * radius


def _points(path: Path) -> list[Point]:
    name = path.name.lower()
    suffix = path.suffix.lower()
    if name.endswith((".fif", ".fif.gz")):
        return _through_mne(mne.channels.read_dig_fif, path)
    curry = any(path.with_suffix(other).exists() for other in (".dap", ".rs3"))
    if ".cdt" in name or (curry and suffix in (".dat", ".dap", ".rs3")):
        return _through_mne(mne.channels.read_dig_curry, path)
    if path.stat().st_size > _MAX_TEXT_BYTES:
        raise ValueError("it is too large for an electrode file")
    text = decode(path.read_bytes())
    if "\0" in text:
        raise ValueError("it is not text")
    if text.lstrip().startswith("<"):
        return _xml_points(ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", text).strip()))
    return text_points(text, suffix)


def _through_mne(reader: Any, path: Path) -> list[Point]:
    try:
        with mne.use_log_level("error"):
            found = reader(path).get_positions()
    except Exception as error:  # MNE's readers raise whatever their parser met
        raise ValueError(error) from None
    points = [Point(label, at) for label, at in found["ch_pos"].items()]
    points += [Point(name, found[name]) for name in _FIDUCIALS if found[name] is not None]
    return points + [Point("", at) for at in (() if found["hsp"] is None else found["hsp"])]


def _xml_points(root: Any) -> list[Point]:
    """Read the points of CapTrak, BrainVision's electrode files or EGI's coordinates.xml."""
    measured, ideal = [], []
    for element in root.iter():
        fields = {each.tag.rpartition("}")[2].lower(): (each.text or "") for each in element}
        label = fields.get("name", "").strip()
        if {"x", "y", "z"} <= fields.keys():
            if "number" in fields and fields.get("type") in ("0", "1"):
                label = f"E{fields['number']}" if fields["type"] == "0" else "Cz"
            measured.append(Point(label, np.array([number(fields[axis]) for axis in "xyz"])))
        elif {"theta", "phi", "radius"} <= fields.keys():
            angles = (number(fields[key]) for key in ("theta", "phi", "radius"))
            ideal.append(Point(label, from_angles(*angles)))
    return measured or ideal


def _plain(label: str) -> str:
    return re.sub(r"[\s_.-]", "", label.lower())


def _fiducial(label: str) -> str | None:
    return next((n for n, form in _FIDUCIALS.items() if re.fullmatch(form, _plain(label))), None)


def _sorted(points: list[Point]) -> Montage:
    """Sort a file's points into electrodes, fiducials and head shape."""
    electrodes: dict[str, Array] = {}
    marks: dict[str, list[Array]] = {}
    shape = []
    twice = []
    for label, at in points:
        if not np.isfinite(at).all() or re.fullmatch(_NOT_ON_THE_SCALP, _plain(label)):
            continue
        if name := _fiducial(label):
            marks.setdefault(name, []).append(at)  # they are often taken twice
        elif re.fullmatch(_SHAPE, _plain(label)):
            shape.append(at)
        elif at.any() and (electrodes.setdefault(label, at) != at).any():
            twice.append(label)
    if twice:
        raise ValueError(f"it has more than one position for {listing(dict.fromkeys(twice))}")
    if not electrodes:
        raise ValueError("its points have no labels" if shape else "it holds no positions")
    fiducials = {name: np.mean(taken, axis=0) for name, taken in marks.items()}
    distinct = len({tuple(at) for at in fiducials.values()}) == 3
    return Montage(electrodes, fiducials if distinct else {}, tuple(shape))
