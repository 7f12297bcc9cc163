"""The flow of one stage, refined until its discharge settles."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.case import Case
from relaxfem.commands import bounding
from relaxfem.commands.verify import Verification
from relaxfem.errors import InputError, located, option
from relaxfem.flow import outcome
from relaxfem.flow.outcome import Seepage
from relaxfem.flow.refinement import MOST_CELLS, WIDTH, FlowRefinement
from relaxfem.model.bounds_problem import on_ground
from relaxfem.model.description import resolved_input
from relaxfem.results import proof_files, storage
from relaxfem.results.recorder import versions
from relaxfem.timing import Timer


class Analysis:
    """A `bounding.Analysis`. Only rank 0 has the `input`."""

    kind = "seepage"

    def __init__(self, case: Case, stage: str | None, comm: parallel.Comm) -> None:
        self.comm, self.timer = comm, Timer()
        self.poll: Callable[[], None] = lambda: None
        with self.timer("mesh"):
            shared = parallel.from_root(comm, lambda: self._prepare(case, stage))
        self.question, ground, self.notes, self.warnings = shared
        self.flow_refinement = FlowRefinement(
            self.question.seepage_problem(ground.dim), ground, comm
        )
        self.flow_refinement.poll = lambda: self.poll()

    def _prepare(self, case: Case, stage: str | None) -> tuple:
        with located(case.source):
            if not case.flows:
                raise InputError(
                    "the case has no [[water.boundary]], so no water flows. Give one for each body of open "
                    "water, and each material a permeability."
                )
        self.posed = question, problem, ground, notes, warnings = on_ground(
            case, stage, loaded=False
        )
        self.input = resolved_input(case, problem)
        return question, ground, notes, warnings

    @property
    def line(self) -> str:
        if not self.flow_refinement.levels:
            return ""
        flow, spread = self.flow_refinement.flow, self.flow_refinement.spread
        text = (
            f"{flow.cells:>8,} cells:  discharge {flow.throughput:<#11.5g} solves {flow.solves:<3}"
        )
        return (text + f" spread {spread:.2%}" * (spread < 10)).rstrip()

    def solve(
        self, aim: float, most_cells: int | None, record: Callable[[], None]
    ) -> bounding.Ending:
        most_cells = most_cells or MOST_CELLS[self.flow_refinement.ground.dim]
        with self.timer("flow"):
            for _ in self.flow_refinement.refine(aim, most_cells):
                record()
        if self.flow_refinement.spread <= aim:
            return "done", ""
        return "cell_limit", (
            f"The limit of {most_cells:,} cells came before the flow settled within {100 * aim:g}%. "
            f"For a closer result, raise {option('max_cells', '')}."
        )

    def result(self, status: str, reason: str) -> Seepage:
        return outcome.seepage_outcome(
            self.question.case, self.flow_refinement, status, reason, self.notes, self.warnings
        )

    def write(self, path: Path, found: Seepage) -> None:
        if found.levels and found.status != "running":
            proof_files.write_flow(path / proof_files.FLOW, self.flow_refinement.flow)
            proof_files.write_free_surface(
                path / proof_files.FREE_SURFACE, self.flow_refinement.flow
            )
        about = {
            "stage": self.question.case.stages[self.question.stage].name,
            "input": self.input,
            "seconds": dict(self.timer.seconds),
            "versions": versions(),
        }
        storage.write_json(
            path / proof_files.SEEPAGE,
            {"format": proof_files.SEEPAGE_FORMAT} | asdict(found) | about,
        )

    def write_report(self, path: Path, found: Seepage) -> None:
        # Not at the top: the plotting libraries are slow to import.
        from relaxfem.commands.seepage_report import write_report

        flow = self.flow_refinement.flow if found.levels else None
        write_report(
            bounding.subject("seepage", path, self.posed, self.input), found, self.question, flow
        )

    def verified(self, path: Path, found: Seepage) -> Verification:
        """It claims no bound."""
        return Verification(True, [], [])

    def withdraw(self) -> None:
        self.flow_refinement.levels.clear()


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
) -> Seepage:
    """Find the steady flow at the end of a stage. The materials need only a permeability.

    The mesh is refined until the last levels agree within `width`: by default 0.005, and in 3D 0.01. Call it
    on every rank of `comm`.
    """
    bounding.require_aim(WIDTH[2] if width is None else width, max_cells)
    analysis = Analysis(case, stage, comm)
    flags = {"overwrite": overwrite, "report": report, "progress": progress}
    aim = width or WIDTH[analysis.flow_refinement.ground.dim]
    return bounding.run_in_levels(analysis, Path(out), aim, max_cells, **flags)
