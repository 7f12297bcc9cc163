"""The lower bound's proof: a stress in equilibrium with the case's loads, and within its strength.

The stress is linear in each triangle, and so is the cohesion that it is held against. So the strength
holds everywhere if it does at the vertices.

No field meets its equations exactly. What a cell misses is taken as a share of its measure: its own
shear strength, but never more than the weakest soil has or the loads call for. It is then charged:
for some margin m, every cell gives up m times its measure, and the field must miss by no more than
m/10. So it truly has strength to spare, except at a vertex with under a tenth of its cell's strength.

The margin is on the strength and not on F, because at a high friction angle F hardly changes that.
"""

import math
from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.strength import LEAST_FACTOR, MOST_FACTOR
from relaxfem.meshing.places import point_text
from relaxfem.model.conditions import Conditions
from relaxfem.proofs import Unproven
from relaxfem.proofs.criterion import Criterion
from relaxfem.proofs.statics import Statics

# The large margins serve where the weakest soil does not govern, and so has strength to give up.
_MARGINS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_MOST_EXCESS = 1e-4  # of a cell's measure, whatever the margin
_CHARGE = 10.0  # the margin that is kept, over what the field misses
_UNSTRESSED = 1e-4  # of the weakest soil's strength: the least that a cell is measured against
_WEIGHTLESS = 1e-9  # of a cell's weight. If the water leaves it less, that is rounding.
_ROUNDING = 1e-5  # of a sought load's stress: also a least measure, because its digits run out
_NO_LOAD = 1e-3  # of the strength under it. What the margins forgive could carry a smaller load.
_CONFINED = 1e-6  # of the load: what a field that needs neither cohesion nor weight may miss


class StressField(Statics):
    """Such a stress, held against the strength."""

    def __init__(self, conditions: Conditions, stress: Floats, pore_pressure: Floats) -> None:
        super().__init__(conditions, stress, pore_pressure)
        # Where the case's pore pressure passes the field's own, the soil has less to hold it.
        wet = conditions.in_cells
        wet = wet._replace(pressure=wet.pressure * conditions.share[wet.parent, None])
        self._centre = np.trace(stress, axis1=2, axis2=3) / 2 + wet.excess(pore_pressure)[:, None]
        self._radius = np.hypot((stress[..., 0, 0] - stress[..., 1, 1]) / 2, stress[..., 0, 1])

    @cached_property
    def _sought_stress(self) -> float:
        """The traction of the sought load, or the mean one under the moving support."""
        conditions = self.conditions
        if conditions.moving_area:
            return self.force / conditions.moving_area
        return self.multiplier * conditions.unit_stress

    @cached_property
    def _confinement(self) -> Floats:
        """For each cell, the stress that its soil's own weight can cause, or else the least fixed load."""
        ground, conditions = self.ground, self.conditions
        forces = np.linalg.norm(conditions.skeleton_force, axis=1)
        forces[forces <= _WEIGHTLESS * np.linalg.norm(conditions.mean_weight, axis=1)] = 0.0
        means = np.bincount(ground.region, ground.volumes * forces)[ground.region]
        means /= np.bincount(ground.region, ground.volumes)[ground.region]
        tractions = np.linalg.norm(conditions.traction, axis=2).max(axis=1)
        least = min(tractions[tractions > 0], default=0.0)
        return np.where(means > 0, means * np.ptp(ground.points, axis=0).min(), least)

    def _measures(self, criterion: Criterion) -> Floats:
        """The stress that each cell's misses are measured against.

        Its limits come from the case, so that no stress in the field can widen them.
        """
        own = (criterion.radius + criterion.sine * self._confinement[:, None]).mean(axis=1)
        sought = abs(self._sought_stress)
        weakest = own[own > 0].min(initial=max(self.conditions.load_stress, sought))
        strength = self._strength(criterion)
        least = _ROUNDING * sought + 1e-300
        return np.maximum(np.clip(strength, _UNSTRESSED * weakest, weakest), least)

    def _criterion(self, factor: float) -> Criterion:
        strengths, cohesion = self.conditions.question.strengths, self.conditions.cohesion.least
        return Criterion.of(strengths, self.ground.region[:, None], factor, cohesion)

    def _strength(self, criterion: Criterion) -> Floats:
        """Each cell's shear strength, at its mean stress."""
        return criterion.room(self._centre.mean(axis=1, keepdims=True)).mean(axis=1)

    def _excess(self, criterion: Criterion, measures: Floats, margin: float) -> Floats:
        """By how much each cell passes its strength, once it has given up `margin` times its measure."""
        strength = self._strength(criterion)[:, None]
        share = margin * measures[:, None] / np.maximum(strength, measures[:, None])
        radius, sine, cut_off = np.array(criterion[:3]) / (1 + share)
        room = criterion._replace(radius=radius, sine=sine, cut_off=cut_off).room(self._centre)
        return np.maximum((self._radius - room).max(axis=1) + self.conditions.reserve, 0.0)

    def stands(self, factor: float) -> bool:
        """Whether it proves that the body stands with its strength divided by `factor`."""
        criterion = self._criterion(factor)
        measures = self._measures(criterion)
        # Imbalances add up. Their root sum of squares bounds what any block of cells gathers of them.
        imbalance = np.linalg.norm(self._out_of_balance / measures)
        for margin in (margin for margin in _MARGINS if _CHARGE * imbalance <= margin):
            excess = (self._excess(criterion, measures, margin) / measures).max()
            if excess > _MOST_EXCESS:
                return False
            if _CHARGE * (imbalance + excess) <= margin:
                return True
        return False

    def require_standing(self, factor: float) -> None:
        """Raise `Unproven`, with the worst place, unless it `stands`."""
        if self.stands(factor):
            return
        measures = self._measures(criterion := self._criterion(factor))
        misses = {
            "is out of balance": self._out_of_balance / measures,
            "passes the strength": self._excess(criterion, measures, 0.0) / measures,
        }
        what, shares = max(misses.items(), key=lambda miss: miss[1].max())
        place = point_text(self.ground.mesh, self.ground.corners[shares.argmax()].mean(axis=0))
        raise Unproven(f"its stress {what} near {place}, by {shares.max():.2g} of the strength")

    def _factor_of_safety(self) -> float:
        self.require_standing(LEAST_FACTOR)
        if self.stands(MOST_FACTOR):
            return math.inf
        proved, beyond = LEAST_FACTOR, MOST_FACTOR
        while beyond > proved * (1 + _MARGINS[0]):
            middle = math.sqrt(proved * beyond)
            proved, beyond = (middle, beyond) if self.stands(middle) else (proved, middle)
        return proved

    def lower_bound(self) -> float:
        """The factor of safety, multiplier or force that it proves. Raise `Unproven` if there is none."""
        conditions, kind = self.conditions, self.conditions.question.kind
        if kind == "safety":
            return self._factor_of_safety()
        self.require_standing(1.0)
        if kind == "force":
            return self.force
        if self.multiplier > conditions.most_multiplier:
            raise Unproven("its earthquake is too strong for a mesh that misses the water table")
        loaded = conditions.load_weight.any(axis=1)
        loaded[self.ground.facets.cells[conditions.load.any(axis=(1, 2))]] = True
        under = self._measures(self._criterion(1.0))[loaded]
        carried = self._sought_stress > _NO_LOAD * under.max(initial=0.0)
        return self.multiplier if carried else min(self.multiplier, 0.0)

    def require_confined(self) -> None:
        """Raise `Unproven` unless it carries the sought load with no help from cohesion or weight.

        Any multiple of such a stress can be added to one that carries the fixed loads.
        """
        criterion = self._criterion(1.0)
        radius = np.where(np.isinf(criterion.radius), np.inf, 0.0)
        cut_off = np.where(np.isinf(criterion.cut_off), np.inf, 0.0)
        cohesionless = criterion._replace(radius=radius, cut_off=cut_off)
        excess = self._radius - cohesionless.room(self._centre)
        imbalance = self._imbalance(self._stress, 0.0, self._tractions(self._stress))
        load = self._sought_stress * math.isinf(self.conditions.most_multiplier)
        if not (load > 0 and max(excess.max(), np.linalg.norm(imbalance)) <= _CONFINED * load):
            raise Unproven("its stress needs cohesion or weight to carry the load")
