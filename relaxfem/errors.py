"""The errors that reach users, the checks that raise them, and the keys that declare a check."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np


class RelaxfemError(Exception):
    """A failure whose message names its cause."""

    exit_status = 1


class InputError(RelaxfemError, ValueError):
    """The case, the mesh or the output folder cannot be used as given."""

    exit_status = 2


class ConvergenceError(RelaxfemError):
    """A load step failed, even after it was retried and cut."""

    exit_status = 3


class UnprovenError(RelaxfemError):
    """Stored fields do not prove the stored result."""

    exit_status = 3


class Interrupted(RelaxfemError):
    """A signal stopped the run."""

    exit_status = 130


FLAGS: set[str] = set()
"""The command-line flags of the running program."""


def option(name: str, value: str = "=True") -> str:
    """An option as this user passes it: as a flag if the program has that, else as an argument."""
    flag = "--" + name.replace("_", "-")
    return flag if flag in FLAGS else name + value


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file or a key, in front of an input error's message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def finite(key: str, value: Any) -> float:
    """Return `value` as a float, or refuse it by the name `key`."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{key} must be a number, not {value!r}.")
    if not -1e30 < value < 1e30:  # NaN fails too
        raise InputError(f"{key} must be a finite number, below 1e30 in size, not {value!r}.")
    return float(value)


def positive(key: str, value: object) -> float:
    """Return `value` as a float above zero."""
    if (number := finite(key, value)) < 1e-30:
        raise InputError(f"{key} must be greater than zero, not {number:g}.")
    return number


def non_negative(key: str, value: object) -> float:
    """Return `value` as a float of zero or more."""
    if (number := finite(key, value)) < 0:
        raise InputError(f"{key} must be zero or more, not {number:g}.")
    return number


def acute_angle(key: str, value: object) -> float:
    """Return `value` as a float of zero or more degrees, below a right angle."""
    if (angle := non_negative(key, value)) >= 90:
        raise InputError(f"{key} = {angle:g} must be below 90 degrees.")
    return angle


def instance(key: str, value: object, kind: Any, what: str) -> Any:
    """Return `value` if it is of the class `kind`, which a message calls `what`."""
    if not isinstance(value, kind):
        raise InputError(f"{key} must be {what}, not {value!r}.")
    return value


def flag(key: str, value: object) -> bool:
    """Return `value` if it is true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    return bool(value)


def whole(key: str, value: object, least: int, most: int) -> int:
    """Return `value` as an integer within its limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{key} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{key} must lie between {least} and the limit of {most:,}, not {value}.")
    return int(value)


def numbers(key: str, value: object, sizes: tuple[int, ...] = (2, 3)) -> tuple[float, ...]:
    """Return `value` as a tuple of floats, with one of the given lengths."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) not in sizes:
        count = " or ".join(map(str, sizes))
        raise InputError(f"{key} must be a list of {count} numbers, not {value!r}.")
    return tuple(finite(key, entry) for entry in value)


def number_pairs(key: str, value: object, at_least: int) -> tuple[tuple[float, ...], ...]:
    """Return `value` as rows of two floats."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) < at_least:
        raise InputError(f"{key} must have at least {at_least} rows of two numbers.")
    return tuple(numbers(f"row {k} of {key}", row, (2,)) for k, row in enumerate(value, 1))


def folded(name: str) -> str:
    """A name without the differences that people do not mean: case, padding, Unicode form."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def keyword(word: str) -> str:
    """A key or a fixed value, in the spelling of the reference page."""
    return folded(word).replace(" ", "_").replace("-", "_")


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = {folded(name): name for name in known}
    nearest = difflib.get_close_matches(folded(str(given)), names, n=1, cutoff=0.5)
    hint = f" Did you mean '{names[nearest[0]]}'?" if nearest else ""
    listed = ", ".join(list(names.values())[:30]) or "none"
    return InputError(f"unknown {what} {given!r}.{hint} Known: {listed}.")


def choice(key: str, value: object, known: Iterable[str]) -> str:
    """Return the one of `known` that `value` spells."""
    if not isinstance(value, str) or keyword(value) not in known:
        raise unknown(key, value, known)
    return keyword(value)
