"""Mohr-Coulomb's criterion and its dissipation in closed form. They share nothing with the cones.

Tension is positive, and principal values lie along the last axis, in any order.
"""

from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.materials.strength import Strength


class Criterion(NamedTuple):
    """(σ₁ − σ₃)/2 + (σ₁ + σ₃)/2 sin φ ≤ c cos φ and σ₁ ≤ `cut_off`, in each of some places."""

    radius: Floats  # c cos φ
    sine: Floats  # sin φ
    cut_off: Floats
    von_mises: Floats  # 1 where ‖dev σ‖ ≤ √2 c holds in its place. In plane strain the two agree.

    @classmethod
    def of(
        cls, strengths: Sequence[Strength], region: Indices, factor: float, cohesion: Floats
    ) -> "Criterion":
        """With c, tan φ and tan ψ divided by `factor`, and then reduced by Davis's rule.

        Each place has its own `cohesion`, and all else from its `region`.
        """
        _, friction, dilation, cut_off, von_mises = np.array([*map(astuple, strengths)]).T
        phi, psi = np.arctan(np.tan(np.radians([friction, dilation])) / factor)
        davis = np.cos(phi) * np.cos(psi) / (1 - np.sin(phi) * np.sin(psi))
        phi = np.arctan(davis * np.tan(phi))
        radius = davis[region] * cohesion / factor * np.cos(phi)[region]
        return cls(
            *np.broadcast_arrays(
                radius, *(each[region] for each in (np.sin(phi), cut_off, von_mises))
            )
        )

    def room(self, centre: Floats) -> Floats:
        """The radius of the largest Mohr's circle about this centre."""
        return np.minimum(self.radius - centre * self.sine, self.cut_off - centre)

    def missed(self, rates: Floats) -> Floats:
        """The rate of volume by which three principal strain rates miss the flow rule."""
        volume, size = rates.sum(axis=-1), np.abs(rates).sum(axis=-1)
        incompressible = (self.sine == 0) & np.isinf(self.cut_off)
        return np.maximum(self.sine * size - volume, np.where(incompressible, volume, 0.0))

    def dissipation(self, rates: Floats, pressure: Floats | float) -> Floats:
        """The most work that a safe stress does on three principal strain rates.

        Its principal values lie within a Mohr's circle whose upper end is within ±`pressure`. On rates
        that obey the flow rule that limit has no effect. It prices what others miss.
        """
        stretching = np.maximum(rates, 0).sum(axis=-1)
        shortening = np.minimum(rates, 0).sum(axis=-1)
        radius = np.where(np.isinf(self.radius), 0.0, self.radius)
        pressure = pressure * np.ones_like(radius)
        apex = np.divide(radius, self.sine, out=np.full_like(radius, np.inf), where=self.sine > 0)

        def work(high: Floats) -> Floats:
            low = ((1 + self.sine) * high - 2 * radius) / (1 - self.sine)
            return high * stretching + low * shortening

        # The work is linear in σ₁, so it is greatest at one end of that range.
        highest = np.minimum(np.minimum(apex, self.cut_off), pressure)
        most = np.maximum(work(-pressure), work(highest))
        smooth = radius * np.sqrt(2 * (rates**2).sum(axis=-1)) + pressure * self.missed(rates)
        most = np.where(self.von_mises > 0, smooth, most)
        return np.where(np.isinf(self.radius) & rates.any(axis=-1), np.inf, most)
