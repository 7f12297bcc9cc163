"""The relaxed model: the convex envelope of the condensed energy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, ClassVar

import numpy as np
import ufl

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, finite, flag, positive, unknown
from relaxfem.keys import Key
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.materials.iteration import Iteration, Response
from relaxfem.materials.relaxed import large_b, microstructure, strength, symbolic, theorem
from relaxfem.materials.relaxed.iteration import Formulation
from relaxfem.materials.relaxed.large_b import LargeB
from relaxfem.materials.relaxed.microstructure import Laminate, Microstructure
from relaxfem.materials.relaxed.scalar_model import ScalarModel
from relaxfem.materials.relaxed.small_b import Memory, SmallB
from relaxfem.materials.yield_curves import (
    YIELD_CURVE,
    DefaultValue,
    Rescaled,
    YieldCurve,
    curve_for,
)

_ROUNDING = 0.1  # γ. Up to 1 all serve alike, and a narrower one slows Newton's method.
_OVERSTRESS = 0.05  # of the size of the stress; less is within the error of a mesh
_NOT_GIVEN = DefaultValue(0.0)


def _hardening(key: str, value: object) -> object:
    return value if isinstance(value, DefaultValue | None) else positive(key, value)


@dataclass(frozen=True, kw_only=True)
class Relaxed(Material):
    """ψ_rel = 2μ f_c(c tr ε, ‖dev ε‖), the first increment from a virgin state.

    With `memory`, what has failed stays failed. That needs small b, as the closed form does:
    √(β/K) (p_cap + σ_t)/2 ≤ ρ halfway between the two ends of the yield curve.
    With a Drucker-Prager curve, β is by default the least with which the soil first yields on its cone.
    """

    yield_curve: Annotated[YieldCurve, YIELD_CURVE]
    hardening_modulus: Annotated[float, Key(_hardening, "stress", "hardening modulus β")] = (
        _NOT_GIVEN
    )
    memory: Annotated[bool, Key(flag)] = False

    model: ClassVar[str] = "relaxed"
    certified: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.hardening_modulus, DefaultValue | None):
            chosen = strength.default_hardening(self.yield_curve, self.bulk_modulus)
            object.__setattr__(self, "hardening_modulus", DefaultValue(chosen))
        beta = positive("hardening_modulus", self.hardening_modulus)
        curve = curve_for(self.yield_curve, self.bulk_modulus, beta)
        object.__setattr__(self, "yield_curve", curve)
        if math.isinf(self.yield_curve.ends[1]):
            raise InputError(
                "the relaxed model needs a yield curve that closes in tension and at a cap. A "
                'constant strength gives a convex energy already: use model = "incremental", or '
                '"mohr_coulomb" with friction_angle = 0.'
            )
        if not self.memory:
            # The class has the default, so `Incremental(**vars(soil))` gives the unrelaxed twin.
            del vars(self)["memory"]
        elif not self.small_b:
            # Rounded down, so that the printed value is itself accepted.
            largest = self.largest_hardening_modulus
            unit = 10.0 ** (math.floor(math.log10(largest)) - 5)
            raise InputError(
                f"memory needs the small-b condition, which hardening_modulus = {beta:g} breaks. Give "
                f'one of at most {math.floor(largest / unit) * unit:.6g}, or use model = "mohr_coulomb".'
            )

    @property
    def largest_hardening_modulus(self) -> float:
        """The largest β that is small: the peak of r₀ then touches the yield curve."""
        return strength.largest_small_hardening(self.yield_curve, self.bulk_modulus)

    @property
    def small_b(self) -> bool:
        """Whether the theorem's closed form holds."""
        return strength.is_small(self.yield_curve, self.bulk_modulus, self.hardening_modulus)

    @property
    def forgets(self) -> bool:
        return not self.memory

    @property
    def two_mu(self) -> float:
        """The unit of energy density."""
        return 2.0 * self.shear_modulus

    @property
    def soil(self) -> symbolic.Soil:
        """The five numbers that the small-b energy depends on."""
        moduli = self.bulk_modulus, self.shear_modulus, self.hardening_modulus
        return symbolic.Soil(*map(float, (*moduli, *self.yield_curve.ends)))

    @property
    def parameters(self) -> theorem.Parameters:
        """The material in the theorem's dimensionless terms."""
        return self.soil.parameters

    @property
    def _formulation(self) -> Formulation:
        return _formulation_of(self)

    @property
    def _scalar_model(self) -> ScalarModel:
        p = self.parameters
        return ScalarModel(
            p.b, Rescaled(self.yield_curve, p.c / self.bulk_modulus, 1 / self.two_mu)
        )

    def virgin_history(self, points: int, size: int) -> Floats:
        return self._formulation.variables.zeros(points, size, self._formulation.further_columns)

    def ufl_energy(
        self,
        strain: Any,
        constant: Callable[[float], Any] = float,
        *,
        mean_stress: Any = None,
        rounding: Any = None,
        **varied: Any,
    ) -> Any:
        """ψ_rel of a 3×3 UFL strain, or of a 2×2 plane strain, from a virgin state.

        With a `mean_stress`, the kinks are rounded about it, by γ = `rounding` (0.1 by default). The keys of
        `varied` are the fields of `symbolic.Soil`, and its values are UFL scalars that replace them.
        """
        if not self.small_b:
            raise InputError(
                "the energy has a closed form, and so one in UFL, only for a hardening_modulus of at "
                f"most {self.largest_hardening_modulus:.6g}."
            )
        for key, value in varied.items():
            if key not in symbolic.Soil._fields:
                raise unknown("parameter", key, symbolic.Soil._fields)
            if not symbolic.is_scalar(value):
                raise InputError(
                    f"{key} must be a UFL scalar such as a fem.Constant, not {value!r}."
                )
        if mean_stress is None and rounding is not None:
            raise InputError("rounding needs a mean_stress, about which to round the kinks.")
        if not (mean_stress is None or symbolic.is_scalar(mean_stress)):
            mean_stress = finite("a mean_stress that is no UFL scalar", mean_stress)
        if not symbolic.is_scalar(rounding):
            rounding = _ROUNDING if rounding is None else positive("rounding", rounding)
        soil = self.soil._replace(**varied)
        return symbolic.energy(*symbolic.invariants(strain), soil, mean_stress, rounding, constant)

    def ufl_stress(
        self,
        strain: Any,
        constant: Callable[[float], Any] = float,
        *,
        mean_stress: Any = None,
        rounding: Any = None,
        **varied: Any,
    ) -> Any:
        """The derivative of `ufl_energy` by the strain, in the strain's shape.

        With a `mean_stress` it is always 3×3, because a third of its trace is the next `mean_stress`.
        """
        whole = symbolic.in_space(strain)
        variable = ufl.variable(strain if mean_stress is None else whole)
        about = {"mean_stress": mean_stress, "rounding": rounding}
        return ufl.diff(self.ufl_energy(variable, constant, **about, **varied), variable)

    def certifying_energy(self, strain: Any, constant: Callable[[float], Any]) -> Any:
        return self.ufl_energy(strain, constant) if self.small_b else None

    def energy(self, strain: Floats) -> Floats:
        """ψ_rel at each strain, from a virgin state."""
        rows = strain.reshape(-1, strain.shape[-1])
        scaled = self._formulation.derivatives(rows, self.virgin_history(*rows.shape)).value
        return self.two_mu * scaled.reshape(strain.shape[:-1])

    def energy_above(self, strain: Floats) -> Floats:
        """ψ_rel, or for large b the energy of a true mixture. That is quicker, and never less."""
        if self.small_b:
            return self.energy(strain)
        y1, y2_squared = self._formulation.y(strain)
        y = np.stack([y1, np.sqrt(y2_squared)], axis=-1)
        return self.two_mu * large_b.energy_above(self._scalar_model, y)

    def conjugate(self, stress: Floats) -> Floats:
        """The complementary energy ψ* at each stress, from a virgin state."""
        rows = stress.reshape(-1, stress.shape[-1])
        energies = self._formulation.conjugate(rows, self.virgin_history(*rows.shape))
        return energies.reshape(stress.shape[:-1])[()]

    def respond(self, strain: Floats, history: Floats) -> Response:
        """ψ_rel with its first two derivatives. On a kink the mean stress is that just outside."""
        value, (s1, tau), hessian = self._formulation.derivatives(strain, history)
        size = strain.shape[1]
        y2 = np.sqrt(np.maximum(tensors.shear_squared(strain), 1e-100))
        # ∂y₁/∂ε and ∂y₂/∂ε, and the projection on the deviators that turn the second.
        volume = self.parameters.c * tensors.ROOT3 * np.eye(size)[0]
        deviator = np.diag(np.arange(size) > 0)
        shear = strain @ deviator / y2[:, None]
        along = shear[:, :, None] * shear[:, None, :]
        coupling = volume[:, None] * shear[:, None, :]
        directions = np.outer(volume, volume), coupling + coupling.mT, along, deviator - along
        curvatures = (*hessian, np.where(y2 > 1e-50, tau / y2, hessian[2]))
        tangent = sum(h[:, None, None] * d for h, d in zip(curvatures, directions, strict=True))
        stress = self.two_mu * (s1[:, None] * volume + tau[:, None] * shear)
        updated = self._formulation.settled(strain, stress, history)
        return Response(self.two_mu * value, stress, self.two_mu * tangent, updated)

    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        return self._formulation.iteration(history, energy)

    def forgotten(self, history: Floats) -> Floats:
        if self.memory:
            return super().forgotten(history)
        state = self._formulation.variables.split(history)
        return np.column_stack([state.peak_size - state.plastic_size, state.peak_size])

    @property
    def _slope(self) -> float:
        return math.sqrt(self.hardening_modulus / self.bulk_modulus)

    def strength_used(self, stress: Floats) -> Floats:
        limit = strength.elastic_limit(self.yield_curve, self._slope, -tensors.trace(stress) / 3)
        return tensors.share(np.sqrt(tensors.shear_squared(stress)), limit)

    def overstressed(self, stress: Floats) -> np.ndarray:
        pressure = -tensors.trace(stress) / 3
        shear = np.sqrt(tensors.shear_squared(stress))
        tension, cap = self.yield_curve.ends
        beyond_ends = np.maximum(np.maximum(-tension - pressure, pressure - cap), 0.0)
        excess = np.maximum(shear - self.yield_curve.strength(pressure), beyond_ends)
        return excess > _OVERSTRESS * np.hypot(pressure, shear)

    def phase_fractions(self, strain: Floats, history: Floats | None = None) -> Floats:
        return self._formulation.fractions(
            strain, self._reached(strain) if history is None else history
        )

    def _reached(self, strain: Floats) -> Floats:
        """The history after one step from the virgin state."""
        return self.respond(strain, self.virgin_history(*strain.shape)).history

    def microstructure(self, strain: Floats) -> Microstructure:
        """The phases behind (n, 3, 3) strain tensors. It gives bands for plane strains."""
        vectors = tensors.from_matrix(np.reshape(strain, (-1, 3, 3)))
        vectors = vectors if vectors[:, 4:].any() else vectors[:, :4]
        fractions, phases, _ = self._formulation.mixture(vectors, self._reached(vectors))
        return microstructure.decompose(vectors, self.parameters.c, fractions, phases)

    def laminate(self, strain: Floats) -> Laminate:
        """The best two compatible phases behind (n, 3, 3) plane strains, from a virgin state.

        Its energy is an upper bound on the true relaxation, as the envelope is a lower one.
        """
        matrices = np.asarray(strain, float)
        if matrices.shape[-2:] != (3, 3) or not np.isfinite(matrices).all():
            raise InputError("a laminate needs strains as 3×3 tensors of finite numbers.")
        vectors = tensors.from_matrix(matrices.reshape(-1, 3, 3))
        if vectors[:, 4:].any():
            raise InputError("a laminate needs a plane strain, without ε_xz or ε_yz.")
        return microstructure.best_laminate(
            vectors[:, :4], self._scalar_model, self.parameters.c, self.two_mu
        )

    def cell_fields(self, strain: Floats, history: Floats) -> dict[str, Floats]:
        fractions, phases, region = self._formulation.mixture(strain, history)
        mixture = microstructure.decompose(strain, self.parameters.c, fractions, phases)
        fields = {"region": region.astype(float), "incompatibility": mixture.incompatibility}
        for k, phase in enumerate(self._formulation.phase_names):
            fields[f"{phase}_fraction"] = mixture.fractions[:, k]
            fields[f"{phase}_strain"] = tensors.entries(mixture.strains[:, k])
            if k:  # The intact phase has no plastic strain.
                fields[f"{phase}_plastic_strain"] = tensors.entries(mixture.plastic_strains[:, k])
        if strain.shape[1] == 4:
            fields |= {"band_1": mixture.bands[:, 0], "band_2": mixture.bands[:, 1]}
        return fields

    def notes(self) -> list[str]:
        kept = (
            "With memory, failed soil stays failed and dilated. It unloads along a secant, and keeps no "
            "shear strain."
        )
        limit = strength.note(self.yield_curve, self._slope, self.small_b)
        return [*self.yield_curve.notes(), limit, *([kept] if self.memory else [])]

    def warnings(self) -> list[str]:
        return strength.warnings(
            self.yield_curve, self.bulk_modulus, self.shear_modulus, self.hardening_modulus
        )


@lru_cache(maxsize=64)
def _formulation_of(law: Relaxed) -> Formulation:
    p = law.parameters
    if law.small_b:
        return (Memory if law.memory else SmallB)(law.two_mu, p)
    model = law._scalar_model
    return LargeB(law.two_mu, model.parameters._replace(c=p.c), model)
