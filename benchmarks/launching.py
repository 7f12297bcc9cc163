"""The one way that tests and benchmarks start Python afresh, under mpirun or without it."""

import os
import subprocess
import sys
from pathlib import Path


def command(*arguments: object, ranks: int = 1) -> list[str]:
    """Python with these arguments, under the mpirun beside it if there are several ranks."""
    beside = Path(sys.executable).with_name("mpirun")
    mpirun = [beside if beside.exists() else "mpirun", "-n", ranks] if ranks > 1 else []
    return [str(part) for part in (*mpirun, sys.executable, *arguments)]


def launch(
    *arguments: object, ranks: int = 1, timeout: float | None = None, **environment: str
) -> subprocess.CompletedProcess:
    """Run `command` to its end, with further environment variables, and keep what it prints."""
    variables = os.environ | environment
    if timeout:  # mpirun must end its ranks before it is killed itself.
        variables["MPIEXEC_TIMEOUT"] = f"{0.8 * timeout:.0f}"
    return subprocess.run(
        command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=timeout,
        env=variables,
        check=False,
    )
