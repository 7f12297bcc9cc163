"""The relaxed energy in Newton's method: stress and phase fractions are unknowns of their own.

On a kink the strain does not determine the stress, so Newton's method on the energy alone stops.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.materials import tensors
from relaxfem.materials.base import Variables
from relaxfem.materials.iteration import Direction, Iteration, PrimalDualIteration
from relaxfem.materials.relaxed import kernels, theorem

_LEAST_PLASTIC = 1e-4  # of ‖ε‖². A smaller ‖ε_p‖² is what the solver's tolerance leaves.


class Derivatives(NamedTuple):
    """An energy of (y₁, y₂), with its gradient (s₁, τ) and (∂s₁/∂y₁, ∂s₁/∂y₂, ∂τ/∂y₂)."""

    value: Floats
    gradient: tuple[Floats, Floats]
    hessian: tuple[Floats, Floats, Floats]


class Mixture(NamedTuple):
    """The (n, phases) fractions, the (n, phases, 2) values of (y₁, y₂), and the region's number."""

    fractions: Floats
    phases: Floats
    region: Indices


class Formulation(ABC):
    """What the relaxed energy needs for small b, memory or large b, in the variables of `theorem`."""

    phase_names: ClassVar[tuple[str, ...]] = theorem.PHASES
    variables: ClassVar[Variables]
    further_columns: ClassVar[int] = 0  # of a variable that takes the rest of the history

    def __init__(self, two_mu: float, p: theorem.Parameters) -> None:
        self.two_mu, self.p = two_mu, p

    def y(self, strain: Floats) -> tuple[Floats, Floats]:
        """y₁ and y₂²."""
        return self.p.c * tensors.trace(strain), tensors.shear_squared(strain)

    def s(self, stress: Floats) -> tuple[Floats, Floats]:
        """s₁ and |τ|²."""
        s1 = tensors.trace(stress) / (3 * self.p.c * self.two_mu)
        return s1, tensors.shear_squared(stress) / self.two_mu**2

    def plastic_sizes(self, strain: Floats, stress: Floats, history: Floats) -> dict[str, Floats]:
        """The size of the plastic strain and its peak. They serve only to report unloading."""
        plastic = np.sqrt(tensors.shear_squared(strain - stress / self.two_mu))
        plastic[plastic**2 < _LEAST_PLASTIC * tensors.dot(strain, strain)] = 0.0
        peak = np.maximum(plastic, self.variables.split(history).peak_size)
        return {"plastic_size": plastic, "peak_size": peak}

    @abstractmethod
    def derivatives(self, strain: Floats, history: Floats) -> Derivatives:
        """The exact energy over 2μ."""

    @abstractmethod
    def conjugate(self, stress: Floats, history: Floats) -> Floats:
        """The exact complementary energy."""

    @abstractmethod
    def settled(self, strain: Floats, stress: Floats, history: Floats) -> Floats:
        """The history after a step that ends at this strain and stress."""

    @abstractmethod
    def fractions(self, strain: Floats, history: Floats) -> Floats:
        """The shares of the phases in a settled state."""

    @abstractmethod
    def mixture(self, strain: Floats, history: Floats) -> Mixture:
        """The phases of a settled state, or of the mean of several."""

    @abstractmethod
    def iteration(self, history: Floats, energy: Callable[[Floats], Floats] | None) -> Iteration:
        """As `Material.iteration`."""


Steps = tuple[Floats, ...]
"""The steps of the stress, the fractions and the slacks, and of any further unknowns."""


class PhaseIteration(PrimalDualIteration):
    """Primal-dual Newton at the points of one relaxed material. `kernels` has the maths.

    A point is its stress, its fractions and their slacks. `energy` is the UFL energy, compiled.
    """

    def __init__(
        self, form: Formulation, history: Floats, energy: Callable[[Floats], Floats] | None
    ) -> None:
        self._formulation, self._history, self._compiled = form, history, energy
        self._two_mu, self._p = form.two_mu, form.p
        self._shape = (float(form.p.b), float(form.p.y_min), float(form.p.y_max))

    def _energy(self, strain: Floats) -> Floats:
        if self._compiled:
            return self._compiled(strain)
        return self._two_mu * theorem.envelope(*self._formulation.y(strain), self._p)

    def energy_and_gap(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        stored = self._energy(strain)
        complementary = self._formulation.conjugate(stress, self._history)
        return stored, stored + complementary - tensors.dot(stress, strain)

    def settle(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        return stress, self._formulation.settled(strain, stress, self._history)

    def _centred(
        self, strain: Floats | None, sigma: Floats, stiffness: Floats, barrier: float
    ) -> Floats:
        """The first fractions: near those of `strain` or, for a cold start, of none."""
        return kernels.centre(sigma, self._guess(strain), stiffness, barrier, self._shape)

    def _guess(self, strain: Floats | None) -> Floats:
        if strain is None:
            return np.full((len(self._history), 3), 1 / 3)
        return self._formulation.fractions(strain, self._history)

    def start(self, strain: Floats, stress: Floats, barrier: float, warm: bool) -> None:
        points, size = strain.shape
        to_y = np.array([self._p.c * tensors.ROOT3] + [1.0] * (size - 1))
        self._units = np.array([to_y, self._two_mu * to_y])
        barrier /= self._two_mu
        if warm:
            sigma = stress / self._units[1]
            # φ± changes by about this much between an intact and a failed point.
            change = tensors.shear_squared(sigma) / self._p.b + 1e-2 * tensors.dot(sigma, sigma)
            stiffness = change + barrier
        else:
            sigma, stiffness = np.zeros_like(strain), np.full(points, 9 * barrier)
        fractions = self._centred(strain if warm else None, sigma, stiffness, barrier)
        if fractions.shape[1] > 3:
            beyond = np.column_stack([sigma[:, 0] - self._p.y_max, self._p.y_min - sigma[:, 0]])
            fractions = np.hstack([fractions, kernels.positive_parts(beyond, barrier)])
        self._point = sigma, fractions, barrier / fractions
        self._no_steps = tuple(np.zeros_like(part) for part in self._point)
        self._tangent = np.empty((points, size, size))

    def _three_phases(self) -> tuple[Floats, Floats, Floats]:
        """The point as `kernels` sees it, with anything further condensed into its slacks."""
        return self._point

    def _intact_term(self, steps: Steps) -> Floats:
        """What anything further adds to φ₀."""
        return np.zeros(len(self._history))

    def linearise(self, strain: Floats) -> Floats:
        self._y = strain * self._units[0]
        self._phases = self._three_phases()
        kernels.linearise(*self._phases, self._shape, np.outer(*self._units), self._tangent)
        return self._tangent

    def _respond(self, strain_step: Floats) -> tuple[Floats, Floats]:
        return kernels.respond(
            self._tangent, self._point[0], self._strain_residual, strain_step, self._units
        )

    def _set_residuals(self, barrier: float, steps: Steps) -> None:
        self._targets = kernels.slack_targets(self._point[1], *steps[1:3], barrier / self._two_mu)
        self._strain_residual, self._phase_residuals = kernels.aim(
            self._y, self._phases, steps[:3], self._targets, self._intact_term(steps), self._shape
        )

    def aim(self, barrier: float, previous: Direction | None) -> Floats:
        steps = previous.internal if previous else self._no_steps
        if previous and self.guarded:
            # The second-order terms of a step that is far too long would only mislead.
            trust = np.sqrt(np.minimum(3 * previous.max_lengths, 1.0))
            steps = tuple((trust * step.T).T.copy() for step in steps)
        self._set_residuals(barrier, steps)
        return self._respond(previous.strain if previous else self._no_steps[0])[1]

    def own_gap(self, strain: Floats) -> Floats:
        sigma, fractions, _ = self._point
        _, gap = self.energy_and_gap(strain, sigma * self._units[1])
        return gap / fractions.shape[1]

    def _fraction_steps(self, d_stress: Floats) -> Floats:
        return kernels.follow(
            self._phases, d_stress, self._phase_residuals, self._targets, self._shape
        )

    def direction(self, strain_step: Floats) -> Direction:
        d_stress, stress = self._respond(strain_step)
        d_fractions = self._fraction_steps(d_stress)
        d_slacks, max_lengths = kernels.slack_steps(*self._point[1:], d_fractions, self._targets)
        return Direction(strain_step, stress, max_lengths, (d_stress, d_fractions, d_slacks))

    def complementarity(self, direction: Direction | None, length: float) -> Floats:
        _, fractions, slacks = self._point
        if direction is not None:
            lengths = np.minimum(direction.max_lengths, length)
            fractions = kernels.moved(fractions, direction.internal[1], lengths)
            slacks = kernels.moved(slacks, direction.internal[2], lengths)
        return self._two_mu / fractions.shape[1] * tensors.dot(fractions, slacks)

    def advance(self, direction: Direction, length: float) -> None:
        lengths = direction.lengths(length)
        pairs = zip(self._point, direction.internal, strict=False)
        self._point = tuple(kernels.moved(part, step, lengths) for part, step in pairs)
