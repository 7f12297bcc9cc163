"""The variants of a sweep, and the name under which each is stored."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.errors import InputError

type Variant = dict[str, Any]
"""A value for each name that varies."""

_NAME_LENGTH = 12
"""Hexadecimal digits. Among a million variants, two share a name in one sweep of 500."""


def _is_list(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | Mapping)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def listed(given: Mapping[str, Iterable] | Iterable[Mapping[str, Any]]) -> list[Variant]:
    """Every combination of the values under each name, or else the rows as they are given."""
    if isinstance(given, Mapping):
        for name in (name for name, values in given.items() if not _is_list(values)):
            raise InputError(
                f"'{name}' needs a list of values, such as [5, 10], not {given[name]!r}."
            )
        rows: list = [
            dict(zip(given, row, strict=True)) for row in itertools.product(*given.values())
        ]
    else:
        rows = list(given) if _is_list(given) else [given]
    if not (
        rows and all(isinstance(row, Mapping) and row and set(row) == set(rows[0]) for row in rows)
    ):
        raise InputError(
            "give the variants as lists of values by name, or as rows that all have the same names."
        )
    return [{name: _plain(row[name]) for name in rows[0]} for row in rows]


def _content(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        parts = {
            f.name: getattr(value, f.name) for f in fields(value) if f.repr and f.name != "source"
        }
        yield from _content([type(value).__name__, parts])
    elif isinstance(value, Mapping | list | tuple):
        yield b"%d" % len(value)
        for part in value.items() if isinstance(value, Mapping) else value:
            yield from _content(part)
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, Path) and value.is_file():
        yield value.read_bytes()
    else:
        yield repr(value).encode()


def name_of(*content: object) -> str:
    """It changes with any value in a case, and with the content of its mesh file."""
    digest = hashlib.sha256()
    for part in _content(content):
        digest.update(part + b"\0")
    return digest.hexdigest()[:_NAME_LENGTH]
