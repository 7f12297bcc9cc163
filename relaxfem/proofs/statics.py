"""What a stress that is linear in each triangle carries, and what it leaves out of balance."""

from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.model.conditions import Conditions
from relaxfem.proofs import Unproven
from relaxfem.proofs.frame_forces import Forces, FrameForces, FrameResidual


class Statics:
    """An effective (cells, vertices, 2, 2) stress, and the linear pore pressure that goes with it.

    Ground with structures needs their `forces` too.
    """

    def __init__(
        self,
        conditions: Conditions,
        stress: Floats,
        pore_pressure: Floats,
        forces: Forces | None = None,
    ) -> None:
        if not (np.isfinite(stress).all() and np.isfinite(pore_pressure).all()):
            raise Unproven("its stress is not a number everywhere")
        self.conditions, self.ground, self._stress = conditions, conditions.ground, stress
        self._total = stress - pore_pressure[..., None, None] * np.eye(2)
        framing = conditions.framing
        self._frame = FrameForces(conditions, framing, forces) if framing else None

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
        load, areas = conditions.load * ~conditions.held[:, None], self.ground.facets.areas
        fits: list[tuple] = [(load, self._lacking, areas[:, None, None])]
        if conditions.question.of_earthquake:
            lacking = -self._divergence(self._total) - conditions.mean_weight
            fits = [(conditions.mean_load_weight, lacking, self.ground.volumes[:, None])]
        if frame := self._frame:
            fits += frame.fits(frame.lacking(self._lacking, loaded=True))
        size = sum((weights * load**2).sum() for load, _, weights in fits)
        work = sum((weights * load * lacking).sum() for load, lacking, weights in fits)
        return float(work / size) if size else 0.0

    def _divergence(self, stress: Floats) -> Floats:
        return np.einsum("cvij,cvj->ci", stress - stress[:, :1], self.ground.gradients)

    @cached_property
    def force(self) -> float:
        """The work of the supports on their motion. For a motion of size one, that is their force."""
        along = np.vecdot(self._lacking.mean(axis=1), self.conditions.moved)
        frame = self._frame
        on_plates = frame.force(frame.lacking(self._lacking, loaded=True)) if frame else 0.0
        return float(self.ground.facets.areas @ along) + on_plates

    def _imbalance(self, loaded: bool) -> tuple[Floats, FrameResidual | None]:
        """For each cell, the largest traction or force over its length that is out of balance. Then what is
        so in the frame. Unless it is `loaded`, only the sought load acts.
        """
        ground, conditions, frame, in_frame = self.ground, self.conditions, self._frame, None
        stress, lacking = (
            (self._total, self._lacking)
            if loaded
            else (self._stress, self._tractions(self._stress))
        )
        weight = loaded * conditions.mean_weight + self.multiplier * conditions.mean_load_weight
        worst = np.linalg.norm(self._divergence(stress) + weight, axis=1) * ground.thicknesses / 2
        left = (lacking - self.multiplier * conditions.load) * ~conditions.held[:, None]
        if frame:
            in_frame = frame.left(frame.lacking(lacking, loaded), self.multiplier)
            facets = frame.frame.facet
            left[facets[facets >= 0]] = in_frame.along[facets >= 0]
        np.maximum.at(worst, ground.facets.cells, np.linalg.norm(left, axis=2).max(axis=1)[:, None])
        return worst, in_frame

    @cached_property
    def _left(self) -> tuple[Floats, FrameResidual | None]:
        return self._imbalance(loaded=True)

    @property
    def _out_of_balance(self) -> Floats:
        return self._left[0]
