"""Conjugate gradients, preconditioned by algebraic multigrid (Wolters et al. 2004).

pyamg builds the levels. The cycle is run here, on many cases at once and in single precision,
because its time goes into reading the matrix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.arrays import Array
from closedloop.errors import InputError, missing_extra

_MOST_STEPS = 300


@dataclass(frozen=True)
class _GridLevel:
    """Holds one level's sparse matrix, its smoother, and the maps to and from the next coarser."""

    matrix: Any
    relax: Array  # nodes × 1, a damped Jacobi step
    down: Any
    up: Any


class Multigrid:
    """Solves a sparse, symmetric, positive definite system for many right-hand sides at once."""

    def __init__(self, matrix: Any) -> None:
        try:
            import pyamg
        except ImportError:
            raise missing_extra("The finite-element head", "anatomy") from None

        self._matrix = matrix
        *fine, coarsest = pyamg.smoothed_aggregation_solver(
            matrix,
            strength=("symmetric", {"theta": 0.02}),
            smooth=("jacobi", {"omega": 1.33, "weighting": "local"}),
            improve_candidates=None,
            presmoother=None,
            postsmoother=None,
            max_coarse=500,
        ).levels
        self._levels = [
            _GridLevel(_single(level.A), _relaxation(level.A), _single(level.R), _single(level.P))
            for level in fine
        ]
        self._inverse = np.linalg.inv(coarsest.A.toarray())

    def solve(self, loads: Array, tolerance: float) -> Array:
        """Return the solutions for `loads`, both nodes × cases.

        It iterates until each one's error is `tolerance` of its start, in energy norm.
        """
        solution = np.zeros(loads.shape)
        residual = loads.copy()
        direction = self._cycle(residual.astype(np.float32)).astype(float)
        energy = start = _dots(residual, direction)
        for _ in range(_MOST_STEPS):
            if (np.abs(energy) <= tolerance**2 * start).all():
                return solution
            response = self._matrix @ direction
            length = _ratio(energy, _dots(direction, response))
            # In place throughout: fresh arrays of this size cost as much as the arithmetic.
            residual -= np.multiply(response, length, out=response)
            solution += np.multiply(direction, length, out=response)
            correction = self._cycle(residual.astype(np.float32))
            energy, before = _dots(residual, correction), energy
            direction *= _ratio(energy, before)
            direction += correction
        raise InputError(
            f"The head's equations did not converge in {_MOST_STEPS} steps. Check its tissues "
            "and their conductivities."
        )

    def _cycle(self, loads: Array, depth: int = 0) -> Array:
        if depth == len(self._levels):
            exact: Array = (self._inverse @ loads).astype(np.float32)
            return exact
        level = self._levels[depth]
        guess: Array = level.relax * loads
        excess = level.matrix @ guess
        excess -= loads
        guess -= level.up @ self._cycle(level.down @ excess, depth + 1)
        excess = level.matrix @ guess
        excess -= loads
        excess *= level.relax
        guess -= excess
        return guess


def _single(matrix: Any) -> Any:
    return matrix.tocsr().astype(np.float32)


def _relaxation(matrix: Any) -> Array:
    """Return the size of the Jacobi step for each node (nodes × 1).

    Below 2 over each row's absolute sum, the step is sure to shrink every error.
    """
    steps: Array = 1.8 / (abs(matrix) @ np.ones((matrix.shape[0], 1)))
    return steps.astype(np.float32)


def _dots(first: Array, second: Array) -> Array:
    dots: Array = np.einsum("nc,nc->c", first, second)
    return dots


def _ratio(above: Array, below: Array) -> Array:
    """Divide, giving 0 for a case that is already exact."""
    ratio: Array = above / np.where(below == 0, np.inf, below)
    return ratio
