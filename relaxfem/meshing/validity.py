"""The checks that a mesh covers its domain once."""

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import MeshData


def point_text(point: Floats) -> str:
    """Coordinates for a message."""
    return "(" + ", ".join(f"{x + 0.0:.6g}" for x in point) + ")"


def cell_text(mesh: MeshData, cell: int) -> str:
    """A cell for a message, counted from 1 in the file's order."""
    return f"cell {cell + 1}, near {point_text(mesh.points[mesh.cells[cell]].mean(axis=0))}"


def _outward_facets(cell_type: str) -> Indices:
    """Each facet's vertices, in the order that runs anticlockwise as seen from outside."""
    dim = reference.DIMENSIONS[cell_type]
    facets = reference.entities(cell_type, dim - 1)
    cycles = facets[:, [0, 1, 3, 2]] if facets.shape[1] == 4 else facets
    vertices = reference.node_points(cell_type, 1)
    inward = np.linalg.det(vertices[cycles[:, :dim]] - vertices.mean(axis=0)) < 0
    return np.where(inward[:, None], cycles[:, ::-1], cycles)


def _senses(mesh: MeshData) -> Indices:
    """±1 for each facet of each cell. Cells on opposite sides of a facet get opposite signs."""
    cycles = mesh.cells[:, _outward_facets(mesh.cell_type)]
    if mesh.dim == 2:
        return np.sign(cycles[..., 1] - cycles[..., 0])
    lowest = cycles.argmin(axis=-1)[..., None]
    around = np.take_along_axis(cycles, (lowest + np.array([1, -1])) % cycles.shape[-1], axis=-1)
    return np.sign(around[..., 1] - around[..., 0])


def require_untangled(mesh: MeshData) -> None:
    """Refuse a cell that is flat, folds over itself, or lies on top of a neighbour."""
    nodes, kind = mesh.points[mesh.cells], (mesh.cell_type, mesh.order)
    inner = reference.jacobians(*kind, nodes, reference.quadrature(mesh.cell_type, 2)[0])
    corner = reference.jacobians(*kind, nodes, reference.node_points(mesh.cell_type, 1))
    tiny = 1e-12 * np.ptp(nodes, axis=1).max(axis=1) ** mesh.dim
    ordered = np.sort(mesh.cells, axis=1)
    repeats = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
    bad = (inner.min(axis=1) <= tiny) | (corner.min(axis=1) < -1e4 * tiny) | repeats
    problem = "is tangled: it is flat or folds over itself"
    if not bad.any():
        facets = topology.facets(mesh)
        balance = np.bincount(facets.of_cells.ravel(), _senses(mesh).ravel())
        overlaps = ((facets.uses > 1) & (balance != 0)) | (facets.uses > 2)
        counts = overlaps[facets.of_cells].sum(axis=1)
        bad = (counts > 0) & (counts == counts.max())
        problem = "is tangled: it overlaps a neighbour"
    if bad.any():
        raise InputError(
            f"{cell_text(mesh, int(bad.argmax()))}, {problem}. Move its nodes, or mesh that part "
            "again with smaller cells."
        )
