"""Compiled point loops for the gentle sides of a yield curve, where the soil flows without failing.

Write the gain φ₀ of the phases inside the two ends as u²/2. It is the largest such gain exactly when

    |τ| ≤ R(s₁, u) = min over y₁ of  r(y₁) + √b √(u² + (y₁ − s₁)²).

Each piece of the curve that is somewhere flatter than √b gives one such condition, with a multiplier
m and a slack. They follow the three phases of `kernels` as further columns. On a straight side of
slope α, R = r(s₁) + √(b − α²) u: plasticity with the hardening variable u. The unknowns of a point are
x = (s₁, τ, u). Its compliance couples only s₁, |τ| and u, so a 3×3 block is all that needs inverting.
"""

import math

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.materials.relaxed import kernels, supporting_phases
from relaxfem.materials.relaxed.kernels import Shape, compiled, inlined
from relaxfem.materials.yield_curves import YieldCurve

_FLAT = 1e-9  # Nearer than this to the slope √b, a side changes the envelope only by rounding.
_RAISE = 3.0  # times its height above the tangent plane, for a side whose phase is held
_SHEAR_SMOOTHING = 0.1  # |τ| becomes √(τ² + this · bν), which fades with the barrier ν.


def table(b: float, curve: YieldCurve) -> tuple[Floats, Indices]:
    """A row (lowest y₁, highest y₁, y₀, r(y₀), r′(y₀), −r″) for each side, and each piece's row or −1.

    A parabola is centred on its vertex. A straight side runs on to both ends, above the curve.
    """
    rows = list[tuple[float, ...]]()
    numbers = list[int]()
    knots = curve.pieces.x
    for (bend, slope, start), left, right in zip(curve.pieces.c.T, knots, knots[1:], strict=False):
        gentle = bend < 0 or slope**2 < b * (1 - _FLAT)
        numbers.append(len(rows) if gentle else -1)
        if bend < 0:
            vertex, peak = supporting_phases.vertex_of(bend, slope, start, left)
            rows.append((-right, -left, vertex, peak, 0.0, -2 * bend))
        elif gentle:
            rows.append((-knots[-1], -knots[0], -left, start, -slope, 0.0))
    return np.array(rows).reshape(-1, 6), np.array(numbers)


@inlined
def _reach(x: float, u: float, b: float, bend: float) -> tuple[float, float]:
    """The s₁ whose minimiser is y₁ = x, both from a parabola's vertex, and its derivative."""
    hardening = max(b - (bend * x) ** 2, 1e-14 * b)
    root = math.sqrt(hardening)
    return x - u * bend * x / root, 1 - u * bend * b / (hardening * root)


@inlined
def _minimiser(s1: float, u: float, b: float, side: Floats) -> tuple[float, bool]:
    """The local minimiser y₁ − y₀, and whether it is free.

    On a parabola it is held where it would vanish. Another phase has taken over by then.
    """
    low = side[0] - side[2]
    high = side[1] - side[2]
    wanted = s1 - side[2]
    slope, bend = side[4], side[5]
    if bend == 0:
        x = wanted - u * slope / math.sqrt(b - slope**2)
        return min(max(x, low), high), low < x < high
    fold = math.sqrt(max(b - np.cbrt(u * bend * b) ** 2, 0.0)) / bend
    low, high = min(max(-fold, low), high), min(max(fold, low), high)
    if _reach(low, u, b, bend)[0] >= wanted:
        return low, False
    if _reach(high, u, b, bend)[0] <= wanted:
        return high, False
    x = min(max(0.0, low), high)  # From the vertex, Newton's method never overshoots.
    for _ in range(30):
        reached, rate = _reach(x, u, b, bend)
        change = (wanted - reached) / max(rate, 1e-12)
        x = min(max(x + change, low), high)
        if abs(change) < 1e-9 * abs(x):
            break
    return x, True


@inlined
def _limit(s1: float, u: float, b: float, side: Floats) -> tuple[float, float, float, float]:
    """R, ∂R/∂s₁, ∂R/∂u and −∂²R/∂s₁².

    Where the minimiser is held, another phase is at least as good. R is then raised further above its
    tangent plane, and its curvature is left out: two equal phases would trade their shares at random.
    """
    x, free = _minimiser(s1, u, b, side)
    r, slope = side[3] + x * (side[4] - side[5] * x / 2), side[4] - side[5] * x
    root = math.sqrt(max(b - slope**2, 1e-14 * b))
    away = s1 - side[2] - x
    plane = r + slope * away + root * u
    if free:
        return plane, slope, root, side[5] / max(_reach(x, u, b, side[5])[1], 1e-3)
    scale = math.sqrt(b / (u**2 + away**2))
    return (
        plane + _RAISE * (r + b / scale - plane),
        slope + _RAISE * (scale * away - slope),
        max(root + _RAISE * (scale * u - root), 0.0),  # Below zero, it would ask for a negative u.
        0.0,
    )


@compiled
def limits(stress: Floats, u: Floats, b: float, sides: Floats) -> Floats:
    """`_limit` for each point and each side."""
    values = np.empty((len(u), len(sides), 4))
    for p in range(len(u)):
        for j in range(len(sides)):
            limit = _limit(stress[p, 0], u[p], b, sides[j])
            values[p, j, 0], values[p, j, 1], values[p, j, 2], values[p, j, 3] = limit
    return values


Factors = tuple[float, float, float, float, float, float]


@inlined
def _add(factors: Factors, weight: float, v0: float, v1: float, v2: float) -> Factors:
    """Add weight · vvᵀ to LDLᵀ, which is (d₀, d₁, d₂, l₁₀, l₂₀, l₂₁). No digits cancel in D."""
    d0, d1, d2, l10, l20, l21 = factors
    new0 = d0 + weight * v0**2
    w1 = v1 - l10 * v0
    w2 = v2 - l20 * v0
    gain = weight * v0 / new0
    l10, l20, weight = l10 + gain * w1, l20 + gain * w2, weight * d0 / new0
    new1 = d1 + weight * w1**2
    w2 -= l21 * w1
    return new0, new1, d2 + weight * d1 / new1 * w2**2, l10, l20, l21 + weight * w1 / new1 * w2


@compiled
def linearise(
    point: tuple[Floats, Floats, Floats], u: Floats, at: Floats, shape: Shape, units: Floats
) -> tuple[Floats, Floats]:
    """The inverse of the compliance in x, scaled by `units`, and the rounded |τ|. `at` is `limits`."""
    stress, fractions, slacks = point
    points, size, b = len(u), stress.shape[1], shape[0]
    inverse, norms = np.empty((points, size + 1, size + 1)), np.empty(points)
    for p in range(points):
        tau = math.sqrt(kernels.shear_product(stress, stress, p) + 1e-200)
        barrier, flow = 0.0, 0.0
        for i in range(fractions.shape[1]):
            barrier += fractions[p, i] * slacks[p, i] / fractions.shape[1]
        for j in range(at.shape[1]):
            flow += fractions[p, 3 + j]
        norm = norms[p] = math.sqrt(tau**2 + _SHEAR_SMOOTHING * b * barrier)
        up, down, open_up, open_down = kernels.ends(stress[p, 0], fractions, slacks, shape, p)
        volume = fractions[p, 0] + open_up * fractions[p, 1] + open_down * fractions[p, 2]
        turning = 1 + (fractions[p, 1] + fractions[p, 2]) / b + flow / norm
        radial = turning - flow * tau**2 / norm**3
        factors = volume + kernels.SOFTEST, radial, fractions[p, 0], 0.0, 0.0, 0.0
        first, second, third = kernels.pair_weights(fractions, slacks, p)
        factors = _add(factors, first, up, tau / b, -u[p])
        factors = _add(factors, second, -down, tau / b, -u[p])
        factors = _add(factors, third, up + down, 0.0, 0.0)
        for j in range(at.shape[1]):
            m, by_s1, by_u, curvature = fractions[p, 3 + j], at[p, j, 1], at[p, j, 2], at[p, j, 3]
            factors = _add(factors, m / slacks[p, 3 + j], -by_s1, tau / norm, -by_u)
            if curvature > 0:
                factors = _add(factors, m * curvature, 1.0, 0.0, -by_s1 / by_u)
        d0, d1, d2, l10, l20, l21 = factors
        corner = l10 * l21 - l20
        inverse[p, 0, 0] = 1 / d0 + l10**2 / d1 + corner**2 / d2
        inverse[p, size, size] = 1 / d2
        inverse[p, 0, size] = inverse[p, size, 0] = corner / d2
        along_tau = (1 / d1 + l21**2 / d2 - 1 / turning) / tau**2
        for k in range(1, size):
            along = stress[p, k] / tau
            inverse[p, 0, k] = inverse[p, k, 0] = -(l10 / d1 + corner * l21 / d2) * along
            inverse[p, size, k] = inverse[p, k, size] = -l21 / d2 * along
            for i in range(1, size):
                inverse[p, k, i] = along_tau * stress[p, k] * stress[p, i] + (k == i) / turning
        for k in range(size + 1):
            for i in range(size + 1):
                inverse[p, k, i] *= units[k, i]
    return inverse, norms


@compiled
def aim(
    point: tuple[Floats, Floats, Floats],
    u: Floats,
    at: Floats,
    norms: Floats,
    previous: tuple[Floats, Floats, Floats, Floats],
    residuals: tuple[Floats, Floats, Floats],
) -> tuple[Floats, Floats]:
    """Extend the residuals of `kernels.aim`: that of the strain in x, and that of each side.

    As there, they include the turning of τ that the linearisation missed along the `previous` step.
    """
    stress, fractions, slacks = point
    d_stress, d_fractions, _, d_u = previous
    strain_residual, phase_residuals, targets = residuals
    size = stress.shape[1]
    in_x, of_sides = np.empty((len(u), size + 1)), np.empty((len(u), at.shape[1]))
    for p in range(len(u)):
        norm = norms[p]
        along = kernels.shear_product(stress, d_stress, p) / norms[p]
        across = max(kernels.shear_product(d_stress, d_stress, p) - along**2, 0.0)
        after = math.sqrt(norm**2 + across)
        pairs = kernels.pair_weights(fractions, slacks, p)
        intact, _, _ = kernels.exchange(
            pairs, phase_residuals[p, 0], phase_residuals[p, 1], phase_residuals[p, 2]
        )
        in_x[p, 0] = strain_residual[p, 0]
        in_x[p, size] = -(fractions[p, 0] + intact) * u[p] - d_fractions[p, 0] * d_u[p]
        flow, cross = 0.0, 0.0
        for j in range(at.shape[1]):
            of_sides[p, j] = targets[p, 3 + j] + after - at[p, j, 0]
            m = fractions[p, 3 + j] * (1 + of_sides[p, j] / slacks[p, 3 + j])
            in_x[p, 0] += m * at[p, j, 1]
            in_x[p, size] += m * at[p, j, 2]
            flow, cross = flow + m, cross + d_fractions[p, 3 + j]
        for k in range(1, size):
            turn = (d_stress[p, k] - along * stress[p, k] / norm) / after
            in_x[p, k] = strain_residual[p, k] - flow * stress[p, k] / norm - cross * turn
    return in_x, of_sides


@compiled
def follow(
    point: tuple[Floats, Floats, Floats],
    at: Floats,
    norms: Floats,
    step: tuple[Floats, Floats],
    of_sides: Floats,
    d_fractions: Floats,
) -> None:
    """Write the steps of the sides' multipliers, for a `step` of the stress and of u."""
    stress, fractions, slacks = point
    d_stress, d_u = step
    for p in range(len(d_u)):
        along = kernels.shear_product(stress, d_stress, p) / norms[p]
        for j in range(at.shape[1]):
            excess = of_sides[p, j] + along - at[p, j, 1] * d_stress[p, 0] - at[p, j, 2] * d_u[p]
            d_fractions[p, 3 + j] = fractions[p, 3 + j] / slacks[p, 3 + j] * excess
