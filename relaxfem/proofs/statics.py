"""What a stress that is linear in each triangle carries, and what it leaves out of balance."""

from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.model.conditions import Conditions
from relaxfem.proofs import Unproven


class Statics:
    """An effective (cells, vertices, 2, 2) stress, and the linear pore pressure that goes with it."""

    def __init__(self, conditions: Conditions, stress: Floats, pore_pressure: Floats) -> None:
        if not (np.isfinite(stress).all() and np.isfinite(pore_pressure).all()):
            raise Unproven("its stress is not a number everywhere")
        self.conditions, self.ground, self._stress = conditions, conditions.ground, stress
        self._total = stress - pore_pressure[..., None, None] * np.eye(2)

    def _tractions(self, stress: Floats) -> Floats:
        """What must act on each facet, at its two ends, to hold this stress."""
        facets = self.ground.facets
        sides = np.matvec(facets.on_sides(stress), facets.normals[:, None, None])
        return np.einsum("fs,fsei->fei", facets.senses, sides)

    @cached_property
    def _lacking(self) -> Floats:
        """That traction, less the fixed loads and the water."""
        given = self.conditions.traction + self.conditions.water_traction
        return self._tractions(self._total) - given

    @cached_property
    def multiplier(self) -> float:
        """On the sought load: the one that this field comes nearest to carrying."""
        conditions = self.conditions
        load, lacking = conditions.load * ~conditions.held[:, None], self._lacking
        weighted = self.ground.facets.areas[:, None, None] * load
        if conditions.question.of_earthquake:
            load, lacking = (
                conditions.mean_load_weight,
                -self._divergence(self._total) - conditions.mean_weight,
            )
            weighted = self.ground.volumes[:, None] * load
        size = (weighted * load).sum()
        return float((weighted * lacking).sum() / size) if size else 0.0

    def _divergence(self, stress: Floats) -> Floats:
        return np.einsum("cvij,cvj->ci", stress - stress[:, :1], self.ground.gradients)

    @cached_property
    def force(self) -> float:
        """The work of the supports on their motion. For a motion of size one, that is their force."""
        along = np.vecdot(self._lacking.mean(axis=1), self.conditions.moved)
        return float(self.ground.facets.areas @ along)

    def _imbalance(self, stress: Floats, weight: Floats | float, lacking: Floats) -> Floats:
        """For each cell, the largest traction or force over its length that is out of balance."""
        ground, conditions = self.ground, self.conditions
        inside = self._divergence(stress) + weight + self.multiplier * conditions.mean_load_weight
        worst = np.linalg.norm(inside, axis=1) * ground.thicknesses / 2
        left = (lacking - self.multiplier * conditions.load) * ~conditions.held[:, None]
        np.maximum.at(worst, ground.facets.cells, np.linalg.norm(left, axis=2).max(axis=1)[:, None])
        return worst

    @cached_property
    def _out_of_balance(self) -> Floats:
        return self._imbalance(self._total, self.conditions.mean_weight, self._lacking)
