"""The cone s₀ ≥ ‖s₁‖, with x ∘ y = (x·y, x₀y₁ + y₀x₁). Its eigenvalues are s₀ ± ‖s₁‖.

With three entries it is the cone of positive semidefinite 2×2 matrices.
"""

import numba
import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones.cone import Cone, parts
from relaxfem.materials.cones.lanes import LANES, compiled


@numba.njit(inline="always", error_model="numpy")
def _tails(first: Floats, second: Floats, c: int, row: int, size: int, out: Floats) -> None:
    """x₁·y₁ in each lane."""
    for p in range(LANES):
        out[p] = 0.0
    for k in range(row + 1, row + size):
        for p in range(LANES):
            out[p] += first[c, k, p] * second[c, k, p]


@numba.njit(inline="always", error_model="numpy")
def _determinant(head: float, tail_squared: float) -> float:
    """The product of the eigenvalues. Rounding must not take a point off its side of the boundary."""
    tail = np.sqrt(tail_squared)
    return max(head - tail, 2e-16 * head) * (head + tail)


@compiled
def _scale(
    row: int, size: int, slack: Floats, dual: Floats, scaled: Floats, matrix: Floats
) -> None:
    """V is the Lorentz boost to w = (S̄ + JZ̄)/2γ, where a bar scales to a determinant of one."""
    s, z, cross = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    gamma, stretch, w = np.empty(LANES), np.empty(LANES), np.empty((size, LANES))
    for c in range(len(slack)):
        _tails(slack, slack, c, row, size, s)
        _tails(dual, dual, c, row, size, z)
        _tails(slack, dual, c, row, size, cross)
        for p in range(LANES):
            s[p] = 1 / np.sqrt(_determinant(slack[c, row, p], s[p]))
            z[p] = 1 / np.sqrt(_determinant(dual[c, row, p], z[p]))
            product = (cross[p] + slack[c, row, p] * dual[c, row, p]) * s[p] * z[p]
            gamma[p] = np.sqrt((1 + max(product, 1.0)) / 2)
            stretch[p] = np.sqrt(s[p] / z[p])
            w[0, p] = (slack[c, row, p] * s[p] + dual[c, row, p] * z[p]) / (2 * gamma[p])
            cross[p] = 1 / np.sqrt(s[p] * z[p])  # now the size of λ
            scaled[c, row, p] = cross[p] * gamma[p]
            matrix[c, 0, 0, p] = stretch[p] * w[0, p]
        for k in range(1, size):
            for p in range(LANES):
                s0, sk = slack[c, row, p] * s[p], slack[c, row + k, p] * s[p]
                z0, zk = dual[c, row, p] * z[p], dual[c, row + k, p] * z[p]
                w[k, p] = (sk - zk) / (2 * gamma[p])
                mixed = (gamma[p] + z0) * sk + (gamma[p] + s0) * zk
                scaled[c, row + k, p] = cross[p] * mixed / (s0 + z0 + 2 * gamma[p])
                matrix[c, 0, k, p] = matrix[c, k, 0, p] = -stretch[p] * w[k, p]
        for k in range(1, size):
            for j in range(1, size):
                for p in range(LANES):
                    matrix[c, k, j, p] = stretch[p] * ((k == j) + w[k, p] * w[j, p] / (1 + w[0, p]))


@compiled
def _multiply(row: int, size: int, first: Floats, second: Floats, out: Floats) -> None:
    cross = np.empty(LANES)
    for c in range(len(first)):
        _tails(first, second, c, row, size, cross)
        for p in range(LANES):
            out[c, row, p] = first[c, row, p] * second[c, row, p] + cross[p]
        for k in range(row + 1, row + size):
            for p in range(LANES):
                out[c, k, p] = (
                    first[c, row, p] * second[c, k, p] + second[c, row, p] * first[c, k, p]
                )


@compiled
def _divide(row: int, size: int, scaled: Floats, values: Floats, out: Floats) -> None:
    work, head = np.empty(LANES), np.empty(LANES)
    for c in range(len(scaled)):
        _tails(scaled, scaled, c, row, size, work)
        _tails(scaled, values, c, row, size, head)
        for p in range(LANES):
            first = scaled[c, row, p]
            determinant = first * first - work[p]
            out[c, row, p] = head[p] = (first * values[c, row, p] - head[p]) / determinant
            work[p] = 1 / first
        for k in range(row + 1, row + size):
            for p in range(LANES):
                out[c, k, p] = (values[c, k, p] - head[p] * scaled[c, k, p]) * work[p]


@compiled
def _rate(row: int, size: int, scaled: Floats, step: Floats, out: Floats) -> None:
    """The larger root of det(λ t + step) = 0."""
    scaled_tail, cross, step_tail = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for c in range(len(scaled)):
        _tails(scaled, scaled, c, row, size, scaled_tail)
        _tails(scaled, step, c, row, size, cross)
        _tails(step, step, c, row, size, step_tail)
        for p in range(LANES):
            first, change = scaled[c, row, p], step[c, row, p]
            a = first * first - scaled_tail[p]
            half = first * change - cross[p]
            last = change * change - step_tail[p]
            out[c, p] = max(out[c, p], (np.sqrt(max(half * half - a * last, 0.0)) - half) / a)


@compiled
def _margin(row: int, size: int, values: Floats, out: Floats) -> None:
    tail = np.empty(LANES)
    for c in range(len(values)):
        _tails(values, values, c, row, size, tail)
        for p in range(LANES):
            out[c, p] = min(out[c, p], values[c, row, p] - np.sqrt(tail[p]))


@compiled
def _split(
    row: int, size: int, values: Floats, product: Floats, plus: Floats, minus: Floats
) -> None:
    tail, of_plus, of_minus = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for c in range(len(values)):
        _tails(values, values, c, row, size, tail)
        for p in range(LANES):
            radius = np.sqrt(tail[p]) + 1e-150
            upper = parts(values[c, row, p] + radius, product[c, p])
            lower = parts(values[c, row, p] - radius, product[c, p])
            plus[c, row, p], minus[c, row, p] = (upper[0] + lower[0]) / 2, (upper[1] + lower[1]) / 2
            half = 0.5 / radius
            of_plus[p], of_minus[p] = (upper[0] - lower[0]) * half, (upper[1] - lower[1]) * half
        for k in range(row + 1, row + size):
            for p in range(LANES):
                value = values[c, k, p]
                plus[c, k, p], minus[c, k, p] = of_plus[p] * value, of_minus[p] * value


class SecondOrder(Cone):
    """The first entry bounds the length of the others."""

    def scale(self, row: int, slack: Floats, dual: Floats, scaled: Floats, matrix: Floats) -> None:
        _scale(row, len(self.affine), slack, dual, scaled, matrix)

    def multiply(self, row: int, first: Floats, second: Floats, out: Floats) -> None:
        _multiply(row, len(self.affine), first, second, out)

    def divide(self, row: int, scaled: Floats, values: Floats, out: Floats) -> None:
        _divide(row, len(self.affine), scaled, values, out)

    def rate(self, row: int, scaled: Floats, step: Floats, out: Floats) -> None:
        _rate(row, len(self.affine), scaled, step, out)

    def margin(self, row: int, values: Floats, out: Floats) -> None:
        _margin(row, len(self.affine), values, out)

    def split(self, row: int, values: Floats, product: Floats, plus: Floats, minus: Floats) -> None:
        _split(row, len(self.affine), values, product, plus, minus)
