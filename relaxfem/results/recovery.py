"""From quadrature-point values to fields that are continuous within each material.

On a kink the raw mean stress oscillates from point to point. Its projection on continuous
functions does not. Materials are kept apart, because the stress really jumps between them.
"""

from contextlib import ExitStack

import numpy as np
from dolfinx import la
from petsc4py import PETSc
from scipy import sparse

from relaxfem.arrays import Floats, Indices
from relaxfem.elements.displacements import Displacements
from relaxfem.elements.domain import Domain
from relaxfem.meshing import reference
from relaxfem.solvers.linear import create_solver

_MASS_SOLVER = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-11, "ksp_atol": 1e-300}


def _number_nodes(domain: Domain, order: int) -> tuple[Indices, int]:
    """Number each cell's (node, material) pairs over all ranks. Also count those that this rank owns."""
    dofmap = domain.space(order).dofmap
    nodes, vector = dofmap.list[domain.cells], la.vector(dofmap.index_map)
    used = []
    for cells in domain.regions:
        vector.array[:] = 0.0
        vector.array[nodes[cells]] = 1.0
        vector.scatter_reverse(la.InsertMode.add)
        used.append(np.flatnonzero(vector.array[: dofmap.index_map.size_local]))
    count = sum(map(len, used))
    start, numbers = domain.comm.exscan(count) or 0, np.empty(nodes.shape, PETSc.IntType)
    for cells, owned in zip(domain.regions, used, strict=True):
        vector.array[owned] = start + np.arange(len(owned))
        vector.scatter_forward()
        numbers[cells] = vector.array[nodes[cells]]
        start += len(owned)
    return numbers, count


class Recovery:
    """Turns (points, k) values into (slots, k) values. `slots` gives each cell's nodes theirs."""

    def __init__(self, fe: Displacements, order: int) -> None:
        self._kind, comm = (fe.domain.layout.cell_type, order), fe.comm
        self.shapes = shapes = reference.shape_functions(*self._kind, fe.rule[0])
        numbers, count = _number_nodes(fe.domain, order)
        local, self.slots = np.unique(numbers, return_inverse=True)
        self.count = len(local)
        weighted = fe.weights[..., None] * shapes
        rows = np.broadcast_to(self.slots[:, None], weighted.shape).ravel()
        columns = np.repeat(np.arange(fe.weights.size), shapes.shape[1])
        shape = len(local), fe.weights.size
        self._moments = sparse.csr_array((weighted.ravel(), (rows, columns)), shape)

        mass = PETSc.Mat().createAIJ(((count, None), (count, None)), comm=comm)
        width = shapes.shape[1]
        mass.setPreallocationCOO(
            np.repeat(numbers, width, axis=1).ravel(), np.tile(numbers, width).ravel()
        )
        mass.setValuesCOO((weighted.mT @ shapes).ravel())
        with ExitStack() as options:
            self._solver = create_solver(mass, _MASS_SOLVER, options)
        self._solution, self._load = mass.createVecs()
        self._local = PETSc.Vec().createSeq(len(local), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(local, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._load, wanted, self._local, None)
        self._volumes = self._nodal(np.ones((fe.weights.size, 1)), solve=False)

    def _nodal(self, values: Floats, solve: bool) -> Floats:
        moments = self._moments @ values
        for column in moments.T:
            self._local.array[:] = column
            self._load.zeroEntries()
            self._scatter.scatter(self._local, self._load, addv=True, mode=True)
            if solve:
                self._solver.solve(self._load, self._solution)
            self._scatter.scatter(self._solution if solve else self._load, self._local)
            column[:] = self._local.array_r
        return moments

    def interpolation(self, cells: Indices, points: Floats) -> sparse.csr_array:
        """From the slots to one reference point in each of `cells`."""
        shapes = reference.shape_functions(*self._kind, points)
        starts = shapes.shape[1] * np.arange(len(cells) + 1)
        entries = shapes.ravel(), self.slots[cells].ravel(), starts
        return sparse.csr_array(entries, (len(cells), self.count))

    def project(self, values: Floats) -> Floats:
        """The L² projection."""
        return self._nodal(values, solve=True)

    def average(self, values: Floats) -> Floats:
        """At order 1, a weighted mean around each vertex. Unlike the projection, it never overshoots."""
        return self._nodal(values, solve=False) / self._volumes
