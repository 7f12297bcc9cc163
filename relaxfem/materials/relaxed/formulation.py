"""What the three formulations of the relaxed energy share: small b, small b with memory, and large b."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.materials import tensors
from relaxfem.materials.history import Variables
from relaxfem.materials.iteration import Iteration
from relaxfem.materials.relaxed import theorem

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
    """One way to evaluate and to solve the relaxed energy, in the variables of `theorem`."""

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
