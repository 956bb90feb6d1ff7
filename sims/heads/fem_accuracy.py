"""Finite elements against the series for four spheres, and against the BEM on the template.

With --tissues: grey and white matter found in Colin27's T1, against BrainWeb's labels of it.
"""

import sys
from dataclasses import replace

import numpy as np

from closedloop.head import template
from closedloop.head.anatomy import shapes
from closedloop.head.bem import Conductivities
from closedloop.head.fem import building, reciprocity
from closedloop.head.fem.meshing import coarsened, conductor_from
from closedloop.head.leadfield import template_leadfield
from closedloop.head.mesh import sphere_mesh
from closedloop.head.tissues import refining
from closedloop.head.tissues.labels import read_labels
from closedloop.head.tissues.table import S_PER_M, TissueTable
from closedloop.head.tissues.volume import CODES, MILLI, look_up, per_code
from closedloop.head.warp import carry
from sims.heads.fem_speed import cap_64
from testbench.recordings import data
from testbench.truths.layered_sphere import as_tissues, errors, series

RADII, NAMES = (0.078, 0.080, 0.086, 0.092), ["grey", "csf", "skull", "skin"]
ECCENTRICITIES = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98)


def told(rdm, magnitude):
    return (
        f"RDM median {np.median(rdm):.3f}, 95th percentile {np.percentile(rdm, 95):.3f}, worst "
        f"{rdm.max():.3f}; magnitude median {np.median(magnitude):.3f}, "
        f"{magnitude.min():.3f} to {magnitude.max():.3f}"
    )


def spheres():
    electrodes, directions = sphere_mesh(64)[0] * RADII[-1], sphere_mesh(200)[0]
    fine = as_tissues(RADII, NAMES)
    coarse = coarsened(fine, building.VOXEL_MM)
    conductor = conductor_from(fine, coarse, S_PER_M)
    points = np.concatenate([directions * RADII[0] * each for each in ECCENTRICITIES])
    points = reciprocity.into_grey(conductor, points, np.inf)[0]
    exact = series(electrodes, points, RADII, [S_PER_M[name] for name in NAMES])
    plain = replace(conductor, conductivity=per_code(S_PER_M)[coarse.codes])
    for title, model in (("Spheres", conductor), ("Without the skull's correction", plain)):
        print(title)
        found = errors(reciprocity.gain(model, electrodes, points), exact)
        by_shell = np.reshape(found, (2, 3, len(ECCENTRICITIES), -1))
        for shell, eccentricity in enumerate(ECCENTRICITIES):
            print(f"  {eccentricity:.0%}: {told(*by_shell[:, :, shell])}", flush=True)


def against_bem():
    fine, usual = refining.of_template(), Conductivities()
    fine = replace(fine, codes=np.where(fine.inside, np.uint8(CODES["grey"]), fine.codes))
    s_per_m = {"skin": usual.scalp, "skull": usual.skull, "grey": usual.brain}
    conductor = conductor_from(fine, coarsened(fine, building.VOXEL_MM), s_per_m)
    electrodes = template.onto_scalp(cap_64())
    bem = template_leadfield(electrodes)
    gain = reciprocity.gain(conductor, electrodes, bem.points)
    print(f"Three layers, against the BEM: {told(*errors(gain, bem.gain))}")


def tissues():
    truth = read_labels(data("mri/brainweb_discrete.mat"), TissueTable())
    shape, found = building.anatomy(shapes.of_t1(data("mri/ch2.nii.gz")), None, False)
    to_truth = np.linalg.inv(MILLI @ np.linalg.inv(shape.to_scan) @ truth.affine) @ found.to_head
    theirs = look_up(truth.codes, carry(to_truth, np.argwhere(found.inside)))
    for name in ("csf", "grey", "white"):
        ours, all_theirs = found.codes[found.inside] == CODES[name], truth.codes == CODES[name]
        both = (ours & (theirs == CODES[name])).sum()
        print(f"Dice, {name}: {2 * both / (ours.sum() + all_theirs.sum()):.2f}")


if __name__ == "__main__":
    for study in (tissues,) if "--tissues" in sys.argv else (spheres, against_bem):
        study()
