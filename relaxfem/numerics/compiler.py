"""DOLFINx's meshes, and the forms on them. Those are compiled with a cache that a killed run cannot block."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_mesh

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.caches import cache_folder
from relaxfem.errors import RelaxfemError

# Not -march=native: a cache in a shared home folder may serve several kinds of processor.
_FLAGS = ["-O3", "-g0", "-fno-math-errno"]


def _claim(folder: Path) -> IO[str]:
    """Lock the cache, and clear what dead compilations left. The lock ends with its process.

    FFCx claims a form by creating NAME.c and signals success with NAME.c.cached. After a kill
    between the two, every later run would wait for that signal and then fail.
    """
    lock = (folder / "lock").open("w")
    with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
        fcntl.flock(lock, fcntl.LOCK_EX)
    names = {path.name for path in folder.iterdir()}
    for stem in {name.partition(".")[0] for name in names if name.startswith("libffcx_")}:
        if not {f"{stem}.c", f"{stem}.c.cached"} <= names:
            for path in folder.glob(f"{stem}.*"):
                path.unlink()
    return lock


@contextlib.contextmanager
def options(comm: parallel.Comm) -> Iterator[dict[str, Any]]:
    """DOLFINx's `jit_options`. Compile within this block, which locks the cache."""
    folder = parallel.from_root(comm, cache_folder)
    lock = parallel.on_root(comm, lambda: _claim(folder))
    try:
        yield {"cache_dir": folder, "cffi_extra_compile_args": _FLAGS}
    except Exception as error:
        raise RelaxfemError(
            f"a form could not be compiled: {error}. It needs a C compiler, Python's headers, and "
            f"free space in {folder}."
        ) from error
    finally:
        if lock is not None:
            lock.close()


def form(comm: parallel.Comm, integral: Any) -> Any:
    """Compile a UFL form, or load it from the cache."""
    with options(comm) as jit_options:
        return fem.form(integral, jit_options=jit_options)


def expression(comm: parallel.Comm, value: Any, points: Floats) -> Any:
    """Compile a UFL expression at reference points, or load it from the cache."""
    with options(comm) as jit_options:
        return fem.Expression(value, points, comm=comm, jit_options=jit_options)


def mesh(
    comm: parallel.Comm, cell_type: str, order: int, cells: Indices, points: Floats
) -> tuple[Any, Indices]:
    """DOLFINx's mesh of the cells that rank 0 gives, and which of those this rank's cells are."""
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, order, shape=points.shape[1:]))
    spread = create_mesh(comm, cells, geometry, points)
    return spread, np.array(spread.topology.original_cell_index, np.int64)
