"""Coulomb's law on the faces of structures, in closed form. Tension and opening are positive."""

import math
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Joint
from relaxfem.model.structures.framing import Framing
from relaxfem.proofs.criterion import Criterion


class Coulomb(NamedTuple):
    """|τ| ≤ c − σ tan φ and σ ≤ `cut_off`, at the (faces, points)."""

    cohesion: Floats
    tangent: Floats
    cut_off: Floats

    @classmethod
    def of(cls, framing: Framing, factor: float, cohesion: Floats) -> "Coulomb":
        """With c and tan φ divided by `factor`. The soil beside each face has that `cohesion`.

        A joint has its own strength. Another face has its share of the soil's, and opens at the same tension.
        """
        frame, (elements, sides) = framing.frame, framing.frame.faces
        region = framing.ground.region[frame.cells[elements, sides], None]
        soil = Criterion.of(framing.question.strengths, region, factor, cohesion)
        cosine = np.sqrt(1 - soil.sine**2)
        apex = np.divide(
            soil.radius, soil.sine, out=np.full_like(cosine, np.inf), where=soil.sine > 0
        )

        def own(key: str, absent: float) -> Floats:
            values = frame.each(
                lambda s: absent if getattr(s, key, None) is None else getattr(s, key)
            )
            return values[elements, None]

        share, joint = own("interface", 1.0), frame.of_kind(Joint)[elements, None]
        shared = share * np.where(share > 0, soil.radius, 0.0) / cosine, share * soil.sine / cosine
        return cls(
            np.where(joint, own("cohesion", 0.0) / factor, shared[0]),
            np.where(joint, np.tan(np.radians(own("friction_angle", 0.0))) / factor, shared[1]),
            np.where(joint, own("tensile_strength", math.inf), np.minimum(soil.cut_off, apex)),
        )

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
        return np.maximum(
            self.tangent * np.abs(slip) - opening, np.where(cannot_open, opening, 0.0)
        )

    def dissipation(self, opening: Floats, slip: Floats, pressure: Floats) -> Floats:
        """The most work that a safe traction does on a jump, with its normal stress within ±`pressure`."""
        glued = np.isinf(self.cohesion)
        cohesion = np.where(glued, 0.0, self.cohesion)
        apex = np.divide(
            cohesion, self.tangent, out=np.full_like(cohesion, np.inf), where=self.tangent > 0
        )
        highest = np.minimum(np.minimum(apex, self.cut_off), pressure)
        works = [
            s * opening + (cohesion - s * self.tangent) * np.abs(slip) for s in (-pressure, highest)
        ]
        return np.where(glued & ((opening != 0) | (slip != 0)), np.inf, np.maximum(*works))


class Limits(NamedTuple):
    """Each element's greatest axial force, moment and bond."""

    force: Floats
    moment: Floats
    bond: Floats

    @classmethod
    def of(cls, framing: Framing, factor: float) -> "Limits":
        """`factor` divides the bond, and the others of a structure that is `reduced`."""
        frame = framing.frame
        own = frame.each(lambda s: factor if getattr(s, "reduced", False) else 1.0)
        moment = frame.values("plastic_moment")
        return cls(frame.force_limits / own, moment / own, frame.values("bond") / factor)
