"""The cone s ≥ 0."""

import numba
import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones.cone import Cone
from relaxfem.materials.cones.lanes import LANES, compiled


@numba.njit(inline="always", error_model="numpy")
def parts(value: float, product: float) -> tuple[float, float]:
    """The two positive numbers with this difference and this product. Nothing cancels."""
    larger = (abs(value) + np.sqrt(value * value + 4 * product)) / 2
    smaller = product / larger
    return (larger if value > 0 else smaller), (smaller if value > 0 else larger)


@compiled
def _scale(row: int, slack: Floats, dual: Floats, scaled: Floats, matrix: Floats) -> None:
    for c in range(len(slack)):
        for p in range(LANES):
            scaled[c, row, p] = np.sqrt(slack[c, row, p] * dual[c, row, p])
            matrix[c, 0, 0, p] = scaled[c, row, p] / slack[c, row, p]


@compiled
def _rate(row: int, scaled: Floats, step: Floats, out: Floats) -> None:
    for c in range(len(scaled)):
        for p in range(LANES):
            out[c, p] = max(out[c, p], -step[c, row, p] / scaled[c, row, p])


@compiled
def _split(row: int, values: Floats, product: Floats, plus: Floats, minus: Floats) -> None:
    for c in range(len(values)):
        for p in range(LANES):
            plus[c, row, p], minus[c, row, p] = parts(values[c, row, p], product[c, p])


class NonNegative(Cone):
    """One scalar."""

    scale = staticmethod(_scale)
    rate = staticmethod(_rate)
    split = staticmethod(_split)

    def multiply(self, row: int, first: Floats, second: Floats, out: Floats) -> None:
        np.multiply(first[:, row], second[:, row], out=out[:, row])

    def divide(self, row: int, scaled: Floats, values: Floats, out: Floats) -> None:
        np.divide(values[:, row], scaled[:, row], out=out[:, row])

    def margin(self, row: int, values: Floats, out: Floats) -> None:
        np.minimum(out, values[:, row], out=out)
