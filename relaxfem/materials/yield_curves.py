"""Yield curves: the largest ‖dev σ‖, called ρ, against the pressure p = −K tr ε.

Pressure is positive in compression. Every curve but the constant one is concave between
p = −tensile_strength and p = cap_pressure, and zero at those ends and beyond them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, finite, non_negative, number_pairs, positive

WITHOUT_A_CAP = 'For soil with just a cohesion and a friction angle, use model = "mohr_coulomb".'


class Pieces(NamedTuple):
    """A piecewise quadratic, laid out as SciPy's `PPoly`, whose import would slow every start."""

    c: Floats  # (3, pieces) coefficients, the highest first, about each piece's left end
    x: Floats  # the knots

    def __call__(self, at: Floats, derivative: int = 0) -> Floats:
        piece = np.searchsorted(self.x[1:-1], at, side="right")
        bend, slope, start = self.c[:, piece]
        run = at - self.x[piece]
        if derivative:
            return (2 * bend * run + slope, 2 * bend, 0 * bend)[min(derivative, 3) - 1]
        return (bend * run + slope) * run + start


class YieldCurve(ABC):
    """A piecewise quadratic ρ(p)."""

    kind: ClassVar[str]
    """The value of `kind` in a case file."""

    @property
    @abstractmethod
    def pieces(self) -> Pieces:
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

    def notes(self) -> list[str]:
        """What was changed to make the input a yield curve."""
        return []


@dataclass(frozen=True)
class Rescaled(YieldCurve):
    """A curve with its pressures and its strengths each times a factor."""

    original: YieldCurve
    pressure_factor: float
    strength_factor: float

    @cached_property
    def pieces(self) -> Pieces:
        given, powers = self.original.pieces, self.pressure_factor ** np.array([[2], [1], [0]])
        return Pieces(self.strength_factor * given.c / powers, self.pressure_factor * given.x)


def _polyline(pressure: Sequence[float], strength: Sequence[float]) -> Pieces:
    slopes = np.diff(strength) / np.diff(pressure)
    return Pieces(np.array([0 * slopes, slopes, strength[:-1]]), np.array(pressure, float))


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
    def pieces(self) -> Pieces:
        knots = np.array([-self.tensile_strength, self.peak_pressure, self.cap_pressure], float)
        rise, fall = np.diff(knots)
        unit = np.array([[-1 / rise**2, -1 / fall**2], [2 / rise, 0], [0, 1]])
        return Pieces(self.peak_strength * unit, knots)


@dataclass(frozen=True, kw_only=True)
class R0(YieldCurve):
    """A symmetric triangle. Without a `slope` it takes its law's √(β/K), and is the theorem's r₀."""

    tensile_strength: float
    cap_pressure: float
    slope: float | None = None

    kind: ClassVar[str] = "r0"

    def __post_init__(self) -> None:
        non_negative("tensile_strength", self.tensile_strength)
        positive("cap_pressure", self.cap_pressure)
        if self.slope is not None:
            positive("slope", self.slope)

    @cached_property
    def pieces(self) -> Pieces:
        if self.slope is None:
            raise InputError("an r0 curve on its own needs a slope.")
        start, end = -self.tensile_strength, self.cap_pressure
        return _polyline([start, (start + end) / 2, end], [0, self.slope * (end - start) / 2, 0])


class DefaultValue(float):
    """A value that a law chose itself. A copy of the law with other parameters chooses again."""


def curve_for(curve: object, bulk_modulus: float, hardening_modulus: float) -> YieldCurve:
    """Check a law's curve, and give an r₀ without a slope of its own that of the law."""
    if not isinstance(curve, YieldCurve):
        raise InputError(f"yield_curve must be a yield curve, not {curve!r}.")
    if isinstance(curve, R0) and isinstance(curve.slope, DefaultValue | None):
        slope = math.sqrt(positive("hardening_modulus", hardening_modulus) / bulk_modulus)
        return replace(curve, slope=DefaultValue(slope))
    return curve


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
        onset = self.cap_onset
        if onset is not None and positive("cap_onset", onset) >= cap:
            raise InputError(f"cap_onset = {onset:g} must be below cap_pressure ({cap:g}).")
        if self.friction_angle == 0 and (cohesion == 0 or self.tensile_strength is None):
            raise InputError(
                f"with friction_angle = 0, give a cohesion and a tensile_strength. {WITHOUT_A_CAP}"
            )
        if self.tensile_strength is None:
            return
        check = positive if cohesion else non_negative
        tension = check("tensile_strength", self.tensile_strength)
        if tension > self._apex * (1 + 1e-12):
            raise InputError(
                f"tensile_strength = {tension:g} lies beyond the apex of the cone. It can be at "
                f"most cohesion / tan(friction_angle) = {self._apex:.6g}."
            )

    @property
    def _apex(self) -> float:
        tangent = math.tan(math.radians(self.friction_angle))
        return self.cohesion / tangent if tangent else math.inf

    @property
    def _scale(self) -> float:
        return math.sqrt(2 / 3) * 6 / (3 - math.sin(math.radians(self.friction_angle)))

    @property
    def slope(self) -> float:
        """dρ/dp on the cone."""
        return self._scale * math.sin(math.radians(self.friction_angle))

    @property
    def intercept(self) -> float:
        """ρ at zero pressure."""
        return self._scale * self.cohesion * math.cos(math.radians(self.friction_angle))

    @property
    def steepest_rise(self) -> float:
        """dρ/dp at the tensile end: that of the cone, or of its cut-off."""
        return self.intercept / self.tensile_strength if self.tensile_strength else self.slope

    @cached_property
    def pieces(self) -> Pieces:
        intercept, slope = self.intercept, self.slope
        onset = self.cap_onset or self.cap_pressure / 2
        width, at_onset = self.cap_pressure - onset, intercept + slope * onset
        knots = [0.0, onset, self.cap_pressure]
        rows = [(0.0, slope, intercept), (-(at_onset + slope * width) / width**2, slope, at_onset)]
        if tension := self.tensile_strength or self._apex:
            knots, rows = [-tension, *knots], [(0.0, intercept / tension, 0.0), *rows]
        return Pieces(np.array(rows).T, np.array(knots))


def _last_digits(values: Floats) -> Floats:
    """The unit of the last digit with which each number is written, and at most 1."""
    exponents = [Decimal(repr(value)).normalize().as_tuple().exponent for value in values.tolist()]
    return 10.0 ** np.minimum(np.array(exponents), 0)


def _rounding(pressure: Floats, strength: Floats, concave: Floats) -> Floats:
    """How far rounding can put each point of a table below its concave hull. At most 1% of the peak."""
    slopes = np.abs(np.gradient(concave, pressure))
    # Whole pressures were chosen, and not measured.
    units = _last_digits(strength) + slopes * _last_digits(pressure) * (pressure % 1 != 0).any()
    on_hull = concave - strength < 1e-12 * strength.max()
    of_hull = np.interp(pressure, pressure[on_hull], (units * (strength > 0))[on_hull])
    return np.minimum(0.501 * (units + of_hull), 0.01 * strength.max())


@dataclass(frozen=True)
class Tabulated(YieldCurve):
    """Straight lines through rows of (pressure, strength), from zero strength to zero strength.

    A point that only its rounding puts below the line between its neighbours is raised to that line.
    """

    points: Sequence[Sequence[float]]

    kind: ClassVar[str] = "table"

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", number_pairs("points", self.points, at_least=3))
        pressure, strength = np.array(self.points).T
        ends, steps = [0, len(pressure) - 1], np.diff(pressure)
        self._refuse(1 + np.flatnonzero(steps <= 0), "pressures must increase from row to row")
        self._refuse(np.compress(strength[ends] != 0, ends), "the strength at each end must be 0")
        self._refuse(1 + np.flatnonzero(strength[1:-1] <= 0), "the strength must be positive")
        dents = self._concave - strength - _rounding(pressure, strength, self._concave)
        self._refuse(
            np.flatnonzero((dents > 0) & (dents == dents.max())),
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
    def _concave(self) -> Floats:
        """The least concave strengths that lie nowhere below the given ones."""
        pressure, strength = np.array(self.points).T
        steps = np.diff(pressure)
        slopes = np.diff(strength) / steps
        if (np.diff(slopes) <= 1e-9 * np.abs(slopes).max()).all():
            return strength
        from scipy.optimize import isotonic_regression  # It is slow to import, and rarely needed.

        falling = isotonic_regression(slopes, weights=steps, increasing=False).x
        return np.concatenate([[0.0], np.cumsum(falling * steps)[:-1], [0.0]])

    @cached_property
    def pieces(self) -> Pieces:
        return _polyline([row[0] for row in self.points], self._concave.tolist())

    def scaled(self, factor: float) -> "Tabulated":
        """The curve with its strengths times `factor`. The rounding of these digits is taken out first."""
        pressure = np.array(self.points)[:, 0]
        return Tabulated(np.column_stack([pressure, factor * self._concave]).tolist())

    def notes(self) -> list[str]:
        raised = np.max(self._concave - np.array(self.points)[:, 1])
        text = "The yield table is concave only to its rounding, so strengths are raised by up to"
        return [f"{text} {raised:.2g}."] if raised > 0 else []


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
    def pieces(self) -> Pieces:
        return _polyline([0.0, 1.0], [math.sqrt(2 / 3) * self.yield_stress] * 2)


KINDS: dict[str, type[YieldCurve]] = {
    curve.kind: curve for curve in (Parabolic, R0, DruckerPrager, Tabulated, VonMises)
}
