"""What a collapse analysis tells its user: the numbers, and a sentence."""

import math
from dataclasses import dataclass
from typing import Any

from relaxfem.bounds.levels import CollapseLevels
from relaxfem.case.units import AREA, FORCE, LENGTH, STRESS, Units
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.water.flow import Flow
from relaxfem.numerics.levels import Outcome
from relaxfem.proofs import as_sizes, outwards, written

Values = dict[str, float | None]
ROLES = ("lower", "upper", "estimate")


@dataclass(frozen=True, repr=False)
class Collapse(Outcome):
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


def stated(kind: str, values: Values, per: float = 1.0) -> Values:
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


def best(levels: CollapseLevels, per: float = 1.0) -> Values:
    """The narrowest bracket of all levels, and the last estimate."""
    return stated(levels.question.kind, {role: levels.value(role) for role in ROLES}, per)


def rows(levels: CollapseLevels) -> list[dict[str, Any]]:
    """Each level, as it is stored."""
    return [
        {"cells": cells}
        | stated(levels.question.kind, {role: answer.value for role, answer in answers.items()})
        | {"factorizations": [answers[role].factorisations for role in ROLES if role in answers]}
        for cells, answers in levels.rows
    ]


def width(levels: CollapseLevels) -> float:
    """The width of the bracket as it is stated, or the spread of the estimates."""
    lower, upper, _ = best(levels).values()
    return upper / lower - 1 if lower and upper and lower > 0 else levels.width


def line(levels: CollapseLevels) -> str:
    """The latest level, for a terminal."""
    known = [f"{role} {v:<#9.5g}" for role, v in best(levels).items() if v is not None]
    word = "spread" if "estimate" in levels.best else "width"
    spread = f" {word} {width(levels):.2%}" if width(levels) < 10 else ""
    return f"{levels.rows[-1][0]:>8,} cells:  {' '.join(known) or 'no value yet'}{spread}".rstrip()


def amount(values: Values, unit: str = "") -> str | None:
    """The bracket, or else the estimate, or else the one bound, as in "F is ..."."""
    lower, upper, estimate = values.values()
    if lower is not None and upper is not None:
        text = f"between {written(lower)} and {written(upper)}"
    elif estimate is not None:
        text = f"estimated at {written(estimate, 4)}"
    elif upper is not None:
        text = f"at most {written(upper)}"
    elif lower is not None:
        text = f"at least {written(lower)}"
    else:
        return None
    return f"{text} {unit}".strip()


def _in_words(values: Values, unit: str = "") -> str | None:
    """That amount to the end of its sentence, and what it leaves open."""
    lower, upper, estimate = values.values()
    if (text := amount(values, unit)) is None:
        return None
    if lower is not None and upper is not None:
        return f"{text}."
    if estimate is None:
        return f"{text}. There is no {'lower' if lower is None else 'upper'} bound."
    text += ", which is not a bound."
    return f"{text} It is {amount(values | {'estimate': None}, unit)}." if lower or upper else text


def _force_sentences(levels: CollapseLevels, area: float) -> str:
    """Its size, which way it acts, what it is for, and its mean pressure."""
    plane = levels.plane
    units = Units.named(levels.question.case.units, plane)
    text = f"{_in_words(best(levels), units.name(FORCE, total=True))}"
    if (levels.value("estimate") or levels.value("upper") or 0.0) < 0:
        text += " It acts against the motion: the soil drives this boundary, which holds it back."
    if levels.question.axisymmetric:
        text += " It is for the whole ring."
    else:
        if plane:
            text += " It is for a unit of length out of the plane."
        text += " If you model half of a symmetric footing, it is that half's force."
    pressure = amount(best(levels, area), units.name(STRESS))
    extent = f"{area:.5g} {units.name(LENGTH if plane else AREA)}".strip()
    return f"{text} Over its {'width' if plane else 'area'} of {extent}, the mean pressure is {pressure}."


def flow_sentence(flow: Flow, moved: float | None) -> str:
    """What a result means if its water flows."""
    if flow.still:
        return "The water is at rest."
    text = "That is for the computed pore pressure, whose own error is only estimated."
    if moved is not None:
        text += f" The last refinement of the flow moved the result by {moved:.2%}."
    return text


def sought(question: BoundsProblem) -> str:
    """The name of what is asked for."""
    if question.kind == "safety":
        return "factor of safety"
    if question.of_earthquake:
        return "multiplier on the earthquake at collapse"
    if question.kind == "multiplier":
        return f"multiplier on the load of '{question.sought.name}' at collapse"
    return f"limit force of '{question.sought.name}'"


def sentence(levels: CollapseLevels, area: float = 1.0) -> str:
    """The result. `area` is that of a boundary whose limit force is sought."""
    question, values = levels.question, best(levels)
    subject = f"The {sought(question)}"
    if (words := _in_words(values)) is None:
        return f"{subject} was not found."
    quake = question.case.seismic
    if question.kind == "multiplier" and question.of_earthquake and quake:
        key = "horizontal" if quake.horizontal else "vertical"
        critical = _in_words(best(levels, 1 / abs(getattr(quake, key))))
        size = f"The size of the critical {key} coefficient is {critical}"
        return f"{subject} is {words} {size}"
    pressure = getattr(question.sought, "pressure", None) if question.kind == "multiplier" else None
    if isinstance(pressure, float) and pressure * question.sought_share > 0:
        unit = Units.named(question.case.units).name(STRESS)
        at_collapse = _in_words(best(levels, 1 / (pressure * question.sought_share)), unit)
        return f"{subject} is {words} Its pressure is then {at_collapse}"
    if question.kind == "force":
        return f"{subject} is {_force_sentences(levels, area)}"
    if question.kind == "safety" and (values["upper"] or 1.0) < 1:
        return f"{subject} is {words} The ground does not stand."
    return f"{subject} is {words}"
