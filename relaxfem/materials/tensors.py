"""Symmetric tensors as vectors in an orthonormal basis that separates volume from shape.

The components are tr/√3, (xx − yy)/√2, (xx + yy − 2zz)/√6, √2 xy, √2 yz and √2 xz. Plane strain
and axisymmetry use the first four. A dot product of two such vectors is the double contraction of
the tensors, and everything after the first component is the 3×3 deviator. Tension is positive.
"""

import numpy as np

from relaxfem.arrays import Floats

ROOT3 = float(np.sqrt(3.0))

NAMES = ("xx", "yy", "zz", "xy", "yz", "xz")
"""The Cartesian components, in ParaView's order."""

_ROWS, _COLUMNS = (0, 1, 2, 0, 1, 0), (0, 1, 2, 1, 2, 2)


def _basis() -> Floats:
    basis = np.zeros((6, 3, 3))
    basis[:3] = [np.diag(entries) for entries in ((1, 1, 1), (1, -1, 0), (1, 1, -2))]
    for k in range(3, 6):
        basis[k, _ROWS[k], _COLUMNS[k]] = basis[k, _COLUMNS[k], _ROWS[k]] = 1.0
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


BASIS = _basis()


def from_matrix(matrix: Floats, size: int = 6) -> Floats:
    """Turn (..., 3, 3) tensors into (..., size) vectors."""
    return np.tensordot(matrix, BASIS[:size], axes=((-2, -1), (1, 2)))


def to_matrix(vector: Floats) -> Floats:
    """Turn (..., 4) or (..., 6) vectors into (..., 3, 3) tensors."""
    return np.tensordot(vector, BASIS[: vector.shape[-1]], axes=1)


def entries(matrix: Floats) -> Floats:
    """The six entries of (..., 3, 3) tensors, in the order of NAMES. Shears are not doubled."""
    return matrix[..., _ROWS, _COLUMNS]


def from_entries(six: Floats) -> Floats:
    """The 3×3 tensors with these six `entries`."""
    matrix = np.zeros((*six.shape[:-1], 3, 3))
    matrix[..., _ROWS, _COLUMNS] = matrix[..., _COLUMNS, _ROWS] = six
    return matrix


def cartesian(vector: Floats) -> Floats:
    """The `entries` of the tensors that (..., 4) or (..., 6) vectors stand for."""
    return vector @ entries(BASIS[: vector.shape[-1]])


def trace(vector: Floats) -> Floats:
    """The trace of each tensor."""
    return ROOT3 * vector[..., 0]


def dot(first: Floats, second: Floats) -> Floats:
    """The double contraction of each pair of tensors."""
    return np.einsum("...i,...i->...", first, second)


def shear_squared(vector: Floats) -> Floats:
    """The squared norm of each deviator."""
    return dot(vector[..., 1:], vector[..., 1:])


def norm_squared(six: Floats) -> Floats:
    """The squared norm of tensors that are given by their six `entries`."""
    return six**2 @ np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])


def extreme_values(vector: Floats) -> tuple[Floats, Floats]:
    """The smallest and the largest principal value of (n, 4) or (n, 6) tensors."""
    if vector.shape[1] == 6:
        values = np.linalg.eigvalsh(to_matrix(vector))
        return values[:, 0], values[:, 2]
    mean, flat = vector[:, 0] / ROOT3, vector[:, 2] / np.sqrt(6.0)
    radius = np.sqrt((vector[:, 1] ** 2 + vector[:, 3] ** 2) / 2)
    return mean + np.minimum(flat - radius, -2 * flat), mean + np.maximum(flat + radius, -2 * flat)


def share(used: Floats, allowed: Floats) -> Floats:
    """used / allowed. It is one where both are zero, and infinite where nothing is allowed."""
    without_room = np.where(used > allowed, np.inf, 1.0)
    return np.where(allowed > 0, used / np.maximum(allowed, 1e-200), without_room)
