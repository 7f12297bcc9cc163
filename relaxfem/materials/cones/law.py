"""Perfect plasticity with associated flow, for any strength that is a set of cones.

A law writes its cones in expressions that are affine in a point's unknowns x = (σ, t). Each is an array
whose last axis holds the constant and then the factor on each unknown, so they add and scale as arrays do.

For any Z in the cones, and a stress within them, a point's duality gap is at most

    ½‖ε − ε_p,n − C⁻¹σ − GᵀZ‖²_C + (H − Gx)·Z,

so the certificate needs no return map. A stress outside the cones has no gap at all.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.base import Material, Variables
from relaxfem.materials.cones import lanes, semidefinite
from relaxfem.materials.cones.cone import Cone, NonNegative
from relaxfem.materials.cones.points import ConePoints
from relaxfem.materials.cones.second_order import SecondOrder
from relaxfem.materials.iteration import BoundedStressIteration, Complementary, Direction, Iteration


class Unknowns:
    """`components` is σ in the basis of `tensors`, `stress` its matrix, and `auxiliary` the law's t."""

    def __init__(self, size: int, auxiliary: int = 0) -> None:
        terms = np.eye(1 + size + auxiliary)
        self.one, self.components, self.auxiliary = terms[0], terms[1 : 1 + size], terms[1 + size :]
        self.stress = np.tensordot(tensors.BASIS[:size], self.components, axes=(0, 0))


def identity(scalar: Floats) -> Floats:
    """A scalar expression times the 3×3 identity."""
    return np.eye(3)[..., None] * scalar


def at_least_zero(scalar: Floats) -> list[Cone]:
    """scalar ≥ 0."""
    return [NonNegative(scalar[None])]


def length_at_most(vector: Floats, bound: Floats) -> list[Cone]:
    """‖vector‖ ≤ bound."""
    return [SecondOrder(np.vstack([bound, vector]))]


def positive_semidefinite(matrix: Floats) -> list[Cone]:
    """No eigenvalue of a symmetric matrix is negative. In a plane problem, that is two smaller cones."""
    if matrix[2, :2].any():
        entries = matrix[semidefinite.ROWS, semidefinite.COLUMNS]
        return [semidefinite.Semidefinite(np.array(semidefinite.WEIGHTS)[:, None] * entries)]
    centre, half = (matrix[0, 0] + matrix[1, 1]) / 2, (matrix[0, 0] - matrix[1, 1]) / 2
    return length_at_most(np.array([half, matrix[0, 1]]), centre) + at_least_zero(matrix[2, 2])


VARIABLES = Variables(
    plastic_strain="tensor",
    path_length="scalar",
    dissipation="scalar",
    strength_used="scalar",
    dual="rest",  # the last step's Z, from which the next one starts
)
_MODULUS = 0.3  # of 2μ. It weighs a slack against a plastic strain when a guess is centred.
_YIELDING = 1e3  # times its slack. A point whose 2μ‖Δε_p‖ is larger counts as flowing.


class ConeSteps(Complementary):
    """The driver's calls, on points with cones."""

    points: ConePoints

    def aim(self, barrier: float, previous: Direction | None) -> Floats:
        self.points.aim(barrier, previous and previous.internal)
        return self.points.stress(self.points.step(previous and previous.strain))

    def recentre(self, barrier: float, previous: Direction, length: float) -> Floats:
        self.points.recentre(barrier, previous.internal, length)
        return self.points.stress(self.points.step(previous.strain))

    def direction(self, strain_step: Floats) -> Direction:
        change, max_lengths = self.points.complete(self.points.step(strain_step))
        return Direction(strain_step, self.points.stress(change.unknowns), max_lengths, change)

    def complementarity(self, direction: Direction | None, length: float) -> Floats:
        if direction is None:
            return self.points.complementarity(None, 0.0)
        lengths = np.minimum(direction.max_lengths, length)
        return self.points.complementarity(direction.internal, lengths)

    def advance(self, direction: Direction, length: float) -> None:
        self.points.advance(direction.internal, length, direction.lengths(length))


class ConicIteration(ConeSteps, BoundedStressIteration):
    """The points of one conic material, during one attempt at one load step."""

    def __init__(
        self,
        cones: Sequence[Cone],
        offsets: Floats | None,
        stiffness: Floats,
        auxiliary: Callable[[Floats], Floats],
        strength_used: Callable[[Floats], Floats],
        history: Floats,
    ) -> None:
        self._stiffness, self._auxiliary, self._strength_used = stiffness, auxiliary, strength_used
        self._count, self._size = len(history), stiffness.shape[-1]
        self._two_mu = stiffness[..., 1]
        self._old = VARIABLES.split(history, self._size)
        self.points = ConePoints(cones, 1 / stiffness, self._count)
        if offsets is not None:
            self.points.shift = lanes.spread(offsets)
        self._dual = self.points.dual  # the Z of the candidate that is being tested
        self._margin = np.zeros(self._count)

    def _flat(self, values: Floats) -> Floats:
        return values.ravel()[: self._count]

    def _unknowns(self, stress: Floats) -> Floats:
        return lanes.spread(np.hstack([stress, self._auxiliary(stress)]))

    def _flow(self, dual: Floats) -> Floats:
        """GᵀZ: the plastic strain of the step, and then what the auxiliary unknowns leave over."""
        return lanes.gather(self.points.matrix.T @ dual, self._count)

    def _dissipation(self, dual: Floats) -> Floats:
        return self._flat(((self.points.constant + self.points.shift) * dual).sum(axis=1))

    def energy_and_gap(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        points = self.points
        unknowns = self._unknowns(stress)
        slack = points.true_slack(unknowns)
        flow = self._flow(self._dual)
        margin = points.margin(slack)
        elastic = stress / self._stiffness
        excess = np.maximum(-margin, 0.0)
        self._margin = self._flat(margin)
        misfit = strain - self._old.plastic_strain - elastic - flow[:, : self._size]
        # What the iterate still misses of its own conditions counts against it.
        products = lanes.dot(slack, self._dual) + 2 * excess * (points.unit @ self._dual)
        left_over = np.abs(flow * lanes.gather(unknowns, self._count))[:, self._size :].sum(axis=1)
        gap = np.vecdot(misfit**2, self._stiffness) / 2 + self._flat(products) + left_over
        gap += self.violation() ** 2 / self._two_mu
        return tensors.dot(stress, elastic) / 2, gap

    def violation(self) -> Floats:
        return np.maximum(-self._margin, 0.0)

    def settle(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        old = self._old
        flowing = self._dual.any()
        plastic = strain - stress / self._stiffness if flowing else old.plastic_strain
        increment = plastic - old.plastic_strain
        flow = np.sqrt(tensors.dot(increment, increment))
        # At an apex the share is zero over zero. A point that flows is on its yield surface.
        yielding = self._two_mu * flow > _YIELDING * self._margin
        used = np.where(yielding, 1.0, self._strength_used(stress))
        return stress, VARIABLES.join(
            plastic_strain=plastic,
            path_length=old.path_length + flow,
            dissipation=old.dissipation + self._dissipation(self._dual),
            strength_used=np.minimum(used, 1.0),
            dual=lanes.gather(self._dual, self._count),
        )

    def expect(self, ratio: float) -> None:
        self._dual = ratio * lanes.spread(self._old.dual)

    def emphasise(self, shares: Floats) -> None:
        self.points.emphasise(shares)

    def start(self, strain: Floats, stress: Floats, barrier: float, warm: bool) -> None:
        points = self.points
        points.unknowns = self._unknowns(stress)
        slack = points.true_slack(points.unknowns)
        two_mu = lanes.spread(self._two_mu) if self._two_mu.ndim else self._two_mu
        points.centre(slack, self._dual, _MODULUS * two_mu, barrier)

    def linearise(self, strain: Floats) -> Floats:
        return self.points.linearise(strain - self._old.plastic_strain)

    def consider(self, direction: Direction, length: float) -> None:
        lengths = np.minimum(direction.max_lengths, length)
        self._dual = self.points.dual_after(direction.internal, lengths)

    def mechanism(self) -> tuple[Floats, Floats]:
        dual = self.points.dual
        return self._flow(dual)[:, : self._size], self._dissipation(dual)


@dataclass(frozen=True, kw_only=True)
class ConicMaterial(Material):
    """σ = C(ε − ε_p) stays within `cones`, and ε_p grows along their normal."""

    variables: ClassVar[Variables] = VARIABLES
    certified: ClassVar[bool] = True

    @abstractmethod
    def cones(self, size: int) -> list[Cone]:
        """The strength, as cones in the expressions of `Unknowns`."""

    def offsets(self, size: int) -> Floats | None:
        """If the strength varies: what each point adds to the cones' constants."""
        return None

    def auxiliary(self, stress: Floats) -> Floats:
        """If the cones have further unknowns: the values that leave a stress the most room."""
        return np.empty((len(stress), 0))

    def virgin_history(self, points: int, size: int) -> Floats:
        rows = sum(len(cone.affine) for cone in self.cones(size))
        return self.variables.zeros(points, size, rest=rows)

    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        cones = self.cones(size), self.offsets(size)
        return ConicIteration(
            *cones, self.stiffness(size), self.auxiliary, self.strength_used, history
        )

    def elastic_trial(self, strain: Floats, history: Floats) -> Floats:
        plastic = self.variables.split(history, strain.shape[1]).plastic_strain
        return super().elastic_trial(strain - plastic, history)

    def dissipated(self, history: Floats, size: int) -> Floats:
        return self.variables.split(history, size).dissipation

    def cell_fields(self, strain: Floats, history: Floats) -> dict[str, Floats]:
        state = self.variables.split(history, strain.shape[1])
        return {
            "plastic_strain": tensors.cartesian(state.plastic_strain),
            "equivalent_plastic_strain": state.path_length,
            "strength_used": state.strength_used,
        }
