"""Newton's method for one load step, for any mixture of materials.

After each factorisation comes a predictor, and then correctors on the same factors if some law has
complementarity conditions. The end of each is a displacement that meets the supports and a stress
in equilibrium, so each can be tested as the answer: by its duality gap and its residual force.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import TO_BOUNDARY, Direction, Iteration
from relaxfem.solvers.certificate import Examiner, Solution, State
from relaxfem.solvers.system import Failure, System, integral, joined

_EXACT = 1e-13  # a gap that is only rounding
_CORRECTORS = 3
_FAR_ENOUGH = 0.9  # of a full step, after which another corrector is not worth its solve
_POLISHING = 4  # further iterations towards the goal, once the tolerance is met
_STRAGGLERS = 0.01  # the share of the points that may fall behind the common step
_LENIENT = 5  # iterations in which they may; later they would never catch up
_OVERRUN = 4.0  # how many times further than the worst of them the common step may go
_BINS = 1000


class _Step(NamedTuple):
    displacement: Floats
    strain: Floats
    directions: list[Direction]
    reach: float


class Newton:
    """Solves load steps on one system, and counts the factorisations that they take."""

    def __init__(self, system: System, max_iterations: int) -> None:
        self.system, self.max_iterations = system, max_iterations
        self.factorisations = 0
        self.poll: Callable[[], None] = lambda: None  # may raise, to stop a long step
        self._elastic_for: np.ndarray | None = None  # the supports of the elastic factors in hand
        self.volume = float(parallel.total(system.comm, system.weights.sum()))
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
        with np.errstate(all="ignore"):  # A diverging attempt is caught by its certificate.
            return _Attempt(self, start, guess, force, careful).run(tolerance, goal, warm)


class _Attempt:
    """The iterations from one guess."""

    def __init__(
        self, newton: Newton, start: State, guess: State, force: Floats, careful: bool
    ) -> None:
        self.newton, self.system, self.force = newton, newton.system, force
        self.lenient_iterations = 0 if careful else _LENIENT
        system = self.system
        self.displacement, self.guess = guess.displacement, guess
        self.strain = system.strain(guess.displacement)
        laws = zip(system.materials, start.histories, system.energies, strict=True)
        self.laws: list[Iteration] = [
            law.iteration(history, energy) for law, history, energy in laws
        ]
        self.parts = list(zip(self.laws, system.regions, strict=True))
        self.examiner = Examiner(system, newton.moduli, self.laws, force, start, guess)

    def _level(self, step: _Step | None = None) -> float:
        """The mean complementarity, as an energy density: now, or at the end of a safe step."""
        total = np.zeros(2)
        for k, (law, points) in enumerate(self.parts):
            level = law.level(step and step.directions[k], min(step.reach, 1.0) if step else 0.0)
            if level is not None:
                total += self.system.weights[points] @ level, self.system.weights[points].sum()
        weighted, volume = parallel.total(self.system.comm, total)
        return float(weighted / volume) if volume else 0.0

    def _step(self, level: float, previous: _Step | None) -> _Step:
        """Solve for the change from the previous step, which also refines that step's rounding."""
        system = self.system
        aimed = [
            law.aim(level, previous and previous.directions[k]) for k, law in enumerate(self.laws)
        ]
        displacement = system.solve(self.force - system.force(joined(aimed)))
        if previous:
            displacement += previous.displacement
        strain = system.strain(displacement)
        directions = [law.direction(strain[points]) for law, points in self.parts]
        return _Step(displacement, strain, directions, self._reach(directions))

    def _reach(self, directions: Sequence[Direction]) -> float:
        """The share of a step that all points can take, or all but a few stragglers.

        Waiting for the very worst point would take more iterations on every finer mesh.
        """
        comm, reaches = self.system.comm, joined([direction.reaches for direction in directions])
        least = comm.allreduce(float(np.nan_to_num(reaches.min(initial=np.inf))), MPI.MIN)
        if self.lenient_iterations <= 0 or least > 1 / TO_BOUNDARY:
            return least
        # A histogram gives the same quantile on any number of ranks.
        bins = (np.fmin(TO_BOUNDARY * reaches, 1.0) * _BINS).astype(int)
        counts = np.cumsum(parallel.total(comm, np.bincount(bins, minlength=_BINS + 1)))
        most = np.searchsorted(counts, _STRAGGLERS * counts[-1]) / _BINS / TO_BOUNDARY
        return max(least, min(float(most), _OVERRUN * least))

    def _searched(self, step: _Step, share: float, tangents: Sequence[Floats]) -> float:
        """Shorten a step that passes far beyond the minimum of the energy along it."""
        pieces = list(zip(self.parts, step.directions, tangents, strict=True))
        if not any(law.needs_line_search for law in self.laws):
            return share
        changes = [np.matvec(tangent, direction.strain) for _, direction, tangent in pieces]
        descent = integral(self.system, tensors.dot(joined(changes), step.strain))
        if not descent >= 0:
            raise Failure("the tangent is not positive: the body is collapsing or softening")

        def slope(at: float) -> float:
            # The stress at the end of the linear model's step balances the load.
            excess = [
                law.stress_along(direction, at) - direction.stress
                if law.needs_line_search
                else (at - 1) * change
                for ((law, _), direction, _), change in zip(pieces, changes, strict=True)
            ]
            return integral(self.system, tensors.dot(joined(excess), step.strain))

        low, high = 0.0, share
        for _ in range(30):
            found = slope(share)
            if found <= 0.5 * descent and (share == high or found >= -0.5 * descent):
                break
            low, high = (share, high) if found < 0 else (low, share)
            share = (low + high) / 2 if low else high / 4
        return share

    def _start(self, warm: bool) -> None:
        """A warm start keeps the guess, and a cold one only its size."""
        stress, first = self.guess.stress, self.examiner
        if warm:
            doubt = (0.1 * min(first.gap, 1.0) + _EXACT) * first.energy
        else:
            doubt = integral(self.system, tensors.dot(stress, stress / self.newton.moduli))
        level = doubt / self.newton.volume + 1e-100
        for law, points in self.parts:
            law.start(self.strain[points], stress[points], level, warm)

    def _steps(self, level: float, floor: float) -> Iterator[_Step]:
        """The predictor, then correctors for as long as they let the step go further."""
        yield (step := self._step(0.0, None))
        if not level:
            return
        target = max(level * (self._level(step) / level) ** 3, floor)
        for count in range(_CORRECTORS):
            corrected = self._step(target, step)
            if count and corrected.reach < step.reach:
                return
            yield (step := corrected)
            if step.reach > _FAR_ENOUGH:
                return

    def _iterations(self, tolerance: float, goal: float) -> Iterator[Solution | None]:
        """After each factorisation, the best candidate that it gave within `tolerance`, if any."""
        while True:
            tangents = [law.linearise(self.strain[points]) for law, points in self.parts]
            self.newton.factorise(joined(tangents))
            level, density = self._level(), self.examiner.energy / self.newton.volume
            # A step rarely ends with a gap far below the level at which it starts.
            best, hopeful = None, level <= 1e4 * tolerance * density
            for step in self._steps(level, floor=1e-3 * goal * density):
                if hopeful:
                    stress = joined([direction.stress for direction in step.directions])
                    ends = self.displacement + step.displacement, self.strain + step.strain
                    best = (
                        self.examiner.test(*ends, stress, best.gap if best else tolerance) or best
                    )
                    hopeful = self.examiner.gap < 30 * tolerance
                if best and best.gap <= goal:
                    break
            yield best
            self.lenient_iterations -= 1
            self._advance(step, self._searched(step, min(1.0, TO_BOUNDARY * step.reach), tangents))

    def run(self, tolerance: float, goal: float, warm: bool) -> Solution:
        """Iterate until a candidate meets `goal`. Where rounding prevents that, `tolerance` does."""
        if exact := self.examiner.test(self.displacement, self.strain, self.guess.stress, _EXACT):
            return exact
        self._start(warm)
        passed: list[Solution] = []
        try:
            for found in islice(self._iterations(tolerance, goal), self.newton.max_iterations):
                passed += [found] if found else []
                if found and (found.gap <= goal or len(passed) > _POLISHING):
                    break
        except Failure:
            if not passed:
                raise
        if not passed:
            count = self.newton.max_iterations
            raise Failure(f"no convergence in {count} iterations ({self.examiner.complaint()})")
        return min(passed, key=lambda solution: solution.gap)

    def _advance(self, step: _Step, share: float) -> None:
        self.displacement = self.displacement + share * step.displacement
        self.strain = self.strain + share * step.strain
        for law, direction in zip(self.laws, step.directions, strict=True):
            law.advance(direction, share)
        largest = self.system.comm.allreduce(np.abs(self.displacement).max(initial=0.0), MPI.MAX)
        if self.system.comm.allreduce(
            not (largest < 1e6 * self.examiner.extent and share > 1e-8), MPI.LOR
        ):
            raise Failure("Newton's method diverged or stalled: the body may be collapsing")
