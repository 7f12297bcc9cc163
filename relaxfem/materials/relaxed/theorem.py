"""The convex envelope for small b, and its conjugate, written once for NumPy and for UFL.

The variables are dimensionless: y₁ = c tr ε with c = √(K/2μ), y₂ = ‖dev ε‖ and b = β/2μ. The
functions take y₂² so that no derivative divides by zero at a purely volumetric strain.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relaxfem.arrays import Floats

OUTSIDE, Y1, Y2, Y3, Y4 = range(5)
"""Region numbers. OUTSIDE is y₁ ≤ y_min or y₁ ≥ y_max, so it includes both kinks."""

PHASES = ("intact", "tension", "crushed")


class Algebra(NamedTuple):
    """The operations in which NumPy and UFL differ."""

    where: Callable[..., Any]
    sqrt: Callable[..., Any]


NUMPY = Algebra(np.where, np.sqrt)


class Parameters(NamedTuple):
    """All that the envelope keeps of a material, as floats or as UFL constants."""

    c: Any
    b: Any
    y_min: Any
    y_max: Any

    @property
    def y_mid(self) -> Any:
        """The centre of the elastic range."""
        return (self.y_min + self.y_max) / 2

    @property
    def s(self) -> Any:
        """Half the width of the elastic range."""
        return (self.y_max - self.y_min) / 2


class _Position(NamedTuple):
    """Where a strain lies in the phase diagram."""

    y2: Any
    r0: Any  # the top of Y1 above y₁; negative outside [y_min, y_max]
    y3_floor: Any
    y4_floor: Any


def shear_size(y2_squared: Any, algebra: Algebra) -> Any:
    """y₂. Its floor keeps the derivatives of the branches that are not taken finite."""
    return algebra.sqrt(algebra.where(y2_squared > 1e-100, y2_squared, 1e-100))


def _position(y1: Any, y2_squared: Any, p: Parameters, algebra: Algebra) -> _Position:
    where, sqrt = algebra
    y2 = shear_size(y2_squared, algebra)
    r0 = sqrt(p.b) * where(y1 > p.y_mid, p.y_max - y1, y1 - p.y_min)
    y4_floor = (p.b + 1) / sqrt(p.b) * p.s
    return _Position(y2, r0, y4_floor - r0 / p.b, y4_floor)


def _by_region(at: _Position, values: tuple[Any, ...], where: Callable[..., Any]) -> Any:
    outside, in_y1, in_y2, in_y3, in_y4 = values
    above_y2 = where(at.y2 <= at.y4_floor, in_y3, in_y4)
    inside = where(at.y2 < at.r0, in_y1, where(at.y2 < at.y3_floor, in_y2, above_y2))
    return where(at.r0 <= 0, outside, inside)


def envelope(y1: Any, y2_squared: Any, p: Parameters, algebra: Algebra = NUMPY) -> Any:
    """f_c(y₁, y₂), with one branch for each of the theorem's five regions."""
    at = _position(y1, y2_squared, p, algebra)
    b = p.b
    outside = y1**2 / 2 + b / (b + 1) * y2_squared / 2
    in_y1 = y1**2 / 2 + y2_squared / 2
    in_y2 = in_y1 - (at.y2 - at.r0) ** 2 / (2 * (b + 1))
    in_y3 = in_y2 - b / (b + 1) * (at.y2 - at.y3_floor) ** 2 / 2
    in_y4 = outside + (y1 - p.y_min) * (p.y_max - y1) / 2
    return _by_region(at, (outside, in_y1, in_y2, in_y3, in_y4), algebra.where)


def region(y1: Floats, y2_squared: Floats, p: Parameters) -> Any:
    """The number of the region that holds each strain."""
    return _by_region(_position(y1, y2_squared, p, NUMPY), (OUTSIDE, Y1, Y2, Y3, Y4), np.where)


def fractions(y1: Floats, y2_squared: Floats, p: Parameters) -> Floats:
    """The volume fractions of PHASES, along a new last axis.

    In Y2 the lever rule runs along a tie line from the edge of Y1 to the nearer kink. In Y3 and Y4
    the mean stress is y_mid, which fixes the difference between the two failed fractions.
    """
    at = _position(y1, y2_squared, p, NUMPY)
    b = p.b
    excess = np.maximum(at.y2 - at.r0, 0.0)
    along_tie = b * excess / np.maximum(b * at.y2 + at.r0, 1e-300)
    in_triangle = np.sqrt(b) * at.y2 / p.s - b
    failed = _by_region(at, (1.0, 0.0, along_tie, in_triangle, 1.0), np.where)
    offset = (y1 - p.y_mid) / p.s
    lean = np.where(at.y2 < at.y3_floor, np.sign(offset) * failed, np.clip(offset, -1.0, 1.0))
    return np.stack([1 - failed, (failed + lean) / 2, (failed - lean) / 2], axis=-1)


def gradient(y1: Floats, y2_squared: Floats, p: Parameters) -> tuple[Floats, Floats]:
    """(s₁, τ) = ∇f_c, which is also the strain of the intact phase. On a kink, s₁ = y₁."""
    at = _position(y1, y2_squared, p, NUMPY)
    b, y2 = p.b, at.y2
    dilated = y1 - np.sign(y1 - p.y_mid) * np.sqrt(b) * (y2 - at.r0) / (b + 1)
    failed = b / (b + 1) * y2
    s1 = (y1, y1, dilated, p.y_mid, p.y_mid)
    tau = (failed, y2, failed + at.r0 / (b + 1), np.sqrt(b) * p.s, failed)
    return _by_region(at, s1, np.where), _by_region(at, tau, np.where)


def hessian(y1: Floats, y2_squared: Floats, p: Parameters) -> tuple[Floats, Floats, Floats]:
    """(∂s₁/∂y₁, ∂s₁/∂y₂, ∂τ/∂y₂). It is singular in Y2, Y3 and Y4, and one-sided on a kink."""
    at = _position(y1, y2_squared, p, NUMPY)
    b = p.b
    by_volume = (1.0, 1.0, 1 / (b + 1), 0.0, 0.0)
    mixed = (0.0, 0.0, -np.sign(y1 - p.y_mid) * np.sqrt(b) / (b + 1), 0.0, 0.0)
    by_shear = (b / (b + 1), 1.0, b / (b + 1), 0.0, b / (b + 1))
    return (
        _by_region(at, by_volume, np.where),
        _by_region(at, mixed, np.where),
        _by_region(at, by_shear, np.where),
    )


def phases(s1: Floats, tau: Floats, p: Parameters) -> Floats:
    """The (y₁, y₂) of each of PHASES under a stress, as (..., 3, 2)."""
    volume = np.stack([s1, np.maximum(s1, p.y_max), np.minimum(s1, p.y_min)], axis=-1)
    shear = tau[..., None] * np.array([1, 1 + 1 / p.b, 1 + 1 / p.b])
    return np.stack([volume, shear], axis=-1)


def gain(s1: Floats, tau_squared: Floats, p: Parameters) -> Floats:
    """max(φ₊, φ₋), with φ± = (|τ|²/b − d±²)/2. d± is how far s₁ lies inside y_max or y_min."""
    nearer = np.maximum(np.minimum(p.y_max - s1, s1 - p.y_min), 0.0)
    return (tau_squared / p.b - nearer**2) / 2


def conjugate(s1: Floats, tau_squared: Floats, p: Parameters) -> Floats:
    """f*(s₁, τ) = (s₁² + |τ|²)/2 + max(0, φ₊, φ₋), for the stress σ = 2μ(c s₁ I + τ)."""
    return (s1**2 + tau_squared) / 2 + np.maximum(gain(s1, tau_squared, p), 0.0)
