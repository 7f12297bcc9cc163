"""A mesh in plain arrays, as every reader and builder returns it."""

from dataclasses import dataclass, field
from typing import Any

from relaxfem.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Group:
    """A named or numbered set of cells, facets, edges or vertices.

    For cells, `members` holds their indices. For a lower dimension it has a row (cell, local index)
    for each entity, in Basix's local numbering. An entity that several cells share is listed once.
    """

    dim: int
    number: int | None
    name: str | None
    members: Indices


@dataclass(frozen=True, eq=False)
class MeshData:
    """Cells of one type and order, positively oriented, with no unused point.

    `points` has two columns for a plane mesh and three for a solid. Each row of `cells` lists a
    complete Lagrange cell's nodes in Basix's order, vertices first. `notes` tells the user what was
    changed on the way in.
    """

    points: Floats
    cells: Indices
    cell_type: str  # triangle, quadrilateral, tetrahedron or hexahedron
    order: int
    groups: tuple[Group, ...] = ()
    notes: tuple[str, ...] = ()
    tables: dict[int, Any] = field(default_factory=dict, repr=False)  # kept by `topology.of`

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.points.shape[1]
