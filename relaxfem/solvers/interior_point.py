"""One attempt at a load step, for laws with complementarity conditions.

Smooth laws in the same body take part with their tangent.
"""

from collections.abc import Callable

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import PrimalDualIteration
from relaxfem.solvers.certificate import EXACT, Certifier, Solution, State
from relaxfem.solvers.newton import Newton
from relaxfem.solvers.primal_dual import NewtonStep
from relaxfem.solvers.system import Failure, integral

_UNWATCHED = 5  # iterations of a guarded law; a good warm start needs no more
_SHORT_STEP, _STALLED = 0.1, 5  # That many such steps in a row end a guarded law's warm start.
_TESTED_FROM = 1e4  # of the tolerance: a step rarely ends far below the gap at which it starts
_RETESTED_FROM = 30  # of the tolerance: a corrector rarely gains more
LONG_LENIENCE = 25
"""Iterations in which stragglers may lag, where that does little harm."""


class InteriorPoint(Newton):
    """A `warm` start keeps the guess, a cold one only its size. If `careful`, no point lags."""

    _lenience = 5  # iterations in which stragglers may lag; later they would never catch up
    _floor = 1e-3  # of the goal: the lowest complementarity that is aimed at

    def __init__(
        self,
        certifier: Certifier,
        guess: State,
        factorise: Callable[[Floats], None],
        goal: float,
        *,
        warm: bool,
        careful: bool,
    ) -> None:
        super().__init__(certifier, guess, factorise, goal)
        self._warm, self._volume = warm, certifier.volume
        self._taken = self._short_steps = 0
        self._paired = [(law, at) for law, at in self.parts if isinstance(law, PrimalDualIteration)]
        self._guarded = [(law, at) for law, at in self._paired if law.guarded]
        self._lenience = 0 if careful else LONG_LENIENCE if self._guarded else self._lenience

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
        density = self._energy_error() / self._volume + 1e-100
        for law, points in self._paired:
            law.start(self.driver.strain[points], self.guess.stress[points], density, self._warm)

    def _guarded_floor(self, now: float) -> float:
        """A target far below the true gap would leave a point no room to change its branch."""
        if not self._guarded or self._taken < _UNWATCHED:
            return 0.0
        weights, strain = self.system.weights, self.driver.strain
        gap = sum(weights[at] @ law.own_gap(strain[at]) for law, at in self._guarded)
        return min(0.6 * float(parallel.total(self.system.comm, gap)) / self._volume, 10 * now)

    def _propose(self) -> tuple[NewtonStep, Solution | None]:
        self.driver.lenient = self._taken < self._lenience
        now, density = self.driver.complementarity(), self.certifier.scale / self._volume
        floor = max(self._floor * self.goal * density, self._guarded_floor(now))
        best, worth_testing = None, now <= _TESTED_FROM * self.tolerance * density
        for step in self.driver.steps(now, floor):
            if worth_testing:
                best = self._candidate(step, best.gap if best else self.tolerance) or best
                worth_testing = self.certifier.gap < _RETESTED_FROM * self.tolerance
            if best and best.gap <= self.goal:
                break
        return step, best

    def _advance(self, step: NewtonStep, length: float) -> None:
        self._taken += 1
        self._short_steps = self._short_steps + 1 if length < _SHORT_STEP else 0
        if self._guarded and self._warm and self._short_steps >= _STALLED:
            raise Failure("the warm start stalled")
        super()._advance(step, length)
