"""What the point iteration needs of a cone.

Every cone here is its own dual, and has a Jordan product ∘ with a unit e. A slack S and its dual Z
are on the central path when S ∘ Z = νe. Nesterov and Todd's scaling V maps both to one point,
λ = V S = V⁻ᵀZ, where Newton's step is symmetric.

Arrays have the layout of `lanes`, and hold all of a point's cones. Each cone works on its own rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numba
import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones.lanes import LANES, compiled


@dataclass(frozen=True, eq=False)
class Cone(ABC):
    """The condition that S = H − Gx lies in a cone. `affine` has a row (H, −G) for each entry of S."""

    affine: Floats

    @property
    def unit(self) -> Floats:
        """The unit e. Its squared length is the number of products that must go to zero."""
        return np.eye(len(self.affine))[0]

    @abstractmethod
    def scale(self, row: int, slack: Floats, dual: Floats, scaled: Floats, matrix: Floats) -> None:
        """Write λ into `scaled`, and V into the (chunks, size, size, LANES) `matrix`."""

    @abstractmethod
    def multiply(self, row: int, first: Floats, second: Floats, out: Floats) -> None:
        """Write the Jordan product."""

    @abstractmethod
    def divide(self, row: int, scaled: Floats, values: Floats, out: Floats) -> None:
        """Write the q of λ ∘ q = values."""

    @abstractmethod
    def rate(self, row: int, scaled: Floats, step: Floats, out: Floats) -> None:
        """Raise the (chunks, LANES) `out` to 1/α, where λ + α step reaches the boundary."""

    @abstractmethod
    def margin(self, row: int, values: Floats, out: Floats) -> None:
        """Lower the (chunks, LANES) `out` to the smallest eigenvalue of `values`."""

    @abstractmethod
    def split(self, row: int, values: Floats, product: Floats, plus: Floats, minus: Floats) -> None:
        """Write the two inner points with plus − minus = values and plus ∘ minus = product e."""


def constants(cones: Sequence[Cone]) -> Floats:
    """The stacked constants H of several cones."""
    return np.concatenate([cone.affine[:, 0] for cone in cones])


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
    """The cone s ≥ 0 of one scalar."""

    scale = staticmethod(_scale)
    rate = staticmethod(_rate)
    split = staticmethod(_split)

    def multiply(self, row: int, first: Floats, second: Floats, out: Floats) -> None:
        np.multiply(first[:, row], second[:, row], out=out[:, row])

    def divide(self, row: int, scaled: Floats, values: Floats, out: Floats) -> None:
        np.divide(values[:, row], scaled[:, row], out=out[:, row])

    def margin(self, row: int, values: Floats, out: Floats) -> None:
        np.minimum(out, values[:, row], out=out)
