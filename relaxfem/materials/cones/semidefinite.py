"""The cone of positive semidefinite 3×3 matrices, with X ∘ Y = (XY + YX)/2.

The entries are xx, yy, zz, √2 xy, √2 yz and √2 xz. The scaling makes λ diagonal.
"""

import numba
import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones.cone import Cone, parts
from relaxfem.materials.cones.lanes import LANES, compiled

ROWS, COLUMNS = (0, 1, 2, 0, 1, 0), (0, 1, 2, 1, 2, 2)
WEIGHTS = (1.0, 1.0, 1.0, 2**0.5, 2**0.5, 2**0.5)
_LEAST_EIGENVALUE = 1e-16  # of the trace. A smaller eigenvalue or pivot has no correct digit.

_inline = numba.njit(inline="always", error_model="numpy")


@_inline
def _unpack(values: Floats, c: int, row: int, p: int, out: Floats) -> None:
    for k in range(6):
        out[ROWS[k], COLUMNS[k]] = out[COLUMNS[k], ROWS[k]] = values[c, row + k, p] / WEIGHTS[k]


@compiled
def _diagonalise(a: Floats, vectors: Floats) -> None:
    """Jacobi's method, in place. Unlike the cubic's formula, it is exact where eigenvalues meet."""
    for i in range(3):
        for j in range(3):
            vectors[i, j] = i == j
    for _ in range(12):
        diagonal = a[0, 0] ** 2 + a[1, 1] ** 2 + a[2, 2] ** 2
        if a[0, 1] ** 2 + a[0, 2] ** 2 + a[1, 2] ** 2 <= 1e-32 * diagonal:
            return
        for i, j, k in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
            if a[i, j] == 0:
                continue
            half = (a[j, j] - a[i, i]) / 2
            tangent = a[i, j] / (half + np.copysign(np.sqrt(half * half + a[i, j] ** 2), half))
            cosine = 1 / np.sqrt(1 + tangent * tangent)
            sine, shift = tangent * cosine, tangent * a[i, j]
            a[i, i], a[j, j], a[i, j], a[j, i] = a[i, i] - shift, a[j, j] + shift, 0.0, 0.0
            first, second = a[k, i], a[k, j]
            a[k, i] = a[i, k] = cosine * first - sine * second
            a[k, j] = a[j, k] = sine * first + cosine * second
            for m in range(3):
                first, second = vectors[m, i], vectors[m, j]
                vectors[m, i] = cosine * first - sine * second
                vectors[m, j] = sine * first + cosine * second


@_inline
def _cholesky(a: Floats) -> None:
    """The lower factor, in place. Rounding must not take a point off its side of the boundary."""
    least = _LEAST_EIGENVALUE * (a[0, 0] + a[1, 1] + a[2, 2])
    for j in range(3):
        for m in range(j):
            for i in range(j, 3):
                a[i, j] -= a[i, m] * a[j, m]
            a[m, j] = 0.0
        a[j, j] = np.sqrt(max(a[j, j], least))
        for i in range(j + 1, 3):
            a[i, j] /= a[j, j]


@compiled
def _scale(row: int, slack: Floats, dual: Floats, scaled: Floats, matrix: Floats) -> None:
    """With S = AAᵀ, Z = BBᵀ and BᵀA = UΛQᵀ, V maps X to RXRᵀ, where R = Λ^(−1/2) UᵀBᵀ."""
    s, z, zs, square, u, r = np.empty((6, 3, 3))
    for c in range(len(slack)):
        for p in range(LANES):
            _unpack(slack, c, row, p, s)
            _unpack(dual, c, row, p, z)
            _cholesky(s)
            _cholesky(z)
            for i in range(3):
                for j in range(3):
                    zs[i, j] = z[0, i] * s[0, j] + z[1, i] * s[1, j] + z[2, i] * s[2, j]
            for i in range(3):
                for j in range(3):
                    square[i, j] = zs[i, 0] * zs[j, 0] + zs[i, 1] * zs[j, 1] + zs[i, 2] * zs[j, 2]
            _diagonalise(square, u)
            least = _LEAST_EIGENVALUE * (square[0, 0] + square[1, 1] + square[2, 2])
            for i in range(3):
                scaled[c, row + i, p] = np.sqrt(max(square[i, i], least))
                scaled[c, row + 3 + i, p] = 0.0
                factor = 1 / np.sqrt(scaled[c, row + i, p])
                for j in range(3):
                    r[i, j] = factor * (u[0, i] * z[j, 0] + u[1, i] * z[j, 1] + u[2, i] * z[j, 2])
            for k in range(6):
                for m in range(6):
                    i, j, a, b = ROWS[k], COLUMNS[k], ROWS[m], COLUMNS[m]
                    weight = WEIGHTS[k] * WEIGHTS[m] / 2
                    matrix[c, k, m, p] = weight * (r[i, a] * r[j, b] + r[i, b] * r[j, a])


@compiled
def _multiply(row: int, first: Floats, second: Floats, out: Floats) -> None:
    a, b = np.empty((2, 3, 3))
    for c in range(len(first)):
        for p in range(LANES):
            _unpack(first, c, row, p, a)
            _unpack(second, c, row, p, b)
            for k in range(6):
                i, j, twice = ROWS[k], COLUMNS[k], 0.0
                for m in range(3):
                    twice += a[i, m] * b[m, j] + b[i, m] * a[m, j]
                out[c, row + k, p] = WEIGHTS[k] * twice / 2


@compiled
def _divide(row: int, scaled: Floats, values: Floats, out: Floats) -> None:
    for c in range(len(scaled)):
        for k in range(6):
            i, j = row + ROWS[k], row + COLUMNS[k]
            for p in range(LANES):
                out[c, row + k, p] = 2 * values[c, row + k, p] / (scaled[c, i, p] + scaled[c, j, p])


@compiled
def _rate(row: int, scaled: Floats, step: Floats, out: Floats) -> None:
    """Minus the smallest eigenvalue of Λ^(−1/2) step Λ^(−1/2), from the cubic's formula."""
    a = np.empty((3, 3))
    for c in range(len(scaled)):
        for p in range(LANES):
            for k in range(6):
                i, j = ROWS[k], COLUMNS[k]
                root = np.sqrt(scaled[c, row + i, p] * scaled[c, row + j, p])
                a[i, j] = step[c, row + k, p] / (WEIGHTS[k] * root)
            mean = (a[0, 0] + a[1, 1] + a[2, 2]) / 3
            x, y, z = a[0, 0] - mean, a[1, 1] - mean, a[2, 2] - mean
            xy, yz, xz = a[0, 1], a[1, 2], a[0, 2]
            spread_squared = (x * x + y * y + z * z) / 6 + (xy * xy + yz * yz + xz * xz) / 3
            spread = np.sqrt(spread_squared) + 1e-100
            if 2 * spread - mean > out[c, p]:
                volume = x * y * z + 2 * xy * yz * xz - x * yz * yz - y * xz * xz - z * xy * xy
                angle = np.arccos(min(max(-volume / (2 * spread**3), -1.0), 1.0)) / 3
                out[c, p] = max(out[c, p], 2 * spread * np.cos(angle) - mean)


@compiled
def _margin(row: int, values: Floats, out: Floats) -> None:
    a, vectors = np.empty((2, 3, 3))
    for c in range(len(values)):
        for p in range(LANES):
            _unpack(values, c, row, p, a)
            _diagonalise(a, vectors)
            out[c, p] = min(out[c, p], a[0, 0], a[1, 1], a[2, 2])


@compiled
def _split(row: int, values: Floats, product: Floats, plus: Floats, minus: Floats) -> None:
    a, vectors = np.empty((2, 3, 3))
    for c in range(len(values)):
        for p in range(LANES):
            _unpack(values, c, row, p, a)
            _diagonalise(a, vectors)
            for k in range(6):
                plus[c, row + k, p] = minus[c, row + k, p] = 0.0
            for m in range(3):
                above, below = parts(a[m, m], product[c, p])
                for k in range(6):
                    share = WEIGHTS[k] * vectors[ROWS[k], m] * vectors[COLUMNS[k], m]
                    plus[c, row + k, p] += above * share
                    minus[c, row + k, p] += below * share


class Semidefinite(Cone):
    """No eigenvalue is negative."""

    scale = staticmethod(_scale)
    multiply = staticmethod(_multiply)
    divide = staticmethod(_divide)
    rate = staticmethod(_rate)
    margin = staticmethod(_margin)
    split = staticmethod(_split)

    @property
    def unit(self) -> Floats:
        return np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
