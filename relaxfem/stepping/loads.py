"""Supports and loads on one phase of the body, as nodal vectors, and the reactions that answer them."""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case, Schedule
from relaxfem.meshing import reference
from relaxfem.meshing.data import Group
from relaxfem.model import actions
from relaxfem.model.actions import Actions
from relaxfem.model.supports import on_axis
from relaxfem.numerics import compiler
from relaxfem.stepping import gravity
from relaxfem.stepping.displacements import Displacements


class _Support(NamedTuple):
    boundary: Boundary
    stage: int
    dofs: Indices
    axes: Indices  # of each of those. That of a plate's rotation follows the displacement's.
    values: Floats
    exposed: tuple[Indices, Indices]  # this rank's cells and outer facets, where it holds water in


class Loads:
    """What the case prescribes, at any load factor of a stage that has the cells and the water of `stage`.

    A schedule of None stands for a weight that acts from the start.
    """

    def __init__(self, case: Case, fe: Displacements, stage: int) -> None:
        self.case = case
        self.fe = fe
        phase = fe.domain.layout.phases[stage + 1]
        self._lever = fe.staged.nodes.lever if fe.staged else 0.0
        parts = list(zip(case.boundaries, phase.boundaries, phase.exposed, strict=True))
        self._supports = [self._support(*part) for part in parts if part[0].supports]
        on_plates, on_frame = {}, []
        for cause, schedule, force in fe.staged.forces() if fe.staged else ():
            if isinstance(cause, Boundary):
                on_plates[cause.name] = force
            else:
                on_frame.append((schedule, force))
        self._surface = [
            (b, on_plates[b.name] if b.on else self._surface_force(b, group))
            for b, group, _ in parts
            if b.loaded
        ]
        self._forces: list[tuple[Schedule | None, Floats]]
        self._forces = [(boundary.schedule, force) for boundary, force in self._surface]
        weights, shaking = gravity.nodal_forces(case, fe, stage)
        for region, force in zip(case.regions, weights, strict=True):
            if region.heavy or case.wet:
                self._forces.append((actions.weight_schedule(region), force))
        for region, force in zip(case.regions, shaking, strict=False):
            when, share = actions.shaking_schedule(case, region)
            self._forces.append((when, share * force))
        self._forces += on_frame
        self._idle = ~fe.in_use()
        if fe.staged:
            self._idle[fe.staged.dofs] = fe.staged.idle()
        if fe.axisymmetric:
            points = fe.node_positions
            extent = fe.comm.allreduce(points[:, 0].max(initial=0.0), MPI.MAX)
            self._idle[::2] |= on_axis(points, extent)

    def _local(self, members: Indices) -> tuple[Indices, Indices]:
        """This rank's rows of (cell, local number), with positions for the cells."""
        here, cells = self.fe.domain.find(members[:, 0])
        return cells, members[here, 1]

    def _support(self, boundary: Boundary, group: Group, exposed: np.ndarray) -> _Support:
        fe = self.fe
        rotation = (boundary.rotation or 0.0) * self._lever
        motion = np.append(actions.motion(boundary, fe.dim), rotation)
        if fe.staged and boundary.on:
            dofs, turns = fe.staged.held(boundary)
        else:
            dofs = self._held_in_soil(boundary, group)
            turns = np.empty(0, int)
        axes = np.r_[dofs % fe.dim, np.full(len(turns), fe.dim)]
        stage = self.case.stage_index(boundary.schedule)
        outer = self._local(group.members[exposed])
        return _Support(boundary, stage, np.r_[dofs, turns], axes, motion[axes], outer)

    def _held_in_soil(self, boundary: Boundary, group: Group) -> Indices:
        fe = self.fe
        closure = reference.closure(fe.domain.layout.cell_type, fe.degree, group.dim)
        axes = actions.held_axes(boundary, fe.dim)
        marks = fe.zeros().reshape(-1, fe.dim)
        cells, local = self._local(group.members)
        marks[fe.nodes[cells[:, None], closure[local]]] = axes
        cells, local = self._local(group.loose[group.loose[:, 1] < fe.nodes.shape[1]])
        marks[fe.nodes[cells, local]] = axes
        return np.flatnonzero(fe.share(marks.ravel(), add_ghosts=True))

    def _surface_force(self, boundary: Boundary, group: Group) -> Floats:
        """Each facet is integrated from one cell, so a traction on an inner facet counts once."""
        fe = self.fe
        mesh = self.fe.domain.mesh
        cells, local = self._local(group.members)
        facets = np.column_stack([fe.domain.cells[cells], local]).astype(np.int32).ravel()
        measure = ufl.Measure("ds", mesh, subdomain_data=[(1, facets)])
        load = (fem.Constant(mesh, value) for value in actions.surface_load(boundary, fe.dim))
        traction, pressure, origin, slope = load
        pressure += ufl.dot(ufl.SpatialCoordinate(mesh) - origin, slope)
        traction -= pressure * ufl.FacetNormal(mesh)
        work = ufl.dot(traction, ufl.TestFunction(fe.space)) * fe.thickness
        form = compiler.form(fe.comm, work * measure(1, degree=2 * fe.degree))
        force = fe.zeros()
        force.reshape(-1, fe.dim)[fe.of_space] = fem.assemble_vector(form).array.reshape(-1, fe.dim)
        return fe.share(force, add_ghosts=True)

    def multipliers(self, stage: int, factor: float) -> Floats:
        """The share of each load and each support's displacement that acts, unless it is zero."""
        moving = [support.boundary for support in self._supports if support.boundary.moves]
        schedules = [b.schedule for b in moving] + [when for when, _ in self._forces if when]
        return np.array([Actions(self.case, stage, factor).share(when) for when in schedules])

    def force(self, stage: int, factor: float | None) -> Floats:
        """The external nodal force. Without a factor: before the stage's own loads have begun."""
        now = Actions(self.case, stage, factor)
        return sum((now.share(when) * force for when, force in self._forces), self.fe.zeros())

    def standing_weight(self) -> Floats:
        """The nodal force of the weight that acts from the start."""
        return sum((force for when, force in self._forces if when is None), self.fe.zeros())

    def _acting(self, stage: int) -> list[_Support]:
        return [s for s in self._supports if Actions(self.case, stage).holds(s.boundary)]

    def fixed(self, stage: int) -> np.ndarray:
        """Which unknowns are prescribed in a stage, or belong to no cell that is present."""
        fixed = self._idle.copy()
        for support in self._acting(stage):
            fixed[support.dofs] = True
        return fixed

    def displacement(self, stage: int, factor: float, origin: Floats) -> Floats:
        """The values of the fixed unknowns, for a stage that began at the displacement `origin`."""
        values = origin.copy()
        for support in self._supports:
            if support.stage == stage:
                share = support.boundary.schedule.multiplier(factor)
                values[support.dofs] = origin[support.dofs] + share * support.values
        return values

    def settlements(
        self, stage: int, factor: float, displacement: Floats, reactions: dict[str, Floats]
    ) -> dict[str, tuple[float, float]]:
        """The size of each moved or loaded boundary's force, and its mean movement the same way."""
        fe, owned = self.fe, self.fe.owned
        driven = {}
        for boundary, _, dofs, axes, *_ in self._supports:
            if (given := actions.motion(boundary, fe.dim)).any():
                along = given / np.linalg.norm(given)
                nodes = np.unique(dofs[(dofs < owned) & (axes < fe.dim)] // fe.dim)
                moved = displacement.reshape(-1, fe.dim)[nodes] @ along
                total, count = parallel.total(fe.comm, [moved.sum(), len(moved)])
                load = float(reactions[boundary.name][: fe.dim] @ along)
                driven[boundary.name] = load, total / (count or np.nan)
        for boundary, force in self._surface:
            nodal = np.linalg.norm(force[:owned].reshape(-1, fe.dim), axis=1)
            own_work = force[:owned] @ displacement[:owned]
            size, work = parallel.total(fe.comm, [nodal.sum(), own_work])
            when = boundary.schedule
            share = Actions(self.case, stage, factor).share(when)
            if self.case.end_index(when) == stage:
                share = (1 - factor) * when.multiplier(1.0)
            driven[boundary.name] = share * size, work / (size or np.nan)
        return driven

    def unlisted_forces(self, stage: int, residual: Floats) -> tuple[Floats, Floats]:
        """What holds the body besides the case's supports: the far ends of struts in all, and the rest.

        The rest is a row for each of this rank's nodes. It is what guides and other idle unknowns take,
        which must be nothing.
        """
        fe = self.fe
        forces = np.where(self._idle, residual, 0.0)
        for support in self._acting(stage):
            forces[support.dofs] = 0.0
        forces = forces[: fe.owned].reshape(-1, fe.dim)
        if fe.axisymmetric:
            forces[:, 0] = 0.0  # The axis holds the body radially.
        on_struts = np.zeros(fe.dim)
        if fe.staged and fe.staged.here:
            ends = fe.staged.nodes.vertices[fe.staged.frame.fixed]
            on_struts = forces[ends].sum(axis=0)
            forces[ends] = 0.0
        return parallel.total(fe.comm, on_struts), forces

    def reactions(
        self, stage: int, residual: Floats, released: Floats, water: Floats | None
    ) -> dict[str, Floats]:
        """The force of each support on the skeleton and its pore water, and then any moment on a plate.

        A node's force goes to the latest stage that holds it, in equal parts among that stage's
        supports, so that the reactions add up to the load. A support that this stage takes away has
        what is left of the `released` force. `water` is the pressure at the (cells, facets, vertices).
        """
        fe = self.fe
        now = Actions(self.case, stage)
        ranked = [(support.stage + 1, support) for support in self._acting(stage)]
        ranked += [(0, gone) for gone in self._acting(stage - 1) if not now.holds(gone.boundary)]
        ranked.sort(key=lambda pair: -pair[0])
        latest = np.full(len(residual), -1)
        holders = np.zeros(len(residual))
        for rank, support in ranked:
            latest[support.dofs] = np.maximum(latest[support.dofs], rank)
            holders[support.dofs] += latest[support.dofs] == rank
        forces = np.where(latest == 0, released, residual)
        totals = {support.boundary.name: np.zeros(fe.dim + 1) for support in self._supports}
        sealed = np.zeros((len(fe.nodes), 2 * fe.dim, fe.dim), bool)
        for rank, support in ranked:
            total = totals[support.boundary.name]
            taken = (latest[support.dofs] == rank) & (support.dofs < fe.owned)
            dofs = support.dofs[taken]
            total += np.bincount(support.axes[taken], forces[dofs] / holders[dofs], fe.dim + 1)
            total[fe.dim] *= self._lever
            if water is not None and rank:
                # Each component of a facet's water goes to one support, the latest that holds it.
                axes = actions.held_axes(support.boundary, fe.dim)
                on_facets = gravity.FacetRule(fe, *support.exposed).totals(water)
                total[: fe.dim] += (on_facets * (axes & ~sealed[support.exposed])).sum(axis=0)
                sealed[support.exposed] |= axes
        sums = zip(self._supports, parallel.total(fe.comm, list(totals.values())), strict=True)
        return {
            boundary.name: total[: fe.dim if boundary.rotation is None else None]
            for (boundary, *_), total in sums
        }
