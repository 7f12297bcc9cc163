"""Checks of the names, groups and tables that a case is made of. `errors` has those of numbers."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from relaxfem import errors
from relaxfem.errors import InputError
from relaxfem.materials.tensors import NAMES

AXES = ("x", "y", "z")
_LONGEST_NAME = 200  # bytes, of a file


def store(frozen: object, **values: object) -> None:
    """Set attributes of a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def name_of(key: str, value: object) -> str:
    """A name, without padding and in one Unicode form."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be some text in quotes, not {value!r}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Cn") for letter in value):
        raise InputError(f"{key} {value!r} holds a control character. Remove it.")
    return unicodedata.normalize("NFC", value).strip()


def file_name_of(key: str, value: object) -> str:
    """A name that a file gets too."""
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
        several = " For several, repeat the table, or draw one zone around them all."
        raise InputError(
            f"{key} must be a group's name or its number, not {value!r}."
            + several * isinstance(value, list | tuple)
        )
    return name_of(key, value)


def by_axis(key: str, value: object) -> dict[str, Any]:
    """A table whose keys are axes."""
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{key} must be a table by axis, such as {{ x = 0.0 }}, not {value!r}.")
    found = {errors.choice(f"axis of {key}", axis, AXES): entry for axis, entry in value.items()}
    if len(found) < len(value):
        raise InputError(f"{key} names an axis twice. Remove one.")
    return found


def components_of(key: str, value: object) -> dict[str, float]:
    """A table of a tensor's components."""
    if not isinstance(value, Mapping) or not value:
        raise InputError(
            f"{key} must be a table such as {{ xx = -30.0, yy = -30.0, zz = -30.0 }}, not {value!r}."
        )
    found = {
        errors.choice(f"component of {key}", name, NAMES): errors.finite(f"{key}.{name}", entry)
        for name, entry in value.items()
    }
    if len(found) < len(value):
        raise InputError(f"{key} names a component twice. Remove one.")
    return found


def span_of(key: str, value: object) -> float | tuple[float, ...]:
    """A coordinate, or a sorted range of them."""
    if isinstance(value, list | tuple):
        return tuple(sorted(errors.numbers(key, value, (2,))))
    return errors.finite(key, value)


def place_of(where: object) -> str | int | dict[str, float | tuple[float, ...]]:
    """A group; or coordinates and ranges of them, by axis; or a range of the ground."""
    if not isinstance(where, Mapping):
        return group_of("where", where)
    if "ground" not in map(errors.keyword, map(str, where)):
        return {a: span_of(f"where.{a}", span) for a, span in by_axis("where", where).items()}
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
    steps, places = steps[steps.any(axis=1)], np.array(rows)[1:][steps.any(axis=1), 0]
    upright = np.where(steps[:, 0] == 0, steps[:, 1], 0.0)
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
