"""What the model and the proofs know of a frame's links."""

import numpy as np

from relaxfem.case import Joint, Structure
from relaxfem.model.structures.frame import Frame

LEVER = 0.1
"""Of a plate's length. A pressure p bends it by about p times its length times this lever."""


def is_smooth(structure: Structure) -> bool:
    """Whether it carries no shear on its faces."""
    if isinstance(structure, Joint):
        return not (structure.cohesion or structure.friction_angle)
    return getattr(structure, "interface", 1.0) == 0


def smooth(frame: Frame) -> np.ndarray:
    """Which elements carry no shear on their faces."""
    return frame.each(is_smooth) & ~frame.tied
