"""The pads' field as people read it: its strength in each ROI, its map, and their files."""

import gzip
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import nibabel
import numpy as np
from scipy.spatial import KDTree

from closedloop.arrays import Array
from closedloop.field.solver import PEAK_MA_PER_MA_PP, ElectricField
from closedloop.head.mesh import unit
from closedloop.head.model import Head
from closedloop.head.roi import sources_in
from closedloop.head.template import CENTRE
from closedloop.protocol.tables.rois import Roi

FORMAT = 1
STRENGTHS_FILE = "field/strengths.json"
MAP_FILE = "field/peak-v-per-m.nii.gz"
_VOXEL_MM = 3.0
_CORNER = np.array([-28, -40, -26])
_SHAPE = (57, 69, 59)


@dataclass(frozen=True)
class Strength:
    """Summarises the field over one region's sources, at the current's positive peak."""

    mean_peak_v_per_m: float
    outward_peak_v_per_m: float  # the mean of the part that points away from the head's centre
    max_peak_v_per_m: float
    max_mni_mm: list[int]

    def times(self, factor: float) -> "Strength":
        sizes = (self.mean_peak_v_per_m, self.outward_peak_v_per_m, self.max_peak_v_per_m)
        mean, outward, most = (factor * size for size in sizes)
        return Strength(mean, outward, most, self.max_mni_mm)


@dataclass(frozen=True)
class Strengths:
    """Holds the field's strength in all grey matter and in each ROI, for one head and current."""

    head: str
    current_ma_pp: float
    grey_matter: Strength
    rois: dict[str, Strength | None]  # None where the head has no grey matter

    def at(self, current_ma_pp: float) -> Self:
        """Return the same strengths, scaled to another current."""
        factor = current_ma_pp / self.current_ma_pp
        rois = {name: each and each.times(factor) for name, each in self.rois.items()}
        grey = self.grey_matter.times(factor)
        return replace(self, current_ma_pp=current_ma_pp, grey_matter=grey, rois=rois)


def strengths_of(field: ElectricField, head: Head, rois: Mapping[str, Roi]) -> Strengths:
    """Return the strengths at 1 mA pp, over the sources that the ROIs' biomarkers read."""
    mni = head.sources_mni
    places = head.from_mni(mni)
    vectors, sizes = (PEAK_MA_PER_MA_PP * each for each in field.in_grey(places))
    outward = (vectors * unit(places - head.from_mni(CENTRE[None]) + 1e-9)).sum(axis=1)

    def over(sources: Array) -> Strength | None:
        if not len(sources := sources[np.isfinite(sizes[sources])]):
            return None
        most = sources[sizes[sources].argmax()]
        means = float(sizes[sources].mean()), float(outward[sources].mean())
        return Strength(*means, float(sizes[most]), np.round(1e3 * mni[most]).astype(int).tolist())

    grey = over(np.arange(len(mni)))
    assert grey, "a conductor has grey matter"
    found = {name: over(sources_in(name, roi, mni)) for name, roi in rois.items()}
    return Strengths(head.description, 1.0, grey, found)


def map_of(field: ElectricField, head: Head) -> Array:
    """Return the peak V/m at 1 mA pp in grey and white matter, on a 3 mm grid in MNI space."""
    places = head.from_mni(_VOXEL_MM / 1e3 * (np.indices(_SHAPE).reshape(3, -1).T + _CORNER))
    tree = KDTree(field.points)
    half_diagonal_m = 0.87 * tree.query(field.points[:1000], 2)[0][:, 1].min()
    nearest = tree.query(places, distance_upper_bound=half_diagonal_m)[1]
    sizes = np.append(PEAK_MA_PER_MA_PP * np.linalg.norm(field.vectors, axis=1), 0)
    return np.asarray(sizes[nearest].reshape(_SHAPE))


def as_files(strengths: Strengths, map_at_1_ma_pp: Array) -> dict[str, bytes]:
    """Return the contents of the map's and the strengths' files, by name in a session's folder.

    Both are for the current of `strengths`.
    """
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = _VOXEL_MM * _CORNER
    values = (map_at_1_ma_pp * strengths.current_ma_pp).astype(np.float32)
    image = nibabel.Nifti1Image(values, affine)
    image.set_sform(affine, "mni")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"Estimated |E|, V/m peak, at {strengths.current_ma_pp:g} mA pp"
    facts = json.dumps({"format": FORMAT, **asdict(strengths)}, indent=2, ensure_ascii=False)
    return {
        MAP_FILE: gzip.compress(image.to_bytes(), 1, mtime=0),
        STRENGTHS_FILE: f"{facts}\n".encode(),
    }


def read_field(session: Path) -> tuple[Strengths, nibabel.Nifti1Image] | None:
    """Return a session's saved strengths and map.

    The result is None if the files are absent, damaged or of a newer format.
    """
    try:
        facts = json.loads((session / STRENGTHS_FILE).read_text("utf-8"))
        if facts.pop("format") != FORMAT:
            return None
        facts["grey_matter"] = Strength(**facts["grey_matter"])
        facts["rois"] = {name: each and Strength(**each) for name, each in facts["rois"].items()}
        content = gzip.decompress((session / MAP_FILE).read_bytes())
        strengths = Strengths(**facts).at(facts["current_ma_pp"])
        return strengths, nibabel.Nifti1Image.from_bytes(content)
    except Exception:  # a broken file fails in many ways, and the rest of the report must not
        return None
