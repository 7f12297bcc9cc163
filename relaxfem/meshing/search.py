"""Which cell holds a point, and where in it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference
from relaxfem.meshing.data import MeshData

TOLERANCE = 1e-6
"""How far outside its cell a point may lie, as a share of the cell's size."""

_REACH = 0.2  # of a reference cell. Further out, a curved cell's map means nothing.
_SETTLED = 1e-9  # a step in reference coordinates after which Newton's method stops
_FEW_PAIRS = 1_000_000  # To try so many is quicker than to build a tree.
_BATCH = 20_000  # boxes that are searched at once, which bounds the memory for their pairs


class Location(NamedTuple):
    """Each point's cell and reference coordinates. A point outside gets a nearby place inside."""

    cells: Indices
    points: Floats
    inside: np.ndarray


def position(mesh: MeshData, cells: Indices, points: Floats) -> Floats:
    """The physical position of one reference point in each of `cells`."""
    shapes = reference.shape_functions(mesh.cell_type, mesh.order, points)
    return np.einsum("pn,pni->pi", shapes, mesh.points[mesh.cells[cells]])


def _pull_back(mesh: MeshData, cells: Indices, targets: Floats) -> Floats:
    """Invert the map of each cell by Newton's method, and clip the result to the cell."""
    nodes = mesh.points[mesh.cells[cells]]
    points = np.tile(reference.node_points(mesh.cell_type, 1).mean(axis=0), (len(cells), 1))
    active = np.arange(len(cells))
    for _ in range(10):
        at = points[active]
        jacobian = (reference.shape_gradients(mesh.cell_type, mesh.order, at) @ nodes[active]).mT
        jacobian[np.linalg.det(jacobian) == 0] = np.eye(mesh.dim)
        miss = targets[active] - position(mesh, cells[active], at)
        step = np.linalg.solve(jacobian, miss[..., None])[..., 0]
        points[active] = np.clip(at + step, -_REACH, 1 + _REACH)
        active = active[np.abs(points[active] - at).max(axis=1) > _SETTLED]
        if not len(active):
            break
    points = np.clip(points, 0.0, 1.0)
    if mesh.cell_type in reference.SIMPLICES:
        points /= np.maximum(points.sum(axis=1, keepdims=True), 1.0)
    return points


def _holds(mesh: MeshData, cells: Indices, targets: Floats, sizes: Floats) -> np.ndarray:
    miss = position(mesh, cells, _pull_back(mesh, cells, targets)) - targets
    return np.abs(miss).max(axis=1) <= 1e-8 * sizes + 1e-14 * np.abs(targets).max(axis=1)


def _tree(points: Floats) -> KDTree:
    """A tree for one search, which is quick to build."""
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def boxes_holding(low: Floats, high: Floats, targets: Floats) -> Iterator[tuple[Indices, Indices]]:
    """In batches, every pair of a box and a target in it."""
    if not len(targets) or not len(low):
        return
    if len(low) * len(targets) <= _FEW_PAIRS:
        axes = zip(low.T[..., None], high.T[..., None], targets.T, strict=True)
        boxes, rows = np.nonzero(np.logical_and.reduce([(a <= x) & (x <= b) for a, b, x in axes]))
        yield boxes, rows
        return
    tree = _tree(targets)
    centres = (low + high) / 2
    halves = (high - low) / 2
    # Boxes of like size are searched together, so that a large one widens no small one's search.
    sizes = halves.max(axis=1)
    classes = np.floor(np.log2(sizes))
    order = np.argsort(classes, kind="stable")
    changes = np.flatnonzero(np.diff(classes[order])) + 1
    bounds = np.union1d(changes, np.arange(0, len(order), _BATCH))
    for part in np.split(order, bounds[1:].astype(int)):
        near = _tree(centres[part]).sparse_distance_matrix(
            tree, sizes[part].max() * (1 + 1e-9), p=np.inf, output_type="ndarray"
        )
        boxes, rows = part[near["i"]], near["j"]
        inside = ((targets[rows] >= low[boxes]) & (targets[rows] <= high[boxes])).all(axis=1)
        yield boxes[inside], rows[inside]


def linear_gradients(corners: Floats) -> Floats:
    """The gradients of the barycentric coordinates of (simplices, vertices, dim) `corners`."""
    spans = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 2:  # LAPACK is slow on many small matrices.
        determinants = spans[:, 0, 0] * spans[:, 1, 1] - spans[:, 0, 1] * spans[:, 1, 0]
        opposite = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        return opposite[..., ::-1] * [-1, 1] / determinants[:, None, None]
    inverse = np.linalg.inv(spans).mT
    return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)


def barycentric(
    corners: Floats, gradients: Floats, targets: Floats, margin: float
) -> Iterator[tuple[Indices, Indices, Floats]]:
    """In batches: a simplex, a target within `margin` of its box, and its barycentric coordinates."""
    low, high = corners.min(axis=1) - margin, corners.max(axis=1) + margin
    for simplices, rows in boxes_holding(low, high, targets):
        shares = np.matvec(gradients[simplices], targets[rows] - corners[simplices, 0])
        shares[:, 0] += 1
        yield simplices, rows, shares


def plumb_crossings(
    pieces: Floats, plan: Floats, margin: float = 0.0
) -> Iterator[tuple[Indices, Indices, Floats]]:
    """In batches: a flat piece, a position in `plan` whose plumb line crosses it, and the height there.

    The (pieces, corners, dim) have the height last, and none is upright. With a `margin`, a line through
    an edge crosses the pieces on both sides, whatever the rounding.
    """
    corners = pieces[..., :-1]
    least_share = -TOLERANCE if margin else 0.0
    for crossed, rows, shares in barycentric(corners, linear_gradients(corners), plan, margin):
        within = shares.min(axis=1) >= least_share
        heights = np.vecdot(shares, pieces[crossed, :, -1])
        yield crossed[within], rows[within], heights[within]


def other_cell(mesh: MeshData, targets: Floats, excluded: Indices) -> Indices:
    """For each target, a cell other than its `excluded` one that holds it, or −1. No cell is passed over."""
    holders = np.full(len(targets), -1)
    nodes = mesh.points[mesh.cells]
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    for boxes, held in boxes_holding(low, high, targets):
        cells, rows = (array[boxes != excluded[held]] for array in (boxes, held))
        if len(rows):
            inside = _holds(mesh, cells, targets[rows], (high[cells] - low[cells]).max(axis=1))
            holders[rows[inside]] = cells[inside]
    return holders


def locate(mesh: MeshData, targets: Floats, candidates: int = 512) -> Location:
    """Try the cells in the order of their centres' distance, up to `candidates` of them."""
    nodes = mesh.points[mesh.cells]
    tree = KDTree(nodes.mean(axis=1))
    sizes = np.ptp(nodes, axis=1).max(axis=1)
    cells, points = np.zeros(len(targets), np.int64), np.zeros(targets.shape)
    misses = np.full(len(targets), np.inf)
    pending = np.arange(len(targets))
    tried = 0
    while len(pending) and tried < min(candidates, len(nodes)):
        ranks = list(range(tried + 1, min(2 * tried + 1, len(nodes)) + 1))
        near = np.reshape(tree.query(targets[pending], k=ranks)[1], -1)
        wanted = np.repeat(targets[pending], len(ranks), axis=0)
        local = _pull_back(mesh, near, wanted)
        miss = np.linalg.norm(position(mesh, near, local) - wanted, axis=1)
        best = miss.reshape(len(pending), -1).argmin(axis=1) + len(ranks) * np.arange(len(pending))
        better = miss[best] < misses[pending]
        rows, best = pending[better], best[better]
        cells[rows], points[rows], misses[rows] = near[best], local[best], miss[best]
        pending = np.flatnonzero(misses > TOLERANCE * sizes[cells])
        tried = ranks[-1]
    return Location(cells, points, misses <= TOLERANCE * sizes[cells])
