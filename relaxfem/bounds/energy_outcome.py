"""What `bracket` tells its user: the bounds, what laminates add to them, and what each number means."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any, NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case.units import ENERGY, Units
from relaxfem.materials import Relaxed, tensors
from relaxfem.meshing import reference
from relaxfem.model import potential
from relaxfem.numerics.levels import Outcome
from relaxfem.proofs import written
from relaxfem.proofs.energy import DIGITS, Displacement

EXACT = 1e-4
"""Of a cell's energy. With less excess, the envelope counts as exact there."""


@dataclass(frozen=True, repr=False)
class Bracket(Outcome):
    """Proven bounds on the exact potential energy, and on the relative error of the stress field.

    `laminate` is the energy with compatible laminates. It rests on a quadrature rule, as does
    `exact_share`, the part of the relaxed soil in which the envelope is exact. Each of `levels` has its
    `cells`, `lower`, `upper`, `factorizations` and `attempts`. What is not yet known is None.
    """

    lower: float | None
    upper: float | None
    laminate: float | None
    stress_error: float | None
    exact_share: float | None
    levels: list[dict[str, Any]]
    status: str
    verdict: str
    notes: list[str]
    warnings: list[str]


class Layering(NamedTuple):
    """The `excess` energy of compatible laminates over the envelope's, and its `shares` of that in each cell.

    Those are NaN in elastic cells. `exact_share` is of the relaxed soil's area, if there is any.
    """

    excess: float
    shares: Floats
    exact_share: float | None


def laminate_excess(displacement: Displacement, degree: int = 2) -> Layering:
    """By the Gauss rule of elements of that degree. Their energy is not convex, so it is no bound."""
    points, weights = reference.quadrature("triangle", degree)
    strains = reference.shape_functions("triangle", 1, points) @ displacement.strain
    areas, shares = displacement.ground.volumes, np.full(len(strains), np.nan)
    total = 0.0
    for law, cells in potential.laws(displacement.cell_loads):
        if isinstance(law, Relaxed):
            envelope = law.energy_above(strains[cells])
            layered = law.laminate(tensors.to_matrix(strains[cells])).energy.reshape(envelope.shape)
            excess = np.maximum(layered - envelope, 0.0) @ weights
            shares[cells] = excess / np.maximum(envelope @ weights, 1e-300)
            total += float(areas[cells] @ excess / weights.sum())
    soil = areas[~np.isnan(shares)].sum()
    return Layering(total, shares, float(areas[shares < EXACT].sum() / soil) if soil else None)


def percent(share: float) -> str:
    """With two digits, rounded up."""
    return f"{float(Context(2, ROUND_CEILING).create_decimal(f'{100 * share:.9g}')):g}%"


def _number(value: float) -> str:
    return written(value, DIGITS)


def sentences(
    bracket: tuple[float, float],
    scale: float,
    stress_error: float,
    layering: Layering | None,
    units: Units,
) -> list[str]:
    """The findings, one on each line. Shares of the energy are measured against the `scale`."""
    lower, upper = bracket
    unit = f" {units.name(ENERGY, total=True)}".rstrip()
    relaxed = layering is None or layering.exact_share is not None
    what = "stress deviator" if relaxed else "stress"
    apart = percent((upper - lower) / scale if scale else math.inf)
    if scale > min(abs(lower), abs(upper)):
        apart += " of a hundredth of the stored energy"
    proven = [
        f"The exact potential energy lies between {_number(lower)} and {_number(upper)}{unit}, which are "
        f"{apart} apart. Both bounds are proven.",
        f"The {what} differs from the exact one by at most {percent(stress_error)} of the "
        "stress, in the energy norm. That is proven too.",
    ]
    if layering is None or layering.exact_share is None:
        return proven
    if not layering.excess > 10.0**-DIGITS * scale:
        return [
            *proven,
            "Laminates add nothing, so without relaxation the least energy is about the same.",
        ]
    laminate = upper + layering.excess
    return [
        *proven,
        f"The envelope is exact in {layering.exact_share:.0%} of the relaxed soil. Elsewhere its phases "
        f"need not fit together, and layers that do fit add {percent(layering.excess / scale)} "
        "to the energy.",
        f"So without relaxation the least energy lies between {_number(lower)} and about "
        f"{_number(laminate)}{unit}, {percent((laminate - lower) / scale)} apart. The lower end is "
        "proven. The upper end is an estimate, summed at three points of each cell.",
    ]
