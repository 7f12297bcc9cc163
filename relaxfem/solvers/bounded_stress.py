"""One attempt at a load step, for a body in which some stress is bounded by a strength.

The end of a full step lies outside the strength, so a candidate is a step as far as it can go. Its
stress is a mean of the guess and of the ends of steps, and so it is in equilibrium as they are.
"""

import numpy as np
from mpi4py import MPI

from relaxfem.arrays import Floats
from relaxfem.materials.iteration import BoundedStressIteration
from relaxfem.solvers import runaway
from relaxfem.solvers.certificate import EXACT, Solution
from relaxfem.solvers.interior_point import LONG_LENIENCE, InteriorPoint
from relaxfem.solvers.primal_dual import NewtonStep, emphasis

_NEAR = 1e-4  # From a guess with a larger gap, a cold start is quicker.
_FULL_STEP = 1.02  # Near the end, only a step that can be taken whole will do.


class BoundedStress(InteriorPoint):
    """It aims only a little below its goal, so that full steps can bring the last points inside."""

    _floor = 0.1
    _lenience = LONG_LENIENCE  # A straggler keeps the common stress.

    def _energy_error(self) -> float:
        self._warm = self._warm and self.certifier.gap <= _NEAR
        if self._warm:
            return (self.certifier.gap + EXACT) * self.certifier.scale
        return max(super()._energy_error(), self.certifier.scale)

    def _start(self) -> None:
        # The stored energy holds that of the initial stress, and errors add up in the history.
        self.goal = min(self.goal, 0.2 * self.tolerance)
        self._stress, self._first_strain = self.guess.stress, self.driver.strain
        shares = emphasis(self.system.comm, self.system.weights)
        for law, points in self.parts:
            if isinstance(law, BoundedStressIteration):
                law.emphasise(shares[points])
        super()._start()

    def _stress_after(self, step: NewtonStep, length: float) -> Floats:
        return self._stress + length * (step.stress - self._stress)

    def _candidate(self, step: NewtonStep, tolerance: float) -> Solution | None:
        driver, certifier, length = self.driver, self.certifier, min(step.max_length, 1.0)
        driver.far_enough = _FULL_STEP
        # The gap is at least the complementarity, which costs far less to find.
        certifier.gap = driver.complementarity(step, length) * self._volume / certifier.scale
        if certifier.gap > tolerance:
            return None
        for (law, _), direction in zip(self.parts, step.directions, strict=True):
            if isinstance(law, BoundedStressIteration):
                law.consider(direction, length)
        displacement = driver.displacement + length * step.displacement
        strain = driver.strain + length * step.strain
        return certifier.test(displacement, strain, self._stress_after(step, length), tolerance)

    def _advance(self, step: NewtonStep, length: float) -> None:
        if self.certifier.gap < 10 * self.tolerance:  # A straggler would stay outside its strength.
            self._lenience = 0
        self._stress = self._stress_after(step, length)
        super()._advance(step, length)

    def _require_progress(self, length: float) -> None:
        moved = np.abs(self.driver.displacement - self.guess.displacement).max(initial=0.0)
        if self.system.comm.allreduce(moved, MPI.MAX) > 3 * self.certifier.extent:
            strain = self.driver.strain - self._first_strain
            runaway.require_no_mechanism(self.certifier, self.guess, strain)
        super()._require_progress(length)
