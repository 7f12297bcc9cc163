"""Where the relaxed soil first yields, and how that differs from the strength that the user gave.

`slope` is √(β/K). Where the yield curve is steeper, a mixture with a failed phase is cheaper.
"""

import math

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.materials.yield_curves import DefaultValue, DruckerPrager, YieldCurve

_HARDLY_SOFTER = 0.9  # of the shear modulus
_SMALL_B_SLACK = 1e-12  # The curve r₀ lies exactly on the small-b condition, and must pass it.


def largest_small_hardening(curve: YieldCurve, bulk_modulus: float) -> float:
    """The β whose lines through the two ends meet on the yield curve."""
    tension, cap = curve.ends
    middle = float(curve.strength(np.array((cap - tension) / 2)))
    return bulk_modulus * (2 * middle / (cap + tension)) ** 2


def is_small(curve: YieldCurve, bulk_modulus: float, beta: float) -> bool:
    """The small-b condition. In the theorem's variables, K is 1 and β is b."""
    return bool(beta <= largest_small_hardening(curve, bulk_modulus) * (1 + _SMALL_B_SLACK))


def elastic_limit(curve: YieldCurve, slope: float, pressure: Floats) -> Floats:
    """The yield curve, cut by a line of that slope through each of its ends. Negative beyond them."""
    tension, cap = curve.ends
    lines = slope * np.minimum(pressure + tension, cap - pressure)
    return np.minimum(curve.strength(pressure), lines)


def default_hardening(curve: object, bulk_modulus: float) -> float:
    """The least β whose line through the tensile end leaves the cone whole."""
    if not isinstance(curve, DruckerPrager):
        raise InputError(
            "'hardening_modulus' is missing. Add it: only a drucker_prager curve has a default."
        )
    return bulk_modulus * curve.steepest_rise**2


def _friction_angle(slope: float) -> float:
    """In degrees: of the Mohr-Coulomb soil that first yields alike in triaxial compression."""
    ratio = math.sqrt(1.5) * slope
    return math.degrees(math.asin(min(3 * ratio / (6 + ratio), 1.0)))


def note(curve: YieldCurve, slope: float, small_b: bool) -> str:
    """Where the soil first yields, for a user who expects that to be on the yield curve."""
    tension, cap = curve.ends
    angle = _friction_angle(slope)
    line = f"{slope:.4g} (p + {tension:.4g})"
    if not small_b:
        return (
            f"At the pressure p, it first yields on its yield curve, or on ‖dev σ‖ = {line} or {slope:.4g} "
            f"({cap:.4g} − p) where those lie lower. By design, it hardens and never collapses."
        )
    friction = f", a friction angle of {angle:.1f}°" if angle < 90 else ""
    return (
        f"Up to the pressure p = {(cap - tension) / 2:.4g}, it first yields at ‖dev σ‖ = {line}{friction}. "
        "By design, it ignores the yield curve between its ends, and never collapses."
    )


def warnings(
    curve: YieldCurve, bulk_modulus: float, shear_modulus: float, beta: float
) -> list[str]:
    """Where a cohesion and a friction angle do not act as they read."""
    if not isinstance(curve, DruckerPrager):
        return []
    slope = math.sqrt(beta / bulk_modulus)
    remedy = (
        "which comes from hardening_modulus. A hardening_modulus of "
        f"{default_hardening(curve, bulk_modulus):.6g} would give yours: leave it out for that."
    )
    if (acting := _friction_angle(slope)) < curve.friction_angle - 0.1:
        return [
            f"friction_angle = {curve.friction_angle:g} does not act. The relaxed soil first yields "
            f"at a friction angle of {acting:.1f}°, {remedy}"
        ]
    if (share := slope / curve.steepest_rise) < 0.99 and curve.tensile_strength:
        return [
            f"cohesion = {curve.cohesion:g} does not act in full. At zero pressure the relaxed soil "
            f"first yields at {share:.0%} of that strength, {remedy}"
        ]
    kept = beta / (beta + 2 * shear_modulus)
    if isinstance(beta, DefaultValue) and kept > _HARDLY_SOFTER:
        return [
            f"With the default hardening_modulus, {beta:.6g}, even failed soil keeps {kept:.0%} of its "
            'shear modulus, so yielding hardly shows. model = "mohr_coulomb" does not harden.'
        ]
    return []
