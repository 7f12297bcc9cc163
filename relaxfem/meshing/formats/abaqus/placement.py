"""Where a deck puts its nodes: local systems, and the moves of an instance."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.meshing.formats.abaqus.cards import Card


class CoordinateSystem(NamedTuple):
    """An origin, and the rows of three axes."""

    origin: Floats = np.zeros(3)
    axes: Floats = np.eye(3)

    def place(self, local: Floats) -> Floats:
        """The global position of local coordinates."""
        return self.origin + local @ self.axes


def _unit(vector: Floats) -> Floats:
    if not (length := np.linalg.norm(vector)) > 0:
        raise InputError("its points give no direction. Move them apart.")
    return vector / length


def system(card: Card) -> CoordinateSystem:
    """*System: an origin, a point on the first axis, and a point in the plane of the first two."""
    card.require_known_options()
    rows = card.table(6)
    if not len(rows):
        return CoordinateSystem()
    origin = rows[0, :3]
    first = rows[0, 3:] - rows[0, :3]
    if len(rows) == 1 and not rows[0, 3:].any() and len(card.lines[0].rstrip(" ,").split(",")) <= 3:
        return CoordinateSystem(origin)
    if len(rows) == 1:
        first = _unit(first * [1, 1, 0])
        third = np.array([0.0, 0.0, 1.0])
    else:
        third = _unit(np.cross(first, rows[1, :3] - origin))
        first = _unit(first)
    return CoordinateSystem(origin, np.array([first, np.cross(third, first), third]))


def instance(card: Card) -> CoordinateSystem:
    """*Instance: a shift, and then a turn in degrees about the line through two points."""
    lines = card.lines
    rows = card.table(7)
    if len(lines) == 1 and len(lines[0].rstrip(" ,").split(",")) == 7:
        rows = np.vstack([np.zeros(7), rows])
    if len(rows) > 2:
        raise InputError("it has more lines than a shift and a turn. Remove them.")
    shift = rows[0, :3] if len(rows) else np.zeros(3)
    if len(rows) < 2 or not rows[1, 6]:
        return CoordinateSystem(shift)
    centre = rows[1, :3]
    angle = rows[1, 6]
    axes = Rotation.from_rotvec(angle * _unit(rows[1, 3:6] - centre), degrees=True).as_matrix().T
    # CAE writes a right angle as 89.9999990194245. So little would tilt a plane section.
    axes = np.round(axes) if np.abs(axes - np.round(axes)).max() < 1e-6 else axes
    return CoordinateSystem(centre + (shift - centre) @ axes, axes)


def rectangular(card: Card, coordinates: Floats) -> Floats:
    """The coordinates of a card whose SYSTEM is R, C (r, θ, z) or S (r, θ, φ), in degrees."""
    kind = card.options.get("SYSTEM", "R").upper()
    if kind not in ("R", "C", "S"):
        raise InputError(f"SYSTEM={kind} is not supported. Use R, C or S.")
    if kind == "R":
        return coordinates
    radius, around, height = coordinates.T
    around = np.radians(around)
    if kind == "S":
        elevation = np.radians(height)
        height = radius * np.sin(elevation)
        radius = radius * np.cos(elevation)
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), height])
