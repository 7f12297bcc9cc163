"""The non-convex condensed energy of a first increment, minimised by PETSc's TAO."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.case import Case
from relaxfem.materials import Incremental, Relaxed, tensors
from relaxfem.materials.base import SmoothMaterial
from relaxfem.stepping import stepper
from relaxfem.stepping.simulation import Simulation


class Minimum(NamedTuple):
    """Where the search ended. It is a result only as far as `imbalance` says.

    `imbalance` is the out-of-balance force over the reactions, both as 2-norms. On a kink the
    gradient is not the stress, so it stays large there and no reaction is given. `plastic` is each
    cell's mean plastic strain, in the input mesh's order.
    """

    energy: float
    imbalance: float
    iterations: int
    reason: str
    plastic: Floats


def unrelaxed(case: Case) -> Case:
    """The case with the condensed energy in place of each relaxed one."""
    regions = [
        replace(region, material=Incremental(**vars(region.material)))
        if isinstance(region.material, Relaxed)
        else region
        for region in case.regions
    ]
    return replace(case, regions=regions)


class _ElasticInverse:
    """A PETSc preconditioner that applies the elastic factors."""

    def __init__(self, simulation: Simulation, scale: float) -> None:
        self.body, self.scale = simulation.body, scale

    def apply(self, _: object, force: PETSc.Vec, displacement: PETSc.Vec) -> None:
        displacement.array[:] = self.scale * self.body.solve(force.array_r)[: self.body.owned]


def minimise(case: Case, max_iterations: int, comm: parallel.Comm = MPI.COMM_WORLD) -> Minimum:
    """Search from the elastic solution at the first stage's full load.

    The method is limited-memory BFGS with a line search, starting from the elastic stiffness. It is
    restarted whenever a kink stops the line search, until that gains nothing.
    """
    with Simulation(unrelaxed(case), comm) as simulation:
        fe, body, loads = simulation.fe, simulation.body, simulation.loads
        body.fixed, force = loads.fixed(0), loads.force(0, 1.0)
        virgin = stepper.unloaded(body).state
        moved = loads.displacement(0, 1.0, fe.zeros())
        u = simulation.stepper.solver.elastic_guess(virgin, moved, force).displacement

        def state(x: PETSc.Vec) -> tuple[float, Floats, Floats]:
            """The stored energy, the residual force and the plastic strain."""
            u[: fe.owned] = x.array_r
            strain = body.strain(fe.share(u))
            parts = zip(body.materials, body.regions, virgin.histories, strict=True)
            responses = [
                cast(SmoothMaterial, law).respond(strain[at], old) for law, at, old in parts
            ]
            energy, stress = (np.concatenate([part[k] for part in responses]) for k in range(2))
            plastic = np.sqrt(tensors.shear_squared(strain - stress / body.moduli))
            stored = float(parallel.total(comm, body.weights @ energy))
            return stored, body.force(stress) - force, plastic

        # TAO wants a matrix for its first Hessian, but only applies `_ElasticInverse`.
        shape = PETSc.Mat().createAIJ(((fe.owned, fe.unknowns),) * 2, nnz=0, comm=comm)
        shape.assemble()
        x = shape.createVecRight()
        x.array[:] = u[: fe.owned]
        scale = state(x)[0]

        def objective(_: object, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
            energy, residual, _ = state(x)
            gradient.array[:] = np.where(body.fixed, 0.0, residual)[: fe.owned] / scale
            return (energy - float(parallel.total(comm, force[: fe.owned] @ x.array_r))) / scale

        tao = PETSc.TAO().create(comm)
        tao.setType("lmvm")
        tao.setObjectiveGradient(objective, x.duplicate())
        tao.setSolution(x)
        tao.setTolerances(gatol=0.0, grtol=0.0, gttol=1e-9)
        tao.setMaximumFunctionEvaluations(50 * max_iterations)
        tao.setLMVMH0(shape)
        tao.setUp()
        inverse = tao.getLMVMH0KSP()
        inverse.setType("preonly")
        inverse.pc.setType("python")
        inverse.pc.setPythonContext(_ElasticInverse(simulation, scale))
        iterations, best = 0, np.inf
        while iterations < max_iterations:
            tao.setMaximumIterations(max_iterations - iterations)
            tao.solve()
            iterations += max(tao.getIterationNumber(), 1)
            if tao.getConvergedReason() > 0 or tao.getObjectiveValue() > best - 1e-12:
                break
            best = tao.getObjectiveValue()
        reasons = vars(PETSc.TAO.ConvergedReason)
        reason = next(name for name, code in reasons.items() if code == tao.getConvergedReason())

        energy, residual, plastic = state(x)
        owned, held = residual[: fe.owned], body.fixed[: fe.owned]
        free, fixed = parallel.total(comm, [owned[~held] @ owned[~held], owned[held] @ owned[held]])
        imbalance = float(np.sqrt(free / fixed))
        at_points = plastic.reshape(fe.weights.shape)
        by_cell = np.zeros(fe.domain.layout.cells)
        by_cell[fe.domain.cell_ids] = np.average(at_points, axis=1, weights=fe.weights)
        return Minimum(energy, imbalance, iterations, reason, parallel.total(comm, by_cell))
