"""What `bracket` tells its user: the numbers, and what each of them means."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any

from relaxfem.bounds.energy_levels import Levels
from relaxfem.bounds.layering import Layering
from relaxfem.case.units import ENERGY, Units
from relaxfem.proofs import written
from relaxfem.proofs.energy import DIGITS


@dataclass(frozen=True)
class Bracket:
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

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *(f"warning: {text}" for text in self.warnings)])


def percent(share: float) -> str:
    """With two digits, rounded up."""
    return f"{float(Context(2, ROUND_CEILING).create_decimal(f'{100 * share:.9g}')):g}%"


def _number(value: float) -> str:
    return written(value, DIGITS)


def line(rows: list[dict[str, Any]]) -> str:
    """The latest level, for a terminal."""
    row = rows[-1]
    return (
        f"{row['cells']:>8,} cells:  lower {_number(row['lower'])}  upper {_number(row['upper'])}"
    )


def sentences(levels: Levels, stress_error: float, layering: Layering | None) -> list[str]:
    """The findings, one on each line."""
    lower, upper = levels.bounds
    unit = (
        f" {Units.named(levels.question.case.units, plane=True).name(ENERGY, total=True)}".rstrip()
    )
    relaxed = layering is None or layering.exact_share is not None
    what = "stress deviator" if relaxed else "stress"
    apart = (
        ""
        if levels.scale <= min(abs(lower), abs(upper))
        else " of a hundredth of the stored energy"
    )
    found = [
        f"The exact potential energy lies between {_number(lower)} and {_number(upper)}{unit}, which are "
        f"{percent(levels.width)}{apart} apart. Both bounds are proven.",
        f"The {what} differs from the exact one by at most {percent(stress_error)} of the "
        "stress, in the energy norm. That is proven too.",
    ]
    if layering is None or layering.exact_share is None:
        return found
    if not layering.excess > 10.0**-DIGITS * levels.scale:
        return [
            *found,
            "Laminates add nothing, so without relaxation the least energy is about the same.",
        ]
    laminate = upper + layering.excess
    return [
        *found,
        f"The envelope is exact in {layering.exact_share:.0%} of the relaxed soil. Elsewhere its phases "
        f"need not fit together, and layers that do fit add {percent(layering.excess / levels.scale)} "
        "to the energy.",
        f"So without relaxation the least energy lies between {_number(lower)} and about "
        f"{_number(laminate)}{unit}, {percent((laminate - lower) / levels.scale)} apart. The lower end is "
        "proven. The upper end is an estimate, summed at three points of each cell.",
    ]
