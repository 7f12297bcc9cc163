"""Weight and water on the skeleton, in a run.

The pore pressure u is taken at each cell's vertices, and is linear between them. The skeleton carries the
body force less ∇u. On each facet it also carries u, less the pressure of the water beyond. Those two differ
on a step of the table, beside a soil with water of its own, and under a tight support.
"""

from functools import cached_property

import basix
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing import reference
from relaxfem.model import actions
from relaxfem.numerics.discretisation import sum_at_nodes
from relaxfem.stepping.displacements import Displacements

_FACET_DEGREE = (
    4  # of the rule on a facet, beyond the displacement's: for the pressure and the geometry
)


class FacetRule:
    """Quadrature on some facets, which are given by their cells and their local numbers."""

    def __init__(self, fe: Displacements, cells: Indices, facets: Indices) -> None:
        self._fe = fe
        self._cells = cells
        self._facets = facets
        kind, order, dim = fe.domain.layout.cell_type, fe.domain.layout.order, fe.dim
        self._vertices = reference.entities(kind, dim - 1)
        corners = reference.node_points(kind, 1)[self._vertices]
        facet_kind = basix.cell.subentity_types(basix.CellType[kind])[dim - 1][0]
        on_facet, weights = basix.make_quadrature(facet_kind, fe.degree + _FACET_DEGREE)
        spans = corners[:, 1:dim] - corners[:, :1]
        self._points = (corners[:, :1] + on_facet @ spans).reshape(-1, dim)
        self._linear = reference.shape_functions(facet_kind.name, 1, on_facet)
        # The outward normals of the reference cell, each as long as its facet's map stretches.
        normals = basix.cell.facet_outward_normals(basix.CellType[kind])
        normals = normals * np.sqrt(np.linalg.det(spans @ spans.mT))[:, None]

        nodes = fe.geometry()[cells]
        slopes = self._on_facets(reference.shape_gradients(kind, order, self._points))
        jacobian = slopes @ (nodes - nodes[:, :1])[:, None]
        self._areas = np.linalg.solve(jacobian, normals[facets, None, :, None])[..., 0]
        self._areas *= (np.linalg.det(jacobian) * weights)[..., None]
        if fe.axisymmetric:
            radii = np.matvec(self._shapes(order), nodes[..., 0])
            self._areas *= 2 * np.pi * radii[..., None]

    def _on_facets(self, table: Floats) -> Floats:
        return table.reshape(len(self._vertices), -1, *table.shape[1:])[self._facets]

    def _shapes(self, degree: int) -> Floats:
        kind = self._fe.domain.layout.cell_type
        return self._on_facets(reference.shape_functions(kind, degree, self._points))

    def _forces(self, pressure: Floats) -> Floats:
        return -(pressure[self._cells, self._facets] @ self._linear.T)[..., None] * self._areas

    def totals(self, pressure: Floats) -> Floats:
        """−∫ p n over each, for a pressure at all (cells, facets, vertices)."""
        return self._forces(pressure).sum(axis=1)

    def nodal(self, pressure: Floats) -> Floats:
        """The same on the nodes of each one's cell."""
        return self._shapes(self._fe.degree).mT @ self._forces(pressure)


class CellWater:
    """The water at the end of a stage, on this rank's cells."""

    def __init__(self, case: Case, fe: Displacements, stage: int) -> None:
        layout = fe.domain.layout
        self.fe = fe
        self.water = layout.water_in(case, stage)
        self._phase = max(stage, -1) + 1
        self._facets = reference.entities(layout.cell_type, fe.dim - 1)

    @cached_property
    def vertices(self) -> Floats:
        """The (cells, vertices, dim) positions."""
        return self.fe.geometry()[:, : reference.vertex_count(self.fe.domain.layout.cell_type)]

    @cached_property
    def pores(self) -> Floats:
        """The pore pressure at the (cells, vertices)."""
        above = self.fe.domain.layout.weights_above[self._phase]
        return self.water.at_vertices(self.vertices, self.fe.domain.cell_region, above)

    @cached_property
    def common(self) -> Floats:
        """That of the case's own water, whatever the soil."""
        return self.water.common.pressure(self.vertices)

    @cached_property
    def _surface(self) -> tuple[Indices, Indices, np.ndarray]:
        """This rank's outer facets: their cells, their local numbers, and what a tight support holds."""
        surface = self.fe.domain.layout.surfaces[self._phase]
        rows, cells = self.fe.domain.find(surface.members[:, 0])
        return cells, surface.members[rows, 1], surface.tight[rows]

    @cached_property
    def beyond(self) -> Floats:
        """At the (cells, facets, vertices): the pressure of the case's water, which pushes on each cell."""
        outer = np.zeros((len(self.vertices), len(self._facets)), bool)
        outer[self._surface[:2]] = True
        return self.water.common.around(self.vertices, self._facets, outer)

    def gradient(self, values: Floats) -> Floats:
        """At the (cells, points), of values at the vertices."""
        linear = reference.shape_gradients(self.fe.domain.layout.cell_type, 1, self.fe.rule[0])
        return np.linalg.solve(self._jacobian, linear @ values[:, None, :, None])[..., 0]

    @cached_property
    def _jacobian(self) -> Floats:
        layout = self.fe.domain.layout
        nodes = self.fe.geometry()
        slopes = reference.shape_gradients(layout.cell_type, layout.order, self.fe.rule[0])
        return slopes @ (nodes - nodes[:, :1])[:, None]

    def on_skeleton(self) -> Floats:
        """At the (cells, nodes): the force of the water on the facets, less that of the pore water there.

        On a structure's face the two are the same, and the structure takes that pressure.
        """
        fe = self.fe
        excess = self.beyond - self.pores[:, self._facets]
        if fe.frame_dofs:
            excess[fe.frame_dofs.lined(fe.domain)] = 0.0
        cells, facets = np.nonzero(excess.any(axis=2))
        forces = np.zeros((*fe.nodes.shape, fe.dim))
        np.add.at(forces, cells, FacetRule(fe, cells, facets).nodal(excess))
        # What a tight support holds is part of its reaction. In the other axes, no water pushes back.
        under, sides, held = (rows[self._surface[2].any(axis=1)] for rows in self._surface)
        absent = FacetRule(fe, under, sides).nodal(self.beyond) * ~held[:, None]
        np.subtract.at(forces, under, absent)
        return forces


def _by_region(fe: Displacements, forces: Floats) -> list[Floats]:
    """A nodal vector for each region, from forces at the (cells, nodes)."""
    count = len(fe.node_positions)
    sums = (sum_at_nodes(count, fe.nodes[cells], forces[cells]) for cells in fe.domain.regions)
    return [fe.share(total.ravel(), add_ghosts=True) for total in sums]


def nodal_forces(case: Case, fe: Displacements, stage: int) -> tuple[list[Floats], list[Floats]]:
    """For each region, the nodal vector of its whole weight and water. Then those of the earthquake."""
    region = fe.domain.cell_region
    shapes = reference.shape_functions(fe.domain.layout.cell_type, fe.degree, fe.rule[0])
    cells = CellWater(case, fe, stage)
    wet = np.zeros(fe.weights.shape)
    if case.wet:
        wet = cells.water.wet_shares(cells.vertices, region, cells.gradient)

    def density(dry: Floats, soaked: Floats) -> Floats:
        return dry[region, None] + wet[..., None] * soaked[region, None]

    def at_nodes(body_force: Floats) -> Floats:
        return shapes.T @ (fe.weights[..., None] * body_force)

    shaking = []
    if case.seismic:
        shaking = _by_region(fe, at_nodes(density(*actions.inertia(case, fe.dim))))
    weight = density(*actions.body_forces(case, fe.dim))
    if not case.wet:
        return _by_region(fe, at_nodes(weight)), shaking
    forces = _by_region(fe, at_nodes(weight - cells.gradient(cells.pores)) + cells.on_skeleton())
    if staged := fe.staged:
        dofs = staged.frame_dofs
        pores = dofs.on_sides(fe.domain, cells.pores, dofs.frame.corners)
        on_frame = staged.water_forces(stage, cells.water.common, pores)
        forces = [soil + frame for soil, frame in zip(forces, on_frame, strict=True)]
    return forces, shaking
