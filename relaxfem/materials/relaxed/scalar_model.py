"""The one-dimensional model in dimensionless form: the condensed energy f and its envelope f_c.

A point y = (y₁, y₂) is the last axis of an array, and y₂ has a sign. `plastic` is the plastic
strain ε_p,n at the start of the increment, with p_n = 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError, positive
from relaxfem.materials.relaxed import strength, supporting_phases, theorem
from relaxfem.materials.yield_curves import YieldCurve

_ENERGY_NOISE = 1e-12  # of an energy


class Envelope(NamedTuple):
    """f_c at some points, and the (..., 3) fractions and (..., 3, 2) phases that attain it.

    For any b, region 1 is a single phase, 2 a pair, 3 a triple, and 4 the pair on the two kinks.
    """

    value: Floats
    gradient: Floats
    hessian: Floats
    region: Indices
    fractions: Floats
    phases: Floats


@dataclass(frozen=True)
class ScalarModel:
    """f(y) = |y|²/2 − (|y₂| − r(y₁))₊²/2(b + 1), where r(y₁) is the curve at the pressure −y₁."""

    b: float
    curve: YieldCurve

    def __post_init__(self) -> None:
        positive("b", self.b)
        if math.isinf(self.curve.ends[1]):
            raise InputError("a constant yield curve gives a convex energy: nothing is relaxed.")

    @cached_property
    def parameters(self) -> theorem.Parameters:
        """b and the two ends of the yield curve."""
        tension, cap = self.curve.ends
        return theorem.Parameters(c=1.0, b=self.b, y_min=-cap, y_max=tension)

    @property
    def small_b(self) -> bool:
        """Whether the theorem's closed form holds."""
        return strength.is_small(self.curve, 1.0, self.b)

    def r(self, y1: ArrayLike, derivative: int = 0) -> Floats:
        """The yield curve, or a derivative with respect to y₁."""
        return (-1) ** derivative * self.curve.strength(-np.asarray(y1, float), derivative)

    def _shift(self, y: ArrayLike, plastic: float) -> tuple[Floats, Floats, Floats]:
        """The point that the virgin energy sees, and the affine term that the back stress adds."""
        y = np.asarray(y, float)
        slope = np.array([0.0, self.b * plastic])
        affine = y @ slope - self.b * (1 + self.b) * plastic**2 / 2
        return y - [0.0, (1 + self.b) * plastic], affine, slope

    def _flow(self, y: Floats) -> tuple[Floats, Floats]:
        """How far |y₂| exceeds r, and the gradient of that excess."""
        excess = np.maximum(np.abs(y[..., 1]) - self.r(y[..., 0]), 0.0)
        return excess, np.stack([-self.r(y[..., 0], 1), np.copysign(1.0, y[..., 1])], axis=-1)

    def condensed(self, y: ArrayLike, plastic: float = 0.0) -> tuple[Floats, Floats]:
        """f and its gradient."""
        y, affine, slope = self._shift(y, plastic)
        excess, normal = self._flow(y)
        value = (y**2).sum(axis=-1) / 2 - excess**2 / (2 * (self.b + 1))
        return value + affine, y - excess[..., None] * normal / (self.b + 1) + slope

    def mixes(self, y: Floats) -> np.ndarray:
        """Where a mixture has less energy than one phase, because f's tangent plane cuts f. y₂ ≥ 0."""
        value, gradient = self.condensed(y)
        s1, tau = gradient[..., 0], gradient[..., 1]
        gains = supporting_phases.candidates(s1, tau, self.b, self.curve)[2]
        conjugate = (gradient**2).sum(axis=-1) / 2 + gains.max(axis=0)
        return value + conjugate - np.vecdot(gradient, y) > _ENERGY_NOISE * value

    def envelope(self, y: ArrayLike, plastic: float = 0.0, closed_form: bool = True) -> Envelope:
        """f_c, from the theorem where it holds and `closed_form` allows, else from the conjugate."""
        y, affine, slope = self._shift(y, plastic)
        y1 = y[..., 0]
        y2 = np.abs(y[..., 1])
        p = self.parameters
        if closed_form and self.small_b:
            stress = theorem.gradient(y1, y2**2, p)
            gradient = np.stack(stress, axis=-1)
            fractions, phases = theorem.fractions(y1, y2**2, p), theorem.phases(*stress, p)
            value, region = theorem.envelope(y1, y2**2, p), theorem.region(y1, y2**2, p)
        else:
            gradient, fractions, phases = supporting_phases.search(y1, y2, self.b, self.curve)
            value = (fractions * self.condensed(phases)[0]).sum(axis=-1)
            region = self._classify(y1, fractions, phases)
        mirror = np.stack([np.ones_like(y1), np.copysign(1.0, y[..., 1])], axis=-1)
        phases = phases * mirror[..., None, :]
        hessian = self._hessian(y, region, fractions, phases)
        phases[..., 1] += (1 + self.b) * plastic
        gradient = gradient * mirror + slope
        return Envelope(value + affine, gradient, hessian, region, fractions, phases)

    def _on_kink(self, y1: Floats) -> np.ndarray:
        p = self.parameters
        return np.abs(y1 - p.y_mid) >= p.s * (1 - 1e-12)

    def _classify(self, y1: Floats, fractions: Floats, phases: Floats) -> Indices:
        present = fractions > 0
        count = present.sum(axis=-1)
        only_kinks = (self._on_kink(phases[..., 0]) | ~present).all(axis=-1)
        region = np.where((count == 2) & only_kinks, theorem.Y4, count)
        return np.where(self._on_kink(y1), theorem.OUTSIDE, region)

    def _condensed_hessian(self, y: Floats) -> Floats:
        excess, normal = self._flow(y)
        flowing = (excess > 0) | self._on_kink(y[..., 0])
        softening = flowing[..., None, None] * normal[..., :, None] * normal[..., None, :]
        softening[..., 0, 0] -= excess * self.r(y[..., 0], 2)
        return np.eye(2) - softening / (self.b + 1)

    def _hessian(self, y: Floats, region: Indices, fractions: Floats, phases: Floats) -> Floats:
        """f_c is affine along a tie line. Across it, the phases' compliances add up."""
        hessian = self._condensed_hessian(y)
        hessian[region == theorem.Y3] = 0.0
        pairs = (region == theorem.Y2) | (region == theorem.Y4)
        largest = np.argsort(-fractions[pairs], axis=-1, kind="stable")[:, :2]
        shares = np.take_along_axis(fractions[pairs], largest, axis=1)
        ends = np.take_along_axis(phases[pairs], largest[..., None], axis=1)
        compliances = np.linalg.pinv(self._condensed_hessian(ends))
        compliances[self._on_kink(ends[..., 0])] = np.diag([0.0, 1 + 1 / self.b])
        across = (ends[:, 0] - ends[:, 1]) @ [[0.0, 1.0], [-1.0, 0.0]]
        compliance = np.einsum("pk,pi,pkij,pj->p", shares, across, compliances, across)
        hessian[pairs] = across[:, :, None] * across[:, None, :] / compliance[:, None, None]
        return hessian
