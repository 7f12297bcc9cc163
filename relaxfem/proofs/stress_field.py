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
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.strength import LEAST_FACTOR, MOST_FACTOR
from relaxfem.meshing.places import point_text
from relaxfem.model.cell_loads import CellLoads
from relaxfem.proofs import Unproven
from relaxfem.proofs.criterion import Coulomb, Criterion, Limits
from relaxfem.proofs.frame_forces import Forces, FrameForces, FrameResidual, FrameScales

# The large margins serve where the weakest soil does not govern, and so has strength to give up.
_MARGINS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_MOST_EXCESS = 1e-4  # of a cell's measure, whatever the margin
_CHARGE = 10.0  # the margin that is kept, over what the field misses
_UNSTRESSED = 1e-4  # of the weakest soil's strength: the least that a cell is measured against
_WEIGHTLESS = 1e-9  # of a cell's weight. If the water leaves it less, that is rounding.
_LEAST_MEASURE = 1e-5  # of a sought load's stress: also a least measure, because its digits run out
_NO_LOAD = 1e-3  # of the strength under it. What the margins forgive could carry a smaller load.
_THIRDS = np.full(3, 1 / 3)  # NumPy is slow to take the mean of three.
_SHARPNESS = 2e-5  # of F. It is stated with five digits.
_FIRST_STRIDE, _LONGER = 3e-4, 8.0  # from a guess of F: a share of it, and the growth of that
_CONFINED = 1e-6  # of the load: what a field that needs neither cohesion nor weight may miss


class Statics:
    """What an effective (cells, vertices, 2, 2) stress carries, with its linear pore pressure.

    Ground with structures needs their `forces` too.
    """

    def __init__(
        self,
        cell_loads: CellLoads,
        stress: Floats,
        pore_pressure: Floats,
        forces: Forces | None = None,
    ) -> None:
        if not (np.isfinite(stress).all() and np.isfinite(pore_pressure).all()):
            raise Unproven("its stress is not a number everywhere")
        self.cell_loads, self.ground, self._stress = cell_loads, cell_loads.ground, stress
        self._total = stress - pore_pressure[..., None, None] * np.eye(2)
        frame_loads = cell_loads.frame_loads
        self._frame = FrameForces(frame_loads, forces) if frame_loads else None

    def _tractions(self, stress: Floats) -> Floats:
        """What must act on each facet, at its two ends, to hold this stress."""
        facets = self.ground.facets
        sides = np.matvec(facets.on_sides(stress), facets.normals[:, None, None])
        return np.einsum("fs,fsei->fei", facets.senses, sides)

    @cached_property
    def _lacking(self) -> Floats:
        """That traction, less the fixed loads and the water."""
        given = self.cell_loads.traction + self.cell_loads.water_traction
        return self._tractions(self._total) - given

    @cached_property
    def multiplier(self) -> float:
        """On the sought load: the one that this field comes nearest to carrying."""
        cell_loads = self.cell_loads
        load = cell_loads.load * ~cell_loads.held[:, None]
        fits: list[tuple] = [(load, self._lacking, self.ground.facets.areas[:, None, None])]
        if cell_loads.question.of_earthquake:
            lacking = -self._divergence(self._total) - cell_loads.mean_weight
            fits = [(cell_loads.mean_load_weight, lacking, self.ground.volumes[:, None])]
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
        along = np.vecdot(self._lacking.mean(axis=1), self.cell_loads.moved)
        frame = self._frame
        on_plates = frame.force(frame.lacking(self._lacking, loaded=True)) if frame else 0.0
        return float(self.ground.facets.areas @ along) + on_plates

    def _imbalance(self, loaded: bool) -> tuple[Floats, FrameResidual | None]:
        """For each cell, the largest traction or force over its length that is out of balance. Then what is
        so in the frame. Unless it is `loaded`, only the sought load acts.
        """
        ground, cell_loads = self.ground, self.cell_loads
        stress = self._total if loaded else self._stress
        lacking = self._lacking if loaded else self._tractions(stress)
        weight = loaded * cell_loads.mean_weight + self.multiplier * cell_loads.mean_load_weight
        worst = np.linalg.norm(self._divergence(stress) + weight, axis=1) * ground.thicknesses / 2
        left = (lacking - self.multiplier * cell_loads.load) * ~cell_loads.held[:, None]
        in_frame = None
        if frame := self._frame:
            in_frame = frame.left(frame.lacking(lacking, loaded), self.multiplier)
            facets = frame.frame.facet
            left[facets[facets >= 0]] = in_frame.along[facets >= 0]
        np.maximum.at(worst, ground.facets.cells, np.linalg.norm(left, axis=2).max(axis=1)[:, None])
        return worst, in_frame

    @cached_property
    def _out_of_balance(self) -> tuple[Floats, FrameResidual | None]:
        return self._imbalance(loaded=True)


class _Strengths(NamedTuple):
    """The strengths at one factor of safety, and the stresses that misses are measured against."""

    criterion: Criterion
    faces: Coulomb | None
    frame: FrameScales | None
    measures: Floats  # for each cell, with its faces


class StressField(Statics):
    """A stress in the triangles, held against the strength."""

    def __init__(
        self,
        cell_loads: CellLoads,
        stress: Floats,
        pore_pressure: Floats,
        forces: Forces | None = None,
    ) -> None:
        super().__init__(cell_loads, stress, pore_pressure, forces)
        # Where the case's pore pressure passes the field's own, the soil has less to hold it.
        wetter = cell_loads.in_cells.scaled(cell_loads.share).excess(pore_pressure)
        self._centre = np.trace(stress, axis1=2, axis2=3) / 2 + wetter[:, None]
        self._mean_centre = (self._centre @ _THIRDS)[:, None]
        if self._frame:
            self._normal, self._shear = self._frame.tractions(stress, wetter)
        self._radius = np.hypot((stress[..., 0, 0] - stress[..., 1, 1]) / 2, stress[..., 0, 1])

    @cached_property
    def _sought_stress(self) -> float:
        """The traction of the sought load, or the mean one under the moving support."""
        cell_loads = self.cell_loads
        if cell_loads.moving_area:
            return self.force / cell_loads.moving_area
        return self.multiplier * cell_loads.unit_stress

    @cached_property
    def _confinement(self) -> Floats:
        """For each cell, the stress that its soil's own weight can cause, or else the least fixed load."""
        ground, cell_loads = self.ground, self.cell_loads
        forces = np.linalg.norm(cell_loads.skeleton_force, axis=1)
        forces[forces <= _WEIGHTLESS * np.linalg.norm(cell_loads.mean_weight, axis=1)] = 0.0
        means = np.bincount(ground.region, ground.volumes * forces)[ground.region]
        means /= np.bincount(ground.region, ground.volumes)[ground.region]
        tractions = np.linalg.norm(cell_loads.traction, axis=2).max(axis=1)
        least = min(tractions[tractions > 0], default=0.0)
        return np.where(means > 0, means * np.ptp(ground.points, axis=0).min(), least)

    def _divided(self, factor: float) -> _Strengths:
        """The limits of the measures come from the case, so that no stress in the field can widen them."""
        cell_loads, frame = self.cell_loads, self._frame
        region = self.ground.region[:, None]
        cohesion = cell_loads.cohesion.least
        criterion = Criterion.reduced(cell_loads.question.strengths, region, factor, cohesion)
        nominal = (criterion.radius + criterion.sine * self._confinement[:, None]) @ _THIRDS
        strength = self._strength(criterion)
        faces = scales = None
        if frame:
            faces = frame.coulomb(factor, cohesion)
            nominal = np.r_[
                nominal, faces.room(-self._confinement[frame.beside, None]).mean(axis=1)
            ]
            rough = ~faces.smooth
            of_faces = faces.room(self._normal).mean(axis=1)
            np.minimum.at(strength, frame.beside[rough], of_faces[rough])
        sought = abs(self._sought_stress)
        weakest = nominal[nominal > 0].min(initial=max(cell_loads.load_stress, sought))
        least = _LEAST_MEASURE * sought + 1e-300
        measures = np.maximum(np.clip(strength, _UNSTRESSED * weakest, weakest), least)
        if frame:
            limits = Limits.reduced(frame.loads, factor)
            scales = frame.scales(limits, max(weakest, least), measures)
        return _Strengths(criterion, faces, scales, measures)

    def _strength(self, criterion: Criterion) -> Floats:
        """Each cell's shear strength, at its mean stress."""
        return criterion.room(self._mean_centre) @ _THIRDS

    def _past(self, criterion: Criterion, faces: Coulomb | None, reserve: Floats) -> Floats:
        """The stress by which each cell, or a face of it, passes a strength that keeps a `reserve`."""
        excess = reduce(np.maximum, (self._radius - criterion.room(self._centre)).T) + reserve
        if self._frame and faces:
            kept = reserve[self._frame.beside]
            sliding = (self._shear - faces.room(self._normal)).max(axis=1) + kept * ~faces.smooth
            opening = (self._normal - faces.cut_off).max(axis=1) + kept
            np.maximum.at(excess, self._frame.beside, np.maximum(sliding, opening))
        return np.maximum(excess, 0.0)

    def _excesses(self, divided: _Strengths, margin: float) -> list[Floats]:
        """The share of its measure by which each cell passes a strength that has given up `margin`.

        If there is a frame, those of its elements follow.
        """
        criterion, faces, scales, measures = divided

        def kept(strength: Floats, measures: Floats) -> Floats:
            return 1 / (1 + margin * measures / np.maximum(strength, measures))[:, None]

        radius, sine, cut_off = np.array(criterion[:3]) * kept(self._strength(criterion), measures)
        criterion = criterion._replace(radius=radius, sine=sine, cut_off=cut_off)
        in_frame = []
        if self._frame and faces and scales:
            shares = kept(faces.room(self._normal).mean(axis=1), measures[self._frame.beside])
            faces = Coulomb(*(np.array(faces) * shares))
            in_frame = [self._frame.excess(scales, margin)]
        return [self._past(criterion, faces, self.cell_loads.reserve) / measures, *in_frame]

    def _imbalances(self, divided: _Strengths) -> list[Floats]:
        """The same for what is out of balance."""
        in_cells, in_frame = self._out_of_balance
        if self._frame and in_frame and divided.frame:
            return [in_cells / divided.measures, self._frame.imbalance(in_frame, divided.frame)]
        return [in_cells / divided.measures]

    def stands(self, factor: float) -> bool:
        """Whether it proves that the body stands with its strength divided by `factor`."""
        divided = self._divided(factor)
        # Imbalances add up. Their root sum of squares bounds what any block of cells gathers of them.
        in_cells, *in_frame = self._imbalances(divided)
        imbalance = np.linalg.norm(in_cells) + np.sum(in_frame)
        for margin in (margin for margin in _MARGINS if _CHARGE * imbalance <= margin):
            excess = np.concatenate(self._excesses(divided, margin)).max()
            if excess > _MOST_EXCESS:
                return False
            if _CHARGE * (imbalance + excess) <= margin:
                return True
        return False

    def require_standing(self, factor: float) -> None:
        """Raise `Unproven`, with the worst place, unless it `stands`."""
        if self.stands(factor):
            return
        divided = self._divided(factor)
        imbalances, excesses = self._imbalances(divided), self._excesses(divided, 0.0)
        misses = [
            ("its stress is out of balance", imbalances[0], self.ground.corners),
            ("its stress passes the strength", excesses[0], self.ground.corners),
        ]
        if self._frame:
            misses.append(("a structure is out of balance", imbalances[1], self._frame.frame.ends))
            misses.append(("a structure passes its limit", excesses[1], self._frame.frame.ends))
        what, shares, corners = max(misses, key=lambda miss: miss[1].max())
        place = point_text(self.ground.mesh, corners[shares.argmax()].mean(axis=0))
        raise Unproven(f"{what} near {place}, by {shares.max():.2g} of the strength")

    def _factor_of_safety(self, guess: float) -> float:
        """Ever longer strides from the guess find an F that stands and one that does not."""
        proved, beyond = 0.0, math.inf
        factor, stride = guess, _FIRST_STRIDE
        while beyond > proved * (1 + _SHARPNESS):
            proved, beyond = (factor, beyond) if self.stands(factor) else (proved, factor)
            if beyond <= LEAST_FACTOR:
                self.require_standing(LEAST_FACTOR)
            if proved >= MOST_FACTOR:
                return math.inf
            if not proved:
                factor = max(beyond / (1 + stride), LEAST_FACTOR)
            elif beyond == math.inf:
                factor = min(proved * (1 + stride), MOST_FACTOR)
            else:
                factor = math.sqrt(proved * beyond)
            stride *= _LONGER
        return proved

    def lower_bound(self, guess: float = 1.0) -> float:
        """The factor of safety, multiplier or force that it proves. Raise `Unproven` if there is none.

        A `guess` of the factor only saves time.
        """
        cell_loads, kind = self.cell_loads, self.cell_loads.question.kind
        if kind == "safety":
            return self._factor_of_safety(guess)
        self.require_standing(1.0)
        if kind == "force":
            return self.force
        if self.multiplier > cell_loads.most_multiplier:
            raise Unproven("its earthquake is too strong for a mesh that misses the water table")
        loaded = cell_loads.load_weight.any(axis=1)
        loaded[self.ground.facets.cells[cell_loads.load.any(axis=(1, 2))]] = True
        frame = self._frame
        if frame and (frame.loads.line_load.any() or frame.loads.point_load.any()):
            loaded[frame.beside] = True
        under = self._divided(1.0).measures[loaded]
        carried = self._sought_stress > _NO_LOAD * under.max(initial=0.0)
        return self.multiplier if carried else min(self.multiplier, 0.0)

    def require_confined(self) -> None:
        """Raise `Unproven` unless it carries the sought load with no help from cohesion or weight.

        Any multiple of such a stress can be added to one that carries the fixed loads.
        """
        criterion, faces, scales, _ = self._divided(1.0)

        def unlimited(values: Floats) -> Floats:
            return np.where(np.isinf(values), np.inf, 0.0)

        radius, cut_off = unlimited(criterion.radius), unlimited(criterion.cut_off)
        criterion = criterion._replace(radius=radius, cut_off=cut_off)
        if faces:
            faces = Coulomb(unlimited(faces.cohesion), faces.tangent, unlimited(faces.cut_off))
        imbalance, in_frame = self._imbalance(loaded=False)
        load = self._sought_stress if math.isinf(self.cell_loads.most_multiplier) else 0.0
        misses: list = [
            self._past(criterion, faces, 0 * imbalance).max(),
            np.linalg.norm(imbalance),
        ]
        if self._frame and scales and in_frame and load > 0:
            misses.append(load * self._frame.unlimited_miss(in_frame, scales.limits, load))
        if not (load > 0 and np.max(misses) <= _CONFINED * load):
            raise Unproven("its stress needs cohesion or weight to carry the load")
