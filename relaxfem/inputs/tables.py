"""Two columns of numbers from a CSV file, as spreadsheets in any locale save them."""

import csv
import re
from pathlib import Path

from relaxfem import text
from relaxfem.errors import InputError, keyword, located

Row = tuple[int, list[str]]

_COMMENT = r"\s*#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t])"  # but not a spreadsheet's error value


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


def _columns(headers: list[Row], data: list[Row], names: tuple[str, str]) -> list[int]:
    """Where the two columns are: by their headings if they have ours, else by position."""
    # A unit in brackets may follow a heading.
    headings = {k: [keyword(re.sub(r"[(\[].*", "", cell)) for cell in row] for k, row in headers}
    for words in headings.values():
        if all(words.count(name) == 1 for name in names):
            return [words.index(name) for name in names]
    filled = sorted({k for _, row in data for k, cell in enumerate(row) if cell})
    if len(filled) != 2:
        raise InputError(
            f"it has {len(filled)} columns. Keep two, or head the right ones '{names[0]}' and "
            f"'{names[1]}'. With decimal commas, separate the columns by semicolons."
        )
    for line, words in headings.items():
        if any(words[k : k + 1] == [name] for k, name in zip(filled, names[::-1], strict=True)):
            raise InputError(f"line {line}: head the columns '{names[0]}' and '{names[1]}'.")
    return filled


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


def read_table(path: Path, names: tuple[str, str], notes: list[str]) -> list[tuple[float, ...]]:
    """Read the columns `names`. Titles and headings may stand above the numbers."""
    with located(path):
        delimiter, rows = _split(text.read_text(path, notes))
        # One number beside other cells starts the data: a mistyped first row is not a title.
        starts = [any(map(_numeric, row)) and len(row) > 1 for _, row in rows]
        if not any(starts):
            raise InputError(f"it has no rows of two numbers, for {names[0]} and {names[1]}.")
        headers, data = rows[: starts.index(True)], rows[starts.index(True) :]
        columns = _columns(headers, data, names)
        cells = [(line, "".join(row[k : k + 1])) for line, row in data for k in columns]
        mark = _decimal_mark(cells, delimiter)
        values = [_number(cell, mark) or 0.0 for _, cell in cells]
        return list(zip(values[::2], values[1::2], strict=True))
