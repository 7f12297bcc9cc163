"""`safety` and `capacity` from end to end: check, refine, record, report."""

import sys
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from relaxfem import errors, limits, parallel
from relaxfem.analyses import conduct
from relaxfem.analyses.collapse import outcome
from relaxfem.analyses.collapse.analysis import Analysis
from relaxfem.analyses.collapse.outcome import Collapse
from relaxfem.case import Case
from relaxfem.errors import InputError, RelaxfemError

_MOST_CELLS = {2: 40_000, 3: 12_000}


@parallel.terminable()
def _analyse(
    case: Case,
    out: str | Path,
    load: str | None,
    stage: str | None,
    width: float,
    max_cells: int | None,
    overwrite: bool,
    report: bool,
    progress: bool,
    comm: parallel.Comm,
) -> Collapse:
    if not 1e-4 <= errors.finite("width", width) <= 0.5:
        raise InputError(f"width = {width:g} must lie between 0.0001 and 0.5. For 1%, give 0.01.")
    if max_cells is not None:
        errors.whole("max_cells", max_cells, 1, limits.CELLS)
    analysis, path = Analysis(case, stage, load, comm), Path(out)

    def store(status: str, reason: str, draw: bool) -> Collapse:
        def write() -> Collapse:
            found = analysis.result(status, reason)
            analysis.write(path, found)
            if draw:
                # Not at the top: the plotting libraries are slow to import.
                from relaxfem.analyses.collapse.report import write_report

                write_report(path, found, analysis)
            return found

        with analysis.timer("output"):
            return parallel.from_root(comm, write)

    def record() -> None:
        store("running", "The analysis has not finished.", draw=False)
        if progress:
            parallel.say(outcome.line(analysis.levels), comm)

    def stop(status: str, error: RelaxfemError) -> None:
        failed = status == "not_converged"
        store(status if failed else "interrupted", f"Unfinished: {error}", report and failed)

    def kept(status: str) -> str:
        return f"Finished levels are kept in {path}." if analysis.levels.rows else ""

    with (
        conduct.claimed(comm, path, "collapse", case, None, overwrite) as folder,
        threadpool_limits(1),
    ):
        if progress:
            for note in analysis.notes:
                parallel.say(f"note: {note}", comm)
        with conduct.stoppable(comm, stop, kept) as analysis.poll:
            parallel.on_root(comm, lambda: folder.clear() if folder else None)
            ending = analysis.solve(width, max_cells or _MOST_CELLS[analysis.dim], record)
            analysis.require_proven(path, *ending)
            found = store(*ending, draw=report)
    if comm.rank == 0:
        for warning in found.warnings:
            print(f"warning: {warning}", file=sys.stderr, flush=True)
    return found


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
    return _analyse(case, out, None, stage, width, max_cells, overwrite, report, progress, comm)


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
    return _analyse(case, out, load, stage, width, max_cells, overwrite, report, progress, comm)
