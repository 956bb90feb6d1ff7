"""The pads' field against a closed form, the BEM and the conservation of current; by voxel size.

Arguments are voxel sizes in mm. 1.5 takes about 2.5 GB.
"""

import sys
import time

import numpy as np

from closedloop.field.footprints import footprints
from closedloop.field.solver import VOXEL_MM, solve_field
from closedloop.field.strengths import strengths_of
from closedloop.head.fem.meshing import coarsened, conductor_from
from closedloop.head.loading import TemplateHead
from closedloop.head.tissues import refining, table
from closedloop.head.tissues.volume import BRAIN
from closedloop.protocol.tables.pads import Pad
from closedloop.protocol.tables.rois import Roi
from sims.hardware import print_hardware
from testbench.measures.fields import (
    RING,
    S_PER_M,
    against_bem,
    against_sphere,
    crossing_ma,
    sphere,
)

MONTAGES = {
    "Cz–Oz": ([Pad(site="Cz", size_mm=(50, 70)), Pad(site="Oz", size_mm=(70, 50))], "occipital"),
    "4×1 on C3": (RING, "left-m1"),
}


def show(name, ratios, angles):
    sizes = "{:.3f} ({:.2f}–{:.2f})".format(*np.percentile(ratios, [50, 5, 95]))
    print(f"  {name}: size ratio {sizes}, angle {np.median(angles):.1f}°", flush=True)


def show_strengths(name, conductor, pads, region):
    started = time.process_time()
    field = solve_field(conductor, pads)
    took_s = time.process_time() - started
    found = strengths_of(field, TemplateHead(), {region: Roi(name=region)})
    print(
        f"  {name}: {region} {found.rois[region].mean_peak_v_per_m:.4f}; grey matter "
        f"{found.grey_matter.mean_peak_v_per_m:.4f}, at most "
        f"{found.grey_matter.max_peak_v_per_m:.4f}; {took_s:.1f} s of CPU"
    )


def main():
    print_hardware("pyamg")
    head, fine = TemplateHead(), refining.of_template()
    laid = {name: footprints(pads, head) for name, (pads, _) in MONTAGES.items()}
    for voxel_mm in map(float, sys.argv[1:] or (4, 3, 2, 1.5)):
        print(f"{voxel_mm:g} mm. Fields are V/m peak at 1 mA pp; ratios are median (5–95%)")
        coarse = coarsened(fine, voxel_mm)
        conductor = conductor_from(fine, coarse, table.S_PER_M)
        for name, (_, region) in MONTAGES.items():
            show_strengths(name, conductor, laid[name], region)
        show("Sphere", *against_sphere(sphere(voxel_mm)))
        if voxel_mm != VOXEL_MM:
            continue
        pads = laid["Cz–Oz"]
        one_tissue = dict.fromkeys(("csf", *BRAIN), S_PER_M[0])
        like_bem = conductor_from(fine, coarse, table.S_PER_M | one_tissue)
        show("BEM, with its conductivities", *against_bem(solve_field(like_bem, pads), pads))
        total, brain = crossing_ma(conductor, pads, 0.055)
        print(f"  Of 1 mA, {total:.5f} crosses between the pads, {brain:.2f} in the brain")
        for skull in (0.005, 0.02):
            other = conductor_from(fine, coarse, table.S_PER_M | {"skull": skull})
            show_strengths(f"Cz–Oz, skull at {skull} S/m", other, pads, "occipital")


if __name__ == "__main__":
    main()
