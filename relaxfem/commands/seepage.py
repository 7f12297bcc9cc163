"""`seepage`, and its files. `flow.refinement` finds the answer."""

from functools import partial
from pathlib import Path

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.case import Case
from relaxfem.commands import bounding
from relaxfem.errors import InputError, located
from relaxfem.flow.outcome import Seepage
from relaxfem.flow.refinement import WIDTH, FlowRefinement
from relaxfem.model.bounds_problem import on_ground
from relaxfem.numerics.levels import Ending
from relaxfem.results import proof_files


class _SeepageCommand(bounding.Command[Seepage]):
    name = folder_kind = "seepage"
    json_format = proof_files.SEEPAGE_FORMAT
    proves = False
    analysis: FlowRefinement

    def __init__(self, case: Case, stage: str | None, comm: parallel.Comm) -> None:
        with located(case.source):
            if not case.flows:
                raise InputError(
                    "the case has no [[water.boundary]], so no water flows. Give one for each body of open "
                    "water, and each material a permeability."
                )
        super().__init__(case, partial(on_ground, case, stage, loaded=False), comm)
        question, ground = self.posed.question, self.posed.ground
        problem = question.seepage_problem(ground.dim)
        self.analysis = FlowRefinement(question.case, problem, ground, comm, self.timer)
        self.analysis.notes, self.analysis.warnings = self.posed.notes, self.posed.warnings

    def outcome(self, ending: Ending) -> Seepage:
        return self.analysis.outcome(ending)

    def write_fields(self, path: Path, outcome: Seepage) -> None:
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
) -> Seepage:
    """Find the steady flow at the end of a stage. The materials need only a permeability.

    The mesh is refined until the last levels agree within `width`: by default 0.005, and in 3D 0.01. Call it
    on every rank of `comm`.
    """
    bounding.require_aim(WIDTH[2] if width is None else width, max_cells)
    command = _SeepageCommand(case, stage, comm)
    aim = width or WIDTH[command.posed.ground.dim]
    return command.run(Path(out), aim, max_cells, overwrite, report, progress)
