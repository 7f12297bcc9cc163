"""Lines in a plane, split so that they meet only at their ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import clusters

MOST_SEGMENTS = 20_000
"""Each becomes a side of a cell. More are the clutter of a drawing, or a survey that should be thinned."""

_MOST_PAIRS = 2_000_000
"""Of segments whose boxes overlap. Hatching has more, and would take minutes."""
_BATCH = 100  # segments whose pairs are found at once
_MOST_ROUNDS = 20  # Splitting moves a line a little, so it can cross another anew.


class Network(NamedTuple):
    """Distinct `edges`, as pairs of `points`. `sources` has rows of an edge and a line that it lies on."""

    points: Floats
    edges: Indices
    sources: Indices

    def along(self, lines: Sequence[int]) -> np.ndarray:
        """Which edges lie on any of these lines."""
        edges = self.sources[np.isin(self.sources[:, 1], lines), 0]
        return np.bincount(edges, minlength=len(self.edges)) > 0

    def faces(self) -> np.ndarray:
        """The polygons that the edges enclose."""
        return shapely.get_parts(shapely.polygonize(shapely.linestrings(self.points[self.edges])))


def _too_intricate() -> InputError:
    return InputError(
        "its lines cross or crowd each other too often for a section. Keep only the outlines of the soils."
    )


def _merged(points: Floats, tolerance: float) -> Indices:
    """For each point, the first of those that it is one with."""
    tree = KDTree(np.unique(points, axis=0))
    if tree.count_neighbors(tree, tolerance) > _MOST_PAIRS:
        raise _too_intricate()
    return clusters.leaders(points, tolerance)


def _neighbours(segments: np.ndarray, tolerance: float) -> Indices:
    """The (2, pairs) segments that come within `tolerance` of each other, in both orders."""
    bounds = shapely.bounds(segments) + tolerance * np.array([-1, -1, 1, 1])
    tree, boxes = shapely.STRtree(segments), shapely.box(*bounds.T)
    batches = []
    count = 0
    for start in range(0, len(segments), _BATCH):
        batches.append(tree.query(boxes[start : start + _BATCH]) + np.array([[start], [0]]))
        count += batches[-1].shape[1]
        if count > _MOST_PAIRS:
            raise _too_intricate()
    pairs = np.hstack(batches)
    pairs = pairs[:, pairs[0] != pairs[1]]
    return pairs[:, shapely.dwithin(*segments[pairs], tolerance)]


def _splits(points: Floats, edges: Indices, tolerance: float) -> tuple[Indices, Floats]:
    """Rows (edge, point) for each point that lies on an edge. Where there is none, the edges' crossings."""
    segments = shapely.linestrings(points[edges])
    pairs = _neighbours(segments, tolerance)
    edge, point = np.repeat(pairs[0], 2), edges[pairs[1]].ravel()
    share = shapely.line_locate_point(
        segments[edge], shapely.points(points[point]), normalized=True
    )
    on = shapely.dwithin(segments[edge], shapely.points(points[point]), tolerance)
    on &= (share > 0) & (share < 1) & (edges[edge] != point[:, None]).all(axis=1)
    rows = np.unique(np.column_stack([edge, point])[on], axis=0)
    if len(rows):
        return rows, points[:0]
    first, second = segments[pairs[:, pairs[0] < pairs[1]]]
    crossing = shapely.crosses(first, second)
    return rows, shapely.get_coordinates(shapely.intersection(first[crossing], second[crossing]))


def _split(points: Floats, edges: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """The pieces of the edges between the points that `rows` puts on them, and each piece's edge."""
    rows = np.vstack([np.column_stack([np.repeat(np.arange(len(edges)), 2), edges.ravel()]), rows])
    start, end = points[edges[rows[:, 0]]].transpose(1, 0, 2)
    along = np.vecdot(points[rows[:, 1]] - start, end - start)
    edge, point = rows[np.lexsort([along, rows[:, 0]])].T
    within = edge[:-1] == edge[1:]
    return np.column_stack([point[:-1], point[1:]])[within], edge[1:][within]


def _on_edges(
    points: Floats, edges: Indices, added: Floats, tolerance: float
) -> tuple[Floats, Indices]:
    """The points with some `added`, and the rows that put those on the edges that they lie on."""
    tree = shapely.STRtree(shapely.linestrings(points[edges]))
    point, edge = tree.query(shapely.points(added), "dwithin", tolerance)
    return np.vstack([points, added]), np.column_stack([edge, len(points) + point])


def with_points(
    lines: Network, chosen: np.ndarray, added: Floats, tolerance: float
) -> tuple[Floats, Indices, Indices]:
    """The chosen edges, split at further points: all their points, the pieces, and each piece's edge."""
    count = len(lines.points)
    edges = lines.edges[chosen]
    leaders = _merged(np.vstack([lines.points, added]), tolerance)[count:]
    new = leaders == count + np.arange(len(added))
    points, rows = _on_edges(lines.points, edges, added[new], tolerance)
    pieces, parents = _split(points, edges, rows)
    used, pieces = np.unique(pieces, return_inverse=True)
    return points[used], pieces, np.flatnonzero(chosen)[parents]


def network(lines: Sequence[Floats], tolerance: float) -> Network:
    """The network of some polylines. A point within `tolerance` of an earlier one, or of a line, is on it."""
    edges: Indices
    points = np.vstack(lines)
    source = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    starts = np.flatnonzero(source[:-1] == source[1:])
    edges = starts[:, None] + np.arange(2)
    sources = np.column_stack([np.arange(len(starts)), source[starts]])
    for _ in range(_MOST_ROUNDS):
        ends = np.sort(_merged(points, tolerance)[edges], axis=1)
        sources = sources[(ends[:, 0] != ends[:, 1])[sources[:, 0]]]
        edges, numbers = np.unique(ends[sources[:, 0]], axis=0, return_inverse=True)
        sources = np.unique(np.column_stack([numbers, sources[:, 1]]), axis=0)
        if len(edges) > 2 * MOST_SEGMENTS:
            raise _too_intricate()
        rows, crossings = _splits(points, edges, tolerance) if len(edges) else (edges, points[:0])
        if not len(rows) + len(crossings):
            used, edges = np.unique(edges, return_inverse=True)
            return Network(points[used], edges, sources)
        if len(crossings):
            points, rows = _on_edges(points, edges, crossings, tolerance)
        edges, parents = _split(points, edges, rows)
        of_parents = sparse.csr_array((np.ones(len(sources)), sources.T))
        sources = np.column_stack(of_parents[parents].nonzero())
    raise _too_intricate()
