"""Where compiled forms and kernels are kept."""

import atexit
import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="relaxfem-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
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
