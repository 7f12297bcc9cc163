"""A section's mesh. gmsh fills a box around its edges, and the triangles outside the body are dropped."""

import math
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import RelaxfemError
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.formats import isolated
from relaxfem.meshing.section.drawing import Drawing
from relaxfem.meshing.section.network import with_points

_CELLS = 500  # of the default size. Toes, loads and seams add more.
_AREA = math.sqrt(3) / 4  # of a triangle with sides of one
_GROWTH = 0.3  # of the distance from a fine place: how much larger the cells are there
_AT_TOE = 1 / 3  # of the size
_TOE = math.radians(10.0)  # the least turn of a surface that counts as a toe
_SEAM = 8.0  # the most that a cell in a thin seam is longer than the seam is thick
_AT_SEAM = 1 / 4  # of the size: the smallest cells that a seam gets
_NEAREST_PLACES = 8  # fine places, which together decide the size at a point
_MOST_SAMPLES = 200  # of the field of sizes, along each side of the box


def default_size(drawing: Drawing) -> float:
    """The length of a cell's sides. A thin section gets up to nine times the cells, to be three deep."""
    usual = math.sqrt(drawing.body.area / _CELLS / _AREA)
    return float(np.clip(drawing.body.area / drawing.size / 3, usual / 3, usual))


def _toes(drawing: Drawing, surfaces: np.ndarray) -> Floats:
    """Where some of the `surfaces` turn or meet, off the base and the sides. Only a crest does not count."""
    points, edges = drawing.network.points, drawing.network.edges[surfaces]
    along = np.diff(points[edges], axis=1)[:, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    bend = np.zeros_like(points)
    np.add.at(bend, edges, np.stack([along, -along], axis=1))
    turns = np.linalg.norm(bend, axis=1) > 2 * math.sin(_TOE / 2)
    inside = ((points > drawing.bounds[0]) & (points[:, :1] < drawing.bounds[1, 0])).all(axis=1)
    return points[turns & inside & (bend[:, 1] > 0)]


def _samples(ends: Floats, spacing: Floats | float) -> tuple[Floats, Indices]:
    """Points about that far apart along some (edges, 2, 2), and the edge of each."""
    counts = np.ceil(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / spacing).astype(int)
    edge = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5
    start, end = ends[edge].transpose(1, 0, 2)
    return start + (places / counts[edge])[:, None] * (end - start), edge


def _seams(drawing: Drawing, edges: np.ndarray, size: float) -> tuple[Floats, Floats]:
    """Points along edges that have another close beside them, and the size that each should have."""
    segments = shapely.linestrings(drawing.ends[edges])
    points, edge = _samples(drawing.ends[edges], _AT_SEAM * size)
    start, end = drawing.ends[edges][edge].transpose(1, 0, 2)
    across = (end - start) @ [[0, 1], [-1, 0]] / shapely.length(segments)[edge, None] * size / _SEAM
    rays = shapely.linestrings(np.stack([points - across, points + across], axis=1))
    sample, other = shapely.STRtree(segments).query(rays, "intersects")
    sample, other = sample[other != edge[sample]], other[other != edge[sample]]
    sizes = _SEAM * shapely.distance(shapely.points(points[sample]), segments[other])
    return points[sample], np.maximum(sizes, _AT_SEAM * size)


def _size_view(box: Floats, size: float, places: Floats, sizes: Floats) -> dict:
    """For gmsh: sizes that grow from those at some `places` up to `size`."""
    counts = np.clip(np.ptp(box, axis=0) / size, 2, _MOST_SAMPLES).astype(int) + 1
    grid = np.stack(np.meshgrid(*map(np.linspace, *box, counts)), axis=-1).reshape(-1, 2)
    points = np.vstack([grid, places])
    wanted = np.full(len(points), size)
    if len(places):
        ranks = list(range(1, min(len(places), _NEAREST_PLACES) + 1))
        distances, nearest = KDTree(places).query(points, k=ranks)
        wanted = np.minimum(wanted, (sizes[nearest] + _GROWTH * distances).min(axis=1))
    cells = Delaunay(points).simplices
    rows = np.pad(points[cells], ((0, 0), (0, 0), (0, 1))).mT.reshape(-1, 9)
    return {"kind": "ST", "rows": np.hstack([rows, wanted[cells]])}


def mesh(
    drawing: Drawing,
    size: float,
    bare: np.ndarray,
    nodes: Floats,
    node_sizes: Floats,
    along: Floats,
) -> MeshData:
    """Cells of about that size. They are finer at the toes of the edges that can be `bare`.

    Each of `nodes` lies on an edge, and gets a node with cells of its own size. The mesh also follows each
    edge that has a finite size of cells `along` it.
    """
    used = drawing.followed | np.isfinite(along)
    box = drawing.bounds + min(size, drawing.size) * np.array([[-1], [1]])
    limits.require_cells(np.ptp(box, axis=0).prod() / size**2 / _AREA)
    toes = _toes(drawing, bare)
    seams, seam_sizes = _seams(drawing, used, size)
    on_lines, edge = _samples(drawing.ends, along)
    places = np.vstack([nodes, toes, seams, on_lines])
    sizes = np.concatenate(
        [node_sizes, np.full(len(toes), _AT_TOE * size), seam_sizes, along[edge]]
    )
    points, pieces, parents = with_points(drawing.network, used, nodes, drawing.tolerance)
    view = _size_view(box, size, places, sizes)
    try:
        filled = isolated.call("gmsh", "mesh_box", box=box, points=points, lines=pieces, sizes=view)
    except isolated.TaskDied:
        raise RelaxfemError("gmsh crashed on the section. Try another size.") from None
    points, cells, segments, piece = filled
    corners = points[cells]
    face = drawing.face_at(corners.mean(axis=1))
    clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    cells = np.where(clockwise[:, None], cells[:, ::-1], cells)[face >= 0]
    face = face[face >= 0]
    meshed = topology.connect(cells, points[cells] + drawing.origin, "triangle", 1)

    members = topology.facets(meshed).members
    facet = topology.match_sets(
        cells[members[:, :1], reference.entities("triangle", 1)[members[:, 1]]], segments
    )
    if facet.min() < 0:
        lost = drawing.place(points[segments[facet.argmin()]].mean(axis=0))
        raise RelaxfemError(
            f"gmsh did not follow the section's lines near {lost}. Try another size."
        )
    groups = [
        Group(2, None, name, np.flatnonzero(in_area[face]), zone=name in drawing.zones)
        for name, in_area in drawing.areas.items()
    ]
    groups += [
        Group(1, None, name, members[np.unique(facet[on_line[parents[piece]]])])
        for name, on_line in drawing.lines.items()
        if on_line.any()
    ]
    return replace(
        meshed, groups=tuple(groups), notes=tuple(drawing.notes), warnings=tuple(drawing.warnings)
    )
