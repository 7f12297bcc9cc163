"""The tangent stiffness matrix."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.elements import compiler
from relaxfem.elements.discretisation import Discretisation
from relaxfem.model.supports import rigid_motions

_CHUNK = 2**22  # entries of cell matrices that are held at once


class Stiffness:
    """K = ∫ BᵀC B, with the identity in the rows and columns of fixed unknowns.

    DOLFINx assembles absent cells too, with a tangent of zero.
    """

    def __init__(self, fe: Discretisation, upper_triangle: bool) -> None:
        self.fe = fe
        if not fe.by_cells:
            tangent, self._fill = fe.point_function((fe.size, fe.size))
            trial = fe.ufl_strain(ufl.TrialFunction(fe.space))
            test = fe.ufl_strain(ufl.TestFunction(fe.space))
            integrand = ufl.inner(ufl.dot(tangent, trial), test) * fe.thickness
            self._form = compiler.form(fe.comm, integrand * fe.measure())
        self.matrix = self._upper_triangle() if upper_triangle else self._whole()
        self.fix(np.zeros(len(fe.zeros()), bool))

    @cached_property
    def _form(self) -> Any:
        """Where UFL cannot express the operator, this stands in for it, for its sparsity alone."""
        fe = self.fe
        mass = ufl.inner(ufl.TrialFunction(fe.space), ufl.TestFunction(fe.space))
        return compiler.form(fe.comm, mass * fe.measure())

    def _upper_triangle(self) -> Any:
        """Symmetric block storage, which halves the cost of insertion. DOLFINx cannot size it."""
        fe, index_map = self.fe, self.fe.space.dofmap.index_map
        rows, ghosts = index_map.size_local, index_map.num_ghosts
        # A node has at most as many neighbours as its cells have nodes.
        uses = np.bincount(fe.space.dofmap.list.ravel(), minlength=rows + ghosts)
        uses = np.repeat(uses, fe.dim).astype(float)
        most = fe.share(uses * fe.nodes.shape[1], add_ghosts=True)[: fe.owned : fe.dim]
        bounds = (
            np.minimum(most, rows - np.arange(rows)),
            np.minimum(most, index_map.size_global - rows),
        )
        sizes = (fe.owned, fe.unknowns)
        counts = tuple(bound.astype(PETSc.IntType) for bound in bounds)
        matrix = PETSc.Mat().createSBAIJ((sizes, sizes), fe.dim, nnz=counts, comm=fe.comm)
        numbers = index_map.local_to_global(np.arange(rows + ghosts, dtype=np.int32))
        mapping = PETSc.LGMap().create(numbers.astype(PETSc.IntType), fe.dim, fe.comm)
        matrix.setLGMap(mapping, mapping)
        # PETSc sets this only on ranks that have rows, and its assembly hangs if ranks differ in it.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix

    def _whole(self) -> Any:
        """General storage, with the rigid motions that a multigrid method needs."""
        fe, matrix = self.fe, fem_petsc.create_matrix(self._form)
        points = fe.space.tabulate_dof_coordinates()[: fe.owned // fe.dim, : fe.dim]
        modes: list[Any] = []
        for motion in rigid_motions(points, fe.axisymmetric).values():
            mode = matrix.createVecRight()
            mode.array[:] = motion.ravel()
            for earlier in 2 * modes:
                mode.axpy(-mode.dot(earlier), earlier)
            mode.normalize()
            modes.append(mode)
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=fe.comm))
        return matrix

    def fix(self, fixed: np.ndarray) -> None:
        """Choose the unknowns that the supports prescribe."""
        self.fixed, dofs = fixed, np.flatnonzero(fixed).astype(np.int32)
        space, dim = self.fe.space, self.fe.dim
        self._conditions = [
            fem.dirichletbc(0.0, dofs[dofs % dim == k], space.sub(k)) for k in range(dim)
        ]

    def _add_cell_matrices(self, tangent: Floats) -> None:
        fe = self.fe
        cells, (rows, width), points = len(fe.nodes), fe.operator.shape[1:], len(fe.rule[1])
        weighted = tangent.reshape(cells, points, fe.size, fe.size) * fe.weights[..., None, None]
        for start in range(0, cells, count := _CHUNK // (rows * width)):
            part = slice(start, start + count)
            operator = fe.operator[part] * ~self.fixed[fe.dofs[part, None]]
            stress = weighted[part] @ operator.reshape(-1, points, fe.size, width)
            matrices = (operator.mT @ stress.reshape(operator.shape)).reshape(len(operator), -1)
            nodes = fe.nodes[part].astype(PETSc.IntType)
            self.matrix.setValuesBlockedLocalRCV(nodes, nodes, matrices, PETSc.InsertMode.ADD)
        if len(fixed := np.flatnonzero(self.fixed[: fe.owned]).astype(PETSc.IntType)[:, None]):
            self.matrix.setValuesLocalRCV(fixed, fixed, np.ones(fixed.shape), PETSc.InsertMode.ADD)

    def assemble(self, tangent: Floats, ridge: float) -> None:
        """Fill the matrix for the (points, size, size) tangent. The diagonal grows by the share `ridge`."""
        self.matrix.zeroEntries()
        if self.fe.by_cells:
            self._add_cell_matrices(tangent)
        else:
            self._fill(tangent)
            fem_petsc.assemble_matrix(self.matrix, self._form, bcs=self._conditions)
        self.matrix.assemble()
        if ridge:
            diagonal = self.matrix.getDiagonal()
            diagonal.scale(1 + ridge)
            self.matrix.setDiagonal(diagonal)
            diagonal.destroy()
