"""The PETSc solver that inverts a symmetric matrix. It knows no mesh."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.solvers.system import Failure

DIRECT: dict[str, Any] = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}
_LOW_RANK_ACCURACY = 1e-10
_ITERATIVE = {"ksp_type": "cg", "ksp_rtol": 1e-8, "ksp_max_it": 2000}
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


def is_direct(options: Mapping[str, Any]) -> bool:
    """Whether the options leave MUMPS's symmetric factors in place. They need half the matrix."""
    given = {key.lstrip("-"): value for key, value in options.items()}
    return all(given.get(key, DIRECT[key]) == DIRECT[key] for key in DIRECT if key != "ksp_type")


class LinearSolver:
    """Factorises a matrix whose values change and whose pattern does not. It orders it once."""

    def __init__(self, matrix: Any, options: Mapping[str, Any], low_rank: bool) -> None:
        self.matrix, self._stack, self._solved = matrix, ExitStack(), False
        self.options = {key.lstrip("-"): value for key, value in options.items()}
        self._factorised = self.options.get("pc_type", "cholesky") in ("cholesky", "lu")
        # MUMPS reads this once, when its factor matrix is made, and then does without pivoting.
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solution, self._load = matrix.createVecs()
        self._low_rank = low_rank and is_direct(options)
        self._low_rank &= not {"mat_mumps_icntl_35", "mat_mumps_cntl_7"} & set(self.options)
        self._settings = (
            (DIRECT if self._factorised else _ITERATIVE)
            | ({"mat_mumps_icntl_35": 2} if self._low_rank else {})
            | self.options
        )
        self._create()

    def _create(self) -> None:
        try:
            self.ksp, self._database = create_solver(self.matrix, self._settings, self._stack)
            if self._factorised:  # An unknown solver is reported now, before any output is touched.
                self.ksp.pc.setFactorSetUpSolverType()
        except PETSc.Error as error:
            self._stack.close()
            raise InputError(f"[solver] petsc_options: {_petsc_cause(error)}") from None

    def factorise(self, exact: bool) -> None:
        """Factorise the matrix as it now stands."""
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        try:
            self.ksp.setOperators(self.matrix)
            if self._low_rank:
                self.ksp.pc.getFactorMatrix().setMumpsCntl(7, 0.0 if exact else _LOW_RANK_ACCURACY)
            self.ksp.setUp()
        except PETSc.Error as error:
            if not self.options:
                raise
            raise InputError(f"[solver] petsc_options: {_petsc_cause(error)}") from None
        if reason := self.matrix.comm.tompi4py().allreduce(self.ksp.pc.getFailedReason(), max):
            # A MUMPS instance that has failed once skips every later factorisation.
            self.ksp.destroy()
            self._create()
            memory = reason == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
            raise Failure(
                "the factorisation ran out of memory" if memory else "the tangent is singular"
            )

    def solve(self, load: Floats) -> Floats:
        """This rank's part of the solution, for its part of the right-hand side."""
        self._load.array[:], self._solved = load, True
        self.ksp.solve(self._load, self._solution)
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise Failure(f"the linear solver stopped with PETSc's reason {reason}")
        return self._solution.array_r.copy()

    def unused_options(self) -> list[str]:
        """The user's options that PETSc has not read, which are probably misspelt."""
        # Some are read only in a solve.
        return [key for key in self.options if self._solved and not self._database.used(key)]

    def close(self) -> None:
        """Free the factors and the matrix now. In parallel, PETSc leaves that for later."""
        self._stack.close()
        for resource in (self.ksp, self.matrix, self._solution, self._load):
            resource.destroy()
