"""The relaxed model: the convex envelope of the condensed energy, for small hardening."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import ufl

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, positive
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.materials.history import Variables
from relaxfem.materials.iteration import Iteration, Response
from relaxfem.materials.relaxed import microstructure, theorem
from relaxfem.materials.relaxed.iteration import PhaseIteration
from relaxfem.materials.yield_curves import DruckerPrager, YieldCurve, curve_for

_UFL = theorem.Algebra(ufl.conditional, ufl.sqrt)
_OVERSTRESS = 0.05  # of the size of the stress; less is within the error of a mesh


@dataclass(frozen=True, kw_only=True)
class Relaxed(Material):
    """ψ_rel = 2μ f_c(c tr ε, ‖dev ε‖), the first increment from a virgin state. It has no memory.

    The closed form needs small hardening: √(β/K) (p_cap + σ_t)/2 ≤ ρ halfway between the two ends
    of the yield curve. The history never acts on the stress. It holds the size of the plastic
    strain and its peak, only so that unloading can be reported.
    """

    hardening_modulus: float
    yield_curve: YieldCurve

    model: ClassVar[str] = "relaxed"
    variables: ClassVar[Variables] = Variables(plastic_size="scalar", peak_size="scalar")
    certified: ClassVar[bool] = True
    forgets: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        beta = positive("hardening_modulus", self.hardening_modulus)
        object.__setattr__(
            self, "yield_curve", curve_for(self.yield_curve, self.bulk_modulus, beta)
        )
        if math.isinf(self.yield_curve.ends[1]):
            raise InputError(
                "the relaxed model needs a yield curve that closes in tension and at a cap. A "
                'constant strength gives a convex energy already: use model = "incremental", or '
                '"mohr_coulomb" with friction_angle = 0.'
            )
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
        tension, cap = self.yield_curve.ends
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
        tension, cap = self.yield_curve.ends
        return theorem.Parameters(
            c=c,
            b=self.hardening_modulus / self.two_mu,
            y_min=-c * cap / self.bulk_modulus,
            y_max=c * tension / self.bulk_modulus,
        )

    def ufl_energy(self, strain: Any, constant: Callable[[float], Any] = float) -> Any:
        """ψ_rel of a 3×3 UFL strain. With UFL constants, one compilation serves all parameters."""
        p = theorem.Parameters(*map(constant, self.parameters))
        shear = ufl.inner(ufl.dev(strain), ufl.dev(strain))
        return constant(self.two_mu) * theorem.envelope(p.c * ufl.tr(strain), shear, p, _UFL)

    def ufl_stress(self, strain: Any, constant: Callable[[float], Any] = float) -> Any:
        """σ = ∂ψ_rel/∂ε. `ufl.derivative` of it is the tangent."""
        variable = ufl.variable(strain)
        return ufl.diff(self.ufl_energy(variable, constant), variable)

    def _y(self, strain: Floats) -> tuple[Floats, Floats, theorem.Parameters]:
        p = self.parameters
        return p.c * tensors.trace(strain), tensors.shear_squared(strain), p

    def energy(self, strain: Floats) -> Floats:
        """ψ_rel at each strain."""
        return self.two_mu * theorem.envelope(*self._y(strain))

    def conjugate(self, stress: Floats) -> Floats:
        """The complementary energy ψ* at each stress."""
        p = self.parameters
        s1 = tensors.trace(stress) / (3 * p.c * self.two_mu)
        tau_squared = tensors.shear_squared(stress) / self.two_mu**2
        return self.two_mu * theorem.conjugate(s1, tau_squared, p)

    def respond(self, strain: Floats, history: Floats) -> Response:
        """ψ_rel with its first two derivatives. On a kink the mean stress is that just outside."""
        y1, y2_squared, p = self._y(strain)
        s1, tau = theorem.gradient(y1, y2_squared, p)
        y2, size = np.sqrt(np.maximum(y2_squared, 1e-100)), strain.shape[1]
        # ∂y₁/∂ε and ∂y₂/∂ε, and the projection on the deviators that turn the second.
        volume, deviator = p.c * tensors.ROOT3 * np.eye(size)[0], np.diag(np.arange(size) > 0)
        shear = strain @ deviator / y2[:, None]
        along = shear[:, :, None] * shear[:, None, :]
        coupling = volume[:, None] * shear[:, None, :]
        directions = np.outer(volume, volume), coupling + coupling.mT, along, deviator - along
        curvatures = (*theorem.hessian(y1, y2_squared, p), tau / y2)
        tangent = sum(h[:, None, None] * d for h, d in zip(curvatures, directions, strict=True))
        stress = self.two_mu * (s1[:, None] * volume + tau[:, None] * shear)
        updated = self._settled(strain, stress, history)
        return Response(self.energy(strain), stress, self.two_mu * tangent, updated)

    def _settled(self, strain: Floats, stress: Floats, history: Floats) -> Floats:
        plastic = np.sqrt(tensors.shear_squared(strain - stress / self.two_mu))
        # Below this share of the strain, it is what the solver's tolerance leaves.
        plastic[plastic**2 < 1e-4 * tensors.dot(strain, strain)] = 0.0
        peak = np.maximum(plastic, self.variables.split(history).peak_size)
        return self.variables.join(plastic_size=plastic, peak_size=peak)

    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        settled = partial(self._settled, history=history)
        return PhaseIteration(
            self.two_mu, self.parameters, energy or self.energy, self.conjugate, settled
        )

    def forgotten(self, history: Floats) -> Floats:
        state = self.variables.split(history)
        return np.column_stack([state.peak_size - state.plastic_size, state.peak_size])

    def strength_used(self, stress: Floats) -> Floats:
        tension, cap = self.yield_curve.ends
        pressure, slope = (
            -tensors.trace(stress) / 3,
            math.sqrt(self.hardening_modulus / self.bulk_modulus),
        )
        limit = slope * np.minimum(pressure + tension, cap - pressure)
        return tensors.share(np.sqrt(tensors.shear_squared(stress)), limit)

    def overstressed(self, stress: Floats) -> np.ndarray:
        pressure, shear = -tensors.trace(stress) / 3, np.sqrt(tensors.shear_squared(stress))
        tension, cap = self.yield_curve.ends
        beyond_ends = np.maximum(np.maximum(-tension - pressure, pressure - cap), 0.0)
        excess = np.maximum(shear - self.yield_curve.strength(pressure), beyond_ends)
        return excess > _OVERSTRESS * np.hypot(pressure, shear)

    def phase_fractions(self, strain: Floats) -> Floats:
        return theorem.fractions(*self._y(strain))

    def microstructure(self, strain: Floats) -> microstructure.Microstructure:
        """The phases behind (n, 3, 3) strain tensors. It gives bands for plane strains."""
        vectors = tensors.from_matrix(np.reshape(strain, (-1, 3, 3)))
        plane = not vectors[:, 4:].any()
        return microstructure.decompose(vectors[:, :4] if plane else vectors, self.parameters)

    def cell_fields(self, strain: Floats, history: Floats) -> dict[str, Floats]:
        mixture = microstructure.decompose(strain, self.parameters)
        y1, y2_squared, p = self._y(strain)
        # A strain on a kink lands on either side of it, within the solver's tolerance.
        region = theorem.region(y1, y2_squared, p)
        region[mixture.fractions[:, 1:].max(axis=1) > 1 - microstructure.TRACE_FRACTION] = (
            theorem.OUTSIDE
        )
        fields = {"region": region.astype(float), "incompatibility": mixture.incompatibility}
        for k, phase in enumerate(theorem.PHASES):
            fields[f"{phase}_fraction"] = mixture.fractions[:, k]
            fields[f"{phase}_strain"] = tensors.entries(mixture.strains[:, k])
            if k:  # The intact phase has no plastic strain.
                fields[f"{phase}_plastic_strain"] = tensors.entries(mixture.plastic_strains[:, k])
        if strain.shape[1] == 4:
            fields |= {"band_1": mixture.bands[:, 0], "band_2": mixture.bands[:, 1]}
        return fields

    @property
    def _friction_angle(self) -> float:
        """In degrees: of the Mohr-Coulomb soil that first yields alike in triaxial compression."""
        ratio = math.sqrt(1.5 * self.hardening_modulus / self.bulk_modulus)
        return math.degrees(math.asin(min(3 * ratio / (6 + ratio), 1.0)))

    def notes(self) -> list[str]:
        """Say which inputs drop out of the envelope, and which strength is left."""
        tension, cap = self.yield_curve.ends
        slope = math.sqrt(self.hardening_modulus / self.bulk_modulus)
        angle = self._friction_angle
        friction = f", a triaxial friction angle of {angle:.1f}°" if angle < 90 else ""
        return [
            *self.yield_curve.notes(),
            f"The relaxed energy keeps only the ends of the yield curve: tensile strength "
            f"{tension:.6g} and cap pressure {cap:.6g}. It ignores the shape between them (peak, "
            f"cohesion, friction angle, table values). Its elastic limit is ‖dev σ‖ = {slope:.4g} "
            f"(p + {tension:.6g}){friction}, set by √(hardening_modulus / bulk_modulus). That limit "
            f"peaks at {slope * (cap + tension) / 2:.6g}, at p = {(cap - tension) / 2:.6g}. The "
            "failed material still hardens, so this model has no collapse load.",
        ]

    def warnings(self) -> list[str]:
        curve, acting = self.yield_curve, self._friction_angle
        if not isinstance(curve, DruckerPrager) or abs(acting - curve.friction_angle) < 0.1:
            return []
        return [
            f"friction_angle = {curve.friction_angle:g} does not act. The relaxed soil first yields "
            f"at a friction angle of {acting:.1f}°, which comes from hardening_modulus. A "
            f"hardening_modulus of {self.bulk_modulus * curve.slope**2:.6g} would give yours."
        ]
