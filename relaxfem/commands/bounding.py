"""A command that refines its own mesh, from end to end: pose, solve, store, prove, report."""

import math
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

from threadpoolctl import threadpool_limits

from relaxfem import errors, limits, parallel
from relaxfem.case import Case
from relaxfem.commands import output_folder, verify
from relaxfem.errors import ConvergenceError, InputError, RelaxfemError
from relaxfem.model.bounds_problem import PosedProblem
from relaxfem.model.description import resolved_input
from relaxfem.numerics.levels import Ending, Levels, Outcome
from relaxfem.results import storage
from relaxfem.results.recorder import versions
from relaxfem.timing import Timer

_STORED_EVERY = 2.0  # seconds. Levels that come more quickly are not worth keeping from a kill.
_RUNNING = Ending("running", "The analysis has not finished.")


def require_aim(width: float, max_cells: int | None) -> None:
    """Refuse a width or a cell limit that makes no sense."""
    if not 1e-4 <= errors.finite("width", width) <= 0.5:
        raise InputError(f"width = {width:g} must lie between 0.0001 and 0.5. For 1%, give 0.01.")
    if max_cells is not None:
        errors.whole("max_cells", max_cells, 1, limits.CELLS)


class Command[T: Outcome](ABC):
    """An `analysis` and its files. Only rank 0 has the `input`, and the `problem` of what is `posed`."""

    name: str  # of the command, and of its JSON file
    folder_kind: str
    json_format: int
    proves: bool  # whether it claims bounds, which are then checked from its files
    analysis: Levels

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
    def outcome(self, ending: Ending) -> T:
        """On rank 0: what is known now."""

    @abstractmethod
    def write_fields(self, path: Path, outcome: T) -> None:
        """On rank 0: the files that the JSON file speaks of."""

    def further_keys(self, outcome: T) -> dict[str, Any]:
        """What the JSON file has beside the outcome and the stage."""
        return {}

    def _stored(self, outcome: T) -> dict[str, Any]:
        question = self.posed.question
        return {
            "format": self.json_format,
            **asdict(cast(Any, outcome)),
            "stage": question.case.stages[question.stage].name,
            **self.further_keys(outcome),
        }

    def _write(self, path: Path, ending: Ending) -> T:
        outcome = self.outcome(ending)
        self.write_fields(path, outcome)
        about = {"input": self.input, "seconds": dict(self.timer.seconds), "versions": versions()}
        storage.write_json(path / f"{self.name}.json", self._stored(outcome) | about)
        return outcome

    def _write_report(self, path: Path, outcome: T) -> None:
        from relaxfem.commands import level_reports  # The plotting libraries are slow to import.

        level_reports.write(self.name, path, self.posed, self.input, self.analysis, outcome)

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
        stored_at = -math.inf

        @cache
        def clear() -> None:
            if folder:
                folder.clear()

        def store(ending: Ending) -> T:
            with self.timer("output"):
                parallel.on_root(comm, clear)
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
            output_folder.claim(comm, path, self.folder_kind, case, None, overwrite) as folder,
            threadpool_limits(1),
        ):
            self._tell(analysis.notes, analysis.warnings, progress)
            with output_folder.stoppable(comm, stop, kept) as analysis.poll:
                outcome = store(analysis.solve(width, max_cells, record))
                if self.proves:
                    self._require_proof(path, outcome)
                draw(outcome)
        self._tell(outcome.notes, outcome.warnings, progress)
        return outcome
