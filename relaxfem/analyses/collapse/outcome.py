"""What a collapse analysis tells its user: the numbers, and a sentence."""

import math
from dataclasses import dataclass
from typing import Any

from relaxfem.analyses.collapse.checks import LEAST_FACTOR, MOST_FACTOR, outwards
from relaxfem.analyses.collapse.levels import Levels

FORMAT = 1
ROLES = ("lower", "upper", "estimate")


@dataclass(frozen=True)
class Collapse:
    """A factor of safety or a capacity. A value that the analysis cannot give is None.

    Each of `levels` has its `cells`, `lower`, `upper`, `estimate` and `factorizations`.
    """

    lower: float | None
    upper: float | None
    estimate: float | None
    levels: list[dict[str, Any]]
    status: str
    verdict: str
    notes: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *(f"warning: {text}" for text in self.warnings)])


def _stated(levels: Levels, values: dict[str, float | None]) -> dict[str, float | None]:
    """With the water's force, as a size, and rounded outwards."""
    lower, upper, estimate = (
        None if (v := values.get(role)) is None or math.isinf(v) else v + levels.water
        for role in ROLES
    )
    if upper is not None and estimate is not None:
        estimate = min(estimate, upper)
    if levels.question.kind == "force":
        if upper is not None and upper < 0:
            lower, upper = -upper, None if lower is None else -lower
        elif lower is not None and lower < 0:
            lower, upper = 0.0, None if upper is None else max(upper, -lower)
        estimate = estimate and abs(estimate)
    return {
        "lower": lower and outwards(lower, up=False),
        "upper": upper and outwards(upper, up=True),
        "estimate": estimate and float(f"{estimate:.5g}"),
    }


def best(levels: Levels) -> dict[str, float | None]:
    """The narrowest bracket of all levels, and the last estimate."""
    return _stated(levels, {role: levels.value(role) for role in ROLES})


def rows(levels: Levels) -> list[dict[str, Any]]:
    """As they are stored."""
    return [
        {"cells": cells}
        | _stated(levels, {role: answer.value for role, answer in answers.items()})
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


def ending(levels: Levels, aim: float) -> tuple[str, str] | None:
    """The status and its reason, if refining further would tell nothing."""
    question, upper = levels.question, levels.value("upper")
    unbounded = [answers.get("estimate") for _, answers in levels.rows[-2:]]
    if levels.value("lower") == math.inf or [a and a.value for a in unbounded] == [math.inf] * 2:
        if question.kind == "safety":
            return (
                "no_collapse",
                f"The body does not collapse, even with its strength divided by {MOST_FACTOR:g}.",
            )
        return (
            "no_collapse",
            "The body does not collapse under any size of this load: it is confined.",
        )
    bare = [a["lower"].value for _, a in levels.rows[-3:] if "lower" in a] == [0.0] * 3
    if bare and question.kind == "multiplier":
        return "no_strength", (
            "No size of this load is shown to be safe: soil without cohesion has no strength where the "
            "load ends on a free surface. Make the footing rigid, or put a surcharge beside it."
        )
    if question.kind == "safety":
        value = levels.value("estimate") if upper is None else upper
        if value is not None and (value <= 2 * LEAST_FACTOR or (bare and value < 1)):
            return "no_strength", (
                "The body cannot stand, and next to no factor would make it: some soil without "
                "cohesion is too steep, in tension or lifted by water."
            )
    return ("done", "") if width(levels) <= aim else None


def sentence(levels: Levels) -> str:
    """The result."""
    question, (lower, upper, estimate) = levels.question, best(levels).values()
    name = question.case.boundaries[question.load].name if question.load is not None else ""
    subject = {
        "safety": "The factor of safety",
        "multiplier": f"The multiplier on the load of '{name}' at collapse",
        "force": f"The limit force of '{name}'",
    }[question.kind]
    if lower is not None and upper is not None:
        text = f"{subject} is between {lower:#.5g} and {upper:#.5g}."
    elif estimate is not None:
        text = f"{subject} is estimated at {estimate:#.4g}, which is not a bound."
        text += f" It is at most {upper:#.5g}." * (upper is not None) if upper else ""
        text += f" It is at least {lower:#.5g}." if lower else ""
    elif upper is not None:
        text = f"{subject} is at most {upper:#.5g}. There is no lower bound."
    elif lower is not None:
        text = f"{subject} is at least {lower:#.5g}. There is no upper bound."
    else:
        return f"{subject} was not found."
    signed = levels.value("upper") or levels.value("estimate") or 0.0
    if question.kind == "force" and signed + levels.water < 0:
        text += " It acts against the motion: the soil drives this boundary, which holds it back."
    if question.kind == "safety" and upper is not None and upper < 1:
        text += " The ground does not stand."
    return text
