"""The phases that support the convex envelope, for any b and any concave yield curve.

The conjugate of the condensed energy is a search in one variable,

    f*(s₁, τ) = max over y₁ of  s₁y₁ − y₁²/2 + τ²/2 + (τ − r(y₁))₊²/2b,

and its maximiser is the phase (y₁, τ + (τ − r)₊/b). That phase is monotone in the stress, so two
nested bisections find the stress whose phases have the wanted mean. Where the maximiser jumps, the
two ends of the last bracket are different phases, and the lever rule mixes them.
"""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.yield_curves import YieldCurve

_BISECTIONS = 46


def vertex_of(bend: float, slope: float, start: float, left: float) -> tuple[float, float]:
    """The y₁ and the r at the vertex of a parabolic piece that starts at the pressure `left`."""
    return slope / (2 * bend) - left, start - slope**2 / (4 * bend)


def _stationary_points(
    s1: Floats, tau: Floats, b: float, curve: YieldCurve
) -> list[tuple[Floats, Floats]]:
    """The one local maximum that each piece of the curve can hold in the plastic range, and its r."""
    points = []
    knots = curve.pieces.x
    for (bend, slope, start), left, right in zip(curve.pieces.c.T, knots, knots[1:], strict=False):
        if bend < 0:
            # Around the parabola's vertex the condition is a depressed cubic: take its middle root.
            vertex, peak = vertex_of(bend, slope, start, left)
            m = np.sqrt(np.maximum((b + 2 * bend * (tau - peak)) / (6 * bend**2), 1e-100))
            sine = np.clip(b * (s1 - vertex) / (4 * bend**2 * m**3), -1.0, 1.0)
            y1 = vertex + 2 * m * np.sin(np.arcsin(sine) / 3)
        elif slope**2 < b:
            y1 = (b * s1 + slope * (tau - start + slope * left)) / (b - slope**2)
        else:
            continue
        y1 = np.clip(y1, -right, -left)
        points.append((y1, start + (left + y1) * (bend * (left + y1) - slope)))
    return points


def candidates(
    s1: Floats, tau: Floats, b: float, curve: YieldCurve
) -> tuple[Floats, Floats, Floats]:
    """Each phase that could be the maximiser, along a new first axis: y₁, plastic strain and φ.

    f* is |σ|²/2 plus the largest φ. The first three are at s₁ and at or beyond the two ends.
    """
    tension, cap = curve.ends
    beyond = [(end, np.zeros_like(end)) for end in (np.maximum(s1, tension), np.minimum(s1, -cap))]
    phases = [(s1, curve.strength(-s1)), *beyond, *_stationary_points(s1, tau, b, curve)]
    y1, r = (np.array(part) for part in zip(*phases, strict=True))
    plastic = np.maximum(tau - r, 0.0) / b
    return y1, plastic, (b * plastic**2 - (y1 - s1) ** 2) / 2


def _best_y1(s1: Floats, tau: Floats, b: float, curve: YieldCurve) -> Floats:
    y1, _, gain = candidates(s1, tau, b, curve)
    return np.take_along_axis(y1, gain.argmax(axis=0)[None], axis=0)[0]


def _lever(target: Floats, low: Floats, high: Floats) -> Floats:
    """The shares of `low` and `high` that average to `target`, along a new first axis."""
    share = np.clip((target - low) / np.where(high > low, high - low, np.inf), 0.0, 1.0)
    return np.array([1 - share, share])


def _mixture(
    y1: Floats, tau: Floats, b: float, curve: YieldCurve, bisections: int
) -> tuple[Floats, ...]:
    """The s₁, and the fractions and strains of two phases, that have the mean `y1` under `tau`."""
    tension, cap = curve.ends
    reach = tau / np.sqrt(b)  # A phase that lies further from s₁ has a negative φ.
    low, high = np.clip(-cap, y1 - reach, y1), np.clip(tension, y1, y1 + reach)
    for _ in range(bisections):
        middle = (low + high) / 2
        below = _best_y1(middle, tau, b, curve) < y1
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    volume = np.array([_best_y1(s1, tau, b, curve) for s1 in (low, high)])
    shear = tau + np.maximum(tau - curve.strength(-volume), 0.0) / b
    return (low + high) / 2, _lever(y1, *volume), np.stack([volume, shear], axis=-1)


def _merged(fractions: Floats, phases: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Join the four bracket ends into at most three distinct phases, the largest first."""
    fractions = np.where(fractions > 1e-9, fractions, 0.0)
    phases = phases.copy()
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        total = fractions[i] + fractions[j]
        same = (np.abs(phases[i] - phases[j]).max(axis=-1) < tolerance) & (total > 0)
        share = np.where(same, fractions[j] / np.maximum(total, 1e-300), 0.0)
        phases[i] += share[..., None] * (phases[j] - phases[i])
        fractions[i] = np.where(same, total, fractions[i])
        fractions[j] = np.where(same, 0.0, fractions[j])
    largest = np.argsort(-fractions, axis=0)[:3]
    fractions = np.take_along_axis(fractions, largest, axis=0)
    phases = np.take_along_axis(phases, largest[..., None], axis=0)
    return np.moveaxis(fractions / fractions.sum(axis=0), 0, -1), np.moveaxis(phases, 0, -2)


def search(
    y1: Floats, y2: Floats, b: float, curve: YieldCurve, bisections: int = _BISECTIONS
) -> tuple[Floats, Floats, Floats]:
    """The gradient (s₁, τ) of the envelope at y₂ ≥ 0, with the fractions and strains of its phases."""
    low, high = b / (b + 1) * y2, y2
    for _ in range(bisections):
        middle = (low + high) / 2
        _, fractions, phases = _mixture(y1, middle, b, curve, bisections)
        below = (fractions * phases[..., 1]).sum(axis=0) < y2
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    ends = [_mixture(y1, tau, b, curve, bisections) for tau in (low, high)]
    s1, fractions, phases = (np.array(part) for part in zip(*ends, strict=True))
    fractions *= _lever(y2, *(fractions * phases[..., 1]).sum(axis=1))[:, None]
    gradient = np.stack([s1.mean(axis=0), (low + high) / 2], axis=-1)
    flat = fractions.reshape(4, *y1.shape), phases.reshape(4, *y1.shape, 2)
    return gradient, *_merged(*flat, tolerance=1e-6 * sum(curve.ends))
