"""The potential energy of one case, bracketed level by level, with all that has been found so far."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.bounds import energy_outcome, layering, table_cuts
from relaxfem.bounds.energy_levels import Levels
from relaxfem.bounds.energy_outcome import Bracket
from relaxfem.case import Case
from relaxfem.commands import bounding, verify
from relaxfem.commands.bounding import Ending
from relaxfem.errors import ConvergenceError, InputError, located, option
from relaxfem.materials import tensors
from relaxfem.meshing.places import point_text
from relaxfem.model import potential
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.description import resolved_input
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.proofs import outwards
from relaxfem.proofs.energy import DIGITS
from relaxfem.results import proof_files, storage
from relaxfem.results.proof_files import BRACKET, DISPLACEMENT, STRESS
from relaxfem.results.recorder import versions
from relaxfem.timing import Timer

_MOST_CELLS = 40_000
_FOLLOWED = 1e-9  # of the loads' stress. If the mesh misses less of the water, that is rounding.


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


class Analysis:
    """A `bounding.Analysis`. Only rank 0 has `posed` and `input`."""

    kind = "bracket"

    def __init__(self, case: Case, stage: str | None, comm: parallel.Comm) -> None:
        self.comm, self.timer = comm, Timer()
        self.poll: Callable[[], None] = lambda: None
        self._ground: SimplexMesh | None = None
        self._layering: layering.Layering | None = None
        with self.timer("mesh"):
            shared = parallel.from_root(comm, lambda: self._prepare(case, stage))
        self.question, self.notes, self.warnings = shared
        self.levels = Levels(self.question, comm, self.timer)

    def _prepare(self, case: Case, stage: str | None) -> tuple:
        self.posed = question, problem, ground, notes, warnings = potential.pose(case, stage)
        self.input, start = resolved_input(case, problem), CellLoads(question, ground)
        with located(case.source):
            self._ground = _on_the_water(start)
            if not (
                start.load_stress or start.moved.any() or potential.initial_strains(start).any()
            ):
                raise InputError(
                    "nothing loads or moves the body in this stage, so it has no energy."
                )
        return question, notes, warnings

    @property
    def line(self) -> str:
        return energy_outcome.line(self.levels.rows) if self.levels.rows else ""

    def withdraw(self) -> None:
        self.levels.rows = []

    def _ending(self, aim: float, most_cells: int, record: Callable[[], None]) -> Ending:
        levels = self.levels
        try:
            for _ in levels.refine(self._ground, aim, most_cells, self.poll):
                record()
                if parallel.from_root(self.comm, lambda: levels.width <= aim):
                    return "done", ""
        except ConvergenceError as error:
            if not parallel.from_root(self.comm, lambda: levels.rows):
                self.withdraw()
                raise
            return "stalled", f"The bounds hold, but the bracket has not closed: {error}"
        return "cell_limit", (
            f"The limit of {most_cells:,} cells came before the bounds agree within {100 * aim:g}%. "
            f"They hold all the same. For closer ones, raise {option('max_cells', '')}."
        )

    def solve(self, aim: float, most_cells: int | None, record: Callable[[], None]) -> Ending:
        ending = self._ending(aim, most_cells or _MOST_CELLS, record)
        with self.timer("laminates"):
            self._layering = parallel.on_root(
                self.comm, lambda: layering.laminate_excess(self.levels.upper.field)
            )
        return ending

    def result(self, status: str, reason: str) -> Bracket:
        levels, layers = self.levels, self._layering
        late = status in ("cell_limit", "stalled")
        warnings, lines = self.warnings + [reason] * late, [reason] * bool(reason and not late)
        lower = upper = laminate = error = None
        if levels.rows:
            lower, upper = levels.bounds
            error = outwards(levels.stress.error(upper - lower), up=True, digits=3)
            laminate = layers and float(f"{upper + layers.excess:.{DIGITS}g}")
            lines += energy_outcome.sentences(levels, error, layers)
        return Bracket(
            lower=lower,
            upper=upper,
            laminate=laminate,
            stress_error=error,
            exact_share=layers.exact_share if layers and levels.rows else None,
            levels=list(levels.rows),
            status=status,
            verdict="\n".join(lines),
            notes=self.notes,
            warnings=warnings,
        )

    def _data(self, found: Bracket) -> dict[str, Any]:
        stage = self.question.case.stages[self.question.stage].name
        about = {"input": self.input, "seconds": dict(self.timer.seconds), "versions": versions()}
        return {"format": proof_files.BRACKET_FORMAT} | asdict(found) | {"stage": stage} | about

    def write(self, path: Path, found: Bracket) -> None:
        if found.levels:
            (field, stored, _), stress = self.levels.upper, self.levels.stress
            in_cells = {"energy_density": stored / field.ground.volumes}
            if self._layering and found.exact_share is not None:
                in_cells["laminate_excess"] = self._layering.shares
            proof_files.write_motion(path / DISPLACEMENT, field, in_cells)
            proof_files.write_stress(
                path / STRESS, stress.cell_loads, tensors.to_matrix(stress.stress)
            )
        storage.write_json(path / BRACKET, self._data(found))

    def write_report(self, path: Path, found: Bracket) -> None:
        # Not at the top: the plotting libraries are slow to import.
        from relaxfem.commands.bracket_report import write_report

        write_report(bounding.subject("bracket", path, self.posed, self.input), found)

    def verified(self, path: Path, found: Bracket) -> verify.Verification:
        return parallel.from_root(
            self.comm, lambda: verify.checked(self.posed, path, self._data(found))
        )


def bracket(
    case: Case,
    out: str | Path,
    *,
    stage: str | None = None,
    width: float = 0.001,
    max_cells: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> Bracket:
    """Bound the exact potential energy at the end of a stage, in plane strain.

    The mesh is refined until the bounds are at most `width` of their size apart. Call it on every rank of
    `comm`.
    """
    bounding.require_aim(width, max_cells)
    flags = {"overwrite": overwrite, "report": report, "progress": progress}
    return bounding.run_in_levels(Analysis(case, stage, comm), Path(out), width, max_cells, **flags)
