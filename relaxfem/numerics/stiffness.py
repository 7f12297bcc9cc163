"""The tangent stiffness matrix, and the choice of its solver."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, cast

import numpy as np
from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.model.supports import rigid_motions
from relaxfem.numerics import linear
from relaxfem.numerics.discretisation import Discretisation
from relaxfem.numerics.fronts.cholesky import Cholesky, shared_nodes
from relaxfem.numerics.system import ROUGH, SHARP
from relaxfem.timing import Timer

_MOST_UNKNOWNS = 600_000  # for our own Cholesky. MUMPS shares a large front among the ranks.
_MOST_SHARED = 1_000  # nodes between ranks, for the same
_LARGE_SOLID = 30_000
"""From these unknowns on, conjugate gradients can pay, and so can MUMPS's block low-rank factors."""


def _empty_matrix(fe: Discretisation, upper_triangle: bool) -> Any:
    """Symmetric block storage halves the cost of insertion. DOLFINx cannot size it."""
    rows, nodes = fe.index_map.size_local, len(fe.node_positions)
    # A node has at most as many neighbours as its elements have nodes. One without any has itself.
    uses = 1 + sum(np.bincount(c.ravel(), minlength=nodes) * c.shape[1] for c in fe.couplings())
    most = fe.share(np.repeat(uses, fe.dim).astype(float), add_ghosts=True)[: fe.owned : fe.dim]
    here = rows - np.arange(rows) if upper_triangle else rows
    bounds = np.minimum(most, here), np.minimum(most, fe.index_map.size_global - rows)
    each = 1 if upper_triangle else fe.dim  # General storage counts unknowns, and not nodes.
    counts = tuple((each * np.repeat(bound, each)).astype(PETSc.IntType) for bound in bounds)
    sizes = fe.owned, fe.unknowns
    create = PETSc.Mat().createSBAIJ if upper_triangle else PETSc.Mat().createAIJ
    matrix = create((sizes, sizes), fe.dim, nnz=counts, comm=fe.comm)
    numbers = fe.index_map.local_to_global(np.arange(nodes, dtype=np.int32))
    mapping = PETSc.LGMap().create(numbers.astype(PETSc.IntType), fe.dim, fe.comm)
    matrix.setLGMap(mapping, mapping)
    # PETSc sets this only on ranks that have rows, and its assembly hangs if ranks differ in it.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    if upper_triangle:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    else:
        matrix.setNearNullSpace(_rigid_modes(fe, matrix))
    return matrix


def _rigid_modes(fe: Discretisation, matrix: Any) -> Any:
    """The orthonormal rigid motions, which a multigrid method needs."""
    modes: list[Any] = []
    for motion in rigid_motions(fe.node_positions[: fe.owned // fe.dim], fe.axisymmetric).values():
        mode = matrix.createVecRight()
        mode.array[:] = motion.ravel()
        for earlier in 2 * modes:
            mode.axpy(-mode.dot(earlier), earlier)
        mode.normalize()
        modes.append(mode)
    return PETSc.NullSpace().create(vectors=modes, comm=fe.comm)


def raise_diagonal(matrix: Any, share: float) -> None:
    """Raise a matrix's diagonal by a share of itself."""
    diagonal = matrix.getDiagonal()
    diagonal.scale(1 + share)
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


class Stiffness:
    """K = ∫ BᵀC B, with the identity in the rows and columns of fixed unknowns."""

    def __init__(self, fe: Discretisation, upper_triangle: bool) -> None:
        self.matrix = _empty_matrix(fe, upper_triangle)
        self._add = fe.assembler()

    def assemble(self, tangent: Floats, fixed: np.ndarray, ridge: float) -> None:
        """Fill the matrix for the (points, size, size) tangent. The diagonal grows by the share `ridge`."""
        self.matrix.zeroEntries()
        self._add(self.matrix, tangent, fixed)
        self.matrix.assemble()
        if ridge:
            raise_diagonal(self.matrix, ridge)


_MULTIGRID: dict[str, Any] = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "pc_type": "mg",
    "pc_mg_levels": 2,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "icc",
    **{f"mg_coarse_{key}": value for key, value in linear.DIRECT.items()},
}
_UNKNOWNS_FOR_AN_ITERATION = 1800
"""Factors cost as much as four rough solves that each take an iteration for every so many unknowns."""
_SHIFTS = (0.0, 0.01, 0.04, 0.16, 0.32, 0.64, 1.28, 2.56)
"""Shares by which the blocks' diagonals are raised, in turn, if their incomplete factors are not definite."""


class Stalled(Exception):
    """Factors would be quicker for this matrix, or surer."""


class Multigrid:
    """Conjugate gradients for a large solid, with PETSc's multigrid on two levels.

    The coarse level has the linear displacements, and is factorised. Before and after it comes one sweep of
    Schwarz's method, with incomplete factors of each rank's block. This serves as both `Stiffness` and
    `LinearSolver`, and adds each solve's count to `iterations`.
    """

    patience = 1  # It multiplies the iterations after which factors take over.

    def __init__(self, fe: Discretisation, iterations: list[int]) -> None:
        self.fe, self.fine = fe, Stiffness(fe, upper_triangle=True)
        self.iterations = iterations
        self._solution, self._load = self.fine.matrix.createVecs()
        self._stack = ExitStack()
        self._fixed = np.empty(0, bool)

    def _create(self, fixed: np.ndarray) -> None:
        self._stack.close()
        self._fixed = fixed.copy()
        self._coarse_level = self.fe.coarse_level(fixed)
        self._shifts: tuple[float, ...] = _SHIFTS
        self._shifted: Any = None
        self._coarse = Stiffness(self._coarse_level, upper_triangle=True)
        self._ksp = linear.create_solver(self.fine.matrix, _MULTIGRID, self._stack)
        self._ksp.pc.setMGInterpolation(1, self._coarse_level.interpolation)
        for resource in (self._ksp, self._coarse.matrix, self._coarse_level.interpolation):
            self._stack.callback(resource.destroy)

    def assemble(self, tangent: Floats, fixed: np.ndarray, ridge: float) -> None:
        """Fill the matrices of both levels, as `Stiffness.assemble` does."""
        if self.fe.comm.allreduce(not np.array_equal(fixed, self._fixed)):
            self._create(fixed)
        self.fine.assemble(tangent, fixed, ridge)
        self._coarse.assemble(tangent, self._coarse_level.fixed, ridge)

    def factorise(self, exact: bool) -> None:
        """Factorise the coarse level and the blocks. If that is to be `exact`, no solve is rough."""
        self._exact = exact
        for matrix in (self.fine.matrix, self._coarse.matrix):
            linear.declare(matrix, symmetric=True, definite=True)
        self._ksp.pc.getMGCoarseSolve().setOperators(self._coarse.matrix)
        self._ksp.setOperators(self.fine.matrix)
        self._renew_blocks()

    def _renew_blocks(self) -> None:
        matrix, smoother = self.fine.matrix, self._ksp.pc.getMGSmoother(1)
        if self._shifts[0]:
            if self._shifted is None:
                self._shifted = matrix.duplicate()
                self._stack.callback(self._shifted.destroy)
            matrix.copy(self._shifted, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            raise_diagonal(self._shifted, self._shifts[0])
            smoother.setOperators(matrix, self._shifted)
        self._ksp.setUp()

    def solve(self, load: Floats, accuracy: float = SHARP) -> Floats:
        """This rank's part of the solution, for its part of the right-hand side."""
        accuracy = min(accuracy, SHARP) if self._exact else accuracy
        rough_solves = self.patience * max(math.log(accuracy, ROUGH), 1)
        most = rough_solves * self.fe.unknowns / _UNKNOWNS_FOR_AN_ITERATION
        self._load.array[:] = load
        self._ksp.setTolerances(accuracy, max_it=math.ceil(most))
        while True:
            self._ksp.solve(self._load, self._solution)
            self.iterations.append(self._ksp.its)
            if (reason := self._ksp.getConvergedReason()) > 0:
                return self._solution.array_r.copy()
            if reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT or len(self._shifts) == 1:
                raise Stalled
            self._shifts = self._shifts[1:]
            self._renew_blocks()

    def unused_options(self) -> list[str]:
        """None, for this solver is chosen only without options."""
        return []

    def give_up(self) -> None:
        """Free all but the fine matrix."""
        self._stack.close()
        self._solution.destroy()
        self._load.destroy()

    def close(self) -> None:
        """Free all matrices and vectors."""
        self.give_up()
        self.fine.matrix.destroy()


class StiffnessSystem:
    """Turns a tangent at the points into the response to a nodal force.

    A `ridge` on the diagonal lets some of the equations repeat others.
    """

    def __init__(
        self,
        fe: Discretisation,
        options: Mapping[str, Any],
        timer: Timer,
        definite: bool,
        ridge: float = 0.0,
    ) -> None:
        self.fe, self.comm, self.owned, self.weights = fe, fe.comm, fe.owned, fe.point_weights
        self.strain, self.force, self.timer, self._ridge = fe.strain, fe.force, timer, ridge
        self.fixed: np.ndarray = np.zeros(len(fe.zeros()), bool)  # what the supports prescribe
        self.exact = False  # whether the factors must do without approximations
        self.iterations: list[int] = []  # of each solve by conjugate gradients
        self.stiffness: Stiffness | Cholesky | Multigrid
        self.linear: linear.LinearSolver | Cholesky | Multigrid
        free_choice = definite and not options  # Options are for PETSc's solver.
        small_plane = free_choice and fe.dim == 2 and fe.unknowns <= _MOST_UNKNOWNS
        if small_plane and len(shared := shared_nodes(fe)) <= _MOST_SHARED:
            self.stiffness = self.linear = Cholesky(fe, shared)
        elif free_choice and fe.has_coarse_level and fe.unknowns >= _LARGE_SOLID:
            self.stiffness = self.linear = Multigrid(fe, self.iterations)
        else:
            self._use_petsc(Stiffness(fe, linear.is_direct(options)), options, definite)

    def _use_petsc(self, stiffness: Stiffness, options: Mapping[str, Any], definite: bool) -> None:
        self.stiffness, matrix = stiffness, stiffness.matrix
        low_rank = self.fe.dim == 3 and self.fe.unknowns >= _LARGE_SOLID
        self.linear = linear.LinearSolver(matrix, options, definite=definite, low_rank=low_rank)

    def factorise(self, tangent: Floats) -> None:
        """Assemble and factorise the stiffness matrix."""
        with self.timer("assembly"):
            self.stiffness.assemble(tangent, self.fixed, self._ridge)
        with self.timer("factorization"):
            self.linear.factorise(self.exact)

    def solve(self, force: Floats, accuracy: float = SHARP) -> Floats:
        """The displacement under a nodal force. It is zero where it is fixed.

        Conjugate gradients leave the share `accuracy` of the force. Where they stall, factors take their
        place for good.
        """
        fixed = self.fixed[: self.owned]
        displacement = self.fe.zeros()
        try:
            with self.timer("solves"):
                solution = self.linear.solve(np.where(fixed, 0.0, force[: self.owned]), accuracy)
        except Stalled:
            stalled = cast(Multigrid, self.linear)
            stalled.give_up()
            with self.timer("factorization"):
                self._use_petsc(stalled.fine, {}, definite=True)
                self.linear.factorise(self.exact)
            return self.solve(force)
        displacement[: self.owned] = np.where(fixed, 0.0, solution)
        return self.fe.share(displacement)
