"""A discretisation: a vector at each node, and a list of blocks of points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.caches import kernel

_CHUNK = 2**22  # entries of element matrices that are held at once

# The strain operator and its transpose run several times for each factorisation.
_kernel = kernel(fastmath={"reassoc", "contract"})


@_kernel
def _apply_operator(operator: Floats, dofs: Indices, displacement: Floats) -> Floats:
    """Multiply each cell's (rows, dofs) matrix by its displacements."""
    strain, local = np.empty(operator.shape[:2]), np.empty(dofs.shape[1])
    for cell in range(len(operator)):
        for j in range(len(local)):
            local[j] = displacement[dofs[cell, j]]
        for row in range(operator.shape[1]):
            total = 0.0
            for j in range(len(local)):
                total += operator[cell, row, j] * local[j]
            strain[cell, row] = total
    return strain


@_kernel
def _add_transposed(
    operator: Floats, dofs: Indices, weights: Floats, stress: Floats, force: Floats
) -> None:
    """Add the nodal forces of the (points, size) stress, with (cells, points) weights, to `force`."""
    points = weights.shape[1]
    size = stress.shape[1]
    local = np.empty(dofs.shape[1])
    for cell in range(len(operator)):
        for j in range(len(local)):
            local[j] = 0.0
        for q in range(points):
            for k in range(size):
                share = weights[cell, q] * stress[cell * points + q, k]
                for j in range(len(local)):
                    local[j] += share * operator[cell, q * size + k, j]
        for j in range(len(local)):
            force[dofs[cell, j]] += local[j]


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one kind, a row for each: cells, say, or facets on which the velocity jumps."""

    nodes: Indices  # (elements, nodes)
    operator: Floats  # (elements, points × components, nodes × dim): B, from unknowns to strains
    weights: Floats  # (elements, points)
    region: Indices  # (elements, points): whose law each point has

    @cached_property
    def dofs(self) -> Indices:
        """Each element's unknowns."""
        width = self.operator.shape[2]
        dim = width // self.nodes.shape[1]
        return (self.nodes[..., None] * dim + np.arange(dim)).reshape(-1, width)

    def by_point(self) -> "Block":
        """The same points, each as an element of only the nodes that strain it, if those are few.

        A stress at a vertex depends on three of a cell's seven multipliers, which makes the factors sparser.
        """
        count, points = self.weights.shape
        nodes = self.nodes.shape[1]
        if points == 1 or not count:
            return self
        operator = self.operator.reshape(count * points, -1, nodes, self.operator.shape[2] // nodes)
        sizes = np.einsum("pknd,pknd->pn", operator, operator)
        if not 0 < (most := np.count_nonzero(sizes, axis=1).max()) <= nodes / 2:
            return self
        active = np.argsort(sizes == 0, axis=1, kind="stable")[:, :most]
        reduced = operator[np.arange(len(active))[:, None], :, active].transpose(0, 2, 1, 3)
        return Block(
            np.take_along_axis(np.repeat(self.nodes, points, axis=0), active, axis=1),
            np.ascontiguousarray(reduced).reshape(len(active), operator.shape[1], -1),
            self.weights.reshape(-1, 1),
            self.region.reshape(-1, 1),
        )

    def select(self, rows: np.ndarray) -> "Block":
        """Some of the elements."""
        return Block(self.nodes[rows], self.operator[rows], self.weights[rows], self.region[rows])

    def add_stiffness(self, matrix: Any, tangent: Floats, fixed: np.ndarray) -> None:
        """Add ∫ BᵀC B for the (points, size, size) tangent C, but nothing for the fixed unknowns."""
        count, points = self.weights.shape
        rows, width = self.operator.shape[1:]
        size = rows // points
        stride = _CHUNK // (rows * width)
        weighted = tangent.reshape(count, points, size, size) * self.weights[..., None, None]
        for part in (slice(start, start + stride) for start in range(0, count, stride)):
            operator = self.operator[part] * ~fixed[self.dofs[part, None]]
            stress = weighted[part] @ operator.reshape(-1, points, size, width)
            matrices = (operator.mT @ stress.reshape(operator.shape)).reshape(len(operator), -1)
            nodes = self.nodes[part].astype(PETSc.IntType)
            matrix.setValuesBlockedLocalRCV(nodes, nodes, matrices, PETSc.InsertMode.ADD)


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

    has_coarse_level = False  # for a multigrid method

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
        self.blocks = blocks
        self.size = blocks[0].operator.shape[1] // blocks[0].weights.shape[1]
        region = np.concatenate([block.region.ravel() for block in blocks])
        self._order = np.argsort(region, kind="stable")
        ends = np.cumsum([block.weights.size for block in blocks[:-1]], dtype=int)
        self._places = np.split(np.argsort(self._order), ends)
        self._in_order = len(blocks) == 1 and bool((np.diff(region) >= 0).all())
        self.regions = slices(region[self._order], regions)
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
        parts = (_apply_operator(b.operator, b.dofs, displacement) for b in self.blocks)
        return self.from_blocks([part.reshape(-1, self.size) for part in parts])

    def force(self, stress: Floats) -> Floats:
        """The internal force ∫ Bᵀσ."""
        force = self.zeros()
        for block, stresses in zip(self.blocks, self.by_block(stress), strict=True):
            _add_transposed(block.operator, block.dofs, block.weights, stresses, force)
        return self.share(force, add_ghosts=True)

    def coarse_level(self, fixed: np.ndarray) -> "CoarseLevel":
        """The coarse level for one set of fixed unknowns, if it `has_coarse_level`."""
        raise NotImplementedError

    def couplings(self) -> list[Indices]:
        """The nodes of all elements that are assembled."""
        return [block.nodes for block in self.blocks]

    def assembler(self) -> Assembler:
        """Element matrices, from the blocks' operators."""

        def assemble(matrix: Any, tangent: Floats, fixed: np.ndarray) -> None:
            for block, tangents in zip(self.blocks, self.by_block(tangent), strict=True):
                block.add_stiffness(matrix, tangents, fixed)
            rows = np.flatnonzero(fixed[: self.owned]).astype(PETSc.IntType)[:, None]
            if len(rows):
                matrix.setValuesLocalRCV(rows, rows, np.ones(rows.shape), PETSc.InsertMode.ADD)

        return assemble


class CoarseLevel(Discretisation):
    """`interpolation` is PETSc's matrix from its unknowns to the fine ones."""

    fixed: np.ndarray
    interpolation: Any


def sum_at_nodes(count: int, nodes: Indices, vectors: np.ndarray) -> Floats:
    """Add vectors up at their nodes."""
    width = vectors.shape[-1]
    columns = np.broadcast_to(vectors, (*nodes.shape, width)).reshape(-1, width).T
    sums = [np.bincount(nodes.ravel(), column, count) for column in columns]
    return np.column_stack(sums).astype(float, copy=False)  # With no nodes, they are integers.
