"""A mesh in words, for `relaxfem mesh-info` and `relaxfem check`."""

import numpy as np

from relaxfem.meshing import topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import box_text


def entity_word(mesh: MeshData, dim: int) -> str:
    """What entities of one dimension are called, in the plural."""
    return "cells" if dim == mesh.dim else ("points", "edges", "faces")[dim]


def group_text(mesh: MeshData, group: Group) -> str:
    """A group's size and extent."""
    on_members = mesh.points[topology.group_nodes(mesh, group)].reshape(-1, mesh.dim)
    points = np.vstack([on_members, topology.node_positions(mesh, group.loose)])
    text = f"{len(group.members):,} {entity_word(mesh, group.dim)}"
    if len(group.loose):
        text += f" and {len(group.loose):,} further nodes"
    if len(points):
        text += f", from {box_text(mesh, points)}"
    if len(group.strays):
        text += f"; {len(group.strays):,} more belong to no cell"
    return text


def describe(mesh: MeshData) -> list[str]:
    """Cells, bounding box and groups, a line for each."""
    lines = [
        f"cells: {len(mesh.cells):,} of type {mesh.cell_type}, order {mesh.order}",
        f"nodes: {len(mesh.points):,}",
        f"bodies: {topology.bodies(mesh).max() + 1}",
        f"bounding box: {box_text(mesh, mesh.points)}",
        f"groups: {len(mesh.groups) or 'none'}",
    ]
    for group in sorted(mesh.groups, key=lambda group: -group.dim):
        label = [f'"{group.label}"'] if group.name else []
        label += [] if group.number is None else [f"number {group.number}"]
        lines.append(f"  {', '.join(label)}: {group_text(mesh, group)}")
    return lines
