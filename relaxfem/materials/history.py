"""The names of a law's internal variables."""

from types import SimpleNamespace
from typing import Literal

import numpy as np

from relaxfem.arrays import Floats


class Variables:
    """Named scalars and tensors. A history holds them side by side, with a row for each point.

    Checkpoints store those rows as they are, so a released law's order never changes.
    """

    def __init__(self, **kinds: Literal["scalar", "tensor"]) -> None:
        self._kinds = kinds
        self._tensors = list(kinds.values()).count("tensor")
        self._scalars = len(kinds) - self._tensors

    def zeros(self, points: int, size: int) -> Floats:
        """A history of zeros, for tensors with `size` components."""
        return np.zeros((points, self._scalars + size * self._tensors))

    def split(self, history: Floats) -> SimpleNamespace:
        """A view of each variable, under its name."""
        size = (history.shape[1] - self._scalars) // max(self._tensors, 1)
        views, start = {}, 0
        for name, kind in self._kinds.items():
            views[name] = (
                history[:, start : start + size] if kind == "tensor" else history[:, start]
            )
            start += size if kind == "tensor" else 1
        return SimpleNamespace(**views)

    def join(self, **values: Floats) -> Floats:
        """The history that holds these values."""
        return np.column_stack([values[name] for name in self._kinds])
