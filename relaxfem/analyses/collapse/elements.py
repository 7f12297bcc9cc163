"""The elements of a collapse analysis. They differ only in their strain operator.

Velocities are quadratic, so the strain rate is linear. With the stress points at the vertices the
flow rule then holds everywhere, which gives an upper bound. With Gauss points it gives an estimate.

For a lower bound the stress is linear and may jump between cells. The "velocities" are the
multipliers of its equilibrium: a vector at each end of each edge, and one in each cell.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import basix
import numpy as np

from relaxfem import parallel
from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.question import Conditions
from relaxfem.analyses.collapse.strength import PLANE
from relaxfem.arrays import Floats
from relaxfem.elements.discretisation import Discretisation
from relaxfem.elements.domain import Domain
from relaxfem.materials import tensors
from relaxfem.meshing import reference, topology

PLANE_BASIS = np.array([np.diag([1, 1]), np.diag([1, -1]), [[0, 1], [1, 0]]]) / math.sqrt(2)


class CellLoads(NamedTuple):
    """On each cell's (nodes, dim) unknowns: the fixed force, the multiplied one, and the supports."""

    force: Floats
    load: Floats
    held: Floats
    moved: Floats


class Velocities(Discretisation):
    """Quadratic velocities, with the stress at the vertices or at Gauss points.

    In the regions that are `averaged`, only a cell's mean change of volume counts. That frees
    tetrahedra without friction from locking. With friction it would make them too strong.
    """

    def __init__(self, domain: Domain, at_vertices: bool, averaged: Sequence[bool] = ()) -> None:
        corners = reference.node_points(domain.layout.cell_type, 1)
        rule = corners, np.full(len(corners), 1 / math.factorial(len(corners)))
        super().__init__(domain, 2, rule if at_vertices else None)
        self.by_cells = True
        operator = self.operator.reshape(len(self.dofs), len(self.rule[1]), self.size, -1)
        for cells in (
            slice(at.start // len(self.rule[1]), at.stop // len(self.rule[1]))
            for at in compress(self.regions, averaged)
        ):
            operator[cells, :, 0] = operator[cells, :, 0].mean(axis=1, keepdims=True)
        if self.dim == 2 and not self.axisymmetric:
            in_plane = np.tensordot(PLANE_BASIS, tensors.BASIS[:4, :2, :2], axes=((1, 2), (1, 2)))
            operator = in_plane @ self.operator.reshape(len(self.dofs), 3, 4, 12)
            self.size, self.operator = PLANE, operator.reshape(-1, 3 * PLANE, 12)

    def cell_loads(self, ground: Ground, conditions: Conditions) -> CellLoads:
        """For the whole ground."""
        kind, dim, corners = ground.mesh.cell_type, ground.dim, ground.points[ground.cells]

        def integrals(vertices: Floats, on: str, cells: np.ndarray) -> Floats:
            """The mean of each shape function, times the thickness, over one part of the cells."""
            points, weights = basix.make_quadrature(basix.CellType[on], 3)
            at = reference.shape_functions(on, 1, points) @ vertices
            radius = corners[cells, :, 0] @ reference.shape_functions(kind, 1, at).T
            thickness = 2 * np.pi * radius if self.axisymmetric else np.ones_like(radius)
            return thickness * weights / weights.sum() @ reference.shape_functions(kind, 2, at)

        unit, everywhere = reference.node_points(kind, 1), np.arange(len(corners))
        force = (ground.volumes[:, None] * integrals(unit, kind, everywhere))[
            ..., None
        ] * ground.force[:, None]
        load, (cells, local) = np.zeros_like(force), topology.facets(ground.mesh).members.T
        areas = dim * ground.volumes[cells] * np.linalg.norm(ground.gradients[cells, local], axis=1)
        for k, vertices in enumerate(reference.entities(kind, dim - 1)):
            own = local == k
            shares = areas[own, None] * integrals(
                unit[vertices], ("interval", "triangle")[dim - 2], cells[own]
            )
            force[cells[own]] += shares[..., None] * conditions.traction[own, None]
            load[cells[own]] += shares[..., None] * conditions.load[own, None]
        return CellLoads(force, load, conditions.nodes_held.astype(float), conditions.nodes_moved)


class Equilibrium(Discretisation):
    """Linear stresses on triangles. The multipliers take the places of a cubic space's inner nodes."""

    def __init__(self, domain: Domain) -> None:
        self.number(domain, 3)
        self.size, self.by_cells, self.rule = (
            PLANE,
            True,
            (reference.node_points("triangle", 1), np.full(3, 1 / 6)),
        )
        self.nodes, self.dofs = self.nodes[:, 3:], np.ascontiguousarray(self.dofs[:, 6:])
        self.positions = self.geometry()
        edges = self.positions[:, 1:] - self.positions[:, :1]
        inverse = np.linalg.inv(edges).mT
        gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        self.weights = np.repeat(np.abs(np.linalg.det(edges))[:, None] / 6, 3, axis=1)
        # At vertex i, (A/3) ε = sym(Σ (L/2) n ⊗ v − A ∇Nᵢ ⊗ v_c), and L n = −2A ∇N of the far vertex.
        slopes = np.zeros((len(edges), 3, 7, 2))
        slopes[:, :, 6] = -3 * gradients
        for edge, ends in enumerate(reference.entities("triangle", 1)):
            slopes[:, ends, [2 * edge, 2 * edge + 1]] = -3 * gradients[:, edge, None]
        self.operator = np.einsum("kij,cqni->cqknj", PLANE_BASIS, slopes).reshape(-1, 3 * PLANE, 14)

    def cell_loads(self, ground: Ground, conditions: Conditions) -> CellLoads:
        """For the whole ground."""
        facets, tables = topology.facets(ground.mesh), np.zeros((4, len(ground.cells), 7, 2))
        cells, local = facets.members.T
        half = (ground.volumes[cells] * np.linalg.norm(ground.gradients[cells, local], axis=1))[
            :, None
        ]
        values = (
            half * conditions.traction,
            half * conditions.load,
            conditions.held,
            conditions.moved,
        )
        for end in range(2):
            tables[:, cells, 2 * local + end] = values
        tables[0, :, 6] = ground.volumes[:, None] * ground.force
        return CellLoads(*tables)


def nodal(fe: Discretisation, loads: CellLoads | None) -> CellLoads:
    """This rank's nodal vectors, from the tables that rank 0 has."""
    tables = parallel.fetch(fe.comm, loads and np.stack(loads, axis=1), fe.domain.cell_ids)
    force, load, held, moved = (
        fe.share(
            np.bincount(fe.dofs.ravel(), tables[:, k].ravel(), len(fe.zeros())), add_ghosts=True
        )
        for k in range(4)
    )
    return CellLoads(force, load, (held > 0) | ~fe.in_use(), moved / np.maximum(held, 1.0))


def whole(fe: Discretisation, rows: Floats) -> Floats | None:
    """On rank 0, a row for every cell of the ground, from each rank's rows."""
    parts = fe.comm.gather((fe.domain.cell_ids, rows))
    if parts is None:
        return None
    ids, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return values[np.argsort(ids)]
