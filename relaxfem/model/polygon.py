"""From a case's mesh to its `SimplexMesh`. Cells are cut into simplices, and curves become polygons."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing import cutting, reference, topology
from relaxfem.meshing.cutting import Cells, oriented
from relaxfem.meshing.data import Group, MeshData
from relaxfem.model.problem import Problem
from relaxfem.model.simplex_mesh import SHAPES, SimplexMesh, resolution

_FLAT = 0.004  # A curved edge is split until its middle is this share of its length off its chord.
_MOST_SPLITS = {2: 4, 3: 2}  # by dimension. Each doubles the edges along a curve.
_STRAIGHT = 1e-7  # of an edge's length. A smaller bulge is the rounding of a mesh file.


def _simplices(mesh: MeshData, present: np.ndarray) -> tuple[Cells, Indices]:
    """The present cells cut into simplices, in the mesh's vertex numbers, and their parents."""
    nodes = mesh.cells[present]
    vertices = nodes[:, : reference.vertex_count(mesh.cell_type)]
    whole = Cells(mesh.cell_type, vertices, mesh.points[nodes])
    if mesh.cell_type in reference.SIMPLICES:
        return whole, np.arange(len(nodes))
    if mesh.dim == 2:
        none = Cells("triangle", nodes[:0, :3], np.empty((0, 3 * mesh.order, 2)))
        return cutting.triangles(none, whole, mesh.order)
    cut, parents = cutting.tetrahedra([whole], mesh.points, mesh.order)
    return oriented(cut, mesh.order), parents


def _rows(mesh: MeshData, group: Group, used: Indices, ground: SimplexMesh) -> Indices:
    """A group's members as rows of the ground's vertices, which are the mesh's `used` ones."""
    corners = reference.entities(mesh.cell_type, group.dim)[group.members[:, 1]]
    rows = np.searchsorted(used, mesh.cells[group.members[:, :1], corners])
    if rows.shape[1] < 4:
        return rows
    rows = rows[:, list(combinations(range(4), 3))].reshape(-1, 3)  # The face has been cut in two.
    return rows[ground.find(rows) >= 0]


def _curves(ground: SimplexMesh, nodes: Floats, own_edges: Indices) -> tuple[Indices, Floats]:
    """The curved edges of the outline, and how far the middle of each lies off its chord.

    The diagonal of a face that has been cut is not among the mesh's `own_edges`. It is curved only
    where it leaves the plane of that face.
    """
    facets, on, dim = ground.facets, ground.outline, ground.dim
    ends = facets.vertices[on][:, reference.entities(SHAPES[dim], 1)]
    bulges = facets.on_sides(nodes)[on, 0, dim:] - ground.points[ends].mean(axis=2)
    chords = np.diff(ground.points[ends], axis=2)[:, :, 0]
    lengths = np.linalg.norm(chords, axis=2)
    along = chords * (np.vecdot(bulges, chords) / lengths**2)[..., None]
    off = np.linalg.norm(bulges - along, axis=2)
    diagonal = ~np.isin(topology.edge_keys(ends), topology.edge_keys(own_edges))
    off[diagonal] = np.abs(np.vecdot(bulges, facets.normals[on, None]))[diagonal]
    curved = off > _STRAIGHT * lengths + resolution(ground.points)
    once = np.unique(topology.edge_keys(ends[curved]), return_index=True)[1]
    return ends[curved][once], bulges[curved][once]


def _split_curves(ground: SimplexMesh, ends: Indices, bulges: Floats) -> tuple[SimplexMesh, float]:
    """Split the curved edges `ends` on their parabolas. Also return how far off the polygon stays."""
    for _ in range(_MOST_SPLITS[ground.dim]):
        lengths = np.linalg.norm(np.diff(ground.points[ends], axis=1)[:, 0], axis=1)
        bent = np.linalg.norm(bulges, axis=1) > _FLAT * lengths
        if not bent.any():
            break
        finer = ground.split(ends[bent], ground.points[ends[bent]].mean(axis=1) + bulges[bent])
        if finer.volumes.min() <= 0:
            break
        ends, parents = topology.split_edges(ends, ends[bent], len(ground.points))
        ground = finer
        bulges = (bulges / np.where(bent, 4, 1)[:, None])[parents]
    return ground, float(np.linalg.norm(bulges, axis=1).max(initial=0.0))


def at_stage(case: Case, problem: Problem, stage: int) -> tuple[SimplexMesh, float]:
    """The ground, and the furthest that its straight sides lie from the mesh's curved ones.

    Before the first stage, it has that stage's structures.
    """
    mesh, phase = problem.mesh, problem.layout.phases[stage + 1]
    cut, parents = _simplices(mesh, phase.present)
    used, cells = np.unique(cut.vertices, return_inverse=True)
    points = np.empty((len(used), mesh.dim))
    points[cells] = cut.nodes[:, : mesh.dim + 1]
    ground = SimplexMesh(points, cells, problem.cell_region[phase.present][parents])
    rows = tuple(_rows(mesh, group, used, ground) for group in phase.boundaries)
    if structures := problem.layout.structures:
        frame = structures.present(case, max(stage, 0), phase.present)
        frame = frame.select((frame.cells >= 0).any(axis=1))
        sides = np.arange(len(frame)), frame.cells.argmax(axis=1)
        ends = np.searchsorted(used, mesh.cells[frame.cells[sides][:, None], frame.corners[sides]])
        rows += tuple(ends[frame.owner == k] for k in range(len(case.structures)))
    if problem.layout.waters:
        waters = problem.layout.waters[stage + 1]
        rows += tuple(_rows(mesh, group, used, ground) for group in waters)
    ground = replace(ground, boundaries=rows)
    if mesh.order == 1:
        return ground, 0.0
    edges = mesh.cells[phase.present][:, reference.entities(mesh.cell_type, 1)]
    return _split_curves(ground, *_curves(ground, cut.nodes, np.searchsorted(used, edges)))
