"""Checks of the fields that bounds rest on. They know no element and no solver."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from relaxfem.text import number

_DIGITS = 5


class Unproven(Exception):
    """A field does not prove what it should. The message says what it lacks."""


def outwards(value: float, up: bool, digits: int = _DIGITS) -> float:
    """A bound as it is stated: with so many digits, and clear of the rounding in its own check."""
    if not math.isfinite(value):
        return value
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.create_decimal(value + (1 if up else -1) * abs(value) / 10**digits))


def written(value: float, digits: int = _DIGITS) -> str:
    """A bound in a sentence, with all the digits that it is stated with."""
    return number(value, digits, commas=False, zeros=True)


def as_sizes(lower: float | None, upper: float | None) -> tuple[float | None, float | None]:
    """Bounds on the size of a force, from bounds on its part along a motion.

    An upper bound of zero or more that comes alone is passed on. It holds for a force along the motion.
    """
    if upper is not None and upper < 0:
        return -upper, None if lower is None else -lower
    if lower is not None and lower < 0:
        return 0.0, None if upper is None else max(upper, -lower)
    return lower, upper
