"""What the headings and units of a table say about its two columns."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case.units import Units
from relaxfem.case.values import AXES
from relaxfem.errors import InputError, folded, keyword

_Q = ("q", "q_f", "qf", "deviator", "deviator_stress", "deviatoric_stress", "deviator_stress_q")
_P = ("p", "p_f", "pf", "mean_stress", "mean_stress_p", "mean_effective_stress", "mean_pressure")
_SPELLINGS = {"pressure": ("pressure", *_P), "strength": ("strength", "rho", "ρ", *_Q)}
_OTHER_PLANES = r"tau|τ|sigma|σ|normal|confining|cell_pressure|shear_stress|j_?2|i_?1|^s t$"
_UNIT = re.compile(r"[kmg]?pa|[km]?n/(mm|m)2|bar|psi|psf|ksi|ksf|%")
_SAME_UNITS = {"n/m2": "pa", "kn/m2": "kpa", "mn/m2": "mpa", "n/mm2": "mpa"}


def _parts(cell: str) -> tuple[str, str | None]:
    """A heading's name, and its unit: the whole cell, or what stands in brackets or after a slash."""
    cell = re.sub("['\u2019\u2032^]", "", folded(unicodedata.normalize("NFKC", cell)))
    name, rest = re.findall(r"([^(\[/]*)[(\[/]?([^)\]]*)", cell)[0]
    if _UNIT.fullmatch(alone := cell.strip("()[] ")):
        return "", _SAME_UNITS.get(alone, alone)
    rest = rest.strip()
    return keyword(name), _SAME_UNITS.get(rest, rest) if _UNIT.fullmatch(rest) else None


def unit(cell: str) -> str | None:
    """The unit of stress that a heading names."""
    return _parts(cell)[1]


def columns(row: list[str], names: tuple[str, str], exactly: bool) -> list[int] | None:
    """Where a row heads the two columns: by `names` or, unless `exactly`, by others for them."""
    words = [_parts(cell)[0] for cell in row]
    spellings = [(name,) if exactly else _SPELLINGS.get(name, (name,)) for name in names]
    first, second = ([k for k, word in enumerate(words) if word in known] for known in spellings)
    return first + second if len(first) == len(second) == 1 else None


def scale(cells: list[str], names: tuple[str, str], warnings: list[str]) -> float:
    """Check two cells above the columns. Return the factor that makes ‖dev σ‖ of the second."""
    (first, second), units = zip(*map(_parts, cells), strict=True)
    spellings = [_SPELLINGS.get(name, (name,)) for name in names]
    rename = f"Head the columns '{names[0]}' and '{names[1]}'"
    if first in spellings[1] or second in spellings[0]:
        raise InputError(f"{cells[0]!r} stands before {cells[1]!r}. {rename}.")
    if "%" in units:
        raise InputError("per cent is not converted. Give shares of 1.")
    if names[1] != "strength":
        return 1.0
    if all(units) and units[0] != units[1]:
        raise InputError(
            f"{cells[0]!r} and {cells[1]!r} differ in their unit. Use the case's for both."
        )
    if re.search(_OTHER_PLANES, f"{first} {second}"):
        raise InputError(
            f"{cells[0]!r} and {cells[1]!r} are not the mean pressure and ‖dev σ‖. Convert them. "
            f"{rename}, or p and q."
        )
    if first and second and second not in spellings[1]:
        warnings.append(
            f"The table's column {cells[1]!r} is read as ‖dev σ‖, which is √(2/3) q. If it holds q "
            "itself, head it 'q'."
        )
    return math.sqrt(2 / 3) if second in _Q else 1.0


# What the headings of a water table or a ground line say about its columns.

_ALONG = "chainage|ch|station|sta|distance|dist|offset|radius|r|easting"
_OF_WATER = "water|groundwater|watertable|waterlevel|gw|gwl|gwt|wl|phreatic|piezometric|piezo|head"
_OF_GROUND = "ground|terrain|surface|top|gl|egl|ogl|gok|profile"
HEIGHT = "height|level|elevation|elev|el|rl|h|höhe|hoehe|altitude|cote"
_FILLERS = "of|the|in|table|line|surface|total|reduced|horizontal|coord|coordinate|above|sea|datum"
_DATUMS = "aod|od|asl|amsl|msl|ahd|nap|nn|nhn"
_LENGTHS = {
    "m": rf"m|met(er|re)s?|m({_DATUMS}|rl)",
    "cm": "cm|centimet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "ft": "ft|feet|foot",
    "yd": "yd|yards?",
    "inch": "inch|inches",
}
_NO_HEIGHTS = {
    "a depth": r"depth|tiefe|flurabstand|profond|profund|diepte|drawdown|below|above ground"
    r"|^d\b|\b(dtw|(m|ft)?(bgl|bgs|btoc|agl)|b g l|u gok)\b",
    "a pressure": r"press(ure|ion)|druck|suction|^(u|uw|p|r ?u)\b|\b(pore|pwp|[kmg]?pa|bar|ps[if]|kn)\b",
}


def _words(cell: str) -> list[str]:
    cell = re.sub(r"[(\[] *in *[)\]]", " inch ", folded(unicodedata.normalize("NFKC", cell)))
    return re.findall(r"[^\W_]+", cell)


def _has(cell: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(cell))


def means(cell: str, pattern: str, beside: str = "") -> bool:
    """Whether a heading has one of these words, and outside its brackets nothing that is unknown."""
    known = "|".join([pattern, beside, _FILLERS, _DATUMS, *_LENGTHS.values()])
    name = re.split(r"[(\[]", cell)[0]
    return _has(name, pattern) and all(re.fullmatch(known, word) for word in _words(name))


def no_height(cell: str) -> str | None:
    """What a heading stands for, if that is a depth or a pressure."""
    text = " ".join(_words(cell))
    return next((what for what, pattern in _NO_HEIGHTS.items() if re.search(pattern, text)), None)


class LineHeadings(NamedTuple):
    """Reads the headings of a ground line or a water table, in a `solid` or plane case with an axis `up`."""

    up: str
    solid: bool
    of_ground: bool = False

    @property
    def _line_words(self) -> str:
        """The words that name this kind of line."""
        return _OF_GROUND if self.of_ground else _OF_WATER

    @property
    def _qualifiers(self) -> str:
        """The words that may stand beside those."""
        return "existing|natural|original|layer" if self.of_ground else "ground"

    @property
    def _along(self) -> str:
        return "y" if self.up == "x" else "x"

    @property
    def _others(self) -> list[str]:
        return [axis for axis in AXES if axis != self._along]

    def columns(self, row: list[str]) -> list[int] | None:
        """Where a row heads x and the height; or x and both other axes, of which `height` chooses."""

        def headed(pattern: str, beside: str = "") -> list[int]:
            return [k for k, cell in enumerate(row) if means(cell, pattern, beside)]

        along = headed(self._along, _ALONG) or headed(_ALONG)
        heights = headed(self._line_words, f"{HEIGHT}|{self._qualifiers}|y|z")
        # Beside a depth or a pressure, a plain level is that of the ground or of a gauge.
        if not heights and not any(map(no_height, row)):
            first, second = (headed(axis, HEIGHT) for axis in self._others)
            if len(along) == len(first) == len(second) == 1 and not headed(HEIGHT):
                return along + first + second
            heights = headed(HEIGHT, "|".join(self._others)) or first + second
        return along + heights if len(along) == len(heights) == 1 else None

    def height(self, values: Floats) -> Floats:
        """The one of two columns of coordinates that is the height. The other must not vary."""
        first, second = values.T
        if self.solid or self.up != "y":
            height, other = (first, second) if self.up == self._others[0] else (second, first)
            if not np.ptp(other) or not np.ptp(height):
                return height
        elif not second.any():
            return first
        elif not first.any() or (np.ptp(second) and not np.ptp(first)):
            return second  # The section is drawn in x and z.
        raise InputError(
            f"its columns {' and '.join(self._others)} do not lie in one upright section, so either "
            "could be the height. Head the right one 'height'."
        )

    def check(self, cells: Sequence[str], above: str, warnings: list[str]) -> None:
        """Check what heads the two columns. `above` is all the text before the numbers."""
        first, second = cells
        subject = "ground" if self.of_ground else "water"
        rename = "Give heights in the mesh's coordinates, and head the columns 'x' and 'height'."
        for cell in (second, first):
            if what := no_height(cell):
                raise InputError(f"{cell!r} is {what}, not the height of the {subject}. {rename}")
        if self.of_ground and _has(second, _OF_WATER):
            raise InputError(f"{second!r} is the height of the water, not of the ground. {rename}")
        along = f"x|{self._along}|{_ALONG}"
        height = "|".join([self._line_words, HEIGHT, *self._others])
        in_order = _has(first, along) or means(second, height)
        if not in_order and (_has(first, height) or _has(second, along)):
            raise InputError(f"{first!r} stands before {second!r}. {rename}")
        units = {unit for unit, words in _LENGTHS.items() if _has(f"{first} {second}", words)}
        if len(units) > 1:
            raise InputError(
                f"{first!r} and {second!r} differ in their unit. Use the mesh's for both."
            )
        if means(second, height, self._qualifiers if _has(second, self._line_words) else ""):
            return
        if self.of_ground and (second or no_height(above)):
            unknown = f"its column {second!r} is not known"
            what = unknown if second else f"it speaks of {no_height(above)}"
            raise InputError(f"{what}, so its numbers may not be heights. {rename}")
        if what := no_height(above):
            warnings.append(
                f"A water table speaks of {what}, but its numbers are read as heights. If they are none, "
                "convert them."
            )
        elif second:
            warnings.append(
                f"The water table's column {second!r} is read as the water's height. If that is right, "
                "head it 'height'."
            )


SOUNDED_KEYS = {
    "cohesion": (r"cohesion|c|cu|su|s|strength|shear", r"undrained|effective|u|vane|design|peak"),
    "young_modulus": (
        r"young|youngs|e|eu|modulus|stiffness",
        r"s|u|undrained|drained|elastic|design",
    ),
}
"""The keys that a sounding can give: the words that head its values, and those that may stand beside."""


class SoundingHeadings(NamedTuple):
    """Reads the headings of a sounding of one `key`. `units` are the case's labels.

    Most soundings give depths, so it is never guessed that a column holds heights.
    """

    key: str
    by_depth: bool
    units: Mapping[str, str]

    def _is_value(self, cell: str) -> bool:
        words, beside = SOUNDED_KEYS[self.key]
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
        given = unit(re.sub(r"(?i)\s+((in )?([kmg]?pa|[pk]s[if]))$", r" (\3)", value))
        expected = Units.named(self.units).stress.lower()
        if given and expected and given != expected:
            raise InputError(
                f"{value!r} is not in the case's units, and none is converted. Convert it."
            )
        if given in ("mpa", "gpa") and not expected:
            warnings.append(
                f"A sounding's column {value!r} is taken as it stands. Are the case's stresses in that unit?"
            )
