"""Concentric spheres: the potential of a dipole as a Legendre series, and the spheres as voxels."""

import numpy as np

from closedloop.head.tissues.volume import CODES, Tissues


def series(electrodes, points, radii, s_per_m, terms=200):
    """Electrodes × points × 3, in V per A m. Layers go inside out, about the origin."""
    size, n = radii[-1], np.arange(1, terms + 1)
    edges = np.array(radii) / size
    # In each layer u = a rⁿ + b r⁻ⁿ⁻¹. Start from u = 1 and no current at the surface, and carry
    # the potential and the radial current, σ r du/dr, inward. Innermost, b is the source's own.
    potential, current = np.ones(terms), np.zeros(terms)
    for layer in reversed(range(len(edges))):
        falling = (n * potential - current / s_per_m[layer]) / (2 * n + 1)
        if layer:
            ratio = edges[layer - 1] / edges[layer]
            rising, falling = (potential - falling) * ratio**n, falling * ratio ** -(n + 1.0)
            potential = rising + falling
            current = s_per_m[layer] * (n * rising - (n + 1) * falling)
    weights = 1 / (falling * edges[0] ** (n + 1) * 4 * np.pi * s_per_m[0] * size**2)

    away = np.linalg.norm(points, axis=1)
    outward, towards = points / away[:, None], electrodes / size
    cosine = towards @ outward.T
    # A dipole is the gradient of a point source, rⁿ Pn(cos γ), with respect to its place.
    before, legendre, slope = np.ones_like(cosine), cosine, np.ones_like(cosine)
    radial, across = np.zeros((2, *cosine.shape))
    for order, weight in zip(n, weights, strict=True):
        scale = weight * (away / size) ** (order - 1)
        radial += scale * (order * legendre - cosine * slope)
        across += scale * slope
        slope = cosine * slope + (order + 1) * legendre
        following = ((2 * order + 1) * cosine * legendre - order * before) / (order + 1)
        before, legendre = legendre, following
    return radial[..., None] * outward + across[..., None] * towards[:, None]


def as_tissues(radii, names, voxel_mm=1.0):
    """About the origin, which lies off the grid so that no symmetry flatters the result."""
    half = int(radii[-1] * 1e3 / voxel_mm) + 2
    to_head = np.diag([voxel_mm / 1e3] * 3 + [1])
    to_head[:3, 3] = (np.array([0.21, 0.37, 0.08]) - half) * voxel_mm / 1e3
    x, y, z = (start + np.arange(2 * half) * voxel_mm / 1e3 for start in to_head[:3, 3])
    layer = np.searchsorted(radii, np.sqrt(x[:, None, None] ** 2 + y[:, None] ** 2 + z**2))
    codes = np.array([*(CODES[name] for name in names), 0], np.uint8)[layer]
    return Tissues(codes, to_head, layer < names.index("skull"), np.zeros(codes.shape, bool))


def errors(gain, exact):
    """RDM (0 to 2) and the ratio of magnitudes, each 3 × points, against the average reference."""
    gain, exact = ((each - each.mean(axis=0)).T for each in (gain, exact))
    ours, theirs = (np.linalg.norm(each, axis=-1, keepdims=True) for each in (gain, exact))
    return np.linalg.norm(gain / ours - exact / theirs, axis=-1), (ours / theirs)[..., 0]
