"""The primal-dual driver for a body in which some stress is bounded by a strength.

The end of a full step lies outside the strength, so a candidate is a step as far as it can go. Its
stress is a mean of the guess and of the ends of steps, and so it is in equilibrium as they are.
"""

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials.iteration import BoundedStressIteration
from relaxfem.solvers import runaway
from relaxfem.solvers.certificate import EXACT, Solution
from relaxfem.solvers.interior_point import InteriorPoint
from relaxfem.solvers.newton import Step
from relaxfem.solvers.system import joined

_NEAR = 1e-4  # From a guess with a larger gap, a cold start is quicker.
_AMBITION = 0.3  # how much longer Gondzio's corrector tries to make a step


def emphasis(comm: parallel.Comm, weights: Floats, power: float = 0.5) -> Floats:
    """Each point's share of the complementarity, with a mean of one over the volume.

    The small cells at a singular corner flow most. At the level of the others they would hold up
    every step, and at the same level for each point they would be left far from converged.
    """
    volume, roots = parallel.total(comm, [weights.sum(), (weights ** (1 - power)).sum()])
    return volume / roots / weights**power


class BoundedStress(InteriorPoint):
    """It aims only a little below its goal, so that full steps can bring the last points inside."""

    _floor = 0.1
    _lenient = 25  # A straggler keeps the common stress, so it does less harm by lagging.

    def _energy_error(self) -> float:
        self._warm = self._warm and self.examiner.gap <= _NEAR
        if self._warm:
            return (self.examiner.gap + EXACT) * self.examiner.scale
        return max(super()._energy_error(), self.examiner.scale)

    def _start(self) -> None:
        # The stored energy holds that of the initial stress, and errors add up in the history.
        self.goal = min(self.goal, 0.2 * self.tolerance)
        self._stress, self._first_strain = self.guess.stress, self.strain
        shares = emphasis(self.system.comm, self.system.weights)
        for law, points in self.parts:
            if isinstance(law, BoundedStressIteration):
                law.emphasise(shares[points])
        super()._start()

    def _corrected(self, level: float, step: Step, length: float, count: int) -> Step:
        """Mehrotra's corrector, and then Gondzio's."""
        if not count:
            return self._step(level, step)
        aimed = [
            law.recentre(level, direction, min(length + _AMBITION, 1.0))
            if isinstance(law, BoundedStressIteration)
            else law.aim(level, direction)
            for (law, _), direction in zip(self.parts, step.directions, strict=True)
        ]
        return self._solve(aimed, step)

    def _stress_after(self, step: Step, length: float) -> Floats:
        ends = joined([direction.stress for direction in step.directions])
        return self._stress + length * (ends - self._stress)

    def _candidate(self, step: Step, length: float, tolerance: float) -> Solution | None:
        length, self._far_enough = min(length, 1.0), 1.02  # Near the end, only a full step will do.
        # The gap is at least the complementarity, which costs far less to find.
        self.examiner.gap = self._complementarity(step, length) * self._volume / self.examiner.scale
        if self.examiner.gap > tolerance:
            return None
        for (law, _), direction in zip(self.parts, step.directions, strict=True):
            if isinstance(law, BoundedStressIteration):
                law.consider(direction, length)
        ends = self.displacement + length * step.displacement, self.strain + length * step.strain
        return self.examiner.test(*ends, self._stress_after(step, length), tolerance)

    def _advance(self, step: Step, length: float) -> None:
        if self.examiner.gap < 10 * self.tolerance:  # A straggler would stay outside its strength.
            self._lenient_iterations = 0
        self._stress = self._stress_after(step, length)
        super()._advance(step, length)

    def _require_progress(self, length: float) -> None:
        moved = np.abs(self.displacement - self.guess.displacement).max(initial=0.0)
        if self.system.comm.allreduce(moved, MPI.MAX) > 3 * self.examiner.extent:
            runaway.require_no_mechanism(
                self.examiner, self.guess, self.strain - self._first_strain
            )
        super()._require_progress(length)
