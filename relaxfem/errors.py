"""The errors that reach users as one message and an exit status."""

import math
from numbers import Real


class RelaxfemError(Exception):
    """A failure whose message names its cause."""

    exit_status = 1


class InputError(RelaxfemError, ValueError):
    """The case, the mesh or the output folder cannot be used as given."""

    exit_status = 2


class ConvergenceError(RelaxfemError):
    """A load step failed, even after it was retried and cut."""

    exit_status = 3


def finite(key: str, value: object) -> float:
    """Return `value` as a float, or refuse it by the name `key`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} must be a number, not {value!r}.")
    if abs(value) > 1e100 or math.isnan(value):  # type: ignore[operator]
        raise InputError(f"{key} must be a finite number below 1e100, not {value!r}.")
    return float(value)


def positive(key: str, value: object) -> float:
    """Return `value` as a float above zero, or refuse it by the name `key`."""
    number = finite(key, value)
    if number <= 0:
        raise InputError(f"{key} must be greater than zero, not {number:g}.")
    return number
