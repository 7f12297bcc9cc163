"""How much more energy compatible laminates have than the envelope, on a displacement's strains."""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import Relaxed, tensors
from relaxfem.meshing import reference
from relaxfem.model import potential
from relaxfem.proofs.energy import Displacement

EXACT = 1e-4
"""Of a cell's energy. With less excess, the envelope counts as exact there."""


class Layering(NamedTuple):
    """The `excess` over the body, and for each cell its `shares` of the envelope's energy there.

    Those are NaN in elastic cells. `exact_share` is of the relaxed soil's area, if there is any.
    """

    excess: float
    shares: Floats
    exact_share: float | None


def laminate_excess(displacement: Displacement, degree: int = 2) -> Layering:
    """By the Gauss rule of elements of that degree. Their energy is not convex, so it is no bound."""
    points, weights = reference.quadrature("triangle", degree)
    strains = reference.shape_functions("triangle", 1, points) @ displacement.strain
    areas, shares = displacement.ground.volumes, np.full(len(strains), np.nan)
    total = 0.0
    for law, cells in potential.laws(displacement.cell_loads):
        if isinstance(law, Relaxed):
            envelope = law.energy_above(strains[cells])
            layered = law.laminate(tensors.to_matrix(strains[cells])).energy.reshape(envelope.shape)
            excess = np.maximum(layered - envelope, 0.0) @ weights
            shares[cells] = excess / np.maximum(envelope @ weights, 1e-300)
            total += float(areas[cells] @ excess / weights.sum())
    soil = areas[~np.isnan(shares)].sum()
    return Layering(total, shares, float(areas[shares < EXACT].sum() / soil) if soil else None)
