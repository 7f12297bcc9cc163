"""The part of Newton's method that happens at the quadrature points."""

from typing import NamedTuple

from relaxfem.arrays import Floats


class Response(NamedTuple):
    """A law's answer to a strain, with a row for each point."""

    energy: Floats
    stress: Floats
    tangent: Floats
    history: Floats


class Iteration: ...


class SmoothIteration(Iteration): ...
