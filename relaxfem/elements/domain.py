"""The mesh, spread over the ranks."""

import copy
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh

from relaxfem import parallel
from relaxfem.arrays import Indices
from relaxfem.elements.discretisation import slices
from relaxfem.meshing import reference
from relaxfem.model.problem import Layout, Problem


class Domain:
    """This rank's cells, sorted by region. Every per-cell array of the solver has that order.

    `cells` are their DOLFINx numbers, and `cell_ids` their positions in the input mesh, which are
    the same on any number of ranks.
    """

    def __init__(self, comm: parallel.Comm, problem: Problem | None, regions: int) -> None:
        """Distribute `problem`, which only rank 0 has. No reference to its mesh is kept."""
        self.comm = comm
        self.layout: Layout = comm.bcast(problem and problem.layout)
        cell_type, order, dim = self.layout.cell_type, self.layout.order, self.layout.dim
        width = len(reference.node_entities(cell_type, order))
        given = problem and (problem.cut or problem.mesh)
        cells = given.cells if given else np.empty((0, width), np.int64)
        points = given.points if given else np.empty((0, dim))
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, order, shape=(dim,)))
        self.mesh = dolfinx_mesh.create_mesh(comm, cells, geometry, points)

        ids = np.array(self.mesh.topology.original_cell_index, np.int64)
        region = parallel.fetch(comm, problem and problem.cell_region, ids)
        self.cells = np.argsort(region, kind="stable").astype(np.int32)
        self.cell_ids, self.cell_region = ids[self.cells], region[self.cells]
        self.regions = slices(self.cell_region, regions)

    def space(self, degree: int, shape: tuple[int, ...] | None = None) -> Any:
        """Continuous Lagrange functions. A cell's nodes lie where `reference` has them."""
        kind = self.layout.cell_type
        element = basix.ufl.element("Lagrange", kind, degree, reference.VARIANT, shape=shape)
        return fem.functionspace(self.mesh, element)

    def restricted(self, kept: np.ndarray) -> "Domain":
        """The same mesh, with only some of this rank's cells in use."""
        part = copy.copy(self)
        part.cells, part.cell_ids = self.cells[kept], self.cell_ids[kept]
        part.cell_region = self.cell_region[kept]
        part.regions = slices(part.cell_region, len(self.regions))
        return part

    def find(self, cell_ids: Indices) -> tuple[Indices, Indices]:
        """Which of `cell_ids` are on this rank, and where they stand among its cells."""
        here = np.flatnonzero(np.isin(cell_ids, self.cell_ids))
        order = np.argsort(self.cell_ids)
        return here, order[np.searchsorted(self.cell_ids, cell_ids[here], sorter=order)]
