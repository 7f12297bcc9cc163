"""The strain rate's operator in a collapse analysis."""

import math

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors

PLANE_BASIS = np.array([np.diag([1, 1]), np.diag([1, -1]), [[0, 1], [1, 0]]]) / math.sqrt(2)
"""The tensors of a plane-strain stress's components: see `strength.PLANE`."""


def operator(slopes: Floats, hoop: Floats | None = None) -> Floats:
    """A block's operator for ε = Σ sym(slope ⊗ v), from the (elements, points, nodes, dim) slopes.

    With `hoop`, each node's radial velocity also gives that much hoop strain.
    """
    count, points, nodes, dim = slopes.shape
    basis = PLANE_BASIS if dim == 2 and hoop is None else tensors.BASIS[: 2 * dim]
    rows = np.einsum("kij,eqnj->eqkni", basis[:, :dim, :dim], slopes, optimize=True)
    if hoop is not None:
        rows[..., 0] += basis[:, 2, 2, None] * hoop[:, :, None]
    return np.ascontiguousarray(rows).reshape(count, points * len(basis), nodes * dim)
