"""Hooke's law."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.base import MODULI, SmoothMaterial
from relaxfem.materials.iteration import Response


@dataclass(frozen=True, kw_only=True)
class Elastic(SmoothMaterial):
    """Linear elasticity: ψ = K/2 (tr ε)² + μ‖dev ε‖²."""

    model: ClassVar[str] = "elastic"
    may_vary: ClassVar[tuple[str, ...]] = MODULI

    def energy_above(self, strain: Floats) -> Floats:
        """The energy ψ, which is its own upper bound."""
        return tensors.dot(strain, strain * self.stiffness(strain.shape[-1])) / 2

    def conjugate(self, stress: Floats) -> Floats:
        """The complementary energy ψ*."""
        return tensors.dot(stress, stress / self.stiffness(stress.shape[-1])) / 2

    def respond(self, strain: Floats, history: Floats) -> Response:
        points, size = strain.shape
        stiffness = self.stiffness(size)
        stress = strain * stiffness
        tangent = np.broadcast_to(stiffness[..., None] * np.eye(size), (points, size, size))
        return Response(self.energy_above(strain), stress, tangent, history)
