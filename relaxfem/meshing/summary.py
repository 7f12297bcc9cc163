"""A mesh in words, for `relaxfem mesh-info` and `relaxfem check`."""

from relaxfem.meshing import topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.validity import point_text


def entity_word(mesh: MeshData, dim: int) -> str:
    """What entities of one dimension are called, in the plural."""
    return "cells" if dim == mesh.dim else ("points", "edges", "faces")[dim]


def group_text(mesh: MeshData, group: Group) -> str:
    """A group's size and extent."""
    points = mesh.points[topology.group_nodes(mesh, group)].reshape(-1, mesh.dim)
    count = f"{len(group.members):,} {entity_word(mesh, group.dim)}"
    if not len(points):
        return count
    return f"{count}, from {point_text(points.min(axis=0))} to {point_text(points.max(axis=0))}"


def describe(mesh: MeshData) -> list[str]:
    """Cells, bounding box and groups, a line for each."""
    lines = [
        f"cells: {len(mesh.cells):,} of type {mesh.cell_type}, order {mesh.order}",
        f"nodes: {len(mesh.points):,}",
        f"bodies: {topology.bodies(mesh).max() + 1}",
        f"bounding box: {point_text(mesh.points.min(axis=0))} to {point_text(mesh.points.max(axis=0))}",
        f"groups: {len(mesh.groups) or 'none'}",
    ]
    for group in sorted(mesh.groups, key=lambda group: -group.dim):
        label = [f'"{group.name}"'] if group.name else []
        label += [] if group.number is None else [f"number {group.number}"]
        lines.append(f"  {', '.join(label)}: {group_text(mesh, group)}")
    return lines
