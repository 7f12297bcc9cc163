"""Weight and water on the skeleton, in a run.

The pore pressure u is γ_w times the depth below the table, taken at each cell's vertices and linear
between them. The skeleton carries the body force less ∇u. That includes the pressure of open water.

Where the table has a step, a cell takes the water on its own side, and its facets that of the far side.
"""

import basix
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.elements.displacements import Displacements
from relaxfem.materials import tensors
from relaxfem.meshing import reference
from relaxfem.model import actions


def _outer_side(fe: Displacements, on_step: np.ndarray, inside: Floats) -> Floats:
    """At the (cells, vertices) on a step: +1 or −1 where the body ends towards larger or smaller x."""
    facets = reference.entities(fe.domain.layout.cell_type, fe.dim - 1)
    cells, local = np.nonzero(on_step[:, facets].all(axis=2))
    corners, marks = (cells[:, None], facets[local]), fe.zeros()
    np.add.at(marks, fe.dim * fe.nodes[corners], -inside[corners])  # Inner facets cancel.
    return np.sign(fe.share(marks, add_ghosts=True)[fe.dim * fe.nodes[:, : on_step.shape[1]]])


def pore_pressure(
    case: Case, fe: Displacements, water: Water | None, on_facets: bool = False
) -> Floats | None:
    """At the (cells, vertices). It is None in a case that never has water.

    That `on_facets` is continuous. On a step it is the water outside the body, or else the mean.
    """
    vertices = fe.geometry()[:, : reference.vertex_count(fe.domain.layout.cell_type)]
    if water is None:
        return np.zeros(vertices.shape[:2]) if case.wet else None
    up, small = case.up_axis(fe.dim), ON_STEP * fe.domain.layout.ruler.size
    if not len(water.steps):
        return water.pressure(vertices, up)
    x, shift = vertices[..., along(up)], 2 * small * np.eye(fe.dim)[along(up)]
    on_step = (np.abs(x[..., None] - water.steps) <= small).any(axis=2)
    side = np.sign(x.mean(axis=1, keepdims=True) - x)
    side = _outer_side(fe, on_step, side) if on_facets else side
    before, after = (water.pressure(vertices + k * on_step[..., None] * shift, up) for k in (-1, 1))
    return before + (1 + side) / 2 * (after - before)


def _gradient(fe: Displacements, pressure: Floats) -> Floats:
    """At the (cells, points), of values at the vertices."""
    layout, nodes = fe.domain.layout, fe.geometry()
    geometry = reference.shape_gradients(layout.cell_type, layout.order, fe.rule[0])
    linear = reference.shape_gradients(layout.cell_type, 1, fe.rule[0])
    jacobian = geometry @ (nodes - nodes[:, :1])[:, None]
    return np.linalg.solve(jacobian, linear @ pressure[:, None, :, None])[..., 0]


def nodal_forces(case: Case, fe: Displacements, water: Water | None) -> list[Floats]:
    """For each region, the nodal vector of its whole weight and water."""
    kind, region = fe.domain.layout.cell_type, fe.domain.cell_region[:, None]
    dry, soaked = actions.body_forces(case, fe.dim)
    density, stress = dry[region], np.zeros((*fe.weights.shape, fe.size))
    inside, around = (pore_pressure(case, fe, water, on_facets) for on_facets in (False, True))
    if water is not None and inside is not None and around is not None:
        # −∂u/∂z over γ_w is one below the table and zero above. It adds up to the exact weight between.
        wet = -_gradient(fe, inside)[..., case.up_axis(fe.dim), None] / (water.unit_weight or 1.0)
        density = density - _gradient(fe, around) + wet * soaked[region]
        jump = (inside - around) @ reference.shape_functions(kind, 1, fe.rule[0]).T
        stress = jump[..., None] * tensors.from_matrix(np.eye(3)[None], fe.size)
    shapes = reference.shape_functions(kind, fe.degree, fe.rule[0])
    parts = shapes.T @ (fe.weights[..., None] * density)
    forces = []
    for k, cells in enumerate(fe.domain.regions):
        force = fe.zeros()
        np.add.at(force, fe.dofs[cells].ravel(), parts[cells].ravel())
        at_steps = fe.force((stress * (region == k)[..., None]).reshape(-1, fe.size))
        forces.append(fe.share(force, add_ghosts=True) + at_steps)
    return forces


def facet_forces(fe: Displacements, pressure: Floats, cells: Indices, facets: Indices) -> Floats:
    """−∫ u n over each of some facets: the force that holds the pore water in."""
    kind, order, dim = fe.domain.layout.cell_type, fe.domain.layout.order, fe.dim
    corners = reference.node_points(kind, 1)[reference.entities(kind, dim - 1)]
    facet_kind = basix.cell.subentity_types(basix.CellType[kind])[dim - 1][0]
    on_facet, weights = basix.make_quadrature(facet_kind, 4)
    spans = corners[:, 1:dim] - corners[:, :1]
    points = (corners[:, :1] + on_facet @ spans).reshape(-1, dim)
    # The outward normals of the reference cell, each as long as its facet's map stretches.
    normals = basix.cell.facet_outward_normals(basix.CellType[kind])
    normals = normals * np.sqrt(np.linalg.det(spans @ spans.mT))[:, None]

    def on(table: Floats) -> Floats:
        return table.reshape(len(corners), len(weights), *table.shape[1:])[facets]

    nodes = fe.geometry()[cells]
    jacobian = on(reference.shape_gradients(kind, order, points)) @ (nodes - nodes[:, :1])[:, None]
    areas = np.linalg.solve(jacobian, normals[facets, None, :, None])[..., 0]
    areas *= np.linalg.det(jacobian)[..., None]
    values = np.matvec(on(reference.shape_functions(kind, 1, points)), pressure[cells])
    if fe.axisymmetric:
        radii = np.matvec(on(reference.shape_functions(kind, order, points)), nodes[..., 0])
        values *= 2 * np.pi * radii
    return -np.vecmat(values * weights, areas)
