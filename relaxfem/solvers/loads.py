"""Supports and loads as nodal vectors, and the reactions that answer them."""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.case import AXES, Boundary, Case, Schedule
from relaxfem.inputs.supports import on_axis
from relaxfem.meshing import reference
from relaxfem.meshing.data import Group
from relaxfem.solvers import compiler
from relaxfem.solvers.discretisation import Discretisation


class _Support(NamedTuple):
    boundary: Boundary
    stage: int
    dofs: Indices
    values: Floats


class Loads:
    """What the case prescribes, at any load factor of any stage."""

    def __init__(self, case: Case, fe: Discretisation) -> None:
        self.case, self.fe = case, fe
        pairs = list(zip(case.boundaries, fe.domain.layout.boundaries, strict=True))
        self._supports = [self._support(b, group) for b, group in pairs if b.displacement]
        self._forces = [
            (b.schedule, self._surface_force(b, group)) for b, group in pairs if b.loaded
        ]
        for region, cells in zip(case.regions, fe.domain.regions, strict=True):
            if region.body_force is not None:
                self._forces.append((region.schedule, self._body_force(region.body_force, cells)))
        self._axis = np.zeros(len(fe.zeros()), bool)
        if fe.axisymmetric:
            points = fe.space.tabulate_dof_coordinates()
            extent = fe.comm.allreduce(points[:, 0].max(initial=0.0), MPI.MAX)
            self._axis[::2] = on_axis(points, extent)

    def _local(self, group: Group) -> tuple[Indices, Indices]:
        """This rank's members of a group, as cell positions and local entity numbers."""
        here, cells = self.fe.domain.find(group.members[:, 0])
        return cells, group.members[here, 1]

    def _support(self, boundary: Boundary, group: Group) -> _Support:
        fe, (cells, local) = self.fe, self._local(group)
        closure = reference.closure(fe.domain.layout.cell_type, fe.degree, group.dim)
        marks = fe.zeros()
        given = [(boundary.displacement or {}).get(axis, np.nan) for axis in AXES[: fe.dim]]
        marks.reshape(-1, fe.dim)[fe.nodes[cells[:, None], closure[local]]] = ~np.isnan(given)
        loose = group.loose[group.loose[:, 1] < fe.nodes.shape[1]]
        here, cells = fe.domain.find(loose[:, 0])
        marks.reshape(-1, fe.dim)[fe.nodes[cells, loose[here, 1]]] = ~np.isnan(given)
        dofs = np.flatnonzero(fe.share(marks, add_ghosts=True))
        stage = self.case.stage_index(boundary.schedule)
        return _Support(boundary, stage, dofs, np.array(given)[dofs % fe.dim])

    def _surface_force(self, boundary: Boundary, group: Group) -> Floats:
        """Each facet is integrated from one cell, so a traction on an inner facet counts once."""
        fe, mesh, (cells, local) = self.fe, self.fe.domain.mesh, self._local(group)
        facets = np.column_stack([fe.domain.cells[cells], local]).astype(np.int32).ravel()
        measure = ufl.Measure("ds", mesh, subdomain_data=[(1, facets)])
        traction = fem.Constant(mesh, np.array(boundary.traction or [0.0] * fe.dim))
        traction -= fem.Constant(mesh, boundary.pressure or 0.0) * ufl.FacetNormal(mesh)
        work = ufl.dot(traction, ufl.TestFunction(fe.space)) * fe.thickness
        form = compiler.form(fe.comm, work * measure(1, degree=2 * fe.degree))
        return fe.share(fem.assemble_vector(form).array.copy(), add_ghosts=True)

    def _body_force(self, density: object, cells: slice) -> Floats:
        fe, force = self.fe, self.fe.zeros()
        shapes = reference.shape_functions(fe.domain.layout.cell_type, fe.degree, fe.rule[0])
        parts = (fe.weights[cells] @ shapes)[..., None] * np.asarray(density)
        np.add.at(force, fe.dofs[cells].ravel(), parts.ravel())
        return fe.share(force, add_ghosts=True)

    def _multiplier(self, schedule: Schedule, stage: int, factor: float) -> float:
        own = self.case.stage_index(schedule)
        return 0.0 if own > stage else schedule.multiplier(factor if own == stage else 1.0)

    def multipliers(self, stage: int, factor: float) -> Floats:
        """The share of each load and each support's displacement that acts, unless it is zero."""
        moving = [
            s.boundary for s in self._supports if any((s.boundary.displacement or {}).values())
        ]
        schedules = [b.schedule for b in moving] + [schedule for schedule, _ in self._forces]
        return np.array([self._multiplier(schedule, stage, factor) for schedule in schedules])

    def force(self, stage: int, factor: float) -> Floats:
        """The external nodal force."""
        parts = (self._multiplier(when, stage, factor) * force for when, force in self._forces)
        return sum(parts, self.fe.zeros())

    def fixed(self, stage: int) -> np.ndarray:
        """Which unknowns are prescribed in a stage."""
        fixed = self._axis.copy()
        for support in self._supports:
            fixed[support.dofs] |= support.stage <= stage
        return fixed

    def displacement(self, stage: int, factor: float, origin: Floats) -> Floats:
        """The values of the fixed unknowns, for a stage that began at the displacement `origin`."""
        values = origin.copy()
        for boundary, own, dofs, full in self._supports:
            if own == stage:
                values[dofs] = origin[dofs] + boundary.schedule.multiplier(factor) * full
        return values

    def reactions(self, stage: int, residual: Floats) -> dict[str, Floats]:
        """The force of each support on the body.

        A node's force goes to the latest stage that holds it, in equal parts among that stage's
        supports, so that the reactions add up to the load.
        """
        fe = self.fe
        latest, holders = np.full(len(residual), -1), np.zeros(len(residual))
        for support in self._supports:
            if support.stage <= stage:
                latest[support.dofs] = np.maximum(latest[support.dofs], support.stage)
        held = [s.dofs[(latest[s.dofs] == s.stage) & (s.dofs < fe.owned)] for s in self._supports]
        for dofs in held:
            holders[dofs] += 1
        sums = [np.bincount(dofs % fe.dim, residual[dofs] / holders[dofs], fe.dim) for dofs in held]
        names = [support.boundary.name for support in self._supports]
        return dict(zip(names, parallel.total(fe.comm, sums), strict=True))
