"""Mixed and collapsed cells, cut into triangles or tetrahedra that match across every facet."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference, topology
from relaxfem.meshing.raw import RawBlock

_SLIVER = 1e-3  # of its parent's volume. A cut that leaves less is made from the centre.
_FOLD = 1e-6  # of a cell's volume. A Jacobian of the other sign that is smaller is rounding.


class Cells(NamedTuple):
    """Cells by their vertex numbers and all their node coordinates, in Basix's order."""

    shape: str
    vertices: Indices
    nodes: Floats


def complete(block: RawBlock, points: Floats, order: int) -> Cells:
    """Reorder a block for Basix, and add the nodes that a linear or serendipity cell lacks."""
    shape, given = block.shape, block.nodes.shape[1]
    sites = reference.node_entities(shape, order)
    nodes = np.empty((len(block.nodes), len(sites), points.shape[1]))
    positions = reference.vtk_nodes(shape, order)
    nodes[:, positions[:given]] = points[block.nodes]
    for k in sorted(positions[given:]):
        edges = [j for j, on in enumerate(sites) if len(on) == 2 and set(on) < set(sites[k])]
        nodes[:, k] = nodes[:, sites[k]].mean(axis=1)
        if edges:  # the serendipity map at the centre of a face or of a hexahedron
            weight = len(edges) / (len(sites[k]) // 2)
            nodes[:, k] += weight * (nodes[:, edges].mean(axis=1) - nodes[:, k])
    return Cells(shape, block.vertices[:, np.argsort(reference.vtk_nodes(shape, 1))], nodes)


def spanned(cells: Cells, order: int, shape: str, corners: list[int]) -> Cells:
    """The cells of `shape` that are spanned by some vertices of `cells`."""
    at = reference.vertex_weights(shape, order) @ reference.node_points(cells.shape, 1)[corners]
    nodes = reference.shape_functions(cells.shape, order, at) @ cells.nodes
    return Cells(shape, cells.vertices[:, corners], nodes)


def oriented(cells: Cells, order: int) -> Cells:
    """Mirror the cells that run clockwise. Of a curved cell that folds, its vertices decide."""
    points, weights = reference.quadrature(cells.shape, 2)
    volumes = reference.jacobians(cells.shape, order, cells.nodes, points) @ weights
    if order == 2:
        corners = reference.node_points(cells.shape, 1)
        signed = reference.jacobians(cells.shape, 2, cells.nodes, corners) * volumes[:, None]
        folds = signed.min(axis=1) < -_FOLD * volumes**2
        straight = cells.nodes[folds, : len(corners)]
        volumes[folds] = reference.jacobians(cells.shape, 1, straight, points) @ weights
    flip = volumes < 0
    swap_x_and_y = [0, 2, 1, 3, 4, 6, 5, 7][: cells.vertices.shape[1]]
    flipped = Cells(cells.shape, cells.vertices[flip], cells.nodes[flip])
    _, cells.vertices[flip], cells.nodes[flip] = spanned(flipped, order, cells.shape, swap_x_and_y)
    return cells


def uncollapsed(block: RawBlock) -> list[RawBlock]:
    """The block, with each quadrilateral that repeats a vertex as the triangle that it is."""
    if block.shape != "quadrilateral":
        return [block]
    repeats = block.vertices == np.roll(block.vertices, -1, axis=1)
    collapsed = repeats.sum(axis=1) == 1
    # Go round from the end of the edge that has no length.
    around = (repeats[collapsed].argmax(axis=1)[:, None] + np.arange(1, 4)) % 4
    columns = around if block.nodes.shape[1] == 4 else np.hstack([around, 4 + around])
    triangles = RawBlock("triangle", np.take_along_axis(block.nodes[collapsed], columns, axis=1))
    return [part for part in (block.select(~collapsed), triangles) if len(part.nodes)]


def triangles(whole: Cells, quads: Cells, order: int) -> tuple[Cells, Indices]:
    """Cut each quadrilateral along its better diagonal. Also return each new cell's parent."""
    cuts = [
        [spanned(quads, order, "triangle", corners) for corners in cut]
        for cut in (([0, 1, 3], [0, 3, 2]), ([0, 1, 2], [1, 3, 2]))
    ]
    centre = np.full((1, 2), 1 / 3)
    smaller = [
        np.minimum(*(reference.jacobians("triangle", order, half.nodes, centre) for half in cut))
        for cut in cuts
    ]
    first = smaller[0] >= smaller[1]
    halves = list(zip(*cuts, strict=True))
    vertices = [whole.vertices, *(np.where(first, a.vertices, b.vertices) for a, b in halves)]
    nodes = [whole.nodes, *(np.where(first[..., None], a.nodes, b.nodes) for a, b in halves)]
    parents = np.arange(len(whole.nodes) + len(quads.nodes))
    cells = Cells("triangle", np.vstack(vertices), np.vstack(nodes))
    return cells, np.concatenate([parents, parents[len(whole.nodes) :]])


def _face_triangles(cycles: Indices, edges: Indices) -> list[Indices]:
    """Cut faces from their lowest vertex, unless the other diagonal is a neighbour's edge.

    That depends on the face alone, so the cells on both sides agree.
    """
    if cycles.shape[1] == 3:
        return [cycles]
    taken = [topology.match_sets(edges, cycles[:, k::2]) >= 0 for k in range(2)]
    start = np.where(taken[0] == taken[1], cycles.argmin(axis=1), taken[1])
    turned = np.take_along_axis(cycles, (start[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _coned(cells: Cells, points: Floats, edges: Indices) -> tuple[Indices, Indices, Floats]:
    """Join each cell's faces to its lowest vertex or, where that fails, to a new one at its centre.

    Return the tetrahedra, their parents, and `points` with the new vertices.
    """
    faces = [cells.vertices[:, cycle] for cycle in reference.outward_facets(cells.shape)]
    pieces = [(face, part) for face in faces for part in _face_triangles(face, edges)]
    skin = np.stack([part for _, part in pieces], axis=1)
    apex = cells.vertices.min(axis=1)
    real = (skin != np.roll(skin, 1, axis=2)).all(axis=2)
    kept = real & (skin != apex[:, None, None]).all(axis=2)
    on_own_face = np.stack([(face == apex[:, None]).any(axis=1) for face, _ in pieces], axis=1)
    volumes = np.linalg.det(points[skin] - points[apex, None, None])
    with np.errstate(invalid="ignore", divide="ignore"):
        thin = ~(volumes / volumes.sum(axis=1, keepdims=True) > _SLIVER)
    centred = (kept & (on_own_face | thin)).any(axis=1) | ~kept.any(axis=1)
    apex[centred] = len(points) + np.arange(centred.sum())
    kept[centred] = real[centred]
    kept[~kept.any(axis=1), 0] = True  # A cell without volume stays, to be refused by its position.
    parents, which = np.nonzero(kept)
    centres = points[cells.vertices[centred]].mean(axis=1)
    cut = np.column_stack([apex[parents], skin[parents, which]])
    return cut, parents, np.vstack([points, centres])


def _middles(parts: Sequence[Cells], pairs: Indices, points: Floats) -> Floats:
    """The middle of each pair of vertices: the node of their edge, else face, else cell."""
    known, places = [], []
    for size in (2, 4, 8):
        for cells in parts:
            corners = reference.node_points(cells.shape, 1)
            for k, site in enumerate(reference.node_entities(cells.shape, 2)):
                for pair in combinations(site, 2) if len(site) == size else ():
                    middle = corners[list(pair)].mean(axis=0)
                    if np.allclose(middle, corners[list(site)].mean(axis=0)):
                        known.append(cells.vertices[:, pair])
                        places.append(cells.nodes[:, k])
    rows = topology.match_sets(np.vstack(known), pairs)
    return np.where(rows[:, None] >= 0, np.vstack(places)[rows], points[pairs].mean(axis=1))


def tetrahedra(parts: Sequence[Cells], points: Floats, order: int) -> tuple[Cells, Indices]:
    """Cut solid cells of any shapes. Also return each new cell's row in the stacked `parts`."""
    edges = np.vstack([p.vertices[:, reference.entities(p.shape, 1)].reshape(-1, 2) for p in parts])
    pieces = []
    parents = []
    start = 0
    for cells in parts:
        origins: Indices = np.arange(len(cells.vertices))
        cut = cells.vertices
        if cells.shape != "tetrahedron":
            cut, origins, points = _coned(cells, points, edges)
        pieces.append(cut)
        parents.append(start + origins)
        start += len(cells.vertices)
    vertices = np.vstack(pieces)
    nodes = points[vertices]
    if order == 2:
        pairs = vertices[:, reference.entities("tetrahedron", 1)].reshape(-1, 2)
        nodes = np.hstack([nodes, _middles(parts, pairs, points).reshape(-1, 6, 3)])
    return Cells("tetrahedron", vertices, nodes), np.concatenate(parents)
