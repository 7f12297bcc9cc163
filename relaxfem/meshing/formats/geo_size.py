"""How many cells a .geo script would give, from coarse trials that take a few seconds in all."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from relaxfem import limits
from relaxfem.errors import InputError
from relaxfem.meshing.formats import isolated
from relaxfem.meshing.formats.geo_text import Source

_ENOUGH = 8000  # cells, from which a trial's count is taken to follow its sizes
_TRIAL = isolated.Budget(seconds=2.5, megabytes=2000)
_PATIENCE = 20.0  # seconds for a series of trials, on a geometry that is slow to build


def _trials(
    task: str, key: str, value: float, last: float, source: Source, **arguments: Any
) -> Iterator[tuple[float, Any]]:
    """Lower a task's argument `key` towards `last`, until a trial has enough cells or takes too long."""
    path = Path(arguments["path"])
    start = time.monotonic()
    while value > last and time.monotonic() - start < _PATIENCE:
        path.write_text(source.coarsened(value if key == "factor" else 1.0)[0], "utf-8")
        try:
            found = isolated.call("gmsh", task, _TRIAL, **arguments, **{key: value})
        except isolated.TaskDied:
            return
        yield value, found
        dim, count = found[:2]
        if count >= _ENOUGH or dim < 2:
            return
        finer = (1.2 * _ENOUGH / max(count, 1)) ** (1 / dim)
        value /= min(max(finer, 1.5), 8.0 if dim == 2 else 4.0)


def _by_scaling(source: Source, **arguments: Any) -> tuple[int, float]:
    """Make every size larger by one factor. That sees point sizes, transfinite counts and layers."""
    found = list(_trials("count_scaled", "factor", 2.0**30, 1.0, source, **arguments))
    if len(found) < 2 or found[-1][1][1] < _ENOUGH / 8:
        return 2, 0.0
    (coarser, (_, fewer)), (factor, (dim, count)) = found[-2:]
    rate = math.log(count / max(fewer, 1)) / math.log(coarser / factor)
    return dim, count * factor ** min(max(rate, 0.0), dim)


def _by_sampling(source: Source, **arguments: Any) -> tuple[int, float]:
    """Put a floor under the sizes, and read what was asked for. That sees a small, fine zone."""
    found = list(_trials("count_floored", "share", 0.1, 1e-9, source, **arguments))
    dim, count, wanted = found[-1][1] if found else (2, 0, 0.0)
    return dim, wanted if count >= _ENOUGH / 8 else 0.0


def require_modest(source: Source, parameters: dict[str, float], folder: Path) -> None:
    """Refuse a script whose sizes pass the cell limit. If no trial can tell, it is let through."""
    refinements = source.coarsened(1.0)[1]
    for estimate in (_by_scaling, _by_sampling):
        count = 0.0
        with contextlib.suppress(InputError):
            dim, count = estimate(source, path=str(folder / "trial.geo"), parameters=parameters)
            count *= 2 ** (dim * refinements)
        if count > limits.CELLS:
            raise InputError(
                f"its mesh sizes, size fields or transfinite counts ask for about {count:.0e} cells, "
                f"past the limit of {limits.CELLS:,}. Use a coarser mesh."
            )
