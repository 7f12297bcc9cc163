"""The solve behind one bound on one mesh. It is one load step, on one rank."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from relaxfem.arrays import Floats
from relaxfem.bounds import equilibrium, velocities
from relaxfem.bounds.global_elements import PLANE_BASIS, GlobalElements, RankShare
from relaxfem.errors import InputError
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.meshing import reference
from relaxfem.model import potential
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.numerics import compiler
from relaxfem.numerics.system import Failure
from relaxfem.stepping import stepper
from relaxfem.stepping.body import Continuum
from relaxfem.stepping.certificate import Solution
from relaxfem.stepping.step_solver import StepSolver
from relaxfem.timing import Timer

# The elements are the two of a collapse analysis. But a law with an energy sees four components, with
# ε_zz = 0. It has no strength that must hold at the vertices, so it is taken at Gauss points, where its
# energy is integrated better.

_TO_FOUR = tensors.from_matrix(np.pad(PLANE_BASIS, ((0, 0), (0, 1), (0, 1))), 4).T

TO_VERTICES = np.linalg.inv(
    reference.shape_functions("triangle", 1, reference.quadrature("triangle", 2)[0])
)
"""From a linear field's values at the Gauss points."""


def _mixed(whole: GlobalElements, points: Floats) -> GlobalElements:
    (cells,) = whole.blocks
    operator = np.kron(points, _TO_FOUR) @ cells.operator
    return whole._replace(blocks=[replace(cells, operator=operator)])


def displacement_elements(cell_loads: CellLoads) -> GlobalElements:
    """Continuous and quadratic."""
    return _mixed(velocities.velocity_elements(cell_loads, None), np.eye(3))


def equilibrium_elements(cell_loads: CellLoads) -> GlobalElements:
    """Linear, and in equilibrium. The unknowns are the multipliers of that."""
    return _mixed(equilibrium.stress_elements(cell_loads), TO_VERTICES.T)


def stored_energies(
    law: Material,
    ground: SimplexMesh,
    cells: np.ndarray,
    displacement: Floats,
    initial: Floats,
    rule: tuple[Floats, Floats],
) -> Floats | None:
    """The UFL energy of a law over each of some cells, on one rank. It is None if the law has none.

    `displacement` is at the nodes of all cells, and the law sees the uniform strain `initial` beside it.
    The `rule` has points, and their shares of a cell.
    """
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    used, vertices = np.unique(ground.cells[cells], return_inverse=True)
    mesh = dolfinx_mesh.create_mesh(MPI.COMM_SELF, vertices, geometry, ground.points[used])
    u = fem.Function(fem.functionspace(mesh, ("DG", 2, (2,))))
    plane = ufl.sym(ufl.grad(u))
    strain = ufl.as_matrix(
        [[plane[0, 0], plane[0, 1], 0], [plane[1, 0], plane[1, 1], 0], [0, 0, 0]]
    )
    strain += fem.Constant(mesh, tensors.to_matrix(initial))
    energy = law.certifying_energy(strain, partial(fem.Constant, mesh))
    if energy is None:
        return None
    order = np.array(mesh.topology.original_cell_index)
    u.x.array.reshape(-1, 2)[u.function_space.dofmap.list] = displacement[cells][order]
    expression = compiler.expression(MPI.COMM_SELF, energy, rule[0])
    means = expression.eval(mesh, np.argsort(order).astype(np.int32)) @ rule[1]
    return means * ground.volumes[cells]


_RIDGE = 1e-13  # A stress takes no force from a point, so a body on pins is free to drift.
_NO_FORCE = 1e-7  # of the cells' own nodal forces: what a pin that only stops such drift may take


class Proposal(NamedTuple):
    """A displacement at each cell's nodes, or a stress at its vertices. It is None if the solve failed."""

    field: Floats | None
    factorisations: int
    failure: str = ""


class _Solve:
    def __init__(
        self, cell_loads: CellLoads, whole: GlobalElements, timer: Timer, ridge: float
    ) -> None:
        self.cell_loads, self.whole = cell_loads, whole
        settings = cell_loads.question.case.solver
        laws = [law for law, _ in potential.laws(cell_loads)]
        (cells,) = whole.blocks
        present = np.unique(cells.region, return_inverse=True)[1]
        whole = whole._replace(blocks=[replace(cells, region=present)])
        self.fe = RankShare(MPI.COMM_SELF, whole, len(laws), axisymmetric=False)
        self.body = Continuum(self.fe, laws, settings.petsc_options, timer, ridge)
        self.body.fixed = self.fe.loads.held
        self.solver = StepSolver(self.body, settings.max_iterations)

    def run(self, tolerance: float) -> Solution:
        """From the elastic answer. A second attempt is careful."""
        fe, initial = self.fe, potential.initial_strains(self.cell_loads)
        offset = np.column_stack([fe.from_cells(self.whole, part) for part in initial.T])
        virgin = stepper.unloaded(self.body).state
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
    cell_loads, fe, nodes = solve.cell_loads, solve.fe, solve.whole.blocks[0].nodes
    ground, question = cell_loads.ground, cell_loads.question
    forces = np.abs(fe.whole_vector(solution.residual))
    facet, axis = np.nonzero(cell_loads.held)
    forces[ground.facets.on_sides(nodes)[facet], axis[:, None, None]] = 0.0
    stresses = np.linalg.norm(solution.state.stress, axis=1)
    size = np.linalg.norm(solve.body.weights * solve.body.gradients * stresses)
    if (carried := forces[nodes] * cell_loads.pins).max() > _NO_FORCE * size:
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


def solve(cell_loads: CellLoads, role: str, tolerance: float, timer: Timer) -> Proposal:
    """For the "upper" or the "lower" bound, to a duality gap of `tolerance` times the stored energy."""
    upper, pinned = role == "upper", cell_loads.pins.any()
    with timer("setup"):
        whole = (displacement_elements if upper else equilibrium_elements)(cell_loads)
        step = _Solve(cell_loads, whole, timer, _RIDGE if pinned and not upper else 0.0)
    try:
        with timer("points"):
            solution = step.run(tolerance)
    except Failure as failure:
        return Proposal(None, step.solver.factorisations, str(failure))
    if not upper:
        field = TO_VERTICES @ step.fe.whole_points(solution.state.stress)[0]
        return Proposal(field, step.solver.factorisations)
    if pinned:
        _require_idle_pins(step, solution)
    field = step.fe.whole_vector(solution.state.displacement)[whole.blocks[0].nodes]
    return Proposal(field, step.solver.factorisations)
