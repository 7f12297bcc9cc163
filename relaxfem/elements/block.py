"""A block of points: elements of one kind, with their strain operator and their weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from petsc4py import PETSc

from relaxfem.arrays import Floats, Indices

_CHUNK = 2**22  # entries of element matrices that are held at once


@dataclass(frozen=True, eq=False)
class Block:
    """A row for each element. A cell, and a facet on which the velocity jumps, are both elements."""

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
        """The same points, each as an element of only the nodes that it feels, if those are few.

        A stress at a vertex feels three of a cell's seven multipliers, and its factors are sparser for that.
        """
        (count, points), nodes = self.weights.shape, self.nodes.shape[1]
        if points == 1 or not count:
            return self
        operator = self.operator.reshape(count * points, -1, nodes, self.operator.shape[2] // nodes)
        sizes = np.einsum("pknd,pknd->pn", operator, operator)
        if not 0 < (most := np.count_nonzero(sizes, axis=1).max()) <= nodes / 2:
            return self
        felt = np.argsort(sizes == 0, axis=1, kind="stable")[:, :most]
        own = operator[np.arange(len(felt))[:, None], :, felt].transpose(0, 2, 1, 3)
        return Block(
            np.take_along_axis(np.repeat(self.nodes, points, axis=0), felt, axis=1),
            np.ascontiguousarray(own).reshape(len(felt), operator.shape[1], -1),
            self.weights.reshape(-1, 1),
            self.region.reshape(-1, 1),
        )

    def select(self, rows: np.ndarray) -> Self:
        """Some of the elements."""
        names = ("nodes", "operator", "weights", "region")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def add_stiffness(self, matrix: Any, tangent: Floats, fixed: np.ndarray) -> None:
        """Add ∫ BᵀC B for the (points, size, size) tangent C, but nothing for the fixed unknowns."""
        (count, points), (rows, width) = self.weights.shape, self.operator.shape[1:]
        size, stride = rows // points, _CHUNK // (rows * width)
        weighted = tangent.reshape(count, points, size, size) * self.weights[..., None, None]
        for part in (slice(start, start + stride) for start in range(0, count, stride)):
            operator = self.operator[part] * ~fixed[self.dofs[part, None]]
            stress = weighted[part] @ operator.reshape(-1, points, size, width)
            matrices = (operator.mT @ stress.reshape(operator.shape)).reshape(len(operator), -1)
            nodes = self.nodes[part].astype(PETSc.IntType)
            matrix.setValuesBlockedLocalRCV(nodes, nodes, matrices, PETSc.InsertMode.ADD)
