"""`safety` and `capacity` from end to end: check, refine, record, report."""

import contextlib
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import cast

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from relaxfem import errors, limits, parallel
from relaxfem.analyses.collapse import files, ground, outcome
from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.level import typical_stress
from relaxfem.analyses.collapse.levels import Levels
from relaxfem.analyses.collapse.outcome import Collapse
from relaxfem.analyses.collapse.question import Question, pose
from relaxfem.case import Case
from relaxfem.errors import ConvergenceError, InputError, RelaxfemError, option
from relaxfem.model.description import resolved_input
from relaxfem.model.problem import prepare
from relaxfem.results import storage
from relaxfem.timing import Timer

_MOST_CELLS = {2: 40_000, 3: 12_000}
_MOST_FAILED_LEVELS = 3


class _Analysis:
    """One question, checked and ready to be answered. Only rank 0 has the ground."""

    def __init__(
        self, case: Case, stage: str | None, load: str | None, comm: parallel.Comm
    ) -> None:
        self.comm, self.timer, self.ground = comm, Timer(), cast(Ground, None)
        with self.timer("mesh"):
            self.question, self.notes, self.warnings, self.dim = parallel.from_root(
                comm, lambda: self._prepare(case, stage, load)
            )
        self.levels = Levels(self.question, comm, self.timer)

    def _prepare(
        self, case: Case, stage: str | None, load: str | None
    ) -> tuple[Question, list[str], list[str], int]:
        problem = prepare(case)
        question, notes, warnings = pose(case, problem, stage, load)
        self.input = resolved_input(case, problem)
        self.ground, off = ground.at_stage(case, problem, question.stage)
        if off:
            notes.append(
                f"Curved sides are taken as polygons, at most {off:.2g} away. The result is for "
                "that polygon."
            )
        # The light question leaves a mesh that was given in memory on this rank.
        light = replace(question, case=replace(case, mesh="", mesh_parameters={}))
        return (
            light,
            [*problem.mesh.notes, *notes],
            [*problem.body_warnings, *warnings],
            self.ground.dim,
        )

    def _loaded(self) -> bool:
        return bool(self.ground.force.any() or self.question.conditions(self.ground).traction.any())

    def _plain_answer(self) -> tuple[str, str] | None:
        """The status and its reason, where no solve is needed."""
        question = self.question
        if not any(kind.can_fail for kind in question.strengths):
            return "no_collapse", "The body cannot collapse: all of it is elastic."
        if question.kind == "safety" and not self._loaded():
            return "no_collapse", (
                "The body cannot collapse: it has no weight, traction or pressure in this stage. "
                "For the force that a displacement takes, use `relaxfem capacity`."
            )
        if not typical_stress(question, self.ground, question.conditions(self.ground)):
            return "no_strength", (
                "The body has no strength: its soil has no cohesion, and no weight or surcharge "
                "presses it together. Unless it is confined, it carries nothing."
            )
        return None

    def _under_fixed_loads(
        self, width: float, most_cells: int, poll: Callable[[], None]
    ) -> tuple[str, str] | None:
        """A capacity has a meaning only if the body stands without that load."""
        if self.question.kind == "safety" or not parallel.from_root(self.comm, self._loaded):
            return None
        idle = Levels(replace(self.question, idle=True), self.comm, self.timer)
        for _ in idle.refine(self.ground, width, most_cells, poll):
            lower, upper, estimate = map(idle.value, outcome.ROLES)
            if (lower or 0) > 1 or (estimate or 0) > 1 + min(idle.width, 0.2):
                # Its mesh has a safe stress field, so the first lower bound exists.
                self.ground = idle.best["lower"].ground if lower and idle.rows[1:] else self.ground
                return None
            if (upper or 1) < 1 or outcome.ending(idle, width):
                break
        lower, upper, estimate = map(idle.value, outcome.ROLES)
        if estimate is not None and estimate > 1:
            return None
        self.levels.best = {
            r: f._replace(answer=f.answer._replace(value=None)) for r, f in idle.best.items()
        }
        verb = (
            "collapses"
            if min(upper or 1, 1 if estimate is None else estimate) < 1
            else "may collapse"
        )
        return "collapsed", f"The body {verb} under its fixed loads alone. {outcome.sentence(idle)}"

    def result(self, status: str, reason: str) -> Collapse:
        """What is known now."""
        levels, warnings = self.levels, list(self.warnings)
        answers = [answer for _, row in levels.rows for answer in row.values()]
        if failed := sum(answer.value is None for answer in answers):
            warnings.append(f"{failed} of {len(answers)} solves proved nothing, and are left out.")
        verdict = reason
        if status == "cell_limit":
            verdict, warnings = "", [*warnings, reason]
        if levels.rows and status != "no_collapse":
            verdict = f"{verdict} {outcome.sentence(levels)}".strip()
        values = outcome.best(levels) if status != "no_collapse" else dict.fromkeys(outcome.ROLES)
        return Collapse(
            **values,
            levels=outcome.rows(levels),
            status=status,
            verdict=verdict,
            notes=self.notes,
            warnings=warnings,
        )

    def solve(
        self, width: float, most_cells: int, poll: Callable[[], None], record: Callable[[], None]
    ) -> tuple[str, str]:
        """Return the status and its reason. `record` is called after each level."""
        plain = parallel.from_root(self.comm, self._plain_answer)
        if end := plain or self._under_fixed_loads(width, most_cells, poll):
            return end
        for _ in self.levels.refine(self.ground, width, most_cells, poll):
            record()
            if end := outcome.ending(self.levels, width):
                return end
            recent = [row.values() for _, row in self.levels.rows[-_MOST_FAILED_LEVELS:]]
            if sum(any(a.value is None for a in row) for row in recent) == _MOST_FAILED_LEVELS:
                raise ConvergenceError(
                    f"a solve failed on each of the last {_MOST_FAILED_LEVELS} meshes."
                )
        if missing := set(self.levels.rows[-1][1]) - set(self.levels.best):
            raise ConvergenceError(
                f"no solve for the {' or the '.join(sorted(missing))} value converged."
            )
        what = "last three estimates agree" if "estimate" in self.levels.best else "bounds agree"
        return "cell_limit", (
            f"The limit of {most_cells:,} cells came before the {what} within {100 * width:g}%. "
            f"Raise {option('max_cells', '')} for more."
        )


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
    analysis, path = _Analysis(case, stage, load, comm), Path(out)
    name, most_cells = (
        "safety" if load is None else "capacity",
        max_cells or _MOST_CELLS[analysis.dim],
    )

    def store(status: str, reason: str, draw: bool = False) -> Collapse:
        found = analysis.result(status, reason)

        def write() -> None:
            files.write(path, name, found, analysis.levels, analysis.input)
            if draw:
                # Not at the top: the plotting libraries are slow to import.
                from relaxfem.analyses.collapse.report import write_report

                write_report(path, found, analysis.levels, analysis.ground, analysis.input)

        with analysis.timer("output"):
            parallel.on_root(comm, write)
        return found

    def record() -> None:
        store("running", "The analysis has not finished.")
        if progress:
            parallel.say(outcome.line(analysis.levels), comm)

    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(storage.claimed(comm, path, files.ENTRIES, None, overwrite))
        stack.enter_context(threadpool_limits(1))
        poll = stack.enter_context(parallel.deferred_signals(comm))
        for note in analysis.notes if progress else ():
            parallel.say(f"note: {note}", comm)
        parallel.on_root(comm, lambda: folder.clear() if folder else None)
        try:
            status, reason = analysis.solve(width, most_cells, poll, record)
        except RelaxfemError as error:
            with contextlib.suppress(InputError):  # The disk may be full; the first error matters.
                failed = isinstance(error, ConvergenceError)
                store(
                    "not_converged" if failed else "interrupted",
                    f"Unfinished: {error}",
                    report and failed,
                )
            error.args = (f"{error} Finished levels are kept in {path}.",)
            raise
        found = store(status, reason, report)
    for warning in found.warnings if comm.rank == 0 else ():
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
