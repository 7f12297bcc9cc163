"""Where a mechanism lies, in words. A tiny slide, or one on another slope, may not be the one in question."""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case.values import AXES
from relaxfem.meshing.places import Ruler
from relaxfem.model.cell_loads import CellLoads

_MOVING = 0.2  # of the moving soil's typical speed. Slower soil is not part of the slide.
_SMALL = 1 / 25  # of the body's size. A slide that is no larger is a local one.
_SIDEWAYS = 0.2  # of the mean speed. With less along x, a slide has no side to go to.


def shares(cell_loads: CellLoads, velocity: Floats) -> Floats:
    """How far each cell takes part: its speed over the typical one, up to 1."""
    speed, volumes = np.linalg.norm(velocity, axis=2).mean(axis=1), cell_loads.ground.volumes
    return np.minimum(speed * (volumes @ speed) / (volumes @ speed**2 or 1.0), 1.0)


def note(cell_loads: CellLoads, velocity: Floats) -> list[str]:
    """For a velocity at each cell's nodes."""
    ground, moving = cell_loads.ground, shares(cell_loads, velocity) > _MOVING
    if not moving.any():
        return []
    corners, ruler = ground.corners[moving].reshape(-1, ground.dim), Ruler.for_mesh(ground.mesh)
    low, high = corners.min(axis=0), corners.max(axis=0)
    text = f"The soil that moves lies between {ruler.point(low, 3)} and {ruler.point(high, 3)}."
    motion = velocity[moving].mean(axis=1) * ground.volumes[moving, None]
    drift = motion.sum(axis=0) / np.linalg.norm(motion, axis=1).sum()
    drift[cell_loads.up] = 0.0
    axis = int(np.abs(drift).argmax())
    if abs(drift[axis]) > _SIDEWAYS:
        text += f" It goes towards {'+' if drift[axis] > 0 else '−'}{AXES[axis]}."
    if (high - low).max() < _SMALL * np.ptp(ground.points, axis=0).max():
        text += " That is a local failure. A larger slide takes more, and is hidden by it."
    return [text]
