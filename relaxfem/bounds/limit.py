"""A limit load: the primal-dual driver on rigid-plastic points.

A rigid footing has its velocity prescribed. The multiplier α on a load is one more unknown of the
same system, with the condition that the load does unit work. It costs one more solve on each
factorisation.
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds.attempts import Attempt
from relaxfem.bounds.global_elements import NodalLoads
from relaxfem.bounds.rigid_plastic import RigidPlastic
from relaxfem.materials import tensors
from relaxfem.materials.cones import lanes
from relaxfem.numerics.primal_dual import NewtonStep, PrimalDual, emphasis
from relaxfem.numerics.stiffness import StiffnessSystem
from relaxfem.numerics.system import Failure, joined

_ITERATIONS = 150
_STALLED = 1e-6  # a step's length
# Times the typical stress. Beyond that, the load seems to have no limit. A lower bound can prove that.
_UNBOUNDED, _MAYBE_UNBOUNDED = 1e7, 1e6
_AT_REST = 0.2  # of a load. One that has changed by more in a step may have no limit, however small its gap.
STRICT_FROM = 30
"""Times the gap to reach. Until then, stragglers may take shorter steps."""


class Milestone(Enum):
    """Why an iterate is worth checking."""

    ANSWER = auto()
    NO_COLLAPSE = auto()
    NO_STRENGTH = auto()


class LimitForce(PrimalDual):
    """The iterates of one solve. `scale` is a typical stress, and the strengths are divided by `factor`.

    Without friction, or in a part that cannot fail, some stresses meet no cone. A compliance in each
    step holds them: `softness` over the stress, times the strain rate.
    """

    correctors, far_enough = 4, 1.0
    softness = 1e-4
    floor = 0.1  # of the gap to reach: the lowest that is aimed at

    def __init__(
        self,
        assembled: StiffnessSystem,
        laws: Sequence[RigidPlastic],
        loads: NodalLoads,
        scale: float,
        factor: float,
        attempt: Attempt,
    ) -> None:
        fe = assembled.fe
        every = list(zip(laws, fe.regions, strict=True))
        self.laws = [(law, at) for law, at in every if law.points.points] or every[:1]
        self.longest_slack = max(len(law.points.unit) for law in laws)
        super().__init__(assembled, self.laws, loads.force, loads.moved, fe.strain(loads.moved))
        self.assembled, self.loads = assembled, loads
        self.scale, self.factor = scale, factor
        self.attempt = attempt
        self.lenient = attempt.lenient_steps
        self.factorisations = 0
        self.parameter = 0.0  # the further unknown, if there is one
        self.gap = math.inf  # ∫ S·Z
        self.remaining = 1.0  # the share of the first residual that is left
        self.volume = self._sum(assembled.weights.sum())
        self._shares = emphasis(assembled.comm, assembled.weights)
        for law, points in self.laws:
            law.points.emphasise(self._shares[points])
            law.weaken(factor)

    def _sum(self, value: Any) -> float:
        return float(parallel.total(self.system.comm, value))

    def _integral(self, densities: list[Floats]) -> float:
        """Of a value at each law's points, which may come in lanes."""
        pairs = zip(self.laws, densities, strict=True)
        parts = (self.system.weights[at] @ d.ravel()[: law.points.points] for (law, at), d in pairs)
        return self._sum(sum(parts))

    def _mean(self, densities: list[Floats]) -> float:
        return self._integral(densities) / self.volume

    def _work(self, force: Floats, velocity: Floats) -> float:
        return self._sum(force[: self.assembled.owned] @ velocity[: self.assembled.owned])

    @property
    def stress(self) -> Floats:
        """At the points."""
        return joined([law.stress for law, _ in self.laws])

    @property
    def value(self) -> float:
        """The iterate's own answer, which is not yet proven."""
        return self._work(self.system.force(self.stress) - self.force, self.loads.moved)

    @property
    def size(self) -> float:
        """What the gap is measured against."""
        return abs(self.value)

    @property
    def _speed(self) -> float:
        return 1.0

    def _first_barrier(self) -> float:
        return self.scale * self._speed / self.volume ** (1 / self.assembled.fe.dim)

    def _factorise(self, softness: Floats) -> list[Floats]:
        for law, points in self.laws:
            law.softness = softness[points]
        tangents = self.linearise()
        self.assembled.factorise(joined(tangents))
        self.factorisations += 1
        return tangents

    def _centre(self) -> None:
        barrier = self._first_barrier()
        for law, _ in self.laws:
            law.centre(self.scale**2 / barrier, barrier)

    def _start(self) -> None:
        """One linear solve gives a stress in equilibrium, and every later one stays so."""
        self._centre()
        tangent = joined(self._factorise(self._first_barrier() / self.scale**2 * self._shares))
        system, stress = self.system, np.zeros_like(self.strain)
        for _ in range(2):  # The second pass removes the first one's rounding error.
            correction = system.solve(self.force - system.force(stress))
            stress += np.matvec(tangent, system.strain(correction))
        for law, points in self.laws:
            law.points.unknowns[:, : law.points.size] = lanes.spread(stress[points])
        self._centre()

    def _respond(self) -> None:
        """On new factors: find how the system responds to the parameter."""

    def _iterations(self, accuracy: float) -> Iterator[None]:
        """Stop after each. They aim at a gap of `accuracy` times the answer."""
        self._start()
        cones = [law.points for law, _ in self.laws]
        degree = self._integral([np.full(c.points, c.degree) for c in cones])
        for _ in range(_ITERATIONS):
            self.strain = self.system.strain(self.displacement)
            barrier = self._mean([lanes.dot(c.slack, c.dual) / c.degree for c in cones])
            mean_stress = self._mean([np.abs(c.unknowns[:, : c.size]).max(axis=1) for c in cones])
            stress = max(self.scale, mean_stress)
            rate = barrier / stress * self._shares + np.sqrt(tensors.dot(self.strain, self.strain))
            mean_rate = self._sum(self.system.weights @ rate) / self.volume
            for law, points in self.laws:
                rate[points] += law.least_rate * mean_rate
            self._factorise(self.softness / stress * rate)
            self._respond()
            lowest = min(self.floor * accuracy * self.size / degree, barrier)
            *_, step = self.steps(barrier, lowest)
            if not (step.length > _STALLED and math.isfinite(step.parameter)):
                raise Failure("the iteration stalled")
            self.advance(step, step.length)
            self.parameter += step.length * step.parameter
            self.remaining *= 1 - step.length
            self.gap = self._integral([lanes.dot(c.slack, c.dual) for c in cones])
            yield

    def candidates(self, accuracy: float, side: int) -> Iterator[Milestone | None]:
        """After each iteration, whether it is worth checking. `side` is −1 for a lower bound, +1 for
        an upper one, and 0 for an estimate.
        """
        unbounded = _MAYBE_UNBOUNDED if side < 0 else _UNBOUNDED
        value = 0.0
        for _ in self._iterations(accuracy):
            largest = self.system.comm.allreduce(np.abs(self.stress).max(initial=0.0), MPI.MAX)
            self.lenient &= self.gap > STRICT_FROM * accuracy * self.size
            before, value = value, self.value
            converged = self.gap <= accuracy * self.size and self.remaining <= accuracy
            if largest > unbounded * self.scale and value > 0:
                yield Milestone.NO_COLLAPSE
            elif converged and abs(value - before) <= _AT_REST * abs(value):
                yield Milestone.ANSWER
            else:
                yield None


class LimitMultiplier(LimitForce):
    """The parameter is the multiplier α."""

    @property
    def value(self) -> float:
        return self.parameter

    @property
    def _speed(self) -> float:
        return 1 / max(self._sum(np.abs(self.loads.load[: self.assembled.owned]).sum()), 1e-300)

    def _respond(self) -> None:
        self._response = self.system.solve(self.loads.load)
        self._slope = self._work(self.loads.load, self._response)
        if not self._slope > 0:
            raise Failure("the load does no work")

    def _balance(self, stress: Floats, previous: NewtonStep | None) -> tuple[Floats, float]:
        before = previous.parameter if previous else 0.0
        self.force = self.loads.force + (self.parameter + before) * self.loads.load
        velocity = super()._balance(stress, previous)[0]
        change = (1 - self._work(self.loads.load, self.displacement + velocity)) / self._slope
        return velocity + change * self._response, before + change
