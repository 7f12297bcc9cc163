"""The water table, and the pore pressure below it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case.values import line_of, store
from relaxfem.errors import InputError

ON_STEP = 1e-6
"""Of a mesh's size. A vertex so near the table or a step of it lies on it, as if typed with all digits."""


@dataclass(frozen=True)
class Water:
    """A water table: a `level`, or a `table` of (x, height) that goes on level beyond its ends.

    Two rows with the same x make a vertical step. Below the table the pressure is hydrostatic. A
    stage's water may leave its `unit_weight` as it was.
    """

    level: float | None = None
    _: KW_ONLY
    table: Sequence[Sequence[float]] | None = None
    unit_weight: float | None = None

    def __post_init__(self) -> None:
        if (self.level is None) == (self.table is None):
            raise InputError("give the water a level or a table, one of the two.")
        if self.level is not None:
            store(self, level=errors.finite("level", self.level))
        else:
            store(self, table=line_of("table", self.table, "water table"))
        if self.unit_weight is not None:
            store(self, unit_weight=errors.positive("unit_weight", self.unit_weight))

    @property
    def line(self) -> Floats:
        """Rows of (x, height)."""
        return np.array(self.table or [(0.0, self.level or 0.0)], float)

    @property
    def steps(self) -> Floats:
        """The x of each vertical step."""
        run, rise = np.diff(self.line, axis=0).T
        return self.line[1:, 0][(run == 0) & (rise != 0)]

    @property
    def is_level(self) -> bool:
        """Whether the water is at rest."""
        return not np.ptp(self.line[:, 1])

    def height(self, points: Floats, up: int) -> Floats:
        """Of the table, above or below each point. On a step it is that towards larger x."""
        return np.interp(points[..., along(up)], *self.line.T)

    def pressure(self, points: Floats, up: int) -> Floats:
        """The pore pressure, which is zero above the table."""
        depth = self.height(points, up) - points[..., up]
        return (self.unit_weight or 0.0) * np.maximum(depth, 0.0)

    def on_step(self, points: Floats, up: int, size: float) -> np.ndarray:
        """Which points lie on a step, in a body of that size."""
        return (np.abs(points[..., along(up), None] - self.steps) <= ON_STEP * size).any(axis=-1)

    def beside(self, points: Floats, up: int, side: Floats, size: float) -> Floats:
        """The pore pressure. On a step it is that of a `side`: +1 for larger x, −1 smaller, 0 the mean."""
        shift = 2 * ON_STEP * size * np.eye(points.shape[-1])[along(up)]
        shift = shift * self.on_step(points, up, size)[..., None]
        before, after = (self.pressure(points + k * shift, up) for k in (-1, 1))
        return before + (1 + side) / 2 * (after - before)


def along(up: int) -> int:
    """The axis of a water table's x. If x is up, that is y."""
    return int(up == 0)
