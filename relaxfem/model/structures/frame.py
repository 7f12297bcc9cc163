"""All structures as one frame of line elements, with the cells beside each.

Structures that meet share a vertex, and so are pinned together. Plates also share its rotation. A joint
is a sheet with no strength of its own, between two faces.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Joint, Member, Plate, Structure, Strut
from relaxfem.meshing import clusters, reference, topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import Ruler
from relaxfem.model.structures import routes
from relaxfem.model.structures.routes import Route

LEVER = 0.1
"""Of a plate's length. A pressure p bends it by about p times its length times this lever."""
LEFT_AND_RIGHT = np.array([1.0, -1.0])
"""What turns an element's normal towards the soil on each of its sides."""

_OF_WHOLE_FRAME = ("structures", "spans", "points", "fixed", "tolerance")


@dataclass(frozen=True, eq=False)
class Frame:
    """The first fields are of the whole frame. From `number` on, each has a row for each element.

    Elements run along their structure's path, and its normal points to the left of that. `cells` has
    the soil on the left and on the right, or −1, and `corners` which of that cell's vertices are the
    element's start and end.
    """

    structures: Sequence[Structure]
    spans: Floats  # each structure's length
    points: Floats  # of the vertices
    fixed: np.ndarray  # which vertices are ends of struts that lie on no plate
    tolerance: float

    number: Indices  # in the frame of all stages
    owner: Indices  # among the structures
    vertices: Indices
    bulge: Floats  # how far the middle of a curved one lies off its chord
    distance: Floats  # of its middle, along its structure
    free: np.ndarray  # whether it is a strut's span from pin to pin, or an anchor's free length
    facet: Indices  # of the mesh, or −1
    cells: Indices
    corners: Indices
    host: Indices  # a cell beside it, or else the nearest
    tied: np.ndarray  # whether its structure is absent, so that the soil there is whole
    jacked: np.ndarray  # whether a jack holds its force, in place of its stiffness

    def __len__(self) -> int:
        return len(self.owner)

    def select(self, rows: np.ndarray) -> Self:
        """Some of the elements."""
        names = [field.name for field in fields(self) if field.name not in _OF_WHOLE_FRAME]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def each(self, value: Callable[[Any], Any]) -> np.ndarray:
        """A property of each element's structure."""
        return np.array([value(structure) for structure in self.structures])[self.owner]

    def values(self, key: str, absent: float = np.inf) -> Floats:
        """A stiffness, a limit or a force of each element's structure, as `Structure.value` gives it."""
        return self.each(lambda structure: structure.value(key, absent))

    def of_kind(self, kind: type) -> np.ndarray:
        """Which elements are present, and of such a structure."""
        return self.each(lambda structure: isinstance(structure, kind)) & ~self.tied

    @cached_property
    def plate(self) -> np.ndarray:
        """Which elements bend."""
        return self.of_kind(Plate)

    @cached_property
    def cuts(self) -> np.ndarray:
        """Which elements part the soil. Each has a face towards each cell beside it."""
        return self.each(lambda structure: structure.cuts)

    @cached_property
    def smooth(self) -> np.ndarray:
        """Which elements carry no shear on their faces."""
        return self.each(lambda structure: structure.smooth) & ~self.tied

    @cached_property
    def faces(self) -> tuple[Indices, ...]:
        """The element and the side of each face."""
        return np.nonzero(self.cuts[:, None] & (self.cells >= 0))

    @cached_property
    def bonds(self) -> tuple[Indices, Indices]:
        """The elements of nails that lie in soil, and a side on which each has some."""
        elements = np.flatnonzero(~self.cuts & ~self.free)
        return elements, self.cells[elements].argmax(axis=1)

    @cached_property
    def force_limits(self) -> Floats:
        """The greatest axial force. A joint has none."""
        return self.each(lambda s: s.force_limit if isinstance(s, Member) else 0.0)

    @cached_property
    def pushes(self) -> np.ndarray:
        """Which elements carry compression. A geogrid or a tendon would buckle."""
        return self.plate | self.of_kind(Strut) | ~(self.cuts | self.free)

    @cached_property
    def ends(self) -> Floats:
        """The (elements, 2, 2) positions."""
        return self.points[self.vertices]

    @cached_property
    def lengths(self) -> Floats:
        """The length of each element's chord."""
        return routes.lengths(self.ends)

    @cached_property
    def tangents(self) -> Floats:
        """The unit vector along each element's chord."""
        return routes.tangents(self.ends)

    @property
    def normals(self) -> Floats:
        """The unit vector to the left of each element's chord."""
        return left_of(self.tangents)

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        """The (elements, places, 2) positions at some shares of the way, and their derivatives."""
        chords = np.diff(self.ends, axis=1)
        s = places[:, None]
        bulges = 4 * self.bulge[:, None]
        return self.ends[:, :1] + s * chords + s * (1 - s) * bulges, chords + (1 - 2 * s) * bulges

    def during(self, case: Case, stage: int, present: np.ndarray) -> Self:
        """The frame in a stage that has these cells. Only a plate is there where the soil is not."""

        def is_jacked(structure: Structure) -> bool:
            prestress = structure.value("prestress", 0.0)
            return prestress > 0 and case.stage_index(structure.schedule) == stage

        cells = np.where((self.cells >= 0) & present[self.cells], self.cells, -1)
        soil_sides = (cells >= 0).sum(axis=1)
        needed_sides = np.select([self.plate | self.free, self.of_kind(Joint)], [0, 2], 1)
        there = self.each(lambda structure: case.acts(structure.schedule, stage))
        there &= soil_sides >= needed_sides
        host = np.where(soil_sides > 0, cells.max(axis=1), self.host)
        jacked = self.free & self.each(is_jacked)
        in_stage = replace(self, cells=cells, host=host, tied=~there, jacked=jacked)
        return in_stage.select(there | (self.cuts & (soil_sides > 0)))

    def is_like(self, other: "Frame") -> bool:
        """Whether two stages have the same frame."""
        names = ("number", "cells", "tied", "jacked")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)


def left_of(vectors: Floats) -> Floats:
    """The vectors, turned anticlockwise by a right angle."""
    return vectors @ np.array([[0.0, 1.0], [-1.0, 0.0]])


def _beside(mesh: MeshData, facet: Indices, tangents: Floats) -> tuple[Indices, Indices, Floats]:
    """The `cells`, the `corners` and the `bulge` of elements on these facets."""
    of_cells = topology.facets(mesh).of_cells
    count = len(facet)
    element = np.full(of_cells.max() + 2, -1)
    element[facet] = np.arange(count)
    cell, local = np.nonzero(element[of_cells] >= 0)
    row = element[of_cells[cell, local]]
    anticlockwise = np.array(reference.outward_facets(mesh.cell_type))[local]
    ends = mesh.points[mesh.cells[cell[:, None], anticlockwise]]
    right = np.vecdot(ends[:, 1] - ends[:, 0], tangents[row]) < 0
    side = right.astype(int)
    cells = np.full((count, 2), -1)
    cells[row, side] = cell
    corners = np.zeros((count, 2, 2), int)
    corners[row, side] = np.where(right[:, None], anticlockwise[:, ::-1], anticlockwise)
    bulge = np.zeros((count, 2))
    if mesh.order == 2:
        middles = mesh.cells[cell, reference.closure(mesh.cell_type, 2, 1)[local, 2]]
        bulge[row] = mesh.points[middles] - ends.mean(axis=1)
    return cells, corners, bulge


def _elements(mesh: MeshData, structure: Structure, route: Route) -> tuple[np.ndarray, ...]:
    """In their order along the path: their ends, distances and facets, and whether they are free."""
    ends = np.vstack([mesh.points[routes.facet_ends(mesh, route.facets)], route.beyond])
    facet = np.r_[route.facets, np.full(len(route.beyond), -1)]
    distance, backwards = routes.distances(route.path, ends)
    ends[backwards] = ends[backwards, ::-1]
    free = (facet < 0) & (not structure.cuts)
    return tuple(values[np.argsort(distance)] for values in (ends, distance, facet, free))


def _vertices(
    ends: Floats, owner: Indices, facet: Indices, structures: Sequence[Structure], tolerance: float
) -> tuple[Floats, np.ndarray, Indices]:
    """The frame's `points`, which of them are `fixed`, and each element's `vertices`."""
    # The mesh's own vertices lead, so that an element on a facet keeps its place exactly.
    points = ends.reshape(-1, 2)
    order = np.argsort(np.repeat(facet < 0, 2), kind="stable")
    leaders = np.empty(len(points), int)
    leaders[order] = order[clusters.leaders(points[order], tolerance)]

    # An end of a strut that lies on no plate gets a vertex to itself, so that it holds nothing else.
    kinds = np.array([[isinstance(s, kind) for kind in (Plate, Strut)] for s in structures])
    of_plate, of_strut = np.repeat(kinds[owner], 2, axis=0).T
    outermost = np.column_stack([np.diff(owner, prepend=-1), np.diff(owner, append=-1)]) != 0
    fixed = of_strut & outermost.ravel() & ~np.isin(leaders, leaders[of_plate])
    leaders[fixed] = len(points) + np.flatnonzero(fixed)
    used, vertices = np.unique(leaders, return_inverse=True)
    return points[used % len(points)], used >= len(points), vertices.reshape(-1, 2)


def frame_on_mesh(
    structures: Sequence[Structure], mesh: MeshData, their_routes: Sequence[Route]
) -> Frame:
    """The frame of some structures on a plane mesh."""
    parts = [_elements(mesh, *pair) for pair in zip(structures, their_routes, strict=True)]
    ends, distance, facet, free = map(np.concatenate, zip(*parts, strict=True))
    owner = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    tolerance = min(4 * routes.SAME * Ruler.for_mesh(mesh).size, routes.lengths(ends).min() / 4)
    points, fixed, vertices = _vertices(ends, owner, facet, structures, tolerance)
    cells, corners, bulge = _beside(mesh, facet, routes.tangents(ends))
    host = cells.max(axis=1)
    if (host < 0).any():
        centres = mesh.points[mesh.cells].mean(axis=1)
        host[host < 0] = KDTree(centres).query(ends[host < 0].mean(axis=1))[1]
    return Frame(
        structures=structures,
        spans=np.array([routes.lengths(route.path).sum() for route in their_routes]),
        points=points,
        fixed=fixed,
        tolerance=tolerance,
        number=np.arange(len(owner)),
        owner=owner,
        vertices=vertices,
        bulge=bulge,
        distance=distance,
        free=free,
        facet=facet,
        cells=cells,
        corners=corners,
        host=host,
        tied=np.zeros(len(owner), bool),
        jacked=np.zeros(len(owner), bool),
    )
