"""The dense algebra that condenses a point's unknowns, in the layout of `lanes`.

G̃ = VG is a law's matrix in the scaling of its cones, and A its compliance. Near the solution the
rows of G̃ differ by many orders of magnitude, so M = A + G̃ᵀG̃ is never formed. A QR factorisation
gives the triangle U with M⁻¹ = UUᵀ.
"""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones.lanes import LANES, compiled


@compiled
def scale_matrix(row: int, scaling: Floats, matrix: Floats, out: Floats) -> None:
    """One cone's rows of G̃, which is (chunks, rows, unknowns, LANES)."""
    for c in range(len(scaling)):
        for i in range(scaling.shape[1]):
            for j in range(matrix.shape[1]):
                for p in range(LANES):
                    out[c, row + i, j, p] = 0.0
                for k in range(scaling.shape[1]):
                    entry = matrix[row + k, j]
                    if entry != 0:
                        for p in range(LANES):
                            out[c, row + i, j, p] += scaling[c, i, k, p] * entry


@compiled
def scale_vector(row: int, scaling: Floats, values: Floats, transposed: bool, out: Floats) -> None:
    """One cone's rows of V, or of Vᵀ, times `values`."""
    for c in range(len(scaling)):
        for i in range(scaling.shape[1]):
            for p in range(LANES):
                out[c, row + i, p] = 0.0
            for k in range(scaling.shape[1]):
                a, b = (k, i) if transposed else (i, k)
                for p in range(LANES):
                    out[c, row + i, p] += scaling[c, a, b, p] * values[c, row + k, p]


@compiled
def factorise(scaled: Floats, compliance: Floats, inverse: Floats, tangent: Floats) -> None:
    """Write U by Gram and Schmidt's method, and the stress block of M⁻¹. `compliance` is A's diagonal."""
    rows, count = scaled.shape[1], scaled.shape[2]
    work, triangle = np.empty((count, rows + count, LANES)), np.empty((count, count, LANES))
    total = np.empty(LANES)
    for c in range(len(scaled)):
        for j in range(count):
            for i in range(rows):
                for p in range(LANES):
                    work[j, i, p] = scaled[c, i, j, p]
            for i in range(count):
                for p in range(LANES):
                    work[j, rows + i, p] = 0.0
            for p in range(LANES):
                work[j, rows + j, p] = np.sqrt(compliance[c, j, p])
        for j in range(count):
            height = rows + j + 1  # The rows below are still zero in this column.
            for k in range(j, count):
                for p in range(LANES):
                    total[p] = 0.0
                for i in range(height):
                    for p in range(LANES):
                        total[p] += work[j, i, p] * work[k, i, p]
                if k == j:
                    for p in range(LANES):
                        triangle[j, j, p] = 1 / np.sqrt(total[p])
                    continue
                for p in range(LANES):
                    triangle[j, k, p] = total[p] * triangle[j, j, p]
                    total[p] = triangle[j, k, p] * triangle[j, j, p]
                for i in range(height):
                    for p in range(LANES):
                        work[k, i, p] -= total[p] * work[j, i, p]
        for k in range(count):
            for j in range(k, -1, -1):
                for p in range(LANES):
                    total[p] = j == k
                for m in range(j + 1, k + 1):
                    for p in range(LANES):
                        total[p] -= triangle[j, m, p] * inverse[c, m, k, p]
                for p in range(LANES):
                    inverse[c, j, k, p] = total[p] * triangle[j, j, p]
        for i in range(tangent.shape[1]):
            for j in range(i + 1):
                for p in range(LANES):
                    total[p] = 0.0
                for k in range(i, count):
                    for p in range(LANES):
                        total[p] += inverse[c, i, k, p] * inverse[c, j, k, p]
                for p in range(min(LANES, len(tangent) - c * LANES)):
                    tangent[c * LANES + p, i, j] = tangent[c * LANES + p, j, i] = total[p]


@compiled
def right_side(
    scaled: Floats, aim: Floats, slack_residual: Floats, residual: Floats, out: Floats
) -> None:
    """b = r − G̃ᵀ(q − r̃)."""
    for c in range(len(scaled)):
        for j in range(scaled.shape[2]):
            for p in range(LANES):
                out[c, j, p] = residual[c, j, p]
            for i in range(scaled.shape[1]):
                for p in range(LANES):
                    out[c, j, p] -= scaled[c, i, j, p] * (aim[c, i, p] - slack_residual[c, i, p])


@compiled
def solve(inverse: Floats, right: Floats, strain_step: Floats) -> Floats:
    """Δx = UUᵀ(b + Δε)."""
    count, out = right.shape[1], np.zeros_like(right)
    loaded, total = np.empty((count, LANES)), np.empty(LANES)
    for c in range(len(right)):
        for j in range(count):
            for p in range(LANES):
                loaded[j, p] = right[c, j, p]
        for j in range(strain_step.shape[1]):
            for p in range(LANES):
                loaded[j, p] += strain_step[c, j, p]
        for k in range(count):
            for p in range(LANES):
                total[p] = 0.0
            for j in range(k + 1):
                for p in range(LANES):
                    total[p] += inverse[c, j, k, p] * loaded[j, p]
            for j in range(k + 1):
                for p in range(LANES):
                    out[c, j, p] += inverse[c, j, k, p] * total[p]
    return out


@compiled
def follow(
    matrix: Floats, step: Floats, scaled: Floats, aim: Floats, slack_residual: Floats
) -> tuple[Floats, Floats, Floats]:
    """The scaled steps ΔS = r̃ − G̃Δx and ΔZ = q − ΔS, and each point's λ·q and ΔS·ΔZ."""
    d_slack, d_dual, sums = np.empty_like(aim), np.empty_like(aim), np.empty((2, len(aim) * LANES))
    total, linear, square = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for c in range(len(matrix)):
        for p in range(LANES):
            linear[p] = square[p] = 0.0
        for i in range(matrix.shape[1]):
            for p in range(LANES):
                total[p] = slack_residual[c, i, p]
            for j in range(matrix.shape[2]):
                for p in range(LANES):
                    total[p] -= matrix[c, i, j, p] * step[c, j, p]
            for p in range(LANES):
                d_slack[c, i, p], d_dual[c, i, p] = total[p], aim[c, i, p] - total[p]
            for p in range(LANES):
                linear[p] += scaled[c, i, p] * aim[c, i, p]
                square[p] += total[p] * (aim[c, i, p] - total[p])
        for p in range(LANES):
            sums[0, c * LANES + p], sums[1, c * LANES + p] = linear[p], square[p]
    return d_slack, d_dual, sums
