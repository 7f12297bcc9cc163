"""Which cells of a ground are split next."""

from collections.abc import Callable

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.model.ground import Ground

_BULK = 0.65  # the share of the error in the cells that are split
_FEWEST_SPLIT = 1 / 40  # of the cells. A level with fewer new ones is not worth solving.


def refined(
    split: Callable[[np.ndarray], Ground], errors: Floats, most_cells: int, least: float
) -> Ground | None:
    """Split the cells that hold most of the `errors`, and the `least` share of all, if the limit allows."""
    order = np.argsort(-errors, kind="stable")
    count = int(np.searchsorted(np.cumsum(errors[order]), _BULK * errors.sum())) + 1
    count = max(count, int(least * len(order)))
    while count > _FEWEST_SPLIT * len(order):
        finer = split(np.isin(np.arange(len(order)), order[:count]))
        if len(finer.cells) <= most_cells:
            return finer
        count = count * 2 // 3
    return None
