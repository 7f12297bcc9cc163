"""What holds, loads and wets a ground's frame. Elements and proofs both start here.

A face belongs to the soil beside it: it has that soil's pore pressure, and its strength is in effective
stress. So a plate feels the total stress of the soil on one side, or the open water on a bare one.
"""

from functools import cached_property
from typing import cast

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Boundary
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cohesion import Cohesion
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.structures import frame as frames
from relaxfem.model.structures import loading
from relaxfem.model.structures.ponds import Ponds
from relaxfem.model.water.pore_pressure import Groundwater
from relaxfem.model.water.wetting import Wetting


class FrameLoads:
    """`line` has the fixed loads at the ends of each element, for a unit of length, and `point` those on
    the vertices. `line_load` and `point_load` are the ones that are multiplied. Marks on the (vertices, 2)
    tell what is `held`, and `moved` is the motion there. `held_along` and `moved_along` are for elements.
    """

    def __init__(
        self, question: BoundsProblem, ground: SimplexMesh, water: Groundwater, pores: Wetting
    ) -> None:
        """`water` is the case's, and `pores` the pore pressure in the cells."""
        self.question = question
        self.ground = ground
        self._water = water
        self._pores = pores
        case = question.case
        numbered = enumerate(question.routes, len(case.boundaries))
        routes = [route._replace(facets=ground.facets_of(k)) for k, route in numbered]
        self.frame = frame = frames.frame_on_mesh(case.structures, ground.mesh, routes)
        self.outwards = loading.outward_normals(frame)

        # `weight` is the part of `line` that no boundary causes.
        self.line, self.line_load, self.weight = np.zeros((3, len(frame), 2, 2))
        self.point, self.point_load, self.moved = np.zeros((3, *frame.points.shape))
        for load in loading.loads_on(case, frame, frame.ends, frame.tangents[:, None]):
            fixed, multiplied = question.load_shares(load.cause, load.schedule)
            self.line += fixed * load.line
            self.point += fixed * load.point
            self.line_load += multiplied * load.line
            self.point_load += multiplied * load.point
            if not isinstance(load.cause, Boundary):
                self.weight += fixed * load.line

        self.held = np.repeat(frame.fixed[:, None], 2, axis=1)
        self.clamped = np.zeros(len(frame.points), bool)
        self.held_along = np.zeros((len(frame), 2), bool)
        self.moved_along = np.zeros((len(frame), 2))
        self.moving_length = 0.0  # of the support whose force is sought, or else of its plate
        self._stations = np.zeros(len(frame.points), bool)
        for number, boundary in enumerate(case.boundaries):
            if boundary.on:
                self._hold(number, boundary)

    def _hold(self, number: int, boundary: Boundary) -> None:
        question, frame = self.question, self.frame
        place = loading.place(question.case, frame, boundary)
        self._stations |= place.ends
        if number == question.load and question.kind == "force":
            self.moved[place.vertices] = self.moved_along[place.elements] = question.direction(2)
            touching = place.vertices[frame.vertices].any(axis=1) & frame.plate
            self.moving_length = (
                frame.lengths @ place.elements or frame.spans[frame.owner[touching]].max()
            )
        if question.holds(number):
            support = loading.support_of(question.case, frame, boundary)
            self.held |= support.vertices
            self.held_along |= support.along
            self.clamped |= support.clamped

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
    def _soil_shares(self) -> Floats:
        """On the (elements, sides): how much of the soil's weight and pore pressure acts."""
        cells = self.frame.cells
        return self.question.actions.weight_shares[self.ground.region[cells]] * (cells >= 0)

    @cached_property
    def open_water(self) -> Wetting:
        """On each side of each element, as far as no soil displaces it."""
        ponds = cast(Ponds, self.question.ponds)
        shares = self.question.actions.weight_shares[ponds.region] - self._soil_shares
        wanted = (shares != 0) & self.frame.cuts[:, None]
        return ponds.pressure(self.frame, self._water, wanted).scaled(shares.ravel())

    @cached_property
    def pore_water(self) -> Wetting:
        """The same for the pore water on the faces."""
        frame, faces = self.frame, self.frame.faces
        on_faces = self._pores.on_edges(frame.cells[faces], frame.corners[faces])
        pieces = Wetting.joined(2 * len(frame), [(2 * faces[0] + faces[1], on_faces)])
        return pieces.scaled(self._soil_shares.ravel())

    @cached_property
    def pressures(self) -> Floats:
        """For open water and then pore water: the (elements, sides) mean times each quadratic shape."""
        return np.array([w.means(2).reshape(-1, 2, 3) for w in (self.open_water, self.pore_water)])

    @cached_property
    def water_line(self) -> Floats:
        """At each element's ends: the linear load of the open water on it."""
        return self.open_water.nearest_linear().reshape(-1, 2, 2).mT @ self.outwards

    @cached_property
    def water_misfit(self) -> Floats:
        """On each element, the most by which the true load differs from that."""
        return self.open_water.misfit(self.open_water.nearest_linear()).reshape(-1, 2).sum(axis=1)

    @property
    def moment_reserve(self) -> Floats:
        """What a plate keeps in hand for that misfit. With no force or moment, it bends one element."""
        return self.water_misfit * self.frame.lengths**2 / 8

    def stress_of(self, line: Floats, point: Floats) -> float:
        """The size of the stress that some loads cause."""
        return float(max(np.abs(line).max(), np.abs(point).max() / self.frame.spans.max()))
