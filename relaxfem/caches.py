"""Where compiled forms and kernels are kept."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

import numba


@cache
def _temporary_folder() -> Path:
    """Only the process that made it removes it. With `atexit`, a fork would, and a worker would not."""
    folder = tempfile.mkdtemp(prefix="relaxfem-")
    # A negative priority waits until this process's workers have ended.
    Finalize(None, shutil.rmtree, (folder,), {"ignore_errors": True}, exitpriority=-1)
    return Path(folder)


def cache_folder() -> Path:
    """RELAXFEM_CACHE, else the user's cache folder, else a temporary one if that is read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(os.environ.get("RELAXFEM_CACHE") or Path(home, "relaxfem"))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else _temporary_folder()


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """`numba.njit` with a cache: in Numba's usual places, or in ours if those are read-only."""

    def compiled(function: Callable) -> Any:
        with contextlib.suppress(RuntimeError):  # Numba found no place.
            return numba.njit(cache=True, **options)(function)
        theirs = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(cache_folder() / "numba")
            return numba.njit(cache=True, **options)(function)
        except (RuntimeError, OSError):
            return numba.njit(**options)(function)
        finally:
            numba.config.CACHE_DIR = theirs

    return compiled
