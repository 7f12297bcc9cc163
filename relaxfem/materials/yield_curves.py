"""Yield curves: the largest ‖dev σ‖, called ρ, against the pressure p = −K tr ε.

Pressure is positive in compression. Every curve but the constant one is concave between
p = −tensile_strength and p = cap_pressure, and zero at those ends and beyond them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import PPoly

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, finite, non_negative, number_pairs, positive


class YieldCurve(ABC):
    """A piecewise quadratic ρ(p)."""

    kind: ClassVar[str]
    """The value of `kind` in a case file."""

    @property
    @abstractmethod
    def pieces(self) -> PPoly:
        """ρ between its two ends."""

    @property
    def ends(self) -> tuple[float, float]:
        """The tensile strength and the cap pressure."""
        return 0.0 - float(self.pieces.x[0]), float(self.pieces.x[-1])

    def strength(self, pressure: Floats, derivative: int = 0) -> Floats:
        """ρ, or one of its derivatives with respect to the pressure."""
        tension, cap = self.ends
        inside = (pressure > -tension) & (pressure < cap)
        return np.where(inside, self.pieces(pressure, derivative), 0.0)


def _polyline(pressure: Sequence[float], strength: Sequence[float]) -> PPoly:
    slopes = np.diff(strength) / np.diff(pressure)
    return PPoly(np.array([0 * slopes, slopes, strength[:-1]]), np.array(pressure, float))


@dataclass(frozen=True, kw_only=True)
class Parabolic(YieldCurve):
    """The paper's curve: two parabolas that meet at their common peak."""

    tensile_strength: float
    cap_pressure: float
    peak_pressure: float
    peak_strength: float

    kind: ClassVar[str] = "parabolic"

    def __post_init__(self) -> None:
        tension = non_negative("tensile_strength", self.tensile_strength)
        cap = positive("cap_pressure", self.cap_pressure)
        positive("peak_strength", self.peak_strength)
        if not -tension < finite("peak_pressure", self.peak_pressure) < cap:
            raise InputError(
                f"peak_pressure = {self.peak_pressure:g} must lie between -tensile_strength "
                f"({-tension:g}) and cap_pressure ({cap:g})."
            )

    @cached_property
    def pieces(self) -> PPoly:
        knots = np.array([-self.tensile_strength, self.peak_pressure, self.cap_pressure], float)
        rise, fall = np.diff(knots)
        unit = np.array([[-1 / rise**2, -1 / fall**2], [2 / rise, 0], [0, 1]])
        return PPoly(self.peak_strength * unit, knots)


@dataclass(frozen=True, kw_only=True)
class R0(YieldCurve):
    """A symmetric triangle. With slope = √(β/K) it is the theorem's r₀."""

    tensile_strength: float
    cap_pressure: float
    slope: float

    kind: ClassVar[str] = "r0"

    def __post_init__(self) -> None:
        non_negative("tensile_strength", self.tensile_strength)
        positive("cap_pressure", self.cap_pressure)
        positive("slope", self.slope)

    @cached_property
    def pieces(self) -> PPoly:
        start, end = -self.tensile_strength, self.cap_pressure
        return _polyline([start, (start + end) / 2, end], [0, self.slope * (end - start) / 2, 0])


@dataclass(frozen=True, kw_only=True)
class DruckerPrager(YieldCurve):
    """The cone that matches Mohr-Coulomb in triaxial compression, closed by a parabolic cap.

    ρ = √(2/3) · 6 (c cos φ + p sin φ)/(3 − sin φ), with φ in degrees. The cap leaves the cone
    tangentially at `cap_onset`, by default half the cap pressure. A `tensile_strength` below the
    cone's apex c cot φ replaces the part in tension by a straight line.
    """

    cohesion: float
    friction_angle: float
    cap_pressure: float
    cap_onset: float | None = None
    tensile_strength: float | None = None

    kind: ClassVar[str] = "drucker_prager"

    def __post_init__(self) -> None:
        cohesion = non_negative("cohesion", self.cohesion)
        cap = positive("cap_pressure", self.cap_pressure)
        if non_negative("friction_angle", self.friction_angle) >= 90:
            raise InputError(f"friction_angle = {self.friction_angle:g} must be below 90 degrees.")
        if self.cap_onset is not None and positive("cap_onset", self.cap_onset) >= cap:
            raise InputError(
                f"cap_onset = {self.cap_onset:g} must be below cap_pressure ({cap:g})."
            )
        if self.friction_angle == 0 and (cohesion == 0 or self.tensile_strength is None):
            raise InputError("with friction_angle = 0, give a cohesion and a tensile_strength.")
        if self.tensile_strength is None:
            return
        tension = (positive if cohesion else non_negative)(
            "tensile_strength", self.tensile_strength
        )
        if tension > self._apex * (1 + 1e-12):
            raise InputError(
                f"tensile_strength = {tension:g} lies beyond the apex of the cone. It can be at "
                f"most cohesion / tan(friction_angle) = {self._apex:.6g}."
            )

    @property
    def _apex(self) -> float:
        tangent = math.tan(math.radians(self.friction_angle))
        return self.cohesion / tangent if tangent else math.inf

    @cached_property
    def pieces(self) -> PPoly:
        phi = math.radians(self.friction_angle)
        scale = math.sqrt(2 / 3) * 6 / (3 - math.sin(phi))
        intercept, slope = scale * self.cohesion * math.cos(phi), scale * math.sin(phi)
        onset = self.cap_onset or self.cap_pressure / 2
        width, at_onset = self.cap_pressure - onset, intercept + slope * onset
        knots = [0.0, onset, self.cap_pressure]
        rows = [(0.0, slope, intercept), (-(at_onset + slope * width) / width**2, slope, at_onset)]
        if tension := self.tensile_strength or self._apex:
            knots, rows = [-tension, *knots], [(0.0, intercept / tension, 0.0), *rows]
        return PPoly(np.array(rows).T, np.array(knots))


@dataclass(frozen=True)
class Tabulated(YieldCurve):
    """Straight lines through rows of (pressure, strength), from zero strength to zero strength."""

    points: Sequence[Sequence[float]]

    kind: ClassVar[str] = "table"

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", number_pairs("points", self.points, at_least=3))
        pressure, strength = np.array(self.points).T
        ends, steps = [0, len(pressure) - 1], np.diff(pressure)
        self._refuse(1 + np.flatnonzero(steps <= 0), "pressures must increase from row to row")
        self._refuse(np.compress(strength[ends] != 0, ends), "the strength at each end must be 0")
        self._refuse(1 + np.flatnonzero(strength[1:-1] <= 0), "the strength must be positive")
        slopes = np.diff(strength) / steps
        self._refuse(
            1 + np.flatnonzero(np.diff(slopes) > 1e-9 * np.abs(slopes).max()),
            "the curve must be concave, but this point lies below the line between its "
            "neighbours. Raise it or remove it",
        )
        if pressure[0] > 0 or pressure[-1] <= 0:
            raise InputError(
                "the yield table must start at a pressure of 0 or less and end at a positive one. "
                "Pressure is positive in compression."
            )

    def _refuse(self, rows: np.ndarray, reason: str) -> None:
        if len(rows):
            pressure, strength = self.points[rows[0]]
            raise InputError(
                f"point {rows[0] + 1} of the yield table (pressure {pressure:g}, strength "
                f"{strength:g}): {reason}."
            )

    @cached_property
    def pieces(self) -> PPoly:
        return _polyline(*zip(*self.points, strict=True))


@dataclass(frozen=True, kw_only=True)
class VonMises(YieldCurve):
    """The constant ρ = √(2/3) σ_y."""

    yield_stress: float

    kind: ClassVar[str] = "von_mises"

    def __post_init__(self) -> None:
        positive("yield_stress", self.yield_stress)

    @property
    def ends(self) -> tuple[float, float]:
        return math.inf, math.inf

    @cached_property
    def pieces(self) -> PPoly:
        return _polyline([0.0, 1.0], [math.sqrt(2 / 3) * self.yield_stress] * 2)


KINDS: dict[str, type[YieldCurve]] = {
    curve.kind: curve for curve in (Parabolic, R0, DruckerPrager, Tabulated, VonMises)
}
