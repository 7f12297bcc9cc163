"""The solve behind one bound on one mesh. It is one load step, on one rank."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from relaxfem.arrays import Floats
from relaxfem.elements import plane_strain
from relaxfem.elements.whole import RankShare, WholeModel
from relaxfem.errors import InputError
from relaxfem.model import potential
from relaxfem.model.conditions import Conditions
from relaxfem.solvers import stepping
from relaxfem.solvers.body import Continuum
from relaxfem.solvers.certificate import Solution
from relaxfem.solvers.step_solver import StepSolver
from relaxfem.solvers.system import Failure
from relaxfem.timing import Timer

_RIDGE = 1e-13  # A stress takes no force from a point, so a body on pins is free to drift.
_NO_FORCE = 1e-7  # of the cells' own nodal forces: what a pin that only stops such drift may take


class Proposal(NamedTuple):
    """A displacement at each cell's nodes, or a stress at its vertices. It is None if the solve failed."""

    field: Floats | None
    factorisations: int
    failure: str = ""


class _Solve:
    def __init__(
        self, conditions: Conditions, whole: WholeModel, timer: Timer, ridge: float
    ) -> None:
        self.conditions, self.whole, self.settings = (
            conditions,
            whole,
            conditions.question.case.solver,
        )
        laws = [law for law, _ in potential.laws(conditions)]
        (cells,) = whole.blocks
        present = np.unique(cells.region, return_inverse=True)[1]
        whole = whole._replace(blocks=[replace(cells, region=present)])
        self.fe = RankShare(MPI.COMM_SELF, whole, len(laws), axisymmetric=False)
        self.body = Continuum(self.fe, laws, self.settings.petsc_options, timer, ridge)
        self.body.fixed = self.fe.loads.held
        self.solver = StepSolver(self.body, self.settings.max_iterations)

    def run(self, tolerance: float) -> Solution:
        """From the elastic answer. A second attempt is careful."""
        fe, initial = self.fe, potential.initial_strains(self.conditions)
        offset = np.column_stack([fe.from_cells(self.whole, part) for part in initial.T])
        virgin = stepping.unloaded(self.body).state
        start = replace(virgin, stress=offset * self.body.moduli, offset=offset)
        try:
            guess = self.solver.elastic_guess(start, fe.loads.moved, fe.loads.force)
            step = start, guess, fe.loads.force, tolerance, tolerance
            with contextlib.suppress(Failure):
                return self.solver.solve(*step, extension=None, careful=False)
            return self.solver.solve(*step, extension=None, careful=True)
        finally:
            self.body.linear.close()


def _require_idle_pins(solve: _Solve, solution: Solution) -> None:
    conditions, fe, nodes = solve.conditions, solve.fe, solve.whole.blocks[0].nodes
    ground, question = conditions.ground, conditions.question
    forces = np.abs(fe.whole_vector(solution.residual))
    facet, axis = np.nonzero(conditions.held)
    forces[ground.facets.on_sides(nodes)[facet], axis[:, None, None]] = 0.0
    stresses = np.linalg.norm(solution.state.stress, axis=1)
    size = np.linalg.norm(solve.body.weights * solve.body.gradients * stresses)
    if (carried := forces[nodes] * conditions.pins).max() > _NO_FORCE * size:
        cell, vertex, _ = np.unravel_index(carried.argmax(), carried.shape)
        names = (
            boundary.name
            for k, boundary in enumerate(question.case.boundaries)
            if question.holds(k) and [ground.cells[cell, vertex]] in ground.boundaries[k].tolist()
        )
        raise InputError(
            f"the support '{next(names)}' is a point, and takes a force. In the exact solution a point "
            "takes none: it gives way. Give it facets."
        )


def solve(conditions: Conditions, role: str, tolerance: float, timer: Timer) -> Proposal:
    """For the "upper" or the "lower" bound, to a duality gap of `tolerance` times the stored energy."""
    upper, pinned = role == "upper", conditions.pins.any()
    with timer("setup"):
        whole = (plane_strain.displacements if upper else plane_strain.stresses)(conditions)
        step = _Solve(conditions, whole, timer, _RIDGE if pinned and not upper else 0.0)
    try:
        with timer("points"):
            solution = step.run(tolerance)
    except Failure as failure:
        return Proposal(None, step.solver.factorisations, str(failure))
    if not upper:
        field = plane_strain.TO_VERTICES @ step.fe.whole_points(solution.state.stress)[0]
        return Proposal(field, step.solver.factorisations)
    if pinned:
        _require_idle_pins(step, solution)
    field = step.fe.whole_vector(solution.state.displacement)[whole.blocks[0].nodes]
    return Proposal(field, step.solver.factorisations)
