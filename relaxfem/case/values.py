"""Checks of the names, groups and tables that a case is made of. `errors` has those of numbers."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relaxfem import errors
from relaxfem.errors import InputError
from relaxfem.keys import check_keys
from relaxfem.materials.tensors import NAMES

AXES = ("x", "y", "z")
_LONGEST_NAME = 200  # bytes. File systems take 255, and a suffix is added.

Rows = Sequence[Sequence[float]]


def store(frozen: object, **values: object) -> None:
    """Set attributes of a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


class Checked:
    """A frozen dataclass that checks its declared keys, and keeps the values that the checks return."""

    def __post_init__(self) -> None:
        store(self, **check_keys(self))


def name_of(key: str, value: object) -> str:
    """A name, without padding and in one Unicode form."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be some text in quotes, not {value!r}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Cn") for letter in value):
        raise InputError(f"{key} {value!r} holds a control character. Remove it.")
    return unicodedata.normalize("NFC", value).strip()


def file_name_of(key: str, value: object) -> str:
    """A name that is also fit to be that of a file."""
    name = name_of(key, value)
    if re.search(r'[/\\:*?"<>|\[\]]|^\.', name) or len(name.encode()) > _LONGEST_NAME:
        raise InputError(
            f"the name {name!r} is also that of a file. Keep it short, without a leading point "
            'or any of / \\ : * ? " < > | [ ].'
        )
    return name


def group_of(key: str, value: object) -> str | int:
    """A group's name or number."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    if not isinstance(value, str):
        message = f"{key} must be a group's name or its number, not {value!r}."
        if isinstance(value, list | tuple):
            message += " For several, repeat the table, or draw one zone around them all."
        raise InputError(message)
    return name_of(key, value)


def _by_component(key: str, value: object, what: str, known: Sequence[str], form: str) -> dict:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{key} must be a table {form}, not {value!r}.")
    table = {errors.choice(f"{what} of {key}", name, known): value[name] for name in value}
    if len(table) < len(value):
        raise InputError(f"{key} names the same {what} twice. Remove one.")
    return table


def _by_axis(key: str, value: object) -> dict[str, Any]:
    return _by_component(key, value, "axis", AXES, "by axis, such as { x = 0.0 }")


def finite_entries(key: str, table: Mapping[str, Any]) -> dict[str, float]:
    """A table whose values are all numbers."""
    return {name: errors.finite(f"{key}.{name}", value) for name, value in table.items()}


def vector_of(key: str, value: object) -> dict[str, float]:
    """A table of some of a vector's components."""
    return finite_entries(key, _by_axis(key, value))


def tensor_of(key: str, value: object) -> dict[str, float]:
    """A table of some of a tensor's components."""
    form = "such as { xx = -30.0, yy = -30.0, zz = -30.0 }"
    return finite_entries(key, _by_component(key, value, "component", NAMES, form))


def one_or_two(key: str, value: object) -> float | tuple[float, ...]:
    """A number, or a pair of them."""
    if isinstance(value, list | tuple | np.ndarray):
        return errors.numbers(key, value, (2,))
    return errors.finite(key, value)


def _span_of(key: str, value: object) -> float | tuple[float, ...]:
    """A coordinate, or a sorted range of them."""
    if isinstance(value, list | tuple):
        return tuple(sorted(errors.numbers(key, value, (2,))))
    return errors.finite(key, value)


def place_of(key: str, where: object) -> str | int | dict[str, float | tuple[float, ...]]:
    """A group; or coordinates and ranges of them, by axis; or a range of the ground."""
    if not isinstance(where, Mapping):
        return group_of(key, where)
    if "ground" not in map(errors.keyword, map(str, where)):
        spans = _by_axis(key, where).items()
        return {axis: _span_of(f"{key}.{axis}", span) for axis, span in spans}
    if len(where) > 1:
        raise InputError("where = { ground = [x0, x1] } takes nothing else. Remove the rest.")
    start, end = sorted(errors.numbers("where.ground", next(iter(where.values())), (2,)))
    if start == end:
        raise InputError("its range has no length. Give two different ends.")
    return {"ground": (start, end)}


def line_of(key: str, table: object, what: str) -> tuple[tuple[float, ...], ...]:
    """Rows of x and height, with x rising. Two rows with the same x make a step."""
    rows = errors.number_pairs(key, table, at_least=2)
    rows = rows[::-1] if rows[0][0] > rows[-1][0] else rows
    steps = np.diff(rows, axis=0)
    if (steps[:, 0] < 0).any():
        k = np.argmax(steps[:, 0] < 0)
        raise InputError(
            f"the x of a {what} must rise, or fall, row by row. It turns back between "
            f"x = {rows[k][0]:.12g} and {rows[k + 1][0]:.12g}."
        )
    distinct = steps.any(axis=1)
    places = np.array(rows)[1:][distinct, 0]
    upright = np.where(steps[:, 0] == 0, steps[:, 1], 0.0)[distinct]
    turns = places[:-1][upright[:-1] * upright[1:] < 0]
    if len(turns):
        raise InputError(
            f"the {what} goes both up and down at x = {turns[0]:.12g}. Keep two rows there."
        )
    return rows


def items_of(key: str, values: Any, kind: type) -> tuple:
    """Check a list's entries, and that those with names can be told apart."""
    if not isinstance(values, list | tuple) or not all(isinstance(v, kind) for v in values):
        raise InputError(f"{key} must be a list of {kind.__name__} objects.")
    seen = set()
    for name in (value.name for value in values if hasattr(value, "name")):
        if errors.folded(name) in seen:
            raise InputError(f"two {key} have the name '{name}'. Rename one.")
        seen.add(errors.folded(name))
    return tuple(values)
