"""Both bounds on ever finer meshes, and the best that they have proved."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds import energy_solving
from relaxfem.bounds.energy_solving import Proposal
from relaxfem.errors import ConvergenceError
from relaxfem.model import potential, simplex_mesh
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.proofs import Unproven, energy, outwards
from relaxfem.proofs.energy import DIGITS
from relaxfem.timing import Timer

ROLES = ("lower", "upper")
_MOST_LEVELS = 60
_LEAST_SPLIT = 0.05  # of the cells
_NEARLY_STRAIGHT = 0.1  # radians, by which a vertex's edges miss two lines
_SOLVER_SHARE = 0.03  # of the aim: what a solve's own duality gap may add to the width
_LEAST_SCALE = 0.01  # of the stored energy. Π can be zero, where the loads' work cancels it.


class UpperBound(NamedTuple):
    """A displacement, with at least each cell's stored energy, and the bound that it proves."""

    field: energy.Displacement
    stored: Floats
    value: float


def _upper(cell_loads: CellLoads, nodal: Floats) -> UpperBound:
    """From the UFL energy, for each law that has one."""
    field, initial = energy.Displacement(cell_loads, nodal), potential.initial_strains(cell_loads)

    def in_ufl(law: potential.Law, cells: np.ndarray) -> Floats | None:
        rule = energy.POINTS, energy.SHARES
        return energy_solving.stored_energies(
            law, cell_loads.ground, cells, nodal, initial[cells][0], rule
        )

    stored = field.stored(in_ufl)
    return UpperBound(field, stored, field.upper_bound(stored))


def _balanced(ground: SimplexMesh, everywhere: bool) -> SimplexMesh:
    """Split in thirds one cell at each vertex whose edges nearly lie on two lines, or else all cells.

    At such a vertex, linear stresses cannot meet all tractions. Split everywhere, they always can.
    """
    chosen = np.full(len(ground.cells), everywhere)
    chosen[ground.widest_at(ground.kinks < _NEARLY_STRAIGHT)[0]] = True
    chosen |= (np.bincount(ground.cells.ravel()) == 1)[ground.cells].any(axis=1)
    return ground.in_thirds(chosen)


class Levels:
    """`rows` has each level as it is stored. Only rank 0 has the best fields, `upper` and `stress`."""

    def __init__(self, question: BoundsProblem, comm: parallel.Comm, timer: Timer) -> None:
        self.question, self.comm, self.timer = question, comm, timer
        self.rows: list[dict[str, Any]] = []
        self.upper, self.stress = cast(UpperBound, None), cast(energy.Stress, None)

    @property
    def bounds(self) -> tuple[float, float]:
        """The best so far, as they are stated."""
        lower = self.stress.lower_bound(self.upper.field)
        return outwards(lower, False, DIGITS), outwards(self.upper.value, True, DIGITS)

    @property
    def scale(self) -> float:
        """What the width is measured against: the smaller bound's size, unless that is next to nothing."""
        return max(np.abs(self.bounds).min(), _LEAST_SCALE * self.upper.stored.sum())

    @property
    def width(self) -> float:
        """Relative to the `scale`."""
        lower, upper = self.bounds
        return (upper - lower) / self.scale if self.scale else math.inf

    def _answers(
        self, ground: SimplexMesh | None, tolerance: float
    ) -> tuple[CellLoads, list[Proposal]]:
        """One bound on each of two ranks. Rank 0 gets both."""
        ground, made = self.comm.bcast(ground), []

        def share(first: int, stride: int) -> list[Proposal]:
            with self.timer("setup"):
                made.append(CellLoads(self.question, cast(SimplexMesh, ground)))
            roles = ROLES[first::stride]
            return [energy_solving.solve(made[0], role, tolerance, self.timer) for role in roles]

        answers = [answer for own in parallel.on_two(self.comm, share) for answer in own]
        return made[0] if made else cast(CellLoads, None), answers

    def _take(self, cell_loads: CellLoads, answers: list[Proposal], attempt: int) -> Floats:
        """Keep what a level proves, and return each cell's share of its bracket. It may raise `Unproven`."""
        for role, answer in zip(ROLES, answers, strict=True):
            if answer.field is None:
                raise Unproven(f"the solve for the {role} bound failed: {answer.failure}")
        stress = energy.Stress(cell_loads, cast(Floats, answers[0].field))
        upper = _upper(cell_loads, cast(Floats, answers[1].field))
        lower = stress.lower_bound(upper.field)
        if not self.rows or upper.value < self.upper.value:
            self.upper = upper
        if not self.rows or lower > self.stress.lower_bound(self.upper.field):
            self.stress = stress
        self.rows.append(
            {
                "cells": len(cell_loads.ground.cells),
                "lower": outwards(lower, False, DIGITS),
                "upper": outwards(upper.value, True, DIGITS),
                "factorizations": [answer.factorisations for answer in answers],
                "attempts": attempt,
            }
        )
        if self.width < 0:
            self.rows = []
            raise ConvergenceError(
                "the lower bound lies above the upper one. That is a fault of relaxfem, so neither is "
                "given. Please report it, with the case."
            )
        work = energy.products(cell_loads, stress.stress, upper.field.strain)
        return np.maximum(upper.stored + stress.complementary - work, 0.0)

    def _level(self, ground: SimplexMesh | None, aim: float) -> Floats | None:
        """On rank 0, the share of the bracket in each cell of the `ground`."""

        def tolerance() -> float:
            return (
                _SOLVER_SHARE
                * aim
                * min(self.scale / self.upper.stored.sum() if self.rows else 1, 1)
            )

        def take() -> Floats | str:
            try:
                shares = self._take(cell_loads, answers, attempt)
            except Unproven as lack:
                return str(lack)
            return np.bincount(cell_loads.ground.parents, shares)

        for attempt in (1, 2):
            split = ground and _balanced(ground, everywhere=attempt > 1)
            cell_loads, answers = self._answers(split, parallel.from_root(self.comm, tolerance))
            with self.timer("checks"):
                found = parallel.on_root(self.comm, take)
            failure, self.rows = self.comm.bcast(
                (found if isinstance(found, str) else "", self.rows)
            )
            if not failure:
                return cast(Floats, found)
        raise ConvergenceError(f"a mesh proved nothing, because {failure}.")

    def refine(
        self, ground: SimplexMesh | None, aim: float, most_cells: int, poll: Callable[[], None]
    ) -> Iterator[None]:
        """Stop after each level. It ends at the cell limit. Only rank 0 has the `ground`."""

        def finer(old: SimplexMesh, shares: Floats) -> SimplexMesh | None:
            room = most_cells - (self.rows[-1]["cells"] - len(old.cells))
            while new := simplex_mesh.refined_by_error(old.halved, shares, room, _LEAST_SPLIT):
                if (excess := len(_balanced(new, everywhere=False).cells) - most_cells) <= 0:
                    break
                room = len(new.cells) - excess
            return new

        for _ in range(_MOST_LEVELS):
            shares = self._level(ground, aim)
            yield
            poll()
            with self.timer("mesh"), parallel.together(self.comm):
                ground = ground and finer(ground, cast(Floats, shares))
            if self.comm.bcast(ground is None):
                return
