"""The reference cells, and the map from them to the cells of a mesh.

Every node of a first- or second-order Lagrange cell is the centre of one of the cell's entities,
so a node is named here by that entity's vertices. Only a result's triangles have higher orders.
"""

from functools import cache
from itertools import chain
from typing import Any

import basix
import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import CellType

from relaxfem.arrays import Floats, Indices

DIMENSIONS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SIMPLICES = ("triangle", "tetrahedron")
VARIANT = basix.LagrangeVariant.equispaced
"""Nodes are evenly spaced, as VTK's are. Above order 2, DOLFINx would by default place them otherwise."""
VTK_TYPES = {
    "triangle": (5, 22, 69, 69),
    "quadrilateral": (9, 28),
    "tetrahedron": (10, 24),
    "hexahedron": (12, 29),
}
"""VTK's cells by order. Fewer filters take its Lagrange cells, so they serve only above order 2."""


@cache
def entities(cell_type: str, dim: int) -> Indices:
    """The vertices of each of the cell's entities of one dimension."""
    return np.array(basix.topology(basix.CellType[cell_type])[dim])


@cache
def outward_facets(shape: str) -> list[Indices]:
    """Each facet's vertices, in the order that runs anticlockwise as seen from outside."""
    vertices = basix.geometry(basix.CellType[shape])
    cycles = []
    for facet in map(np.array, basix.topology(basix.CellType[shape])[-2]):
        cycle = facet[[0, 1, 3, 2]] if len(facet) == 4 else facet
        inward = np.linalg.det(vertices[cycle[: vertices.shape[1]]] - vertices.mean(axis=0)) < 0
        cycles.append(cycle[::-1] if inward else cycle)
    return cycles


def vertex_count(cell_type: str) -> int:
    """How many vertices the cell has."""
    return len(entities(cell_type, 0))


@cache
def _element(cell_type: str, order: int) -> Any:
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], order, VARIANT)


@cache
def node_entities(cell_type: str, order: int) -> list[tuple[int, ...]]:
    """For each node in Basix's order, the vertices of the entity that it sits on."""
    vertices = chain(*basix.topology(basix.CellType[cell_type]))
    nodes = chain(*_element(cell_type, order).entity_dofs)
    return [tuple(entity) for entity, on_it in zip(vertices, nodes, strict=True) if on_it]


@cache
def closure(cell_type: str, order: int, dim: int) -> Indices:
    """The nodes that lie on each entity of one dimension."""
    return np.array(_element(cell_type, order).entity_closure_dofs[dim])


def nodes_inside(cell_type: str, order: int, dim: int) -> int:
    """How many nodes each entity of one dimension has, beside those of its own edges and vertices."""
    return len(_element(cell_type, order).entity_dofs[dim][0])


def node_points(cell_type: str, order: int) -> Floats:
    """The reference coordinates of the nodes."""
    return _element(cell_type, order).points


@cache
def small_triangles(order: int) -> Indices:
    """The order² equal triangles between a triangle's nodes, anticlockwise, as rows of those nodes."""
    i, j = np.rint(order * node_points("triangle", order)).astype(int).T
    node = np.full((order + 2, order + 2), -1)
    node[i, j] = np.arange(len(i))
    upright = np.column_stack([node[i, j], node[i + 1, j], node[i, j + 1]])
    inverted = np.column_stack([node[i + 1, j + 1], node[i, j + 1], node[i + 1, j]])
    rows = np.vstack([upright, inverted])
    return rows[rows.min(axis=1) >= 0]


@cache
def vtk_nodes(cell_type: str, order: int) -> Indices:
    """For each node in VTK's order, its position in Basix's."""
    return np.argsort(cell_perm_vtk(CellType[cell_type], _element(cell_type, order).dim))


def shape_functions(cell_type: str, order: int, points: Floats) -> Floats:
    """The (points, nodes) values of the Lagrange basis."""
    return _element(cell_type, order).tabulate(0, np.ascontiguousarray(points))[0, :, :, 0]


def vertex_weights(cell_type: str, order: int) -> Floats:
    """The (nodes, vertices) weights that place the nodes of a straight cell."""
    return shape_functions(cell_type, 1, node_points(cell_type, order))


def shape_gradients(cell_type: str, order: int, points: Floats) -> Floats:
    """The (points, dim, nodes) derivatives of the Lagrange basis."""
    table = _element(cell_type, order).tabulate(1, np.ascontiguousarray(points))
    return table[1:, :, :, 0].transpose(1, 0, 2)


def quadrature(cell_type: str, degree: int) -> tuple[Floats, Floats]:
    """The points and weights of the stiffness rule. It is exact for elasticity on a straight cell."""
    exactness = max(2 * (degree - 1), 2) if cell_type in SIMPLICES else 2 * degree
    return basix.make_quadrature(basix.CellType[cell_type], exactness)


def jacobians(cell_type: str, order: int, nodes: Floats, points: Floats) -> Floats:
    """The (cells, points) determinants of the map, for (cells, nodes, dim) coordinates."""
    return np.linalg.det(shape_gradients(cell_type, order, points) @ nodes[:, None])
