"""Points whose slack is shifted along N by an unknown that they all share."""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones import condensing, lanes
from relaxfem.materials.cones.points import ConePoints


class ShiftedPoints(ConePoints):
    """S = H − Gx + ΔN, where `rate` is N and `shift` is ΔN. The condition on Δ is one on ∫ N·Z."""

    rate: Floats

    def stress_of_shift(self) -> Floats:
        """After `linearise`: the stress step for a unit step of Δ, at no strain."""
        self._scaled_rate, self._pull = (
            self._rescaled(self.rate, False, np.empty_like(self.rate)),
            np.zeros_like(self._right),
        )
        condensing.right_side(
            self._scaled_matrix, self._rest, self._scaled_rate, self._pull, self._pull
        )
        return lanes.gather(
            condensing.solve(self._inverse, self._pull, self._pull[:, :0].copy()),
            self.points,
            self.size,
        )

    def normal_of_shift(self, strain: Floats) -> Floats:
        """The step of N·Z for a unit step of Δ, with the strain that equilibrium gives it."""
        step = condensing.solve(self._inverse, self._pull, lanes.spread(strain))
        return lanes.dot(self._pull, step) - lanes.dot(self._scaled_rate, self._scaled_rate)

    def normal(self, strain_step: Floats) -> Floats:
        """N·Z after a full step, for the last aim."""
        moved = self._scaled + self._aim - self._scaled_residual
        return lanes.dot(self._scaled_rate, moved) + lanes.dot(self._pull, self.step(strain_step))

    def shift_by(self, step: float) -> None:
        """Add to the step of Δ."""
        self._slack_residual += step * self.rate
        self._scaled_residual += step * self._scaled_rate
        self._right += step * self._pull
