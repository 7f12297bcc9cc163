"""A case, set up on the ranks and ready to be stepped."""

from collections.abc import Iterator
from typing import Self

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.errors import RelaxfemError, located
from relaxfem.inputs.problem import Problem, prepare
from relaxfem.solvers import stepping
from relaxfem.solvers.body import Body
from relaxfem.solvers.discretisation import Discretisation
from relaxfem.solvers.domain import Domain
from relaxfem.solvers.loads import Loads
from relaxfem.timing import Timer

STEPPING_PHASES = ("assembly", "factorization", "solves", "points")


class Simulation:
    """Solves a case and writes nothing. Use it in a `with` block, on all ranks at once."""

    def __init__(
        self,
        case: Case,
        comm: parallel.Comm = MPI.COMM_WORLD,
        problem: Problem | None = None,
        timer: Timer | None = None,
    ) -> None:
        """`problem` is the prepared case, on rank 0, if the caller has it already."""
        self.case, self.timer = case, timer or Timer()
        with self.timer("mesh"):
            problem = parallel.on_root(comm, lambda: problem or prepare(case))
            domain = Domain(comm, problem, len(case.regions))
        with self.timer("setup"), located(case.source):
            self.fe = Discretisation(domain, case.degree)
            self.body, self.loads = Body(case, self.fe, self.timer), Loads(case, self.fe)
            self.stepper = stepping.Stepper(self.body, self.loads, case.stages, case.solver)

    def __enter__(self) -> Self:
        # Each rank has one core. Threads inside NumPy would only fight over it.
        self._threads = threadpool_limits(1)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._threads.restore_original_limits()
        # Freeing is collective, and after an unforeseen error the other ranks may not come.
        if kind is None or issubclass(kind, RelaxfemError):
            self.body.linear.close()

    def steps(self, start: stepping.Progress | None = None) -> Iterator[stepping.Step]:
        """The converged steps, from the virgin state or from a checkpoint."""
        steps = self.stepper.steps(start or stepping.unloaded(self.body))
        while True:
            with self.timer("points"), located(self.case.source):
                step = next(steps, None)
            if step is None:
                return
            yield step

    def reactions(self, step: stepping.Step) -> dict[str, Floats]:
        """The force of each support on the body."""
        return self.loads.reactions(step.progress.stage, step.solution.residual)
