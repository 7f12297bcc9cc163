"""The paper's plate as a plain FEniCSx script, in m, MN and MPa. Only the energy is relaxfem's.

mpirun -n 2 python demos/plate_ufl.py [FOLDER]
"""

import sys
from pathlib import Path

from mpi4py import MPI  # It must load MPI before DOLFINx does.

# isort: split
import basix.ufl
import gmsh
import numpy as np
import ufl
from dolfinx import fem, io
from dolfinx.fem.petsc import NonlinearProblem

from relaxfem import R0, Relaxed

COMM, STEPS, PUSH = MPI.COMM_WORLD, 100, 0.002
OUT = Path(sys.argv[1] if sys.argv[1:] else "out/plate_ufl")
ENDS = R0(tensile_strength=5.00046, cap_pressure=271.053)
SOIL = Relaxed(bulk_modulus=3900, shear_modulus=2800, hardening_modulus=532, yield_curve=ENDS)
SNES = {"snes_linesearch_type": "bt", "snes_rtol": 0, "snes_stol": 0, "snes_atol": 1e-7}
SNES |= {"snes_error_if_not_converged": True, "ksp_type": "preonly", "pc_type": "cholesky"}
SNES |= {"pc_factor_mat_solver_type": "mumps"}


def plate(size: float):
    """A unit square with a hole. Its six-node triangles are half as large at the hole."""
    gmsh.initialize()
    if COMM.rank == 0:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        square, hole = shapes.addRectangle(0, 0, 0, 1, 1), shapes.addDisk(0.5, 0.5, 0, 0.2, 0.2)
        (surface,), _ = shapes.cut([(2, square)], [(2, hole)])
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(2, [surface[1]])
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
        on_hole = gmsh.model.getEntitiesInBoundingBox(0.2, 0.2, -1, 0.8, 0.8, 1, dim=0)
        gmsh.model.mesh.setSize(on_hole, size / 2)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
    mesh = io.gmsh.model_to_mesh(gmsh.model, COMM, 0, gdim=2).mesh
    gmsh.finalize()
    return mesh


def solve(name: str, size: float) -> None:
    mesh = plate(size)
    space = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
    at_points = fem.functionspace(mesh, basix.ufl.quadrature_element("triangle", degree=2))
    points = at_points.element.interpolation_points
    u, mean = fem.Function(space, name="u"), fem.Function(at_points)

    # The left edge is clamped. The right edge is pushed in, and is free to slide.
    left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    right = 2 * fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 1))
    push = fem.Constant(mesh, 0.0)
    clamp = fem.dirichletbc(np.zeros(2), left, space)
    supports = [clamp, fem.dirichletbc(push, right, space.sub(0))]

    # The kinks of the energy are rounded about `mean`, and its stress gives the next `mean`.
    strain = ufl.sym(ufl.grad(u))
    residual = ufl.derivative(SOIL.ufl_energy(strain, mean_stress=mean) * ufl.dx(degree=2), u)
    stress = SOIL.ufl_stress(strain, mean_stress=mean)
    next_mean = fem.Expression(ufl.tr(stress) / 3, points)
    problem = NonlinearProblem(
        residual, u, bcs=supports, petsc_options_prefix=name, petsc_options=SNES
    )

    before = {field: field.x.array.copy() for field in (u, mean)}
    for step in range(1, STEPS + 1):
        push.value = -PUSH * step / STEPS
        for field, old in before.items():  # Start from the last two steps, extrapolated.
            before[field] = field.x.array.copy()
            field.x.array[:] += field.x.array - old
        for _ in range(1 if step < STEPS else 5):  # More updates sharpen the last step.
            problem.solve()
            mean.interpolate(next_mean)

    # Each rank has its own cells' share of the nodal forces.
    force = COMM.allreduce(-fem.assemble_vector(problem.F).array[right].sum())
    if COMM.rank == 0:
        count = mesh.topology.index_map(2).size_global
        print(f"The push takes {force:.4f} MN/m on the {name} mesh, which has {count} cells.")

    by_cell = fem.Function(fem.functionspace(mesh, ("DG", 0, (3, 3))), name="stress")
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    by_cell.x.array[:] = fem.Expression(stress, points).eval(mesh, cells).mean(axis=1).ravel()
    with io.VTKFile(COMM, OUT / f"{name}.pvd", "w") as file:
        file.write_function([u, by_cell])


solve("coarse", 0.0454)
solve("fine", 0.0266)
