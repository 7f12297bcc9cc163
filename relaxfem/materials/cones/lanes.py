"""Point values in the layout that the compiled loops take: (chunks, components, LANES).

The innermost loop then runs over neighbouring points, so the processor does several at once,
whatever the number and the size of a law's cones.
"""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.caches import kernel

LANES = 128
"""With 32, the compiler unrolls the loops and does not vectorise them."""

compiled = kernel(error_model="numpy", fastmath={"contract"})


@compiled
def _spread(values: Floats) -> Floats:
    points, width = values.shape
    out = np.empty((-(-points // LANES), width, LANES))
    for c in range(len(out)):
        chunk = values[c * LANES : (c + 1) * LANES]
        for k in range(width):
            for lane in range(len(chunk)):
                out[c, k, lane] = chunk[lane, k]
            for lane in range(len(chunk), LANES):
                out[c, k, lane] = values[points - 1, k]
    return out


@compiled
def _gather(values: Floats, points: int, width: int) -> Floats:
    out = np.empty((points, width))
    for p in range(points):
        for k in range(width):
            out[p, k] = values[p // LANES, k, p % LANES]
    return out


@compiled
def gather_sum(first: Floats, second: Floats, points: int, width: int) -> Floats:
    """`gather` of a sum, without forming it."""
    out = np.empty((points, width))
    for c in range(len(first)):
        chunk = out[c * LANES : (c + 1) * LANES]
        for k in range(width):
            for lane in range(len(chunk)):
                chunk[lane, k] = first[c, k, lane] + second[c, k, lane]
    return out


def spread(values: Floats) -> Floats:
    """From (points, components) or (points,). Spare lanes repeat the last point."""
    return _spread(np.ascontiguousarray(values if values.ndim == 2 else values[:, None], float))


def gather(values: Floats, points: int, width: int | None = None) -> Floats:
    """Back to (points, components), or to the first `width` components."""
    width = values.shape[1] if width is None else width
    return _gather(np.ascontiguousarray(values), points, width)


@compiled
def dot(first: Floats, second: Floats) -> Floats:
    """The (chunks, LANES) products over the components."""
    out = np.zeros((len(first), LANES))
    for c in range(len(first)):
        for k in range(first.shape[1]):
            for p in range(LANES):
                out[c, p] += first[c, k, p] * second[c, k, p]
    return out
