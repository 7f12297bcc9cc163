"""The water table, and the pore pressure below it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case.values import store
from relaxfem.errors import InputError


@dataclass(frozen=True)
class Water:
    """A water table: a `level`, or a `table` of (x, height) that goes on level beyond its ends.

    Below it the pressure is hydrostatic. A stage's water may leave its `unit_weight` as it was.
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
            store(self, table=errors.number_pairs("table", self.table, at_least=2))
            if np.diff(self.line[:, 0]).min() <= 0:
                raise InputError("the x of a water table must rise, row by row.")
        if self.unit_weight is not None:
            store(self, unit_weight=errors.positive("unit_weight", self.unit_weight))

    @property
    def line(self) -> Floats:
        """Rows of (x, height)."""
        return np.array(self.table or [(0.0, self.level or 0.0)], float)

    @property
    def is_level(self) -> bool:
        """Whether the water is at rest."""
        return not np.ptp(self.line[:, 1])

    def height(self, points: Floats, up: int) -> Floats:
        """Of the table, above or below each point. If x is up, the table's x is y."""
        return np.interp(points[..., int(up == 0)], *self.line.T)

    def pressure(self, points: Floats, up: int) -> Floats:
        """The pore pressure, which is zero above the table."""
        return (self.unit_weight or 0.0) * np.maximum(
            self.height(points, up) - points[..., up], 0.0
        )
