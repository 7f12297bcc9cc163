"""Weight and water on the skeleton, in a run.

The pore pressure u is γ_w times the depth below the table, or that of a flow, taken at each cell's vertices
and linear between them. The skeleton carries the body force less ∇u. That includes the pressure of open
water.

Where the table has a step, a cell takes the water on its own side, and its facets that of the far side.
A soil with a pore pressure of its own differs from the water around it in the same way.
"""

import basix
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Water
from relaxfem.case.water import along
from relaxfem.materials import tensors
from relaxfem.meshing import reference
from relaxfem.model import actions
from relaxfem.model.actions import Source
from relaxfem.stepping import frame_loads
from relaxfem.stepping.displacements import Displacements


def _vertices(fe: Displacements) -> Floats:
    return fe.geometry()[:, : reference.vertex_count(fe.domain.layout.cell_type)]


def _outer_side(fe: Displacements, on_step: np.ndarray, inside: Floats) -> Floats:
    """At the (cells, vertices) on a step: +1 or −1 where the body ends towards larger or smaller x."""
    facets = reference.entities(fe.domain.layout.cell_type, fe.dim - 1)
    cells, local = np.nonzero(on_step[:, facets].all(axis=2))
    corners, marks = (cells[:, None], facets[local]), fe.zeros()
    # Inner facets cancel. Along a structure, each side has its own water.
    lined = fe.frame_dofs.lined(fe.domain)[cells, local, None] if fe.frame_dofs else False
    np.add.at(marks, fe.dim * fe.nodes[corners], np.where(lined, 1, -1) * inside[corners])
    return np.sign(fe.share(marks, add_ghosts=True)[fe.dim * fe.nodes[:, : on_step.shape[1]]])


def pressure_of(
    case: Case, fe: Displacements, water: Source | None, on_facets: bool = False
) -> Floats:
    """The pressure of one table or flow, at the (cells, vertices).

    That `on_facets` is continuous. On a step it is the water outside the body, or else the mean.
    """
    vertices = _vertices(fe)
    if water is None:
        return np.zeros(vertices.shape[:2])
    if not isinstance(water, Water):
        return water.pore_pressure(vertices)
    up, size = case.up_axis(fe.dim), fe.domain.layout.ruler.size
    if not len(water.steps):
        return water.pressure(vertices, up)
    x = vertices[..., along(up)]
    side = np.sign(x.mean(axis=1, keepdims=True) - x)
    side = _outer_side(fe, water.on_step(vertices, up, size), side) if on_facets else side
    return water.beside(vertices, up, side, size)


def _gradient(fe: Displacements, pressure: Floats) -> Floats:
    """At the (cells, points), of values at the vertices."""
    layout, nodes = fe.domain.layout, fe.geometry()
    geometry = reference.shape_gradients(layout.cell_type, layout.order, fe.rule[0])
    linear = reference.shape_gradients(layout.cell_type, 1, fe.rule[0])
    jacobian = geometry @ (nodes - nodes[:, :1])[:, None]
    return np.linalg.solve(jacobian, linear @ pressure[:, None, :, None])[..., 0]


def _under_own_tables(case: Case, fe: Displacements, water: Source | None) -> Floats:
    """The pressure of the water that saturates each cell."""
    tables = actions.tables(case, water)
    under = {table: pressure_of(case, fe, table) for table in dict.fromkeys(tables)}
    return np.concatenate(
        [under[t][cells] for t, cells in zip(tables, fe.domain.regions, strict=True)]
    )


def pore_pressure(case: Case, fe: Displacements, stage: int) -> Floats:
    """Within the cells, at their vertices, with the water and the weights at the end of a stage."""
    layout = fe.domain.layout
    water, above = layout.water_in(case, stage), layout.weights_above[max(stage, -1) + 1]
    pressure = _under_own_tables(case, fe, water)
    for region, cells in zip(case.regions, fe.domain.regions, strict=True):
        if region.pore_pressure_ratio and above and len(vertices := _vertices(fe)[cells]):
            pressure[cells] = region.pore_pressure_ratio * above.at_corners(case, water, vertices)
        elif not (region.shares_water or region.water):
            pressure[cells] = 0.0
    return pressure


def _wet_share(case: Case, fe: Displacements, water: Source | None) -> Floats:
    """At the (cells, points): one below the water and zero above. It adds up to the exact weight between.

    Under a table that is −∂u/∂z over γ_w. In a flow, the slope of the depth takes the place of the plumb
    line.
    """
    tables, region = actions.tables(case, water), fe.domain.cell_region
    units = np.array([(table and table.unit_weight) or 1.0 for table in tables])[region, None]
    shares = -_gradient(fe, _under_own_tables(case, fe, water))[..., case.up_axis(fe.dim)] / units
    if isinstance(water, Water | None):
        return shares
    depths = water.depths_at(_vertices(fe))
    whole, below = _gradient(fe, depths), _gradient(fe, np.maximum(depths, 0.0))
    own = np.repeat(1.0 * (depths.max(axis=1, keepdims=True) > 0), shares.shape[1], axis=1)
    cut = (own > 0) & (depths.min(axis=1, keepdims=True) < 0) & whole.any(axis=2)
    np.divide(np.vecdot(below, whole), np.vecdot(whole, whole), out=own, where=cut)
    return np.where(np.array([table is water for table in tables])[region, None], own, shares)


def _nodal(fe: Displacements, density: Floats, stress: Floats | None = None) -> list[Floats]:
    """For each region, the nodal vector of a body force and of a stress at the (cells, points)."""
    shapes = reference.shape_functions(fe.domain.layout.cell_type, fe.degree, fe.rule[0])
    parts, forces = shapes.T @ (fe.weights[..., None] * density), []
    for k, cells in enumerate(fe.domain.regions):
        force = fe.zeros()
        np.add.at(force, fe.dofs[cells].ravel(), parts[cells].ravel())
        forces.append(fe.share(force, add_ghosts=True))
        if stress is not None:
            own = stress * (fe.domain.cell_region == k)[:, None, None]
            forces[-1] += fe.force(own.reshape(-1, fe.size))
    return forces


def nodal_forces(case: Case, fe: Displacements, stage: int) -> tuple[list[Floats], list[Floats]]:
    """For each region, the nodal vector of its whole weight and water. Then those of the earthquake."""
    water, region = fe.domain.layout.water_in(case, stage), fe.domain.cell_region[:, None]
    wet, thrust, stress = np.zeros(1), np.zeros(1), None
    if case.wet:
        around = pressure_of(case, fe, water, on_facets=True)
        wet, thrust = _wet_share(case, fe, water)[..., None], _gradient(fe, around)
        linear = reference.shape_functions(fe.domain.layout.cell_type, 1, fe.rule[0])
        pores = pore_pressure(case, fe, stage)
        jump = (pores - around) @ linear.T
        stress = jump[..., None] * tensors.from_matrix(np.eye(3)[None], fe.size)
    weight, shaking = (
        dry[region] + wet * soaked[region]
        for dry, soaked in (actions.body_forces(case, fe.dim), actions.inertia(case, fe.dim))
    )
    forces = _nodal(fe, weight - thrust, stress)
    if fe.staged and case.wet:
        frame_dofs = fe.staged.frame_dofs
        pores, around = (
            frame_dofs.on_sides(fe.domain, u, frame_dofs.frame.corners) for u in (pores, around)
        )
        on_faces = frame_loads.of_water(
            fe.staged, water, pores, around, fe.domain.layout.ruler.size
        )
        forces = [force + own for force, own in zip(forces, on_faces, strict=True)]
    return forces, _nodal(fe, shaking) if case.seismic else []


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
