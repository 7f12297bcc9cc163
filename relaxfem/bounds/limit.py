"""A limit load: the primal-dual driver on rigid-plastic points.

A rigid footing has its velocity prescribed. The multiplier α on a load is one more unknown of the
same system, with the condition that the load does unit work. It costs one more solve on each
factorisation.
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds.global_elements import NodalLoads
from relaxfem.materials import tensors
from relaxfem.materials.cones import lanes, points
from relaxfem.materials.cones.law import ConeSteps
from relaxfem.materials.cones.points import ConePoints
from relaxfem.materials.strength import LEAST_FACTOR, Strength
from relaxfem.materials.structural import ForceLimit, Resistance
from relaxfem.numerics.primal_dual import NewtonStep, PrimalDual, emphasis
from relaxfem.numerics.stiffness import StiffnessSystem
from relaxfem.numerics.system import Failure, joined

_DIFFERENCE = 1e-4  # of 1/F, over which the slack is differentiated
_ITERATIONS = 150
_STALLED = 1e-6  # a step's length
# Times the typical stress. Beyond that, the load seems to have no limit. A lower bound can prove that.
_UNBOUNDED, _MAYBE_UNBOUNDED = 1e7, 1e6
_AT_REST = 0.2  # of a load. One that has changed by more in a step may have no limit, however small its gap.
STRICT_FROM = 30
"""Times the gap to reach. Until then, stragglers may take shorter steps."""


class Attempt(NamedTuple):
    """The settings in which the attempts at one solve differ. The defaults are the quickest.

    Each attempt is made only if those before it have proved nothing.
    """

    exact_factors: bool = False
    """Whether the linear solver must do without approximations."""
    lenient_steps: bool = True
    """Whether stragglers may take shorter steps at first."""

    # For an upper bound:
    softness: float = 1e-2
    """Times the solver's usual one. What it adds to a velocity breaks the flow rule."""
    least_soil_rate: float = 0.1
    """See `RigidPlastic.least_rate`. Without it, a rigid block's own motion would be lost."""
    rigid_rock: bool = False
    """Whether rock above the solver's ceiling is unbreakable. Its cracks could not be proven."""

    # For a lower bound:
    structure_margin: float = 1.0
    """Times the usual share of a structure's limit that a stress leaves for its proof."""
    most_refusals: int | None = None
    """After so many stresses that prove nothing, it settles for a lower F. Where sand fails in a thin
    sheet, Δ is tiny however far F is too high, and F only creeps down."""

    # For the search for a factor of safety:
    start_above: float = 1.0
    """Times the F that is expected."""
    least_factor: float = LEAST_FACTOR
    common_slack: float = 0.0
    """Of the typical stress: the least size at which a slack starts. It acts as a cohesion, and hides a
    shallow slide in sand until late."""
    distant_rise: float = math.inf
    """Of 1/F. After a larger rise the iterate is far outside its cones, and is centred anew."""
    catch_up_below: float = 0.0
    """Where the true strength has less than this share in Δ, the iterate must catch up after each move.
    Otherwise Δ lags behind, and the move can be undone at once, again and again."""


QUICK = Attempt()
CAREFUL = Attempt(
    exact_factors=True,
    lenient_steps=False,
    softness=1e-4,
    least_soil_rate=100.0,
    rigid_rock=True,
    structure_margin=10.0,
    most_refusals=4,
    start_above=2.0,
    common_slack=0.1,
    distant_rise=0.3,
    catch_up_below=0.5,
)
FALLING = Attempt(least_factor=0.5)
"""For a mechanism whose F has sunk below that, as where water lifts the soil. Then tan φ is so large that
it may prove nothing, so this attempt only shows that the ground falls at that F."""


class ShiftedPoints(ConePoints):
    """S = H − Gx + ΔN, where `rate` is N and all points share Δ. Its condition is one on ∫ N·Z."""

    rate: Floats

    def stress_of_shift(self) -> Floats:
        """After `linearise`: the stress step for a unit step of Δ, at no strain."""
        self._scaled_rate = self._rescaled(self.rate, False, np.empty_like(self.rate))
        self._shifted = 0.0
        self._pull = pull = np.zeros_like(self._right)
        points.right_side(self._scaled_matrix, self._rest, self._scaled_rate, pull, pull)
        self._step_of_shift = points.solve_normals(self._inverse, pull, pull[:, :0].copy())
        return lanes.gather(self._step_of_shift, self.points, self.size)

    def normal_of_shift(self) -> Floats:
        """The step of N·Z for a unit step of Δ, at no strain. A strain adds its work on `stress_of_shift`."""
        rate = self._scaled_rate
        return lanes.dot(self._pull, self._step_of_shift) - lanes.dot(rate, rate)

    def normal(self) -> Floats:
        """N·Z after a full step for the last aim, at no strain."""
        moved = self._scaled + self._aim - self._scaled_residual
        return lanes.dot(self._scaled_rate, moved) + lanes.dot(self._step_of_shift, self._right)

    def step_shift(self, step: float) -> None:
        """Make this the step of Δ."""
        change, self._shifted = step - self._shifted, step
        self._slack_residual += change * self.rate
        self._scaled_residual += change * self._scaled_rate
        self._right += change * self._pull


class RigidPlastic(ConeSteps):
    """One material's points: those of a load step, without the elastic compliance.

    Their cones are widened by `inside`, and narrowed by `reserve`. Without an inside, those of sand would
    leave a stress no room at a free surface. Where the `cohesion` varies, each point has its own.
    """

    points: ShiftedPoints
    softness: Floats  # a compliance of the step alone, which leaves the solution as it is
    least_rate = 0.0  # times the mean strain rate. Added to each point's, it sets that softness.

    def __init__(
        self,
        strength: Strength | Resistance,
        size: int,
        ceiling: float,
        inside: Floats,
        reserve: Floats,
        cohesion: Floats | None = None,
    ) -> None:
        self.strength, self._ceiling, self._cohesion = strength, ceiling, cohesion
        self.points = ShiftedPoints(strength.cones(size, 1.0, ceiling), np.zeros(size), len(inside))
        self._inside = lanes.spread(inside) * self.points.unit[:, None]
        self._reserve = lanes.spread(reserve * strength.can_fail) * self.points.unit[:, None]

    def weaken(self, factor: float) -> None:
        """Divide the strength by `factor`, with no shift."""
        self.points.declare(self.strength.cones(self.points.size, factor, self._ceiling))
        self._margin = self._inside / max(factor, 1.0) - self._reserve
        if self._cohesion is not None:
            offsets = self.strength.offsets(self.points.size, factor, self._ceiling, self._cohesion)
            self._offsets = lanes.spread(offsets)
            self._margin += self._offsets
        self.points.shift = self._margin

    def floored(self, rate: Floats, floor: float, share: float) -> Floats:
        """A slack's rate, raised to a `floor`. For a structure's limit, that is at most a `share` of it.

        Otherwise a negligible limit, or a geogrid's zero, would be all that stops the shift.
        """
        least: Floats | float = floor
        if isinstance(self.strength, ForceLimit):
            least = np.minimum(floor, share * self._offsets)
        return np.maximum(rate, least) * self.points.unit[:, None]

    def shift(self, amount: float) -> None:
        """Set Δ."""
        self.points.shift = self._margin + amount * self.points.rate

    def slack_rate(self, factor: float) -> Floats:
        """∂S/∂k at the present stress, where k = 1/F. It leaves the strength divided by F."""
        self.weaken(factor / (1 + _DIFFERENCE))
        stronger = self.slack
        self.weaken(factor)
        return (stronger - self.slack) * factor / _DIFFERENCE

    @property
    def slack(self) -> Floats:
        """That of the present stress."""
        return self.points.true_slack(self.points.unknowns)

    @property
    def stress(self) -> Floats:
        """With a row for each point."""
        return lanes.gather(self.points.unknowns, self.points.points, self.points.size)

    def centre(self, modulus: Floats | float, barrier: float) -> None:
        """Put S and Z on the central path, beside the present stress.

        A slack starts at about the root of `modulus` times `barrier`. A small limit would be lost in that.
        """
        if isinstance(self.strength, ForceLimit) and self.strength.bounded:
            limit = np.abs(self.slack).max(axis=1, keepdims=True)
            modulus = np.minimum(modulus, limit**2 / barrier)
        self.points.centre(self.slack, 0 * self.points.dual, modulus, barrier)

    def linearise(self, strain: Floats) -> Floats:
        return self.points.linearise(strain, self.softness)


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

    system: StiffnessSystem
    correctors, far_enough = 4, 1.0
    softness = 1e-4
    floor = 0.1  # of the gap to reach: the lowest that is aimed at

    def __init__(
        self,
        system: StiffnessSystem,
        laws: Sequence[RigidPlastic],
        loads: NodalLoads,
        scale: float,
        factor: float,
        attempt: Attempt,
    ) -> None:
        fe = system.fe
        every = list(zip(laws, fe.regions, strict=True))
        self.laws = [(law, at) for law, at in every if law.points.points] or every[:1]
        self.longest_slack = max(len(law.points.unit) for law in laws)
        super().__init__(system, self.laws, loads.force, loads.moved, fe.strain(loads.moved))
        self.loads, self.scale, self.factor, self.attempt = loads, scale, factor, attempt
        self.lenient = attempt.lenient_steps
        self.factorisations = 0
        self.parameter = 0.0  # the further unknown, if there is one
        self.gap = math.inf  # ∫ S·Z
        self.remaining = 1.0  # the share of the first residual that is left
        self.volume = self._sum(system.weights.sum())
        self._shares = emphasis(system.comm, system.weights)
        for law, at in self.laws:
            law.points.emphasise(self._shares[at])
            law.weaken(factor)

    def _sum(self, value: Any) -> float:
        return float(parallel.total(self.system.comm, value))

    def _integral(self, densities: list[Floats]) -> float:
        """The integral of a value at each law's points, which may come in lanes."""
        pairs = zip(self.laws, densities, strict=True)
        parts = (self.system.weights[at] @ d.ravel()[: law.points.points] for (law, at), d in pairs)
        return self._sum(sum(parts))

    def _mean(self, densities: list[Floats]) -> float:
        return self._integral(densities) / self.volume

    def _work(self, force: Floats, velocity: Floats) -> float:
        return self._sum(force[: self.system.owned] @ velocity[: self.system.owned])

    @property
    def stress(self) -> Floats:
        """The stress at all points."""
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
        return self.scale * self._speed / self.volume ** (1 / self.system.fe.dim)

    def _factorise(self, softness: Floats) -> list[Floats]:
        for law, at in self.laws:
            law.softness = softness[at]
        tangents = self.linearise()
        self.system.factorise(joined(tangents))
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
        for law, at in self.laws:
            law.points.unknowns[:, : law.points.size] = lanes.spread(stress[at])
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
            for law, at in self.laws:
                rate[at] += law.least_rate * mean_rate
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
        return 1 / max(self._sum(np.abs(self.loads.load[: self.system.owned]).sum()), 1e-300)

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
