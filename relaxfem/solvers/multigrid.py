"""Conjugate gradients for a large solid, with PETSc's multigrid on two levels.

The coarse level has the linear displacements, and is factorised. Before and after it comes one sweep of
Schwarz's method, with incomplete factors of each rank's block.
"""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.elements.assembly import Stiffness, raise_diagonal
from relaxfem.elements.displacements import Displacements
from relaxfem.elements.linear_part import LinearPart
from relaxfem.solvers import linear

_OPTIONS: dict[str, Any] = {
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
_SHARP, _ROUGH = 1e-6, 1e-2
"""Of the force: what a solve leaves of it. A rough one is followed by others, which refine it."""
_UNKNOWNS_FOR_AN_ITERATION = 1800
"""Factors cost as much as four rough solves that each take an iteration for every so many unknowns."""
_SHIFTS = (0.0, 0.01, 0.04, 0.16, 0.64)
"""Shares by which the blocks' diagonals are raised, in turn, if their incomplete factors are not definite."""


class Stalled(Exception):
    """Factors would be quicker for this matrix, or surer."""


class Multigrid:
    """It serves as both `Stiffness` and `LinearSolver`. It adds each solve's count to `iterations`."""

    def __init__(self, fe: Displacements, iterations: list[int]) -> None:
        self.fe, self.fine = fe, Stiffness(fe, upper_triangle=True)
        self.iterations = iterations
        self._solution, self._load = self.fine.matrix.createVecs()
        self._stack, self._fixed = ExitStack(), np.empty(0, bool)

    def _create(self, fixed: np.ndarray) -> None:
        self._stack.close()
        self._fixed, self._part = fixed.copy(), LinearPart(self.fe, fixed)
        self._shifts: tuple[float, ...] = _SHIFTS
        self._shifted: Any = None
        self._coarse = Stiffness(self._part, upper_triangle=True)
        self._ksp = linear.create_solver(self.fine.matrix, _OPTIONS, self._stack)
        self._ksp.pc.setMGInterpolation(1, self._part.interpolation)
        for resource in (self._ksp, self._coarse.matrix, self._part.interpolation):
            self._stack.callback(resource.destroy)

    def assemble(self, tangent: Floats, fixed: np.ndarray, ridge: float) -> None:
        """As `Stiffness.assemble`, on both levels."""
        if self.fe.comm.allreduce(not np.array_equal(fixed, self._fixed)):
            self._create(fixed)
        self.fine.assemble(tangent, fixed, ridge)
        self._coarse.assemble(tangent, self._part.fixed, ridge)

    def factorise(self, exact: bool) -> None:
        """The coarse level, and the blocks. If it is to be `exact`, no solve is rough."""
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

    def solve(self, load: Floats, rough: bool = False) -> Floats:
        """This rank's part of the solution, for its part of the right-hand side."""
        accuracy = _ROUGH if rough and not self._exact else _SHARP
        most = self.fe.unknowns / _UNKNOWNS_FOR_AN_ITERATION * math.log(accuracy, _ROUGH)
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
        """It is not chosen if there are any."""
        return []

    def give_up(self) -> None:
        """Free all but the fine matrix."""
        self._stack.close()
        self._solution.destroy()
        self._load.destroy()

    def close(self) -> None:
        """Free that too."""
        self.give_up()
        self.fine.matrix.destroy()
