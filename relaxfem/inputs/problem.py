"""A case bound to its mesh, with every check that needs both."""

from dataclasses import dataclass

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case
from relaxfem.meshing.data import Group, MeshData


@dataclass(frozen=True, eq=False)
class Problem:
    """What the solver needs to know of a case's mesh. It exists on one rank only."""

    mesh: MeshData
    analysis: str  # plane_strain, axisymmetric or 3d
    cell_region: Indices  # for each cell, its position in case.regions
    boundaries: tuple[Group, ...]  # the entities of each of case.boundaries
    probe_cells: Indices
    probe_points: Floats  # reference coordinates in those cells
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def prepare(case: Case) -> Problem:
    """Read the mesh and check the case against it."""
    raise NotImplementedError
