"""One load step on one system: its elastic guess, and the method that its materials need."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import (
    BoundedStressIteration,
    PrimalDualIteration,
    SmoothIteration,
)
from relaxfem.numerics.primal_dual import NewtonStep, PrimalDual, emphasis
from relaxfem.numerics.system import Failure, System, integral, joined
from relaxfem.stepping.certificate import EXACT, Certifier, Solution, State

POLISHING = 4  # further iterations towards the goal, once the tolerance is met
_UNWATCHED = 5  # iterations of a guarded law; a good warm start needs no more
_SHORT_STEP, _STALLED = 0.1, 5  # That many such steps in a row end a guarded law's warm start.
_TESTED_FROM = 1e4  # of the tolerance: a step rarely ends far below the gap at which it starts
_RETESTED_FROM = 30  # of the tolerance: a corrector rarely gains more
_LONG_LENIENCE = 25  # iterations in which stragglers may lag, where that does little harm
_NEAR = 1e-4  # From a guess with a larger gap, a cold start is quicker.
_FAR, _SHARPEST = 5e-3, 1e-2
"""After a guess with a larger gap, the forces at the default tolerance can be off by 5e-5. The goal then
falls as the square of that gap, at most to that share of the tolerance. It costs about one factorisation."""
_FULL_STEP = 1.02  # Near the end, only a step that can be taken whole will do.


class Newton(PrimalDual):
    """One attempt at a load step, with a line search. It must reach the tolerance, and should reach `goal`.

    The end of each step is a displacement that meets the supports and a stress in equilibrium, so each can be
    tested as the answer: by its duality gap and its residual force.
    """

    system: System

    def __init__(self, certifier: Certifier, goal: float) -> None:
        self.certifier, self.guess = certifier, certifier.guess
        self.tolerance, self.goal = certifier.tolerance, goal
        start = self.guess.displacement, self.guess.strain(certifier.system)
        super().__init__(certifier.system, certifier.parts, certifier.force, *start)

    def _start(self) -> None:
        """Give the points' own unknowns their first values. A smooth law has none."""

    def _candidate(self, step: NewtonStep, tolerance: float) -> Solution | None:
        ends = self.displacement + step.displacement, self.strain + step.strain
        return self.certifier.test(*ends, step.stress, tolerance)

    def _propose(self) -> tuple[NewtonStep, Solution | None]:
        """On the factors in hand: a step, and the best solution on the way."""
        step = next(self.steps())
        return step, self._candidate(step, self.tolerance)

    def _searched(self, step: NewtonStep, tangents: Sequence[Floats]) -> float:
        """Shorten a step that passes far beyond the minimum of the energy along it."""
        laws = [law for law, _ in self.parts]
        length = step.length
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
            steepness = slope(length)
            if steepness <= 0.5 * descent and (length == high or steepness >= -0.5 * descent):
                break
            low, high = (length, high) if steepness < 0 else (low, length)
            length = (low + high) / 2 if low else high / 4
        return length

    def _require_progress(self, length: float) -> None:
        comm = self.system.comm
        largest = comm.allreduce(np.abs(self.displacement).max(initial=0.0), MPI.MAX)
        if comm.allreduce(not (largest < 1e6 * self.certifier.extent and length > 1e-8), MPI.LOR):
            raise Failure("Newton's method diverged or stalled: the body may be collapsing")

    def _iterations(self, factorise: Callable[[Floats], None]) -> Iterator[Solution | None]:
        """After each factorisation, the best solution that it gave, if any."""
        while True:
            tangents = self.linearise()
            factorise(joined(tangents))
            step, best = self._propose()
            yield best
            length = self._searched(step, tangents)
            self.advance(step, length)
            self._require_progress(length)

    def run(self, factorise: Callable[[Floats], None], max_iterations: int) -> Solution:
        """Iterate until a candidate meets the goal. Where rounding prevents that, the tolerance does."""
        guess = self.guess
        exact = self.certifier.test(guess.displacement, self.strain, guess.stress, EXACT)
        if exact:
            return exact
        self._start()
        passed: list[Solution] = []
        try:
            for best in islice(self._iterations(factorise), max_iterations):
                passed += [best] if best else []
                if best and (best.gap <= self.goal or len(passed) > POLISHING):
                    break
        except Failure:
            if not passed:
                raise
        if not passed:
            complaint = self.certifier.complaint()
            raise Failure(f"no convergence in {max_iterations} iterations ({complaint})")
        return min(passed, key=lambda solution: solution.gap)


class InteriorPoint(Newton):
    """For laws with complementarity conditions. Smooth laws in the same body take part with their tangent.

    A `warm` start keeps the guess, a cold one only its size. If `careful`, no point lags.
    """

    _lenience = 5  # iterations in which stragglers may lag; later they would never catch up
    _floor = 1e-3  # of the goal: the lowest complementarity that is aimed at

    def __init__(self, certifier: Certifier, goal: float, *, warm: bool, careful: bool) -> None:
        super().__init__(certifier, goal)
        self._warm, self._volume = warm, certifier.volume
        self._taken = self._short_steps = 0
        self._inner = [(law, at) for law, at in self.parts if isinstance(law, PrimalDualIteration)]
        self._guarded = [(law, at) for law, at in self._inner if law.guarded]
        self._sharpened = not (careful or self._guarded or certifier.bounded)
        if careful or self._guarded:
            self._lenience = 0 if careful else _LONG_LENIENCE

    def _energy_error(self) -> float:
        """How far off the guess may be."""
        if self._warm:
            return (0.1 * min(self.certifier.gap, 1.0) + EXACT) * self.certifier.energy
        stress = self.guess.stress
        elastic = integral(self.system, tensors.dot(stress, stress / self.system.moduli))
        # Soil with a memory stores energy even where the elastic guess has no stress.
        # Under a force, soil that hardly hardens ends far from that guess, and only its gap tells.
        return max(elastic, self.certifier.energy, 0.1 * self.certifier.gap * self.certifier.scale)

    def _start(self) -> None:
        if self._sharpened:
            share = max((_FAR / max(self.certifier.gap, _FAR)) ** 2, _SHARPEST)
            self.goal = min(self.goal, share * self.tolerance)
        density = self._energy_error() / self._volume + 1e-100
        for law, points in self._inner:
            law.start(self.strain[points], self.guess.stress[points], density, self._warm)

    def _guarded_floor(self, now: float) -> float:
        """A target far below the true gap would leave a point no room to change its branch."""
        if not self._guarded or self._taken < _UNWATCHED:
            return 0.0
        weights, strain = self.system.weights, self.strain
        gap = sum(weights[at] @ law.own_gap(strain[at]) for law, at in self._guarded)
        return min(0.6 * float(parallel.total(self.system.comm, gap)) / self._volume, 10 * now)

    def _propose(self) -> tuple[NewtonStep, Solution | None]:
        self.lenient = self._taken < self._lenience
        now = self.complementarity()
        density = self.certifier.scale / self._volume
        floor = max(self._floor * self.goal * density, self._guarded_floor(now))
        best = None
        worth_testing = now <= _TESTED_FROM * self.tolerance * density
        for step in self.steps(now, floor):
            if worth_testing:
                best = self._candidate(step, best.gap if best else self.tolerance) or best
                worth_testing = self.certifier.gap < _RETESTED_FROM * self.tolerance
            if best and best.gap <= self.goal:
                break
        return step, best

    def advance(self, step: NewtonStep, length: float) -> None:
        self._taken += 1
        self._short_steps = self._short_steps + 1 if length < _SHORT_STEP else 0
        if self._guarded and self._warm and self._short_steps >= _STALLED:
            raise Failure("the warm start stalled")
        super().advance(step, length)


class BoundedStress(InteriorPoint):
    """For a body in which some stress is bounded by a strength.

    The end of a full step lies outside the strength, so a candidate is a step as far as it can go. Its stress
    is a mean of the guess and of the ends of steps, and so it is in equilibrium as they are.
    """

    _floor = 0.1  # So near its goal, full steps can bring the last points inside.
    _lenience = _LONG_LENIENCE  # A straggler keeps the common stress.

    def _energy_error(self) -> float:
        self._warm = self._warm and self.certifier.gap <= _NEAR
        if self._warm:
            return (self.certifier.gap + EXACT) * self.certifier.scale
        return max(super()._energy_error(), self.certifier.scale)

    def _start(self) -> None:
        # The stored energy holds that of the initial stress, and errors add up in the history.
        self.goal = min(self.goal, 0.2 * self.tolerance)
        self._stress, self._first_strain = self.guess.stress, self.strain
        shares = emphasis(self.system.comm, self.system.weights)
        for law, points in self.parts:
            if isinstance(law, BoundedStressIteration):
                law.emphasise(shares[points])
        super()._start()

    def _stress_after(self, step: NewtonStep, length: float) -> Floats:
        return self._stress + length * (step.stress - self._stress)

    def _candidate(self, step: NewtonStep, tolerance: float) -> Solution | None:
        certifier = self.certifier
        length = min(step.max_length, 1.0)
        self.far_enough = _FULL_STEP
        # The gap is at least the complementarity, which costs far less to find.
        certifier.gap = self.complementarity(step, length) * self._volume / certifier.scale
        if certifier.gap > tolerance:
            return None
        for (law, _), direction in zip(self.parts, step.directions, strict=True):
            if isinstance(law, BoundedStressIteration):
                law.consider(direction, length)
        displacement = self.displacement + length * step.displacement
        strain = self.strain + length * step.strain
        return certifier.test(displacement, strain, self._stress_after(step, length), tolerance)

    def advance(self, step: NewtonStep, length: float) -> None:
        if self.certifier.gap < 10 * self.tolerance:  # A straggler would stay outside its strength.
            self._lenience = 0
        self._stress = self._stress_after(step, length)
        super().advance(step, length)

    def _require_progress(self, length: float) -> None:
        moved = np.abs(self.displacement - self.guess.displacement).max(initial=0.0)
        if self.system.comm.allreduce(moved, MPI.MAX) > 3 * self.certifier.extent:
            self.certifier.require_no_mechanism(self.strain - self._first_strain)
        super()._require_progress(length)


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

    def close(self) -> None:
        """Free what the method keeps for the body in hand."""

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
            return self._attempt(certifier, goal, extension)

    def _attempt(self, certifier: Certifier, goal: float, extension: float | None) -> Solution:
        for law in certifier.bounded:
            law.expect(extension or 0.0)
        if not any(isinstance(law, PrimalDualIteration) for law, _ in certifier.parts):
            return Newton(certifier, goal).run(self.factorise, self.max_iterations)
        method = BoundedStress if certifier.bounded else InteriorPoint
        attempt = method(certifier, goal, warm=extension is not None, careful=self.system.exact)
        return attempt.run(self.factorise, self.max_iterations)
