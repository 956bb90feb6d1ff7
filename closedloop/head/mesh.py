"""Closed surfaces, described by their radius along rays from one centre."""

import numpy as np
from scipy.spatial import ConvexHull

from closedloop.arrays import Array


def unit(vectors: Array) -> Array:
    directions: Array = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return directions


def sphere_mesh(count: int) -> tuple[Array, Array]:
    """Return `count` evenly spread unit vectors (a Fibonacci lattice) and outward triangles."""
    height = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    points = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return points, triangles


def radii(vertices: Array, triangles: Array, directions: Array) -> Array:
    """Return how far each ray from the origin runs before it first meets the surface."""
    # A ray crosses a triangle when it is a non-negative mix of the triangle's corners.
    to_weights = np.linalg.inv(vertices[triangles]).transpose(1, 2, 0).reshape(3, -1)
    distances = []
    for rays in np.array_split(directions, len(directions) // 64 + 1):
        weights = (rays @ to_weights).reshape(len(rays), 3, -1)
        crosses = weights.min(axis=1) >= -1e-9
        distances.append(1 / np.where(crosses, weights.sum(axis=1), 0).max(axis=1))
    return np.concatenate(distances)
