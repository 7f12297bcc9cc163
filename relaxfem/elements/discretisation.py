"""A discretisation: a vector at each node, and a list of blocks of points."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.elements import operator_kernels
from relaxfem.elements.block import Block

Assembler = Callable[[Any, Floats, np.ndarray], None]
"""Adds to a matrix the stiffness of a tangent, with the identity for the fixed unknowns."""


def slices(region: Indices, regions: int) -> list[slice]:
    """Where each region stands in a sorted array of them."""
    bounds = np.searchsorted(region, np.arange(regions + 1))
    return [slice(*bounds[k : k + 2].tolist()) for k in range(regions)]


class Discretisation:
    """Maps between nodal vectors and arrays with a row for each point.

    A nodal vector holds this rank's `owned` unknowns, then its ghosts. The points of all blocks are
    sorted by region, so that each law has one slice of them, in `regions`.
    """

    def __init__(
        self, comm: parallel.Comm, index_map: Any, node_positions: Floats, axisymmetric: bool
    ) -> None:
        self.comm, self.index_map, self.axisymmetric = comm, index_map, axisymmetric
        self.node_positions, self.dim = node_positions, node_positions.shape[1]
        self.owned = self.dim * index_map.size_local
        self.unknowns = self.dim * index_map.size_global
        self._exchange = la.vector(index_map, self.dim)

    def use(self, blocks: Sequence[Block], regions: int) -> None:
        """Take these blocks. Their strains have the same number of components."""
        self.blocks, self.size = blocks, blocks[0].operator.shape[1] // blocks[0].weights.shape[1]
        region = np.concatenate([block.region.ravel() for block in blocks])
        order = np.argsort(region, kind="stable")
        self._order = order
        self._places = np.split(
            np.argsort(order), np.cumsum([b.weights.size for b in blocks[:-1]], dtype=int)
        )
        self._in_order = len(blocks) == 1 and bool((np.diff(region) >= 0).all())
        self.regions = slices(region[order], regions)
        self.point_weights = self.from_blocks([block.weights.ravel() for block in blocks])

    def from_blocks(self, parts: list[Floats]) -> Floats:
        """The rows of all points, from those of each block."""
        return parts[0] if self._in_order else np.concatenate(parts).take(self._order, axis=0)

    def by_block(self, values: Floats) -> list[Floats]:
        """The rows of each block's points."""
        if self._in_order:
            return [np.ascontiguousarray(values)]
        return [values.take(places, axis=0) for places in self._places]

    def zeros(self) -> Floats:
        """A nodal vector."""
        return np.zeros(self.node_positions.size)

    def share(self, vector: Floats, add_ghosts: bool = False) -> Floats:
        """Give every ghost its owner's value, after adding the ghosts to the owner if asked."""
        if self.comm.size > 1:
            self._exchange.array[:] = vector
            if add_ghosts:
                self._exchange.scatter_reverse(la.InsertMode.add)
            self._exchange.scatter_forward()
            vector[:] = self._exchange.array
        return vector

    def strain(self, displacement: Floats) -> Floats:
        """ε = B u."""
        parts = (operator_kernels.apply(b.operator, b.dofs, displacement) for b in self.blocks)
        return self.from_blocks([part.reshape(-1, self.size) for part in parts])

    def force(self, stress: Floats) -> Floats:
        """The internal force ∫ Bᵀσ."""
        force = self.zeros()
        for block, own in zip(self.blocks, self.by_block(stress), strict=True):
            operator_kernels.add_transposed(block.operator, block.dofs, block.weights, own, force)
        return self.share(force, add_ghosts=True)

    def couplings(self) -> list[Indices]:
        """The nodes of all elements that are assembled."""
        return [block.nodes for block in self.blocks]

    def assembler(self) -> Assembler:
        """Element matrices, from the blocks' operators."""

        def assemble(matrix: Any, tangent: Floats, fixed: np.ndarray) -> None:
            for block, own in zip(self.blocks, self.by_block(tangent), strict=True):
                block.add_stiffness(matrix, own, fixed)
            rows = np.flatnonzero(fixed[: self.owned]).astype(PETSc.IntType)[:, None]
            if len(rows):
                matrix.setValuesLocalRCV(rows, rows, np.ones(rows.shape), PETSc.InsertMode.ADD)

        return assemble
