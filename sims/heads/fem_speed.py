"""A 64-electrode leadfield on BrainWeb at 2 mm: solved directly, and as `closedloop head` does.

The baseline is pyamg's own smoothed aggregation with CG, an electrode at a time, on the same
matrix. It is timed on three electrodes and scaled to 64.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time

import mne
import numpy as np
import pyamg
from scipy.spatial import KDTree

from closedloop.eeg.electrodes.montages import standard_positions
from closedloop.head.cap.scalp_fit import Scalp
from closedloop.head.fem import building, elements, reciprocity
from closedloop.head.fem.meshing import coarsened, conductor_from
from closedloop.head.fem.solver import Solver
from closedloop.head.loading import load_head
from closedloop.head.tissues.labels import read_labels
from closedloop.head.tissues.table import S_PER_M, TissueTable
from testbench.recordings import data
from testbench.truths.layered_sphere import errors

NAMES = mne.channels.make_standard_montage("biosemi64").ch_names


def cap_64():
    return np.array([standard_positions()[name] for name in NAMES])


def tell(what, started, who=resource.RUSAGE_SELF, cpu_before=0.0):
    used = resource.getrusage(who)
    print(
        f"{what}: {time.perf_counter() - started:.0f} s, "
        f"{used.ru_utime + used.ru_stime - cpu_before:.0f} s of CPU, {used.ru_maxrss / 1e6:.1f} GB",
        flush=True,
    )


def direct(path):
    started, cpu = time.perf_counter(), time.process_time()
    shape, fine = building.anatomy(None, read_labels(path, TissueTable()), False)
    conductor = conductor_from(fine, coarsened(fine, 2.0), S_PER_M)
    points = building.grey_sources("volume", shape, conductor).points
    electrodes = Scalp(shape.scalp).nearest(shape.warp(cap_64()))[0]
    meshed = time.process_time()
    gain = reciprocity.gain(conductor, electrodes, points)
    tell("From the file to the leadfield", started, cpu_before=cpu)
    print(f"  of which solving: {time.process_time() - meshed:.0f} s of CPU, {len(points)} sources")
    return conductor, electrodes, gain


def baseline(conductor, electrodes):
    solver = Solver(conductor)
    nodes = solver.scalp_nodes[KDTree(solver.nodes[solver.scalp_nodes]).query(electrodes[:4])[1]]
    started = time.process_time()
    matrix = elements.stiffness(conductor.conductivity, conductor.to_head[:3, :3], solver.numbers)
    matrix[nodes[0], nodes[0]] *= 2
    stock = pyamg.smoothed_aggregation_solver(matrix)
    ready = time.process_time()
    for node in nodes[1:]:
        currents = np.zeros(len(solver.nodes))
        currents[[nodes[0], node]] = -1, 1
        stock.solve(currents, tol=1e-4, accel="cg")
    each = (time.process_time() - ready) / 3
    print(
        f"Baseline, {len(solver.nodes)} nodes: {ready - started + 64 * each:.0f} s of CPU to solve"
    )


def in_advance(path, electrodes, gain, out):
    with tempfile.TemporaryDirectory() as scratch:
        folder = out or scratch
        command = ["closedloop", "head", "--labels", path, "--solver", "fem", "--out", folder]
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", *command], check=True, capture_output=True)
        tell("closedloop head, for any cap", started, resource.RUSAGE_CHILDREN)
        started = time.process_time()
        splined = load_head(folder).leadfield(NAMES, electrodes).gain
    print(f"On the day: {time.process_time() - started:.2f} s of CPU")
    rdm, magnitude = errors(splined, gain)
    print(
        f"  against direct: RDM median {np.median(rdm):.4f}, 95th percentile "
        f"{np.percentile(rdm, 95):.4f}, worst {rdm.max():.3f}; "
        f"magnitude {magnitude.min():.3f} to {magnitude.max():.3f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder that keeps the head")
    out = parser.parse_args().out
    path = data("mri/brainweb_discrete.mat")
    conductor, electrodes, gain = direct(path)
    baseline(conductor, electrodes)
    in_advance(path, electrodes, gain, out)


if __name__ == "__main__":
    main()
