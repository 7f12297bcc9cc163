"""The tangent stiffness matrix."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from relaxfem.arrays import Floats
from relaxfem.elements.discretisation import Discretisation
from relaxfem.model.supports import rigid_motions


def _empty_matrix(fe: Discretisation, upper_triangle: bool) -> Any:
    """Symmetric block storage halves the cost of insertion. DOLFINx cannot size it."""
    rows, nodes = fe.index_map.size_local, len(fe.node_positions)
    # A node has at most as many neighbours as its elements have nodes. One without any has itself.
    uses = 1 + sum(np.bincount(c.ravel(), minlength=nodes) * c.shape[1] for c in fe.couplings())
    most = fe.share(np.repeat(uses, fe.dim).astype(float), add_ghosts=True)[: fe.owned : fe.dim]
    here = rows - upper_triangle * np.arange(rows)
    bounds = np.minimum(most, here), np.minimum(most, fe.index_map.size_global - rows)
    each = 1 if upper_triangle else fe.dim  # General storage counts unknowns, and not nodes.
    counts = tuple((each * np.repeat(bound, each)).astype(PETSc.IntType) for bound in bounds)
    sizes = fe.owned, fe.unknowns
    create = PETSc.Mat().createSBAIJ if upper_triangle else PETSc.Mat().createAIJ
    matrix = create((sizes, sizes), fe.dim, nnz=counts, comm=fe.comm)
    numbers = fe.index_map.local_to_global(np.arange(nodes, dtype=np.int32))
    mapping = PETSc.LGMap().create(numbers.astype(PETSc.IntType), fe.dim, fe.comm)
    matrix.setLGMap(mapping, mapping)
    # PETSc sets this only on ranks that have rows, and its assembly hangs if ranks differ in it.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    if upper_triangle:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    else:
        matrix.setNearNullSpace(_rigid_modes(fe, matrix))
    return matrix


def _rigid_modes(fe: Discretisation, matrix: Any) -> Any:
    """A multigrid method needs them."""
    modes: list[Any] = []
    for motion in rigid_motions(fe.node_positions[: fe.owned // fe.dim], fe.axisymmetric).values():
        mode = matrix.createVecRight()
        mode.array[:] = motion.ravel()
        for earlier in 2 * modes:
            mode.axpy(-mode.dot(earlier), earlier)
        mode.normalize()
        modes.append(mode)
    return PETSc.NullSpace().create(vectors=modes, comm=fe.comm)


def raise_diagonal(matrix: Any, share: float) -> None:
    """By that share of itself."""
    diagonal = matrix.getDiagonal()
    diagonal.scale(1 + share)
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


class Stiffness:
    """K = ∫ BᵀC B, with the identity in the rows and columns of fixed unknowns."""

    def __init__(self, fe: Discretisation, upper_triangle: bool) -> None:
        self.matrix, self._add = _empty_matrix(fe, upper_triangle), fe.assembler()

    def assemble(self, tangent: Floats, fixed: np.ndarray, ridge: float) -> None:
        """Fill the matrix for the (points, size, size) tangent. The diagonal grows by the share `ridge`."""
        self.matrix.zeroEntries()
        self._add(self.matrix, tangent, fixed)
        self.matrix.assemble()
        if ridge:
            raise_diagonal(self.matrix, ridge)
