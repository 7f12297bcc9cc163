"""gmsh and VTK, each run in a process of its own.

Both can crash on a damaged file, and gmsh can hang, fill the memory or exit. It also has one global
state, which may be the caller's. The other files here are those processes: they import nothing of
relaxfem, and exchange plain data with it.
"""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any, NamedTuple

from relaxfem.errors import InputError, RelaxfemError

_HERE = Path(__file__).parent
_servers: dict[str, subprocess.Popen] = {}
_lock = threading.Lock()


class Budget(NamedTuple):
    """Processor time, which a busy machine does not use up, and further memory."""

    seconds: float
    megabytes: int


class Died(Exception):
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
    _servers.pop(library).communicate()


@atexit.register
def _stop_all() -> None:
    for library in list(_servers):
        _stop(library)


def server_for(library: str) -> Any:
    """The library's process. One that is started early loads while the caller does."""
    if library in _servers and _servers[library].poll() is not None:
        _stop(library)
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
    with _lock, tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer"
        place = str(Path.cwd()), dict(os.environ)
        status = _ask(library, (task, arguments, budget and tuple(budget), place, str(answer)))
        if status or not answer.exists():
            raise Died(status)
        outcome, value = pickle.loads(answer.read_bytes())
    if outcome == "missing":
        raise RelaxfemError(f"{library} cannot be loaded: {value}. See docs/install.md.")
    if outcome == "error":
        raise InputError(value)
    return value
