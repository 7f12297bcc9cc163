"""The mixture of phases behind a relaxed strain, and the bands in which they could lie."""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors

TRACE_FRACTION = 1e-3
"""A phase with a smaller share is what the solver's tolerance leaves, and forms no band."""


class Microstructure(NamedTuple):
    """The intact, tension and crushed phases at each of n points, and for large b the yielded one.

    `fractions` is (n, phases). `strains` and `plastic_strains` are (n, phases, 3, 3).
    `bands` is (n, 2, 3): two unit vectors along the layers, in plane problems. `incompatibility` is
    the distance from the strain jump between the two largest phases to the nearest jump a ⊙ n that
    a displacement allows, over the size of the jump. Both are zero where there is one phase.
    """

    fractions: Floats
    strains: Floats
    plastic_strains: Floats
    bands: Floats
    incompatibility: Floats


def plane_bands(jump: Floats) -> tuple[Floats, Floats]:
    """The in-plane directions that `jump` does not stretch, and its squared misfit."""
    xx, yy, xy = jump[:, 0, 0], jump[:, 1, 1], jump[:, 0, 1]
    centre, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    # On Mohr's circle. If the circle misses zero, the clip gives the least stretched direction.
    opening = np.arccos(np.clip(-centre / np.maximum(radius, 1e-300), -1.0, 1.0))
    angles = (np.arctan2(2 * xy, xx - yy)[:, None] + opening[:, None] * [1, -1]) / 2
    bands = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    return bands, jump[:, 2, 2] ** 2 + np.maximum(np.abs(centre) - radius, 0.0) ** 2


def _solid_misfit(jump: Floats) -> Floats:
    """The squared misfit: a ⊙ n has one eigenvalue of each sign, and a zero between them."""
    low, middle, high = np.linalg.eigvalsh(jump).T
    return np.maximum(low, 0.0) ** 2 + middle**2 + np.minimum(high, 0.0) ** 2


def decompose(strain: Floats, c: float, fractions: Floats, phases: Floats) -> Microstructure:
    """Split (n, 4) plane or (n, 6) solid strains into `phases`, which are rows of (y₁, y₂).

    They share the deviator's direction, and the first has no plastic strain.
    """
    y2_squared = tensors.shear_squared(strain)
    direction = strain / np.sqrt(np.maximum(y2_squared, 1e-100))[:, None]
    direction[:, 0] = 0.0
    strains = phases[..., 1:] * direction[:, None]
    plastic = strains - strains[:, :1]
    strains[..., 0] = phases[..., 0] / (c * tensors.ROOT3)

    points, order = np.arange(len(strain)), np.argsort(fractions, axis=1)
    mixed = fractions[points, order[:, -2]] > TRACE_FRACTION
    jump = tensors.to_matrix((strains[points, order[:, -1]] - strains[points, order[:, -2]])[mixed])
    bands, incompatibility = np.zeros((len(strain), 2, 3)), np.zeros(len(strain))
    if strain.shape[1] == 4:
        bands[mixed], misfit = plane_bands(jump)
    else:
        misfit = _solid_misfit(jump)
    incompatibility[mixed] = np.sqrt(misfit / (jump**2).sum(axis=(1, 2)))
    strains, plastic = tensors.to_matrix(strains), tensors.to_matrix(plastic)
    return Microstructure(fractions, strains, plastic, bands, incompatibility)
