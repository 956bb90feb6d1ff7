"""The conductor of whichever head a session uses."""

import json
from pathlib import Path

import nibabel
import numpy as np

from closedloop.errors import InputError
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.meshing import coarsened, conductor_from
from closedloop.head.prepared import NamedGain, read_head
from closedloop.head.tissues import refining
from closedloop.head.tissues.table import S_PER_M
from closedloop.head.tissues.volume import FILE, Tissues, read_tissues


def conductor_of(head_folder: Path | None, voxel_mm: float) -> Conductor:
    """Return the conductor of the head in a folder, or of the template if none is given.

    The folder is one that `closedloop head` made.
    """
    fine, own = (refining.of_template(), {}) if head_folder is None else _read(Path(head_folder))
    return conductor_from(fine, coarsened(fine, voxel_mm), S_PER_M | own)


def _read(folder: Path) -> tuple[Tissues, dict[str, float]]:
    head = read_head(folder)
    if isinstance(head.conductor, NamedGain):
        raise InputError(
            f"The head in {folder} is an imported forward solution, which has no anatomy for "
            "current to flow in. Make a head with --t1, --freesurfer, --labels or --template."
        )
    facts = json.loads((folder / "head.json").read_text("utf-8"))
    name = FILE if facts.get("solver") == "fem" else "tissues.nii.gz"
    try:
        given = facts["s_per_m"]
        if name == FILE:
            return read_tissues(folder / name), given
        if head.individual:
            to_scan = np.array(facts["head_to_t1_mm"])
            fine = refining.of_layers(nibabel.load(folder / name), to_scan, head.scalp, head.warp)
        else:
            fine = refining.of_template()
        return fine, {"skin": given["scalp"], "skull": given["skull"], "grey": given["brain"]}
    except Exception as error:  # a broken archive fails in many ways
        raise InputError(
            f"The head in {folder} has lost its tissues: {name} or head.json is missing or "
            "damaged. Make it again with `closedloop head`."
        ) from error
