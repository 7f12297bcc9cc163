"""Mohr-Coulomb soil, with exact corners and apex."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, non_negative
from relaxfem.materials import tensors
from relaxfem.materials.cones.cone import Cone
from relaxfem.materials.cones.declaring import (
    Unknowns,
    at_least_zero,
    identity,
    positive_semidefinite,
)
from relaxfem.materials.cones.law import ConicMaterial


@dataclass(frozen=True, kw_only=True)
class MohrCoulomb(ConicMaterial):
    """(1 + sin φ) σ₁ − (1 − sin φ) σ₃ ≤ 2c cos φ and σ₁ ≤ σ_t, with σ₁ the most tensile stress.

    Angles are in degrees. A dilation angle ψ below φ acts through Davis's rule.
    """

    cohesion: float
    friction_angle: float
    tensile_strength: float | None = None
    dilation_angle: float | None = None

    model: ClassVar[str] = "mohr_coulomb"

    def __post_init__(self) -> None:
        super().__post_init__()
        cohesion = non_negative("cohesion", self.cohesion)
        phi = non_negative("friction_angle", self.friction_angle)
        if phi >= 90:
            raise InputError(f"friction_angle = {phi:g} must be below 90 degrees.")
        if cohesion == phi == 0:
            raise InputError("with no cohesion and no friction_angle the soil has no strength.")
        if self.tensile_strength is not None:
            non_negative("tensile_strength", self.tensile_strength)
        psi = self.dilation_angle
        if psi is not None and non_negative("dilation_angle", psi) > phi:
            raise InputError(f"dilation_angle = {psi:g} cannot exceed friction_angle.")

    @property
    def strength(self) -> tuple[float, float]:
        """The c, and the φ in radians, of the soil with associated flow that stands for this one."""
        phi = math.radians(self.friction_angle)
        if self.dilation_angle in (None, self.friction_angle):
            return self.cohesion, phi
        psi = math.radians(self.dilation_angle or 0.0)
        davis = math.cos(phi) * math.cos(psi) / (1 - math.sin(phi) * math.sin(psi))
        return davis * self.cohesion, math.atan(davis * math.tan(phi))

    @property
    def cut_off(self) -> float | None:
        """The tensile strength, unless the apex c cot φ comes first."""
        tangent = math.tan(math.radians(self.friction_angle))
        acts = self.tensile_strength is not None and self.tensile_strength * tangent < self.cohesion
        return self.tensile_strength if acts else None

    def cones(self, size: int) -> list[Cone]:
        return self.cones_with(size, self.cut_off)

    def cones_with(self, size: int, cut_off: float | None) -> list[Cone]:
        """The condition holds exactly when some t ≥ σ₁ meets it in place of σ₁."""
        c, phi = self.strength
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
        c, phi = self.strength
        return [
            f"dilation_angle = {self.dilation_angle:g} acts through Davis's rule: the soil has a cohesion of "
            f"{c:.4g} and a friction angle of {math.degrees(phi):.2f}°. It dilates at that angle too, "
            "so dilation is still overestimated."
        ]
