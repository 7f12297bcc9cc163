"""From what a file holds to a mesh that the solver can trust."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import reference, topology, validity
from relaxfem.meshing.data import Group, MeshData

_SHAPES = {"vertex": (0, 1), "line": (1, 2)} | {
    name: (dim, reference.vertex_count(name)) for name, dim in reference.DIMENSIONS.items()
}


class Block(NamedTuple):
    """Elements of one shape, with their nodes in VTK's order."""

    shape: str
    nodes: Indices

    @property
    def dim(self) -> int:
        """The elements' own dimension."""
        return _SHAPES[self.shape][0]

    @property
    def vertices(self) -> Indices:
        """The corner nodes."""
        return self.nodes[:, : _SHAPES[self.shape][1]]


class Label(NamedTuple):
    """A group as the file gives it."""

    number: int | None
    name: str | None
    blocks: list[Block]


@dataclass
class RawMesh:
    """A file's content. A node set stands for the highest entities that its nodes span."""

    points: Floats
    blocks: list[Block]
    labels: list[Label] = field(default_factory=list)
    node_sets: dict[str, Indices] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _Cells(NamedTuple):
    """Cells by their vertex numbers and all their node coordinates, in Basix's order."""

    shape: str
    vertices: Indices
    nodes: Floats


def unsupported(name: str) -> InputError:
    """The error for an element that cannot be used."""
    return InputError(
        f"cells of type {name} are not supported. Mesh with triangles, quadrilaterals, tetrahedra "
        "or hexahedra, of first or second order."
    )


def _complete(block: Block, points: Floats, order: int) -> _Cells:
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
    return _Cells(shape, block.vertices[:, np.argsort(reference.vtk_nodes(shape, 1))], nodes)


def _part(cells: _Cells, order: int, shape: str, corners: list[int]) -> _Cells:
    """The cells of `shape` that are spanned by some vertices of `cells`."""
    spanned = reference.shape_functions(shape, 1, reference.node_points(shape, order))
    at = spanned @ reference.node_points(cells.shape, 1)[corners]
    nodes = reference.shape_functions(cells.shape, order, at) @ cells.nodes
    return _Cells(shape, cells.vertices[:, corners], nodes)


def _oriented(cells: _Cells, order: int) -> _Cells:
    """Mirror the cells that run clockwise."""
    points, weights = reference.quadrature(cells.shape, 2)
    flip = reference.jacobians(cells.shape, order, cells.nodes, points) @ weights < 0
    swap_x_and_y = [0, 2, 1, 3, 4, 6, 5, 7][: cells.vertices.shape[1]]
    flipped = _Cells(cells.shape, cells.vertices[flip], cells.nodes[flip])
    _, cells.vertices[flip], cells.nodes[flip] = _part(flipped, order, cells.shape, swap_x_and_y)
    return cells


def _in_plane(points: Floats, used: Indices, notes: list[str]) -> Floats:
    """Drop the coordinate that a plane mesh does not use."""
    if points.shape[1] == 2:
        return points
    extent = np.ptp(points[used], axis=0)
    flat = np.flatnonzero(extent <= 1e-9 * extent.max())
    if not len(flat):
        raise InputError(
            "it has only surface cells, and they do not lie in a coordinate plane. For a solid, "
            "mesh the volume and put it in a group; for a section, move it to z = 0."
        )
    if flat[-1] != 2:
        kept = " and ".join("xyz".replace("xyz"[flat[-1]], ""))
        notes.append(f"The mesh's {kept} coordinates are used as x and y.")
    return np.delete(points, flat[-1], axis=1)


def _distinct_cells(raw: RawMesh, dim: int, notes: list[str]) -> tuple[list[_Cells], int]:
    """One set of cells for each shape, each cell once, with their common order."""
    blocks = [block for block in raw.blocks if block.dim == dim]
    limits.require_cells(sum(len(block.nodes) for block in blocks))
    used = np.concatenate([block.nodes.ravel() for block in blocks])
    if used.min() < 0 or used.max() >= len(raw.points):
        raise InputError("a cell refers to a node that the file lacks. Export the mesh again.")
    if not np.isfinite(raw.points[used]).all():
        raise InputError("a node's coordinates are not finite numbers. Export the mesh again.")
    points = raw.points if dim == 3 else _in_plane(raw.points, used, notes)
    order = 2 if any(b.nodes.shape[1] > b.vertices.shape[1] for b in blocks) else 1
    found = []
    for shape in sorted({block.shape for block in blocks}, reverse=True):
        parts = [_complete(block, points, order) for block in blocks if block.shape == shape]
        vertices = np.vstack([part.vertices for part in parts])
        once = np.sort(topology.label_sets(vertices)[1])
        cells = _Cells(shape, vertices[once], np.vstack([part.nodes for part in parts])[once])
        found.append(_oriented(cells, order))
    return found, order


def _triangulated(triangles: _Cells, quads: _Cells, order: int) -> tuple[_Cells, Indices]:
    """Cut each quadrilateral in two. Also return each new cell's parent."""
    cuts = [
        [_part(quads, order, "triangle", corners) for corners in cut]
        for cut in (([0, 1, 3], [0, 3, 2]), ([0, 1, 2], [1, 3, 2]))
    ]
    centre = np.full((1, 2), 1 / 3)
    smaller = [
        np.minimum(*(reference.jacobians("triangle", order, half.nodes, centre) for half in cut))
        for cut in cuts
    ]
    first = smaller[0] >= smaller[1]
    halves = list(zip(*cuts, strict=True))
    vertices = [np.where(first, a.vertices, b.vertices) for a, b in halves]
    nodes = [np.where(first[..., None], a.nodes, b.nodes) for a, b in halves]
    parents = np.arange(len(triangles.nodes) + len(quads.nodes))
    cells = _Cells(
        "triangle", np.vstack([triangles.vertices, *vertices]), np.vstack([triangles.nodes, *nodes])
    )
    return cells, np.concatenate([parents, parents[len(triangles.nodes) :]])


def _positions(known: list[Indices], blocks: list[Block]) -> Indices:
    """Where the elements of `blocks` stand in the stacked rows of `known`. −1 marks a miss."""
    starts = np.cumsum([0] + [len(rows) for rows in known])
    found = []
    for block in blocks:
        matches = np.full(len(block.nodes), -1)
        for rows, start in zip(known, starts, strict=False):
            if rows.shape[1] == block.vertices.shape[1]:
                # Only rows whose first vertex is used can match: far fewer to sort.
                near = np.flatnonzero(np.isin(rows[:, 0], block.vertices))
                hits = topology.match_sets(rows[near], block.vertices)
                matches[hits >= 0] = start + near[hits[hits >= 0]]
        found.append(matches)
    return np.unique(np.concatenate(found))


def _groups(
    raw: RawMesh,
    mesh: MeshData,
    cells: _Cells,
    originals: list[Indices],
    parents: Indices,
    notes: list[str],
) -> list[Group]:
    top = reference.DIMENSIONS[cells.shape]
    dims = {block.dim for label in raw.labels for block in label.blocks}
    spans = {}
    for dim in range(top):
        if dim in dims or raw.node_sets:
            found = topology.of(mesh, dim)
            cell, local = found.members.T
            rows = cells.vertices[cell[:, None], reference.entities(cells.shape, dim)[local]]
            spans[dim] = found, rows

    groups = []
    for number, name, blocks in raw.labels:
        for dim in sorted({block.dim for block in blocks}):
            known = originals if dim == top else [spans[dim][1]]
            at = _positions(known, [block for block in blocks if block.dim == dim])
            if at[0] < 0:
                notes.append(f"Elements of group {name or number} that touch no cell are left out.")
            at = at[at >= 0]
            members = (
                np.flatnonzero(np.isin(parents, at)) if dim == top else spans[dim][0].members[at]
            )
            groups.append(Group(dim, number, name, members))
    for name, nodes in raw.node_sets.items():
        for dim in reversed(range(top)):
            found, rows = spans[dim]
            inside = np.isin(rows, nodes).all(axis=1) & ((found.uses == 1) | (dim < top - 1))
            # The entities must hold every vertex of the set, or a support would lose some.
            if np.isin(np.intersect1d(nodes, cells.vertices), rows[inside]).all() and inside.any():
                groups.append(Group(dim, None, name, found.members[inside]))
                break
    return groups


def clean(raw: RawMesh) -> MeshData:
    """Make cells of one type and orientation, drop repeats and unused nodes, and keep the groups."""
    raw = replace(raw, blocks=[block for block in raw.blocks if len(block.nodes)])
    dim = max((block.dim for block in raw.blocks), default=0)
    if dim < 2:
        raise InputError(
            "it has no surface or volume cells. gmsh saves only the elements of physical groups "
            "once there is one: add a Physical Surface or a Physical Volume."
        )
    notes = raw.notes
    found, order = _distinct_cells(raw, dim, notes)
    cells = found[0]
    parents: Indices = np.arange(len(cells.nodes))
    if len(found) > 1:
        if dim == 3:
            raise InputError("it mixes tetrahedra with hexahedra. Mesh it with one of the two.")
        cells, parents = _triangulated(cells, found[1], order)
        notes.append("The mesh mixes shapes, so each quadrilateral is cut into two triangles.")
    mesh = topology.connect(cells.vertices, cells.nodes, cells.shape, order)
    validity.require_untangled(mesh)
    groups = _groups(raw, mesh, cells, [part.vertices for part in found], parents, notes)
    return replace(mesh, groups=tuple(groups), notes=tuple(notes))
