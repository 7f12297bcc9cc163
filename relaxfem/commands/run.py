"""A run from end to end: check, solve, record, report."""

import contextlib
import sys
from collections import ChainMap
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

from relaxfem import parallel
from relaxfem.case import Case
from relaxfem.commands import output_folder
from relaxfem.commands.result import Result
from relaxfem.errors import RelaxfemError, option
from relaxfem.model import resultants
from relaxfem.model.description import resolved_input
from relaxfem.model.problem import Layout, Problem, prepare
from relaxfem.model.resultants import StageForces
from relaxfem.results import recorder
from relaxfem.results.stored import REPORT
from relaxfem.stepping import stepper
from relaxfem.stepping.simulation import Simulation
from relaxfem.stepping.stepper import warnings_of
from relaxfem.timing import Timer

_said: set[str] = set()  # A note is printed once, however many runs a program makes.


def _forces(case: Case, problem: Problem | None, layout: Layout) -> list[StageForces]:
    stages = resultants.loads_by_stage(case, cast(Problem, problem), layout.flows)
    return [resultants.stage_forces(cell_loads) for cell_loads in stages]


def _balance(record: recorder.Recorder, step: stepper.Step) -> dict[str, str]:
    """Compare the reactions at the end of a stage with its forces. Return the warnings by kind."""
    reactions, hidden = record.simulation.balance(step)
    record.keep_reactions(step.progress.stage, reactions)
    if hidden:
        return {"hidden support": hidden}
    missed = resultants.imbalance(record.forces[step.progress.stage], reactions)
    return {"balance": missed} if missed else {}


def _step_through(
    record: recorder.Recorder,
    start: stepper.Progress,
    show: bool,
    poll: Callable[[], None],
) -> None:
    simulation, comm = record.simulation, record.comm
    case = simulation.case

    def position(at: stepper.Progress) -> float:
        return sum(stage.steps for stage in case.stages[: at.stage]) + at.done

    def warn(warnings: dict[str, str]) -> None:
        for kind, text in warnings.items():
            record.warnings[kind] = text
            if comm.rank == 0:
                bar.write(f"warning: {text}", file=sys.stderr)

    bar = parallel.progress_bar(comm, record.path.name, case.steps, position(start), show)
    with bar:
        warn(dict(record.warnings))
        simulation.stepper.solver.poll = poll
        for step in simulation.steps(start):
            with simulation.timer("output"):
                warnings = warnings_of(simulation.body, step)
                if record.forces and step.load_factor == 1:
                    warnings |= _balance(record, step)
                for key in simulation.body.linear.unused_options():
                    warnings[key] = f"PETSc did not use the option '{key}'. Is it misspelt?"
                warn({kind: text for kind, text in warnings.items() if kind not in record.warnings})
                record.record(step)
            bar.set_postfix_str(f"{step.factorisations} factorisations", refresh=False)
            bar.update(position(step.progress) - bar.n)
            poll()


def _report(
    path: Path, case: Case, problem: Problem | None, layout: Layout, comm: parallel.Comm
) -> None:
    """Two ranks share the pictures. The sketch is the first, so it falls to rank 0, which has the mesh."""

    @cache
    def page() -> Any:
        # Not at the top: the plotting libraries are slow to import, and few ranks need them.
        from relaxfem.pictures import flow_net, run_report, sketch

        result = Result(path)
        drawing = partial(sketch.draw, case, cast(Problem, problem))
        since = ["From the start", *(f"From stage '{stage.name}'" for stage in case.stages)]
        flows = {
            since[layout.flows.index(flow)]: flow
            for flow in layout.flows
            if flow and not flow.still
        }
        return run_report.page(result, case.source, drawing, [flow_net.chapter(case, flows)])

    shares = parallel.on_two(comm, lambda first, stride: page().pictures(first, stride))
    parallel.on_root(comm, lambda: page().write(path / REPORT, dict(ChainMap(*shares))))


def _finish(
    record: recorder.Recorder, report: Callable[[], None], status: str, error: RelaxfemError | None
) -> None:
    if status != "failed":
        record.write_last_fields()
    parallel.on_root(record.comm, lambda: record.write_summary(status, str(error or "")))
    if status in ("done", "not_converged"):
        report()


def _kept(path: Path, status: str) -> str:
    if status == "not_converged":
        return ""
    return f"Finished steps are kept in {path}: {option('resume')} goes on from them."


@parallel.terminable()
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
    case.require_stiffness()
    with contextlib.ExitStack() as stack:
        timer = Timer()
        with timer("mesh"):
            problem = parallel.on_root(comm, lambda: prepare(case))
        resolved = parallel.from_root(comm, lambda: resolved_input(case, cast(Problem, problem)))
        folder = stack.enter_context(
            output_folder.claim(comm, path, "run", case, resume, overwrite)
        )
        manifest = parallel.from_root(
            comm, lambda: recorder.resumable(folder, resolved) if folder and resume else None
        )
        simulation = stack.enter_context(Simulation(case, comm, problem, timer))
        layout = simulation.fe.domain.layout
        conclude = partial(_report, path, case, problem, layout, comm) if report else lambda: None
        with timer("setup"):
            forces = parallel.from_root(comm, partial(_forces, case, problem, layout))
        problem = None  # Only a report keeps the whole mesh while solving.
        for note in layout.notes:
            if progress and note not in _said:
                parallel.say(f"note: {note}", comm)
                _said.add(note)
        with timer("setup"):
            record = recorder.Recorder(path, simulation, resolved, forces)
        parallel.on_root(comm, lambda: folder.clear() if folder and not manifest else None)
        start = record.begin(manifest)
        finish = partial(_finish, record, conclude)
        with output_folder.stoppable(comm, finish, partial(_kept, path)) as poll:
            _step_through(record, start, progress, poll)
        finish("done", None)
    return parallel.from_root(comm, lambda: Result(path))
