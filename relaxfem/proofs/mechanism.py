"""The upper bound's proof: a velocity on which the case's loads do more work than it dissipates.

The velocity is quadratic in each cell, and may jump between cells. Dissipation is convex. So a linear
strain rate dissipates at most the mean of its vertices, and a jump that of its Bernstein coefficients.

Where the flow rule is missed, the work that a very high pressure would do on the miss counts as
dissipated. A part that cannot fail must be rigid, and a support must hold, to the last digits.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.meshing import reference
from relaxfem.meshing.places import point_text
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SHAPES
from relaxfem.proofs import Unproven
from relaxfem.proofs.criterion import Criterion
from relaxfem.proofs.frame_motion import LINE_MOMENTS, FrameFlow, FrameMotion, Motion

_VELOCITY_NOISE = 1e-13  # of a velocity
_HIGH_PRESSURE = 100.0  # times the stress of the loads, and the soil's own cohesion
_MOST_MISSED = 1e-4  # of all the flow. More is not rounding.

# The mean of each quadratic shape function over a simplex, by the count of its vertices.
_MEANS = {
    2: np.array([1, 1, 4]) / 6,
    3: np.repeat([0, 1 / 3], 3),
    4: np.repeat([-1 / 20, 1 / 5], [4, 6]),
}
# The same for each of them times each linear one, with a row for each of those.
_MOMENTS = {2: LINE_MOMENTS, 3: np.hstack([3 * np.eye(3) - 1, 8 - 4 * np.eye(3)]) / 60}


class Kinematics:
    """A (cells, nodes, dim) velocity. In small strains, all of this holds for a displacement too."""

    noun = "velocity"

    def __init__(self, cell_loads: CellLoads, velocity: Floats) -> None:
        if not np.isfinite(velocity).all():
            raise Unproven(f"its {self.noun} is not a number everywhere")
        self.cell_loads, self.ground, self.velocity = cell_loads, cell_loads.ground, velocity
        self._sides = self.ground.facets.on_sides(velocity)
        self.top_speed = float(np.abs(velocity).max())

    @cached_property
    def _strain(self) -> Floats:
        """The 3×3 strain rate at the (cells, vertices). A hoop rate is the cell's mean."""
        ground, kind = self.ground, self.ground.mesh.cell_type
        slopes = reference.shape_gradients(kind, 2, reference.node_points(kind, 1))
        gradient = ground.gradients[:, None, 1:].mT @ slopes @ self.velocity[:, None]
        strain = np.pad(gradient + gradient.mT, [(0, 0)] * 2 + [(0, 3 - ground.dim)] * 2) / 2
        if self.cell_loads.question.axisymmetric:
            radii = ground.corners[..., 0].mean(axis=1)
            strain[..., 2, 2] = (self.velocity[..., 0] @ _MEANS[3] / radii)[:, None]
        across = np.abs(strain).max(axis=(1, 2, 3)) * ground.thicknesses
        strain[across <= _VELOCITY_NOISE * self.top_speed] = 0.0
        return strain

    @cached_property
    def _parted(self) -> np.ndarray:
        """Which facets have a jump, other than at a structure."""
        jumps = np.abs(self._sides[:, 1] - self._sides[:, 0]).max(axis=(1, 2))
        return (jumps > _VELOCITY_NOISE * self.top_speed) & ~self.cell_loads.cut

    def _surface_work(self, traction: Floats) -> float:
        """The work of a traction that is linear on each facet."""
        swept = _MOMENTS[self.ground.dim] @ self._sides[:, 0]
        return float(self.ground.facets.areas @ (swept * traction).sum(axis=(1, 2)))

    def _body_work(self, force: Floats, soaked: Floats) -> float:
        """The work of a body force, and of what is added to that below the table."""
        below = np.vecmat(self.cell_loads.soaking.means(2, pressure=False), self.velocity)
        mean = _MEANS[self.ground.dim + 1] @ self.velocity
        return float(self.ground.volumes @ (np.vecdot(force, mean) + np.vecdot(soaked, below)))

    @cached_property
    def fixed_work(self) -> float:
        """The work of the weight, the fixed tractions, and the water within and around each cell."""
        ground, cell_loads = self.ground, self.cell_loads
        swelling = np.vecdot(cell_loads.in_cells.means(1), np.trace(self._strain, axis1=2, axis2=3))
        pressed = np.einsum("fn,fsni->fsi", cell_loads.on_facets.means(2), self._sides)
        around = ground.facets.areas @ (pressed * cell_loads.water_thrust).sum(axis=(1, 2))
        loads = self._body_work(cell_loads.weight, cell_loads.soaked)
        loads += self._surface_work(cell_loads.traction)
        return float(ground.volumes @ (cell_loads.share * swelling) + around + loads)

    def _unproven(self, what: str, cell: int | np.integer) -> Unproven:
        place = point_text(self.ground.mesh, self.ground.corners[cell].mean(axis=0))
        return Unproven(f"{what} near {place}")

    def _require_supports(self, multiple: float) -> None:
        """They must have that `multiple` of their motion."""
        cell_loads = self.cell_loads
        prescribed = multiple * cell_loads.moved[:, None, None]
        slip = (self._sides - prescribed) * cell_loads.held[:, None, None]
        worst = np.abs(self.velocity * cell_loads.pins).max(axis=(1, 2))
        np.maximum.at(worst, self.ground.facets.cells, np.abs(slip).max(axis=(2, 3)))
        if worst.max() > _VELOCITY_NOISE * self.top_speed:
            raise self._unproven(f"its {self.noun} leaves a support", worst.argmax())

    def _require_unbroken(self, facets: np.ndarray | bool, where: str = "") -> None:
        if len(cells := self.ground.facets.cells[facets & self._parted, 0]):
            raise self._unproven(f"its {self.noun} jumps{where}", cells[0])


class PlasticFlow(NamedTuple):
    """Integrals over each cell, with the jumps in its material and the structures beside it."""

    dissipation: Floats
    missed: Floats  # the rate of volume that breaks the flow rule
    shear: Floats  # the largest principal strain rate less the least
    nominal: Floats  # c cos φ times the size of the rate: the dissipation, where none is missed
    carried: float = 0.0  # the volume that the structures sweep. They may be all that moves.

    @property
    def obeys_the_rule(self) -> bool:
        """An estimate's mechanism does not, except at Gauss points."""
        return bool(self.missed.sum() <= _MOST_MISSED * (self.shear.sum() + self.carried))


class Mechanism(Kinematics):
    """A velocity, held against the strength. Ground with structures needs their `motion` too."""

    def __init__(
        self, cell_loads: CellLoads, velocity: Floats, motion: Motion | None = None
    ) -> None:
        super().__init__(cell_loads, velocity)
        frame_loads = cell_loads.frame_loads
        self.frame = FrameMotion(frame_loads, motion, velocity) if frame_loads else None
        if not (self.frame or self).top_speed:
            raise Unproven("its velocity is zero")

    @cached_property
    def _cell_rates(self) -> Floats:
        strain = self._strain
        if self.ground.dim == 3:
            return np.linalg.eigvalsh(strain)
        xx, yy, zz = (strain[..., k, k] for k in range(3))
        centre, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, strain[..., 0, 1])
        return np.stack([centre - radius, zz, centre + radius], axis=-1)

    @cached_property
    def _jump_rates(self) -> tuple[np.ndarray, Floats]:
        """The facets with a jump j, and the principal values of sym(n ⊗ j) at their coefficients."""
        dim, parted = self.ground.dim, self._parted
        jumps = self._sides[parted, 1] - self._sides[parted, 0]
        ends = jumps[:, reference.entities(SHAPES[dim], 1)].mean(axis=2)
        jumps = np.hstack([jumps[:, :dim], 2 * jumps[:, dim:] - ends])
        opening = np.vecdot(jumps, self.ground.facets.normals[parted, None])
        size = np.linalg.norm(jumps, axis=2)
        return parted, np.stack([opening - size, 0 * size, opening + size], axis=2) / 2

    def flow(self, factor: float, stress: float = 0.0) -> PlasticFlow:
        """With the strength divided by `factor`. `stress` is that of the sought load, if it is known.

        Each coefficient of a jump lies in whichever of its two materials dissipates less.
        """
        ground, strengths = self.ground, self.cell_loads.question.strengths
        stress = max(stress, self.cell_loads.load_stress)
        cohesion = self.cell_loads.cohesion

        def densities(cells: np.ndarray, rates: Floats, cohesion: Floats) -> Floats:
            criterion = Criterion.reduced(strengths, ground.region[cells], factor, cohesion)
            radius = np.nan_to_num(criterion.radius, posinf=0.0)
            dissipation = criterion.dissipation(rates, _HIGH_PRESSURE * (stress + radius))
            shear, size = np.ptp(rates, axis=-1), np.abs(rates).sum(axis=-1)
            values = dissipation, criterion.missed(rates), shear, radius * size
            return np.array(np.broadcast_arrays(*values))

        everywhere = np.arange(len(ground.cells))[:, None]
        in_cells = densities(everywhere, self._cell_rates, cohesion.means)
        totals = ground.volumes * in_cells.mean(axis=2)
        parted, rates = self._jump_rates
        cells = ground.facets.cells[parted]
        along = [cohesion.of_jumps(np.flatnonzero(parted), on_side) for on_side in cells.T]
        both = densities(cells[:, :, None], rates[:, None], np.stack(along, axis=1))
        side = both[0].argmin(axis=1)
        chosen = np.take_along_axis(both, side[None, :, None], axis=2)[:, :, 0]
        shares = ground.facets.areas[parted, None] / rates.shape[1]
        hosts = np.take_along_axis(cells, side, axis=1)
        np.add.at(totals.T, hosts, np.moveaxis(shares * chosen, 0, 2))
        if not (self.frame and (in_frame := self.frame_flow(factor, stress))):
            return PlasticFlow(*totals)
        frame = self.frame.frame
        on_faces = [in_frame.sliding, in_frame.missed, in_frame.slip, in_frame.sliding]
        np.add.at(totals.T, frame.cells[frame.faces], np.transpose(on_faces))
        flow = PlasticFlow(*totals)
        np.add.at(flow.dissipation, frame.host, in_frame.in_members)
        np.add.at(flow.nominal, frame.host, in_frame.in_members)
        speeds = np.linalg.norm(self.frame.motion.own, axis=2).mean(axis=1)
        return flow._replace(carried=float(frame.lengths @ (speeds * frame.plate)))

    def frame_flow(self, factor: float, stress: float = 0.0) -> FrameFlow | None:
        """The same for the structures alone."""
        stress = max(stress, self.cell_loads.load_stress)
        cohesion = self.cell_loads.cohesion
        return self.frame.flow(factor, cohesion, stress, _HIGH_PRESSURE) if self.frame else None

    @cached_property
    def load_work(self) -> float:
        """The work of the sought load, or else the speed of the moving support."""
        loads, frame = self.cell_loads, self.frame
        if loads.moving_area:
            speed = self._surface_work(loads.moved[:, None] / loads.moving_area)
            return speed + frame.support_speed if frame else speed
        work = self._surface_work(loads.load)
        work += self._body_work(loads.load_weight, loads.load_soaked)
        return work + frame.work(frame.loads.line_load, frame.loads.point_load) if frame else work

    def _lacking_work(self, factor: float, stress: float = 0.0) -> float:
        """What is dissipated, less the work of the fixed loads."""
        flow = self.flow(factor, stress)
        if not math.isfinite(flow.dissipation.sum()):
            raise self._unproven("it strains a part that cannot fail", flow.dissipation.argmax())
        if not flow.obeys_the_rule:
            raise self._unproven("it breaks the flow rule", flow.missed.argmax())
        on_frame = self.frame.fixed_work if self.frame else 0.0
        return float(flow.dissipation.sum() - self.fixed_work - on_frame)

    def upper_bound(self, factor: float) -> float:
        """The multiplier or force that it proves, or `factor` as a bound on the factor of safety.

        Raise `Unproven` if there is none.
        """
        cell_loads = self.cell_loads
        self._require_supports(self.load_work)
        where = " under a load, along a nail or beside a soil's own water,"
        self._require_unbroken(cell_loads.unbroken, where)
        if self.frame and len(leaving := self.frame.frame.host[self.frame.leaving(self.load_work)]):
            raise self._unproven("a structure leaves its support", leaving[0])
        if cell_loads.question.kind == "safety":
            if not self._lacking_work(factor) < 0:
                raise Unproven(f"at F = {factor:.5g} it dissipates more than the loads supply")
            return factor
        if not self.load_work > 0:
            raise Unproven("the sought load does no work on it")
        moving = cell_loads.moving_area
        per_unit = 1 / moving if moving else cell_loads.unit_stress
        rough = self._lacking_work(1.0) / self.load_work
        return self._lacking_work(1.0, abs(rough) * per_unit) / self.load_work
