"""The conductance of each edge of an aquifer, from DOLFINx's stiffness matrix of Darcy's law."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.elements import compiler
from relaxfem.meshing import bisection
from relaxfem.model.flow.aquifer import Aquifer


def assembled(aquifer: Aquifer, comm: parallel.Comm) -> Floats:
    """Edge (i, j) has −∫ ∇Nᵢ · k ∇Nⱼ. Each rank integrates its own cells, and all get the sum."""
    dim, kind = aquifer.ground.dim, aquifer.ground.mesh.cell_type
    origin = aquifer.points.min(axis=0)  # Survey coordinates would cost digits.
    here = slice(None if comm.rank == 0 else 0)
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(dim,)))
    mesh = dolfinx_mesh.create_mesh(
        comm, aquifer.nodes[here], geometry, aquifer.points[here] - origin
    )
    cells = np.array(mesh.topology.original_cell_index, np.int64)

    # A ring's 2πr is linear and the slopes are constant, so its mean gives the exact integral.
    permeability = fem.Function(fem.functionspace(mesh, ("DG", 0, (dim,))))
    around = (aquifer.volumes / aquifer.ground.volumes)[cells, None]
    own = permeability.function_space.dofmap.list[:, 0]
    permeability.x.array.reshape(-1, dim)[own] = around * aquifer.permeability[cells]
    space = fem.functionspace(mesh, ("Lagrange", 1))
    head, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    darcy = ufl.dot(ufl.elem_mult(permeability, ufl.grad(head)), ufl.grad(test)) * ufl.dx
    matrix = fem.assemble_matrix(compiler.form(comm, darcy))

    node = np.zeros(len(matrix.indptr) - 1, np.int64)
    node[space.dofmap.list] = aquifer.nodes[cells]
    rows = np.repeat(np.arange(len(node)), np.diff(matrix.indptr))
    # The pattern also has columns of other ranks' cells, to which these have added nothing.
    entries = np.flatnonzero(matrix.data)
    pairs = np.column_stack([node[rows[entries]], node[matrix.indices[entries]]])
    once = pairs[:, 0] < pairs[:, 1]
    edges = np.searchsorted(bisection.edge_keys(aquifer.edges), bisection.edge_keys(pairs[once]))
    return parallel.total(comm, -np.bincount(edges, matrix.data[entries[once]], len(aquifer.edges)))
