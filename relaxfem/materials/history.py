"""The names of a law's internal variables."""

from types import SimpleNamespace
from typing import Literal

import numpy as np

from relaxfem.arrays import Floats


class Variables:
    """Named scalars and tensors. A history holds them side by side, with a row for each point.

    Checkpoints store those rows as they are, so a released law's order never changes.
    """

    def __init__(self, **kinds: Literal["scalar", "tensor", "rest"]) -> None:
        """The last variable may be the `rest` of the columns, however many the law asks for."""
        self._kinds = kinds
        self._scalars, self._tensors = (list(kinds.values()).count(k) for k in ("scalar", "tensor"))

    def zeros(self, points: int, size: int, rest: int = 0) -> Floats:
        """A history of zeros, for tensors with `size` components."""
        return np.zeros((points, self._scalars + size * self._tensors + rest))

    def split(self, history: Floats, size: int | None = None) -> SimpleNamespace:
        """A view of each variable, under its name. Without a `rest`, the width tells the size."""
        size = size or (history.shape[1] - self._scalars) // max(self._tensors, 1)
        views, start = {}, 0
        for name, kind in self._kinds.items():
            end = start + {"scalar": 1, "tensor": size, "rest": history.shape[1]}[kind]
            views[name] = history[:, start] if kind == "scalar" else history[:, start:end]
            start = end
        return SimpleNamespace(**views)

    def join(self, **values: Floats) -> Floats:
        """The history that holds these values."""
        return np.column_stack([values[name] for name in self._kinds])
