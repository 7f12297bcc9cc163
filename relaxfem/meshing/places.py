"""Positions in messages, with the digits that tell the points of a mesh apart."""

import math
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.meshing.data import MeshData


class Ruler(NamedTuple):
    """Writes positions in a mesh of this size."""

    size: float

    @classmethod
    def for_mesh(cls, mesh: MeshData) -> "Ruler":
        """The ruler for a mesh."""
        return cls(float(np.ptp(mesh.points, axis=0).max()) or 1.0)

    def coordinate(self, value: float, digits: int = 6) -> str:
        """That many digits of the size or of the value, however far from the origin the mesh lies."""
        if abs(value) < 1e-12 * self.size:
            return "0"
        further = max(math.floor(math.log10(abs(value))) - math.floor(math.log10(self.size)), 0)
        return f"{value:.{min(digits + further, 15)}g}"

    def point(self, point: Floats, digits: int = 6) -> str:
        """Coordinates in brackets."""
        return "(" + ", ".join(self.coordinate(value, digits) for value in point) + ")"


def point_text(mesh: MeshData, point: Floats) -> str:
    """Coordinates for a message."""
    return Ruler.for_mesh(mesh).point(point)


def box_text(mesh: MeshData, points: Floats) -> str:
    """The two corners of the box around some points."""
    points = points.reshape(-1, mesh.dim)
    return f"{point_text(mesh, points.min(axis=0))} to {point_text(mesh, points.max(axis=0))}"


def cell_text(mesh: MeshData, cell: int) -> str:
    """A cell for a message, counted from 1 in the file's order."""
    return f"cell {cell + 1}, near {point_text(mesh, mesh.points[mesh.cells[cell]].mean(axis=0))}"
