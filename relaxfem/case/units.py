"""The names of a case's units, and numbers as a reader wants them."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from relaxfem.errors import folded

type Dimension = tuple[int, int]
"""The powers of force and of length."""

NONE, LENGTH, AREA = (0, 0), (0, 1), (0, 2)
FORCE, ENERGY, STRESS, WEIGHT = (1, 0), (1, 1), (1, -2), (1, -3)

ROUNDING = 1e-9
"""Of the largest value of its kind. A smaller one is shown as zero."""

_STRESSES = {
    ("n", "m"): "Pa",
    ("kn", "m"): "kPa",
    ("mn", "m"): "MPa",
    ("n", "mm"): "MPa",
    ("lb", "ft"): "psf",
    ("lbf", "ft"): "psf",
    ("kip", "ft"): "ksf",
}
_POWERS = {1: "", 2: "²", 3: "³"}
_PLAIN = (1e-4, 1e10)  # Numbers of these sizes are written without an exponent.


class Units(NamedTuple):
    """Those that a case names. They are labels: nothing is converted."""

    force: str = ""
    length: str = ""
    plane: bool = False  # whether a total is for a unit of length out of the plane

    @classmethod
    def named(cls, units: Mapping[str, str] | None, plane: bool = False) -> Self:
        """From a case's `units`."""
        return cls((units or {}).get("force", ""), (units or {}).get("length", ""), plane)

    @classmethod
    def from_input(cls, given: Mapping) -> Self:
        """From a resolved input."""
        return cls.named(given.get("units"), given["mesh"]["analysis"] == "plane_strain")

    @property
    def stress(self) -> str:
        """The unit of stress, if it has a name of its own."""
        return _STRESSES.get((folded(self.force), folded(self.length)), "")

    def name(self, dimension: Dimension, total: bool = False) -> str:
        """It is empty if the case does not say. A `total` is over the body or a boundary."""
        force, length = dimension
        if (force and not self.force) or ((length or (total and self.plane)) and not self.length):
            return ""
        if dimension == STRESS and self.stress:
            return self.stress
        lengths = self.length + _POWERS[abs(length)] if length else ""
        name = self.force * force + ("/" if length < 0 else "·" * bool(force and length)) + lengths
        return name + f"/{self.length}" * (total and self.plane)

    def label(self, text: str, dimension: Dimension, total: bool = False) -> str:
        """For an axis or a column."""
        return f"{text} ({name})" if (name := self.name(dimension, total)) else text

    def value(self, size: float, dimension: Dimension) -> str:
        """For a sentence."""
        return f"{number(size, 3)} {self.name(dimension)}".strip()


def number(value: float, digits: int = 4) -> str:
    """With commas between the thousands, and no more than so many significant digits."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else str(value)
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded and not _PLAIN[0] <= abs(rounded) < _PLAIN[1]:
        return f"{rounded:.{digits}g}".replace("e-0", "e-")
    whole, point, rest = np.format_float_positional(abs(rounded), trim="-").partition(".")
    return f"{'-' * (rounded < 0)}{int(whole):,}{point}{rest}"
