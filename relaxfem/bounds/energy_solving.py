"""The solve behind one bound on one mesh. It is one load step, on one rank."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from relaxfem.arrays import Floats, Indices
from relaxfem.bounds import equilibrium, velocities
from relaxfem.bounds.global_elements import PLANE_BASIS, GlobalElements, NodalLoads, RankShare
from relaxfem.errors import InputError
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.materials.relaxed import symbolic
from relaxfem.meshing import reference
from relaxfem.model import potential
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.numerics import compiler
from relaxfem.numerics.system import Failure
from relaxfem.proofs.energy import POINTS, SHARES
from relaxfem.stepping import stepper
from relaxfem.stepping.body import Continuum
from relaxfem.stepping.certificate import Solution
from relaxfem.stepping.step_solver import StepSolver
from relaxfem.timing import Timer

_TO_FOUR = tensors.from_matrix(np.pad(PLANE_BASIS, ((0, 0), (0, 1), (0, 1))), 4).T
_TO_VERTICES = np.linalg.inv(
    reference.shape_functions("triangle", 1, reference.quadrature("triangle", 2)[0])
)
"""From a linear field's values at the Gauss points."""
_RIDGE = 1e-13  # A stress takes no force from a point, so a body on pins is free to drift.
_NO_FORCE = 1e-7  # of the cells' own nodal forces: what a pin that only stops such drift may take


def stored_energies(
    law: Material, ground: SimplexMesh, cells: np.ndarray, displacement: Floats, initial: Floats
) -> Floats | None:
    """The UFL energy of a law over each of some cells, on one rank. It is None if the law has none.

    `displacement` is at the nodes of all cells, and the law sees the uniform strain `initial` beside it.
    """
    used, vertices = np.unique(ground.cells[cells], return_inverse=True)
    mesh, order = compiler.mesh(MPI.COMM_SELF, "triangle", 1, vertices, ground.points[used])
    u = fem.Function(fem.functionspace(mesh, ("DG", 2, (2,))))
    strain = symbolic.in_space(ufl.sym(ufl.grad(u)))
    strain += fem.Constant(mesh, tensors.to_matrix(initial))
    energy = law.certifying_energy(strain, partial(fem.Constant, mesh))
    if energy is None:
        return None
    u.x.array.reshape(-1, 2)[u.function_space.dofmap.list] = displacement[cells][order]
    expression = compiler.expression(MPI.COMM_SELF, energy, POINTS)
    means = expression.eval(mesh, np.argsort(order).astype(np.int32)) @ SHARES
    return means * ground.volumes[cells]


class Proposal(NamedTuple):
    """A displacement at each cell's nodes, or a stress at its vertices. It is None if the solve failed."""

    field: Floats | None
    factorisations: int
    failure: str = ""


def _elements(cell_loads: CellLoads, role: str) -> GlobalElements:
    """Those of a collapse analysis, with a region for each law that is present.

    A law with an energy sees four components, with ε_zz = 0. It has no strength that must hold at the
    vertices, so it is taken at Gauss points, where its energy is integrated better.
    """
    if role == "upper":
        whole, points = velocities.velocity_elements(cell_loads, None), np.eye(3)
    else:
        whole, points = equilibrium.stress_elements(cell_loads), _TO_VERTICES.T
    (cells,) = whole.blocks
    operator = np.kron(points, _TO_FOUR) @ cells.operator
    region = np.unique(cells.region, return_inverse=True)[1]
    return whole._replace(blocks=[replace(cells, operator=operator, region=region)])


def _step(solver: StepSolver, loads: NodalLoads, offset: Floats, tolerance: float) -> Solution:
    """From the elastic answer, with the initial strain `offset`. A second attempt is careful."""
    virgin = stepper.unloaded(solver.system).state
    start = replace(virgin, stress=offset * solver.system.moduli, offset=offset)
    guess = solver.elastic_guess(start, loads.moved, loads.force)
    step = start, guess, loads.force, tolerance, tolerance
    with contextlib.suppress(Failure):
        return solver.solve(*step, extension=None, careful=False)
    return solver.solve(*step, extension=None, careful=True)


def _require_idle_pins(cell_loads: CellLoads, nodes: Indices, forces: Floats, size: float) -> None:
    """Refuse a pin that takes some of the nodal `forces`. `size` is that of the cells' own."""
    ground, question = cell_loads.ground, cell_loads.question
    facet, axis = np.nonzero(cell_loads.held)
    forces[ground.facets.on_sides(nodes)[facet], axis[:, None, None]] = 0.0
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
    pinned, settings = cell_loads.pins.any(), cell_loads.question.case.solver
    with timer("setup"):
        whole = _elements(cell_loads, role)
        laws = [law for law, _ in potential.laws(cell_loads)]
        fe = RankShare(MPI.COMM_SELF, whole, len(laws), axisymmetric=False)
        ridge = _RIDGE if pinned and role == "lower" else 0.0
        body = Continuum(fe, laws, settings.petsc_options, timer, ridge)
        body.fixed = fe.loads.held
        solver = StepSolver(body, settings.max_iterations)
    try:
        with timer("points"), contextlib.closing(body.linear):
            offset = potential.initial_strains(cell_loads)[fe.hosts]
            solution = _step(solver, fe.loads, offset, tolerance)
    except Failure as failure:
        return Proposal(None, solver.factorisations, str(failure))
    state, nodes = solution.state, whole.blocks[0].nodes
    if role == "lower":
        return Proposal(_TO_VERTICES @ fe.whole_points(state.stress)[0], solver.factorisations)
    if pinned:
        size = np.linalg.norm(body.weights * body.gradients * np.linalg.norm(state.stress, axis=1))
        forces = np.abs(fe.whole_vector(solution.residual))
        _require_idle_pins(cell_loads, nodes, forces, float(size))
    return Proposal(fe.whole_vector(state.displacement)[nodes], solver.factorisations)
