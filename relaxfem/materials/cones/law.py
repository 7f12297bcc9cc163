"""Perfect plasticity with associated flow, for any strength that is a set of cones."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.materials.cones.cone import Cone
from relaxfem.materials.cones.iteration import VARIABLES, ConicIteration
from relaxfem.materials.history import Variables
from relaxfem.materials.iteration import Iteration


@dataclass(frozen=True, kw_only=True)
class ConicMaterial(Material):
    """σ = C(ε − ε_p) stays within `cones`, and ε_p grows along their normal."""

    variables: ClassVar[Variables] = VARIABLES
    certified: ClassVar[bool] = True

    @abstractmethod
    def cones(self, size: int) -> list[Cone]:
        """The strength, in the terms of `declaring`."""

    def offsets(self, size: int) -> Floats | None:
        """If the strength varies: what each point adds to the cones' constants."""
        return None

    def auxiliary(self, stress: Floats) -> Floats:
        """If the cones have further unknowns: the values that leave a stress the most room."""
        return np.empty((len(stress), 0))

    def virgin_history(self, points: int, size: int) -> Floats:
        rows = sum(len(cone.affine) for cone in self.cones(size))
        return self.variables.zeros(points, size, rest=rows)

    def iteration(
        self, history: Floats, energy: Callable[[Floats], Floats] | None, size: int
    ) -> Iteration:
        cones = self.cones(size), self.offsets(size)
        return ConicIteration(
            *cones, self.stiffness(size), self.auxiliary, self.strength_used, history
        )

    def elastic_trial(self, strain: Floats, history: Floats) -> Floats:
        plastic = self.variables.split(history, strain.shape[1]).plastic_strain
        return super().elastic_trial(strain - plastic, history)

    def dissipated(self, history: Floats, size: int) -> Floats:
        return self.variables.split(history, size).dissipation

    def cell_fields(self, strain: Floats, history: Floats) -> dict[str, Floats]:
        state = self.variables.split(history, strain.shape[1])
        return {
            "plastic_strain": tensors.cartesian(state.plastic_strain),
            "equivalent_plastic_strain": state.path_length,
            "strength_used": state.strength_used,
        }
