"""Yield curves: the largest ‖dev σ‖, called ρ, against the pressure p = −K tr ε.

Pressure is positive in compression. Every curve but the constant one is concave between
p = −tensile_strength and p = cap_pressure, and zero at those ends and beyond them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, partial
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, finite, instance, non_negative, number_pairs, positive
from relaxfem.keys import Key, check_keys
from relaxfem.materials.base import COHESION, FRICTION_ANGLE

WITHOUT_A_CAP = 'For soil with just a cohesion and a friction angle, use model = "mohr_coulomb".'
_MOST_RAISED = 0.01  # of a table's peak. A deeper dent is no rounding of its digits.


class Derived:
    """Marks a value that the program has worked out, and that the user has not typed."""


class DefaultValue(Derived, float):
    """A value that a law chose itself. A copy of the law with other parameters chooses again."""


class _ScaledPoints(Derived, tuple):
    """The points of a table that was given in another measure of strength."""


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

    def __post_init__(self) -> None:
        check_keys(self)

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


YIELD_CURVE = Key(partial(instance, kind=YieldCurve, what="a yield curve"), spelling="yield")


@dataclass(frozen=True)
class Rescaled(YieldCurve):
    """A curve with its pressures and its strengths each times a factor."""

    original: YieldCurve
    pressure_factor: float
    strength_factor: float

    @cached_property
    def pieces(self) -> Pieces:
        given = self.original.pieces
        powers = self.pressure_factor ** np.array([[2], [1], [0]])
        return Pieces(self.strength_factor * given.c / powers, self.pressure_factor * given.x)


def _polyline(pressure: Sequence[float], strength: Sequence[float]) -> Pieces:
    slopes = np.diff(strength) / np.diff(pressure)
    return Pieces(np.array([0 * slopes, slopes, strength[:-1]]), np.array(pressure, float))


@dataclass(frozen=True, kw_only=True)
class Parabolic(YieldCurve):
    """The paper's curve: two parabolas that meet at their common peak."""

    tensile_strength: Annotated[float, Key(non_negative, "stress")]
    cap_pressure: Annotated[float, Key(positive, "stress")]
    peak_pressure: Annotated[float, Key(finite, "stress")]
    peak_strength: Annotated[float, Key(positive, "stress")]

    kind: ClassVar[str] = "parabolic"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not -self.tensile_strength < self.peak_pressure < self.cap_pressure:
            raise InputError(
                f"peak_pressure = {self.peak_pressure:g} must lie between -tensile_strength "
                f"({-self.tensile_strength:g}) and cap_pressure ({self.cap_pressure:g})."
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

    tensile_strength: Annotated[float, Key(non_negative, "stress")]
    cap_pressure: Annotated[float, Key(positive, "stress")]
    slope: Annotated[float | None, Key(positive)] = None

    kind: ClassVar[str] = "r0"

    @cached_property
    def pieces(self) -> Pieces:
        if self.slope is None:
            raise InputError("an r0 curve on its own needs a slope.")
        start, end = -self.tensile_strength, self.cap_pressure
        return _polyline([start, (start + end) / 2, end], [0, self.slope * (end - start) / 2, 0])


def curve_for(curve: YieldCurve, bulk_modulus: float, hardening_modulus: float) -> YieldCurve:
    """A law's curve. An r₀ for which no slope was typed gets that of the law."""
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

    cohesion: Annotated[float, COHESION]
    friction_angle: Annotated[float, FRICTION_ANGLE]
    cap_pressure: Annotated[float, Key(positive, "stress")]
    cap_onset: Annotated[float | None, Key(positive, "stress")] = None
    tensile_strength: Annotated[float | None, Key(non_negative, "stress")] = None

    kind: ClassVar[str] = "drucker_prager"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.cap_onset or 0.0) >= self.cap_pressure:
            raise InputError(
                f"cap_onset = {self.cap_onset:g} must be below cap_pressure ({self.cap_pressure:g})."
            )
        if self.friction_angle == 0 and (self.cohesion == 0 or self.tensile_strength is None):
            raise InputError(
                f"with friction_angle = 0, give a cohesion and a tensile_strength. {WITHOUT_A_CAP}"
            )
        if self.tensile_strength is None:
            return
        if self.cohesion:
            positive("tensile_strength", self.tensile_strength)
        if self.tensile_strength > self._apex * (1 + 1e-12):
            raise InputError(
                f"tensile_strength = {self.tensile_strength:g} lies beyond the apex of the cone. It can "
                f"be at most cohesion / tan(friction_angle) = {self._apex:.6g}."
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
        width = self.cap_pressure - onset
        at_onset = intercept + slope * onset
        knots = [0.0, onset, self.cap_pressure]
        rows = [(0.0, slope, intercept), (-(at_onset + slope * width) / width**2, slope, at_onset)]
        if tension := self.tensile_strength or self._apex:
            knots.insert(0, -tension)
            rows.insert(0, (0.0, intercept / tension, 0.0))
        return Pieces(np.array(rows).T, np.array(knots))


def _last_digits(values: Floats) -> Floats:
    """The unit of the last digit with which each number is written, and at most 1."""
    exponents = [Decimal(repr(value)).normalize().as_tuple().exponent for value in values.tolist()]
    return 10.0 ** np.minimum(np.array(exponents), 0)


def _rounding(pressure: Floats, strength: Floats, concave: Floats) -> Floats:
    """How far rounding can put each point of a table below its concave hull."""
    slopes = np.abs(np.gradient(concave, pressure))
    units = _last_digits(strength)
    if (pressure % 1 != 0).any():  # Whole pressures were chosen, and not measured.
        units = units + slopes * _last_digits(pressure)
    on_hull = concave - strength < 1e-12 * strength.max()
    hull_units = np.interp(pressure, pressure[on_hull], np.where(strength > 0, units, 0.0)[on_hull])
    return np.minimum(0.501 * (units + hull_units), _MOST_RAISED * strength.max())


@dataclass(frozen=True)
class Tabulated(YieldCurve):
    """Straight lines through rows of (pressure, strength), from zero strength to zero strength.

    A point that only its rounding puts below the line between its neighbours is raised to that line.
    """

    points: Annotated[Sequence[Sequence[float]], Key(partial(number_pairs, at_least=3))]

    kind: ClassVar[str] = "table"

    def __post_init__(self) -> None:
        vars(self).update(check_keys(self))
        pressure, strength = np.array(self.points).T
        ends = [0, len(pressure) - 1]
        steps = np.diff(pressure)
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
        curve = Tabulated(np.column_stack([pressure, factor * self._concave]).tolist())
        object.__setattr__(curve, "points", _ScaledPoints(curve.points))
        return curve

    def notes(self) -> list[str]:
        raised = np.max(self._concave - np.array(self.points)[:, 1])
        text = "The yield table is concave only to its rounding, so strengths are raised by up to"
        return [f"{text} {raised:.2g}."] if raised > 0 else []


@dataclass(frozen=True, kw_only=True)
class VonMises(YieldCurve):
    """The constant ρ = √(2/3) σ_y."""

    yield_stress: Annotated[float, Key(positive, "stress")]

    kind: ClassVar[str] = "von_mises"

    @property
    def ends(self) -> tuple[float, float]:
        return math.inf, math.inf

    @cached_property
    def pieces(self) -> Pieces:
        return _polyline([0.0, 1.0], [math.sqrt(2 / 3) * self.yield_stress] * 2)


KINDS: dict[str, type[YieldCurve]] = {
    curve.kind: curve for curve in (Parabolic, R0, DruckerPrager, Tabulated, VonMises)
}
