"""Where a flow needs smaller cells."""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.model.flow.field import Flow

_NOISE = 1e-9  # of the largest error
_DIGITS = 3
"""Of an error's logarithm. With more, the rounding of the ranks' sums could change a mesh."""
_SMALLEST = 1e-6
"""Of the body's size. At a point where the head jumps, cells would shrink for ever."""
_CROWD = 2  # vertices of another mesh in one cell. A mesh has fewer vertices than cells.


def _divisible(flow: Flow) -> np.ndarray:
    ground = flow.aquifer.ground
    return (
        np.ptp(ground.corners, axis=1).max(axis=1) > _SMALLEST * np.ptp(ground.points, axis=0).max()
    )


def of(flow: Flow) -> Floats:
    """For each cell, its share of the error: Zienkiewicz and Zhu's, from the means around the nodes.

    That of the discharge is weighted by the permeability. That of the heads is not, for a tight soil
    has its pore pressure too.
    """
    aquifer, gradients = flow.aquifer, flow.gradients
    patches = aquifer.patches
    sums = np.zeros((patches.max() + 1, aquifer.ground.dim + 1))
    weighted = aquifer.volumes[:, None] * np.insert(gradients, 0, 1.0, axis=1)
    np.add.at(sums, patches, weighted[:, None])
    misfits = (((sums[:, 1:] / sums[:, :1])[patches] - gradients[:, None]) ** 2).mean(axis=1)
    permeability, errors = aquifer.permeability, np.zeros(len(gradients))
    for weights in (permeability, permeability / permeability.max(axis=1, keepdims=True)):
        weights = weights * aquifer.volumes[:, None]
        errors += np.vecdot(weights, misfits) / np.sum(weights * gradients**2)
    errors *= _divisible(flow)
    floor = _NOISE * max(errors.max(), _NOISE)
    return np.exp(np.round(np.log(np.maximum(errors, floor)), _DIGITS))


def crowded(flow: Flow, points: Floats) -> np.ndarray:
    """Which cells hold several of these points, and have water in them."""
    cells = flow.field.locate(points, points)[0]
    counts = np.bincount(cells[cells >= 0], minlength=flow.cells)
    return (counts > _CROWD) & _divisible(flow) & (flow.field.depths > 0).any(axis=1)
