"""DOLFINx's own NonlinearProblem on the UFL energy, for as many steps as it converges."""

import time

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

from relaxfem.numerics.linear import DIRECT
from relaxfem.stepping.simulation import Simulation


def solve(simulation: Simulation, line_search: str) -> tuple[list[float], list[float]]:
    """The seconds and the energy of each converged step, from the same extrapolated starts as ours."""
    fe, case, loads = simulation.fe, simulation.case, simulation.loads
    u = fem.Function(fe.space)
    e = ufl.sym(ufl.grad(u))
    strain = ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])
    energy = case.regions[0].material.ufl_energy(strain) * fe.measure()
    dofs = np.flatnonzero(loads.fixed(0)).astype(np.int32)
    values = [fem.Constant(fe.domain.mesh, 0.0) for _ in range(2)]
    full = loads.displacement(0, 1.0, fe.zeros())
    moving = full[dofs] != 0
    cell_loads = [
        fem.dirichletbc(values[0], dofs[~moving & (dofs % 2 == k)], fe.space.sub(k))
        for k in range(2)
    ]
    cell_loads.append(fem.dirichletbc(values[1], dofs[moving], fe.space.sub(0)))
    options = DIRECT | {"snes_linesearch_type": line_search, "snes_max_it": 50, "snes_stol": 0}
    options |= {"snes_rtol": 0, "snes_atol": 1e-7}  # about 1e-7 of the reaction
    problem = NonlinearProblem(
        ufl.derivative(energy, u),
        u,
        bcs=cell_loads,
        petsc_options_prefix=f"peer_{line_search}_",
        petsc_options=options,
    )
    stored, before, seconds, energies = fem.form(energy), fe.zeros(), [], []
    for step in range(1, case.steps + 1):
        values[1].value = full.min() * step / case.steps
        start = time.perf_counter()
        u.x.array[:], before = 2 * u.x.array - before, u.x.array.copy()
        problem.solve()
        if problem.solver.getConvergedReason() <= 0:
            break
        seconds.append(time.perf_counter() - start)
        energies.append(fem.assemble_scalar(stored))
    return seconds, energies
