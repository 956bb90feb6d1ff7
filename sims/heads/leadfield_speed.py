"""A leadfield for 128 new positions, both fast ways, beside MNE's direct solution.

On the template, or on the head of the T1 given as an argument.
"""

import sys
import time
from pathlib import Path

import numpy as np

from closedloop.head import bem
from closedloop.head.anatomy import shapes
from closedloop.head.anatomy.sources import place_sources
from closedloop.head.anatomy.surfaces import reach
from closedloop.head.mesh import sphere_mesh, unit
from closedloop.head.template import CENTRE


def timed(compute, *arguments):
    started = time.process_time()
    return compute(*arguments), time.process_time() - started


def rdm(first, second):
    """For each source and direction, against the average reference."""
    first, second = (unit((gain - gain.mean(axis=0)).T) for gain in (first, second))
    return np.linalg.norm(first - second, axis=-1)


def main():
    shape = shapes.of_t1(Path(sys.argv[1])) if sys.argv[1:] else shapes.of_template()
    points = place_sources("volume", shape.warp, shape.layers[2]).points
    directions = sphere_mesh(200)[0][:128]
    electrodes = CENTRE + directions * reach(shape.scalp, directions)[:, None]

    conductor, solve_s = timed(bem.solve, shape.layers, bem.Conductivities())
    direct, direct_s = timed(bem.forward_gain, electrodes, points, conductor)
    print(f"{len(points)} sources. Direct: {solve_s:.0f} s to solve, then {direct_s:.1f} s of CPU")
    stored, scalp = bem.StoredSolution.of(conductor), shape.layers[0]
    dense, dense_s = timed(stored.gain, scalp.vertices, points)
    virtual = bem.VirtualElectrodes(scalp.vertices, scalp.triangles, dense)
    for name, way, ahead_s in (("Stored", stored, 0), ("Virtual", virtual, dense_s)):
        gain, took_s = timed(way.gain, electrodes, points)
        errors = rdm(gain, direct)
        print(
            f"{name}: {took_s:.2f} s, after {ahead_s:.1f} s more in advance; "
            f"{way.rows.nbytes / 1e6:.0f} MB; RDM median {np.median(errors):.1e}, "
            f"at most {errors.max():.1e}"
        )


if __name__ == "__main__":
    main()
