"""Changing one value of a case file before it is read, by a key such as material.clay.cohesion."""

from typing import Any

from relaxfem import errors
from relaxfem.errors import InputError


def _entry(tables: list, word: str) -> Any:
    """Of an array of tables: the one with that name or region, or else with that number."""
    named = {
        str(t.get("name", t.get("region", k))): t
        for k, t in enumerate(tables, 1)
        if isinstance(t, dict)
    }
    for name, table in named.items():
        if errors.folded(name) == errors.folded(word):
            return table
    if word.isdecimal() and 1 <= int(word) <= len(tables):
        return tables[int(word) - 1]
    raise errors.unknown("entry", word, named)


def change(top: dict[str, Any], key: str, value: Any) -> None:
    """The last word may be a key that the file does not have yet."""
    *words, last = key.split(".")
    place: Any = top
    with errors.located(f"'{key}'"):
        for word in words:
            if isinstance(place, list):
                place = _entry(place, word)
            elif isinstance(place, dict):
                place = place[errors.choice("key", word, place)]
        if isinstance(place, list) and last.isdecimal() and 1 <= int(last) <= len(place):
            place[int(last) - 1] = value
        elif isinstance(place, dict):
            place[
                next((own for own in place if errors.keyword(own) == errors.keyword(last)), last)
            ] = value
        else:
            raise InputError(
                "it names no single value. In a list, put a name or a number before the key."
            )
