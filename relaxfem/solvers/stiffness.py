"""The tangent stiffness matrix, and the PETSc solver that inverts it."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.inputs.supports import rigid_motions
from relaxfem.solvers import compiler
from relaxfem.solvers.discretisation import Discretisation
from relaxfem.solvers.system import Failure
from relaxfem.timing import Timer

DIRECT: dict[str, Any] = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}
# MUMPS's block low-rank mode pays only on the large fronts of a solid.
_LOW_RANK_FROM, _LOW_RANK_ACCURACY = 30_000, 1e-10
_ITERATIVE = {"ksp_type": "cg", "ksp_rtol": 1e-8, "ksp_max_it": 2000}
_CHUNK = 2**22  # entries of cell matrices that are held at once
_prefixes = (f"relaxfem{k}_" for k in itertools.count())


@contextmanager
def _options(prefix: str, options: Mapping[str, Any]) -> Iterator[Any]:
    """Put options into PETSc's database for a block only. It would list leftovers at exit."""
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    try:
        yield database
    finally:
        for key in options:
            del database[key]


def create_solver(matrix: Any, options: Mapping[str, Any], stack: ExitStack) -> tuple[Any, Any]:
    """A KSP for `matrix`, and its options. They last as long as `stack`, as some are read late."""
    database = stack.enter_context(_options(next(_prefixes), options))
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(database.prefix)
    solver.setOperators(matrix)
    solver.setFromOptions()
    return solver, database


def _petsc_cause(error: Exception) -> str:
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)


class Stiffness:
    """K = ∫ BᵀC B, with the identity in the rows and columns of fixed unknowns."""

    def __init__(self, fe: Discretisation, options: Mapping[str, Any], timer: Timer) -> None:
        self.fe, self.timer, self._stack = fe, timer, ExitStack()
        self.options = {key.lstrip("-"): value for key, value in options.items()}
        direct = all(
            self.options.get(key, value) == value
            for key, value in DIRECT.items()
            if key != "ksp_type"
        )
        factorised = self.options.get("pc_type", "cholesky") in ("cholesky", "lu")

        tangent, self._fill = fe.point_function((fe.size, fe.size))
        trial, test = (fe.ufl_strain(f(fe.space)) for f in (ufl.TrialFunction, ufl.TestFunction))
        # UFL cannot express the projection, so then the form only gives the sparsity pattern.
        if fe.domain.layout.projected:
            integrand = ufl.inner(ufl.TrialFunction(fe.space), ufl.TestFunction(fe.space))
        else:
            integrand = ufl.inner(ufl.dot(tangent, trial), test) * fe.thickness
        self.form = compiler.form(fe.comm, integrand * fe.measure())
        self.matrix = self._upper_triangle() if direct else self._whole()
        # MUMPS reads this once, when its factor matrix is made, and then does without pivoting.
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solution, self._load = self.matrix.createVecs()
        defaults = DIRECT if factorised else _ITERATIVE
        self._low_rank = fe.dim == 3 and fe.unknowns >= _LOW_RANK_FROM and direct
        self._low_rank &= not {"mat_mumps_icntl_35", "mat_mumps_cntl_7"} & set(self.options)
        self._settings = (
            defaults | ({"mat_mumps_icntl_35": 2} if self._low_rank else {}) | self.options
        )
        self._factorised = factorised
        self._create_solver()
        self.fix(np.zeros(len(fe.zeros()), bool))

    def _create_solver(self) -> None:
        try:
            self.solver, self._database = create_solver(self.matrix, self._settings, self._stack)
            if self._factorised:  # An unknown solver is reported now, before any output is touched.
                self.solver.pc.setFactorSetUpSolverType()
        except PETSc.Error as error:
            self._stack.close()
            raise InputError(f"[solver] petsc_options: {_petsc_cause(error)}") from None

    def _upper_triangle(self) -> Any:
        """Symmetric block storage, which halves the cost of insertion. DOLFINx cannot size it."""
        fe, index_map = self.fe, self.fe.space.dofmap.index_map
        rows, ghosts = index_map.size_local, index_map.num_ghosts
        # A node has at most as many neighbours as its cells have nodes.
        uses = np.bincount(fe.dofs.ravel(), minlength=fe.dim * (rows + ghosts)).astype(float)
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
        fe, matrix = self.fe, fem_petsc.create_matrix(self.form)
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

    def factorise(self, tangent: Floats, exact: bool) -> None:
        """Assemble K for the (points, size, size) tangent. The ordering is found only once."""
        with self.timer("assembly"):
            self.matrix.zeroEntries()
            if self.fe.domain.layout.projected:
                self._add_cell_matrices(tangent)
            else:
                self._fill(tangent)
                fem_petsc.assemble_matrix(self.matrix, self.form, bcs=self._conditions)
            self.matrix.assemble()
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        with self.timer("factorization"):
            try:
                self.solver.setOperators(self.matrix)
                if self._low_rank:
                    self.solver.pc.getFactorMatrix().setMumpsCntl(
                        7, 0.0 if exact else _LOW_RANK_ACCURACY
                    )
                self.solver.setUp()
            except PETSc.Error as error:
                if not self.options:
                    raise
                raise InputError(f"[solver] petsc_options: {_petsc_cause(error)}") from None
        if reason := self.fe.comm.allreduce(self.solver.pc.getFailedReason(), max):
            # A MUMPS instance that has failed once skips every later factorisation.
            self.solver.destroy()
            self._create_solver()
            memory = reason == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
            raise Failure(
                "the factorisation ran out of memory" if memory else "the tangent is singular"
            )

    def solve(self, force: Floats) -> Floats:
        """The displacement under a nodal force. It is zero where it is fixed."""
        owned, displacement = self.fe.owned, self.fe.zeros()
        self._load.array[:] = np.where(self.fixed[:owned], 0.0, force[:owned])
        with self.timer("solves"):
            self.solver.solve(self._load, self._solution)
        if (reason := self.solver.getConvergedReason()) < 0:
            raise Failure(f"the linear solver stopped with PETSc's reason {reason}")
        displacement[:owned] = np.where(self.fixed[:owned], 0.0, self._solution.array_r)
        return self.fe.share(displacement)

    def unused_options(self) -> list[str]:
        """The user's options that PETSc has not read, which are probably misspelt."""
        solved = "solves" in self.timer.seconds  # Some are read only then.
        return [key for key in self.options if solved and not self._database.used(key)]

    def close(self) -> None:
        """Free the factors now. In parallel, PETSc leaves collected objects for later."""
        self._stack.close()
        for resource in (self.solver, self.matrix, self._solution, self._load):
            resource.destroy()
