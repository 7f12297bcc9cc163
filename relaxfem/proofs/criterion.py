"""Mohr-Coulomb's criterion and its dissipation in closed form. They share nothing with the cones.

Tension is positive, and principal values lie along the last axis, in any order.
"""

from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Joint
from relaxfem.materials.strength import Strength
from relaxfem.model.frame_loads import FrameLoads


def _apex(cohesion: Floats, slope: Floats) -> Floats:
    """The tension at which a strength that falls with this slope runs out."""
    return np.divide(cohesion, slope, out=np.full_like(cohesion, np.inf), where=slope > 0)


class Criterion(NamedTuple):
    """(σ₁ − σ₃)/2 + (σ₁ + σ₃)/2 sin φ ≤ c cos φ and σ₁ ≤ `cut_off`, in each of some places."""

    radius: Floats  # c cos φ
    sine: Floats  # sin φ
    cut_off: Floats
    von_mises: Floats  # 1 where ‖dev σ‖ ≤ √2 c holds in its place. In plane strain the two agree.

    @classmethod
    def reduced(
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
        others = (values[region] for values in (np.sin(phi), cut_off, von_mises))
        return cls(*np.broadcast_arrays(radius, *others))

    def room(self, centre: Floats) -> Floats:
        """The radius of the largest Mohr's circle about this centre."""
        return np.minimum(self.radius - centre * self.sine, self.cut_off - centre)

    def missed(self, rates: Floats) -> Floats:
        """The rate of volume by which three principal strain rates miss the flow rule."""
        volume = rates.sum(axis=-1)
        size = np.abs(rates).sum(axis=-1)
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

        def work(high: Floats) -> Floats:
            low = ((1 + self.sine) * high - 2 * radius) / (1 - self.sine)
            return high * stretching + low * shortening

        # The work is linear in σ₁, so it is greatest at one end of that range.
        highest = np.minimum(np.minimum(_apex(radius, self.sine), self.cut_off), pressure)
        most = np.maximum(work(-pressure), work(highest))
        smooth = radius * np.sqrt(2 * (rates**2).sum(axis=-1)) + pressure * self.missed(rates)
        most = np.where(self.von_mises > 0, smooth, most)
        return np.where(np.isinf(self.radius) & rates.any(axis=-1), np.inf, most)


class Coulomb(NamedTuple):
    """|τ| ≤ c − σ tan φ and σ ≤ `cut_off`, at the (faces, points) of structures. Opening is positive."""

    cohesion: Floats
    tangent: Floats
    cut_off: Floats

    @classmethod
    def reduced(cls, frame_loads: FrameLoads, factor: float, cohesion: Floats) -> "Coulomb":
        """With c and tan φ divided by `factor`. The soil beside each face has that `cohesion`.

        A joint has its own strength. Another face has its share of the soil's, and opens at the same tension.
        """
        frame = frame_loads.frame
        elements, sides = frame.faces
        region = frame_loads.ground.region[frame.cells[elements, sides], None]
        soil = Criterion.reduced(frame_loads.question.strengths, region, factor, cohesion)
        cosine = np.sqrt(1 - soil.sine**2)

        def given(key: str, absent: float) -> Floats:
            values = [getattr(structure, key, None) for structure in frame.structures]
            filled = np.array([absent if value is None else value for value in values])
            return filled[frame.owner[elements], None]

        share = given("interface", 1.0)
        of_soil = (
            share * np.where(share > 0, soil.radius, 0.0) / cosine,
            share * soil.sine / cosine,
            np.minimum(soil.cut_off, _apex(soil.radius, soil.sine)),
        )
        cohesion, friction = given("cohesion", 0.0), given("friction_angle", 0.0)
        # Without cohesion or friction, only a tensile strength that is given keeps a joint from opening.
        bare = (cohesion == 0) & (friction == 0)
        cut_off = np.where(bare, given("tensile_strength", 0.0), given("tensile_strength", np.inf))
        of_joint = cohesion / factor, np.tan(np.radians(friction)) / factor, cut_off
        return cls(*np.where(frame.of_kind(Joint)[elements, None], of_joint, of_soil))

    @property
    def smooth(self) -> np.ndarray:
        """Which faces carry no shear."""
        return ~(self.cohesion.any(axis=1) | self.tangent.any(axis=1))

    def room(self, normal: Floats) -> Floats:
        """The shear strength under a normal stress."""
        return self.cohesion - normal * self.tangent

    def missed(self, opening: Floats, slip: Floats) -> Floats:
        """The rate of opening by which a jump misses the flow rule."""
        cannot_open = (self.tangent == 0) & np.isinf(self.cut_off)
        lacking = self.tangent * np.abs(slip) - opening
        return np.maximum(lacking, np.where(cannot_open, opening, 0.0))

    def dissipation(self, opening: Floats, slip: Floats, pressure: Floats) -> Floats:
        """The most work that a safe traction does on a jump, with its normal stress within ±`pressure`."""
        glued = np.isinf(self.cohesion)
        cohesion = np.where(glued, 0.0, self.cohesion)
        highest = np.minimum(np.minimum(_apex(cohesion, self.tangent), self.cut_off), pressure)
        normals = -pressure, highest
        works = [s * opening + (cohesion - s * self.tangent) * np.abs(slip) for s in normals]
        return np.where(glued & ((opening != 0) | (slip != 0)), np.inf, np.maximum(*works))


class Limits(NamedTuple):
    """Each element's greatest axial force, moment and bond."""

    force: Floats
    moment: Floats
    bond: Floats

    @classmethod
    def reduced(cls, frame_loads: FrameLoads, factor: float) -> "Limits":
        """`factor` divides the bond, and the others of a structure that is `reduced`."""
        frame = frame_loads.frame
        divisor = frame.each(lambda s: factor if getattr(s, "reduced", False) else 1.0)
        moment = frame.values("plastic_moment")
        return cls(frame.force_limits / divisor, moment / divisor, frame.values("bond") / factor)
