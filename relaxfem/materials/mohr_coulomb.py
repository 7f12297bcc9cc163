"""Mohr-Coulomb soil, with exact corners and apex."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, non_negative
from relaxfem.keys import Key
from relaxfem.materials import tensors
from relaxfem.materials.base import COHESION, FRICTION_ANGLE, MODULI
from relaxfem.materials.cones.cone import Cone, constants
from relaxfem.materials.cones.law import (
    ConicMaterial,
    Unknowns,
    at_least_zero,
    identity,
    positive_semidefinite,
)


@dataclass(frozen=True, kw_only=True)
class MohrCoulomb(ConicMaterial):
    """(1 + sin φ) σ₁ − (1 − sin φ) σ₃ ≤ 2c cos φ and σ₁ ≤ σ_t, with σ₁ the most tensile stress.

    Angles are in degrees. A dilation angle ψ below φ acts through Davis's rule.
    """

    cohesion: Annotated[float, COHESION]
    friction_angle: Annotated[float, FRICTION_ANGLE]
    tensile_strength: Annotated[float | None, Key(non_negative, "stress")] = None
    dilation_angle: Annotated[float | None, Key(non_negative, symbol="ψ (°)")] = None

    model: ClassVar[str] = "mohr_coulomb"
    may_vary: ClassVar[tuple[str, ...]] = (*MODULI, "cohesion")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cohesion == self.friction_angle == 0:
            raise InputError("with no cohesion and no friction_angle the soil has no strength.")
        if (self.dilation_angle or 0.0) > self.friction_angle:
            raise InputError(
                f"dilation_angle = {self.dilation_angle:g} cannot exceed friction_angle."
            )

    @property
    def _most_cohesion(self) -> float:
        table = self.tables.get("cohesion")
        return float(np.max(table.rows[:, 1] if table else self.cohesion, initial=0.0))

    @property
    def _davis(self) -> tuple[float, float]:
        """The factor on c, and the φ in radians, of the soil with associated flow that stands for this."""
        phi = math.radians(self.friction_angle)
        if self.dilation_angle in (None, self.friction_angle):
            return 1.0, phi
        psi = math.radians(self.dilation_angle or 0.0)
        davis = math.cos(phi) * math.cos(psi) / (1 - math.sin(phi) * math.sin(psi))
        return davis, math.atan(davis * math.tan(phi))

    @property
    def strength(self) -> tuple[float, float]:
        """The c and φ that act, after Davis's rule."""
        davis, phi = self._davis
        return davis * self.cohesion, phi

    @property
    def cut_off(self) -> float | None:
        """The tensile strength, unless the apex c cot φ comes first."""
        if self.tensile_strength is None:
            return None
        # A law at its points keeps it: the cones must be the same on every rank and in every stage.
        if np.ndim(self.cohesion):
            return self.tensile_strength
        tangent = math.tan(math.radians(self.friction_angle))
        return (
            self.tensile_strength if self.tensile_strength * tangent < self._most_cohesion else None
        )

    def cones(self, size: int) -> list[Cone]:
        return self.cones_with(size, 0.0 if np.ndim(self.cohesion) else self.cohesion, self.cut_off)

    def offsets(self, size: int) -> Floats | None:
        if not np.ndim(self.cohesion):
            return None
        at_zero, at_one = (constants(self.cones_with(size, c, self.cut_off)) for c in (0.0, 1.0))
        return np.outer(self.cohesion, at_one - at_zero)

    def cones_with(self, size: int, cohesion: float, cut_off: float | None) -> list[Cone]:
        """The condition holds exactly when some t ≥ σ₁ meets it in place of σ₁."""
        davis, phi = self._davis
        c = davis * cohesion
        x = Unknowns(size, auxiliary=1)
        (t,) = x.auxiliary
        least = ((1 + math.sin(phi)) * t - 2 * c * math.cos(phi) * x.one) / (1 - math.sin(phi))
        return [
            *positive_semidefinite(identity(t) - x.stress),
            *positive_semidefinite(x.stress - identity(least)),
            *(at_least_zero(cut_off * x.one - t) if cut_off is not None else ()),
        ]

    def auxiliary(self, stress: Floats) -> Floats:
        c, phi = self.strength
        low, high = tensors.extreme_values(stress)
        most = ((1 - math.sin(phi)) * low + 2 * c * math.cos(phi)) / (1 + math.sin(phi))
        if self.cut_off is not None:
            most = np.minimum(most, self.cut_off)
        return (high + most)[:, None] / 2

    def strength_used(self, stress: Floats) -> Floats:
        """The radius of Mohr's circle over the largest that its centre allows."""
        c, phi = self.strength
        low, high = tensors.extreme_values(stress)
        centre = (high + low) / 2
        allowed = c * math.cos(phi) - centre * math.sin(phi)
        if self.cut_off is not None:
            allowed = np.minimum(allowed, self.cut_off - centre)
        return tensors.share((high - low) / 2, allowed)

    def warnings(self) -> list[str]:
        if self.dilation_angle in (None, self.friction_angle):
            return []
        davis, phi = self._davis
        varies = "cohesion" in self.tables or np.ndim(self.cohesion)
        c = f"{davis:.3g} of its table's" if varies else f"{davis * self.cohesion:.4g}"
        return [
            f"dilation_angle = {self.dilation_angle:g} acts through Davis's rule: the soil has a cohesion of "
            f"{c} and a friction angle of {math.degrees(phi):.2f}°. It dilates at that angle too, "
            "so dilation is still overestimated."
        ]
