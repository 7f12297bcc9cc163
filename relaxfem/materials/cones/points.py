"""Primal-dual Newton at many points that have the same cones.

A point has unknowns x = (σ, t), a slack S and a dual Z. With the diagonal compliance A they solve

    Ax + GᵀZ = (ε, 0),    S + Gx = H,    S ∘ Z = νe → 0.

So GᵀZ is the plastic strain, and H·Z its dissipation. Without A, this is a collapse analysis.

The kernels condense a point's unknowns, in the layout of `lanes`. G̃ = VG is a law's matrix in the scaling
of its cones. Near the solution its rows differ by many orders of magnitude, so M = A + G̃ᵀG̃ is never
formed. A QR factorisation gives the triangle U with M⁻¹ = UUᵀ.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.cones import lanes
from relaxfem.materials.cones.cone import Cone
from relaxfem.materials.cones.lanes import LANES, compiled

_LEAST_PRODUCT = 0.1  # of its target. Gondzio's correction raises a smaller product.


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
def factorise_normals(scaled: Floats, compliance: Floats, inverse: Floats, tangent: Floats) -> None:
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
def solve_normals(inverse: Floats, right: Floats, strain_step: Floats) -> Floats:
    """Δx = UUᵀ(b + Δε)."""
    count = right.shape[1]
    out = np.zeros_like(right)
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
def follow_strain(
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


class PointStep(NamedTuple):
    """A step of x, and the scaled steps of S and Z."""

    unknowns: Floats
    slack: Floats
    dual: Floats
    products: tuple[Floats, Floats]  # each point's λ·(ΔS + ΔZ) and ΔS·ΔZ


class ConePoints:
    """`unknowns`, `slack` and `dual` have the layout of `lanes`. Only x must be in equilibrium."""

    def __init__(self, cones: Sequence[Cone], compliance: Floats, points: int) -> None:
        self.points, self.size = points, compliance.shape[-1]
        self.shift: Floats | float = 0.0  # added to H
        self.declare(cones)
        self.unit = np.concatenate([cone.unit for cone in cones])
        self.degree = float(self.unit @ self.unit)
        rows, count = self.matrix.shape
        chunks = math.ceil(points / LANES)
        self.emphasise(np.ones(points))
        at_points = np.broadcast_to(compliance, (points, self.size))
        self.compliance = lanes.spread(np.pad(at_points, ((0, 0), (0, count - self.size))))
        self.unknowns, self._right = np.zeros((2, chunks, count, LANES))
        self.slack, self.dual, self._scaled = np.zeros((3, chunks, rows, LANES))
        self._aim, self._scaled_residual, self._rest = np.zeros((3, chunks, rows, LANES))
        self._scalings = [np.empty((chunks, *[len(cone.affine)] * 2, LANES)) for cone in cones]
        self._scaled_matrix = np.empty((chunks, rows, count, LANES))
        self._inverse = np.empty((chunks, count, count, LANES))
        self._tangent = np.empty((points, self.size, self.size))

    def declare(self, cones: Sequence[Cone]) -> None:
        """Take H and G from these cones. Their kinds and sizes must stay the same."""
        starts = accumulate((len(cone.affine) for cone in cones), initial=0)
        self._cones = list(zip(starts, cones, strict=False))
        affine = np.vstack([cone.affine for cone in cones])
        self.constant, self.matrix = affine[:, :1], np.ascontiguousarray(-affine[:, 1:])

    def emphasise(self, shares: Floats) -> None:
        """Let each point aim at its own share of the barrier."""
        self._shares = lanes.spread(shares)
        self._targets = self._shares * self.unit[:, None]

    def true_slack(self, unknowns: Floats) -> Floats:
        """H − Gx."""
        slack = self.matrix @ unknowns
        return np.subtract(self.constant + self.shift, slack, out=slack)

    def margin(self, values: Floats) -> Floats:
        """Each point's smallest eigenvalue in any cone, as (chunks, LANES)."""
        least = np.full((len(values), LANES), np.inf)
        for row, cone in self._cones:
            cone.margin(row, values, least)
        return least

    def split(self, values: Floats, product: Floats | float) -> tuple[Floats, Floats]:
        """The two inner points that differ by `values`, and whose Jordan product is `product` e."""
        plus, minus = np.empty((2, *values.shape))
        product = np.full((len(values), LANES), product)
        for row, cone in self._cones:
            cone.split(row, values, product, plus, minus)
        return plus, minus

    def centre(
        self, slack: Floats, dual: Floats, modulus: Floats | float, barrier: Floats | float
    ) -> None:
        """Put S and Z on the central path, near guesses that may lie outside the cones."""
        product = (modulus * self._shares)[:, 0] * barrier
        self.slack, minus = self.split(slack - modulus * dual, product)
        self.dual = minus / modulus

    def _rescaled(self, values: Floats, transposed: bool, out: Floats) -> Floats:
        for (row, _), scaling in zip(self._cones, self._scalings, strict=True):
            scale_vector(row, scaling, values, transposed, out)
        return out

    def linearise(self, strain: Floats, softness: Floats | None = None) -> Floats:
        """The (points, size, size) tangent, where the elastic and plastic strain should be `strain`.

        Each point's `softness` is added to the compliance of the step, which leaves the solution alone.
        """
        for (row, cone), scaling in zip(self._cones, self._scalings, strict=True):
            cone.scale(row, self.slack, self.dual, self._scaled, scaling)
            scale_matrix(row, scaling, self.matrix, self._scaled_matrix)
        diagonal = self.compliance if softness is None else self.compliance + lanes.spread(softness)
        factorise_normals(self._scaled_matrix, diagonal, self._inverse, self._tangent)
        self._now = lanes.dot(self._scaled, self._scaled).ravel()[: self.points]
        self._residual = -self.matrix.T @ self.dual - self.compliance * self.unknowns
        self._residual[:, : self.size] += lanes.spread(strain)
        self._slack_residual = self.true_slack(self.unknowns) - self.slack
        self._rescaled(self._slack_residual, False, self._scaled_residual)
        return self._tangent

    def _product(self, first: Floats, second: Floats) -> Floats:
        out = np.empty_like(first)
        for row, cone in self._cones:
            cone.multiply(row, first, second, out)
        return out

    def _aim_at(self, products: Floats) -> None:
        """Make λ ∘ (λ + ΔS + ΔZ) the given products."""
        self._products = products
        for row, cone in self._cones:
            cone.divide(row, self._scaled, products, self._aim)
        self._aim -= self._scaled
        self._condense()

    def _condense(self) -> None:
        right_side(
            self._scaled_matrix, self._aim, self._scaled_residual, self._residual, self._right
        )

    def aim(self, barrier: float, previous: PointStep | None) -> None:
        """Aim the next steps at a complementarity, with Mehrotra's correction for `previous`."""
        wanted = barrier * self._targets
        if not barrier and previous is None:
            self._products = wanted
            self._aim = -self._scaled
            self._condense()
            return
        self._aim_at(wanted - self._product(previous.slack, previous.dual) if previous else wanted)

    def recentre(self, barrier: float, previous: PointStep, length: float) -> None:
        """Gondzio's correction: raise the products that would be too small after a longer step."""
        slack = self._scaled + length * previous.slack
        dual = self._scaled + length * previous.dual
        ends = self._product(slack, dual)
        least = _LEAST_PRODUCT * barrier * self._targets
        self._aim_at(self._products + self.split(least - ends, (1e-20 * barrier) ** 2 + 1e-300)[0])

    def step(self, strain_step: Floats | None) -> Floats:
        """Δx for a strain step, and the last aim."""
        strain = self._right[:, :0].copy() if strain_step is None else lanes.spread(strain_step)
        return solve_normals(self._inverse, self._right, strain)

    def stress(self, step: Floats) -> Floats:
        """The (points, size) stress after a step of x."""
        return lanes.gather_sum(self.unknowns, step, self.points, self.size)

    def complete(self, step: Floats) -> tuple[PointStep, Floats]:
        """The change that goes with Δx, and for each point the length at which it leaves a cone."""
        slack, dual, sums = follow_strain(
            self._scaled_matrix, step, self._scaled, self._aim, self._scaled_residual
        )
        change = PointStep(step, slack, dual, (sums[0, : self.points], sums[1, : self.points]))
        rates = np.full((len(step), LANES), 1e-30)
        for row, cone in self._cones:
            cone.rate(row, self._scaled, change.slack, rates)
            cone.rate(row, self._scaled, change.dual, rates)
        return change, 1 / rates.ravel()[: self.points]

    def complementarity(self, change: PointStep | None, lengths: Floats | float) -> Floats:
        """Each point's ν, now or after a step of its own length."""
        linear, square = change.products if change else (0.0, 0.0)
        return (self._now + lengths * (linear + lengths * square)) / self.degree

    def dual_after(self, change: PointStep, lengths: Floats) -> Floats:
        """Z after a step of each point's own length."""
        d_dual = self._rescaled(change.dual, True, np.empty_like(self.dual))
        return self.dual + lanes.spread(lengths) * d_dual

    def advance(self, change: PointStep, length: float, lengths: Floats) -> None:
        """Move x by the common `length`, which keeps equilibrium, and S and Z by each point's own."""
        d_slack = self._slack_residual - self.matrix @ change.unknowns
        self.slack = self.slack + lanes.spread(lengths) * d_slack
        self.dual = self.dual_after(change, lengths)
        self.unknowns = self.unknowns + length * change.unknowns
