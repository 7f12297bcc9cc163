"""gmsh's .geo scripts: the mesh that gmsh would save, raised to second order."""

import contextlib
import math
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from relaxfem import limits
from relaxfem.errors import InputError, RelaxfemError, unknown
from relaxfem.meshing.cleaning import clean
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.formats import geo_text, isolated, msh
from relaxfem.meshing.formats.geo_text import Source
from relaxfem.meshing.formats.isolated.server import OUT_OF_MEMORY
from relaxfem.meshing.raw import RawMesh
from relaxfem.meshing.validity import FoldedCells

# Coarse trials, which take a few seconds in all, tell how many cells a script would give.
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
            counts = isolated.call("gmsh", task, _TRIAL, **arguments, **{key: value})
        except isolated.TaskDied:
            return
        yield value, counts
        dim, count = counts[:2]
        if count >= _ENOUGH or dim < 2:
            return
        finer = (1.2 * _ENOUGH / max(count, 1)) ** (1 / dim)
        value /= min(max(finer, 1.5), 8.0 if dim == 2 else 4.0)


def _by_scaling(source: Source, **arguments: Any) -> tuple[int, float]:
    """Make every size larger by one factor. That sees point sizes, transfinite counts and layers."""
    trials = list(_trials("count_scaled", "factor", 2.0**30, 1.0, source, **arguments))
    if len(trials) < 2 or trials[-1][1][1] < _ENOUGH / 8:
        return 2, 0.0
    (coarser, (_, fewer)), (factor, (dim, count)) = trials[-2:]
    rate = math.log(count / max(fewer, 1)) / math.log(coarser / factor)
    return dim, count * factor ** min(max(rate, 0.0), dim)


def _by_sampling(source: Source, **arguments: Any) -> tuple[int, float]:
    """Put a floor under the sizes, and read what was asked for. That sees a small, fine zone."""
    trials = list(_trials("count_floored", "share", 0.1, 1e-9, source, **arguments))
    dim, count, wanted = trials[-1][1] if trials else (2, 0, 0.0)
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


_FIRST_TRY = isolated.Budget(seconds=3.5, megabytes=2000)


def _as_saved(content: dict[str, Any]) -> RawMesh:
    """Scale the nodes, and keep the cells of the physical groups if there are any."""
    limits.require_cells(content.get("too_many", 0))
    geo_text.require_whole(content["files_read"])
    dim = content["dim"]
    elements = content["elements"]
    meshed = {tag for (tag_dim, tag), parts in elements.items() if tag_dim == dim and parts}
    wanted = {tag for tag_dim, _, _, tags in content["groups"] if tag_dim == dim for tag in tags}
    if not wanted or content["save_all"]:
        wanted = {tag for tag_dim, tag in elements if tag_dim == dim}
    kind = "volume" if dim == 3 else "surface"
    if empty := sorted(wanted & set(content["empty"]) - meshed):
        raise InputError(
            f"gmsh made no cells in {kind} {empty[0]}. Open the file in gmsh to mend it."
        )
    kept = {key: parts for key, parts in elements.items() if key[0] < dim or key[1] in wanted}
    raw = msh.raw_mesh(content | {"elements": kept})
    raw.points = raw.points * content["scale"]
    if left_out := sorted(meshed - wanted):
        listed = ", ".join(map(str, left_out[:10]))
        raw.notes.append(
            f"Left out of the mesh: {kind} {listed}. gmsh keeps only what is in a physical group, so add "
            "it to one if you need it."
        )
    if content["scale"] != 1:
        raw.notes.append(f"Mesh.ScalingFactor multiplies the coordinates by {content['scale']:g}.")
    raw.warnings += [f"gmsh warns: {line}." for line in dict.fromkeys(content["warnings"])][:10]
    return raw


def _unfolded(generate: Callable[..., dict[str, Any]], merge_nodes: bool) -> MeshData:
    """Where curved cells fold, gmsh bends their inner edges too. Straightening is the last resort."""
    raw = _as_saved(generate(untangle=False))
    with contextlib.suppress(FoldedCells):
        return clean(raw, merge_nodes, mend=False)
    with contextlib.suppress(RelaxfemError, isolated.TaskDied):
        bent = _as_saved(generate(untangle=True))
        bent.notes.append("Some curved cells folded, so gmsh has moved nodes inside the mesh.")
        return clean(bent, merge_nodes, mend=False)
    return clean(raw, merge_nodes)


@contextlib.contextmanager
def _deaths_named() -> Iterator[None]:
    try:
        yield
    except isolated.TaskDied as death:
        if death.status == 0:
            raise InputError("its command Exit ends gmsh too early. Remove that line.") from None
        if death.status in (OUT_OF_MEMORY, -signal.SIGKILL):
            raise RelaxfemError("gmsh ran out of memory. Use a coarser mesh.") from None
        raise InputError("gmsh crashed on it. Open the file in gmsh to mend it.") from None


@dataclass(frozen=True)
class Script:
    """A .geo file, with values for the constants of its DefineConstant."""

    path: Path
    parameters: Mapping[str, float]
    merge_nodes: bool = False

    def _require_parameters(self, source: geo_text.Source) -> None:
        known = source.assigned
        if set(self.parameters) - known and source.hides_includes:
            known = set(isolated.call("gmsh", "variables", path=str(self.path)))
        for name in sorted(set(self.parameters) - known):
            raise unknown("mesh parameter", name, sorted(known))

    def mesh(self, refinements: int = 0, sizes: dict[str, Any] | None = None) -> MeshData:
        """Mesh it. `sizes` is a view that replaces its own, and `refinements` halve every edge."""
        source = geo_text.Source(self.path)
        with _deaths_named(), isolated.scratch_folder() as folder:
            self._require_parameters(source)
            arguments: dict[str, Any] = {
                "path": str(source.runnable(folder)),
                "parameters": dict(self.parameters),
                "sizes": sizes,
                "refinements": refinements,
                "most_cells": limits.CELLS,
            }

            def generate(untangle: bool) -> dict[str, Any]:
                run = partial(isolated.call, "gmsh", "mesh_script", untangle=untangle, **arguments)
                if not (untangle or refinements or sizes):
                    # Most scripts are done at once. Only a slow one has its size checked first.
                    with contextlib.suppress(isolated.TaskDied):
                        return run(budget=_FIRST_TRY)
                    require_modest(source, dict(self.parameters), folder)
                return run()

            return _unfolded(generate, self.merge_nodes)


def mesh_outline(outline: dict[str, Any], sizes: dict[str, Any]) -> MeshData:
    """Mesh the geometry that `remesh.trace_geometry` gives, to a view of sizes."""
    arguments = {"outline": outline, "sizes": sizes, "refinements": 0, "most_cells": limits.CELLS}
    with _deaths_named():
        return _unfolded(partial(isolated.call, "gmsh", "mesh_outline", None, **arguments), False)
