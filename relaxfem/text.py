"""Text for people: files in whatever encoding they were saved, and numbers as they are shown."""

import codecs
import math
from decimal import Decimal
from pathlib import Path

from relaxfem import limits
from relaxfem.errors import InputError, folded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ROUNDING_SHARE = 1e-9  # of the largest value of a kind: what a solve leaves of an exact zero
_PLAIN_SIZES = (1e-4, 1e10)  # Numbers of these sizes are written without an exponent.


def number(value: float, digits: int = 4, *, commas: bool = True, zeros: bool = False) -> str:
    """Write a value with so many significant digits. NaN is a dash.

    Leave out the `commas` between the thousands in a list, or where the number may be copied into a case.
    Keep trailing `zeros` where they are significant, as in a bound.
    """
    if not math.isfinite(value):
        return "–" if math.isnan(value) else str(value)
    rounded = Decimal(f"{value + 0.0:.{digits - 1}e}")  # Adding zero takes the sign from -0.0.
    if not zeros:
        rounded = rounded.normalize()
    if value and not _PLAIN_SIZES[0] <= abs(float(rounded)) < _PLAIN_SIZES[1]:
        return f"{rounded:e}"
    return f"{rounded:,f}" if commas else f"{rounded:f}"


def zero_if_rounding(value: float, largest: float) -> float:
    """The value to show: zero, if it is only rounding beside the `largest` of its kind."""
    return 0.0 if abs(value) < _ROUNDING_SHARE * largest else value


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def decode(data: bytes, name: str, notes: list[str]) -> str:
    """Decode `data`. A code page cannot be told from the bytes, so that guess goes into `notes`."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it is not valid {encoding} text. Save it again as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        notes.append(
            f"{name} is not UTF-8, so it is read as Windows-1252. If a name looks wrong, save the "
            "file as UTF-8."
        )
    if "\0" in text:
        raise InputError("it is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, notes: list[str], most_bytes: int = limits.TEXT_BYTES) -> str:
    """Read and decode a whole file."""
    limits.require_file(path, most_bytes)
    return decode(path.read_bytes(), path.name, notes)


def find_file(folder: Path, name: str) -> Path:
    """A path as Windows would find it: either slash, and any letter case."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            alike = [entry for entry in path.iterdir() if folded(entry.name) == folded(part)]
            part = alike[0].name if len(alike) == 1 else part
        path /= part
    return path
