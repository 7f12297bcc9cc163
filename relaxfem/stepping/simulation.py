"""A case, set up on the ranks and ready to be stepped."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.errors import RelaxfemError, located
from relaxfem.model.problem import Problem, prepare
from relaxfem.stepping import stepper
from relaxfem.stepping.body import Body
from relaxfem.stepping.displacements import Displacements
from relaxfem.stepping.domain import Domain
from relaxfem.stepping.loads import Loads
from relaxfem.stepping.staging import Staging
from relaxfem.text import number
from relaxfem.timing import Timer

STEPPING_PHASES = ("assembly", "factorization", "solves", "points")
_HIDDEN = 1e-6  # of all forces together. Less on a guide is what rounding and its own check allow.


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
        case.require_stiffness()
        self.case = case
        self.timer = timer or Timer()
        with self.timer("mesh"):
            problem = parallel.on_root(comm, lambda: problem or prepare(case))
            domain = Domain(comm, problem, len(case.regions))
        if case.flows:
            from relaxfem.flow.refinement import with_flows  # Its kernels are slow to load.

            with self.timer("flow"), located(case.source), threadpool_limits(1):
                domain.layout = with_flows(case, problem, domain.layout, comm)
        with self.timer("setup"), located(case.source):
            self.staging = Staging(case, Displacements(domain, case.degree), self.timer)
            self.stepper = stepper.Stepper(self.body, self.staging, case.stages, case.solver)
            self.stepper.local_failure = self.staging.local_failure

    @property
    def body(self) -> Body:
        """The cells that are present in the stage in hand."""
        return self.staging.body

    @property
    def fe(self) -> Displacements:
        """Their finite elements."""
        return self.body.fe

    @property
    def loads(self) -> Loads:
        """Their supports and loads."""
        return self.staging.loads

    def __enter__(self) -> Self:
        # Each rank has one core. Threads inside NumPy would only fight over it.
        self._threads = threadpool_limits(1)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._threads.restore_original_limits()
        # Freeing is collective, and after an unforeseen error the other ranks may not come.
        if kind is None or issubclass(kind, RelaxfemError):
            self.body.linear.close()

    def steps(self, start: stepper.Progress | None = None) -> Iterator[stepper.Step]:
        """The converged steps, from the initial state or from a checkpoint."""
        steps = self.stepper.steps(start or self.staging.start())
        while True:
            with self.timer("points"), located(self.case.source):
                step = next(steps, None)
            if step is None:
                return
            yield step

    def reactions(self, step: stepper.Step) -> dict[str, Floats]:
        """The force of each support on the body."""
        return self.staging.reactions(step.load_factor, step.solution.residual)

    def balance(self, step: stepper.Step) -> tuple[Floats, str | None]:
        """At the end of a stage: all reactions together, and a warning if a hidden support takes a force."""
        fe, stage = self.fe, step.progress.stage
        on_struts, hidden = self.loads.unlisted_forces(stage, step.solution.residual)
        total = sum((force[: fe.dim] for force in self.reactions(step).values()), on_struts)
        if fe.axisymmetric:
            total[0] = 0.0  # Radial forces add up to nothing.
        force, place = fe.domain.largest(np.linalg.norm(hidden, axis=1), fe.node_positions)
        # Supports and loads both count: either may be all that acts.
        acting = np.abs(self.loads.force(stage, 1.0)) + np.abs(step.solution.residual)
        if force <= _HIDDEN * parallel.total(fe.comm, acting[: fe.owned].sum()):
            return total, None
        return total, (
            f"At the end of stage '{self.case.stages[stage].name}', a force of {number(force)} acts on a "
            f"structure at {place}, in a direction in which nothing resists it. The run held it there, so "
            "its result is too safe. Support it that way."
        )
