"""A property of soil that varies with the height."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, located, number_pairs


@dataclass(frozen=True)
class ByHeight:
    """Straight lines through rows of (height, value), which go on level beyond their ends.

    The heights may rise or fall. Two rows with the same height make a step.
    """

    table: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        rows = number_pairs("table", self.table, at_least=2)
        rows = rows[::-1] if rows[0][0] > rows[-1][0] else rows
        rows = tuple(row for k, row in enumerate(rows) if not k or row != rows[k - 1])
        heights, values = np.transpose(rows)
        if heights[0] == heights[-1]:
            raise InputError("the table needs rows at two heights. Give one number instead.")
        for wrong, what in (
            (np.diff(heights) < 0, "the heights must rise, or fall, row by row. They turn back"),
            (heights[2:] == heights[:-2], "a step has two rows, but there are three"),
            (values < 0, "a value is negative"),
        ):
            if wrong.any():
                raise InputError(f"{what} at the height {heights[wrong.argmax()]:.12g}.")
        if not values.any():
            raise InputError("every value of the table is zero.")
        object.__setattr__(self, "table", rows)

    @property
    def rows(self) -> Floats:
        """In rising order of height."""
        return np.array(self.table)

    def __call__(self, heights: Floats) -> Floats:
        return np.interp(heights, *self.rows.T)

    def __truediv__(self, divisor: float) -> "ByHeight":
        return ByHeight((self.rows / [1.0, divisor]).tolist())


def as_table(key: str, value: object) -> ByHeight | None:
    """The table that a value stands for, if it is one or is written as in a case file."""
    if isinstance(value, Mapping) and set(value) == {"table"}:
        with located(key):
            return ByHeight(value["table"])
    return value if isinstance(value, ByHeight) else None
