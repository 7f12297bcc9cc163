"""Weight and water on the skeleton.

The pore pressure u is γ_w times the depth below the table, taken at each cell's vertices and linear
between them. The skeleton carries the body force less ∇u. That includes the pressure of open water.
"""

import basix
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Water
from relaxfem.elements.discretisation import Discretisation
from relaxfem.meshing import reference


def pore_pressure(case: Case, fe: Discretisation, water: Water | None) -> Floats | None:
    """At the (cells, vertices). It is None in a case that never has water."""
    vertices = fe.geometry()[:, : reference.vertex_count(fe.domain.layout.cell_type)]
    if water is None:
        return np.zeros(vertices.shape[:2]) if case.wet else None
    return water.pressure(vertices, case.up_axis(fe.dim))


def _pressure_gradient(fe: Discretisation, pressure: Floats, cells: slice) -> Floats:
    layout, points = fe.domain.layout, fe.rule[0]
    nodes = fe.geometry()[cells]
    jacobian = (
        reference.shape_gradients(layout.cell_type, layout.order, points)
        @ (nodes - nodes[:, :1])[:, None]
    )
    by_reference = (
        reference.shape_gradients(layout.cell_type, 1, points) @ pressure[cells, None, :, None]
    )
    return np.linalg.solve(jacobian, by_reference)[..., 0]


def body_force(
    case: Case, fe: Discretisation, region: int, pressure: Floats | None, water: Water | None
) -> Floats:
    """At the (cells, points) of a region: its weight, less ∇u."""
    own, cells, up = case.regions[region], fe.domain.regions[region], case.up_axis(fe.dim)
    density = np.broadcast_to(own.force_density(fe.dim, up), (*fe.weights[cells].shape, fe.dim))
    if water is None or pressure is None:
        return density
    gradient, (dry, saturated) = _pressure_gradient(fe, pressure, cells), own.weights(fe.dim, up)
    density = density - gradient
    # −∂u/∂z over γ_w is one below the table and zero above. It adds up to the exact weight between.
    density[..., up] += (saturated - dry) * gradient[..., up] / (water.unit_weight or 1.0)
    return density


def nodal_force(
    case: Case, fe: Discretisation, region: int, pressure: Floats | None, water: Water | None
) -> Floats:
    """The nodal vector of `body_force`."""
    cells, force = fe.domain.regions[region], fe.zeros()
    shapes = reference.shape_functions(fe.domain.layout.cell_type, fe.degree, fe.rule[0])
    parts = shapes.T @ (fe.weights[cells, :, None] * body_force(case, fe, region, pressure, water))
    np.add.at(force, fe.dofs[cells].ravel(), parts.ravel())
    return fe.share(force, add_ghosts=True)


def facet_forces(fe: Discretisation, pressure: Floats, cells: Indices, facets: Indices) -> Floats:
    """−∫ u n over each of some facets: the force that holds the pore water in."""
    layout, dim = fe.domain.layout, fe.dim
    corners = reference.node_points(layout.cell_type, 1)[
        reference.entities(layout.cell_type, dim - 1)
    ]
    kind = basix.cell.subentity_types(basix.CellType[layout.cell_type])[dim - 1][0]
    on_facet, weights = basix.make_quadrature(kind, 4)
    spans = corners[:, 1:dim] - corners[:, :1]
    points = (corners[:, :1] + on_facet @ spans).reshape(-1, dim)
    # The outward normals of the reference cell, each as long as its facet's map stretches.
    normals = basix.cell.facet_outward_normals(basix.CellType[layout.cell_type])
    normals = normals * np.sqrt(np.linalg.det(spans @ spans.mT))[:, None]

    def on(table: Floats) -> Floats:
        return table.reshape(len(corners), len(weights), *table.shape[1:])[facets]

    nodes = fe.geometry()[cells]
    jacobian = (
        on(reference.shape_gradients(layout.cell_type, layout.order, points))
        @ (nodes - nodes[:, :1])[:, None]
    )
    areas = (
        np.linalg.solve(jacobian, normals[facets, None, :, None])[..., 0]
        * np.linalg.det(jacobian)[..., None]
    )
    values = np.matvec(on(reference.shape_functions(layout.cell_type, 1, points)), pressure[cells])
    if fe.axisymmetric:
        values *= (
            2
            * np.pi
            * np.matvec(
                on(reference.shape_functions(layout.cell_type, layout.order, points)), nodes[..., 0]
            )
        )
    return -np.vecmat(values * weights, areas)
