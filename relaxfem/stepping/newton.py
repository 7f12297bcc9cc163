"""A load step by Newton's method on the rounded energy, with updates of the mean stress.

That is the augmented Lagrangian method. A wide rounding γ makes Newton's method quick and the updates slow,
so it narrows as the step goes on. The step ends as any other does, when its certificate accepts it.
"""

from typing import cast

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.materials import Relaxed, tensors
from relaxfem.model.suitability import newton_obstacle
from relaxfem.numerics.stiffness import Multigrid
from relaxfem.numerics.system import Failure, System, integral
from relaxfem.stepping.body import Body
from relaxfem.stepping.certificate import EXACT, Certifier, Solution
from relaxfem.stepping.rounded_problem import RoundedProblem
from relaxfem.stepping.step_solver import POLISHING, StepSolver

_FIRST_ROUNDING = 2.0
"""γ for a guess whose gap is all its energy. A better guess gets that times the cube root of its gap."""
_NARROWING, _UPDATES_FOR_A_ROUNDING = 0.25, 8
"""γ falls to this share after so many updates. If it fell sooner, the factorisations would multiply."""
_MOST_UPDATES = 80  # By then γ is so narrow that it rounds nothing.
_TRIAL_ACCURACY = 0.1  # Conjugate gradients go on from here only if the gap has held so far.
_PATIENCE = 4  # with multigrid: this method would take about that many times as many factorisations
_LEAST_UNKNOWNS = 600_000
"""Of a solid that takes this method by default. At half as many, the interior-point method with factors is no
slower. But their time grows as the square, and from here they need about 15 GB."""
_MISFIT = 1e-5
"""Of the tolerance: the squared share of the stress by which the rounding may still act away from the kinks.
There the gap is that square, so the certificate alone would let the forces be off by its root."""


class NewtonSolver(StepSolver):
    """For a `Body` of elastic and small-b relaxed soil. An iteration counts if it takes new factors."""

    _problem: RoundedProblem | None = None  # It is compiled for the first step that yields.

    def use(self, system: System) -> None:
        if system is not self.system:
            self.close()
        super().use(system)

    def close(self) -> None:
        if self._problem:
            self._problem.close()
        self._problem = None

    def _factorise_within_limit(self, tangent: Floats) -> None:
        if self.factorisations >= self._limit:
            raise Failure(f"no convergence in {self.max_iterations} iterations")
        self.factorise(tangent)

    def _posed(self, certifier: Certifier) -> RoundedProblem:
        body, guess = cast(Body, self.system), certifier.guess
        if isinstance(body.linear, Multigrid):
            body.linear.patience = _PATIENCE
        if self._problem is None:
            with body.timer("setup"):
                self._problem = RoundedProblem(body, self._factorise_within_limit)
        negligible = certifier.negligible_force(guess.stress)
        self._problem.pose(guess.displacement, guess.offset, certifier.force, negligible)
        self._limit = self.factorisations + self.max_iterations
        return self._problem

    def _candidate(
        self, problem: RoundedProblem, certifier: Certifier, stress: Floats, aim: float
    ) -> Solution | None:
        """Test the iterate. If it lacks only balance, take the linear model's stress after one more step."""
        system, displacement = self.system, problem.displacement.copy()

        def test() -> Solution | None:
            strain = certifier.guess.strain_at(system, displacement)
            return certifier.test(displacement, strain, stress, aim)

        solution = test()
        if solution or certifier.gap > aim:
            return solution
        tangent = problem.linearise()
        for least in (_TRIAL_ACCURACY, 0.0):
            accuracy = max(certifier.needed_accuracy, least)
            change = system.solve(certifier.force - system.force(stress), accuracy)
            displacement = displacement + change
            stress = stress + np.matvec(tangent, system.strain(change))
            if (solution := test()) or certifier.gap > aim:
                break
        problem.discard_factors()
        return solution

    def _attempt(self, certifier: Certifier, goal: float, extension: float | None) -> Solution:
        guess = certifier.guess
        strain, stress = guess.strain(self.system), guess.stress
        if exact := certifier.test(guess.displacement, strain, stress, EXACT):
            return exact
        first_rounding = _FIRST_ROUNDING * np.clip(certifier.gap, EXACT, 1.0) ** (1 / 3)
        problem = self._posed(certifier)
        polished = 0
        for update in range(_MOST_UPDATES):
            self.poll()
            rounding = first_rounding * _NARROWING ** (update // _UPDATES_FOR_A_ROUNDING)
            mean_stress = tensors.trace(stress) / 3
            stress = problem.solve(mean_stress, rounding)
            misfit = rounding * (tensors.trace(stress) / 3 - mean_stress) * ~problem.on_kink
            allowed = _MISFIT * certifier.tolerance * tensors.dot(stress, stress)
            if integral(self.system, misfit**2 - allowed) > 0:
                continue
            aim = goal if polished < POLISHING else certifier.tolerance
            if solution := self._candidate(problem, certifier, stress, aim):
                return solution
            polished += certifier.gap <= certifier.tolerance
        complaint = certifier.complaint()
        raise Failure(f"no convergence in {_MOST_UPDATES} updates of the mean stress ({complaint})")


SOLVERS = {"newton": NewtonSolver, "interior_point": StepSolver}


def method_for(case: Case, body: Body) -> str:
    """The case's method, or else the faster. Only this one lets multigrid pass the kinks."""
    relaxed = any(isinstance(region.material, Relaxed) for region in case.regions)
    possible = not newton_obstacle(case, body.fe.domain.layout.projected)
    large = isinstance(body.linear, Multigrid) and body.fe.unknowns >= _LEAST_UNKNOWNS
    return case.solver.method or ("newton" if relaxed and possible and large else "interior_point")
