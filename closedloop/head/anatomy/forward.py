"""A head from an MNE forward solution, which brings its own channels and sources."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.optimize import least_squares

from closedloop.arrays import Array
from closedloop.errors import InputError
from closedloop.head import template
from closedloop.head.mesh import unit
from closedloop.head.model import Surface
from closedloop.head.prepared import NamedGain, PreparedHead, SourceSpace
from closedloop.head.warp import Warp, carry, nearest_rigid

_FSAVERAGE5_VERTICES = 10242
_ESTIMATED = (
    "A forward solution doesn't say where MNI space lies, so that was estimated from its "
    "electrodes, and an ROI may be off by a centimetre or more. Add --freesurfer with the "
    "subject's folder to use its own mapping."
)


def import_forward(path: Path, subject: Path | None) -> tuple[PreparedHead, list[str]]:
    """Return the head of a -fwd.fif file, and caveats to show with it.

    `subject` is the FreeSurfer folder that the solution was made for, if it is at hand.
    """
    forward = _read(path)
    points = forward["source_rr"]
    electrodes = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    on_fsaverage = forward["src"][0].get("subject_his_id") == "fsaverage"
    caveats = []
    if subject:
        to_mni = _read_talairach(subject) @ to_mri
    elif on_fsaverage:
        to_mni = to_mri
    else:
        to_mni = _estimate_mni(electrodes, to_mri)
        caveats = [_ESTIMATED]
    mni = carry(to_mni, points)
    offsets = mni - template.CENTRE + 1e-9
    beyond = np.linalg.norm(offsets, axis=1) - template.inner_skull_radii(unit(offsets))
    if (astray := np.mean(beyond > 0.01)) > 0.1:
        raise InputError(
            f"{astray:.0%} of the sources in {path.name} fall outside the brain in MNI space. "
            "Check its coregistration, and give its own subject with --freesurfer."
        )

    from_mni = np.linalg.inv(to_mni)
    to_own = np.linalg.inv(nearest_rigid(from_mni, template.CENTRE))
    warp = Warp(to_own @ from_mni)
    scalp = template.scalp()
    gain = forward["sol"]["data"].reshape(len(electrodes), -1, 3) @ to_own[:3, :3].T
    head = PreparedHead(
        "the head of an imported forward solution",
        True,
        Surface(warp(scalp.vertices), scalp.triangles),
        {name: warp(point) for name, point in template.fiducials().items()},
        warp,
        SourceSpace(mni, carry(to_own, points), _cortex(forward["src"]) if on_fsaverage else None),
        NamedGain(np.array(forward["sol"]["row_names"]), gain.astype(np.float32)),
    )
    fixed = "The leadfield is the file's own: electrodes measured on the day don't change it."
    return head, [*caveats, fixed]


def _read(path: Path) -> Any:
    try:
        forward = mne.read_forward_solution(path, verbose="error")
    except Exception as error:  # a broken file fails in many ways
        raise InputError(
            f"{path} can't be read as a forward solution. Give a -fwd.fif file, as "
            "mne.write_forward_solution writes."
        ) from error
    if not len(mne.pick_types(forward["info"], meg=False, eeg=True, exclude=())):
        raise InputError(f"{path.name} has no EEG channels. Make it again with eeg=True.")
    if mne.forward.is_fixed_orient(forward) or forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise InputError(
            f"{path.name} has fixed orientations, or is not in head coordinates. Save it as "
            "mne.make_forward_solution returns it."
        )
    forward = mne.pick_types_forward(forward, meg=False, eeg=True)
    if not np.isfinite(forward["sol"]["data"]).all():
        raise InputError(f"{path.name} holds gains that are not numbers. Make it again.")
    return forward


def _read_talairach(subject: Path) -> Array:
    subject = subject.resolve()
    try:
        to_mni: Array = mne.read_talxfm(subject.name, subject.parent, verbose="error")["trans"]
    except Exception as error:  # absent or broken
        raise InputError(
            f"{subject} has no readable mri/transforms/talairach.xfm and mri/T1.mgz. Give the "
            "folder of the subject that the forward solution was made for."
        ) from error
    return to_mni


def _estimate_mni(electrodes: Array, to_mri: Array) -> Array:
    """Stretch and shift the electrodes onto the template's scalp, which is too round to turn by."""

    def fit(start: Array) -> tuple[float, Array]:
        def affine(change: Array) -> Array:
            moved = np.diag([*(1 + change[:3]), 1.0])
            moved[:3, 3] = change[3:] / 10
            whole: Array = moved @ start
            return whole

        def misfit(change: Array) -> Array:
            points = carry(affine(change), electrodes)
            heights = np.linalg.norm(points - template.onto_scalp(points), axis=1)
            return np.concatenate([heights * 1e3, change * 30])

        best = least_squares(misfit, np.zeros(6), diff_step=1e-3, max_nfev=20)
        return best.cost, affine(best.x)

    # MNE's head frame rests on the fiducials, and its MRI frame may happen to be MNI's.
    by_fiducials = mne.transforms.get_ras_to_neuromag_trans(**template.fiducials())
    return min(fit(np.linalg.inv(by_fiducials)), fit(to_mri), key=lambda each: each[0])[1]


def _cortex(spaces: Any) -> Array | None:
    if spaces.kind != "surface" or max(s["vertno"].max() for s in spaces) >= _FSAVERAGE5_VERTICES:
        return None
    return np.array([(side, vertex) for side, s in enumerate(spaces) for vertex in s["vertno"]])
