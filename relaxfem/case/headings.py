"""What the headings and units of a table say about its two columns."""

import math
import re
import unicodedata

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
    found = [[k for k, word in enumerate(words) if word in known] for known in spellings]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def scale(cells: list[str], names: tuple[str, str], warnings: list[str]) -> float:
    """Check two cells above the columns. Return the factor that turns the second into ours."""
    (first, second), units = zip(*map(_parts, cells), strict=True)
    ours = [_SPELLINGS.get(name, (name,)) for name in names]
    rename = f"Head the columns '{names[0]}' and '{names[1]}'"
    if first in ours[1] or second in ours[0]:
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
    if first and second and second not in ours[1]:
        warnings.append(
            f"The table's column {cells[1]!r} is read as ‖dev σ‖, which is √(2/3) q. If it holds q "
            "itself, head it 'q'."
        )
    return math.sqrt(2 / 3) if second in _Q else 1.0
