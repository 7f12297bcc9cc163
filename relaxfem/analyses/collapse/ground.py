"""The body at the end of a stage, as straight triangles or tetrahedra that can be split."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Water
from relaxfem.meshing import bisection, cutting, reference, topology
from relaxfem.meshing.cells import Cells, oriented
from relaxfem.meshing.data import Group, MeshData
from relaxfem.model.problem import Problem

_FLAT = (
    0.004  # A curved edge is split until its middle lies this share of its length off its chord.
)
_SNAP = 1e-3  # of an edge. A water table that passes nearer to a vertex is taken through it.


@dataclass(frozen=True, eq=False)
class Ground:
    """`boundaries` has the facets, edges or points of each of the case's, as rows of vertices."""

    points: Floats
    cells: Indices
    region: Indices
    force: Floats  # each cell's weight less the gradient of its pore pressure
    boundaries: tuple[Indices, ...]
    parents: Indices = field(
        default_factory=lambda: np.empty(0, int)
    )  # in the ground before the last split

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.points.shape[1]

    @cached_property
    def mesh(self) -> MeshData:
        """The same cells and vertices."""
        return MeshData(self.points, self.cells, reference.SIMPLICES[self.dim - 2], 1)

    @cached_property
    def gradients(self) -> Floats:
        """Of each cell's (cells, vertices, dim) linear shape functions."""
        inverse = np.linalg.inv(self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]).mT
        return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)

    @cached_property
    def volumes(self) -> Floats:
        """Each cell's area or volume."""
        return (
            np.linalg.det(self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]])
            / (2, 6)[self.dim - 2]
        )

    def entities(self, rows: Indices) -> Indices:
        """The numbers of some facets, edges or vertices among the mesh's, or −1."""
        dim = rows.shape[1] - 1
        cell, local = topology.of(self.mesh, dim).members.T
        return topology.match_sets(
            self.cells[cell[:, None], reference.entities(self.mesh.cell_type, dim)[local]], rows
        )

    def group(self, number: int) -> Group:
        """One of the boundaries."""
        rows = self.boundaries[number]
        return Group(
            rows.shape[1] - 1,
            None,
            None,
            topology.of(self.mesh, rows.shape[1] - 1).members[self.entities(rows)],
        )

    def split(self, edges: Indices, places: Floats | None = None) -> Self:
        """Split these edges in their order: at `places`, by default their middles."""
        cells, parents = bisection.split(self.cells, edges, len(self.points))
        return replace(
            self,
            points=np.vstack(
                [self.points, self.points[edges].mean(axis=1) if places is None else places]
            ),
            cells=cells,
            parents=parents,
            region=self.region[parents],
            force=self.force[parents],
            boundaries=tuple(
                bisection.split(rows, edges, len(self.points))[0] for rows in self.boundaries
            ),
        )


def _simplices(mesh: MeshData, present: np.ndarray) -> tuple[Cells, Indices]:
    """The present cells cut into simplices, in the mesh's vertex numbers, and their parents."""
    nodes = mesh.cells[present]
    whole = Cells(
        mesh.cell_type, nodes[:, : reference.vertex_count(mesh.cell_type)], mesh.points[nodes]
    )
    if mesh.cell_type in reference.SIMPLICES:
        return whole, np.arange(len(nodes))
    if mesh.dim == 2:
        none = Cells("triangle", nodes[:0, :3], np.empty((0, 3 * mesh.order, 2)))
        return cutting.triangles(none, whole, mesh.order)
    cut, parents = cutting.tetrahedra([whole], mesh.points, mesh.order)
    return oriented(cut, mesh.order), parents


def _followed(ground: Ground, ends: Indices, bulges: Floats) -> tuple[Ground, float]:
    """Split the curved edges `ends` on their parabolas. Also return how far off the polygon stays."""
    for _ in range(4 if ground.dim == 2 else 2):
        lengths = np.linalg.norm(np.diff(ground.points[ends], axis=1)[:, 0], axis=1)
        if not (bent := np.linalg.norm(bulges, axis=1) > _FLAT * lengths).any():
            break
        finer = ground.split(ends[bent], ground.points[ends[bent]].mean(axis=1) + bulges[bent])
        if finer.volumes.min() <= 0:
            break
        halves, parents = bisection.split(ends, ends[bent], len(ground.points))
        ground, ends, bulges = finer, halves, (bulges / np.where(bent, 4, 1)[:, None])[parents]
    return ground, float(np.linalg.norm(bulges, axis=1).max(initial=0.0))


def _cut(ground: Ground, values: Floats, needed: np.ndarray) -> Ground:
    """Split the edges of the `needed` cells where `values`, given at the vertices, pass through zero."""
    edges = bisection.edges_of(ground.cells[needed])[0] if needed.any() else np.empty((0, 2), int)
    first, second = values[edges].T
    crossing = np.minimum(np.abs(first), np.abs(second)) > _SNAP * np.abs(first - second)
    crossing &= first * second < 0
    share = (first[crossing] / (first - second)[crossing])[:, None]
    ends = ground.points[edges[crossing]]
    return ground.split(edges[crossing], ends[:, 0] + share * (ends[:, 1] - ends[:, 0]))


def _along_the_table(ground: Ground, water: Water, up: int) -> Ground:
    """Cut at the table and below its bends, so that the pore pressure is linear in every cell."""
    line = water.line
    slopes = np.concatenate([[0.0], np.diff(line[:, 1]) / np.diff(line[:, 0]), [0.0]])
    for x, height in line[np.abs(np.diff(slopes)) > 1e-9]:
        wet = ground.points[ground.cells, up].min(axis=1) < np.maximum(
            water.height(ground.points, up)[ground.cells].max(axis=1), height
        )
        ground = _cut(ground, ground.points[:, int(up == 0)] - x, wet)
    depth = water.height(ground.points, up) - ground.points[:, up]
    return _cut(ground, depth, np.ones(len(ground.cells), bool))


def weight_shares(case: Case, stage: int) -> Floats:
    """How much of each region's weight and pore pressure acts at the end of a stage."""
    return np.array(
        [case.multiplier(None if r.prestressed else r.schedule, stage, 1.0) for r in case.regions]
    )


def _weighed(ground: Ground, case: Case, stage: int) -> Ground:
    up, water = case.up_axis(ground.dim), case.water_in(stage)
    ground = _along_the_table(ground, water, up) if water else ground
    force = np.array([region.force_density(ground.dim, up) for region in case.regions])[
        ground.region
    ]
    if water:
        gradient = np.vecmat(water.pressure(ground.points, up)[ground.cells], ground.gradients)
        dry, saturated = np.array([region.weights(ground.dim, up) for region in case.regions])[
            ground.region
        ].T
        force -= gradient
        force[:, up] += (saturated - dry) * gradient[:, up] / (water.unit_weight or 1.0)
    return replace(ground, force=weight_shares(case, stage)[ground.region, None] * force)


def at_stage(case: Case, problem: Problem, stage: int) -> tuple[Ground, float]:
    """The ground, and the furthest that its straight sides lie from the mesh's curved ones."""
    mesh, phase = problem.mesh, problem.layout.phases[stage + 1]
    cut, parents = _simplices(mesh, phase.present)
    used, cells = np.unique(cut.vertices, return_inverse=True)
    points = np.empty((len(used), mesh.dim))
    points[cells] = cut.nodes[:, : mesh.dim + 1]
    ground = Ground(
        points,
        cells,
        problem.cell_region[phase.present][parents],
        np.zeros((len(cells), mesh.dim)),
        (),
    )

    boundaries = []
    for group in phase.boundaries:
        corners = reference.entities(mesh.cell_type, group.dim)[group.members[:, 1]]
        rows = np.searchsorted(used, mesh.cells[group.members[:, :1], corners])
        if rows.shape[1] == 4:  # a face that has been cut in two
            rows = rows[:, list(combinations(range(4), 3))].reshape(-1, 3)
            rows = rows[ground.entities(rows) >= 0]
        boundaries.append(rows)
    ground, off = replace(ground, boundaries=tuple(boundaries)), 0.0
    if mesh.order == 2:
        ends = cells[:, reference.entities(cut.shape, 1)].reshape(-1, 2)
        bulges = cut.nodes[:, mesh.dim + 1 :].reshape(-1, mesh.dim) - points[ends].mean(axis=1)
        once = np.unique(bisection.edge_keys(ends), return_index=True)[1]
        curved = once[
            np.linalg.norm(bulges[once], axis=1)
            > 1e-7 * np.ptp(points[ends[once]], axis=1).max(axis=1)
        ]
        ground, off = _followed(ground, ends[curved], bulges[curved])
    return _weighed(ground, case, stage), off
