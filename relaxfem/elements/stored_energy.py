"""The laws' UFL energies, integrated by DOLFINx over a ground on one rank."""

from functools import partial

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from relaxfem.arrays import Floats
from relaxfem.elements import compiler
from relaxfem.materials import tensors
from relaxfem.materials.base import Material
from relaxfem.model.ground import Ground


def integrals(
    law: Material,
    ground: Ground,
    cells: np.ndarray,
    displacement: Floats,
    initial: Floats,
    rule: tuple[Floats, Floats],
) -> Floats | None:
    """Over each of some cells, or None if the law has no energy in UFL.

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
