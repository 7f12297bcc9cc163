"""The terms in which a law writes down its cones.

An expression is affine in a point's unknowns x = (σ, t). It is an array whose last axis holds the
constant and then the factor on each unknown, so expressions add and scale as arrays do.
"""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.cones import semidefinite
from relaxfem.materials.cones.cone import Cone
from relaxfem.materials.cones.non_negative import NonNegative
from relaxfem.materials.cones.second_order import SecondOrder


class Unknowns:
    """`components` is σ in the basis of `tensors`, `stress` its matrix, and `auxiliary` the law's t."""

    def __init__(self, size: int, auxiliary: int = 0) -> None:
        terms = np.eye(1 + size + auxiliary)
        self.one, self.components, self.auxiliary = terms[0], terms[1 : 1 + size], terms[1 + size :]
        self.stress = np.tensordot(tensors.BASIS[:size], self.components, axes=(0, 0))


def identity(scalar: Floats) -> Floats:
    """A scalar expression times the 3×3 identity."""
    return np.eye(3)[..., None] * scalar


def at_least_zero(scalar: Floats) -> list[Cone]:
    """scalar ≥ 0."""
    return [NonNegative(scalar[None])]


def length_at_most(vector: Floats, bound: Floats) -> list[Cone]:
    """‖vector‖ ≤ bound."""
    return [SecondOrder(np.vstack([bound, vector]))]


def positive_semidefinite(matrix: Floats) -> list[Cone]:
    """No eigenvalue of a symmetric matrix is negative. In a plane problem, that is two smaller cones."""
    if matrix[2, :2].any():
        entries = matrix[semidefinite.ROWS, semidefinite.COLUMNS]
        return [semidefinite.Semidefinite(np.array(semidefinite.WEIGHTS)[:, None] * entries)]
    centre, half = (matrix[0, 0] + matrix[1, 1]) / 2, (matrix[0, 0] - matrix[1, 1]) / 2
    return length_at_most(np.array([half, matrix[0, 1]]), centre) + at_least_zero(matrix[2, 2])
