"""What a material can carry at collapse, with its strength divided by a factor of safety F."""

import math
from dataclasses import dataclass, replace

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.materials import Elastic, MohrCoulomb
from relaxfem.materials.base import Material
from relaxfem.materials.cones.cone import Cone, constants
from relaxfem.materials.cones.law import Unknowns, at_least_zero, length_at_most
from relaxfem.materials.yield_curves import DruckerPrager, VonMises

PLANE = 3
"""The size of a plane-strain stress here: (xx + yy)/√2, (xx − yy)/√2 and √2 xy. zz is left free."""

LEAST_FACTOR, MOST_FACTOR = 0.01, 1000.0
"""Beyond these, a factor of safety counts as zero or as infinite."""


def _divided(angle: float, factor: float) -> float:
    return math.degrees(math.atan(math.tan(math.radians(angle)) / factor))


@dataclass(frozen=True)
class Strength:
    """Mohr-Coulomb's strength, in degrees. F divides c, tan φ and tan ψ, before Davis's rule applies.

    With `von_mises`, it is ‖dev σ‖ ≤ √2 c. A part that cannot fail has an infinite cohesion. Where the
    cohesion varies, this is its mean.
    """

    cohesion: float
    friction_angle: float = 0.0
    dilation_angle: float = 0.0
    cut_off: float = math.inf
    von_mises: bool = False

    @property
    def can_fail(self) -> bool:
        """Whether it is finite. A part that cannot fail is rigid in a mechanism."""
        return math.isfinite(self.cohesion)

    @property
    def carries_tension(self) -> bool:
        """Whether it carries any tension. Without that, none is to spare at a free surface."""
        return min(self.cohesion, self.cut_off) > 0

    def _law(self, factor: float, cohesion: float) -> MohrCoulomb:
        return MohrCoulomb(
            cohesion=cohesion,
            friction_angle=_divided(self.friction_angle, factor),
            dilation_angle=_divided(self.dilation_angle, factor),
        )

    def divided(self, factor: float) -> tuple[float, float]:
        """The strength over F, as Davis's factor on the cohesion and the friction angle in radians."""
        return self._law(factor, 1.0).strength

    def cones(self, size: int, factor: float, ceiling: float) -> list[Cone]:
        """The cones of the strength over F. `ceiling` caps cohesion and cut-off, to spare the solver."""
        x = Unknowns(size)
        cohesion = min(self.cohesion / factor, ceiling)
        if not self.can_fail:
            return at_least_zero(ceiling * x.one)
        if self.von_mises:
            return length_at_most(x.components[1:] / math.sqrt(2), cohesion * x.one)
        law = self._law(factor, cohesion)
        cut_off = min(self.cut_off, ceiling) if math.isfinite(self.cut_off) else None
        if size != PLANE:
            return law.cones_with(size, law.cohesion, cut_off)
        cohesion, phi = law.strength
        centre, circle = x.components[0] / math.sqrt(2), x.components[1:] / math.sqrt(2)
        cones = length_at_most(circle, cohesion * math.cos(phi) * x.one - math.sin(phi) * centre)
        if cut_off is None:
            return cones
        return cones + length_at_most(circle, cut_off * x.one - centre)

    def offsets(self, size: int, factor: float, ceiling: float, cohesion: Floats) -> Floats:
        """What points with a `cohesion` of their own add to the constants of those cones."""
        one, two = (
            replace(self, cohesion=k * factor).cones(size, factor, math.inf) for k in (1, 2)
        )
        at_points, mean = (np.minimum(c / factor, ceiling) for c in (cohesion, self.cohesion))
        return np.outer(at_points - mean, constants(two) - constants(one))


UNBREAKABLE = Strength(math.inf)


def _of_soil(law: MohrCoulomb, weights: Floats | None = None) -> Strength:
    dilation = law.friction_angle if law.dilation_angle is None else law.dilation_angle
    cut_off = math.inf if law.cut_off is None else law.cut_off
    cohesion = np.average(law.cohesion, weights=weights) if np.ndim(law.cohesion) else law.cohesion
    return Strength(float(cohesion), law.friction_angle, dilation, cut_off)


def strength_of(law: Material, weights: Floats | None = None) -> tuple[Strength, str | None]:
    """How a material takes part, and what a user must know of that. Its points have the `weights`."""
    law.require_law()
    curve = getattr(law, "yield_curve", None)
    if isinstance(law, Elastic):
        return UNBREAKABLE, "It is elastic, so it never fails. Check its own strength apart."
    if isinstance(law, MohrCoulomb):
        davis = (
            "Its dilation angle acts through Davis's rule, which lowers c and φ. The result is for a "
            "soil of that lower strength that dilates at its friction angle. It estimates the real "
            "soil's, and is no bound on it."
        )
        return _of_soil(law, weights), davis if law.warnings() else None
    if isinstance(curve, VonMises):
        hardening = "It takes part with its first yield stress, without its hardening."
        note = hardening if getattr(law, "hardening_modulus", 0) else None
        return Strength(curve.yield_stress / math.sqrt(3), von_mises=True), note
    if not isinstance(curve, DruckerPrager):
        raise InputError(
            f"a yield curve of kind '{getattr(curve, 'kind', law.model)}' has no cohesion and friction "
            'angle to reduce. Give a drucker_prager curve, or model = "mohr_coulomb".'
        )
    given = {key: getattr(curve, key) for key in ("cohesion", "friction_angle", "tensile_strength")}
    soil = MohrCoulomb(bulk_modulus=law.bulk_modulus, shear_modulus=law.shear_modulus, **given)
    cut_off = "" if soil.cut_off is None else f", cut off at a tension of {soil.cut_off:g}"
    return _of_soil(soil), (
        f"It takes part as Mohr-Coulomb soil with c = {soil.cohesion:g} and φ = {soil.friction_angle:g}°"
        f"{cut_off}, without its cap and its hardening."
    )
