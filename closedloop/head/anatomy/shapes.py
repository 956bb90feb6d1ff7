"""A head's shape, from a T1 image, a FreeSurfer subject or the template."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError, listing
from closedloop.head import bem, template
from closedloop.head.anatomy import segmentation, surfaces
from closedloop.head.anatomy.image import Scan, Volume, read_t1
from closedloop.head.anatomy.registration import Registration, register
from closedloop.head.anatomy.segmentation import Boundaries
from closedloop.head.mesh import unit
from closedloop.head.model import Surface
from closedloop.head.warp import Warp, carry
from closedloop.progress import step

_FREESURFER_SURFACES = ("outer_skin.surf", "outer_skull.surf", "inner_skull.surf")
_GOOD_MATCH = 0.8
_USUAL_TILT_DEG = 60.0


@dataclass(frozen=True)
class Shape:
    """Holds a head's geometry before it is solved, with findings and caveats for the user.

    Surfaces and fiducials are in metres, in the head's own frame. `warp` leads there from MNI
    space.
    """

    description: str
    layers: Sequence[Surface]  # scalp, outer skull and inner skull, as the BEM takes them
    scalp: Surface  # finer, for fitting electrodes
    fiducials: Mapping[str, Array]
    warp: Warp = field(default_factory=Warp)
    image: Volume | None = None  # in the head's own frame
    tissues: Any = None  # a NIfTI image on the T1's grid
    to_scan: Array | None = None  # the head's own frame to the T1's, millimetres
    findings: Sequence[str] = ()
    caveats: Sequence[str] = ()


def of_template(counts: Sequence[int] = bem.VERTICES) -> Shape:
    layers = template.layers(counts)
    return Shape("the template head", layers, template.scalp(), template.fiducials())


def of_t1(path: Path, counts: Sequence[int] = bem.VERTICES) -> Shape:
    scan = read_t1(path)
    fit = _register(scan)
    with step("Finding the scalp and the skull"):
        return _shape(scan, fit, segmentation.segment(scan.name, fit), counts)


def of_freesurfer(subject: Path, counts: Sequence[int] = bem.VERTICES) -> Shape:
    """Return a FreeSurfer subject's shape, from its BEM surfaces or else by segmenting its T1."""
    t1 = subject / "mri" / "T1.mgz"
    if not t1.is_file():
        raise InputError(
            f"{subject} is not a FreeSurfer subject: it has no mri/T1.mgz. Give the subject's own "
            "folder, within SUBJECTS_DIR."
        )
    description = "the participant's head, from FreeSurfer"
    paths = [subject / "bem" / name for name in _FREESURFER_SURFACES]
    if missing := [path.name for path in paths if not path.is_file()]:
        shape = of_t1(t1, counts)
        note = f"The subject has no {listing(missing)} in bem/, so its T1 was segmented instead."
        return replace(shape, description=description, caveats=[*shape.caveats, note])

    layers = [_read_surface(path) for path in paths]
    remedy = "Correct them, or give mri/T1.mgz as --t1 to have new ones made."
    surfaces.check_nested(layers, f"The surfaces in {subject / 'bem'}", remedy)
    scan = read_t1(t1)
    fit = _register(scan)
    # FreeSurfer's surfaces have their origin at the image's centre, not at the scanner's.
    to_scan = scan.affine @ np.linalg.inv(scan.file.header.get_vox2ras_tkr())
    to_head = np.linalg.inv(fit.to_scan) @ to_scan
    layers = [Surface(carry(to_head, each.vertices * 1e3) / 1e3, each.triangles) for each in layers]
    radii_mm = np.array([surfaces.reach(each, segmentation.rays()) for each in layers]) * 1e3
    if not np.isfinite(radii_mm).all() or segmentation.brain_beyond(fit, radii_mm[2]) > 0.1:
        raise InputError(f"The inner skull in {subject / 'bem'} cuts through the brain. {remedy}")
    found = Boundaries(radii_mm, segmentation.head_mask(fit.even))
    return replace(_shape(scan, fit, found, counts), description=description)


def _read_surface(path: Path) -> Surface:
    try:
        vertices, triangles = mne.read_surface(path, verbose="error")
    except Exception as error:  # a broken file fails in many ways
        raise InputError(f"{path} can't be read as a surface. Make it again.") from error
    return Surface(vertices / 1e3, triangles)


def _register(scan: Scan) -> Registration:
    with step("Registering the image to MNI space"):
        fit = register(scan.volume)
    segmentation.check_match(scan.name, fit)
    return fit


def _shape(scan: Scan, fit: Registration, found: Boundaries, counts: Sequence[int]) -> Shape:
    layers = surfaces.nested(found.radii_mm, counts)
    scalp = surfaces.surface_of(found.radii_mm[0], template.SCALP_VERTICES)
    labels = segmentation.label_tissues(scan, fit, found)
    tissues: Any = nibabel.Nifti1Image(labels, scan.file.affine)
    is_nifti = isinstance(scan.file.header, nibabel.Nifti1Header)
    tissues.header.set_xyzt_units(scan.file.header.get_xyzt_units()[0] if is_nifti else "mm")
    litres = (labels == 3).sum() * abs(np.linalg.det(scan.affine)) / 1e6
    skin_mm, skull_mm = np.median(-np.diff(found.radii_mm, axis=0)[:, segmentation.under_cap()], 1)
    findings = [
        f"The brain matches the MNI template with a correlation of {fit.match:.2f}.",
        f"The skull holds {litres:.2f} litres. Under a cap, the skull is typically "
        f"{skull_mm:.0f} mm thick and the scalp {skin_mm:.0f} mm.",
    ]
    return Shape(
        "the participant's head, from a T1 image",
        layers,
        scalp,
        fiducials_on(scalp, fit.warp),
        fit.warp,
        fit.even,
        tissues,
        fit.to_scan,
        findings,
        doubts(fit, litres, found.guessed),
    )


def fiducials_on(scalp: Surface, warp: Warp) -> dict[str, Array]:
    """Return the template's fiducials, warped into a head and moved onto its scalp."""
    marks = template.fiducials()
    directions = unit(warp(np.array(list(marks.values()))) - template.CENTRE)
    on_scalp = template.CENTRE + directions * surfaces.reach(scalp, directions)[:, None]
    return dict(zip(marks, on_scalp, strict=True))


def doubts(fit: Registration, litres: float, guessed: float = 0.0) -> list[str]:
    """Return a caveat for each sign that a registration or a segmentation went wrong."""
    tilt_deg = np.degrees(np.arccos(np.clip((np.trace(fit.to_scan[:3, :3]) - 1) / 2, -1, 1)))
    caveats = {
        "The match with the template is weak. Look closely at the pictures before using this "
        "head.": fit.match < _GOOD_MATCH,
        f"The head lies {tilt_deg:.0f}° from where the image's header says. If the header is "
        "wrong, left and right may be swapped, which no picture shows.": tilt_deg > _USUAL_TILT_DEG,
        f"{guessed:.1%} of the scalp under a cap is missing from the image, and was "
        "filled in.": guessed > 0.002,
        f"{litres:.2f} litres is unusual for an adult. Check the image's voxel size.": not (
            1.0 < litres < 2.3
        ),
    }
    return [doubt for doubt, holds in caveats.items() if holds]
