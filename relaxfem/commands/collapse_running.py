"""`safety` and `capacity`."""

from pathlib import Path

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.bounds.outcome import Collapse
from relaxfem.case import Case
from relaxfem.commands import bounding
from relaxfem.commands.collapse import Analysis
from relaxfem.errors import InputError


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
    flags = {"overwrite": overwrite, "report": report, "progress": progress}
    return bounding.run_in_levels(
        Analysis(case, stage, None, comm), Path(out), width, max_cells, **flags
    )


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
    flags = {"overwrite": overwrite, "report": report, "progress": progress}
    return bounding.run_in_levels(
        Analysis(case, stage, load, comm), Path(out), width, max_cells, **flags
    )
