"""Making the parts of a mechanism that should be rigid exactly so.

The solver leaves them a trace of strain. In rock of a huge cohesion that would dissipate more than
all the soil, and in a part that cannot fail it would prove nothing.
"""

import numpy as np
from scipy.linalg import null_space

from relaxfem.arrays import Floats
from relaxfem.elements.whole import Whole
from relaxfem.meshing import topology
from relaxfem.model.ground import Ground
from relaxfem.model.supports import rigid_motions

_FREE = 1e-7  # A rigid motion that moves the supports by less, for its size, is not held.


def stiffened(ground: Ground, whole: Whole, velocity: Floats, rigid: np.ndarray) -> Floats:
    """The nodes' velocity, with each body of `rigid` cells in the nearest motion that its supports allow."""
    bodies = topology.bodies(ground.mesh, rigid)
    velocity = velocity.copy()
    for cells in (bodies == body for body in range(bodies.max() + 1)):
        # Measured from the body, so that the middles of edges keep their digits.
        origin = ground.corners[cells][0, 0]
        local = Ground(ground.points - origin, ground.cells[cells], ground.region)
        nodes, first = np.unique(whole.blocks[0].nodes[cells], return_index=True)
        places = local.nodes().reshape(-1, ground.dim)[first]
        named = rigid_motions(places / np.abs(places).max(), False)
        motions = np.stack(list(named.values()), axis=2)
        held, given = whole.loads.held[nodes], velocity[nodes]
        forced = motions @ np.linalg.lstsq(motions[held], given[held], rcond=_FREE)[0]
        free = motions
        if held.any():
            free = motions @ null_space(np.linalg.qr(motions[held], mode="r"), _FREE)
        amounts = np.linalg.lstsq(free.reshape(given.size, -1), (given - forced).ravel())[0]
        velocity[nodes] = np.where(held, given, forced + free @ amounts)
    return velocity
