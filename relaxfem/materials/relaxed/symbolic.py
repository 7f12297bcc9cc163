"""The small-b energy as a UFL expression of a strain tensor, exact or with its kinks rounded."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ufl

from relaxfem.errors import InputError
from relaxfem.materials.relaxed import rounded, theorem

_UFL = theorem.Algebra(ufl.conditional, ufl.sqrt)


class Soil(NamedTuple):
    """All that the small-b energy keeps of a material, as floats or as UFL scalars."""

    bulk_modulus: Any
    shear_modulus: Any
    hardening_modulus: Any
    tensile_strength: Any
    cap_pressure: Any

    @property
    def parameters(self) -> theorem.Parameters:
        """The same in the theorem's dimensionless terms."""
        two_mu = 2.0 * self.shear_modulus
        c = ufl.sqrt(self.bulk_modulus / two_mu)
        return theorem.Parameters(
            c=c,
            b=self.hardening_modulus / two_mu,
            y_min=-c * self.cap_pressure / self.bulk_modulus,
            y_max=c * self.tensile_strength / self.bulk_modulus,
        )


def is_scalar(value: object) -> bool:
    """Whether it is a UFL scalar, such as a `fem.Constant` or a `fem.Function`."""
    return getattr(value, "ufl_shape", None) == ()


def in_space(strain: Any) -> Any:
    """The 3×3 tensor of a UFL strain. A 2×2 one is a plane strain."""
    shape = getattr(strain, "ufl_shape", None)
    if shape == (2, 2):
        rows = [[strain[i, 0], strain[i, 1], 0] for i in range(2)]
        return ufl.as_matrix([*rows, [0, 0, 0]])
    if shape != (3, 3):
        found = f"has the shape {shape}" if shape is not None else f"is a {type(strain).__name__}"
        raise InputError(
            f"the strain must be a 3×3 UFL tensor, or 2×2 for plane strain. It {found}."
        )
    return strain


def invariants(strain: Any) -> tuple[Any, Any]:
    """tr ε and ‖dev ε‖², which are all that the energy depends on."""
    whole = in_space(strain)
    return ufl.tr(whole), ufl.inner(ufl.dev(whole), ufl.dev(whole))


def energy(
    trace: Any,
    shear_squared: Any,
    soil: Soil,
    mean_stress: Any = None,
    rounding: Any = None,
    constant: Callable[[float], Any] = float,
) -> Any:
    """ψ_rel or, with a `mean_stress`, 2μ f_γ for γ = `rounding`. The soil's numbers go through `constant`."""
    *scaled, two_mu = (
        constant(value) if isinstance(value, float) else value
        for value in (*soil.parameters, 2.0 * soil.shear_modulus)
    )
    p = theorem.Parameters(*scaled)
    if mean_stress is None:
        return two_mu * theorem.envelope(p.c * trace, shear_squared, p, _UFL)
    mean = mean_stress / (two_mu * p.c)
    return two_mu * rounded.envelope(p.c * trace, shear_squared, mean, rounding, p, _UFL)
