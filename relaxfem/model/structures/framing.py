"""What holds, loads and wets a ground's frame. Elements and proofs both start here.

A face belongs to the soil beside it: it has that soil's pore pressure, and its strength is in effective
stress. So a plate feels the total stress of the soil on one side, or the open water on a bare one.
"""

from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.model import actions
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cohesion import Cohesion
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.structures import frame as frames
from relaxfem.model.structures import loading
from relaxfem.model.structures.frame import LEFT_AND_RIGHT
from relaxfem.model.water.wetting import Wetting, wetting


class FrameLoads:
    """`line` has the fixed loads at the ends of each element, for a unit of length, and `point` those on
    the vertices. `line_load` and `point_load` are the ones that are multiplied. Marks on the (vertices, 2)
    tell what is `held`, and `moved` is the motion there. `held_along` and `moved_along` are for elements.
    """

    def __init__(
        self, question: BoundsProblem, ground: SimplexMesh, in_cells: Wetting, share: Floats
    ) -> None:
        """`in_cells` is the pore pressure, of which each cell has its `share`."""
        self.question, self.ground, case = question, ground, question.case
        first = len(case.boundaries)
        routes = [
            r._replace(facets=ground.facets_of(k)) for k, r in enumerate(question.routes, first)
        ]
        self.frame = frame = frames.frame_on_mesh(case.structures, ground.mesh, routes)
        self._in_cells, self._share = in_cells, share

        weight, inertia = loading.weights(case, frame)
        self.line, self.line_load = np.zeros((2, len(frame), 2, 2))
        self.weight = (weight + question.shaken[0] * inertia)[
            :, None
        ]  # the part of `line` that is so
        self.line += self.weight
        self.line_load += question.shaken[1] * inertia[:, None]
        self.point, self.point_load, self.moved = np.zeros((3, *frame.points.shape))
        self.held, self.clamped = np.repeat(frame.fixed[:, None], 2, axis=1), frame.fixed & False
        self.moved_along = np.zeros((len(frame), 2))
        self.held_along = np.zeros((len(frame), 2), bool)
        self.moving_length = 0.0  # of the support whose force is sought, or else of its plate
        self._stations = np.zeros(len(frame.points), bool)
        for number in (k for k, boundary in enumerate(case.boundaries) if boundary.on):
            self._apply(number)

    def _apply(self, number: int) -> None:
        question, frame = self.question, self.frame
        boundary = question.case.boundaries[number]
        place = loading.place(question.case, frame, boundary)
        line, point = loading.of_boundary(
            frame, boundary, place, frame.ends, frame.normals[:, None]
        )
        fixed, multiplied = question.shares(number)
        self.line, self.point = self.line + fixed * line, self.point + fixed * point
        self.line_load += multiplied * line
        self.point_load += multiplied * point
        self._stations |= place.ends
        if number == question.load and question.kind == "force":
            self.moved[place.vertices] = self.moved_along[place.elements] = question.direction(2)
            touching = place.vertices[frame.vertices].any(axis=1) & frame.plate
            self.moving_length = (
                frame.lengths @ place.elements or frame.spans[frame.owner[touching]].max()
            )
        if question.holds(number):
            self.held[place.vertices] |= actions.held_axes(boundary, 2)
            self.held_along[place.elements] |= actions.held_axes(boundary, 2)
            self.clamped[place.ends] |= boundary.rotation is not None

    @property
    def stations(self) -> tuple[Floats, np.ndarray]:
        """The vertices that every mesh must have, and how many elements meet at each."""
        frame, ends = self.frame, self.frame.vertices.ravel()
        kinds = np.repeat(2 * frame.owner + (frame.facet < 0), 2)
        variety = np.bincount(np.unique([ends, kinds], axis=1)[0], minlength=len(frame.points))
        marked = self._stations | (variety > 1)
        return frame.points[marked], np.bincount(ends)[marked]

    def facets(self, elements: np.ndarray) -> np.ndarray:
        """Marks on the facets of some elements."""
        return np.isin(np.arange(len(self.ground.facets.inner)), self.frame.facet[elements])

    @cached_property
    def flipped(self) -> np.ndarray:
        """Which elements run against their facet."""
        starts = self.ground.points[self.ground.facets.vertices[self.frame.facet, 0]]
        return np.linalg.norm(starts - self.frame.ends[:, 0], axis=1) > self.frame.lengths / 2

    def on_sides(self, values: np.ndarray) -> np.ndarray:
        """Values at the cells' vertices or second-order nodes, at those of the (elements, sides)."""
        corners = self.frame.corners
        if values.shape[1] > 3:  # The middle of the edge opposite vertex k is node 3 + k.
            corners = np.dstack([corners, np.clip(6 - corners.sum(axis=2), 3, 5)])
        return values[self.frame.cells[..., None], corners]

    def mean_cohesion(self, cohesion: Cohesion) -> Floats:
        """The soil's on each face, under each Bernstein polynomial from its start to its end."""
        elements, sides = self.frame.faces
        means = cohesion.of_jumps(self.frame.facet[elements], self.frame.cells[elements, sides])
        return np.where(self.flipped[elements, None], means[:, [1, 2, 0]], means[:, [0, 2, 1]])

    @cached_property
    def outwards(self) -> Floats:
        """The (elements, sides, 2) normal out of each side's soil or water, where that presses on it."""
        frame = self.frame
        return -LEFT_AND_RIGHT[:, None] * (frame.normals * frame.cuts[:, None])[:, None]

    @cached_property
    def _open_water(self) -> Wetting:
        """On each side of each element that has no soil."""
        frame, up = self.frame, self.question.case.up_axis(2)
        near = ON_STEP * np.ptp(self.ground.points[:, along(up)])
        sides = -np.sign(self.outwards[..., along(up)].ravel())
        ends, flow = np.repeat(frame.ends, 2, axis=0), self.question.flow
        bare = ((frame.cells < 0) & frame.cuts[:, None]).ravel()
        if flow:
            levels = flow.open_water(ends[bare].mean(axis=1), -self.outwards.reshape(-1, 2)[bare])
            under = np.flatnonzero(bare)
            ponds = [
                (under[levels == level], Water(level, unit_weight=flow.unit_weight))
                for level in np.unique(levels)
            ]
            parts = [(own, wetting(ends[own], pond, up)) for own, pond in ponds]
            found = Wetting.joined(len(ends), parts) if parts else wetting(ends, None, up)
        else:
            found = wetting(ends, self.question.actions.water, up, sides, near)
        found = found._replace(
            pressure=found.pressure * self._share[frame.host[found.parent // 2], None]
        )
        return found.only(bare)

    @cached_property
    def pressures(self) -> Floats:
        """On the (elements, sides): the mean of the water's pressure times each quadratic shape function."""
        found, (elements, sides) = self._open_water.means(2).reshape(-1, 2, 3), self.frame.faces
        cells, corners = self.frame.cells[elements, sides], self.frame.corners[elements, sides]
        found[elements, sides] = self._share[cells, None] * self._in_cells.on_edges(
            cells, corners
        ).means(2)
        return found

    @cached_property
    def water_line(self) -> Floats:
        """At each element's ends: the linear load of the open water on it."""
        return self._open_water.nearest_linear().reshape(-1, 2, 2).mT @ self.outwards

    @cached_property
    def water_misfit(self) -> Floats:
        """On each element, the most by which the true load differs from that."""
        return self._open_water.misfit(self._open_water.nearest_linear()).reshape(-1, 2).sum(axis=1)

    @property
    def moment_reserve(self) -> Floats:
        """What a plate keeps in hand for that misfit. With no force or moment, it bends one element."""
        return self.water_misfit * self.frame.lengths**2 / 8

    def stress_of(self, line: Floats, point: Floats) -> float:
        """The size of the stress that some loads cause."""
        return float(max(np.abs(line).max(), np.abs(point).max() / self.frame.spans.max()))
