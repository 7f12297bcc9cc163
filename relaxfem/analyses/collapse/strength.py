"""What a material can carry at collapse, with its strength divided by a factor of safety F.

Each kind has cones for the solver. For the checks it has closed forms that share nothing with those.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.materials import Elastic, MohrCoulomb
from relaxfem.materials.base import Material
from relaxfem.materials.cones.cone import Cone
from relaxfem.materials.cones.declaring import Unknowns, at_least_zero, length_at_most
from relaxfem.materials.yield_curves import DruckerPrager, VonMises

PLANE = 3
"""The size of a plane-strain stress here: (xx + yy)/√2, (xx − yy)/√2 and √2 xy. zz is left free."""


class Strength(ABC):
    """Principal values come in rising order along the last axis. Tension is positive."""

    cohesion = 0.0
    can_fail = True
    frictionless = False

    @abstractmethod
    def cones(self, size: int, factor: float, least: float) -> list[Cone]:
        """A cohesion or tensile strength of zero is raised to `least`, to give the cones an inside."""

    @abstractmethod
    def excess(self, low: Floats, high: Floats, factor: float) -> Floats:
        """By how much a plane-strain stress with these principal values exceeds the strength."""

    @abstractmethod
    def dissipation(self, strain: Floats, factor: float) -> tuple[Floats, Floats]:
        """The most work on three principal strain rates, and the volume rate that breaks the flow rule."""


@dataclass(frozen=True)
class Soil(Strength):
    """Mohr-Coulomb. F divides c, tan φ and tan ψ, and Davis's rule comes after that."""

    law: MohrCoulomb

    @property
    def cohesion(self) -> float:  # type: ignore[override]
        return self.law.cohesion

    @property
    def frictionless(self) -> bool:  # type: ignore[override]
        return self.law.friction_angle < 3

    def reduced(self, factor: float) -> MohrCoulomb:
        """The soil with its strength divided by `factor`."""
        angles = {name: getattr(self.law, name) for name in ("friction_angle", "dilation_angle")}
        smaller = {
            name: a and math.degrees(math.atan(math.tan(math.radians(a)) / factor))
            for name, a in angles.items()
        }
        return replace(self.law, cohesion=self.law.cohesion / factor, **smaller)

    def cones(self, size: int, factor: float, least: float) -> list[Cone]:
        law = self.reduced(factor)
        cut_off = None if self.law.cut_off is None else max(self.law.cut_off, least)
        if size != PLANE:
            return replace(
                law, cohesion=max(law.cohesion, least), tensile_strength=None
            ).cones_with(size, cut_off)
        (c, phi), x = law.strength, Unknowns(PLANE)
        centre, circle = x.components[0] / math.sqrt(2), x.components[1:] / math.sqrt(2)
        cones = length_at_most(
            circle, max(c * math.cos(phi), least) * x.one - math.sin(phi) * centre
        )
        return cones + (
            length_at_most(circle, cut_off * x.one - centre) if cut_off is not None else []
        )

    def excess(self, low: Floats, high: Floats, factor: float) -> Floats:
        c, phi = self.reduced(factor).strength
        shear = (high - low) / 2 + (high + low) / 2 * math.sin(phi) - c * math.cos(phi)
        return shear if self.law.cut_off is None else np.maximum(shear, high - self.law.cut_off)

    def dissipation(self, strain: Floats, factor: float) -> tuple[Floats, Floats]:
        c, phi = self.reduced(factor).strength
        volume, size = strain.sum(axis=-1), np.abs(strain).sum(axis=-1)
        if not phi and self.law.cut_off is None:
            return c * size, np.abs(volume)
        # The work is greatest at a vertex of the yield surface, where each stress is one of these.
        high = c / math.tan(phi) if self.law.cut_off is None else self.law.cut_off
        low = ((1 + math.sin(phi)) * high - 2 * c * math.cos(phi)) / (1 - math.sin(phi))
        lacking = np.maximum(math.sin(phi) * size - volume, 0.0)
        return np.maximum(high * strain, low * strain).sum(axis=-1) + abs(high) * lacking, lacking


@dataclass(frozen=True)
class Mises(Strength):
    """‖dev σ‖ ≤ √2 k, with the shear strength k as its `cohesion`."""

    cohesion: float
    frictionless = True

    def cones(self, size: int, factor: float, least: float) -> list[Cone]:
        x = Unknowns(size)
        return length_at_most(x.components[1:] / math.sqrt(2), self.cohesion / factor * x.one)

    def excess(self, low: Floats, high: Floats, factor: float) -> Floats:
        return (high - low) / 2 - self.cohesion / factor

    def dissipation(self, strain: Floats, factor: float) -> tuple[Floats, Floats]:
        return self.cohesion / factor * np.sqrt(2 * (strain**2).sum(axis=-1)), np.abs(
            strain.sum(axis=-1)
        )


class Unbreakable(Strength):
    """It carries any stress, so in a mechanism it is rigid."""

    can_fail = False

    def cones(self, size: int, factor: float, least: float) -> list[Cone]:
        return at_least_zero(Unknowns(size).one)

    def excess(self, low: Floats, high: Floats, factor: float) -> Floats:
        return np.full(low.shape, -np.inf)

    def dissipation(self, strain: Floats, factor: float) -> tuple[Floats, Floats]:
        return np.zeros(strain.shape[:-1]), np.abs(strain).sum(axis=-1)


def of(law: Material) -> tuple[Strength, str | None]:
    """How a material takes part, and what a user must know of that."""
    curve = getattr(law, "yield_curve", None)
    if isinstance(law, Elastic):
        return Unbreakable(), "It is elastic, so it never fails."
    if isinstance(law, MohrCoulomb):
        davis = (
            "Its dilation angle acts through Davis's rule, so the result is for an associated soil of "
            "that lower strength, and no bound for the real one."
        )
        return Soil(law), davis if law.warnings() else None
    if isinstance(curve, VonMises):
        hardening = "It takes part with its first yield stress, without its hardening."
        return Mises(curve.yield_stress / math.sqrt(3)), hardening if getattr(
            law, "hardening_modulus", 0
        ) else None
    if not isinstance(curve, DruckerPrager):
        raise InputError(
            f"a yield curve of kind '{getattr(curve, 'kind', law.model)}' has no cohesion and "
            "friction angle to "
            'reduce. Give a drucker_prager curve, or model = "mohr_coulomb".'
        )
    strength = {
        key: getattr(curve, key) for key in ("cohesion", "friction_angle", "tensile_strength")
    }
    soil = MohrCoulomb(bulk_modulus=law.bulk_modulus, shear_modulus=law.shear_modulus, **strength)
    cut_off = "" if soil.cut_off is None else f", cut off at a tension of {soil.cut_off:g}"
    return Soil(soil), (
        f"It takes part as Mohr-Coulomb soil with c = {soil.cohesion:g} and φ = {soil.friction_angle:g}°"
        f"{cut_off}, without its cap and its hardening."
    )
