"""The laws of structures: Coulomb's friction on a face, and a force or a moment within its limits.

Each point has its own size of strength, which is called its cohesion here. A structure's stress has as
many components as the soil's, so that one solver serves both. It uses only the first one or two.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.base import Material
from relaxfem.materials.cones.cone import Cone
from relaxfem.materials.cones.law import ConicMaterial, Unknowns, at_least_zero
from relaxfem.materials.elastic import Elastic
from relaxfem.materials.strength import Strength


@dataclass(frozen=True)
class Friction:
    """|τ| ≤ share × (c − σ tan φ), and σ within the cut-off, for a stress (σ, τ).

    The angles and the cut-off are those of `soil`. If its cohesion is infinite, τ has no limit.
    """

    soil: Strength
    share: float = 1.0

    reduced: ClassVar[bool] = True

    @property
    def can_fail(self) -> bool:
        """If it cannot, the face is glued."""
        return self.soil.can_fail or math.isfinite(self.soil.cut_off)

    def cones(self, size: int, factor: float, ceiling: float) -> list[Cone]:
        """As `Strength.cones`, but without the cohesion."""
        x = Unknowns(size)
        cones = []
        if self.soil.can_fail:
            grip = -self.share * math.tan(self.soil.divided(factor)[1]) * x.components[0]
            cones += at_least_zero(grip - x.components[1]) + at_least_zero(grip + x.components[1])
        if math.isfinite(self.soil.cut_off):
            cones += at_least_zero(min(self.soil.cut_off, ceiling) * x.one - x.components[0])
        return cones or at_least_zero(ceiling * x.one)

    def offsets(self, size: int, factor: float, ceiling: float, cohesion: Floats) -> Floats:
        """What each point's cohesion adds to the constants of those cones."""
        rows = np.zeros((len(cohesion), len(self.cones(size, factor, ceiling))))
        if self.soil.can_fail:
            davis = self.soil.divided(factor)[0]
            rows[:, :2] = self.share * davis * np.minimum(cohesion[:, None] / factor, ceiling)
        return rows


@dataclass(frozen=True)
class ForceLimit:
    """A stress s ≤ c, if it is `bounded`. Only if it `pushes` may it be negative, down to −c."""

    bounded: bool
    pushes: bool = True
    reduced: bool = False

    @property
    def can_fail(self) -> bool:
        """If it cannot, it is rigid in a mechanism."""
        return self.bounded or not self.pushes

    def cones(self, size: int, factor: float, ceiling: float) -> list[Cone]:
        """Without c. A limit that is absent has no cone."""
        x = Unknowns(size)
        below = at_least_zero(x.components[0]) if self.can_fail else at_least_zero(ceiling * x.one)
        return below + at_least_zero(-x.components[0]) * self.bounded

    def offsets(self, size: int, factor: float, ceiling: float, cohesion: Floats) -> Floats:
        """What each point's c adds to the constants of those cones."""
        if not self.bounded:
            return np.zeros((len(cohesion), 1))
        limit = np.minimum(cohesion / (factor if self.reduced else 1.0), ceiling)
        return np.outer(limit, [self.pushes, 1.0])


type Resistance = Friction | ForceLimit


@dataclass(frozen=True, kw_only=True, eq=False)
class _Yielding(ConicMaterial):
    resistance: Resistance
    cohesion: Floats
    moduli: Floats

    def stiffness(self, size: int) -> Floats:
        return self.moduli

    def cones(self, size: int) -> list[Cone]:
        return self.resistance.cones(size, 1.0, math.inf)

    def offsets(self, size: int) -> Floats:
        return self.resistance.offsets(size, 1.0, math.inf, self.cohesion)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Unyielding(Elastic):
    moduli: Floats

    def stiffness(self, size: int) -> Floats:
        return self.moduli


def in_steps(resistance: Resistance, cohesion: Floats, moduli: Floats) -> Material:
    """The law of some points in load steps. Each has its cohesion, and its row of `moduli`."""
    if resistance.can_fail:
        return _Yielding(resistance=resistance, cohesion=cohesion, moduli=moduli)
    return _Unyielding(moduli=moduli)
