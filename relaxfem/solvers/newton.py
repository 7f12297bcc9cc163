"""Plain Newton with a line search: one attempt at one load step.

The end of each step is a displacement that meets the supports and a stress in equilibrium, so each
can be tested as the answer: by its duality gap and its residual force.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
from mpi4py import MPI

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import SmoothIteration
from relaxfem.solvers.certificate import EXACT, Certifier, Solution, State
from relaxfem.solvers.primal_dual import NewtonStep, PrimalDual
from relaxfem.solvers.system import Failure, integral, joined

_POLISHING = 4  # further iterations towards the goal, once the tolerance is met


class Newton:
    """The iterations from one guess. They must reach the tolerance, and should reach `goal`."""

    def __init__(
        self, certifier: Certifier, guess: State, factorise: Callable[[Floats], None], goal: float
    ) -> None:
        self.certifier, self.system, self.parts = certifier, certifier.system, certifier.parts
        self.guess, self.factorise = guess, factorise
        self.tolerance, self.goal = certifier.tolerance, goal
        start = guess.displacement, guess.strain(self.system)
        self.driver = PrimalDual(self.system, self.parts, certifier.force, *start)

    def _start(self) -> None:
        """Give the points' own unknowns their first values. A smooth law has none."""

    def _candidate(self, step: NewtonStep, tolerance: float) -> Solution | None:
        ends = self.driver.displacement + step.displacement, self.driver.strain + step.strain
        return self.certifier.test(*ends, step.stress, tolerance)

    def _propose(self) -> tuple[NewtonStep, Solution | None]:
        """On the factors in hand: a step, and the best solution on the way."""
        step = next(self.driver.steps())
        return step, self._candidate(step, self.tolerance)

    def _searched(self, step: NewtonStep, tangents: Sequence[Floats]) -> float:
        """Shorten a step that passes far beyond the minimum of the energy along it."""
        laws, length = [law for law, _ in self.parts], step.length
        if not any(isinstance(law, SmoothIteration) for law in laws):
            return length
        changes = [np.matvec(t, d.strain) for t, d in zip(tangents, step.directions, strict=True)]
        descent = integral(self.system, tensors.dot(joined(changes), step.strain))
        if not descent >= 0:
            raise Failure("the tangent is not positive: the body is collapsing or softening")

        def slope(at: float) -> float:
            # The stress at the end of the linear model's step balances the load.
            excess = [
                law.stress_along(direction, at) - direction.stress
                if isinstance(law, SmoothIteration)
                else (at - 1) * change
                for law, direction, change in zip(laws, step.directions, changes, strict=True)
            ]
            return integral(self.system, tensors.dot(joined(excess), step.strain))

        low, high = 0.0, length
        for _ in range(30):
            found = slope(length)
            if found <= 0.5 * descent and (length == high or found >= -0.5 * descent):
                break
            low, high = (length, high) if found < 0 else (low, length)
            length = (low + high) / 2 if low else high / 4
        return length

    def _advance(self, step: NewtonStep, length: float) -> None:
        self.driver.advance(step, length)
        self._require_progress(length)

    def _require_progress(self, length: float) -> None:
        comm = self.system.comm
        largest = comm.allreduce(np.abs(self.driver.displacement).max(initial=0.0), MPI.MAX)
        if comm.allreduce(not (largest < 1e6 * self.certifier.extent and length > 1e-8), MPI.LOR):
            raise Failure("Newton's method diverged or stalled: the body may be collapsing")

    def _iterations(self) -> Iterator[Solution | None]:
        """After each factorisation, the best solution that it gave, if any."""
        while True:
            tangents = self.driver.linearise()
            self.factorise(joined(tangents))
            step, best = self._propose()
            yield best
            self._advance(step, self._searched(step, tangents))

    def run(self, max_iterations: int) -> Solution:
        """Iterate until a candidate meets the goal. Where rounding prevents that, the tolerance does."""
        guess = self.guess
        exact = self.certifier.test(guess.displacement, self.driver.strain, guess.stress, EXACT)
        if exact:
            return exact
        self._start()
        passed: list[Solution] = []
        try:
            for found in islice(self._iterations(), max_iterations):
                passed += [found] if found else []
                if found and (found.gap <= self.goal or len(passed) > _POLISHING):
                    break
        except Failure:
            if not passed:
                raise
        if not passed:
            complaint = self.certifier.complaint()
            raise Failure(f"no convergence in {max_iterations} iterations ({complaint})")
        return min(passed, key=lambda solution: solution.gap)
