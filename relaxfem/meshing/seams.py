"""Where parts of a mesh meet without being joined, or lie on top of each other."""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import merging, reference, search, topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import box_text, point_text
from relaxfem.meshing.raw import RawBlock

# As shares of the way from a point on a cell's outline to the cell's centre.
_JUST_OUTSIDE, _WELL_INSIDE = -3e-3, 0.1
_FRAGMENTS = "in gmsh, BooleanFragments or Coherence does that"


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
    found = np.flatnonzero(other >= 0)
    if not len(found):
        return None
    first, second = (f"{c + 1}{_group_of(mesh, c)}" for c in (cells[found[0]], other[found[0]]))
    return (
        f"two bodies overlap, so that part is meshed twice. Cells {first} and {second} both cover "
        f"{point_text(mesh, probes[found[0]])}, and the overlap reaches from about "
        f"{box_text(mesh, probes[found])}. Cut one body out of the other: {_FRAGMENTS}."
    )


def find(mesh: MeshData) -> Seams:
    """Look on both sides of every outer facet."""
    facets, corners = topology.facets(mesh), reference.node_points(mesh.cell_type, 1)
    cells, local = facets.members[facets.uses == 1].T
    own = reference.entities(mesh.cell_type, mesh.dim - 1)[local]
    vertices, centres = mesh.cells[cells[:, None], own], corners[own].mean(axis=1)
    among, first = np.unique(vertices, return_index=True)
    # A probe at the centre of each outer facet, and one at each of their vertices.
    owners = np.concatenate([cells, cells[first // own.shape[1]]])
    overlap = _overlap(mesh, owners, np.vstack([centres, corners[own.ravel()[first]]]))

    shape = {2: "line", 3: "triangle", 4: "quadrilateral"}[own.shape[1]]
    tolerance = merging.tolerances(mesh.points, [RawBlock(shape, vertices)])
    numbers, coincident = merging.coincident(mesh.points, tolerance, among), None
    if len(doubled := mesh.points[np.unique(numbers[among[numbers[among] != among]])]):
        coincident = (
            f"Nodes are coincident but not shared at {len(doubled):,} places, from "
            f"{box_text(mesh, doubled)}, so the mesh is split there and passes no force. To join "
            "them, set merge_nodes = true in [mesh]. If it is a crack, set merge_nodes = false."
        )

    twins = topology.label_sets(numbers[vertices])[0]
    single, unmatched = np.bincount(twins)[twins] == 1, None
    probes = _probes(mesh, cells[single], centres[single], _JUST_OUTSIDE)
    if (touching := search.other_cell(mesh, probes, cells[single]) >= 0).any():
        where = _probes(mesh, cells[single][touching], centres[single][touching], 0.0)
        unmatched = (
            f"Cells touch along {touching.sum():,} facets whose nodes do not match, from about "
            f"{box_text(mesh, where)}, so no force passes there. Merging nodes cannot join them. Mesh "
            f"both sides together: {_FRAGMENTS}. If it is a crack, set merge_nodes = false in [mesh]."
        )
    return Seams(overlap, coincident, unmatched)
