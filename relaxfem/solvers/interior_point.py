"""The primal-dual driver: Newton's method for laws with complementarity conditions.

Each factorisation serves Mehrotra's predictor and then correctors. Smooth laws in the same body take
part with their tangent. The driver knows no law.
"""

from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import TO_BOUNDARY, PrimalDualIteration
from relaxfem.solvers.certificate import EXACT, Examiner, Solution, State
from relaxfem.solvers.newton import Newton, Step
from relaxfem.solvers.system import Failure, integral, joined

_CORRECTORS = 3
_STRAGGLERS = 0.01  # the share of the points that may fall behind the common step
_OVERRUN = 4.0  # how many times further than the worst of them the common step may go
_BINS = 1000
_UNWATCHED = 5  # iterations of a guarded law; a good warm start needs no more


def max_length(comm: parallel.Comm, lengths: Floats, lenient: bool) -> float:
    """The step length that all points can take or, if `lenient`, all but a few stragglers.

    Waiting for the very worst point would take more iterations on every finer mesh.
    """
    least = comm.allreduce(float(np.nan_to_num(lengths.min(initial=np.inf))), MPI.MIN)
    if not lenient or least > 1 / TO_BOUNDARY:
        return least
    # A histogram gives the same quantile on any number of ranks.
    bins = (np.fmin(TO_BOUNDARY * lengths, 1.0) * _BINS).astype(int)
    counts = np.cumsum(parallel.total(comm, np.bincount(bins, minlength=_BINS + 1)))
    most = np.searchsorted(counts, _STRAGGLERS * counts[-1]) / _BINS / TO_BOUNDARY
    return max(least, min(float(most), _OVERRUN * least))


class InteriorPoint(Newton):
    """A `warm` start keeps the guess, a cold one only its size. If `careful`, no point lags."""

    _lenient = 5  # iterations in which stragglers may lag; later they would never catch up
    _floor = 1e-3  # of the goal: the lowest complementarity that is aimed at
    _far_enough = 0.9  # of a full step, after which another corrector is not worth its solve

    def __init__(
        self,
        examiner: Examiner,
        guess: State,
        factorise: Callable[[Floats], None],
        goal: float,
        *,
        warm: bool,
        careful: bool,
    ) -> None:
        super().__init__(examiner, guess, factorise, goal)
        self._warm, self._volume = warm, examiner.volume
        self._taken = self._short_steps = 0
        self._primal_dual = [
            (k, law, points)
            for k, (law, points) in enumerate(self.parts)
            if isinstance(law, PrimalDualIteration)
        ]
        self._guarded = [(law, points) for _, law, points in self._primal_dual if law.guarded]
        self._lenient_iterations = 0 if careful else 25 if self._guarded else self._lenient

    def _energy_error(self) -> float:
        """How far off the guess may be."""
        if self._warm:
            return (0.1 * min(self.examiner.gap, 1.0) + EXACT) * self.examiner.energy
        stress = self.guess.stress
        elastic = integral(self.system, tensors.dot(stress, stress / self.system.moduli))
        # Soil with a memory stores energy even where the elastic guess has no stress.
        return max(elastic, self.examiner.energy)

    def _start(self) -> None:
        level = self._energy_error() / self._volume + 1e-100
        for _, law, points in self._primal_dual:
            law.start(self.strain[points], self.guess.stress[points], level, self._warm)

    def _complementarity(self, step: Step | None = None, length: float = 0.0) -> float:
        """Its mean, as an energy density: now, or after a step."""
        total, weights = np.zeros(2), self.system.weights
        for k, law, points in self._primal_dual:
            products = law.complementarity(step and step.directions[k], length)
            total += weights[points] @ products, weights[points].sum()
        weighted, volume = parallel.total(self.system.comm, total)
        return float(weighted / volume) if volume else 0.0

    def _least_level(self, level: float) -> float:
        """A level far below the true gap would leave a point no room to change its branch."""
        if not self._guarded or self._taken < _UNWATCHED:
            return 0.0
        weights = self.system.weights
        gap = sum(weights[at] @ law.own_gap(self.strain[at]) for law, at in self._guarded)
        return min(0.6 * float(parallel.total(self.system.comm, gap)) / self._volume, 10 * level)

    def _max_length(self, step: Step) -> float:
        lengths = joined([direction.max_lengths for direction in step.directions])
        return max_length(self.system.comm, lengths, self._lenient_iterations > 0)

    def _corrected(self, level: float, step: Step, length: float, count: int) -> Step:
        return self._step(level, step)

    def _candidate(self, step: Step, length: float, tolerance: float) -> Solution | None:
        return self._test(step, tolerance)

    def _steps(self, level: float, floor: float) -> Iterator[tuple[Step, float]]:
        """The predictor, then correctors for as long as they let the step go further."""
        step = self._step()
        yield step, (length := self._max_length(step))
        if not level:
            return
        target = max(level * (self._complementarity(step, min(length, 1.0)) / level) ** 3, floor)
        target = max(target, self._least_level(level))
        for count in range(_CORRECTORS):
            step = self._corrected(target, step, length, count)
            before, length = length, self._max_length(step)
            if count and length < before:
                return
            yield step, length
            if length > self._far_enough:
                return

    def _propose(self) -> tuple[Step, float, Solution | None]:
        level, density = self._complementarity(), self.examiner.scale / self._volume
        # A step rarely ends with a gap far below the level at which it starts.
        best, worth_testing = None, level <= 1e4 * self.tolerance * density
        for step, length in self._steps(level, floor=self._floor * self.goal * density):
            if worth_testing:
                best = self._candidate(step, length, best.gap if best else self.tolerance) or best
                worth_testing = self.examiner.gap < 30 * self.tolerance
            if best and best.gap <= self.goal:
                break
        return step, min(1.0, TO_BOUNDARY * length), best

    def _advance(self, step: Step, length: float) -> None:
        self._lenient_iterations -= 1
        self._taken += 1
        self._short_steps = self._short_steps + 1 if length < 0.1 else 0
        if self._guarded and self._warm and self._short_steps >= 5:
            raise Failure("the warm start stalled")
        for k, law, _ in self._primal_dual:
            law.advance(step.directions[k], length)
        super()._advance(step, length)
