"""An analysis in levels from end to end: check, refine, record, prove, report."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from threadpoolctl import threadpool_limits

from relaxfem import errors, limits, parallel
from relaxfem.commands import output_folder
from relaxfem.commands.verify import Verification
from relaxfem.errors import ConvergenceError, InputError, RelaxfemError
from relaxfem.model.bounds_problem import BoundsProblem, PosedProblem
from relaxfem.timing import Timer

if TYPE_CHECKING:
    from relaxfem.pictures.note import Subject

_STORED_EVERY = 2.0  # seconds. Levels that come more quickly are not worth keeping from a kill.

Ending = tuple[str, str]
"""A status, and its reason."""


class Outcome(Protocol):
    """What the user gets."""

    @property
    def notes(self) -> Sequence[str]: ...

    @property
    def warnings(self) -> Sequence[str]: ...


class Analysis[T: Outcome](Protocol):
    """A question, answered level by level. Only rank 0 is asked for results and files."""

    kind: str  # of its folder
    comm: parallel.Comm
    question: BoundsProblem
    notes: list[str]
    warnings: list[str]  # as far as they are known. The result has all.
    timer: Timer
    poll: Callable[..., None]  # It is to be called often, and may raise.

    @property
    def line(self) -> str:
        """The latest level, for a terminal. It is empty if there is none."""

    def solve(self, aim: float, most_cells: int | None, record: Callable[[], None]) -> Ending:
        """`record` is called after each level."""

    def result(self, status: str, reason: str) -> T:
        """What is known now."""

    def write(self, path: Path, found: T) -> None:
        """The fields, and then the JSON file that speaks of them."""

    def write_report(self, path: Path, found: T) -> None: ...

    def verified(self, path: Path, found: T) -> Verification:
        """What `verify` says of the files."""

    def withdraw(self) -> None:
        """Forget all levels."""


def subject(command: str, path: Path, posed: PosedProblem, given: dict) -> "Subject":
    """What the report is on."""
    from relaxfem.pictures import note, sketch  # The plotting libraries are slow to import.

    case = posed.question.case
    return note.Subject(
        command, path, case.source, given, partial(sketch.draw, case, posed.problem)
    )


def require_aim(width: float, max_cells: int | None) -> None:
    """Refuse a width or a cell limit that makes no sense."""
    if not 1e-4 <= errors.finite("width", width) <= 0.5:
        raise InputError(f"width = {width:g} must lie between 0.0001 and 0.5. For 1%, give 0.01.")
    if max_cells is not None:
        errors.whole("max_cells", max_cells, 1, limits.CELLS)


@parallel.terminable()
def run_in_levels[T: Outcome](
    analysis: Analysis[T],
    path: Path,
    width: float,
    max_cells: int | None,
    *,
    overwrite: bool,
    report: bool,
    progress: bool,
) -> T:
    """Earlier results in the folder stay until there is something to replace them."""
    comm, case, stored_at = analysis.comm, analysis.question.case, -math.inf

    told: set[str] = set()

    def tell(notes: Sequence[str], warnings: Sequence[str]) -> None:
        """Each remark once, as soon as it is known: it may save the user a long wait."""
        for note in notes if progress else ():
            if note not in told:
                parallel.say(f"note: {note}", comm)
        for warning in warnings if comm.rank == 0 else ():
            if warning not in told:
                print(f"warning: {warning}", file=sys.stderr, flush=True)
        told.update(notes, warnings)

    @cache
    def clear() -> None:
        if folder:
            folder.clear()

    def store(status: str, reason: str) -> T:
        def write() -> T:
            clear()
            found = analysis.result(status, reason)
            analysis.write(path, found)
            return found

        with analysis.timer("output"):
            return parallel.from_root(comm, write)

    def record() -> None:
        nonlocal stored_at
        if comm.bcast(time.monotonic() > stored_at + _STORED_EVERY):
            store("running", "The analysis has not finished.")
            stored_at = time.monotonic()
        if progress:
            parallel.say(analysis.line, comm)
        tell(analysis.notes, analysis.warnings)

    def draw(found: T) -> None:
        if report:
            parallel.on_root(comm, lambda: analysis.write_report(path, found))

    def stop(status: str, error: RelaxfemError) -> None:
        if status == "not_converged":
            draw(store(status, f"Unfinished: {error}"))
        elif status == "interrupted" or analysis.line:
            store("interrupted", f"Unfinished: {error}")

    def kept(status: str) -> str:
        return f"Finished levels are kept in {path}." if analysis.line else ""

    def proven(found: T) -> T:
        verification = analysis.verified(path, found)
        if not verification:
            analysis.withdraw()
            raise ConvergenceError(
                f"the last check failed. {' '.join(verification.findings)} That is a fault of relaxfem, "
                "so no bound is given. Please report it, with the case."
            )
        return found

    with (
        output_folder.claim(comm, path, analysis.kind, case, None, overwrite) as folder,
        threadpool_limits(1),
    ):
        tell(analysis.notes, analysis.warnings)
        with output_folder.stoppable(comm, stop, kept) as analysis.poll:
            found = proven(store(*analysis.solve(width, max_cells, record)))
            draw(found)
    tell(found.notes, found.warnings)
    return found
