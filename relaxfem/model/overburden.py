"""The buoyant weight above any point, from the surfaces at which the unit weight changes.

Going down through such a surface, the weight changes by a step. So a point carries, for each surface
above it, that step times the height between the two.
"""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import Group, MeshData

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
    """Flat pieces as (pieces, corners, dim), with the height as the last coordinate.

    `steps` are the weight below less that above: over the water table, and buoyant under it.
    """

    corners: Floats
    steps: Floats
    level: bool  # horizontal layers between walls, where the geostatic stress is in equilibrium

    def above(self, points: Floats, water: Floats) -> Floats:
        """The vertical effective pressure at points whose last coordinate is the height."""
        origin, size = (
            self.corners.min(axis=(0, 1), initial=np.inf),
            np.ptp(points, axis=0).max() if len(points) else 0.0,
        )
        if not len(self.corners) or not len(points):
            return np.zeros(len(points))
        # A slight shift keeps every plumb line off the edges between pieces.
        plan = (
            points[:, :-1]
            - origin[:-1]
            + 1e-10 * size * np.array([0.7548, 0.5698])[: points.shape[1] - 1]
        )
        flat, pressure = self.corners[..., :-1] - origin[:-1], np.zeros(len(points))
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


def _supported(mesh: MeshData, members: Indices, edges: Floats, held: np.ndarray) -> np.ndarray:
    """Which pieces are held in every direction that their normal has."""
    normals = edges[..., 0, ::-1] if mesh.dim == 2 else np.cross(edges[..., 0, :], edges[..., 1, :])
    pressed = np.abs(normals) > 1e-9 * np.abs(normals).max(axis=-1, keepdims=True)
    nodes = topology.group_nodes(mesh, Group(mesh.dim - 1, None, None, members))
    return (held[nodes].all(axis=1)[:, None] | ~pressed).all(axis=-1)


def survey(
    case: Case, mesh: MeshData, cell_region: Indices, present: np.ndarray, held: np.ndarray
) -> Overburden:
    """Of the cells whose weight acts from the start. `held` marks each node's supported components."""
    up, water = case.up_axis(mesh.dim), case.water.unit_weight if case.water else 0.0
    table = np.array(
        [
            [*r.weights(mesh.dim, up), -1.0 if r.k0 is None else r.k0]
            if r.prestressed
            else [0.0, water, -2.0]
            for r in case.regions
        ]
    ) - [0.0, water or 0.0, 0.0]
    values = np.where(present[:, None], table[cell_region], [0.0, 0.0, -2.0])
    facets = topology.facets(mesh)
    # Each facet's first cell, less its second or the air.
    steps = np.zeros((len(facets.uses), 3))
    steps[facets.uses == 1] = [0.0, 0.0, 2.0]
    first = facets.members[facets.of_cells, 0] == np.arange(len(mesh.cells))[:, None]
    np.add.at(steps, facets.of_cells, np.where(first[..., None], 1.0, -1.0) * values[:, None])
    changing = steps.any(axis=1)
    members, steps, outer = facets.members[changing], steps[changing], facets.uses[changing] == 1

    axes = [*(k for k in range(mesh.dim) if k != up), up]
    corners = _facet_pieces(mesh, members)[..., axes]
    edges, inward = (
        corners[:, :, 1:] - corners[:, :, :1],
        mesh.points[mesh.cells[members[:, 0]]].mean(axis=1)[:, axes],
    )
    plan = np.linalg.det(edges[..., :-1])
    # The sign of this volume, over that of the plan, tells whether the first cell lies below.
    towards = np.concatenate([edges, (inward[:, None] - corners[:, :, 0])[:, :, None]], axis=2)
    sense = -np.sign(np.linalg.det(towards).sum(axis=1))[:, None] * np.sign(plan)
    size = np.ptp(corners, axis=2).max(axis=2)
    upright = np.abs(plan) <= 1e-9 * size ** (mesh.dim - 1)
    horizontal = np.ptp(corners[..., -1], axis=2) <= 1e-9 * size
    top = horizontal & (sense > 0)
    heights = corners[top & outer[:, None]][..., -1]
    even = not heights.size or np.ptp(heights) <= 1e-9 * np.ptp(mesh.points, axis=0).max()
    walled = _supported(mesh, members, edges, held[:, axes])
    level = (
        even
        and np.where(outer[:, None], top | (walled & (upright | (sense < 0))), horizontal).all()
    )
    signed = sense[..., None] * steps[:, None, :2]
    used = ~upright & signed.any(axis=2)
    return Overburden(
        corners[used], signed[used], bool(level) and (case.water is None or case.water.is_level)
    )
