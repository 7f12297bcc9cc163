"""What a sounding's headings say about its columns. Most soundings give depths, so nothing is guessed."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from relaxfem.case import headings
from relaxfem.case.line_headings import HEIGHT, means, no_height
from relaxfem.case.units import Units
from relaxfem.errors import InputError

_VALUES = {
    "cohesion": (r"cohesion|c|cu|su|s|strength|shear", r"undrained|effective|u|vane|design|peak"),
    "young_modulus": (
        r"young|youngs|e|eu|modulus|stiffness",
        r"s|u|undrained|drained|elastic|design",
    ),
}


class SoundingHeadings(NamedTuple):
    """For the values of one `key`, against depths or against heights. `units` are the case's labels."""

    key: str
    by_depth: bool
    units: Mapping[str, str]

    def _is_value(self, cell: str) -> bool:
        words, beside = _VALUES[self.key]
        return means(cell, words, f"{beside}|[kmg]?pa|[pk]s[if]")

    def _is_place(self, cell: str) -> bool:
        if self.by_depth:
            return no_height(cell) == "a depth" or means(cell, "z")
        return means(cell, f"{HEIGHT}|y", "z") and not no_height(cell)

    def columns(self, row: list[str]) -> list[int] | None:
        """Where a row heads the height or depth, and the value. A wrong kind of place is refused later."""
        values = [k for k, cell in enumerate(row) if self._is_value(cell)]
        other = self._replace(by_depth=not self.by_depth)
        places = [k for k, cell in enumerate(row) if self._is_place(cell)]
        places = places or [k for k, cell in enumerate(row) if other._is_place(cell)]
        return places + values if len(places) == len(values) == 1 else None

    def check(self, cells: Sequence[str], warnings: list[str]) -> None:
        """Check what heads the two columns."""
        place, value = cells
        depths = "For depths, give the height that they count from as ground_level."
        if self.by_depth and not self._is_place(place):
            raise InputError(
                f"ground_level needs a column of depths, but the first is headed {place!r}. Head it "
                "'depth', or remove ground_level."
            )
        if not self._is_place(place):
            what = "is a depth" if no_height(place) == "a depth" else "could be a depth"
            raise InputError(
                f"its column {place or 1!r} {what}. Head heights in the mesh's coordinates 'height'. {depths}"
            )
        if not self._is_value(value):
            raise InputError(
                f"its column {value or 2!r} is not known as the {self.key}. If it is that, head it "
                f"'{self.key}'."
            )
        given = headings.unit(re.sub(r"(?i)\s+((in )?([kmg]?pa|[pk]s[if]))$", r" (\3)", value))
        own = Units.named(self.units).stress.lower()
        if given and own and given != own:
            raise InputError(
                f"{value!r} is not in the case's units, and none is converted. Convert it."
            )
        if given in ("mpa", "gpa") and not own:
            warnings.append(
                f"A sounding's column {value!r} is taken as it stands. Are the case's stresses in that unit?"
            )
