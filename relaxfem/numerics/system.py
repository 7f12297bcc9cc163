"""What Newton's method needs from a discretised body."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials.base import Material

Energy = Callable[[Floats], Floats]

SHARP, ROUGH = 1e-6, 1e-2
"""The share of a force that an iterative solve may leave. A rough one is refined by those that follow."""


class Failure(Exception):
    """An attempt at a solve failed. Every rank raises it at the same place."""


class Operators(Protocol):
    """Weighted points, and the linear algebra that joins them."""

    comm: parallel.Comm
    weights: Floats

    def strain(self, displacement: Floats) -> Floats: ...

    def force(self, stress: Floats) -> Floats: ...

    def factorise(self, tangent: Floats) -> None: ...

    def solve(self, force: Floats, accuracy: float = SHARP) -> Floats: ...


class System(Operators, Protocol):
    """The operators of a body in load steps. `regions` slice the points by their materials."""

    materials: Sequence[Material]
    regions: Sequence[slice]
    energies: Sequence[Energy | None]
    gradients: Floats  # the size of the strain operator at each point
    moduli: Floats  # the diagonal of the elastic tangent at each point
    points_per_cell: int
    in_cells: slice  # the soil's points. Those of a frame follow.
    size: int  # components of a strain
    owned: int  # how many leading entries of a nodal vector belong to this rank
    fixed: np.ndarray
    exact: bool  # whether `factorise` must do without approximations


def joined(parts: Sequence[Floats]) -> Floats:
    """The regions' arrays as one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def elastic_moduli(materials: Sequence[Material], regions: Sequence[slice], size: int) -> Floats:
    """The diagonal of the elastic tangent at each point."""
    pairs = zip(materials, regions, strict=True)
    return joined([law.stiffness(size) * np.ones((at.stop - at.start, 1)) for law, at in pairs])


def integral(system: Operators, density: Floats) -> float:
    """The integral over the whole body of a value at the points."""
    return float(parallel.total(system.comm, system.weights @ density))
