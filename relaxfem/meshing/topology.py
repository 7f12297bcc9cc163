"""Which cells share which entities."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference
from relaxfem.meshing.data import Group, MeshData


def label_sets(rows: Indices) -> tuple[Indices, Indices]:
    """Number the distinct sets among `rows`. Return each row's number and each set's first row."""
    pairs = rows.shape[1] == 2 and 0 <= rows.min(initial=0) <= rows.max(initial=0) < 2**31
    keys = edge_keys(rows)[None] if pairs else np.sort(rows, axis=1).T
    order = np.lexsort(keys[::-1])
    starts = np.ones(len(rows), bool)
    starts[1:] = np.diff(keys[:, order]).any(axis=0)
    labels = np.empty(len(rows), np.int64)
    labels[order] = np.cumsum(starts) - 1
    return labels, order[starts]


def match_sets(known: Indices, wanted: Indices) -> Indices:
    """For each row of `wanted`, the first row of `known` with the same entries, or −1."""
    labels, first = label_sets(np.vstack([known, wanted]))
    found = first[labels[len(known) :]]
    return np.where(found < len(known), found, -1)


def repeats(rows: Indices) -> np.ndarray:
    """Which rows hold a number twice."""
    return (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)


@dataclass(frozen=True)
class Entities:
    """The entities of one dimension: each cell's, one (cell, local index) for each, and its uses."""

    of_cells: Indices
    members: Indices
    uses: Indices


def entities(cells: Indices, cell_type: str, dim: int) -> Entities:
    """Find the distinct vertices, edges or faces."""
    local = reference.entities(cell_type, dim)
    labels, first = label_sets(cells[:, local].reshape(-1, local.shape[1]))
    members = np.column_stack(np.divmod(first, len(local)))
    return Entities(labels.reshape(len(cells), -1), members, np.bincount(labels))


def mesh_entities(mesh: MeshData, dim: int) -> Entities:
    """A mesh's entities of one dimension. They are found once, also for its copies by `replace`."""
    if dim not in mesh.tables or mesh.tables[dim][0] is not mesh.cells:
        mesh.tables[dim] = mesh.cells, entities(mesh.cells, mesh.cell_type, dim)
    return mesh.tables[dim][1]


def facets(mesh: MeshData) -> Entities:
    """The edges of a plane mesh, or the faces of a solid one."""
    return mesh_entities(mesh, mesh.dim - 1)


def uses_by(mesh: MeshData, dim: int, present: np.ndarray) -> Indices:
    """How many of the present cells have each of the mesh's entities. An outer facet has one."""
    table = mesh_entities(mesh, dim)
    return np.bincount(table.of_cells[present].ravel(), minlength=len(table.uses))


def outer_facets(mesh: MeshData, present: np.ndarray) -> Group:
    """The facets that bound the present cells. Each is listed with its present cell."""
    outer = uses_by(mesh, mesh.dim - 1, present) == 1
    members = np.argwhere(outer[facets(mesh).of_cells] & present[:, None])
    return Group(mesh.dim - 1, None, None, members)


def group_nodes(mesh: MeshData, group: Group) -> Indices:
    """The nodes of each member of a group, a row for each."""
    if group.dim == mesh.dim:
        return mesh.cells[group.members]
    cells, local = group.members.T
    nodes = reference.closure(mesh.cell_type, mesh.order, group.dim)[local]
    return mesh.cells[cells[:, None], nodes]


def _second_order_numbers(mesh: MeshData) -> Indices:
    if mesh.order == 2:
        return mesh.cells
    if -1 not in mesh.tables or mesh.tables[-1][0] is not mesh.cells:
        mesh.tables[-1] = mesh.cells, number_nodes(mesh.cells, mesh.cell_type, 2)
    return mesh.tables[-1][1]


def second_order_nodes(mesh: MeshData, group: Group) -> np.ndarray:
    """Which second-order nodes of each cell belong to a group of facets, edges or vertices."""
    numbers, (cells, local) = _second_order_numbers(mesh), group.members.T
    marks = np.zeros(numbers.max() + 1, bool)
    marks[numbers[cells[:, None], reference.closure(mesh.cell_type, 2, group.dim)[local]]] = True
    marks[numbers[*group.loose.T]] = True
    return marks[numbers]


def nodes_beyond(mesh: MeshData, marked: np.ndarray, group: Group) -> Indices:
    """A row (cell, node) for each distinct `marked` second-order node that the group lacks."""
    rows = np.argwhere(marked & ~second_order_nodes(mesh, group))
    return rows[np.unique(_second_order_numbers(mesh)[*rows.T], return_index=True)[1]]


def node_positions(mesh: MeshData, rows: Indices) -> Floats:
    """Where some rows (cell, second-order node) lie."""
    at = reference.node_points(mesh.cell_type, 2)
    shapes = reference.shape_functions(mesh.cell_type, mesh.order, at)[rows[:, 1]]
    return np.vecmat(shapes, mesh.points[mesh.cells[rows[:, 0]]])


def bodies(mesh: MeshData, present: np.ndarray | slice = slice(None)) -> Indices:
    """Number the sets of present cells that facets join; −1 is absent. A hinge joins no bodies."""
    of_cells, numbers = facets(mesh).of_cells[present], np.full(len(mesh.cells), -1)
    if len(of_cells):
        starts = np.arange(0, of_cells.size + 1, of_cells.shape[1])
        incidence = sparse.csr_array((np.ones(of_cells.size), of_cells.ravel(), starts))
        numbers[present] = csgraph.connected_components(incidence @ incidence.T, directed=False)[1]
    return numbers


def node_count(mesh: MeshData, order: int) -> int:
    """How many nodes the mesh has at some order."""
    inside = [reference.nodes_inside(mesh.cell_type, order, dim) for dim in range(mesh.dim + 1)]
    return sum(
        each * len(mesh_entities(mesh, dim).members) for dim, each in enumerate(inside) if each
    )


def number_nodes(vertices: Indices, cell_type: str, order: int) -> Indices:
    """Give consecutive numbers to all nodes of cells that are known by their vertices."""
    size, blocks, offset = len(reference.node_entities(cell_type, order)), list[Indices](), 0
    for dim in range(reference.DIMENSIONS[cell_type] + 1):
        if sum(block.shape[1] for block in blocks) < size:
            found = entities(vertices, cell_type, dim)
            blocks.append(found.of_cells + offset)
            offset += len(found.members)
    return np.hstack(blocks)


def connect(vertices: Indices, nodes: Floats, cell_type: str, order: int) -> MeshData:
    """Make a mesh from each cell's vertex numbers and its (cells, nodes, dim) coordinates."""
    cells = number_nodes(vertices, cell_type, order)
    points = np.empty((cells.max() + 1, nodes.shape[2]))
    points[cells] = nodes
    return MeshData(points, cells, cell_type, order)


def opened(mesh: MeshData, cut: Indices) -> MeshData:
    """A plane mesh with cracks along some facets. Its cells and groups stay as they are."""
    found, local = facets(mesh), reference.entities(mesh.cell_type, 1)
    vertices = mesh.cells[:, : reference.vertex_count(mesh.cell_type)]
    slots = np.arange(vertices.size).reshape(vertices.shape)[:, local]
    # Around a vertex, two cells stay together if an uncut facet joins them.
    is_cut = np.isin(found.of_cells, cut)
    ends = vertices.size + 2 * found.of_cells[..., None] + vertices[:, local].argsort(axis=2)
    size = vertices.size + 2 * len(found.uses)
    links = sparse.coo_array(
        (np.ones(2 * (~is_cut).sum()), (slots[~is_cut].ravel(), ends[~is_cut].ravel())),
        (size, size),
    )
    fans = csgraph.connected_components(links, directed=False)[1][: vertices.size]
    on_cut = np.isin(vertices, vertices[:, local][is_cut])
    numbers = np.where(on_cut, len(mesh.points) + fans.reshape(vertices.shape), vertices)
    return mesh.regridded(connect(numbers, mesh.points[mesh.cells], mesh.cell_type, mesh.order))


# Splitting the edges of triangles or tetrahedra, anywhere along them.
#
# Every simplex splits its marked edges in one common order, so cells that share a face agree on it,
# and so do the facets and edges of a group.


def _pairs(simplices: Indices) -> Indices:
    return np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)


def edge_keys(ends: Indices) -> Indices:
    """One number for each pair of vertices along the last axis, whichever comes first."""
    first, second = ends[..., 0], ends[..., 1]
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def edges_of(simplices: Indices) -> tuple[Indices, Indices]:
    """The distinct edges as pairs of vertices, and those of each simplex."""
    keys, own = np.unique(edge_keys(simplices[:, _pairs(simplices)]), return_inverse=True)
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), own.reshape(len(simplices), -1)


def split_edges(simplices: Indices, edges: Indices, first: int) -> tuple[Indices, Indices]:
    """Split `edges` in their order. Edge k gets the vertex `first` + k. Also return the parents."""
    pairs, keys = _pairs(simplices), edge_keys(edges)
    order = np.argsort(keys)
    parents = np.arange(len(simplices))
    done, origins = [simplices[:0]], [parents[:0]]
    while len(simplices) and len(edges) and len(pairs):
        own = edge_keys(simplices[:, pairs])
        found = order[np.minimum(np.searchsorted(keys, own, sorter=order), len(keys) - 1)]
        rank = np.where(keys[found] == own, found, len(keys))
        whole = rank.min(axis=1) == len(keys)
        done.append(simplices[whole])
        origins.append(parents[whole])
        rank, halves = rank[~whole], np.array([simplices[~whole]] * 2)
        ends, middle = pairs[rank.argmin(axis=1)], first + rank.min(axis=1)
        for side in range(2):
            halves[side, np.arange(len(rank)), ends[:, side]] = middle
        simplices, parents = halves.reshape(-1, simplices.shape[1]), np.tile(parents[~whole], 2)
    return np.vstack([*done, simplices]), np.concatenate([*origins, parents])


def with_longest(points: Floats, edges: Indices, of_cells: Indices, marked: np.ndarray) -> Indices:
    """The marked edges with the longest edge of each of their cells, and so on, longest first.

    Splitting in that order keeps the angles away from zero.
    """
    lengths = np.linalg.norm(np.diff(points[edges], axis=1)[:, 0], axis=1)
    # Rounded, so that units and mirrors do not decide between equal edges.
    order = np.argsort(-np.round(np.log(lengths / lengths.max()), 9), kind="stable")
    longest = order[np.argsort(order)[of_cells].min(axis=1)]
    marked = marked.copy()
    while len(more := longest[marked[of_cells].any(axis=1) & ~marked[longest]]):
        marked[more] = True
    return order[marked[order]]
