"""The buoyant weight above any point, from the surfaces at which the unit weight changes.

Going down through such a surface, the weight changes by a step. So a point carries, for each surface
above it, that step times the height between the two.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import Group, MeshData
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

    `steps` are the weight below less that above: over the water table, and buoyant under it.
    """

    origin: Floats
    corners: Floats
    steps: Floats
    level: bool  # horizontal layers between walls, where the geostatic stress is in equilibrium

    def above(self, points: Floats, water: Floats) -> Floats:
        """The vertical effective pressure at points whose last coordinate is the height."""
        pressure = np.zeros(len(points))
        if not len(self.corners):
            return pressure
        points = points - self.origin
        water = water - self.origin[-1]
        flat = self.corners[..., :-1]
        plan = points[:, :-1] + flat.max() * _SHIFT[: flat.shape[2]]
        for pieces, rows in search.boxes_holding(flat.min(axis=1), flat.max(axis=1), plan):
            edges = (flat[pieces, 1:] - flat[pieces, :1]).mT
            local = np.linalg.solve(edges, (plan[rows] - flat[pieces, 0])[..., None])[..., 0]
            shares = np.column_stack([1 - local.sum(axis=1), local])
            own, table = points[rows, -1], water[rows]
            height = np.maximum(np.vecdot(shares, self.corners[pieces, :, -1]), own)
            dry = np.maximum(height, table) - np.maximum(own, table)
            parts = np.vecdot(self.steps[pieces], np.column_stack([dry, height - own - dry]))
            pressure += np.bincount(rows, parts * (shares >= 0).all(axis=1), len(points))
        return pressure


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


def _interfaces(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray
) -> tuple[Indices, Floats, Floats]:
    """The facets across which the prestressed ground changes, their steps in weight, and their sides.

    A step is the weight of a facet's own cell less its neighbour's. The side is 1 if only its own
    cell is prestressed, −1 if only the neighbour is, and else 0.
    """
    water = (case.water.unit_weight or 0.0) if case.water else 0.0
    table = np.zeros((len(case.regions), 4))
    for row, region in zip(table, case.regions, strict=True):
        if region.prestressed:
            dry, saturated = region.weights(mesh.dim, case.up_axis(mesh.dim))
            row[:] = dry, saturated - water, region.k0 or 0.0, 1.0
    values = table[cell_region] * present[:, None]
    facets = topology.facets(mesh)
    own = facets.members[facets.of_cells, 0] == np.arange(len(mesh.cells))[:, None]
    steps = np.zeros((len(facets.uses), 4))
    np.add.at(steps, facets.of_cells, np.where(own[..., None], 1.0, -1.0) * values[:, None])
    changing = steps.any(axis=1)
    return facets.members[changing], steps[changing, :2], steps[changing, 3]


def _plumb(case: Case, dim: int, regions: Indices) -> bool:
    """Whether the water is at rest, and the prestressed ones of these regions weigh straight down."""
    forces = [
        np.delete(case.regions[k].force_density(dim, case.up_axis(dim)), case.up_axis(dim))
        for k in regions.tolist()
        if case.regions[k].prestressed
    ]
    return not np.any(forces) and (case.water is None or case.water.is_level)


def survey(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray, held: np.ndarray
) -> Overburden:
    """Of the cells whose weight acts from the start. `held` marks each node's supported components."""
    up = case.up_axis(mesh.dim)
    axes = [*(k for k in range(mesh.dim) if k != up), up]
    members, steps, side = _interfaces(case, mesh, cell_region, present)
    origin = mesh.points.min(axis=0)
    local = replace(mesh, points=mesh.points - origin)
    corners = _facet_pieces(local, members)[..., axes]
    edges = corners[:, :, 1:] - corners[:, :, :1]
    centres = local.points[mesh.cells[members[:, 0]]].mean(axis=1)[:, axes]
    plan = np.linalg.det(edges[..., :-1])
    # The sign of this volume, over that of the plan, tells whether a facet's own cell lies below.
    towards = np.concatenate([edges, (centres[:, None] - corners[:, :, 0])[:, :, None]], axis=2)
    sense = -np.sign(np.linalg.det(towards).sum(axis=1))[:, None] * np.sign(plan)

    size = np.ptp(corners, axis=2).max(axis=2)
    slack = _FLAT * size + rounding(mesh)
    area_slack = slack * size ** (mesh.dim - 2)
    upright = np.abs(plan) <= area_slack
    horizontal = np.ptp(corners[..., -1], axis=2) <= slack
    # Cells that are absent, or have no initial stress, hold the ground up no more than the air does.
    facing = sense * side[:, None]
    top = horizontal & (facing > 0)
    walled = _supported(mesh, members, edges, held[:, axes], area_slack) & (upright | (facing < 0))
    layered = np.where(side[:, None], top | walled, horizontal).all()
    heights = corners[top][..., -1]
    even = not heights.size or np.ptp(heights) <= _FLAT * local.points.max() + rounding(mesh)
    level = layered and even and _plumb(case, mesh.dim, np.unique(cell_region[present]))

    signed = sense[..., None] * steps[:, None]
    used = ~upright & signed.any(axis=2)
    return Overburden(origin[axes], corners[used], signed[used], bool(level))
