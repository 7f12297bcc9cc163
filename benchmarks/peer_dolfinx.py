"""The plate as demos/plate_ufl.py solves it: NonlinearProblem with MUMPS, and one update in each step."""

import time

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

import relaxfem as rf
from relaxfem.numerics.linear import DIRECT
from relaxfem.stepping.simulation import Simulation

OPTIONS = DIRECT | {"snes_linesearch_type": "bt", "snes_error_if_not_converged": True}
OPTIONS |= {"snes_stol": 0, "snes_rtol": 0, "snes_atol": 1e-7}  # about 1e-7 of the reaction


def solve(case: rf.Case) -> dict[str, list[float]]:
    """The same columns as `measure.steps`, on the case's own mesh and on one rank."""
    with Simulation(case) as simulation:
        fe, loads = simulation.fe, simulation.loads
    soil, u = case.regions[0].material, fem.Function(fe.space)
    mean, _ = fe.point_function(())
    strain = ufl.sym(ufl.grad(u))
    residual = ufl.derivative(soil.ufl_energy(strain, mean_stress=mean) * fe.measure(), u)
    next_mean = fem.Expression(ufl.tr(soil.ufl_stress(strain, mean_stress=mean)) / 3, fe.rule[0])
    dofs = np.flatnonzero(loads.fixed(0)).astype(np.int32)
    full = loads.displacement(0, 1.0, fe.zeros())
    moving = full[dofs] != 0
    push = fem.Constant(fe.domain.mesh, 0.0)
    supports = [
        fem.dirichletbc(0.0, dofs[~moving & (dofs % 2 == k)], fe.space.sub(k)) for k in range(2)
    ]
    supports.append(fem.dirichletbc(push, dofs[moving], fe.space.sub(0)))
    problem = NonlinearProblem(
        residual, u, bcs=supports, petsc_options_prefix="peer_", petsc_options=OPTIONS
    )

    before = {field: field.x.array.copy() for field in (u, mean)}
    seconds, counts, reactions = [], [], []
    for step in range(1, case.steps + 1):
        start = time.perf_counter()
        push.value = full.min() * step / case.steps
        for field, old in before.items():
            before[field] = field.x.array.copy()
            field.x.array[:] += field.x.array - old
        problem.solve()
        reactions.append(fem.assemble_vector(problem.F).array[dofs[moving]].sum())
        mean.interpolate(next_mean)
        seconds.append(time.perf_counter() - start)
        counts.append(problem.solver.its)
    return {"seconds": np.cumsum(seconds).tolist(), "factorisations": counts, "reaction": reactions}
