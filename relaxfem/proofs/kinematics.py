"""What a velocity or a displacement that is quadratic in each cell strains, and the work of loads on it."""

from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.meshing import reference
from relaxfem.meshing.places import point_text
from relaxfem.model.conditions import Conditions
from relaxfem.proofs import Unproven

_ROUNDING = 1e-13  # of a velocity

# The mean of each quadratic shape function over a simplex, by the count of its vertices.
_MEANS = {
    2: np.array([1, 1, 4]) / 6,
    3: np.repeat([0, 1 / 3], 3),
    4: np.repeat([-1 / 20, 1 / 5], [4, 6]),
}
# The same for each of them times each linear one, with a row for each of those.
_MOMENTS = {
    2: np.array([[1, 0, 2], [0, 1, 2]]) / 6,
    3: np.hstack([3 * np.eye(3) - 1, 8 - 4 * np.eye(3)]) / 60,
}


class Kinematics:
    """A (cells, nodes, dim) velocity. In small strains, all of this holds for a displacement too."""

    noun = "velocity"

    def __init__(self, conditions: Conditions, velocity: Floats) -> None:
        if not np.isfinite(velocity).all():
            raise Unproven(f"its {self.noun} is not a number everywhere")
        self.conditions, self.ground, self.velocity = conditions, conditions.ground, velocity
        self._sides = self.ground.facets.on_sides(velocity)
        self.top_speed = float(np.abs(velocity).max())

    @cached_property
    def _strain(self) -> Floats:
        """The 3×3 strain rate at the (cells, vertices). A hoop rate is the cell's mean."""
        ground, kind = self.ground, self.ground.mesh.cell_type
        slopes = reference.shape_gradients(kind, 2, reference.node_points(kind, 1))
        gradient = ground.gradients[:, None, 1:].mT @ slopes @ self.velocity[:, None]
        strain = np.pad(gradient + gradient.mT, [(0, 0)] * 2 + [(0, 3 - ground.dim)] * 2) / 2
        if self.conditions.question.axisymmetric:
            radii = ground.corners[..., 0].mean(axis=1)
            strain[..., 2, 2] = (self.velocity[..., 0] @ _MEANS[3] / radii)[:, None]
        across = np.abs(strain).max(axis=(1, 2, 3)) * ground.thicknesses
        strain[across <= _ROUNDING * self.top_speed] = 0.0
        return strain

    @cached_property
    def _parted(self) -> np.ndarray:
        """Which facets have a jump, other than at a structure."""
        jumps = self._sides[:, 1] - self._sides[:, 0]
        return (np.abs(jumps).max(axis=(1, 2)) > _ROUNDING * self.top_speed) & ~self.conditions.cut

    def _surface_work(self, traction: Floats) -> float:
        """Of one that is linear on each facet."""
        swept = _MOMENTS[self.ground.dim] @ self._sides[:, 0]
        return float(self.ground.facets.areas @ (swept * traction).sum(axis=(1, 2)))

    def _body_work(self, force: Floats, soaked: Floats) -> float:
        """Of a body force, and of what is added to that below the table."""
        below = np.vecmat(self.conditions.soaking.means(2, pressure=False), self.velocity)
        work = np.vecdot(force, _MEANS[self.ground.dim + 1] @ self.velocity) + np.vecdot(
            soaked, below
        )
        return float(self.ground.volumes @ work)

    @cached_property
    def fixed_work(self) -> float:
        """Of the weight, the fixed tractions, and the water within and around each cell."""
        ground, conditions = self.ground, self.conditions
        swelling = np.vecdot(conditions.in_cells.means(1), np.trace(self._strain, axis1=2, axis2=3))
        pressed = np.einsum("fn,fsni->fsi", conditions.on_facets.means(2), self._sides)
        around = ground.facets.areas @ (pressed * conditions.water_thrust).sum(axis=(1, 2))
        loads = self._body_work(conditions.weight, conditions.soaked) + self._surface_work(
            conditions.traction
        )
        return float(ground.volumes @ (conditions.share * swelling) + around + loads)

    def _unproven(self, what: str, cell: int | np.integer) -> Unproven:
        place = point_text(self.ground.mesh, self.ground.corners[cell].mean(axis=0))
        return Unproven(f"{what} near {place}")

    def _require_supports(self, multiple: float) -> None:
        """They must have that `multiple` of their motion."""
        conditions = self.conditions
        prescribed = multiple * conditions.moved[:, None, None]
        slip = (self._sides - prescribed) * conditions.held[:, None, None]
        worst = np.abs(self.velocity * conditions.pins).max(axis=(1, 2))
        np.maximum.at(worst, self.ground.facets.cells, np.abs(slip).max(axis=(2, 3)))
        if worst.max() > _ROUNDING * self.top_speed:
            raise self._unproven(f"its {self.noun} leaves a support", worst.argmax())

    def _require_unbroken(self, facets: np.ndarray | bool, where: str = "") -> None:
        if len(cells := self.ground.facets.cells[facets & self._parted, 0]):
            raise self._unproven(f"its {self.noun} jumps{where}", cells[0])
