"""The body at the end of a stage, as straight triangles or tetrahedra that can be split."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import clusters, reference, search, topology
from relaxfem.meshing.data import Group, MeshData

SHAPES = {2: "interval", 3: "triangle", 4: "tetrahedron"}
"""Each simplex, by the count of its vertices."""

_NEARLY_LONGEST = 0.8  # of a cell's longest edge. Such edges are halved with it.
_BULK = 0.65  # the share of the error in the cells that are split
_FEWEST_SPLIT = 1 / 40  # of the cells. A level with fewer new ones is not worth solving.


def resolution(points: Floats) -> float:
    """The distance below which positions count as one: their rounding, with room to spare."""
    return float(1e-11 * np.ptp(points, axis=0).max() + 2e-15 * np.abs(points).max())


class Facets(NamedTuple):
    """A row for each facet. It has two sides, which for an outer facet are the same."""

    vertices: Indices
    cells: Indices  # (facets, 2)
    nodes: Indices  # (facets, 2, nodes): its second-order nodes, as each side's cell numbers them
    areas: Floats
    normals: Floats  # out of the first side's cell
    inner: np.ndarray

    @property
    def senses(self) -> Floats:
        """What turns the normal into each side's outward one, or 0 for a side that is not there."""
        return np.column_stack([np.ones(len(self.inner)), -1.0 * self.inner])

    def on_sides(self, values: np.ndarray) -> np.ndarray:
        """Values at the cells' vertices or second-order nodes, at those of each side of each facet."""
        linear = values.shape[1] == self.vertices.shape[1] + 1
        nodes = self.nodes[..., : self.vertices.shape[1]] if linear else self.nodes
        rows = values.reshape(len(values) * values.shape[1], *values.shape[2:])
        return rows.take(values.shape[1] * self.cells[..., None] + nodes, axis=0)


@dataclass(frozen=True, eq=False)
class SimplexMesh:
    """Straight triangles or tetrahedra, each with its material's number in `region`.

    `boundaries` has rows of vertices for each of the case's boundaries, then for its structures, and then
    for its water boundaries. `parents` has each cell's number before the last split.
    """

    points: Floats
    cells: Indices
    region: Indices
    boundaries: tuple[Indices, ...] = ()
    parents: Indices = field(default_factory=lambda: np.empty(0, int))

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.points.shape[1]

    @cached_property
    def mesh(self) -> MeshData:
        """The same cells and vertices, as a `MeshData`."""
        return MeshData(self.points, self.cells, SHAPES[self.dim + 1], 1)

    @cached_property
    def corners(self) -> Floats:
        """The (cells, vertices, dim) positions."""
        return self.points.take(self.cells, axis=0)

    @cached_property
    def gradients(self) -> Floats:
        """The (cells, vertices, dim) gradients of the linear shape functions."""
        return search.linear_gradients(self.corners)

    @cached_property
    def volumes(self) -> Floats:
        """Each cell's area or volume."""
        spans = self.corners[:, 1:] - self.corners[:, :1]
        if self.dim == 2:
            return (spans[:, 0, 0] * spans[:, 1, 1] - spans[:, 0, 1] * spans[:, 1, 0]) / 2
        return np.linalg.det(spans) / 6

    @cached_property
    def thicknesses(self) -> Floats:
        """Each cell's least height."""
        return 1 / np.linalg.norm(self.gradients, axis=2).max(axis=1)

    @cached_property
    def facets(self) -> Facets:
        """Facet k of a cell lies opposite its vertex k."""
        table, dim = topology.facets(self.mesh), self.dim
        cells, local = table.sides
        # Each side's local numbers for the facet's vertices, and for the middles of its edges.
        corners = sum(
            k * (self.cells[cells, k, None] == table.vertices[:, None]) for k in range(dim + 1)
        )
        middles = np.zeros((dim + 1, dim + 1), int)
        middles[*self._local_edges.T] = dim + 1 + np.arange(len(self._local_edges))
        first, second = reference.entities(SHAPES[dim], 1).T
        middles += middles.T
        nodes = np.dstack([corners, middles[corners[..., first], corners[..., second]]])
        inward = self.gradients[cells[:, 0], local[:, 0]]
        slopes = np.linalg.norm(inward, axis=1)
        areas = dim * self.volumes[cells[:, 0]] * slopes
        normals = -inward / slopes[:, None]
        return Facets(table.vertices, cells, nodes, areas, normals, table.uses > 1)

    @property
    def edges(self) -> topology.Entities:
        """The table of edges. Edge k of a triangle lies opposite its vertex k."""
        return topology.mesh_entities(self.mesh, 1)

    @property
    def _local_edges(self) -> Indices:
        return reference.entities(self.mesh.cell_type, 1)

    @cached_property
    def borders(self) -> np.ndarray:
        """Which facets lie between two materials."""
        return np.ptp(self.region[self.facets.cells], axis=1) > 0

    @cached_property
    def outline(self) -> np.ndarray:
        """Which facets shape the body: outer ones, borders, and those of a boundary."""
        return ~self.facets.inner | self.borders | self.on_boundaries(range(len(self.boundaries)))

    @cached_property
    def angles(self) -> Floats:
        """The angle at each vertex of each triangle."""
        first, second = (np.roll(self.corners, shift, axis=1) - self.corners for shift in (1, 2))
        return np.arctan2(2 * self.volumes[:, None], np.vecdot(first, second))

    @property
    def angle_sums(self) -> Floats:
        """The sum of the angles around each vertex, in a plane."""
        return np.bincount(self.cells.ravel(), self.angles.ravel(), len(self.points))

    @property
    def kinks(self) -> Floats:
        """By what angle the edges at each vertex miss lying on two lines. It is π where they cannot."""
        edges, count = self.facets.vertices, len(self.points)
        rays = np.vstack([edges, edges[:, ::-1]])
        rays = rays[np.argsort(rays[:, 0], kind="stable")]
        valence, cells = (np.bincount(v, minlength=count) for v in (rays[:, 0], self.cells.ravel()))
        crossing, tee = (valence == 4) & (cells == 4), (valence == 3) & (cells == 2)
        along = np.diff(self.points[rays[crossing[rays[:, 0]]]], axis=1).reshape(-1, 4, 2)
        along /= np.linalg.norm(along, axis=2, keepdims=True)
        apart = np.linalg.norm(along[:, None] + along[:, :, None], axis=3)
        kinks = np.full(count, np.pi)
        kinks[crossing] = apart.min(axis=2).max(axis=1)
        kinks[tee] = np.abs(self.angle_sums[tee] - np.pi)
        return kinks

    def widest_at(self, vertices: np.ndarray) -> tuple[Indices, Indices]:
        """For each marked vertex, the triangle with the widest angle there, and which corner that is."""
        cell, corner = np.nonzero(vertices[self.cells])
        order = np.argsort(-self.angles[cell, corner], kind="stable")
        widest = order[np.unique(self.cells[cell, corner][order], return_index=True)[1]]
        return cell[widest], corner[widest]

    def find(self, rows: Indices) -> Indices:
        """The numbers of some facets, edges or vertices among the mesh's, or −1."""
        table = topology.mesh_entities(self.mesh, rows.shape[1] - 1)
        return topology.match_sets(table.vertices, rows)

    def facets_of(self, number: int) -> Indices:
        """The facets of one of the boundaries. One of points or lines has none."""
        rows = self.boundaries[number]
        return self.find(rows) if rows.shape[1] == self.dim and len(rows) else np.empty(0, int)

    def on_boundaries(self, numbers: Iterable[int]) -> np.ndarray:
        """Which facets lie on some of the boundaries."""
        marks = np.zeros(len(self.facets.inner), bool)
        for number in numbers:
            marks[self.facets_of(number)] = True
        return marks

    def group(self, number: int) -> Group:
        """One of the boundaries, as a group of `mesh`."""
        rows = self.boundaries[number]
        dim = rows.shape[1] - 1
        members = topology.mesh_entities(self.mesh, dim).members
        return Group(dim, None, None, members[self.find(rows)])

    def nodes(self) -> Floats:
        """The (cells, nodes, dim) positions of the second-order nodes."""
        return np.hstack([self.corners, self.corners[:, self._local_edges].mean(axis=2)])

    def joined(self, nodes: int, across: np.ndarray) -> Indices:
        """Number each cell's first so many nodes. Two cells share those that `across` marks on a facet."""
        slots = np.arange(len(self.cells) * nodes).reshape(-1, nodes)
        first, second = self.facets.on_sides(slots).transpose(1, 0, 2)
        across = np.broadcast_to(across, first.shape)
        return clusters.components(slots.size, first[across], second[across])[slots]

    def longest_edges(self, chosen: np.ndarray, stretch: Floats | float = 1.0) -> np.ndarray:
        """Mark the chosen cells' longest `edges`, with the (chosen, 1, dim) `stretch` of their axes."""
        of_chosen = self.edges.of_cells[chosen]
        chords = np.diff(self.points[self.edges.vertices[of_chosen]], axis=2)[:, :, 0]
        lengths = np.linalg.norm(chords * stretch, axis=2)
        marked = np.zeros(len(self.edges.uses), bool)
        marked[of_chosen[lengths >= _NEARLY_LONGEST * lengths.max(axis=1, keepdims=True)]] = True
        return marked

    def halved(self, chosen: np.ndarray) -> Self:
        """Split the longest edges of the chosen cells, and such others as keep the angles wide.

        A cell with any split edge has its longest one split too, and that one first.
        """
        edges, of_cells = self.edges.vertices, self.edges.of_cells
        lengths = np.linalg.norm(np.diff(self.points[edges], axis=1)[:, 0], axis=1)
        # Rounded, so that units and mirrors do not decide between equal edges.
        order = np.argsort(-np.round(np.log(lengths / lengths.max()), 9), kind="stable")
        longest = order[np.argsort(order)[of_cells].min(axis=1)]
        marked = self.longest_edges(chosen)
        while len(more := longest[marked[of_cells].any(axis=1) & ~marked[longest]]):
            marked[more] = True
        return self.split(edges[order[marked[order]]])

    def in_thirds(self, chosen: np.ndarray) -> Self:
        """Split the chosen triangles at their centres."""
        sides = self.cells[chosen][:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        thirds = np.column_stack([sides, len(self.points) + np.arange(len(sides)) // 3])
        cells = np.vstack([self.cells[~chosen], thirds])
        points = np.vstack([self.points, self.corners[chosen].mean(axis=1)])
        parents = np.r_[np.flatnonzero(~chosen), np.repeat(np.flatnonzero(chosen), 3)]
        return type(self)(points, cells, self.region[parents], self.boundaries, parents)

    def split(self, edges: Indices, places: Floats | None = None) -> Self:
        """Split these edges in their order: at `places`, by default their middles."""
        places = self.points[edges].mean(axis=1) if places is None else places
        cells, parents = topology.split_edges(self.cells, edges, len(self.points))
        parts = (topology.split_edges(rows, edges, len(self.points))[0] for rows in self.boundaries)
        points = np.vstack([self.points, places])
        return type(self)(points, cells, self.region[parents], tuple(parts), parents)


def refined_by_error(
    split: Callable[[np.ndarray], SimplexMesh], errors: Floats, most_cells: int, least: float
) -> SimplexMesh | None:
    """Split the cells that hold most of the `errors`, and the `least` share of all, if the limit allows."""
    order = np.argsort(-errors, kind="stable")
    count = int(np.searchsorted(np.cumsum(errors[order]), _BULK * errors.sum())) + 1
    count = max(count, int(least * len(order)))
    while count > _FEWEST_SPLIT * len(order):
        finer = split(np.isin(np.arange(len(order)), order[:count]))
        if len(finer.cells) <= most_cells:
            return finer
        count = count * 2 // 3
    return None
