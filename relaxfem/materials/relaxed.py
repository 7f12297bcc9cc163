"""The relaxed model: the convex envelope of the condensed energy, for small hardening."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import ufl

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, positive
from relaxfem.materials import tensors, theorem
from relaxfem.materials.base import Material
from relaxfem.materials.yield_curves import YieldCurve

_UFL = theorem.Algebra(ufl.conditional, ufl.sqrt)


def ufl_energy(strain: Any, two_mu: Any, parameters: theorem.Parameters) -> Any:
    """ψ_rel = 2μ f_c(c tr ε, ‖dev ε‖) of a 3×3 UFL strain. The values may be UFL constants."""
    shear = ufl.inner(ufl.dev(strain), ufl.dev(strain))
    return two_mu * theorem.envelope(parameters.c * ufl.tr(strain), shear, parameters, _UFL)


def ufl_stress(strain: Any, two_mu: Any, parameters: theorem.Parameters) -> Any:
    """σ = ∂ψ_rel/∂ε. Differentiate it again, with `ufl.derivative`, for the tangent."""
    variable = ufl.variable(strain)
    return ufl.diff(ufl_energy(variable, two_mu, parameters), variable)


@dataclass(frozen=True, kw_only=True)
class Relaxed(Material):
    """ψ_rel = 2μ f_c(c tr ε, ‖dev ε‖), the first increment from a virgin state. It has no memory.

    The closed form needs small hardening: √(β/K) (p_cap + σ_t)/2 ≤ ρ halfway between the two ends
    of the yield curve.
    """

    hardening_modulus: float
    yield_curve: YieldCurve

    model: ClassVar[str] = "relaxed"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.yield_curve, YieldCurve):
            raise InputError(f"yield_curve must be a yield curve, not {self.yield_curve!r}.")
        if math.isinf(self.yield_curve.cap_pressure):
            raise InputError(
                "the relaxed model needs a yield curve that closes in tension and at a cap. A "
                'constant strength gives a convex energy already: use model = "incremental".'
            )
        beta = positive("hardening_modulus", self.hardening_modulus)
        largest = self.largest_hardening_modulus
        if beta > largest * (1 + 1e-12):
            # Rounded down, so that the printed value is itself accepted.
            unit = 10.0 ** (math.floor(math.log10(largest)) - 5)
            raise InputError(
                f"hardening_modulus = {beta:g} breaks the small-b condition of the relaxed model. "
                "The largest admissible hardening modulus for this yield curve is "
                f"{math.floor(largest / unit) * unit:.6g}."
            )

    @property
    def largest_hardening_modulus(self) -> float:
        """The β at which the peak of r₀ touches the yield curve."""
        tension, cap = self.yield_curve.tensile_strength, self.yield_curve.cap_pressure
        middle = float(self.yield_curve.strength(np.array((cap - tension) / 2)))
        return self.bulk_modulus * (2 * middle / (cap + tension)) ** 2

    @property
    def two_mu(self) -> float:
        """The unit of energy density."""
        return 2.0 * self.shear_modulus

    @property
    def parameters(self) -> theorem.Parameters:
        """The material in the theorem's dimensionless terms."""
        c = math.sqrt(self.bulk_modulus / self.two_mu)
        return theorem.Parameters(
            c=c,
            b=self.hardening_modulus / self.two_mu,
            y_min=-c * self.yield_curve.cap_pressure / self.bulk_modulus,
            y_max=c * self.yield_curve.tensile_strength / self.bulk_modulus,
        )

    def energy(self, strain: Floats) -> Floats:
        """ψ_rel at each strain."""
        p = self.parameters
        y1 = p.c * tensors.trace(strain)
        return self.two_mu * theorem.envelope(y1, tensors.shear_squared(strain), p)

    def conjugate(self, stress: Floats) -> Floats:
        """The complementary energy ψ* at each stress."""
        p = self.parameters
        s1 = tensors.trace(stress) / (3 * p.c * self.two_mu)
        tau_squared = tensors.shear_squared(stress) / self.two_mu**2
        return self.two_mu * theorem.conjugate(s1, tau_squared, p)

    def notes(self) -> list[str]:
        """Say which inputs drop out of the envelope, and which strength is left."""
        tension, cap = self.yield_curve.tensile_strength, self.yield_curve.cap_pressure
        slope = math.sqrt(self.hardening_modulus / self.bulk_modulus)
        # The Mohr-Coulomb angle whose triaxial-compression cone has this slope.
        ratio = slope * math.sqrt(1.5)
        sine = 3 * ratio / (6 + ratio)
        angle = f", a triaxial friction angle of {math.degrees(math.asin(sine)):.1f}°" if sine < 1 else ""
        return [
            f"The relaxed energy keeps only the ends of the yield curve: tensile strength "
            f"{tension:.6g} and cap pressure {cap:.6g}. It ignores the shape between them (peak, "
            f"cohesion, friction angle, table values). Its elastic limit is ‖dev σ‖ = {slope:.4g} "
            f"(p + {tension:.6g}){angle}, set by √(hardening_modulus / bulk_modulus). That limit "
            f"peaks at {slope * (cap + tension) / 2:.6g}, at p = {(cap - tension) / 2:.6g}. The "
            "failed material still hardens, so this model has no collapse load."
        ]
