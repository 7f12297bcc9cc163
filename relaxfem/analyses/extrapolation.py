"""Richardson extrapolation, with a plain verdict where it does not apply."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.optimize import brentq

SETTLED, CONVERGES, FEW = "settled", "converges", "needs 3 levels"
OSCILLATES, DIVERGES = "oscillates", "DOES NOT CONVERGE"

_SLOWEST, _FASTEST = 0.3, 20.0
_SAFETY = 1.25  # Roache's factor for an observed rate


class Estimate(NamedTuple):
    """The limit of a series in h, and how far the finest value may be from the truth. NaN is unknown."""

    verdict: str
    rate: float = math.nan
    limit: float = math.nan
    error: float = math.nan


def extrapolate(
    sizes: Sequence[float], values: Sequence[float], noise: float, best_rate: float
) -> Estimate:
    """Fit value = limit + C h^rate to the last three levels. Changes below `noise` mean nothing.

    A rate above `best_rate`, which the elements cannot have, is luck: it is reported, but not used.
    """
    if len(values) < 3:
        return Estimate(FEW)
    h1, h2, h3 = (size / sizes[-1] for size in sizes[-3:])
    first, second = values[-2] - values[-3], values[-1] - values[-2]
    if max(abs(first), abs(second)) <= noise:
        return Estimate(SETTLED, limit=values[-1], error=noise)
    if not h1 > h2 > h3 or abs(second) >= abs(first) * _shrinkage(h1, h2, _SLOWEST):
        return Estimate(DIVERGES)
    if first * second < 0 and abs(second) > noise:
        return Estimate(OSCILLATES, error=max(abs(first), abs(second)))
    observed = max(abs(second / first), _shrinkage(h1, h2, _FASTEST))
    rate = brentq(lambda p: _shrinkage(h1, h2, p) - observed, _SLOWEST, _FASTEST + 1)
    remainder = second / (h2 ** min(rate, best_rate) - 1)
    expected = first * _shrinkage(h1, h2, best_rate) / (h2**best_rate - 1)
    error = max(_SAFETY * abs(remainder), _SAFETY * abs(expected), noise)
    return Estimate(CONVERGES, rate, values[-1] + remainder, error)


def judge_changes(sizes: Sequence[float], changes: Sequence[float], noise: float) -> Estimate:
    """The rate at which the norms of the differences between successive fields fall."""
    if min(changes[-2:]) <= noise:
        return Estimate(SETTLED if changes[-1] <= noise else DIVERGES)
    rate = math.log(changes[-1] / changes[-2]) / math.log(sizes[-1] / sizes[-2])
    return Estimate(CONVERGES if rate >= _SLOWEST else DIVERGES, rate)


def _shrinkage(h1: float, h2: float, rate: float) -> float:
    """The second change over the first, for the sizes h1, h2 and 1."""
    return (h2**rate - 1) / (h1**rate - h2**rate)
