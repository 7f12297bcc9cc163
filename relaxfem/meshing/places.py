"""Positions in messages, with the digits that tell the points of a mesh apart."""

import math

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.meshing.data import MeshData


def coordinate_text(mesh: MeshData, value: float, digits: int = 6) -> str:
    """That many digits of the mesh's size or of the value, however far from the origin the mesh lies."""
    size = float(np.ptp(mesh.points, axis=0).max()) or 1.0
    if abs(value) < 1e-12 * size:
        return "0"
    further = max(math.floor(math.log10(abs(value))) - math.floor(math.log10(size)), 0)
    return f"{value:.{min(digits + further, 15)}g}"


def point_text(mesh: MeshData, point: Floats) -> str:
    """Coordinates for a message."""
    return "(" + ", ".join(coordinate_text(mesh, x) for x in point) + ")"


def box_text(mesh: MeshData, points: Floats) -> str:
    """The two corners of the box around some points."""
    points = points.reshape(-1, mesh.dim)
    return f"{point_text(mesh, points.min(axis=0))} to {point_text(mesh, points.max(axis=0))}"


def cell_text(mesh: MeshData, cell: int) -> str:
    """A cell for a message, counted from 1 in the file's order."""
    return f"cell {cell + 1}, near {point_text(mesh, mesh.points[mesh.cells[cell]].mean(axis=0))}"
