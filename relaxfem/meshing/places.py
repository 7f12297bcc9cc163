"""Positions in messages, with the digits that tell the points of a mesh apart."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relaxfem.arrays import Floats
from relaxfem.meshing.data import MeshData

_NOISE = 1e-12  # of the mesh's size. Positions that differ by less are the same.
_FLAT = 1e-6  # of the distance between some points. Along an axis with less of it, they lie level.
_GAP_DIGITS = 2  # with which the distance between two places can be read off them
_MOST_DIGITS = 15  # that a double has


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


class Ruler(NamedTuple):
    """Writes positions in a mesh of this size."""

    size: float

    @classmethod
    def for_mesh(cls, mesh: MeshData) -> "Ruler":
        """The ruler for a mesh."""
        return cls(float(np.ptp(mesh.points, axis=0).max()) or 1.0)

    def coordinate(self, value: float, digits: int = 6, gap: float = math.inf) -> str:
        """That many digits of the size or of the value, however far from the origin the mesh lies.

        It has all digits before the point, and those that tell it from a value that is a `gap` away.
        """
        if abs(value) < _NOISE * self.size:
            return "0"
        exponent = _exponent(value)
        digits = max(digits + max(exponent - _exponent(self.size), 0), exponent + 1)
        if gap < math.inf:
            digits = max(digits, exponent - _exponent(gap) + _GAP_DIGITS)
        return f"{value:.{min(digits, _MOST_DIGITS)}g}"

    def coordinates(self, values: ArrayLike, digits: int = 6, level: float = 0.0) -> list[str]:
        """Several along one axis. Those that differ by more than `level` read differently."""
        values = np.asarray(values, float)
        gaps = np.diff(np.sort(values))
        gap = gaps[gaps > max(level, _NOISE * self.size)].min(initial=math.inf)
        return [self.coordinate(value, digits, gap) for value in values]

    def points(self, points: ArrayLike, digits: int = 6) -> list[str]:
        """Several places that a message tells apart, each in brackets."""
        by_axis = np.asarray(points, float).T
        level = _FLAT * np.ptp(by_axis, axis=1).max()
        columns = [self.coordinates(values, digits, level) for values in by_axis]
        return [f"({', '.join(texts)})" for texts in zip(*columns, strict=True)]

    def point(self, point: Floats, digits: int = 6) -> str:
        """Coordinates in brackets."""
        return "(" + ", ".join(self.coordinate(value, digits) for value in point) + ")"


def point_text(mesh: MeshData, point: Floats) -> str:
    """Coordinates for a message."""
    return Ruler.for_mesh(mesh).point(point)


def box_text(mesh: MeshData, points: Floats) -> str:
    """The two corners of the box around some points."""
    points = points.reshape(-1, mesh.dim)
    return " to ".join(Ruler.for_mesh(mesh).points([points.min(axis=0), points.max(axis=0)]))


def cell_text(mesh: MeshData, cell: int) -> str:
    """A cell for a message, counted from 1 in the file's order."""
    return f"cell {cell + 1}, near {point_text(mesh, mesh.points[mesh.cells[cell]].mean(axis=0))}"
