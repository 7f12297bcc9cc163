"""The points of a collapse analysis: those of a load step, without the elastic compliance."""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones import lanes, points
from relaxfem.materials.cones.law import ConeSteps
from relaxfem.materials.cones.points import ConePoints
from relaxfem.materials.strength import Strength
from relaxfem.materials.structural import ForceLimit, Resistance

_DIFFERENCE = 1e-4  # of 1/F, over which the slack is differentiated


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
        return lanes.dot(self._pull, self._step_of_shift) - lanes.dot(
            self._scaled_rate, self._scaled_rate
        )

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
    """One material's points. Each has its cones widened by `inside`, and narrowed by `reserve`.

    Without an inside, the cones of sand would leave a stress no room at a free surface. Where the
    `cohesion` varies, each point has its own.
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
            modulus = np.minimum(
                modulus, np.abs(self.slack).max(axis=1, keepdims=True) ** 2 / barrier
            )
        self.points.centre(self.slack, 0 * self.points.dual, modulus, barrier)

    def linearise(self, strain: Floats) -> Floats:
        return self.points.linearise(strain, self.softness)
