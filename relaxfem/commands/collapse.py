"""`safety` and `capacity`, and their files. `bounds.collapse` finds the answer."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.bounds.collapse import CollapseAnalysis
from relaxfem.bounds.levels import CollapseLevels
from relaxfem.bounds.outcome import Collapse
from relaxfem.case import Case
from relaxfem.commands import bounding
from relaxfem.errors import InputError
from relaxfem.model.bounds_problem import pose
from relaxfem.numerics.levels import Ending
from relaxfem.results import proof_files


def _write_stress(path: Path, levels: CollapseLevels) -> None:
    if "lower" not in levels.best:
        return
    answer, cell_loads = levels.best["lower"]
    if answer.stress is not None:
        proof_files.write_stress(path, cell_loads, proof_files.with_mean_zz(answer.stress))
        if cell_loads.frame_loads and answer.forces:
            proof_files.write_forces(path, cell_loads.frame_loads.frame, answer.forces)


class _CollapseCommand(bounding.Command[Collapse]):
    folder_kind = "collapse"
    json_format = proof_files.COLLAPSE_FORMAT
    analysis: CollapseAnalysis

    def __init__(
        self, case: Case, stage: str | None, load: str | None, comm: parallel.Comm
    ) -> None:
        super().__init__(case, partial(pose, case, stage, load), comm)
        self.name = "safety" if load is None else "capacity"
        self.analysis = CollapseAnalysis(self.posed, comm, self.timer)
        self.proves = self.analysis.plane
        self._written: tuple = ()  # the levels that the fields in the folder came from

    def outcome(self, ending: Ending) -> Collapse:
        return self.analysis.outcome(ending)

    def write_fields(self, path: Path, outcome: Collapse) -> None:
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

    def further_keys(self, outcome: Collapse) -> dict[str, Any]:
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
) -> Collapse:
    """Find the factor on c and tan φ at which the body collapses at the end of a stage.

    The mesh is refined until upper/lower − 1 is at most `width`. Call it on every rank of `comm`.
    """
    bounding.require_aim(width, max_cells)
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
) -> Collapse:
    """Find the limit force along the displacement of the boundary `load`, or the multiplier on its load.

    The other arguments are those of `safety`.
    """
    if not isinstance(load, str):
        raise InputError(f"load must be the name of a boundary, not {load!r}.")
    bounding.require_aim(width, max_cells)
    command = _CollapseCommand(case, stage, load, comm)
    return command.run(Path(out), width, max_cells, overwrite, report, progress)
