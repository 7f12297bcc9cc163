"""Which cells share which entities, and the splitting of edges."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import clusters, reference
from relaxfem.meshing.data import Group, MeshData


def edge_keys(ends: Indices) -> Indices:
    """One number for each pair of vertices along the last axis, whichever comes first."""
    first, second = ends[..., 0], ends[..., 1]
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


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
    if known.shape[1] != wanted.shape[1]:
        return np.full(len(wanted), -1)
    # Only rows whose first entry is wanted can match, which leaves far fewer to sort.
    near = np.flatnonzero(np.isin(known[:, 0], wanted))
    labels, first = label_sets(np.vstack([known[near], wanted]))
    matches = first[labels[len(near) :]]
    return np.append(near, -1)[np.minimum(matches, len(near))]


def repeats(rows: Indices) -> np.ndarray:
    """Which rows hold a number twice."""
    return (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)


def incidence(rows: Indices, count: int) -> sparse.csr_array:
    """The (rows, count) matrix with a one for each number in each row."""
    starts = rows.shape[1] * np.arange(len(rows) + 1)
    return sparse.csr_array((np.ones(rows.size), rows.ravel(), starts), (len(rows), count))


@dataclass(frozen=True)
class Entities:
    """The table of the distinct vertices, edges or faces of some cells."""

    of_cells: Indices  # (cells, local index): each cell's entities
    members: Indices  # (entities, 2): the first cell that has each, and its local index there
    vertices: Indices  # in that cell's order
    uses: Indices  # how many cells have each

    @cached_property
    def sides(self) -> tuple[Indices, Indices]:
        """The (entities, 2) first and last cell of each, and its local index in those two."""
        per_cell = self.of_cells.shape[1]
        last = np.zeros(len(self.uses), np.int64)
        np.maximum.at(last, self.of_cells.ravel(), np.arange(self.of_cells.size))
        return np.divmod(np.column_stack([self.members @ [per_cell, 1], last]), per_cell)


def _tabulate(cells: Indices, local: Indices) -> Entities:
    """`local` has the vertices of each entity of one cell."""
    rows = cells[:, local].reshape(-1, local.shape[1])
    labels, first = label_sets(rows)
    members = np.column_stack(np.divmod(first, len(local)))
    return Entities(labels.reshape(len(cells), -1), members, rows[first], np.bincount(labels))


def entities(cells: Indices, cell_type: str, dim: int) -> Entities:
    """Find the distinct vertices, edges or faces."""
    return _tabulate(cells, reference.entities(cell_type, dim))


def _pairs(simplices: Indices) -> Indices:
    return np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)


def edges_of(simplices: Indices) -> tuple[Indices, Indices]:
    """The distinct edges, lower vertex first, and each simplex's in the order of `combinations`."""
    edges = _tabulate(simplices, _pairs(simplices))
    return np.sort(edges.vertices, axis=1).astype(np.int64), edges.of_cells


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
    numbers = _second_order_numbers(mesh)
    cells, local = group.members.T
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
    table = facets(mesh)
    touches = incidence(table.of_cells[present], len(table.uses))
    numbers = np.full(len(mesh.cells), -1)
    if touches.nnz:
        numbers[present] = csgraph.connected_components(touches @ touches.T, directed=False)[1]
    return numbers


def node_count(mesh: MeshData, order: int) -> int:
    """How many nodes the mesh has at some order."""
    inside = [reference.nodes_inside(mesh.cell_type, order, dim) for dim in range(mesh.dim + 1)]
    return sum(
        each * len(mesh_entities(mesh, dim).members) for dim, each in enumerate(inside) if each
    )


def number_nodes(vertices: Indices, cell_type: str, order: int) -> Indices:
    """Give consecutive numbers to all nodes of cells that are known by their vertices."""
    size = len(reference.node_entities(cell_type, order))
    blocks: list[Indices] = []
    offset = 0
    for dim in range(reference.DIMENSIONS[cell_type] + 1):
        if sum(block.shape[1] for block in blocks) < size:
            table = entities(vertices, cell_type, dim)
            blocks.append(table.of_cells + offset)
            offset += len(table.members)
    return np.hstack(blocks)


def connect(vertices: Indices, nodes: Floats, cell_type: str, order: int) -> MeshData:
    """Make a mesh from each cell's vertex numbers and its (cells, nodes, dim) coordinates."""
    cells = number_nodes(vertices, cell_type, order)
    points = np.empty((cells.max() + 1, nodes.shape[2]))
    points[cells] = nodes
    return MeshData(points, cells, cell_type, order)


def opened(mesh: MeshData, cut: Indices) -> MeshData:
    """A plane mesh with cracks along some facets. Its cells and groups stay as they are."""
    edges = facets(mesh)
    local = reference.entities(mesh.cell_type, 1)
    vertices = mesh.cells[:, : reference.vertex_count(mesh.cell_type)]
    slots = np.arange(vertices.size).reshape(vertices.shape)[:, local]
    # Around a vertex, two cells stay together if an uncut facet joins them.
    is_cut = np.isin(edges.of_cells, cut)
    ends = vertices.size + 2 * edges.of_cells[..., None] + vertices[:, local].argsort(axis=2)
    size = vertices.size + 2 * len(edges.uses)
    fans = clusters.components(size, slots[~is_cut].ravel(), ends[~is_cut].ravel())[: vertices.size]
    on_cut = np.isin(vertices, vertices[:, local][is_cut])
    numbers = np.where(on_cut, len(mesh.points) + fans.reshape(vertices.shape), vertices)
    return mesh.regridded(connect(numbers, mesh.points[mesh.cells], mesh.cell_type, mesh.order))


def split_edges(simplices: Indices, edges: Indices, first: int) -> tuple[Indices, Indices]:
    """Split `edges` in their order. Edge k gets the vertex `first` + k. Also return the parents.

    All simplices split in that one order, so cells agree on the faces that they share, and so do the
    facets and edges of a group.
    """
    pairs = _pairs(simplices)
    keys = edge_keys(edges)
    order = np.argsort(keys)
    parents = np.arange(len(simplices))
    done, origins = [simplices[:0]], [parents[:0]]
    while len(simplices) and len(edges) and len(pairs):
        cell_keys = edge_keys(simplices[:, pairs])
        nearest = order[np.minimum(np.searchsorted(keys, cell_keys, sorter=order), len(keys) - 1)]
        turn = np.where(keys[nearest] == cell_keys, nearest, len(keys))
        whole = turn.min(axis=1) == len(keys)
        done.append(simplices[whole])
        origins.append(parents[whole])
        turn = turn[~whole]
        ends = pairs[turn.argmin(axis=1)]
        halves = np.array([simplices[~whole]] * 2)
        middle = first + turn.min(axis=1)
        for side in range(2):
            halves[side, np.arange(len(turn)), ends[:, side]] = middle
        simplices = halves.reshape(-1, simplices.shape[1])
        parents = np.tile(parents[~whole], 2)
    return np.vstack([*done, simplices]), np.concatenate([*origins, parents])
