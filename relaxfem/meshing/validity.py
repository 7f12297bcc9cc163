"""The checks of a mesh: no cell is flat or folded, and its parts are joined and do not overlap."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import clusters, reference, search, topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import box_text, cell_text, point_text
from relaxfem.meshing.raw import RawBlock

_MOST_BULGE = 0.3  # of a cell's size. A node further from its straight place is a mistake.
_ROUNDS = 30  # of straightening folded cells
_PULL = 0.3  # of the way to its straight place, by which each round moves a node
_FLAT = 1e-12  # of the volume of a cell's box. A smaller Jacobian is zero.
_FOLDED = 1e4  # times that. At a corner the Jacobian may be zero, so it must be clearly negative.
# As shares of the way from a point on a cell's outline to the cell's centre.
_JUST_OUTSIDE, _WELL_INSIDE = -3e-3, 0.1
_FRAGMENTS = "in gmsh, BooleanFragments or Coherence does that"


class FoldedCells(InputError):
    """Cells fold, though their vertices alone make valid ones."""


def _senses(mesh: MeshData) -> Indices:
    """±1 for each facet of each cell. Cells on opposite sides of a facet get opposite signs."""
    cycles = mesh.cells[:, np.array(reference.outward_facets(mesh.cell_type))]
    if mesh.dim == 2:
        return np.sign(cycles[..., 1] - cycles[..., 0])
    lowest = cycles.argmin(axis=-1)[..., None]
    around = np.take_along_axis(cycles, (lowest + np.array([1, -1])) % cycles.shape[-1], axis=-1)
    return np.sign(around[..., 1] - around[..., 0])


def _folds(mesh: MeshData, nodes: Floats) -> np.ndarray:
    """Which of the cells with these (cells, nodes, dim) coordinates are flat or fold."""
    nodes = nodes - nodes[:, :1]
    kind = mesh.cell_type, mesh.order
    inner = reference.jacobians(*kind, nodes, reference.quadrature(mesh.cell_type, 2)[0])
    corner = reference.jacobians(*kind, nodes, reference.node_points(mesh.cell_type, 1))
    tiny = _FLAT * np.ptp(nodes, axis=1).max(axis=1) ** mesh.dim
    return (inner.min(axis=1) <= tiny) | (corner.min(axis=1) < -_FOLDED * tiny)


def _straight(mesh: MeshData, cells: Indices) -> Floats:
    """Where the nodes of some cells would lie if their edges were straight."""
    linear = reference.vertex_weights(mesh.cell_type, mesh.order)
    return linear @ mesh.points[cells[:, : linear.shape[1]]]


def _mended(mesh: MeshData, bad: np.ndarray) -> MeshData:
    """Move the further nodes of folded cells towards their straight places, until none folds."""
    points = mesh.points.copy()
    first = int(bad.argmax())
    touched = np.zeros(len(bad), bool)
    for _ in range(_ROUNDS):
        cells = mesh.cells[bad]
        touched |= bad
        points[cells] += _PULL * (_straight(mesh, cells) - points[cells])
        near = np.isin(mesh.cells, cells).any(axis=1)
        bad = near.copy()
        bad[near] = _folds(mesh, points[mesh.cells[near]])
        if not bad.any():
            break
    moved = np.linalg.norm(points - mesh.points, axis=1).max()
    warning = (
        f"{touched.sum():,} curved cells folded, so their edges are made straighter, by up to "
        f"{moved:.2g}. The first is {cell_text(mesh, first)}. Smaller cells there keep the shape."
    )
    return replace(mesh, points=points, warnings=(*mesh.warnings, warning))


def _tangled(mesh: MeshData, bad: np.ndarray, how: str) -> str:
    return (
        f"{cell_text(mesh, int(bad.argmax()))}, is tangled: it {how}. Move its nodes, or mesh that "
        "part again with smaller cells."
    )


def untangled(mesh: MeshData, mend: bool = False) -> MeshData:
    """Refuse tangled cells. With `mend`, those that fold only at second order are straightened."""
    how = "is flat or folds over itself"
    bad = _folds(mesh, mesh.points[mesh.cells]) | topology.repeats(mesh.cells)
    if bad.any() and mesh.order == 2:
        nodes, straight = mesh.points[mesh.cells[bad]], _straight(mesh, mesh.cells[bad])
        bulge = np.abs(nodes - straight).max(axis=(1, 2)) / np.ptp(nodes, axis=1).max(axis=1)
        if not _folds(mesh, straight).any() and (bulge <= _MOST_BULGE).all():
            if not mend:
                raise FoldedCells(_tangled(mesh, bad, how))
            mesh = _mended(mesh, bad)
            bad = _folds(mesh, mesh.points[mesh.cells])
    if bad.any():
        raise InputError(_tangled(mesh, bad, how))
    facets = topology.facets(mesh)
    balance = np.bincount(facets.of_cells.ravel(), _senses(mesh).ravel())
    overlaps = ((facets.uses > 1) & (balance != 0)) | (facets.uses > 2)
    if (counts := overlaps[facets.of_cells].sum(axis=1)).any():
        raise InputError(_tangled(mesh, counts == counts.max(), "overlaps a neighbour"))
    return mesh


class Seams(NamedTuple):
    """A sentence for each kind of seam that the mesh has, with its position and its remedy."""

    overlap: str | None
    coincident: str | None
    unmatched: str | None

    @property
    def splits(self) -> list[str]:
        """The seams that could be meant, as cracks."""
        return [text for text in (self.coincident, self.unmatched) if text]


def _probes(mesh: MeshData, cells: Indices, outline: Floats, depth: float) -> Floats:
    centre = reference.node_points(mesh.cell_type, 1).mean(axis=0)
    return search.position(mesh, cells, outline + depth * (centre - outline))


def _group_of(mesh: MeshData, cell: int) -> str:
    homes = [g for g in mesh.groups if g.dim == mesh.dim and cell in g.members]
    return f" (in {min(homes, key=lambda g: len(g.members)).label!r})" if homes else ""


def _overlap(mesh: MeshData, cells: Indices, outline: Floats) -> str | None:
    probes = _probes(mesh, cells, outline, _WELL_INSIDE)
    other = search.other_cell(mesh, probes, cells)
    covered = np.flatnonzero(other >= 0)
    if not len(covered):
        return None
    first, second = (f"{c + 1}{_group_of(mesh, c)}" for c in (cells[covered[0]], other[covered[0]]))
    return (
        f"two bodies overlap, so that part is meshed twice. Cells {first} and {second} both cover "
        f"{point_text(mesh, probes[covered[0]])}, and the overlap reaches from about "
        f"{box_text(mesh, probes[covered])}. Cut one body out of the other: {_FRAGMENTS}."
    )


def find_seams(mesh: MeshData) -> Seams:
    """Look on both sides of every outer facet."""
    facets = topology.facets(mesh)
    corners = reference.node_points(mesh.cell_type, 1)
    cells, local = facets.members[facets.uses == 1].T
    local_vertices = reference.entities(mesh.cell_type, mesh.dim - 1)[local]
    vertices = facets.vertices[facets.uses == 1]
    centres = corners[local_vertices].mean(axis=1)
    among, first = np.unique(vertices, return_index=True)
    # A probe at the centre of each outer facet, and one at each of their vertices.
    owners = np.concatenate([cells, cells[first // local_vertices.shape[1]]])
    overlap = _overlap(mesh, owners, np.vstack([centres, corners[local_vertices.ravel()[first]]]))

    shape = {2: "line", 3: "triangle", 4: "quadrilateral"}[local_vertices.shape[1]]
    tolerance = clusters.tolerances(mesh.points, [RawBlock(shape, vertices)])
    numbers = clusters.coincident(mesh.points, tolerance, among)
    coincident = None
    if len(doubled := mesh.points[np.unique(numbers[among[numbers[among] != among]])]):
        coincident = (
            f"Nodes are coincident but not shared at {len(doubled):,} places, from "
            f"{box_text(mesh, doubled)}, so the mesh is split there and passes no force. To join "
            "them, set merge_nodes = true in [mesh]. If it is a crack, set merge_nodes = false."
        )

    twins = topology.label_sets(numbers[vertices])[0]
    single = np.bincount(twins)[twins] == 1
    unmatched = None
    probes = _probes(mesh, cells[single], centres[single], _JUST_OUTSIDE)
    if (touching := search.other_cell(mesh, probes, cells[single]) >= 0).any():
        where = _probes(mesh, cells[single][touching], centres[single][touching], 0.0)
        unmatched = (
            f"Cells touch along {touching.sum():,} facets whose nodes do not match, from about "
            f"{box_text(mesh, where)}, so no force passes there. Merging nodes cannot join them. Mesh "
            f"both sides together: {_FRAGMENTS}. If it is a crack, set merge_nodes = false in [mesh]."
        )
    return Seams(overlap, coincident, unmatched)
