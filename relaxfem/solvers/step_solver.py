"""One load step on one system: its elastic guess, and the method that its materials need."""

from collections.abc import Callable

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.iteration import PrimalDualIteration
from relaxfem.solvers.certificate import Examiner, Solution, State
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
        self.moduli = joined(
            [
                np.tile(material.stiffness(system.size), (points.stop - points.start, 1))
                for material, points in zip(system.materials, system.regions, strict=True)
            ]
        )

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
            self.factorise(self.moduli[:, :, None] * np.eye(system.size))
            self._elastic_for = system.fixed
        strain = system.strain(start.displacement)
        laws = zip(system.materials, system.regions, start.histories, strict=True)
        stress = joined(
            [law.elastic_trial(strain[points], history) for law, points, history in laws]
        )
        change = np.where(system.fixed, prescribed - start.displacement, 0.0)
        for _ in range(2):  # The second pass removes the first one's rounding error.
            change += system.solve(
                force - system.force(stress + self.moduli * system.strain(change))
            )
        stress = stress + self.moduli * system.strain(change)
        return State(start.displacement + change, stress, start.histories)

    def solve(
        self,
        start: State,
        guess: State,
        force: Floats,
        tolerance: float,
        goal: float,
        *,
        warm: bool,
        careful: bool,
    ) -> Solution:
        """Iterate from `guess` to a gap of `goal`, or at least of `tolerance`. `start` is untouched.

        A `careful` attempt takes no short cuts: no point falls behind, and factors are exact.
        """
        self.system.exact = careful
        system = self.system
        materials = zip(system.materials, start.histories, system.energies, strict=True)
        laws = [material.iteration(history, energy) for material, history, energy in materials]
        with np.errstate(all="ignore"):  # A diverging attempt is caught by its certificate.
            examiner = Examiner(system, self.moduli, laws, force, start, guess)
            attempt = examiner, guess, self.factorise, tolerance, goal
            if any(isinstance(law, PrimalDualIteration) for law in laws):
                return InteriorPoint(*attempt, warm=warm, careful=careful).run(self.max_iterations)
            return Newton(*attempt).run(self.max_iterations)
