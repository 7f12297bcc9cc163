"""Loads a file of tasks once, and runs each request in a fork, so that no task sees another's state."""

import contextlib
import os
import pickle
import resource
import runpy
import select
import signal
import sys
from pathlib import Path
from typing import Any

OUT_OF_MEMORY = 12


def _limit(seconds: float, megabytes: int) -> None:
    signal.setitimer(signal.ITIMER_PROF, seconds)
    with contextlib.suppress(OSError, ValueError):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20,) * 2)


def _perform(tasks: dict[str, Any] | Exception, request: tuple) -> None:
    name, arguments, budget, (folder, environment), answer = request
    os.chdir(folder)
    os.environ.update(environment)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if budget:
        _limit(*budget)
    try:
        if isinstance(tasks, Exception):
            outcome = "missing", str(tasks)
        else:
            outcome = "value", tasks[name](**arguments)
    except MemoryError:
        os._exit(OUT_OF_MEMORY)
    except Exception as error:
        outcome = "error", str(error)
    Path(answer).write_bytes(pickle.dumps(outcome))


def _serve() -> None:
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):  # The libraries print, and a script's commands may read.
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    try:
        tasks: dict[str, Any] | Exception = runpy.run_path(sys.argv[1])
    except (OSError, ImportError) as error:
        tasks = error
    while requests.peek(1):
        request = pickle.load(requests)
        ended, alive = os.pipe()
        if not (child := os.fork()):
            try:
                _perform(tasks, request)
                os._exit(0)
            finally:
                os._exit(1)
        os.close(alive)
        ready, _, _ = select.select([ended, requests.fileno()], [], [])
        if ended not in ready:  # The caller has gone.
            os.kill(child, signal.SIGKILL)
            return
        os.close(ended)
        pickle.dump(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
    os._exit(0)  # The caller waits for this end, and nothing here needs tidying.
