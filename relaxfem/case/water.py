"""The water: a table with the pore pressure below it, or the boundaries of a flow."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case.values import items_of, line_of, name_of, place_of, store
from relaxfem.errors import InputError

ON_STEP = 1e-6
"""Of a mesh's size. A vertex so near the table or a step of it lies on it, as if typed with all digits."""

BARE = "seepage_face"
"""Stands for the bare faces that belong to no water boundary."""


@dataclass(frozen=True)
class WaterBoundary:
    """Open water at the level `head`, on a place that is given as a `Boundary`'s is.

    Above that level, the place is a seepage face.
    """

    name: str
    where: str | int | Mapping[str, float | Sequence[float]]
    head: float

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name), where=place_of(self.where))
        store(self, head=errors.finite("head", self.head))
        if errors.folded(self.name) == BARE:
            raise InputError(f"'{BARE}' names the bare faces that have no head. Rename it.")


@dataclass(frozen=True)
class Water:
    """A water table, or the `boundaries` between which the water flows.

    The table is a `level`, or a `table` of (x, height) that goes on level beyond its ends. Two rows with the
    same x make a vertical step. Below it the pressure is hydrostatic.

    A stage gives another table, or new `heads` by the boundaries' names. It may leave the `unit_weight` as
    it was.
    """

    level: float | None = None
    _: KW_ONLY
    table: Sequence[Sequence[float]] | None = None
    unit_weight: float | None = None
    boundaries: Sequence[WaterBoundary] = ()
    heads: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        store(self, boundaries=items_of("water boundaries", self.boundaries, WaterBoundary))
        given = [self.level, self.table, self.boundaries or None, self.heads]
        if sum(value is not None for value in given) != 1:
            raise InputError(
                "give the water a level or a table, one of the two. For water that flows, give "
                "[[water.boundary]] in their place, and `heads` in a stage."
            )
        if self.level is not None:
            store(self, level=errors.finite("level", self.level))
        elif self.table is not None:
            store(self, table=line_of("table", self.table, "water table"))
        elif self.heads is not None:
            self._take_heads(self.heads)
        if self.unit_weight is not None:
            store(self, unit_weight=errors.positive("unit_weight", self.unit_weight))

    def _take_heads(self, heads: object) -> None:
        if not isinstance(heads, Mapping) or not heads:
            raise InputError(f"heads must be a table such as {{ pit = -6.0 }}, not {heads!r}.")
        if len({errors.folded(name_of("heads", name)) for name in heads}) < len(heads):
            raise InputError("heads names a boundary twice. Remove one.")
        store(self, heads={name: errors.finite(f"heads.{name}", heads[name]) for name in heads})

    @property
    def flows(self) -> bool:
        """Whether it has boundaries or heads, and so no table."""
        return bool(self.boundaries or self.heads)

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
