"""The names of a case's units."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from relaxfem.errors import folded
from relaxfem.text import number

type Dimension = tuple[int, int]
"""The powers of force and of length."""

NONE, LENGTH, AREA = (0, 0), (0, 1), (0, 2)
FORCE, ENERGY, STRESS, WEIGHT = (1, 0), (1, 1), (1, -2), (1, -3)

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


class Units(NamedTuple):
    """The units that a case names. They are labels: nothing is converted."""

    force: str = ""
    length: str = ""
    plane: bool = False  # whether a total is for a unit of length out of the plane

    @classmethod
    def named(cls, units: Mapping[str, str] | None, plane: bool = False) -> Self:
        """The units in a case's `units` table."""
        return cls((units or {}).get("force", ""), (units or {}).get("length", ""), plane)

    @classmethod
    def from_input(cls, given: Mapping) -> Self:
        """The units of a resolved input."""
        return cls.named(given.get("units"), given["mesh"]["analysis"] == "plane_strain")

    @property
    def stress(self) -> str:
        """The unit of stress, if it has a name of its own."""
        return _STRESSES.get((folded(self.force), folded(self.length)), "")

    def name(self, dimension: Dimension, total: bool = False) -> str:
        """The unit of a dimension, or "" if it is unnamed. A `total` is over the body or a boundary."""
        force, length = dimension
        if (force and not self.force) or ((length or (total and self.plane)) and not self.length):
            return ""
        if dimension == STRESS and self.stress:
            return self.stress
        name = self.force if force else ""
        if length < 0:
            name += "/"
        elif force and length:
            name += "·"
        if length:
            name += self.length + _POWERS[abs(length)]
        return f"{name}/{self.length}" if total and self.plane else name

    def label(self, text: str, dimension: Dimension, total: bool = False) -> str:
        """The text with its unit in brackets, for an axis or a column."""
        return f"{text} ({name})" if (name := self.name(dimension, total)) else text

    def value(self, size: float, dimension: Dimension) -> str:
        """A number with its unit, for a sentence."""
        return f"{number(size, 3)} {self.name(dimension)}".strip()
