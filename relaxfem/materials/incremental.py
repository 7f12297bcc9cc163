"""The incremental model: pressure-dependent plasticity with kinematic hardening and a history."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import non_negative
from relaxfem.keys import Key
from relaxfem.materials import tensors
from relaxfem.materials.base import SmoothMaterial, Variables
from relaxfem.materials.iteration import Response
from relaxfem.materials.yield_curves import YIELD_CURVE, YieldCurve, curve_for


@dataclass(frozen=True, kw_only=True)
class Incremental(SmoothMaterial):
    """ψ = K/2 (tr ε)² + μ‖dev ε − ε_p‖² + ρ(tr ε) p + β/2 ‖ε_p‖², with ṗ = ‖ε̇_p‖.

    With a constant ρ this is von Mises plasticity. With any other curve the condensed energy is not
    convex.
    """

    yield_curve: Annotated[YieldCurve, YIELD_CURVE]
    hardening_modulus: Annotated[float, Key(non_negative, "stress", "hardening modulus β")] = 0.0

    model: ClassVar[str] = "incremental"
    variables: ClassVar[Variables] = Variables(plastic_strain="tensor", path_length="scalar")

    def __post_init__(self) -> None:
        super().__post_init__()
        curve = curve_for(self.yield_curve, self.bulk_modulus, self.hardening_modulus)
        object.__setattr__(self, "yield_curve", curve)

    @property
    def convex(self) -> bool:
        return math.isinf(self.yield_curve.ends[1])

    def _rho(self, strain: Floats, derivative: int = 0) -> Floats:
        """ρ, or a derivative with respect to tr ε."""
        pressure = -self.bulk_modulus * tensors.trace(strain)
        return (-self.bulk_modulus) ** derivative * self.yield_curve.strength(pressure, derivative)

    def _relative_stress(self, strain: Floats, history: Floats) -> Floats:
        """dev σ minus the back stress β ε_p."""
        plastic = self.variables.split(history).plastic_strain
        relative = 2 * self.shear_modulus * (strain - plastic) - self.hardening_modulus * plastic
        relative[:, 0] = 0.0
        return relative

    def free_energy(self, strain: Floats, history: Floats) -> Floats:
        """ψ(ε, ε_p, p)."""
        state = self.variables.split(history)
        plastic = state.plastic_strain
        return (
            self.bulk_modulus / 2 * tensors.trace(strain) ** 2
            + self.shear_modulus * tensors.shear_squared(strain - plastic)
            + self._rho(strain) * state.path_length
            + self.hardening_modulus / 2 * tensors.shear_squared(plastic)
        )

    def yield_function(self, strain: Floats, history: Floats) -> Floats:
        """Φ = ‖dev σ − β ε_p‖ − ρ(tr ε), which is negative inside the elastic range."""
        return np.linalg.norm(self._relative_stress(strain, history), axis=1) - self._rho(strain)

    def elastic_trial(self, strain: Floats, history: Floats) -> Floats:
        state = self.variables.split(history)
        stress = super().elastic_trial(strain - state.plastic_strain, history)
        stress[:, 0] += tensors.ROOT3 * self._rho(strain, 1) * state.path_length
        return stress

    def respond(self, strain: Floats, history: Floats) -> Response:
        """The radial return. Its energy is the condensed energy, and the stress is its gradient."""
        two_mu = 2 * self.shear_modulus
        resistance = two_mu + self.hardening_modulus
        trial = self._relative_stress(strain, history)
        norm = np.maximum(np.linalg.norm(trial, axis=1), 1e-300)
        direction = trial / norm[:, None]
        slip = np.maximum(self.yield_function(strain, history), 0.0) / resistance
        flow = self.variables.join(plastic_strain=slip[:, None] * direction, path_length=slip)
        updated = history + flow
        path_length = self.variables.split(updated).path_length
        stress = self.elastic_trial(strain, updated)

        # The tangent: elasticity, less the flow along ∂Φ/∂ε, less the turning of its direction.
        normal = two_mu * direction
        normal[:, 0] = -tensors.ROOT3 * self._rho(strain, 1)
        turning = two_mu**2 * slip / norm
        tangent = np.einsum("p,pi,pj->pij", (slip > 0) / -resistance, normal, normal)
        tangent += np.einsum("p,pi,pj->pij", turning, direction, direction)
        diagonal = np.einsum("pii->pi", tangent)
        diagonal += self.stiffness(strain.shape[1])
        diagonal[:, 0] += 3 * self._rho(strain, 2) * path_length
        diagonal[:, 1:] -= turning[:, None]
        return Response(self.free_energy(strain, updated), stress, tangent, updated)

    def strength_used(self, stress: Floats) -> Floats:
        limit = self.yield_curve.strength(-tensors.trace(stress) / 3)
        return tensors.share(np.sqrt(tensors.shear_squared(stress)), limit)

    def cell_fields(self, strain: Floats, history: Floats) -> dict[str, Floats]:
        state = self.variables.split(history)
        return {
            "plastic_strain": tensors.cartesian(state.plastic_strain),
            "equivalent_plastic_strain": state.path_length,
        }

    def notes(self) -> list[str]:
        if self.convex:
            return []
        return [
            *self.yield_curve.notes(),
            "With a pressure-dependent yield curve the incremental energy is not convex. Once the soil "
            "yields, results can depend on the mesh and Newton's method can stop. The relaxed and the "
            "Mohr–Coulomb model have neither fault.",
        ]
