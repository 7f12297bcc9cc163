"""The displacements that are linear in each cell, as the coarse level of a multigrid method."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from relaxfem.elements.block import Block
from relaxfem.elements.discretisation import Discretisation
from relaxfem.elements.displacements import Displacements
from relaxfem.meshing import reference


class LinearPart(Discretisation):
    """Its strain operator is the fine one's, so its matrix is Galerkin's.

    It is for one set of the fine unknowns that are fixed. Its own are `fixed`, and `interpolation` is
    PETSc's matrix from its unknowns to the fine ones.
    """

    def __init__(self, fine: Displacements, fixed: np.ndarray) -> None:
        kind, dim = fine.domain.layout.cell_type, fine.dim
        space = fine.domain.space(1, (dim,))
        super().__init__(fine.comm, space.dofmap.index_map, space.tabulate_dof_coordinates(), False)
        shares = reference.shape_functions(kind, 1, reference.node_points(kind, fine.degree)).round(
            12
        )
        spreading = ~fixed[fine.dofs, None] * np.kron(shares, np.eye(dim))
        nodes, cells = space.dofmap.list[fine.domain.cells], fine.cells
        self.use(
            [Block(nodes, cells.operator @ spreading, cells.weights, cells.region)],
            len(fine.regions),
        )

        # Absent cells count here too: each node that this rank owns lies in one of its cells.
        every, vertices = fine.space.dofmap.list, space.dofmap.list
        held = np.zeros((len(self.node_positions), dim))
        held[vertices] = fixed.reshape(-1, dim)[every[:, : vertices.shape[1]]]
        self.fixed = self.share(held.ravel(), add_ghosts=True) > 0
        first = np.unique(every, return_index=True)[1][: fine.owned // dim]
        cell, local = np.divmod(first, every.shape[1])
        self.interpolation = self._matrix(fine, vertices[cell], shares[local], fixed[: fine.owned])

    def _matrix(
        self, fine: Displacements, vertices: np.ndarray, shares: np.ndarray, fixed: np.ndarray
    ) -> Any:
        """Each fine node takes these `shares` of these `vertices`."""
        axes = np.arange(self.dim)[:, None]
        numbers = self.index_map.local_to_global(vertices.ravel()).reshape(vertices.shape)
        columns = (self.dim * numbers[:, None] + axes).reshape(fine.owned, -1)
        values = (shares[:, None] * ~self.fixed[self.dim * vertices[:, None] + axes]).reshape(
            columns.shape
        )
        used = (values != 0) & ~fixed[:, None]
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        rows = starts.astype(PETSc.IntType), columns[used].astype(PETSc.IntType), values[used]
        sizes = (fine.owned, fine.unknowns), (self.owned, self.unknowns)
        return PETSc.Mat().createAIJ(sizes, self.dim, csr=rows, comm=self.comm)
