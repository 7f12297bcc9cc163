"""A mesh in plain arrays, as every reader and builder returns it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relaxfem.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Group:
    """A named or numbered set of cells, facets, edges or vertices.

    For cells, `members` holds their indices. For a lower dimension it has a row (cell, local index)
    for each entity, in Basix's local numbering. An entity that several cells share is listed once.

    `loose` has a row (cell, second-order node) for each further node, which lies on no member.
    `strays` are the positions of what the file lists in the group but no cell has. `beyond` has the
    (segments, 2, 2) of a drawn structure that lie outside the mesh.
    """

    dim: int
    number: int | None
    name: str | None
    members: Indices
    scope: str | None = None  # the Abaqus instance that the name belongs to
    of_nodes: bool = False  # whether the file gave it as a set of nodes
    loose: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))
    strays: Floats = field(default_factory=lambda: np.empty((0, 3)))
    zone: bool = False  # whether it is a section's zone, whose material wins over those around it
    beyond: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))

    @property
    def label(self) -> str:
        """The spelling that means this group and no other."""
        if self.name is None:
            return str(self.number)
        return f"{self.scope}.{self.name}" if self.scope else self.name


@dataclass(frozen=True, eq=False)
class MeshData:
    """Cells of one type and order, positively oriented, with no unused point.

    `points` has two columns for a plane mesh and three for a solid. Each row of `cells` lists a
    complete Lagrange cell's nodes in Basix's order, vertices first. `notes` tell the user what was
    changed on the way in, and `warnings` what the file holds that does not act.
    """

    points: Floats
    cells: Indices
    cell_type: str  # triangle, quadrilateral, tetrahedron or hexahedron
    order: int
    groups: tuple[Group, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    axisymmetric: bool = False  # whether the file's element types say so
    plane: tuple[int, float] = (2, 0.0)  # the file's axis that a plane mesh lacks, and its value
    tables: dict[int, Any] = field(default_factory=dict, repr=False)  # `topology`'s cache

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.points.shape[1]

    def regridded(self, other: "MeshData") -> "MeshData":
        """This mesh with the points and cells of another, and all else that its file has said."""
        same = {name: getattr(other, name) for name in ("points", "cells", "cell_type", "order")}
        return replace(self, tables=other.tables, **same)
