"""New meshes of an old geometry: refined uniformly, or made again for a field of cell sizes."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError, option
from relaxfem.meshing import clusters, reference, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.formats import geo

# The children that touch no vertex of their parent, each corner named by the edge that it halves.
_INNER = {
    "triangle": ["12 02 01"],
    "tetrahedron": ["01 02 03 13", "01 12 02 13", "02 03 13 23", "02 13 12 23"],
}


@cache
def _children(cell_type: str) -> Indices:
    """Each child's vertices, as second-order nodes of the parent."""
    nodes, corners = reference.node_points(cell_type, 2), reference.node_points(cell_type, 1)
    halved = (corners[:, None] + corners) / 2
    children = np.abs(halved[:, :, None] - nodes).sum(axis=-1).argmin(axis=-1).tolist()
    sites = reference.node_entities(cell_type, 2)
    for child in _INNER.get(cell_type, []):
        children.append([sites.index(tuple(map(int, edge))) for edge in child.split()])
    return np.array(children)


@cache
def _child_entities(cell_type: str, dim: int) -> Indices:
    """For each entity of the parent, the (child, local index) of the distinct pieces it breaks into."""
    pieces = []
    for nodes in reference.closure(cell_type, 2, dim):
        inside = {}
        for k, child in enumerate(_children(cell_type)):
            for j, row in enumerate(reference.entities(cell_type, dim)):
                if np.isin(child[row], nodes).all():
                    inside[frozenset(child[row])] = (k, j)
        pieces.append(list(inside.values()))
    return np.array(pieces)


def _refined_group(mesh: MeshData, group: Group) -> Group:
    count = 2**mesh.dim
    if group.dim == mesh.dim:
        return replace(group, members=(count * group.members[:, None] + np.arange(count)).ravel())
    cells, local = group.members.T
    pieces = _child_entities(mesh.cell_type, group.dim)[local]
    pieces[..., 0] += count * cells[:, None]
    # Single nodes mean nothing on another mesh. A study refuses a case that uses them.
    return replace(group, members=pieces.reshape(-1, 2), loose=group.loose[:0])


def refine(mesh: MeshData) -> MeshData:
    """Halve every edge. New nodes follow each cell's own map, so curved cells stay curved."""
    limits.require_cells(len(mesh.cells) * 2**mesh.dim)
    cell_type, order, children = mesh.cell_type, mesh.order, _children(mesh.cell_type)
    vertices = topology.number_nodes(mesh.cells, cell_type, 2)[:, children]
    weights = reference.vertex_weights(cell_type, order)
    at = (weights @ reference.node_points(cell_type, 2)[children]).reshape(-1, mesh.dim)
    nodes = reference.shape_functions(cell_type, order, at) @ mesh.points[mesh.cells]
    vertices = vertices.reshape(-1, children.shape[1])
    nodes = nodes.reshape(-1, mesh.cells.shape[1], mesh.dim)
    fine = topology.connect(vertices, nodes, cell_type, order)
    groups = tuple(_refined_group(mesh, group) for group in mesh.groups)
    return replace(mesh.regridded(fine), groups=groups)


# A gmsh geometry traced from a plane mesh, so that a mesh without its script can be made again.

_SAMPLES = 16  # straight pieces that stand for one curved edge
_CORNER = np.cos(np.radians(2.0))  # Edges that meet at a smaller angle belong to one curve.
_STRAIGHT = 1e-8  # of an edge's length. A smaller bulge is rounding.


def _memberships(count: int, members: list[Indices]) -> Indices:
    """Number the combinations of groups that entities belong to. 0 is none."""
    table = np.zeros((count + 1, len(members) + 1), bool)
    for column, rows in enumerate(members):
        table[rows, column] = True
    return np.unique(table, axis=0, return_inverse=True)[1][:-1]


class _Outline:
    """The edges where something changes: the boundary, interfaces of groups, and groups of edges."""

    def __init__(self, mesh: MeshData) -> None:
        edges = topology.facets(mesh)
        self.mesh = mesh
        self.edge_of = edges.of_cells
        self.sides = edges.sides[0]
        kinds = _memberships(len(mesh.cells), [g.members for g in mesh.groups if g.dim == 2])
        alike = self.sides[kinds[self.sides[:, 0]] == kinds[self.sides[:, 1]]]
        self.patch = clusters.components(len(kinds), *alike.T)
        self.outer = edges.uses == 1
        patches = np.sort(self.patch[self.sides], axis=1)
        lines = [edges.of_cells[*g.members.T] for g in mesh.groups if g.dim == 1]
        grouped = _memberships(len(self.outer), lines)
        self.kind = np.column_stack([patches, self.outer, grouped])
        self.kept = np.flatnonzero(self.outer | (patches[:, 0] != patches[:, 1]) | (grouped > 0))
        self.nodes = topology.group_nodes(mesh, Group(1, None, None, edges.members))
        self.marked = {int(n) for g in mesh.groups if g.dim == 0 for n in mesh.cells[*g.members.T]}
        self.at: dict[int, list[int]] = defaultdict(list)
        for edge in self.kept.tolist():
            for vertex in self.nodes[edge, :2]:
                self.at[vertex].append(edge)

    def samples(self, edge: int, start: int) -> Floats:
        """Points along an edge, from the vertex `start` to the other."""
        first, last, *middle = self.mesh.points[self.nodes[edge]]
        if self.nodes[edge, 0] != start:
            first, last = last, first
        bulge = 4 * middle[0] - 2 * (first + last) if middle else 0 * first
        curved = np.linalg.norm(bulge) > _STRAIGHT * np.linalg.norm(last - first)
        t = np.linspace(0, 1, _SAMPLES + 1 if curved else 2)[:, None]
        return first + t * (last - first) + t * (1 - t) * bulge

    def is_corner(self, vertex: int) -> bool:
        edges = self.at[vertex]
        if vertex in self.marked or len(edges) != 2:
            return True
        if (self.kind[edges[0]] != self.kind[edges[1]]).any():
            return True
        one, other = (np.diff(self.samples(edge, vertex)[:2], axis=0)[0] for edge in edges)
        return bool(-one @ other < _CORNER * np.linalg.norm(one) * np.linalg.norm(other))

    def chains(self) -> list[tuple[list[int], list[int]]]:
        """The edges and vertices of each run from corner to corner. No run closes on itself."""
        corners = {vertex for vertex in self.at if self.is_corner(vertex)}
        done, chains = set(), []
        for start in [*sorted(corners), *self.at]:  # A smooth loop has no corner to start from.
            for first in self.at[start]:
                edges, vertices = [first], [start]
                while edges[-1] not in done:
                    done.add(edges[-1])
                    vertices.append(int(self.nodes[edges[-1], :2].sum()) - vertices[-1])
                    if vertices[-1] not in corners and vertices[-1] != start:
                        edges.append(sum(self.at[vertices[-1]]) - edges[-1])
                half = len(edges) // 2
                if len(vertices) > 1 and vertices[-1] == start:
                    chains.append((edges[:half], vertices[: half + 1]))
                    chains.append((edges[half:], vertices[half:]))
                elif len(vertices) > 1:
                    chains.append((edges, vertices))
        return chains


def trace_geometry(mesh: MeshData) -> dict[str, Any]:
    """The geometry as plain data for `gmsh_tasks.mesh_outline`. Group k becomes physical group k + 1.

    Points, curves and surfaces are numbered from 1, in the order of their lists.
    """
    outline = _Outline(mesh)
    chains = outline.chains()
    ends = sorted({vertices[k] for _, vertices in chains for k in (0, -1)} | outline.marked)
    point = {vertex: k for k, vertex in enumerate(ends, 1)}
    points = list(mesh.points[ends])
    curve_of = np.zeros(len(outline.outer), int)
    curves, embedded, borders = [], [], defaultdict(list)
    for edges, vertices in chains:
        samples = [outline.samples(e, v)[1:] for e, v in zip(edges, vertices, strict=False)]
        inner = np.vstack(samples)[:-1]
        between = range(len(points) + 1, len(points) + len(inner) + 1)
        points += list(inner)
        curves.append([point[vertices[0]], *between, point[vertices[-1]]])
        curve_of[edges] = len(curves)
        patches = set(outline.patch[outline.sides[edges[0]]])
        if len(patches) == 1 and not outline.outer[edges[0]]:
            embedded.append((1, len(curves), patches.pop()))
        for patch in patches:
            borders[patch].append(len(curves))
    surface = {patch: k for k, patch in enumerate(borders, 1)}
    for vertex in outline.marked - {v for _, vertices in chains for v in vertices}:
        embedded.append((0, point[vertex], outline.patch[np.argwhere(mesh.cells == vertex)[0, 0]]))
    groups = []
    for group in mesh.groups:
        if group.dim == 2:
            tags = [surface[patch] for patch in np.unique(outline.patch[group.members])]
        elif group.dim == 1:
            tags = np.unique(curve_of[outline.edge_of[*group.members.T]]).tolist()
        else:
            tags = [point[vertex] for vertex in mesh.cells[*group.members.T]]
        groups.append((group.dim, tags))
    return {
        "points": np.array(points),
        "curves": curves,
        "surfaces": list(borders.values()),
        "embedded": [(dim, tag, surface[patch]) for dim, tag, patch in embedded],
        "quadrilaterals": mesh.cell_type == "quadrilateral",
        "groups": groups,
    }


_VIEW_TYPES = {"triangle": "ST", "quadrilateral": "SQ", "tetrahedron": "SS", "hexahedron": "SH"}


def _size_view(background: MeshData, sizes: Floats, plane: tuple[int, float]) -> dict[str, Any]:
    """The sizes at the background's points, as a gmsh view in the plane that the geometry is in."""
    vertices = background.cells[:, reference.vtk_nodes(background.cell_type, 1)]
    points = background.points
    if background.dim == 2:
        points = np.insert(points, plane[0], plane[1], axis=1)
    rows = np.hstack([points[vertices].mT.reshape(len(vertices), -1), sizes[vertices]])
    return {"kind": _VIEW_TYPES[background.cell_type], "rows": rows}


@dataclass(frozen=True)
class Geometry:
    """A mesh, with the .geo script behind it if there is one. A script knows the true curves."""

    mesh: MeshData
    script: geo.Script | None

    def refined(self, times: int) -> MeshData:
        """The mesh with every edge halved `times` times."""
        limits.require_cells(len(self.mesh.cells) * 2 ** (self.mesh.dim * times))
        if not times:
            return self.mesh
        if self.script is None:
            return refine(self.refined(times - 1))
        return self.script.mesh(refinements=times)

    def require_remeshable(self) -> None:
        """Refuse what gmsh cannot mesh to a field of sizes."""
        if self.mesh.dim == 3 and (self.script is None or self.mesh.cell_type != "tetrahedron"):
            raise InputError(
                "an adaptive study in 3D needs a .geo file that gives tetrahedra. Give one, or "
                f"leave out {option('adaptive')}."
            )

    def remeshed(self, background: MeshData, sizes: Floats) -> MeshData:
        """A mesh with the edge lengths `sizes`, which are given at the points of `background`."""
        if self.script is not None:
            return self.script.mesh(sizes=_size_view(background, sizes, self.mesh.plane))
        mesh = geo.mesh_outline(trace_geometry(self.mesh), _size_view(background, sizes, (2, 0.0)))
        members = {new.number: new.members for new in mesh.groups}
        groups = tuple(
            replace(old, members=members.get(number, old.members))
            for number, old in enumerate(self.mesh.groups, 1)
            if number in members or not len(old.members)
        )
        return replace(self.mesh.regridded(mesh), groups=groups)
