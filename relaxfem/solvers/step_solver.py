"""One load step on one system: its elastic guess, and the method that its materials need."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.iteration import PrimalDualIteration
from relaxfem.solvers.bounded_stress import BoundedStress
from relaxfem.solvers.certificate import Certifier, Solution, State
from relaxfem.solvers.interior_point import InteriorPoint
from relaxfem.solvers.newton import Newton
from relaxfem.solvers.system import System, joined


class StepSolver:
    """Solves load steps, and counts the factorisations that they take."""

    def __init__(self, system: System, max_iterations: int) -> None:
        self.system, self.max_iterations = system, max_iterations
        self.factorisations = 0
        self.poll: Callable[[], None] = lambda: None  # may raise, to stop a long step
        self._elastic_for: np.ndarray | None = None  # the supports of the elastic factors in hand

    def use(self, system: System) -> None:
        """Go on with another body, or with this one after its factors have served elsewhere."""
        self.system, self._elastic_for = system, None

    def factorise(self, tangent: Floats) -> None:
        """Factorise the system for a tangent, and count it."""
        self._elastic_for = None
        self.poll()
        self.factorisations += 1
        self.system.factorise(tangent)

    def elastic_guess(self, start: State, prescribed: Floats, force: Floats) -> State:
        """The answer if nothing flows. Steps that stay elastic share one factorisation."""
        system = self.system
        if self._elastic_for is not system.fixed:
            self.factorise(system.moduli[:, :, None] * np.eye(system.size))
            self._elastic_for = system.fixed
        strain = start.strain(system)
        laws = zip(system.materials, system.regions, start.histories, strict=True)
        stress = joined([law.elastic_trial(strain[at], history) for law, at, history in laws])
        change = np.where(system.fixed, prescribed - start.displacement, 0.0)
        for _ in range(2):  # The second pass removes the first one's rounding error.
            trial = stress + system.moduli * system.strain(change)
            change += system.solve(force - system.force(trial))
        stress = stress + system.moduli * system.strain(change)
        return replace(start, displacement=start.displacement + change, stress=stress)

    def solve(
        self,
        start: State,
        guess: State,
        force: Floats,
        tolerance: float,
        goal: float,
        *,
        extension: float | None,
        careful: bool,
    ) -> Solution:
        """Iterate from `guess` to a gap of `goal`, or at least of `tolerance`. `start` is untouched.

        The guess is elastic, or it goes on from the step before, by an `extension` of times that step.
        A `careful` attempt takes no short cuts: no point falls behind, and factors are exact.
        """
        self.system.exact = careful
        system = self.system
        materials = zip(system.materials, start.histories, system.energies, strict=True)
        laws = [law.iteration(history, energy, system.size) for law, history, energy in materials]
        with np.errstate(all="ignore"):  # A diverging attempt is caught by its certificate.
            certifier = Certifier(system, laws, force, start, guess, tolerance)
            for law in certifier.bounded:
                law.expect(extension or 0.0)
            attempt = certifier, guess, self.factorise, goal
            if any(isinstance(law, PrimalDualIteration) for law in laws):
                method = BoundedStress if certifier.bounded else InteriorPoint
                warm = extension is not None
                return method(*attempt, warm=warm, careful=careful).run(self.max_iterations)
            return Newton(*attempt).run(self.max_iterations)
