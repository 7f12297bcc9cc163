"""What every material has: isotropic elasticity, and the interface that the solver calls.

Strains and stresses are (points, 4) or (points, 6) arrays in the basis of `tensors`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, finite, positive
from relaxfem.materials.history import Variables
from relaxfem.materials.iteration import Iteration, Response, SmoothIteration

FORGETTING = (
    "unloads the relaxed model, which has no memory: it retraces its loading curve. With memory = true, "
    'failed soil stays failed and keeps its dilation, but no shear strain. model = "mohr_coulomb" keeps '
    "all its plastic strain."
)
"""The end of a warning about a law that `forgets`."""


@dataclass(frozen=True, kw_only=True)
class Material(ABC):
    """A law that is elastic at first, with bulk modulus K and shear modulus μ."""

    bulk_modulus: float
    shear_modulus: float

    model: ClassVar[str]
    """The value of `model` in a case file."""

    variables: ClassVar[Variables] = Variables()
    """What a row of the history holds."""

    certified: ClassVar[bool] = False
    """Whether its steps have a duality gap."""

    def __post_init__(self) -> None:
        positive("bulk_modulus", self.bulk_modulus)
        positive("shear_modulus", self.shear_modulus)

    @classmethod
    def from_young(cls, *, young_modulus: float, poisson_ratio: float, **others: Any) -> Self:
        """Build the material from E and ν in place of K and μ."""
        young, nu = positive("young_modulus", young_modulus), finite("poisson_ratio", poisson_ratio)
        if not -1 < nu < 0.5:
            raise InputError(f"poisson_ratio must lie between -1 and 0.5, exclusive, not {nu:g}.")
        return cls(bulk_modulus=young / (3 - 6 * nu), shear_modulus=young / (2 + 2 * nu), **others)

    @property
    def convex(self) -> bool:
        """Whether a step's energy is convex, so that its tangent is positive and a stop is collapse."""
        return True

    @property
    def forgets(self) -> bool:
        """Whether the law flows but keeps no memory of it, so that unloading it is an error of use."""
        return False

    def stiffness(self, size: int) -> Floats:
        """The elastic tangent, which is diagonal in this basis."""
        return np.array([3 * self.bulk_modulus] + [2 * self.shear_modulus] * (size - 1), float)

    def virgin_history(self, points: int, size: int) -> Floats:
        """The internal variables before any load, a row for each point."""
        return self.variables.zeros(points, size)

    def certifying_energy(self, strain: Any, constant: Callable[[float], Any]) -> Any:
        """The energy of a 3×3 UFL strain, if the law certifies its steps with one."""
        return None

    @abstractmethod
    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        """This law's share of Newton's method. `energy` is `certifying_energy`, compiled."""

    def elastic_trial(self, strain: Floats, history: Floats) -> Floats:
        """The stress at `strain` if nothing flows in this increment."""
        return strain * self.stiffness(strain.shape[1])

    def forgotten(self, history: Floats) -> Floats:
        """For each point, the plastic strain that it has lost, and the most that it has had."""
        return np.zeros((len(history), 2))

    def dissipated(self, history: Floats, size: int) -> Floats | None:
        """The energy density that each point has dissipated, if the law keeps count."""
        return None

    def strength_used(self, stress: Floats) -> Floats:
        """The share of its elastic range that a stress takes up in the virgin material."""
        return np.zeros(len(stress))

    def overstressed(self, stress: Floats) -> np.ndarray:
        """Where a law that never collapses carries a stress well outside its own yield curve."""
        return np.zeros(len(stress), bool)

    def phase_fractions(self, strain: Floats, history: Floats) -> Floats | None:
        """The shares of the phases, the intact one first, if the law has phases."""
        return None

    def cell_fields(self, strain: Floats, history: Floats) -> dict[str, Floats]:
        """Named output beyond strain and stress, from each cell's mean state."""
        return {}

    def notes(self) -> list[str]:
        """What a user should know about how these parameters act."""
        return []

    def warnings(self) -> list[str]:
        """Where these parameters do not act as they read."""
        return []


@dataclass(frozen=True, kw_only=True)
class SmoothMaterial(Material):
    """A law whose stress is a function of its strain, so that plain Newton serves."""

    @abstractmethod
    def respond(self, strain: Floats, history: Floats) -> Response:
        """The state at `strain`, reached in one increment from `history`, which is not changed."""

    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        return SmoothIteration(self.respond, history)
