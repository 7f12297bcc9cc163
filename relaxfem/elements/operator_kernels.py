"""The strain operator and its transpose, compiled. They run several times for each factorisation."""

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.caches import kernel

_kernel = kernel(fastmath={"reassoc", "contract"})


@_kernel
def apply(operator: Floats, dofs: Indices, displacement: Floats) -> Floats:
    """Multiply each cell's (rows, dofs) matrix by its displacements."""
    strain, local = np.empty(operator.shape[:2]), np.empty(dofs.shape[1])
    for cell in range(len(operator)):
        for j in range(len(local)):
            local[j] = displacement[dofs[cell, j]]
        for row in range(operator.shape[1]):
            total = 0.0
            for j in range(len(local)):
                total += operator[cell, row, j] * local[j]
            strain[cell, row] = total
    return strain


@_kernel
def add_transposed(
    operator: Floats, dofs: Indices, weights: Floats, stress: Floats, force: Floats
) -> None:
    """Add the nodal forces of the (points, size) stress, with (cells, points) weights, to `force`."""
    points, size, local = weights.shape[1], stress.shape[1], np.empty(dofs.shape[1])
    for cell in range(len(operator)):
        for j in range(len(local)):
            local[j] = 0.0
        for q in range(points):
            for k in range(size):
                share = weights[cell, q] * stress[cell * points + q, k]
                for j in range(len(local)):
                    local[j] += share * operator[cell, q * size + k, j]
        for j in range(len(local)):
            force[dofs[cell, j]] += local[j]
