"""`safety`, `capacity`, `bracket` and `seepage`, from end to end: pose, solve, store, prove, report.

Each imports its own solvers, so that it does not wait for the others'.
"""

import math
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from relaxfem import errors, limits, parallel
from relaxfem.case import Case
from relaxfem.commands import output_folder, verify
from relaxfem.errors import ConvergenceError, InputError, RelaxfemError, located
from relaxfem.materials import tensors
from relaxfem.model import bounds_problem, potential
from relaxfem.model.bounds_problem import PosedProblem
from relaxfem.model.description import resolved_input
from relaxfem.numerics.levels import Ending, Outcome
from relaxfem.results import proof_files, storage
from relaxfem.results.recorder import versions
from relaxfem.results.stored import FORMATS
from relaxfem.timing import Timer

if TYPE_CHECKING:
    from relaxfem.bounds.collapse import CollapseAnalysis
    from relaxfem.bounds.energy_levels import EnergyLevels
    from relaxfem.bounds.energy_outcome import Bracket
    from relaxfem.bounds.levels import CollapseLevels
    from relaxfem.bounds.outcome import Collapse
    from relaxfem.flow.outcome import Seepage
    from relaxfem.flow.refinement import FlowRefinement

_STORED_EVERY = 2.0  # seconds. Levels that come more quickly are not worth keeping from a kill.
_RUNNING = Ending("running", "The analysis has not finished.")


def _require_aim(width: float, max_cells: int | None) -> None:
    """Refuse a width or a cell limit that makes no sense."""
    if not 1e-4 <= errors.finite("width", width) <= 0.5:
        raise InputError(f"width = {width:g} must lie between 0.0001 and 0.5. For 1%, give 0.01.")
    if max_cells is not None:
        errors.whole("max_cells", max_cells, 1, limits.CELLS)


class _Command[T: Outcome](ABC):
    """An `analysis` and its files. Only rank 0 has the `input`, and the `problem` of what is `posed`."""

    name: str  # of the command, and of its JSON file
    proves: bool  # whether it claims bounds, which are then checked from its files
    analysis: "CollapseAnalysis | EnergyLevels | FlowRefinement"

    def __init__(self, case: Case, pose: Callable[[], PosedProblem], comm: parallel.Comm) -> None:
        self.comm, self.timer = comm, Timer()
        with self.timer("mesh"):
            posed = parallel.on_root(comm, pose)
            self.input = parallel.on_root(
                comm, lambda: posed and resolved_input(case, posed.problem)
            )
            shared = comm.bcast(posed and posed._replace(problem=cast(Any, None)))
        self.posed: PosedProblem = posed or shared
        self._told: set[str] = set()

    @abstractmethod
    def write_fields(self, path: Path, outcome: T) -> None:
        """On rank 0: the files that the JSON file speaks of."""

    def further_keys(self, outcome: T) -> dict[str, Any]:
        """What the JSON file has beside the outcome and the stage."""
        return {}

    def _stored(self, outcome: T) -> dict[str, Any]:
        question = self.posed.question
        return {
            "format": FORMATS[self.name],
            **asdict(cast(Any, outcome)),
            "stage": question.case.stages[question.stage].name,
            **self.further_keys(outcome),
        }

    def _write(self, path: Path, ending: Ending) -> T:
        outcome = cast(T, self.analysis.outcome(ending))
        self.write_fields(path, outcome)
        about = {"input": self.input, "seconds": dict(self.timer.seconds), "versions": versions()}
        storage.write_json(path / f"{self.name}.json", self._stored(outcome) | about)
        return outcome

    def _write_report(self, path: Path, outcome: T) -> None:
        from relaxfem.commands import reports  # The plotting libraries are slow to import.

        reports.write_levels(self.name, path, self.posed, self.input, self.analysis, outcome)

    def _require_proof(self, path: Path, outcome: T) -> None:
        verification = verify.shared(self.comm, self.posed, path, self._stored(outcome))
        if not verification:
            self.analysis.withdraw()
            raise ConvergenceError(
                f"the last check failed. {' '.join(verification.findings)} That is a fault of relaxfem, "
                "so no bound is given. Please report it, with the case."
            )

    def _tell(self, notes: Sequence[str], warnings: Sequence[str], progress: bool) -> None:
        """Each remark once, as soon as it is known: it may save the user a long wait."""
        for note in notes:
            if progress and note not in self._told:
                parallel.say(f"note: {note}", self.comm)
        for warning in warnings:
            if self.comm.rank == 0 and warning not in self._told:
                print(f"warning: {warning}", file=sys.stderr, flush=True)
        self._told.update(notes, warnings)

    @parallel.terminable()
    def run(
        self,
        path: Path,
        width: float,
        max_cells: int | None,
        overwrite: bool,
        report: bool,
        progress: bool,
    ) -> T:
        """Earlier results in the folder stay until there is something to replace them."""
        comm, analysis, case = self.comm, self.analysis, self.posed.question.case
        kind = "collapse" if self.name in ("safety", "capacity") else self.name
        stored_at = -math.inf

        def store(ending: Ending) -> T:
            with self.timer("output"):
                parallel.on_root(comm, clear_once)
                return parallel.from_root(comm, partial(self._write, path, ending))

        def record() -> None:
            nonlocal stored_at
            if comm.bcast(time.monotonic() > stored_at + _STORED_EVERY):
                store(_RUNNING)
                stored_at = time.monotonic()
            if progress:
                parallel.say(analysis.line, comm)
            self._tell(analysis.notes, analysis.warnings, progress)

        def draw(outcome: T) -> None:
            if report:
                parallel.on_root(comm, partial(self._write_report, path, outcome))

        def stop(status: str, error: RelaxfemError) -> None:
            if status == "not_converged":
                draw(store(Ending(status, f"Unfinished: {error}")))
            elif status == "interrupted" or analysis.line:
                store(Ending("interrupted", f"Unfinished: {error}"))

        def kept(status: str) -> str:
            return f"Finished levels are kept in {path}." if analysis.line else ""

        with (
            output_folder.claim(comm, path, kind, case, None, overwrite) as folder,
            threadpool_limits(1),
        ):
            clear_once = cache(lambda: folder.clear() if folder else None)
            self._tell(analysis.notes, analysis.warnings, progress)
            with output_folder.stoppable(comm, stop, kept) as analysis.poll:
                outcome = store(analysis.solve(width, max_cells, record))
                if self.proves:
                    self._require_proof(path, outcome)
                draw(outcome)
        self._tell(outcome.notes, outcome.warnings, progress)
        return outcome


def _write_stress(path: Path, levels: "CollapseLevels") -> None:
    if "lower" not in levels.best:
        return
    answer, cell_loads = levels.best["lower"]
    if answer.stress is not None:
        proof_files.write_stress(path, cell_loads, proof_files.with_mean_zz(answer.stress))
        if cell_loads.frame_loads and answer.forces:
            proof_files.write_forces(path, cell_loads.frame_loads.frame, answer.forces)


class _CollapseCommand(_Command["Collapse"]):
    analysis: "CollapseAnalysis"

    def __init__(
        self, case: Case, stage: str | None, load: str | None, comm: parallel.Comm
    ) -> None:
        from relaxfem.bounds.collapse import CollapseAnalysis

        super().__init__(case, partial(bounds_problem.pose, case, stage, load), comm)
        self.name = "safety" if load is None else "capacity"
        self.analysis = CollapseAnalysis(self.posed, comm, self.timer)
        self.proves = self.analysis.plane
        self._written: tuple = ()  # the levels that the fields in the folder came from

    def write_fields(self, path: Path, outcome: "Collapse") -> None:
        analysis, status = self.analysis, outcome.status
        levels = len(analysis.rows), status == "collapsed"
        if levels == self._written:
            return
        if slide := analysis.slide(status):
            with np.errstate(all="ignore"):
                proof_files.write_mechanism(path / proof_files.MECHANISM, slide, slide.factor)
        if flow := analysis.deciding(status).flow:
            proof_files.write_flow(path / proof_files.FLOW, flow)
        _write_stress(path / proof_files.STRESS, analysis)
        if (fixed_loads := analysis.fixed_loads) and fixed_loads.best:
            if fixed_loads.flow:
                proof_files.write_flow(path / proof_files.STANDING_FLOW, fixed_loads.flow)
            _write_stress(path / proof_files.STANDING, fixed_loads)
        self._written = levels

    def further_keys(self, outcome: "Collapse") -> dict[str, Any]:
        question = self.posed.question
        return {
            "load": None if question.load is None else question.sought.name,
            "fixed_loads": self.analysis.fixed_loads_values(outcome.status),
        }


def safety(
    case: Case,
    out: str | Path,
    *,
    stage: str | None = None,
    width: float = 0.01,
    max_cells: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> "Collapse":
    """Find the factor on c and tan φ at which the body collapses at the end of a stage.

    The mesh is refined until upper/lower − 1 is at most `width`. Call it on every rank of `comm`.
    """
    _require_aim(width, max_cells)
    command = _CollapseCommand(case, stage, None, comm)
    return command.run(Path(out), width, max_cells, overwrite, report, progress)


def capacity(
    case: Case,
    out: str | Path,
    *,
    load: str,
    stage: str | None = None,
    width: float = 0.01,
    max_cells: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> "Collapse":
    """Find the limit force along the displacement of the boundary `load`, or the multiplier on its load.

    The other arguments are those of `safety`.
    """
    if not isinstance(load, str):
        raise InputError(f"load must be the name of a boundary, not {load!r}.")
    _require_aim(width, max_cells)
    command = _CollapseCommand(case, stage, load, comm)
    return command.run(Path(out), width, max_cells, overwrite, report, progress)


class _BracketCommand(_Command["Bracket"]):
    name = "bracket"
    proves = True
    analysis: "EnergyLevels"

    def __init__(self, case: Case, stage: str | None, comm: parallel.Comm) -> None:
        from relaxfem.bounds.energy_levels import EnergyLevels

        super().__init__(case, partial(potential.pose, case, stage), comm)
        self.analysis = EnergyLevels(self.posed, comm, self.timer)

    def write_fields(self, path: Path, outcome: "Bracket") -> None:
        if not outcome.levels:
            return
        upper, lower, layering = self.analysis.upper, self.analysis.stress, self.analysis.layering
        in_cells = {"energy_density": upper.stored / upper.field.ground.volumes}
        if layering and layering.exact_share is not None:
            in_cells["laminate_excess"] = layering.shares
        proof_files.write_motion(path / proof_files.DISPLACEMENT, upper.field, in_cells)
        stress = tensors.to_matrix(lower.stress)
        proof_files.write_stress(path / proof_files.STRESS, lower.cell_loads, stress)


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
) -> "Bracket":
    """Bound the exact potential energy at the end of a stage, in plane strain.

    The mesh is refined until the bounds are at most `width` of their size apart. Call it on every rank of
    `comm`.
    """
    _require_aim(width, max_cells)
    command = _BracketCommand(case, stage, comm)
    return command.run(Path(out), width, max_cells, overwrite, report, progress)


class _SeepageCommand(_Command["Seepage"]):
    name = "seepage"
    proves = False
    analysis: "FlowRefinement"

    def __init__(self, case: Case, stage: str | None, comm: parallel.Comm) -> None:
        from relaxfem.flow.refinement import FlowRefinement

        with located(case.source):
            if not case.flows:
                raise InputError(
                    "the case has no [[water.boundary]], so no water flows. Give one for each body of open "
                    "water, and each material a permeability."
                )
        super().__init__(case, partial(bounds_problem.on_ground, case, stage, loaded=False), comm)
        question, ground = self.posed.question, self.posed.ground
        problem = question.seepage_problem(ground.dim)
        self.analysis = FlowRefinement(question.case, problem, ground, comm, self.timer)
        self.analysis.notes, self.analysis.warnings = self.posed.notes, self.posed.warnings

    def write_fields(self, path: Path, outcome: "Seepage") -> None:
        if outcome.levels and outcome.status != "running":
            proof_files.write_flow(path / proof_files.FLOW, self.analysis.flow)
            proof_files.write_free_surface(path / proof_files.FREE_SURFACE, self.analysis.flow)


def seepage(
    case: Case,
    out: str | Path,
    *,
    stage: str | None = None,
    width: float | None = None,
    max_cells: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> "Seepage":
    """Find the steady flow at the end of a stage. The materials need only a permeability.

    The mesh is refined until the last levels agree within `width`: by default 0.005, and in 3D 0.01. Call it
    on every rank of `comm`.
    """
    from relaxfem.flow.refinement import WIDTH

    _require_aim(WIDTH[2] if width is None else width, max_cells)
    command = _SeepageCommand(case, stage, comm)
    aim = width or WIDTH[command.posed.ground.dim]
    return command.run(Path(out), aim, max_cells, overwrite, report, progress)
