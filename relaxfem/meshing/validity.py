"""The checks that no cell is flat, folded or on top of a neighbour."""

from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import cell_text

_MOST_BULGE = 0.3  # of a cell's size. A node further from its straight place is a mistake.
_ROUNDS = 30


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
    nodes, kind = nodes - nodes[:, :1], (mesh.cell_type, mesh.order)
    inner = reference.jacobians(*kind, nodes, reference.quadrature(mesh.cell_type, 2)[0])
    corner = reference.jacobians(*kind, nodes, reference.node_points(mesh.cell_type, 1))
    tiny = 1e-12 * np.ptp(nodes, axis=1).max(axis=1) ** mesh.dim
    return (inner.min(axis=1) <= tiny) | (corner.min(axis=1) < -1e4 * tiny)


def _straight(mesh: MeshData, cells: Indices) -> Floats:
    """Where the nodes of some cells would lie if their edges were straight."""
    at = reference.node_points(mesh.cell_type, mesh.order)
    linear = reference.shape_functions(mesh.cell_type, 1, at)
    return linear @ mesh.points[cells[:, : linear.shape[1]]]


def _mended(mesh: MeshData, bad: np.ndarray) -> MeshData:
    """Move the further nodes of folded cells towards their straight places, until none folds."""
    points, first, touched = mesh.points.copy(), int(bad.argmax()), np.zeros(len(bad), bool)
    for _ in range(_ROUNDS):
        cells, touched = mesh.cells[bad], touched | bad
        points[cells] += 0.3 * (_straight(mesh, cells) - points[cells])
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
