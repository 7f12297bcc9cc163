"""The relaxed energy for small b: the theorem's closed form, without memory and with it.

With memory, the failed fraction never falls below its last value κₙ. With κ held, the best mixture has the
energy W(y, κ), which is convex in both. So a step has the energy W(y, max(κₙ, the theorem's κ)), and the
conjugate |σ|²/2 + (1 − κₙ) max(0, φ₊, φ₋) + κₙ max(φ₊, φ₋).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.base import Variables
from relaxfem.materials.iteration import Iteration
from relaxfem.materials.relaxed import kernels, theorem
from relaxfem.materials.relaxed.iteration import (
    Derivatives,
    Formulation,
    Mixture,
    PhaseIteration,
    Steps,
)
from relaxfem.materials.relaxed.microstructure import TRACE_FRACTION

_LEAST_INTACT = 1e-12  # An interior-point method needs an interior.


class SmallB(Formulation):
    """The paper's relaxed energy. Its history never acts on the stress."""

    variables: ClassVar[Variables] = Variables(plastic_size="scalar", peak_size="scalar")

    def derivatives(self, strain: Floats, history: Floats) -> Derivatives:
        at = *self.y(strain), self.p
        return Derivatives(theorem.envelope(*at), theorem.gradient(*at), theorem.hessian(*at))

    def conjugate(self, stress: Floats, history: Floats) -> Floats:
        return self.two_mu * theorem.conjugate(*self.s(stress), self.p)

    def settled(self, strain: Floats, stress: Floats, history: Floats) -> Floats:
        return self.variables.join(**self.plastic_sizes(strain, stress, history))

    def fractions(self, strain: Floats, history: Floats) -> Floats:
        return theorem.fractions(*self.y(strain), self.p)

    def mixture(self, strain: Floats, history: Floats) -> Mixture:
        fractions = self.fractions(strain, history)
        phases = theorem.phases(*self.derivatives(strain, history).gradient, self.p)
        # A strain on a kink lands on either side of it, within the solver's tolerance.
        on_kink = fractions[:, 1:].max(axis=1) > 1 - TRACE_FRACTION
        region = np.where(on_kink, theorem.OUTSIDE, theorem.region(*self.y(strain), self.p))
        return Mixture(fractions, phases, region)

    def iteration(self, history: Floats, energy: Callable[[Floats], Floats] | None) -> Iteration:
        return PhaseIteration(self, history, energy)


def held(y1: Floats, y2_squared: Floats, failed: Floats, p: theorem.Parameters) -> Derivatives:
    """W(y, κ). Within κs of y_mid both failed phases are there, and further out only the nearer."""
    offset = y1 - p.y_mid
    intact = np.maximum(1 - failed, 1e-300)
    inside = np.maximum(p.s - np.abs(offset), 0.0)
    both = inside > intact * p.s
    # How far the intact phase lies inside the nearer end.
    depth = np.minimum(inside, intact * p.s) / intact
    locked = np.where(both, failed * p.s**2 - offset**2, failed * inside * depth)
    s1 = np.where(both, p.y_mid, y1 - np.sign(offset) * failed * depth)
    secant = p.b / (p.b + failed)
    return Derivatives(
        (y1**2 + locked + secant * y2_squared) / 2,
        (s1, secant * np.sqrt(y2_squared)),
        (np.where(both, 0.0, np.where(inside > 0, 1 / intact, 1.0)), 0 * y1, secant),
    )


class Memory(SmallB):
    """The relaxed energy with memory. Its history is the failed fraction."""

    variables: ClassVar[Variables] = Variables(failed_fraction="scalar")

    def failed(self, strain: Floats, history: Floats) -> tuple[Floats, np.ndarray]:
        """The failed fraction at the end of a step to `strain`, and where it has grown."""
        before = self.variables.split(history).failed_fraction
        # Soil without cohesion is on a kink at rest. Only a strain makes it fail.
        free = np.where(strain.any(axis=1), 1 - super().fractions(strain, history)[:, 0], 0.0)
        return np.maximum(before, free), free > before

    def derivatives(self, strain: Floats, history: Floats) -> Derivatives:
        failed, growing = self.failed(strain, history)
        free, kept = super().derivatives(strain, history), held(*self.y(strain), failed, self.p)
        choose: Callable[..., Any] = partial(np.where, growing)
        return Derivatives(*map(choose, free, kept))

    def conjugate(self, stress: Floats, history: Floats) -> Floats:
        before = self.variables.split(history).failed_fraction
        at = *self.s(stress), self.p
        return self.two_mu * (theorem.conjugate(*at) + before * np.minimum(theorem.gain(*at), 0.0))

    def settled(self, strain: Floats, stress: Floats, history: Floats) -> Floats:
        return self.variables.join(failed_fraction=self.failed(strain, history)[0])

    def fractions(self, strain: Floats, history: Floats) -> Floats:
        failed = self.failed(strain, history)[0]
        lean = np.clip((self.y(strain)[0] - self.p.y_mid) / self.p.s, -failed, failed)
        return np.stack([1 - failed, (failed + lean) / 2, (failed - lean) / 2], axis=-1)

    def iteration(self, history: Floats, energy: Callable[[Floats], Floats] | None) -> Iteration:
        return MemoryIteration(self, history, energy)


@kernels.compiled
def _centre(
    stress: Floats,
    guess: Floats,
    most_intact: Floats,
    stiffness: Floats,
    barrier: float,
    shape: kernels.Shape,
) -> Floats:
    """As `kernels.centre`, with the room below the bound on λ₀ as a fourth column. By bisection."""
    fractions = np.empty((len(stress), 4))
    for p in range(len(stress)):
        intact, tension, crushed = kernels.pulled(stress, guess, stiffness, shape, p)
        bound = most_intact[p]
        smoothing = 4 * barrier / stiffness[p]
        low, high = max(tension, crushed) - 1, max(intact, tension, crushed) + 1 + 3 * smoothing
        for _ in range(100):
            shift = (low + high) / 2
            below = min(kernels.smoothed(intact - shift, smoothing), bound)
            room = min(kernels.smoothed(bound - intact + shift, smoothing), bound)
            fractions[p, 0] = bound * below / (below + room)
            fractions[p, 3] = bound * room / (below + room)
            fractions[p, 1] = kernels.smoothed(tension - shift, smoothing)
            fractions[p, 2] = kernels.smoothed(crushed - shift, smoothing)
            excess = (fractions[p, 1] + fractions[p, 2]) / (1 - bound + fractions[p, 3])
            if abs(excess - 1) < 1e-2:
                break
            low, high = (shift, high) if excess > 1 else (low, shift)
        fractions[p, 1] /= excess
        fractions[p, 2] /= excess
    return fractions


class MemoryIteration(PhaseIteration):
    """A fourth pair: the room ζ = 1 − κₙ − λ₀, and its multiplier η, with φ₀ = −η."""

    _formulation: Memory
    guarded = True

    def _energy(self, strain: Floats) -> Floats:
        failed, growing = self._formulation.failed(strain, self._history)
        kept = self._two_mu * held(*self._formulation.y(strain), failed, self._p).value
        return np.where(growing, super()._energy(strain), kept)

    def _centred(
        self, strain: Floats | None, sigma: Floats, stiffness: Floats, barrier: float
    ) -> Floats:
        before = self._formulation.variables.split(self._history).failed_fraction
        most_intact = np.maximum(1 - before, _LEAST_INTACT)
        return _centre(sigma, self._guess(strain), most_intact, stiffness, barrier, self._shape)

    def _three_phases(self) -> tuple[Floats, Floats, Floats]:
        sigma, fractions, slacks = self._point
        condensed = slacks.copy()
        condensed[:, 0] += slacks[:, 3] * fractions[:, 0] / fractions[:, 3]
        return sigma, fractions, condensed

    def _intact_term(self, steps: Steps) -> Floats:
        return -self._targets[:, 3]

    def _fraction_steps(self, d_stress: Floats) -> Floats:
        steps = super()._fraction_steps(d_stress)
        steps[:, 3] = -steps[:, 0]
        return steps
