"""The weight above any point, from the surfaces at which the soil changes.

For each surface above it, a point carries the soil below that surface, less the soil above it, over the
whole height between the two. In the sum, each soil is left with its own thickness.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.model import actions
from relaxfem.model.selection import rounding

_FLAT = 1e-9  # of a piece's size: a tilt that is only rounding
# Of the ground's size, and in no direction that a mesh favours. It keeps plumb lines off the edges.
_SHIFT = 1e-10 * np.array([0.7548, 0.5698])

# The flat pieces of a facet, by its nodes: vertices first, then the middles of its edges.
_PIECES = {
    2: [[0, 1]],
    3: [[0, 1, 2]],
    4: [[0, 1, 3], [0, 3, 2]],
    (2, 3): [[0, 2], [2, 1]],
    (3, 6): [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]],
    (4, 9): [
        [0, 4, 8],
        [4, 1, 8],
        [1, 6, 8],
        [6, 3, 8],
        [3, 7, 8],
        [7, 2, 8],
        [2, 5, 8],
        [5, 0, 8],
    ],
}


class Overburden(NamedTuple):
    """Flat pieces as (pieces, corners, dim), from `origin`, with the height as the last coordinate.

    `regions` has the one below each piece and the one above it, or −1 for none that counts.
    """

    origin: Floats
    corners: Floats
    regions: Indices
    level: bool = False  # horizontal layers between walls, where geostatic stress is in equilibrium

    def total(self, case: Case, water: actions.Source | None, points: Floats) -> Floats:
        """The weight of soil and of open water above some points, under the case's `water`."""
        dim, up = points.shape[1], case.up_axis(points.shape[1])
        total = water.pressure(points, up) if water else np.zeros(len(points))
        if not len(self.corners):
            return total
        # The last row is for no soil. Soil takes the place of the open water that the total starts with.
        dry, saturated = np.transpose(
            [*(region.weights(dim, up) for region in case.regions), (0, 0)]
        )
        displaced = np.append(np.full(len(case.regions), (water and water.unit_weight) or 0.0), 0.0)
        tables = [*actions.tables(case, water), water]
        distinct = list(dict.fromkeys(tables))
        depths = np.array(
            [t.height(points, up) - points[:, up] if t else 0 * total for t in distinct]
        )
        depths, table = np.maximum(depths, 0.0), np.array([distinct.index(own) for own in tables])
        heights = points[:, up] - self.origin[-1]
        plan = np.delete(points, up, axis=1) - self.origin[:-1]
        plan += self.corners[..., :-1].max() * _SHIFT[: dim - 1]
        for pieces, rows, tops in search.plumb_crossings(self.corners, plan):
            rise = np.maximum(tops - heights[rows], 0.0)
            k = self.regions[pieces].T
            own, common = (np.minimum(rise, depths[which, rows]) for which in (table[k], table[-1]))
            below, above = dry[k] * rise + (saturated - dry)[k] * own - displaced[k] * common
            total += np.bincount(rows, below - above, len(points))
        return total

    def at_corners(self, case: Case, water: actions.Source | None, corners: Floats) -> Floats:
        """The same at the (cells, corners), each from within its cell: under a face, the weight jumps."""
        centres = corners.mean(axis=1, keepdims=True)
        points = np.hstack([centres, (centres + corners) / 2])
        inside = self.total(case, water, points.reshape(-1, points.shape[2])).reshape(
            points.shape[:2]
        )
        return 2 * inside[:, 1:] - inside[:, :1]


def _facet_pieces(mesh: MeshData, members: Indices) -> Floats:
    """The (facets, pieces, corners, dim) coordinates."""
    facet = {2: "interval", 3: "triangle", 4: "quadrilateral"}
    vertices = reference.entities(mesh.cell_type, mesh.dim - 1)
    count = vertices.shape[1]
    at = reference.shape_functions(facet[count], 1, reference.node_points(facet[count], mesh.order))
    on_cell = at @ reference.node_points(mesh.cell_type, 1)[vertices]
    shapes = reference.shape_functions(mesh.cell_type, mesh.order, on_cell.reshape(-1, mesh.dim))
    nodes = (
        shapes.reshape(*on_cell.shape[:2], -1)[members[:, 1]]
        @ mesh.points[mesh.cells[members[:, 0]]]
    )
    return nodes[:, _PIECES[count if mesh.order == 1 else (count, len(at))]]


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
    kinds = [
        (r.weights(dim, case.up_axis(dim)), r.k0 or 0.0, r.water, r.pore_pressure_ratio)
        for r in case.regions
    ]
    return np.array([kinds.index(kind) for kind in kinds])


class _Surfaces:
    """The facets across which the `counted` cells change their kind, or end."""

    def __init__(
        self, case: Case, mesh: MeshData, cell_region: Indices, counted: np.ndarray
    ) -> None:
        up, facets = case.up_axis(mesh.dim), topology.facets(mesh)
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
        towards = np.concatenate(
            [self.edges, (centres[:, None] - corners[:, :, 0])[:, :, None]], axis=2
        )
        self.sense = -np.sign(np.linalg.det(towards).sum(axis=1))[:, None] * np.sign(plan)
        size = np.ptp(corners, axis=2).max(axis=2)
        self.slack = _FLAT * size + rounding(mesh)
        self.area_slack = self.slack * size ** (mesh.dim - 2)
        self.upright = np.abs(plan) <= self.area_slack

    def overburden(self, level: bool = False) -> Overburden:
        regions = np.where(
            self.sense[..., None] > 0, self.sides[:, None], self.sides[:, None, ::-1]
        )
        used = ~self.upright
        return Overburden(self.origin[self.axes], self.corners[used], regions[used], level)


def of_present_cells(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray
) -> Overburden:
    """Of all cells that are present."""
    return _Surfaces(case, mesh, cell_region, present).overburden()


def _plumb(case: Case, dim: int, regions: Indices) -> bool:
    """Whether the water is at rest, and the prestressed ones of these regions weigh straight down."""
    forces = [
        np.delete(case.regions[k].force_density(dim, case.up_axis(dim)), case.up_axis(dim))
        for k in regions.tolist()
        if case.regions[k].prestressed
    ]
    waters = [case.water_in(-1), *(case.regions[k].water for k in regions.tolist())]
    return not np.any(forces) and all(water.is_level for water in waters if water)


def survey(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray, held: np.ndarray
) -> Overburden:
    """Of the cells whose weight acts from the start. `held` marks each node's supported components."""
    counted = present & np.array([region.prestressed for region in case.regions])[cell_region]
    found = _Surfaces(case, mesh, cell_region, counted)
    horizontal = np.ptp(found.corners[..., -1], axis=2) <= found.slack
    # Cells that are absent, or have no initial stress, hold the ground up no more than the air does.
    side = ((found.sides >= 0) @ [1, -1])[:, None]
    facing = found.sense * side
    top = horizontal & (facing > 0)
    walled = _supported(mesh, found.members, found.edges, held[:, found.axes], found.area_slack)
    layered = np.where(side, top | (walled & (found.upright | (facing < 0))), horizontal).all()
    heights, size = found.corners[top][..., -1], np.ptp(mesh.points, axis=0).max()
    even = not heights.size or np.ptp(heights) <= _FLAT * size + rounding(mesh)
    return found.overburden(
        bool(layered and even and _plumb(case, mesh.dim, np.unique(cell_region[present])))
    )
