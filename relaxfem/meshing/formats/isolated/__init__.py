"""gmsh and VTK, each run in a process of its own.

Both can crash on a damaged file, and gmsh can hang, fill the memory or exit. It also has one global
state, which may be the caller's. The other files here are those processes: they import nothing of
relaxfem, and exchange plain data with it.
"""

import atexit
import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from relaxfem.errors import InputError, RelaxfemError

_HERE = Path(__file__).parent
_servers: dict[str, subprocess.Popen] = {}
# In a fork, the parent's servers are kept here. Collecting them would warn that they run.
_parents_servers: list[subprocess.Popen] = []
_asking = threading.Lock()
_changing = threading.RLock()  # A fork waits for this, so it knows every pipe that it inherits.


class Budget(NamedTuple):
    """Processor time, which a busy machine does not use up, and further memory."""

    seconds: float
    megabytes: int


class TaskDied(Exception):
    """A task gave no answer. `status` is its exit status, or minus its signal."""

    def __init__(self, status: int) -> None:
        self.status = status


def _start(library: str) -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, "-P", _HERE / "server.py", _HERE / f"{library}_tasks.py"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # A process with threads must not fork.
    )


def _stop(library: str) -> None:
    """The server ends, and kills its task, when its input closes."""
    with _changing:
        _servers.pop(library).communicate()


@atexit.register
def _stop_all() -> None:
    for library in list(_servers):
        _stop(library)


def _leave_to_parent() -> None:
    """A fork starts servers of its own. While it held the parent's pipes, those could never close."""
    global _asking, _changing
    _asking = threading.Lock()
    _changing = threading.RLock()
    with Path(os.devnull).open("r+b") as nothing:
        for server in _servers.values():
            for pipe in (server.stdin, server.stdout):
                # Closing it would send on what another thread of the parent has half written.
                if pipe and not pipe.closed:
                    os.dup2(nothing.fileno(), pipe.fileno(), inheritable=False)
    _parents_servers.extend(_servers.values())
    _servers.clear()


os.register_at_fork(
    before=lambda: _changing.acquire(),
    after_in_parent=lambda: _changing.release(),
    after_in_child=_leave_to_parent,
)


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder for a task's files. A `TemporaryDirectory` would be removed by a fork's exit too."""
    owner = os.getpid()
    folder = Path(tempfile.mkdtemp())
    try:
        yield folder
    finally:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)


def server_for(library: str) -> Any:
    """The library's process. One that is started early loads while the caller does."""
    if library in _servers and _servers[library].poll() is not None:
        _stop(library)
    with _changing:
        if library not in _servers:
            _servers[library] = _start(library)
    return _servers[library]


def _ask(library: str, request: tuple) -> int:
    server = server_for(library)
    try:
        pickle.dump(request, server.stdin)
        server.stdin.flush()
        return pickle.load(server.stdout)
    except (OSError, EOFError):
        _stop(library)
        raise RelaxfemError(f"the process that runs {library} has stopped.") from None
    except BaseException:
        _stop(library)
        raise


def call(library: str, task: str, budget: Budget | None = None, **arguments: Any) -> Any:
    """The value of a function of LIBRARY_tasks.py, from a fresh process."""
    with _asking, scratch_folder() as folder:
        answer = folder / "answer"
        place = str(Path.cwd()), dict(os.environ)
        status = _ask(library, (task, arguments, budget and tuple(budget), place, str(answer)))
        if status or not answer.exists():
            raise TaskDied(status)
        outcome, value = pickle.loads(answer.read_bytes())
    if outcome == "missing":
        raise RelaxfemError(f"{library} cannot be loaded: {value}. See docs/install.md.")
    if outcome == "error":
        raise InputError(value)
    return value
