"""Two columns of numbers from a CSV file, as spreadsheets in any locale save them."""

import csv
import itertools
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relaxfem import text
from relaxfem.arrays import Floats
from relaxfem.case import headings
from relaxfem.case.headings import LineHeadings, SoundingHeadings
from relaxfem.errors import InputError, located

Row = tuple[int, list[str]]
Finder = Callable[[list[str]], list[int] | None]  # the columns that a row heads, if it is headings

_COMMENT = r"\s*#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t])"  # but not a spreadsheet's error value
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average):?")


class Table(NamedTuple):
    """The rows as they are written, and the factor that makes ‖dev σ‖ of a column of q."""

    rows: list[tuple[float, ...]]
    scale: float


def _number(cell: str, decimal: str) -> float | None:
    """Read a cell with the given decimal mark, and the other mark or a space between thousands."""
    cell = cell.replace("\u2212", "-")
    thousands = "[" + ".,".replace(decimal, "") + "'\u2019 \u00a0\u202f]"
    digits = rf"(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)"
    if not re.fullmatch(rf"[+-]?({digits}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", cell):
        return None
    return float(re.sub(thousands, "", cell).replace(decimal, "."))


def _numeric(cell: str) -> bool:
    return any(_number(cell, decimal) is not None for decimal in ".,")


def _split(content: str) -> tuple[str, list[Row]]:
    """The delimiter that finds the most rows of numbers, and the rows that are not empty."""
    lines = [(k, line) for k, line in enumerate(content.split("\n"), 1) if line.strip()]
    lines = [(k, line) for k, line in lines if not re.match(_COMMENT, line)]

    def rows(delimiter: str) -> list[Row]:
        parsed = [
            (k, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            for k, line in lines
        ]
        return [(k, [cell.strip() for cell in row]) for k, row in parsed if "".join(row).strip()]

    def score(option: tuple[str, list[Row]]) -> int:
        return sum(sum(map(_numeric, row)) >= 2 for _, row in option[1])

    try:
        return max(((delimiter, rows(delimiter)) for delimiter in ";\t,| "), key=score)
    except csv.Error as error:
        raise InputError(f"it is not a CSV file ({error}).") from None


def _has_number(row: Row) -> bool:
    return any(map(_numeric, row[1]))


def _only_numbers(row: Row) -> bool:
    filled = [cell for cell in row[1] if cell]
    return len(filled) > 1 and all(map(_numeric, filled))


def _under_headings(
    rows: list[Row], names: tuple[str, str], loosely: Finder
) -> tuple[list[Row], list[Row], list[int]] | None:
    """The rows of headings and units, the rows of data, and the two columns, if a row heads them."""
    finders: list[Finder] = [partial(headings.columns, names=names, exactly=True), loosely]
    for find, (top, (line, cells)) in itertools.product(finders, enumerate(rows)):
        if columns := find(cells):
            if any(map(_only_numbers, rows[:top])):
                raise InputError(
                    f"line {line}: rows of numbers stand above these headings. Keep one table."
                )
            start = next((k for k in range(top + 1, len(rows)) if _has_number(rows[k])), len(rows))
            return rows[top:start], rows[start:], columns
    return None


def _by_position(rows: list[Row], names: tuple[str, str]) -> tuple[list[Row], list[Row], list[int]]:
    """The same parts of a table of just two columns, whatever their headings.

    Rows of one number just above the data belong to the data: a mistyped first row is not a title. A
    header block must end in headings or in an empty line.
    """
    start = next((k for k, row in enumerate(rows) if sum(map(_numeric, row[1])) >= 2), len(rows))
    while 0 < start < len(rows) and _has_number(above := rows[start - 1]) and len(above[1]) > 1:
        if rows[start][0] > above[0] + 1 and not _numeric(above[1][0]):
            break
        start -= 1
    filled = sorted({k for _, row in rows[start:] for k, cell in enumerate(row) if cell})
    if filled and len(filled) != 2:
        raise InputError(
            f"it has {len(filled)} columns. Keep two, or head the right ones '{names[0]}' and "
            f"'{names[1]}'. With decimal commas, separate the columns by semicolons."
        )
    heads = itertools.takewhile(lambda row: not _has_number(row), reversed(rows[:start]))
    return list(heads)[:2], rows[start:], filled


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The one mark under which every cell is a number. 1.234 alone does not tell."""
    unreadable = {mark: [c for c in cells if _number(c[1], mark) is None] for mark in ".,"}
    if all(unreadable.values()):
        line, cell = min(unreadable.values(), key=len)[0]
        raise InputError(
            f"line {line}: {cell!r} is not a number, or its decimal mark differs from the others'."
        )
    if any(unreadable.values()):
        return "," if unreadable["."] else "."
    usual = "," if delimiter == ";" else "."
    for line, cell in cells:
        if ".,".replace(usual, "") in cell:
            raise InputError(
                f"line {line}: {cell!r} is ambiguous: it could be {_number(cell, '.'):g} or "
                f"{_number(cell, ','):g}. Save the table with no thousands separator and a decimal "
                f"{'comma' if usual == ',' else 'point'}."
            )
    return usual


def _parts(
    rows: list[Row], names: tuple[str, str], loosely: Finder
) -> tuple[list[Row], list[Row], list[int]]:
    heads, data, columns = _under_headings(rows, names, loosely) or _by_position(rows, names)
    if not data:
        raise InputError(
            f"it has no rows of two numbers, for {names[0]} and {names[1]}. Units belong in the headings."
        )
    for line, row in data:
        if label := next(filter(_SUMMARY.fullmatch, row), None):
            raise InputError(f"line {line}: the row {label!r} sums up the others. Remove it.")
    return heads, data, columns


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _values(data: list[Row], columns: list[int], delimiter: str) -> Floats:
    cells = [(line, _cell(row, k)) for line, row in data for k in columns]
    mark = _decimal_mark(cells, delimiter)
    return np.reshape([_number(cell, mark) or 0.0 for _, cell in cells], (-1, len(columns)))


def read_table(path: Path, names: tuple[str, str], notes: list[str]) -> Table:
    """Read the columns `names`. Titles, a header block, headings and units may stand above the numbers."""
    with located(path):
        delimiter, rows = _split(text.read_text(path, notes))
        loosely = partial(headings.columns, names=names, exactly=False)
        heads, data, columns = _parts(rows, names, loosely)
        scale = 1.0
        for line, row in heads:
            with located(f"line {line}"):
                scale = min(scale, headings.scale([_cell(row, k) for k in columns], names, notes))
        return Table(list(map(tuple, _values(data, columns, delimiter).tolist())), scale)


def _regrouped(row: list[str], width: int) -> list[str]:
    """Headings that were split at spaces, with each bracket back at its name and no surplus cell."""
    cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row))
    return [*cells[: width - 1], " ".join(cells[width - 1 :])]


def _headed(
    path: Path, names: tuple[str, str], loosely: Finder, notes: list[str]
) -> tuple[list[str], str, Floats]:
    """What heads each column, with its unit; all the text above the numbers; and the numbers."""
    content = text.read_text(path, notes)
    delimiter, rows = _split(content)
    if delimiter == " " and (numbers := [row for row in rows if _has_number(row)]):
        width = len(numbers[-1][1])
        rows = [row if _has_number(row) else (row[0], _regrouped(row[1], width)) for row in rows]
    heads, data, columns = _parts(rows, names, loosely)
    heads = sorted(row for row in heads if any(_cell(row[1], k) for k in columns[1:]))
    cells = [" ".join(_cell(row, k) for _, row in heads).strip() for k in columns]
    above = " ".join(content.split("\n")[: data[0][0] - 1])
    return cells, above, _values(data, columns, delimiter)


def read_line(path: Path, known: LineHeadings, notes: list[str]) -> Floats:
    """The rows of x and height of a water table or a ground line."""
    with located(path):
        cells, above, values = _headed(path, ("x", "height"), known.columns, notes)
        for cell in cells[1:]:
            known.check([cells[0], cell], above, notes)
        heights = values[:, 1] if len(cells) == 2 else known.height(values[:, 1:])
        return np.column_stack([values[:, 0], heights])


def read_sounding(path: Path, known: SoundingHeadings, notes: list[str]) -> Floats:
    """The rows of height or depth, and value."""
    with located(path):
        place = "depth" if known.by_depth else "height"
        cells, _, values = _headed(path, (place, known.key), known.columns, notes)
        known.check(cells, notes)
        return values
