"""The weight above any point, from the surfaces at which the soil changes.

For each surface above it, a point carries the soil below that surface, less the soil above it, over the
whole height between the two. In the sum, each soil is left with its own thickness.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.model.selection import rounding

_FLAT = 1e-9  # of a piece's size: a tilt that is only rounding
# A share of the ground's size, in no direction that a mesh favours. It keeps plumb lines off edges.
_SHIFT = 1e-10 * np.array([0.7548, 0.5698])

# The flat pieces of a facet of so many vertices and nodes. Vertices come first, then middles.
_PIECES = {
    (2, 2): [[0, 1]],
    (3, 3): [[0, 1, 2]],
    (4, 4): [[0, 1, 3], [0, 3, 2]],
    (2, 3): [[0, 2], [2, 1]],
    (3, 6): [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]],
    (4, 9): [[a, b, 8] for a, b in pairwise([0, 4, 1, 6, 3, 7, 2, 5, 0])],
}


class Source(Protocol):
    """A water table or a flow, as far as the weight of its water goes."""

    @property
    def unit_weight(self) -> float | None: ...
    def height(self, points: Floats, up: int) -> Floats: ...
    def pressure(self, points: Floats, up: int) -> Floats: ...


class Overburden(NamedTuple):
    """Flat pieces as (pieces, corners, dim), from `origin`, with the height as the last coordinate.

    `regions` has the one below each piece and the one above it, or −1 for none that counts.
    """

    origin: Floats
    corners: Floats
    regions: Indices
    level: bool = False  # horizontal layers between walls, where geostatic stress is in equilibrium

    def total(self, case: Case, water: Source | None, points: Floats) -> Floats:
        """The weight of soil and of open water above some points, under the case's `water`."""
        dim, up = points.shape[1], case.up_axis(points.shape[1])
        total = water.pressure(points, up) if water else np.zeros(len(points))
        if not len(self.corners):
            return total
        # The last row is for no soil. Soil takes the place of the open water that the total starts with.
        weights = [region.weights(dim, up) for region in case.regions]
        dry, saturated = np.transpose([*weights, (0, 0)])
        displaced = np.append(np.full(len(case.regions), (water and water.unit_weight) or 0.0), 0.0)
        tables = [*(case.own_water(region) or water for region in case.regions), water]
        distinct = list(dict.fromkeys(tables))
        levels = [table.height(points, up) if table else points[:, up] for table in distinct]
        depths = np.maximum(np.array(levels) - points[:, up], 0.0)
        table = np.array([distinct.index(source) for source in tables])
        heights = points[:, up] - self.origin[-1]
        plan = np.delete(points, up, axis=1) - self.origin[:-1]
        plan += self.corners[..., :-1].max() * _SHIFT[: dim - 1]
        for pieces, rows, tops in search.plumb_crossings(self.corners, plan):
            rise = np.maximum(tops - heights[rows], 0.0)
            k = self.regions[pieces].T
            wet = np.minimum(rise, depths[table[k], rows])
            flooded = np.minimum(rise, depths[table[-1], rows])
            below, above = dry[k] * rise + (saturated - dry)[k] * wet - displaced[k] * flooded
            total += np.bincount(rows, below - above, len(points))
        return total

    def at_corners(self, case: Case, water: Source | None, corners: Floats) -> Floats:
        """The `total` at the (cells, corners), each from within its cell: under a face, it jumps."""
        centres = corners.mean(axis=1, keepdims=True)
        points = np.hstack([centres, (centres + corners) / 2])
        totals = self.total(case, water, points.reshape(-1, points.shape[2]))
        inside = totals.reshape(points.shape[:2])
        return 2 * inside[:, 1:] - inside[:, :1]


def _facet_pieces(mesh: MeshData, members: Indices) -> Floats:
    """The (facets, pieces, corners, dim) coordinates of the flat pieces of some facets."""
    facet = {2: "interval", 3: "triangle", 4: "quadrilateral"}
    vertices = reference.entities(mesh.cell_type, mesh.dim - 1)
    count = vertices.shape[1]
    at = reference.vertex_weights(facet[count], mesh.order)
    on_cell = at @ reference.node_points(mesh.cell_type, 1)[vertices]
    shapes = reference.shape_functions(mesh.cell_type, mesh.order, on_cell.reshape(-1, mesh.dim))
    cells, local = members.T
    nodes = shapes.reshape(*on_cell.shape[:2], -1)[local] @ mesh.points[mesh.cells[cells]]
    return nodes[:, _PIECES[count, len(at)]]


def _supported(
    mesh: MeshData, members: Indices, edges: Floats, held: np.ndarray, slack: Floats
) -> np.ndarray:
    """Which pieces are held in every direction in which their normal is more than `slack`."""
    normals = edges[..., 0, ::-1] if mesh.dim == 2 else np.cross(edges[..., 0, :], edges[..., 1, :])
    pressed = np.abs(normals) > slack[..., None]
    nodes = topology.group_nodes(mesh, Group(mesh.dim - 1, None, None, members))
    return (held[nodes].all(axis=1)[:, None] | ~pressed).all(axis=-1)


def _kinds(case: Case, dim: int) -> Indices:
    """Regions that weigh, press sideways and hold water alike have the same number."""
    up = case.up_axis(dim)
    kinds = [
        (r.weights(dim, up), r.k0 or 0.0, r.water, r.pore_pressure_ratio) for r in case.regions
    ]
    return np.array([kinds.index(kind) for kind in kinds])


class _Surfaces:
    """The facets across which the `counted` cells change their kind, or end."""

    def __init__(
        self, case: Case, mesh: MeshData, cell_region: Indices, counted: np.ndarray
    ) -> None:
        up = case.up_axis(mesh.dim)
        facets = topology.facets(mesh)
        self.axes = [*(k for k in range(mesh.dim) if k != up), up]
        kinds = np.where(counted, _kinds(case, mesh.dim)[cell_region], -1)
        sides = kinds[facets.sides[0]]
        sides[facets.uses == 1, 1] = -1
        changing = sides[:, 0] != sides[:, 1]
        # `sides` has the region of a facet's own cell, and then its neighbour's.
        self.members, self.sides = facets.members[changing], sides[changing]
        self.origin = mesh.points.min(axis=0)
        local = replace(mesh, points=mesh.points - self.origin)
        self.corners = corners = _facet_pieces(local, self.members)[..., self.axes]
        self.edges = corners[:, :, 1:] - corners[:, :, :1]
        centres = local.points[mesh.cells[self.members[:, 0]]].mean(axis=1)[:, self.axes]
        plan = np.linalg.det(self.edges[..., :-1])
        # The sign of this volume, over that of the plan, tells whether a facet's own cell lies below.
        to_centres = centres[:, None] - corners[:, :, 0]
        towards = np.concatenate([self.edges, to_centres[:, :, None]], axis=2)
        self.sense = -np.sign(np.linalg.det(towards).sum(axis=1))[:, None] * np.sign(plan)
        size = np.ptp(corners, axis=2).max(axis=2)
        self.slack = _FLAT * size + rounding(mesh)
        self.area_slack = self.slack * size ** (mesh.dim - 2)
        self.upright = np.abs(plan) <= self.area_slack

    def overburden(self, level: bool = False) -> Overburden:
        own_below = self.sense[..., None] > 0
        regions = np.where(own_below, self.sides[:, None], self.sides[:, None, ::-1])
        used = ~self.upright
        return Overburden(self.origin[self.axes], self.corners[used], regions[used], level)


def of_present_cells(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray
) -> Overburden:
    """The overburden of all cells that are present."""
    return _Surfaces(case, mesh, cell_region, present).overburden()


def _plumb(case: Case, dim: int, regions: Indices) -> bool:
    """Whether the water is at rest, and the prestressed ones of these regions weigh straight down."""
    up = case.up_axis(dim)
    soils = [case.regions[k] for k in regions.tolist()]
    forces = [np.delete(soil.force_density(dim, up), up) for soil in soils if soil.prestressed]
    waters = [case.water_in(-1), *(soil.water for soil in soils)]
    return not np.any(forces) and all(water.is_level for water in waters if water)


def survey(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray, held: np.ndarray
) -> Overburden:
    """The overburden of the cells that weigh from the start. `held` marks each node's supports."""
    counted = present & np.array([region.prestressed for region in case.regions])[cell_region]
    surfaces = _Surfaces(case, mesh, cell_region, counted)
    horizontal = np.ptp(surfaces.corners[..., -1], axis=2) <= surfaces.slack
    # Cells that are absent, or have no initial stress, hold the ground up no more than the air does.
    side = ((surfaces.sides >= 0) @ [1, -1])[:, None]
    facing = surfaces.sense * side
    top = horizontal & (facing > 0)
    held = held[:, surfaces.axes]
    walled = _supported(mesh, surfaces.members, surfaces.edges, held, surfaces.area_slack)
    layered = np.where(side, top | (walled & (surfaces.upright | (facing < 0))), horizontal).all()
    heights = surfaces.corners[top][..., -1]
    size = np.ptp(mesh.points, axis=0).max()
    even = not heights.size or np.ptp(heights) <= _FLAT * size + rounding(mesh)
    level = layered and even and _plumb(case, mesh.dim, np.unique(cell_region[present]))
    return surfaces.overburden(bool(level))
