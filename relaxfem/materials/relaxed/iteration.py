"""The relaxed energy in Newton's method: stress and phase fractions are unknowns of their own.

On a kink the strain does not determine the stress, so Newton's method on the energy alone stops.
"""

from collections.abc import Callable

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import Direction, PrimalDualIteration
from relaxfem.materials.relaxed import kernels, theorem


class PhaseIteration(PrimalDualIteration):
    """Primal-dual Newton at the points of one relaxed material. `kernels` has the maths."""

    def __init__(
        self,
        two_mu: float,
        p: theorem.Parameters,
        energy: Callable[[Floats], Floats],
        conjugate: Callable[[Floats], Floats],
        settled: Callable[[Floats, Floats], Floats],
    ) -> None:
        self._two_mu, self._p, self._settled = two_mu, p, settled
        self._energy, self._conjugate = energy, conjugate
        self._shape = (float(p.b), float(p.y_min), float(p.y_max))

    def energy_and_gap(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        stored = self._energy(strain)
        return stored, stored + self._conjugate(stress) - tensors.dot(stress, strain)

    def settle(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        return stress, self._settled(strain, stress)

    def start(self, strain: Floats, stress: Floats, level: float, warm: bool) -> None:
        points, size = strain.shape
        to_y = np.array([self._p.c * tensors.ROOT3] + [1.0] * (size - 1))
        self._units = np.array([to_y, self._two_mu * to_y])
        level /= self._two_mu
        if warm:
            y, sigma = strain * to_y, stress / self._units[1]
            guess = theorem.fractions(y[:, 0], tensors.shear_squared(y), self._p)
            # φ± changes by about this much between an intact and a failed point.
            stiffness = (
                tensors.shear_squared(sigma) / self._p.b + 1e-2 * tensors.dot(sigma, sigma) + level
            )
        else:
            sigma, guess = np.zeros_like(strain), np.full((points, 3), 1 / 3)
            stiffness = np.full(points, 9 * level)
        self._point = (sigma, *kernels.centre(sigma, guess, stiffness, level, self._shape))
        self._rest = tuple(np.zeros_like(part) for part in self._point)
        self._strain_residual, self._phase_residuals, self._products = (
            np.empty_like(part) for part in self._point
        )
        self._tangent = np.empty((points, size, size))

    def linearise(self, strain: Floats) -> Floats:
        self._y = strain * self._units[0]
        kernels.linearise(*self._point, self._shape, np.outer(*self._units), self._tangent)
        return self._tangent

    def _respond(self, strain_step: Floats) -> tuple[Floats, Floats]:
        return kernels.respond(
            self._tangent, self._point[0], self._strain_residual, strain_step, self._units
        )

    def aim(self, level: float, previous: Direction | None) -> Floats:
        steps, out = (
            previous.own if previous else self._rest,
            (self._strain_residual, self._phase_residuals, self._products),
        )
        kernels.aim(self._y, self._point, steps, level / self._two_mu, self._shape, out)
        return self._respond(previous.strain if previous else self._rest[0])[1]

    def direction(self, strain_step: Floats) -> Direction:
        d_stress, stress = self._respond(strain_step)
        *steps, max_lengths = kernels.follow(
            self._point, d_stress, self._phase_residuals, self._products, self._shape
        )
        return Direction(strain_step, stress, max_lengths, (d_stress, *steps))

    def complementarity(self, direction: Direction | None, length: float) -> Floats:
        _, fractions, slacks = self._point
        if direction is not None:
            lengths = np.minimum(direction.max_lengths, length)
            fractions = kernels.moved(fractions, direction.own[1], lengths)
            slacks = kernels.moved(slacks, direction.own[2], lengths)
        return self._two_mu / 3 * tensors.dot(fractions, slacks)

    def advance(self, direction: Direction, length: float) -> None:
        lengths = direction.lengths(length)
        pairs = zip(self._point, direction.own, strict=True)
        self._point = tuple(kernels.moved(part, step, lengths) for part, step in pairs)
