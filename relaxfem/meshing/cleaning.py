"""From what a file holds to a mesh that the solver can trust."""

from dataclasses import replace

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing import cutting, merging, reference, topology, validity
from relaxfem.meshing.cells import Cells, complete, oriented
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.grouping import Grouper
from relaxfem.meshing.raw import RawBlock, RawMesh


def _in_plane(raw: RawMesh) -> tuple[Floats, tuple[int, float]]:
    """Drop the coordinate that a plane mesh does not use. Also return its axis and its value."""
    if raw.dim == raw.points.shape[1]:
        return raw.points, (2, 0.0)
    if raw.dim > raw.points.shape[1]:
        raise InputError("its nodes have too few coordinates for its cells. Export it again.")
    used = raw.points[np.concatenate([block.nodes.ravel() for block in raw.cells])]
    extent = np.ptp(used, axis=0)
    flat = np.flatnonzero(extent <= 1e-9 * extent.max() + 1e-15 * np.abs(used).max(axis=0))
    if not len(flat):
        raise InputError(
            "it has only surface cells, and they do not lie in a coordinate plane. For a solid, "
            "mesh the volume and put it in a group; for a section, move it to z = 0."
        )
    axis = int(flat[-1])
    if axis != 2:
        kept = " and ".join("xyz".replace("xyz"[axis], ""))
        raw.notes.append(f"The mesh's {kept} coordinates are used as x and y.")
    return np.delete(raw.points, axis, axis=1), (axis, float(used[0, axis]))


def _uncollapsed(raw: RawMesh) -> RawMesh:
    def each(blocks: list[RawBlock]) -> list[RawBlock]:
        return [part for block in blocks if len(block.nodes) for part in cutting.uncollapsed(block)]

    labels = [label._replace(blocks=each(label.blocks)) for label in raw.labels]
    return replace(raw, blocks=each(raw.blocks), labels=labels)


def _distinct_cells(blocks: list[RawBlock], points: Floats, order: int) -> list[Cells]:
    """One set of cells for each shape, each cell once."""
    found = []
    for shape in sorted({block.shape for block in blocks}, reverse=True):
        parts = [complete(block, points, order) for block in blocks if block.shape == shape]
        vertices = np.vstack([part.vertices for part in parts])
        once = np.sort(topology.label_sets(vertices)[1])
        found.append(Cells(shape, vertices[once], np.vstack([part.nodes for part in parts])[once]))
    return found


def _of_one_shape(
    parts: list[Cells], points: Floats, order: int, notes: list[str]
) -> tuple[Cells, Indices]:
    """Oriented cells that the solver takes, and each one's row in the stacked `parts`."""
    first = parts[0]
    collapsed = first.shape == "hexahedron" and topology.repeats(first.vertices).any()
    if len(parts) == 1 and first.shape in reference.DIMENSIONS and not collapsed:
        return oriented(first, order), np.arange(len(first.nodes))
    if points.shape[1] == 2:
        notes.append("The mesh mixes shapes, so each quadrilateral is cut into two triangles.")
        return cutting.triangles(oriented(first, order), oriented(parts[1], order), order)
    notes.append("The mesh has prisms, pyramids or mixed shapes, so it is cut into tetrahedra.")
    cells, parents = cutting.tetrahedra(parts, points, order)
    return oriented(cells, order), parents


def clean(raw: RawMesh, merge_nodes: bool = False, mend: bool = True) -> MeshData:
    """Make cells of one type and orientation, drop repeats and unused nodes, and keep the groups.

    Without `mend`, a cell that folds only at second order raises `validity.FoldedCells`.
    """
    if raw.dim < 2:
        raise InputError(
            "it has no surface or volume cells. gmsh saves only the elements of physical groups "
            "once there is one: add a Physical Surface or a Physical Volume."
        )
    limits.require_cells(sum(len(block.nodes) for block in raw.cells))
    raw = replace(raw, blocks=raw.cells, notes=list(raw.notes))
    raw.require_nodes()
    raw = merging.tied(merging.merged(raw) if merge_nodes else raw)
    raw = _uncollapsed(merging.snapped(raw))
    points, plane = _in_plane(raw)
    order = 2 if any(b.nodes.shape[1] > b.vertices.shape[1] for b in raw.blocks) else 1
    parts = _distinct_cells(raw.blocks, points, order)
    cells, parents = _of_one_shape(parts, points, order, raw.notes)
    limits.require_cells(len(parents))
    mesh = replace(
        topology.connect(cells.vertices, cells.nodes, cells.shape, order),
        notes=tuple(raw.notes),
        warnings=tuple(raw.warnings),
        axisymmetric=raw.axisymmetric,
        plane=plane,
    )
    mesh = validity.untangled(mesh, mend)
    originals = [part.vertices for part in parts]
    grouper = Grouper(raw, points, mesh, cells.vertices, originals, parents)
    return replace(mesh, groups=grouper.groups())
