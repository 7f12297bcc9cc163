"""A run from end to end: check, solve, record, report."""

import contextlib
import sys
from pathlib import Path
from typing import cast

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.case import Case
from relaxfem.errors import ConvergenceError, InputError, Interrupted, RelaxfemError
from relaxfem.inputs.description import resolved_input
from relaxfem.inputs.problem import Problem, prepare
from relaxfem.results import recorder, storage
from relaxfem.results.result import Result
from relaxfem.solvers import stepping
from relaxfem.solvers.simulation import Simulation
from relaxfem.solvers.step_warnings import warnings_of
from relaxfem.timing import Timer

_STATUS = {ConvergenceError: "not_converged", Interrupted: "interrupted"}


def _step_through(record: recorder.Recorder, start: stepping.Progress, show: bool) -> None:
    simulation, comm = record.simulation, record.comm
    case = simulation.case

    def position(at: stepping.Progress) -> float:
        return sum(stage.steps for stage in case.stages[: at.stage]) + at.done

    def warn(found: dict[str, str]) -> None:
        for kind, text in found.items():
            record.warnings[kind] = text
            if comm.rank == 0:
                bar.write(f"warning: {text}", file=sys.stderr)

    bar = parallel.progress_bar(comm, record.path.name, case.steps, position(start), show)
    with bar, parallel.deferred_signals(comm) as stop_if_signalled:
        warn(dict(record.warnings))
        simulation.stepper.solver.poll = stop_if_signalled
        for step in simulation.steps(start):
            with simulation.timer("output"):
                found = warnings_of(simulation.body, step)
                for key in simulation.body.linear.unused_options():
                    found[key] = f"PETSc did not use the option '{key}'. Is it misspelt?"
                warn({kind: text for kind, text in found.items() if kind not in record.warnings})
                record.record(step)
            bar.set_postfix_str(f"{step.factorisations} factorisations", refresh=False)
            bar.update(position(step.progress) - bar.n)
            stop_if_signalled()


def _finish(record: recorder.Recorder, error: RelaxfemError | None, report: bool) -> None:
    status = "done" if error is None else _STATUS.get(type(error), "failed")
    if status != "failed":
        record.write_last_fields()

    def close() -> None:
        record.write_summary(status, str(error or ""))
        if report and status in ("done", "not_converged"):
            # Not at the top: the plotting libraries are slow to import, and one rank needs them.
            from relaxfem.results.report import write_run_report

            write_run_report(Result(record.path))

    parallel.on_root(record.comm, close)


def run(
    case: Case,
    out: str | Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> Result:
    """Solve a case into the folder `out`. Call it on every rank of `comm`.

    Raises InputError before anything in `out` is changed, and ConvergenceError after every converged
    step has been stored. Either is raised on all ranks.
    """
    path = Path(out)
    with contextlib.ExitStack() as stack:
        timer = Timer()
        with timer("mesh"):
            problem = parallel.on_root(comm, lambda: prepare(case))
        resolved = parallel.from_root(comm, lambda: resolved_input(case, cast(Problem, problem)))
        folder = stack.enter_context(
            storage.claimed(comm, path, recorder.ENTRIES, resume, overwrite)
        )
        manifest = parallel.from_root(
            comm, lambda: recorder.resumable(folder, resolved) if folder and resume else None
        )
        simulation = stack.enter_context(Simulation(case, comm, problem, timer))
        problem = None  # No rank keeps the whole mesh while solving.
        for note in simulation.fe.domain.layout.notes if progress else ():
            parallel.say(f"note: {note}", comm)
        with timer("setup"):
            record = recorder.Recorder(path, simulation, resolved)
        parallel.on_root(comm, lambda: folder.clear() if folder and not manifest else None)
        start = record.begin(manifest)
        try:
            _step_through(record, start, progress)
        except RelaxfemError as error:
            with contextlib.suppress(InputError):  # The disk may be full; the first error matters.
                _finish(record, error, report)
            if not isinstance(error, ConvergenceError):
                error.args = (
                    f"{error} Finished steps are kept in {path}: --resume goes on from them.",
                )
            raise
        _finish(record, None, report)
    return parallel.from_root(comm, lambda: Result(path))
