"""The pads' field is compared with a closed form, the BEM and the conservation of current."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legval, legvander

from closedloop.field.footprints import Footprint
from closedloop.field.solver import solve_field
from closedloop.head.fem.meshing import coarsened, conductor_from
from closedloop.head.leadfield import template_leadfield
from closedloop.head.mesh import sphere_mesh, unit
from closedloop.protocol.tables.pads import Pad
from testbench.truths.layered_sphere import as_tissues

AMPERES = 1e-3
LAYERS = ("grey", "skull", "skin")
RADII_M, S_PER_M = (0.078, 0.085, 0.092), (0.33, 0.01, 0.43)
CAP_RAD = 0.3
CAPS = {1: np.array([0.0, 0.0, 1.0]), -1: np.array([0.6, -0.8, 0.0])}
RING = [Pad(site=site, size_mm=12) for site in ("C3", "FC1", "FC5", "CP5", "CP1")]


def sphere(voxel_mm):
    fine = as_tissues(RADII_M, LAYERS)
    return conductor_from(fine, coarsened(fine, voxel_mm), dict(zip(LAYERS, S_PER_M, strict=True)))


def caps():
    rays = sphere_mesh(20_000)[0]
    return [
        Footprint("a cap", share, RADII_M[-1] * rays[rays @ axis > np.cos(CAP_RAD)])
        for share, axis in CAPS.items()
    ]


def sphere_potential(points, orders=60):
    """In the innermost layer, as a series of Legendre polynomials about each cap's axis."""
    n, outer = np.arange(1, orders + 1), RADII_M[-1]
    # Each order is a·rⁿ + b·r⁻ⁿ⁻¹ in a layer. The potential and the radial current are continuous.
    a, b = np.ones(orders), np.zeros(orders)
    for r, inside, outside in zip(np.divide(RADII_M, outer), S_PER_M, S_PER_M[1:], strict=False):
        value = a * r**n + b / r ** (n + 1)
        slope = inside / outside * (n * a * r**n - (n + 1) * b / r ** (n + 1))
        a = ((n + 1) * value + slope) / (2 * n + 1) / r**n
        b = (n * value - slope) / (2 * n + 1) * r ** (n + 1)
    at_rim = legvander(np.cos(CAP_RAD), orders + 1)[0]
    density = AMPERES / (2 * np.pi * outer**2 * (1 - np.cos(CAP_RAD)))
    sizes = density * (at_rim[:-2] - at_rim[2:]) / 2 * outer / S_PER_M[-1] / (n * a - (n + 1) * b)
    terms = np.zeros((orders + 1, len(points)))
    terms[1:] = sizes[:, None] * (np.linalg.norm(points, axis=1) / outer) ** n[:, None]
    return sum(share * legval(unit(points) @ axis, terms, False) for share, axis in CAPS.items())


def against_sphere(conductor):
    """At places out to 90% of the brain's radius."""
    places = np.vstack([sphere_mesh(200)[0] * RADII_M[0] * part for part in (0.3, 0.6, 0.8, 0.9)])
    steps = 1e-5 * np.eye(3)
    exact = [(sphere_potential(places - d) - sphere_potential(places + d)) / 2e-5 for d in steps]
    return compared(solve_field(conductor, caps()).in_grey(places)[0], np.transpose(exact))


def against_bem(field, pads):
    """By reciprocity, a dipole p gives the pads −p·E/I."""
    spots = [pad.points[:: len(pad.points) // 20] for pad in pads]
    shares = [[pad.share / len(each)] * len(each) for pad, each in zip(pads, spots, strict=True)]
    leadfield = template_leadfield(np.vstack(spots))
    expected = -AMPERES * np.tensordot(np.concatenate(shares), leadfield.gain, 1)
    return compared(field.in_grey(leadfield.points)[0], expected)


def crossing_ma(conductor, pads, height_m):
    """Downwards through the level nearest to this height: in all, and in the brain."""
    tissue = conductor.conductivity > 0
    field = solve_field(replace(conductor, brain=tissue), pads)
    heights = field.points[:, 2]
    level = np.abs(heights - heights[np.abs(heights - height_m).argmin()]) < 1e-5
    area = abs(np.linalg.det(conductor.to_head[:3, :3])) ** (2 / 3)
    through = -1e3 * area * conductor.conductivity[tissue] * field.vectors[:, 2] * level
    return through.sum(), through[conductor.brain[tissue]].sum()


def compared(found, expected):
    """The ratio of sizes, and the angle in degrees, at each place."""
    known = np.isfinite(found[:, 0])
    found, expected = found[known], expected[known]
    cosines = (unit(found) * unit(expected)).sum(axis=1).clip(-1, 1)
    ratios = np.linalg.norm(found, axis=1) / np.linalg.norm(expected, axis=1)
    return ratios, np.degrees(np.arccos(cosines))
