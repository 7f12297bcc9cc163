"""The PETSc solver that inverts a matrix. It knows no mesh."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, RelaxfemError
from relaxfem.numerics.system import SHARP, Failure

# MUMPS's own error codes. PETSc reports most of them alike, as a failed factorisation.
_SINGULAR = (-6, -10, -40)  # in structure, in numbers, or not definite though declared so
_SHORT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)  # a larger ICNTL(14) can help
_IS_SINGULAR = "the tangent is singular"
_MEMORY = "ran out of memory. Use a coarser mesh, or more machines."
_CAUSES = {
    **dict.fromkeys((-5, -7, -13), _MEMORY),
    **dict.fromkeys(
        _SHORT_OF_WORKSPACE, f"has too little workspace even after enlarging it, so it {_MEMORY}"
    ),
    -19: "needs more memory than the option mat_mumps_icntl_23 allows. Raise or remove that.",
    -51: "has too many entries for the 32-bit ordering. Use a coarser mesh.",
    -90: "cannot write its out-of-core files. Make room in their folder, or name another.",
}

DIRECT: dict[str, Any] = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}
_ITERATIVE = {"ksp_rtol": 1e-8, "ksp_max_it": 2000}
_LOW_RANK = "mat_mumps_icntl_35"
_ACCURACY = "mat_mumps_cntl_7"
_WORKSPACE = "mat_mumps_icntl_14"
_DEFAULT_ACCURACY = 1e-10
_MOST_WORKSPACE = 5000  # per cent above MUMPS's estimate
_PETSC_OUT_OF_MEMORY = 55
_prefixes = (f"relaxfem{k}_" for k in itertools.count())


def create_solver(matrix: Any, options: Mapping[str, Any], stack: ExitStack) -> Any:
    """A KSP for `matrix`. Its options last as long as `stack`, because some are read late."""
    prefix = next(_prefixes)
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
        stack.callback(database.delValue, key)  # PETSc would list leftovers at exit.
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    solver.setFromOptions()
    return solver


def declare(matrix: Any, symmetric: bool, definite: bool) -> None:
    """Set a matrix's flags. Assembly clears them, and MUMPS reads them when it first factorises."""
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    matrix.setOption(PETSc.Mat.Option.SPD, definite)


def _spelt(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lstrip("-").lower(): value for key, value in options.items()}


def is_direct(options: Mapping[str, Any]) -> bool:
    """Whether the options leave MUMPS's symmetric factors in place. They need half the matrix."""
    given = DIRECT | _spelt(options)
    return all(given[key] == DIRECT[key] for key in ("pc_type", "pc_factor_mat_solver_type"))


class LinearSolver:
    """Factorises a matrix whose values change and whose pattern does not. It orders it once.

    A `definite` matrix is factorised without pivoting. `low_rank` makes MUMPS's block low-rank
    factors the default. A matrix that is not `symmetric` gets LU factors.
    """

    def __init__(
        self,
        matrix: Any,
        options: Mapping[str, Any],
        *,
        definite: bool,
        low_rank: bool = False,
        symmetric: bool = True,
    ) -> None:
        self.matrix, self.options, self._definite = matrix, _spelt(options), definite
        self._comm = matrix.comm.tompi4py()
        self._stack = ExitStack()
        self._solved = False
        self._solution, self._load = matrix.createVecs()
        self._factorised = self.options.get("pc_type", "cholesky") in ("cholesky", "lu")
        krylov = _ITERATIVE | {"ksp_type": "cg" if definite else "gmres"}
        self._settings = dict(DIRECT if self._factorised else krylov)
        if self._factorised and (_ACCURACY in self.options or (low_rank and is_direct(options))):
            self._settings |= {_LOW_RANK: 2, _ACCURACY: _DEFAULT_ACCURACY}
        if self._factorised and _LOW_RANK in self.options:
            self._settings[_ACCURACY] = _DEFAULT_ACCURACY
        self._symmetric = symmetric
        if not symmetric:
            self._settings["pc_type"] = "lu"
        self._settings |= self.options
        self._mumps = self._factorised and self._settings["pc_factor_mat_solver_type"] == "mumps"
        self._create()

    @contextmanager
    def _petsc_errors(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            if error.ierr == _PETSC_OUT_OF_MEMORY:
                raise MemoryError from None
            if not self.options:
                raise
            lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
            cause = " ".join(line for line in lines if line and "() at " not in line) or error
            self._stack.close()
            raise InputError(f"[solver] petsc_options: {cause}") from None

    def _create(self) -> None:
        declare(self.matrix, self._symmetric, self._definite)
        with self._petsc_errors():
            self.ksp = create_solver(self.matrix, self._settings, self._stack)
            if self._factorised:  # An unknown solver is reported now, before any output is touched.
                self.ksp.pc.setFactorSetUpSolverType()

    def _recreate(self) -> None:
        """A MUMPS instance that has failed once skips every later factorisation."""
        self.ksp.destroy()
        self._stack.close()
        self._solved = False
        self._create()

    def _mumps_status(self, entry: int = 1) -> int:
        """An entry of INFOG, which is the same on all ranks. The first is negative after an error."""
        return self.ksp.pc.getFactorMatrix().getMumpsInfog(entry) if self._mumps else 0

    def _mumps_error(self, call: Callable[[], None]) -> int:
        """Make a call to PETSc. Return MUMPS's error code, or zero."""
        with self._petsc_errors():
            try:
                call()
            except PETSc.Error:
                if self._mumps_status() >= 0:
                    raise
        return min(self._mumps_status(), 0)

    def _explained(self, code: int) -> RelaxfemError:
        cause = _CAUSES.get(code, "failed. MUMPS's manual explains that code.")
        detail = self._mumps_status(2)
        return RelaxfemError(f"the factorisation (MUMPS error {code}, {detail}) {cause}")

    def _set_up(self, exact: bool) -> int:
        declare(self.matrix, self._symmetric, self._definite)
        self.ksp.setOperators(self.matrix)
        if self._mumps and _ACCURACY in self._settings:
            accuracy = 0.0 if exact else float(self._settings[_ACCURACY])
            # MUMPS takes it from the options in its first factorisation, and keeps it afterwards.
            PETSc.Options(self.ksp.getOptionsPrefix())[_ACCURACY] = accuracy
            self.ksp.pc.getFactorMatrix().setMumpsCntl(7, accuracy)
        return self._mumps_error(self.ksp.setUp)

    def factorise(self, exact: bool) -> None:
        """Factorise the matrix as it now stands. A singular one is a `Failure`."""
        while code := self._set_up(exact):
            error = Failure(_IS_SINGULAR) if code in _SINGULAR else self._explained(code)
            workspace = self.ksp.pc.getFactorMatrix().getMumpsIcntl(14)
            enlarge = code in _SHORT_OF_WORKSPACE and workspace < _MOST_WORKSPACE
            if enlarge:
                self._settings[_WORKSPACE] = 2 * max(workspace, 20)
            self._recreate()
            if not enlarge:
                raise error
        if reason := self._comm.allreduce(self.ksp.pc.getFailedReason(), MPI.MAX):
            self._recreate()
            if reason == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                raise RelaxfemError("the factorisation ran out of memory. Use a coarser mesh.")
            raise Failure(_IS_SINGULAR)

    def solve(self, load: Floats, accuracy: float = SHARP) -> Floats:
        """This rank's part of the solution, for its part of the right-hand side."""
        self._load.array[:] = load
        self._solved = True
        if code := self._mumps_error(lambda: self.ksp.solve(self._load, self._solution)):
            raise self._explained(code)
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise Failure(f"the linear solver stopped with PETSc's reason {reason}")
        return self._solution.array_r.copy()

    def unused_options(self) -> list[str]:
        """The user's options that PETSc has read on no rank, which are probably misspelt."""
        if not (self._solved and self.options):  # Some are read only in a solve.
            return []
        # `used` ignores the prefix of the Options that it is called on.
        prefix, database = self.ksp.getOptionsPrefix(), PETSc.Options()
        used = self._comm.allreduce([key for key in self.options if database.used(prefix + key)])
        return [key for key in self.options if key not in used]

    def close(self) -> None:
        """Free the factors and the matrix now. In parallel, PETSc leaves that for later."""
        self._stack.close()
        for resource in (self.ksp, self.matrix, self._solution, self._load):
            resource.destroy()
