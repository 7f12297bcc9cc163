"""Uniform refinement. New nodes follow each cell's own map, so curved cells stay curved."""

from dataclasses import replace
from functools import cache

import numpy as np

from relaxfem import limits
from relaxfem.arrays import Indices
from relaxfem.meshing import reference, topology
from relaxfem.meshing.data import Group, MeshData

# The children that touch no vertex of their parent, each corner named by the edge that it halves.
_INNER = {
    "triangle": ["12 02 01"],
    "tetrahedron": ["01 02 03 13", "01 12 02 13", "02 03 13 23", "02 13 12 23"],
}


@cache
def _children(cell_type: str) -> Indices:
    """Each child's vertices, as second-order nodes of the parent."""
    nodes, corners = reference.node_points(cell_type, 2), reference.node_points(cell_type, 1)
    halved = (corners[:, None] + corners) / 2
    children = np.abs(halved[:, :, None] - nodes).sum(axis=-1).argmin(axis=-1).tolist()
    sites = reference.node_entities(cell_type, 2)
    for child in _INNER.get(cell_type, []):
        children.append([sites.index(tuple(map(int, edge))) for edge in child.split()])
    return np.array(children)


@cache
def _child_entities(cell_type: str, dim: int) -> Indices:
    """For each entity of the parent, the (child, local index) of the distinct pieces it breaks into."""
    pieces = []
    for nodes in reference.closure(cell_type, 2, dim):
        inside = {}
        for k, child in enumerate(_children(cell_type)):
            for j, row in enumerate(reference.entities(cell_type, dim)):
                if np.isin(child[row], nodes).all():
                    inside[frozenset(child[row])] = (k, j)
        pieces.append(list(inside.values()))
    return np.array(pieces)


def _refined_group(mesh: MeshData, group: Group) -> Group:
    count = 2**mesh.dim
    if group.dim == mesh.dim:
        return replace(group, members=(count * group.members[:, None] + np.arange(count)).ravel())
    cells, local = group.members.T
    pieces = _child_entities(mesh.cell_type, group.dim)[local]
    pieces[..., 0] += count * cells[:, None]
    # Single nodes mean nothing on another mesh. A study refuses a case that uses them.
    return replace(group, members=pieces.reshape(-1, 2), loose=group.loose[:0])


def refine(mesh: MeshData) -> MeshData:
    """Halve every edge: four children for each plane cell, eight for each solid one."""
    limits.require_cells(len(mesh.cells) * 2**mesh.dim)
    cell_type, order, children = mesh.cell_type, mesh.order, _children(mesh.cell_type)
    vertices = topology.number_nodes(mesh.cells, cell_type, 2)[:, children]
    spanned = reference.shape_functions(cell_type, 1, reference.node_points(cell_type, order))
    at = (spanned @ reference.node_points(cell_type, 2)[children]).reshape(-1, mesh.dim)
    nodes = reference.shape_functions(cell_type, order, at) @ mesh.points[mesh.cells]
    vertices = vertices.reshape(-1, children.shape[1])
    nodes = nodes.reshape(-1, mesh.cells.shape[1], mesh.dim)
    fine = topology.connect(vertices, nodes, cell_type, order)
    groups = tuple(_refined_group(mesh, group) for group in mesh.groups)
    return replace(mesh.regridded(fine), groups=groups)
