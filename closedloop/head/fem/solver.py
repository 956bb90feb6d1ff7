"""∇·(σ∇u) = 0 in a head, with currents fed in at its nodes."""

import numpy as np
from scipy import ndimage

from closedloop.arrays import Array
from closedloop.head.fem import elements
from closedloop.head.fem.conductor import Conductor
from closedloop.head.fem.multigrid import Multigrid
from closedloop.head.warp import carry

TOLERANCE = 1e-6


class Solver:
    """Finds the potential and the field that given currents cause in a conductor."""

    nodes: Array  # n × 3, in the head's own frame
    scalp_nodes: Array  # the indices of those on the outer surface
    numbers: Array  # on the grid of voxel corners: each one's index in `nodes`, or -1

    def __init__(self, conductor: Conductor) -> None:
        self._conductor = conductor
        tissue = conductor.conductivity > 0
        if ndimage.label(tissue, np.ones((3, 3, 3)))[1] != 1:
            raise ValueError("A conductor must be in one piece.")
        used = elements.touched(tissue)
        self.numbers = elements.numbered(used)
        self.nodes = carry(conductor.to_head, np.argwhere(used) - 0.5)
        air = ndimage.label(np.pad(~tissue, 1, constant_values=True))[0]
        self.scalp_nodes = self.numbers[elements.touched(air == 1)[1:-1, 1:-1, 1:-1] & used]

        matrix = elements.stiffness(conductor.conductivity, conductor.to_head[:3, :3], self.numbers)
        # One node is tied to earth. As the currents sum to zero, none flows through the tie.
        earth = int(matrix.diagonal().argmax())
        matrix[earth, earth] *= 2
        self._multigrid = Multigrid(matrix)

    def potentials(self, currents: Array, tolerance: float = TOLERANCE) -> Array:
        """Return the volts at each node, up to a constant, for the amperes into each.

        Both have the shape nodes, or nodes × cases.
        """
        cases = np.asarray(currents, float).reshape(len(self.nodes), -1)
        if not (np.abs(cases.sum(axis=0)) <= 1e-6 * np.abs(cases).sum(axis=0)).all():
            raise ValueError("The currents into a head must sum to zero.")
        return self._multigrid.solve(cases, tolerance).reshape(np.shape(currents))

    def field(self, potentials: Array) -> Array:
        """Return −∇u at each voxel's centre (shape × 3): V/m along the head's axes, 0 in air."""
        tissue = self._conductor.conductivity > 0
        slopes = elements.shape_gradients(self._conductor.to_head[:3, :3], np.full(3, 0.5))
        field = np.zeros((*tissue.shape, 3))
        field[tissue] = -potentials[elements.corners_of(self.numbers, tissue)] @ slopes
        return field
