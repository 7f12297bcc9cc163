"""The water: a table with the pore pressure below it, or the boundaries of a flow."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case.values import Checked, Rows, finite_entries, items_of, line_of, name_of, place_of
from relaxfem.errors import InputError, finite, positive
from relaxfem.keys import Key

ON_STEP = 1e-6
"""A vertex within this share of the mesh's size from the table, or from a step of it, lies on it."""

BARE = "seepage_face"
"""Stands for the bare faces that belong to no water boundary."""


@dataclass(frozen=True)
class WaterBoundary(Checked):
    """Open water at the level `head`, on a place that is given as a `Boundary`'s is.

    Above that level, the place is a seepage face.
    """

    name: Annotated[str, Key(name_of)]
    where: Annotated[str | int | Mapping[str, float | Sequence[float]], Key(place_of)]
    head: Annotated[float, Key(finite, "length")]

    def __post_init__(self) -> None:
        super().__post_init__()
        if errors.folded(self.name) == BARE:
            raise InputError(f"'{BARE}' names the bare faces that have no head. Rename it.")


def _table(key: str, table: object) -> Rows:
    return line_of(key, table, "water table")


def _boundaries(_: str, boundaries: object) -> tuple:
    return items_of("water boundaries", boundaries, WaterBoundary)


def _heads(key: str, heads: object) -> dict[str, float]:
    if not isinstance(heads, Mapping) or not heads:
        raise InputError(f"{key} must be a table such as {{ pit = -6.0 }}, not {heads!r}.")
    if len({errors.folded(name_of(key, name)) for name in heads}) < len(heads):
        raise InputError(f"{key} names a boundary twice. Remove one.")
    return finite_entries(key, heads)


@dataclass(frozen=True)
class Water(Checked):
    """A water table, or the `boundaries` between which the water flows.

    The table is a `level`, or a `table` of (x, height) that goes on level beyond its ends. Two rows with the
    same x make a vertical step. Below it the pressure is hydrostatic.

    A stage gives another table, or new `heads` by the boundaries' names. It may leave the `unit_weight` as
    it was.
    """

    level: Annotated[float | None, Key(finite, "length")] = None
    _: KW_ONLY
    table: Annotated[Rows | None, Key(_table, "length", "water table, x and height")] = None
    unit_weight: Annotated[float | None, Key(positive, "weight")] = None
    boundaries: Annotated[Sequence[WaterBoundary], Key(_boundaries, spelling="boundary")] = ()
    heads: Annotated[Mapping[str, float] | None, Key(_heads, "length")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [self.level, self.table, self.boundaries or None, self.heads]
        if sum(value is not None for value in given) != 1:
            raise InputError(
                "give the water a level or a table, one of the two. For water that flows, give "
                "[[water.boundary]] in their place, and `heads` in a stage."
            )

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
        """The table's height above or below each point. On a step it is that towards larger x."""
        return np.interp(points[..., along(up)], *self.line.T)

    def pressure(self, points: Floats, up: int) -> Floats:
        """The pore pressure, which is zero above the table."""
        depth = self.height(points, up) - points[..., up]
        return (self.unit_weight or 0.0) * np.maximum(depth, 0.0)

    def beside(self, points: Floats, up: int, side: Floats, size: float) -> Floats:
        """The pressure in a body of that size. On a step, `side` is +1 for larger x, −1 smaller, 0 mean."""
        on_step = (np.abs(points[..., along(up), None] - self.steps) <= ON_STEP * size).any(axis=-1)
        shift = 2 * ON_STEP * size * np.eye(points.shape[-1])[along(up)] * on_step[..., None]
        before, after = (self.pressure(points + k * shift, up) for k in (-1, 1))
        return before + (1 + side) / 2 * (after - before)


def along(up: int) -> int:
    """The axis of a water table's x. If x is up, that is y."""
    return int(up == 0)
