"""Rank 0, collective errors and progress: the one place that knows about them."""

import atexit
import gc
import io
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, cast

import numpy as np
from mpi4py import MPI
from tqdm import tqdm

from relaxfem.arrays import Indices
from relaxfem.errors import FLAGS, Interrupted, RelaxfemError

Comm = MPI.Intracomm
_NO_HANDLERS = "-no_signal_handler"


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block that does not communicate. If it fails on any rank, it fails on all."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    portable = failure
    if failure is not None and not isinstance(failure, RelaxfemError):
        portable = RuntimeError("".join(traceback.format_exception(failure)))
    for rank, reported in enumerate(comm.allgather(portable)):
        if reported is not None:
            raise (failure or reported) if rank == comm.rank else reported


def _meet(comm: Comm, patience: float = math.inf) -> bool:
    """Whether all ranks arrive in time. MPI's own waiting spins, and would take a core from gmsh."""
    arrived, start = comm.Ibarrier(), time.monotonic()
    while not arrived.Test():
        if (waited := time.monotonic() - start) > patience:
            return False
        if waited > 0.02:
            time.sleep(0.002)
    return True


def _on_first[T](comm: Comm, ranks: int, task: Callable[[], T]) -> T | None:
    value = None
    with together(comm):
        try:
            if comm.rank < ranks:
                value = task()
        finally:
            _meet(comm)
    return value


def on_root[T](comm: Comm, task: Callable[[], T]) -> T | None:
    """Run `task` on rank 0, which alone gets the value. The others sleep, and share any error."""
    return _on_first(comm, 1, task)


def on_two[T](comm: Comm, task: Callable[[int, int], T]) -> list[T]:
    """Run `task(k, n)` on each of the first n ranks, at most two. Rank 0 gets the values.

    More would each load a whole result, for little gain.
    """
    count = min(comm.size, 2)
    value = _on_first(comm, count, lambda: task(comm.rank, count))
    return (comm.gather(value) or [])[:count]


def in_teams[T](comm: Comm, count: int, task: Callable[[int, Comm], T]) -> list[T]:
    """Run `task(k, team)` for each k below `count`, side by side as far as there are ranks.

    The first rank of each team is rank k, if there are enough. All get its value, or a team's error.
    """
    teams = min(count, comm.size)
    if teams == 1:
        return [task(k, comm) for k in range(count)]
    team, found = cast(Comm, comm.Split(comm.rank % teams)), dict[int, T | RelaxfemError]()
    for k in range(comm.rank % teams, count, teams):
        try:
            found[k] = task(k, team)
        except RelaxfemError as error:
            found[k] = error
    team.Free()
    _meet(comm)
    found = dict(ChainMap(*comm.allgather(found if comm.rank < teams else {})))
    for value in (found[k] for k in range(count)):
        if isinstance(value, RelaxfemError):
            raise value
    return [cast(T, found[k]) for k in range(count)]


def once(task: Callable[[], object]) -> None:
    """Run a script's serial part, such as its plotting, on one rank."""
    on_root(MPI.COMM_WORLD, task)


def from_root[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give its value or its error to every rank."""
    return comm.bcast(on_root(comm, task))


def fetch(comm: Comm, rows_on_root: Any, wanted: Indices) -> np.ndarray:
    """Get the rows `wanted` of an array that only rank 0 has."""
    requests = comm.gather(wanted)
    return comm.scatter(None if requests is None else [rows_on_root[rows] for rows in requests])


def total(comm: Comm, values: Any, operation: MPI.Op = MPI.SUM) -> np.ndarray:
    """Reduce some numbers over the ranks."""
    reduced = np.array(values, float)
    comm.Allreduce(MPI.IN_PLACE, reduced, operation)
    return reduced


def say(text: object, comm: Comm = MPI.COMM_WORLD) -> None:
    """Print once, however many ranks there are."""
    if comm.rank == 0:
        print(text, flush=True)


def progress_bar(comm: Comm, label: str, steps: int, done: float, show: bool) -> tqdm:
    """A bar on rank 0. mpirun hides the terminal from us, so it is drawn in any case, but rarely."""
    layout = "{l_bar}{bar}| {n:.0f}/{total} [{elapsed}<{remaining}{postfix}]"
    hidden = comm.rank > 0 or not show
    return tqdm(
        desc=label, total=steps, initial=done, bar_format=layout, mininterval=0.5, disable=hidden
    )


class _Terminated(BaseException):
    """SIGTERM's twin of KeyboardInterrupt."""


@contextmanager
def _handling(handler: Callable[[int, Any], object], *numbers: signal.Signals) -> Iterator[None]:
    """Only the main thread can have handlers."""
    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier or signal.SIG_DFL)


@contextmanager
def terminable() -> Iterator[None]:
    """Let SIGTERM act as in any Python program. PETSc would take it for a crash, and say so at length."""
    with _handling(signal.getsignal(signal.SIGTERM) or signal.SIG_DFL, signal.SIGTERM):  # type: ignore[arg-type]
        yield


def _terminate(number: int, frame: Any) -> NoReturn:
    raise _Terminated


@contextmanager
def deferred_signals(comm: Comm) -> Iterator[Callable[..., None]]:
    """Hold back Ctrl-C and SIGTERM. The function yielded stops all ranks, or a team's, if any got one."""
    caught = [0]

    def stop_if_signalled(team: Comm = comm) -> None:
        if number := team.allreduce(max(caught), MPI.MAX):
            error = Interrupted(f"stopped by {signal.Signals(number).name}.")
            error.exit_status = 128 + number
            raise error

    with _handling(lambda number, _: caught.append(number), signal.SIGINT, signal.SIGTERM):
        yield stop_if_signalled


def _abort(message: str, status: int) -> NoReturn:
    """End every rank from one that cannot count on the others to follow."""
    if MPI.COMM_WORLD.rank > 0:
        time.sleep(2)  # If rank 0 has the same error, let it be the one to tell.
    print(message, file=sys.stderr, flush=True)
    if MPI.COMM_WORLD.size > 1:
        time.sleep(0.2)  # Let mpirun pass the message on.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
        MPI.COMM_WORLD.Abort(status)
    sys.exit(status)


@contextmanager
def program() -> Iterator[None]:
    """Wrap a script, so that an error on any rank ends them all with one message and its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Batch jobs often have an ASCII locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    # On its way out, Python would search the libraries' objects for cycles for half a second.
    atexit.register(gc.freeze)
    # PETSc may be loaded within the block, and would then take SIGTERM for itself.
    if _NO_HANDLERS not in (options := os.environ.get("PETSC_OPTIONS", "")):
        os.environ["PETSC_OPTIONS"] = f"{options} {_NO_HANDLERS}".strip()
    failed = MPI.COMM_WORLD.Dup()
    try:
        with _handling(_terminate, signal.SIGTERM):
            yield
    except RelaxfemError as error:
        if not _meet(failed, patience=5.0):  # A script's own code raised it on some ranks only.
            _abort(f"relaxfem: {error}", error.exit_status)
        if MPI.COMM_WORLD.rank == 0:
            print(f"relaxfem: {error}", file=sys.stderr, flush=True)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        _abort("relaxfem: stopped by SIGINT.", 130)
    except _Terminated:
        _abort("relaxfem: stopped by SIGTERM.", 128 + signal.SIGTERM)
    except MemoryError:
        _abort("relaxfem: out of memory. Use a coarser mesh or more machines.", 1)
    except Exception:
        _abort(traceback.format_exc(), 1)
    finally:
        FLAGS.clear()
