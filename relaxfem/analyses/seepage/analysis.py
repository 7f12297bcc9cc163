"""The flow of one stage, refined until its discharge settles."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.analyses import bounding
from relaxfem.analyses.seepage import outcome
from relaxfem.analyses.seepage.outcome import Seepage
from relaxfem.analyses.verifying import Verification
from relaxfem.case import Case
from relaxfem.errors import InputError, located, option
from relaxfem.model.description import resolved_input
from relaxfem.model.question import on_ground
from relaxfem.results import flow_files, storage
from relaxfem.results.recorder import versions
from relaxfem.solvers.seepage.settling import MOST_CELLS, WIDTH, Settling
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
        self.settling = Settling(self.question.regime(ground.dim), ground, comm)
        self.settling.poll = lambda: self.poll()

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
        if not self.settling.levels:
            return ""
        flow, spread = self.settling.flow, self.settling.spread
        text = (
            f"{flow.cells:>8,} cells:  discharge {flow.throughput:<#11.5g} solves {flow.solves:<3}"
        )
        return (text + f" spread {spread:.2%}" * (spread < 10)).rstrip()

    def solve(
        self, aim: float, most_cells: int | None, record: Callable[[], None]
    ) -> bounding.Ending:
        most_cells = most_cells or MOST_CELLS[self.settling.ground.dim]
        with self.timer("flow"):
            for _ in self.settling.refine(aim, most_cells):
                record()
        if self.settling.spread <= aim:
            return "done", ""
        return "cell_limit", (
            f"The limit of {most_cells:,} cells came before the flow settled within {100 * aim:g}%. "
            f"For a closer result, raise {option('max_cells', '')}."
        )

    def result(self, status: str, reason: str) -> Seepage:
        return outcome.of(
            self.question.case, self.settling, status, reason, self.notes, self.warnings
        )

    def write(self, path: Path, found: Seepage) -> None:
        if found.levels and found.status != "running":
            flow_files.write(path / flow_files.FLOW, self.settling.flow)
            flow_files.write_free_surface(path / flow_files.FREE_SURFACE, self.settling.flow)
        about = {
            "stage": self.question.case.stages[self.question.stage].name,
            "input": self.input,
            "seconds": dict(self.timer.seconds),
            "versions": versions(),
        }
        storage.write_json(
            path / flow_files.SEEPAGE, {"format": flow_files.FORMAT} | asdict(found) | about
        )

    def write_report(self, path: Path, found: Seepage) -> None:
        # Not at the top: the plotting libraries are slow to import.
        from relaxfem.analyses.seepage.report import write_report

        flow = self.settling.flow if found.levels else None
        write_report(
            bounding.subject("seepage", path, self.posed, self.input), found, self.question, flow
        )

    def verified(self, path: Path, found: Seepage) -> Verification:
        """It claims no bound."""
        return Verification(True, [], [])

    def withdraw(self) -> None:
        self.settling.levels.clear()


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
    aim = width or WIDTH[analysis.settling.ground.dim]
    return bounding.conducted(analysis, Path(out), aim, max_cells, **flags)
