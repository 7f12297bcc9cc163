"""How `bracket` bounds the potential energy: both bounds on ever finer meshes, and the best of each."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.bounds import energy_outcome, energy_solving, table_cuts
from relaxfem.bounds.energy_outcome import Bracket, Layering
from relaxfem.bounds.energy_solving import Proposal
from relaxfem.case.units import Units
from relaxfem.errors import ConvergenceError, InputError, located
from relaxfem.meshing.places import point_text
from relaxfem.model import potential, simplex_mesh
from relaxfem.model.bounds_problem import PosedProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.numerics.levels import DONE, Ending, Levels
from relaxfem.proofs import Unproven, energy, outwards, written
from relaxfem.proofs.energy import DIGITS
from relaxfem.timing import Timer

ROLES = ("lower", "upper")
_FOLLOWED = 1e-9  # of the loads' stress. If the mesh misses less of the water, that is rounding.
_LEAST_SPLIT = 0.05  # of the cells
_NEARLY_STRAIGHT = 0.1  # radians, by which a vertex's edges miss two lines
_SOLVER_SHARE = 0.03  # of the aim: what a solve's own duality gap may add to the width
_LEAST_SCALE = 0.01  # of the stored energy. Π can be zero, where the loads' work cancels it.


class UpperBound(NamedTuple):
    """A displacement, with at least each cell's stored energy, and the bound that it proves."""

    field: energy.Displacement
    stored: Floats
    value: float


def _upper(cell_loads: CellLoads, nodal: Floats, comm: parallel.Comm) -> UpperBound:
    """From the UFL energy, for each law that has one. Rank 0 compiles that."""
    field, initial = energy.Displacement(cell_loads, nodal), potential.initial_strains(cell_loads)

    def in_ufl(law: potential.Law, cells: np.ndarray) -> Floats | None:
        arguments = law, cell_loads.ground, cells, nodal, initial[cells][0]
        return parallel.from_root(comm, partial(energy_solving.stored_energies, *arguments))

    stored = field.stored(in_ufl)
    return UpperBound(field, stored, field.upper_bound(stored))


def _on_the_water(cell_loads: CellLoads) -> SimplexMesh:
    """A stress has no strength to pay with here, so the mesh must follow the table exactly."""
    cell_loads = CellLoads(cell_loads.question, table_cuts.cut_along_tables(cell_loads)[0])
    ground, missed = cell_loads.ground, cell_loads.water_misfit
    if missed.max() > _FOLLOWED * max(cell_loads.load_stress, cell_loads.pore_pressure.max()):
        place = point_text(ground.mesh, ground.corners[missed.argmax()].mean(axis=0))
        raise InputError(
            f"`bracket` needs a mesh that follows the water table, and cannot cut one near {place}. Give "
            f"the table at most {table_cuts.FEW_ROWS} rows, and a steep drop as two rows with the same x."
        )
    return ground


def _balanced(ground: SimplexMesh, everywhere: bool) -> SimplexMesh:
    """Split in thirds one cell at each vertex whose edges nearly lie on two lines, or else all cells.

    At such a vertex, linear stresses cannot meet all tractions. Split everywhere, they always can.
    """
    chosen = np.full(len(ground.cells), everywhere)
    chosen[ground.widest_at(ground.kinks < _NEARLY_STRAIGHT)[0]] = True
    chosen |= (np.bincount(ground.cells.ravel()) == 1)[ground.cells].any(axis=1)
    return ground.in_thirds(chosen)


class EnergyLevels(Levels):
    """`rows` has each level as it is stored. Once there is one, `upper` and `stress` are the best fields."""

    most_levels = 60
    default_cells = 40_000
    goal = "the bounds agree"
    upper: UpperBound
    stress: energy.Stress

    def __init__(self, posed: PosedProblem, comm: parallel.Comm, timer: Timer) -> None:
        super().__init__(comm, timer)
        self.question, self.notes, self.warnings = posed.question, posed.notes, posed.warnings
        self.rows: list[dict[str, Any]] = []
        self.layering: Layering | None = None
        with timer("mesh"), located(self.question.case.source):
            start = CellLoads(self.question, posed.ground)
            self._ground = parallel.from_root(comm, partial(_on_the_water, start))
            strained = start.moved.any() or potential.initial_strains(start).any()
            if not (start.load_stress or strained):
                raise InputError(
                    "nothing loads or moves the body in this stage, so it has no energy."
                )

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

    @property
    def line(self) -> str:
        if not self.rows:
            return ""
        lower, upper = (written(self.rows[-1][role], DIGITS) for role in ROLES)
        return f"{self.rows[-1]['cells']:>8,} cells:  lower {lower}  upper {upper}"

    def withdraw(self) -> None:
        self.rows = []

    def solve(
        self, aim: float, most_cells: int | None = None, record: Callable[[], None] = lambda: None
    ) -> Ending:
        try:
            ending = super().solve(aim, most_cells, record)
        except ConvergenceError as error:
            if not self.rows:
                raise
            ending = Ending("stalled", f"The bounds hold, but the bracket has not closed: {error}")
        with self.timer("laminates"):
            layering = partial(energy_outcome.laminate_excess, self.upper.field)
            self.layering = parallel.from_root(self.comm, layering)
        return ending

    def first_mesh(self) -> SimplexMesh:
        return self._ground

    def _proposals(self, cell_loads: CellLoads, aim: float) -> list[Proposal]:
        """One bound on each of two ranks."""
        tolerance = _SOLVER_SHARE * aim
        if self.rows:
            tolerance *= min(self.scale / self.upper.stored.sum(), 1)

        def share(first: int, stride: int) -> list[Proposal]:
            roles = ROLES[first::stride]
            return [energy_solving.solve(cell_loads, role, tolerance, self.timer) for role in roles]

        shares = self.comm.bcast(parallel.on_two(self.comm, share))
        return [proposal for proposals in shares for proposal in proposals]

    def _take(self, cell_loads: CellLoads, proposals: list[Proposal], attempt: int) -> Floats:
        """Keep what a level proves, and return each cell's share of its bracket. It may raise `Unproven`."""
        for role, proposal in zip(ROLES, proposals, strict=True):
            if proposal.field is None:
                raise Unproven(f"the solve for the {role} bound failed: {proposal.failure}")
        stress = energy.Stress(cell_loads, cast(Floats, proposals[0].field))
        upper = _upper(cell_loads, cast(Floats, proposals[1].field), self.comm)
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
                "factorizations": [proposal.factorisations for proposal in proposals],
                "attempts": attempt,
            }
        )
        if self.width < 0:
            self.withdraw()
            raise ConvergenceError(
                "the lower bound lies above the upper one. That is a fault of relaxfem, so neither is "
                "given. Please report it, with the case."
            )
        work = energy.products(cell_loads, stress.stress, upper.field.strain)
        return np.maximum(upper.stored + stress.complementary - work, 0.0)

    def solve_level(self, ground: SimplexMesh, aim: float) -> None:
        self._ground = ground
        for attempt in (1, 2):
            with self.timer("setup"):
                split = parallel.from_root(self.comm, partial(_balanced, ground, attempt > 1))
                cell_loads = CellLoads(self.question, split)
            proposals = self._proposals(cell_loads, aim)
            try:
                with self.timer("checks"):
                    gaps = self._take(cell_loads, proposals, attempt)
                self._gaps = np.bincount(split.parents, gaps)
                return
            except Unproven as lack:
                failure = str(lack)
        raise ConvergenceError(f"a mesh proved nothing, because {failure}.")

    def ending(self, aim: float) -> Ending | None:
        return DONE if self.width <= aim else None

    def finer_mesh(self, aim: float, most_cells: int) -> SimplexMesh | None:
        """The limit is on the mesh that is solved, with the cells that are split in thirds."""
        halved = self._ground.halved
        room = most_cells - (self.rows[-1]["cells"] - len(self._ground.cells))
        while finer := simplex_mesh.refined_by_error(halved, self._gaps, room, _LEAST_SPLIT):
            if (excess := len(_balanced(finer, everywhere=False).cells) - most_cells) <= 0:
                break
            room = len(finer.cells) - excess
        return finer

    def outcome(self, ending: Ending) -> Bracket:
        """What is known now."""
        sentences = ending.sentences
        lower = upper = laminate = error = exact_share = None
        if self.rows:
            lower, upper = self.bounds
            error = outwards(self.stress.error(upper - lower), up=True, digits=3)
            if self.layering:
                laminate = float(f"{upper + self.layering.excess:.{DIGITS}g}")
                exact_share = self.layering.exact_share
            units = Units.named(self.question.case.units, plane=True)
            sentences += energy_outcome.sentences(
                (lower, upper), self.scale, error, self.layering, units
            )
        return Bracket(
            lower=lower,
            upper=upper,
            laminate=laminate,
            stress_error=error,
            exact_share=exact_share,
            levels=list(self.rows),
            status=ending.status,
            verdict="\n".join(sentences),
            notes=self.notes,
            warnings=self.warnings + ending.warnings,
        )
