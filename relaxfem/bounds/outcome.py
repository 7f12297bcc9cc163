"""What a collapse analysis tells its user: the numbers, and a sentence."""

import math
import re
from dataclasses import dataclass
from typing import Any

from relaxfem.bounds.levels import Levels
from relaxfem.case import Seismic
from relaxfem.case.units import AREA, FORCE, LENGTH, STRESS, Units
from relaxfem.materials.strength import LEAST_FACTOR, MOST_FACTOR
from relaxfem.model.water.flow import Flow
from relaxfem.proofs import as_sizes, outwards, written

Values = dict[str, float | None]
ROLES = ("lower", "upper", "estimate")
_BARE_LEVELS = 3  # with a lower bound of zero, after which refining is given up


@dataclass(frozen=True)
class Collapse:
    """A factor of safety or a capacity. A value that the analysis cannot give is None.

    Each of `levels` has its `cells`, `lower`, `upper`, `estimate` and `factorizations`. A limit force
    also has its `mean_pressure`, with the same three values. Where water flows, `flow` has its `cells`
    and `discharge`, and the share by which its last refinement `moved` the result.
    """

    lower: float | None
    upper: float | None
    estimate: float | None
    levels: list[dict[str, Any]]
    status: str
    verdict: str
    notes: list[str]
    warnings: list[str]
    mean_pressure: Values | None = None
    flow: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *(f"warning: {text}" for text in self.warnings)])


def _stated(kind: str, values: Values, per: float = 1.0) -> Values:
    """Divided by `per` and rounded outwards. A force is given as its size."""
    lower, upper, estimate = (
        None if (value := values.get(role)) is None or math.isinf(value) else value / per
        for role in ROLES
    )
    if upper is not None and estimate is not None:
        estimate = min(estimate, upper)
    if kind == "force":
        # A bound on the force along the motion says nothing of the size of one against it.
        if estimate is not None and upper is not None and estimate < 0 <= upper:
            upper = None
        lower, upper = as_sizes(lower, upper)
        estimate = estimate and abs(estimate)
    return {
        "lower": lower and outwards(lower, up=False),
        "upper": upper and outwards(upper, up=True),
        "estimate": estimate and float(f"{estimate:.5g}"),
    }


def best(levels: Levels, per: float = 1.0) -> Values:
    """The narrowest bracket of all levels, and the last estimate."""
    return _stated(levels.question.kind, {role: levels.value(role) for role in ROLES}, per)


def rows(levels: Levels) -> list[dict[str, Any]]:
    """As they are stored."""
    return [
        {"cells": cells}
        | _stated(levels.question.kind, {role: answer.value for role, answer in answers.items()})
        | {"factorizations": [answers[role].factorisations for role in ROLES if role in answers]}
        for cells, answers in levels.rows
    ]


def width(levels: Levels) -> float:
    """Of the bracket as it is stated, or of the estimates."""
    lower, upper, _ = best(levels).values()
    return upper / lower - 1 if lower and upper and lower > 0 else levels.width


def line(levels: Levels) -> str:
    """The latest level, for a terminal."""
    known = [f"{role} {v:<#9.5g}" for role, v in best(levels).items() if v is not None]
    word = "spread" if "estimate" in levels.best else "width"
    spread = f" {word} {width(levels):.2%}" if width(levels) < 10 else ""
    return f"{levels.rows[-1][0]:>8,} cells:  {' '.join(known) or 'no value yet'}{spread}".rstrip()


def _latest(levels: Levels, role: str, count: int) -> list[float | None]:
    return [answers[role].value for _, answers in levels.rows[-count:] if role in answers]


def _no_collapse(levels: Levels) -> str | None:
    """Proven by a lower bound, or else suggested by two estimates."""
    proven = levels.value("lower") == math.inf
    if not proven and _latest(levels, "estimate", 2) != [math.inf] * 2:
        return None
    if levels.question.kind == "safety":
        how = f", even with its strength divided by {MOST_FACTOR:g}"
    else:
        how = f" under any size of this load: it {'is' if proven else 'seems to be'} confined"
    if proven:
        return f"The body does not collapse{how}."
    return (
        f"No collapse was found{how}. That is an estimate: only plane strain has the lower bound "
        "that would prove it."
    )


def _cannot_stand(levels: Levels) -> str:
    """The cause lies with the material that flows, or with a structure."""
    if levels.yielding:
        return (
            f"'{levels.yielding}' yields under its loads, however strong the soil is. The factor acts on "
            "a structure's own limits only with `reduced = true`"
        )
    strength, name = levels.question.strengths[levels.weakest], f"material {levels.weakest + 1}"
    if not strength.cohesion:
        return f"{name} has no cohesion, and is too steep, in tension or lifted by water"
    if math.isfinite(strength.cut_off):
        return f"{name} breaks, and the factor does not divide its tensile_strength of {strength.cut_off:g}"
    if levels.question.case.wet:
        return f"{name} is lifted by water, or far too weak for the loads"
    return f"{name} is far too weak for the loads, which may be in other units"


def _no_strength(levels: Levels) -> str | None:
    question, upper = levels.question, levels.value("upper")
    bare = _latest(levels, "lower", _BARE_LEVELS) == [0.0] * _BARE_LEVELS
    carries_tension = all(kind.carries_tension for kind in question.strengths)
    if bare and question.kind == "multiplier" and not (carries_tension or question.of_earthquake):
        return (
            "No size of this load is shown to be safe: soil that carries no tension has no strength "
            "where the load ends on a free surface. Make the footing rigid, or put a surcharge beside it."
        )
    value = levels.value("estimate") if upper is None else upper
    if question.kind != "safety" or value is None:
        return None
    if value <= 2 * LEAST_FACTOR:
        return f"The body cannot stand, and its factor of safety is next to zero: {_cannot_stand(levels)}."
    if bare and value < 1:
        return (
            "The body cannot stand, and its factor of safety may be as low as zero: "
            f"{_cannot_stand(levels)}."
        )
    return None


def ending(levels: Levels, aim: float) -> tuple[str, str] | None:
    """The status and its reason, if refining further would tell nothing."""
    if reason := _no_collapse(levels):
        return "no_collapse", reason
    if reason := _no_strength(levels):
        return "no_strength", reason
    return ("done", "") if width(levels) <= aim else None


def _in_words(values: Values, unit: str = "") -> str | None:
    lower, upper, estimate = values.values()

    def size(value: float, *digits: int) -> str:
        return f"{written(value, *digits)} {unit}".strip()

    if lower is not None and upper is not None:
        return f"between {written(lower)} and {size(upper)}."
    if estimate is not None:
        text = f"estimated at {size(estimate, 4)}, which is not a bound."
        if upper:
            return f"{text} It is at most {size(upper)}."
        return f"{text} It is at least {size(lower)}." if lower else text
    if upper is not None:
        return f"at most {size(upper)}. There is no lower bound."
    return None if lower is None else f"at least {size(lower)}. There is no upper bound."


def _of_a_force(levels: Levels, area: float) -> str:
    """Its size, which way it acts, what it is for, and its mean pressure."""
    plane = "lower" in levels.roles
    units = Units.named(levels.question.case.units, plane)
    text = f"{_in_words(best(levels), units.name(FORCE, total=True))}"
    if (levels.value("estimate") or levels.value("upper") or 0.0) < 0:
        text += " It acts against the motion: the soil drives this boundary, which holds it back."
    if levels.question.axisymmetric:
        text += " It is for the whole ring."
    else:
        text += " It is for a unit of length out of the plane." * plane
        text += " If you model half of a symmetric footing, it is that half's force."
    pressure = re.split(r", |\. ", f"{_in_words(best(levels, area), units.name(STRESS))} ")[0]
    extent = f"{area:.5g} {units.name(LENGTH if plane else AREA)}".strip()
    return f"{text} Over its {'width' if plane else 'area'} of {extent}, the mean pressure is {pressure}."


def of_flow(flow: Flow, moved: float | None) -> str:
    """What a result means if its water flows."""
    if flow.still:
        return "The water is at rest."
    text = "That is for the computed pore pressure, whose own error is only estimated."
    return (
        text
        if moved is None
        else f"{text} The last refinement of the flow moved the result by {moved:.2%}."
    )


def sentence(levels: Levels, area: float = 1.0) -> str:
    """The result. `area` is that of a boundary whose limit force is sought."""
    question, values = levels.question, best(levels)
    name = "" if question.load is None else question.sought.name
    subject = {
        "safety": "The factor of safety",
        "multiplier": f"The multiplier on the load of '{name}' at collapse",
        "force": f"The limit force of '{name}'",
    }[question.kind]
    if (words := _in_words(values)) is None:
        return f"{subject} was not found."
    if isinstance(quake := question.sought if question.of_earthquake else None, Seismic):
        key = "horizontal" if quake.horizontal else "vertical"
        critical = _in_words(best(levels, 1 / abs(getattr(quake, key))))
        size = f"The size of the critical {key} coefficient is {critical}"
        return f"The multiplier on the earthquake at collapse is {words} {size}"
    pressure = getattr(question.sought, "pressure", None) if name else None
    if (
        question.kind == "multiplier"
        and isinstance(pressure, float)
        and pressure * question.sought_share > 0
    ):
        unit = Units.named(question.case.units).name(STRESS)
        at_collapse = _in_words(best(levels, 1 / (pressure * question.sought_share)), unit)
        return f"{subject} is {words} Its pressure is then {at_collapse}"
    if question.kind == "force":
        return f"{subject} is {_of_a_force(levels, area)}"
    if question.kind == "safety" and (values["upper"] or 1.0) < 1:
        return f"{subject} is {words} The ground does not stand."
    return f"{subject} is {words}"
