"""A case on a series of meshes, and what that says about its discretisation error."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from mpi4py import MPI

from relaxfem import errors, limits, parallel
from relaxfem.analyses import adaptivity, conduct, extrapolation, sizing
from relaxfem.analyses.load_steps import run
from relaxfem.analyses.refinement_report import Study, write_study
from relaxfem.analyses.result import Result
from relaxfem.case import Case
from relaxfem.errors import ConvergenceError, InputError, located
from relaxfem.meshing.data import MeshData
from relaxfem.model.description import resolved_input
from relaxfem.pictures import note, sketch
from relaxfem.results import comparison

_QUANTITY = re.compile(
    r"energy$|.*\.(reaction|u|stage_u|stress)_([xyz]+|moment)$|.*\.largest_(\w+)$"
)
_LEAST_GROWTH = 1.1  # of the cells. With less, gmsh has ignored the size field.


def _evaluate(levels: Sequence[Result], case: Case, dim: int) -> Study:
    table = {key: np.array([one.summary[key] for one in levels]) for key in ("cells", "unknowns")}
    sizes = (table["cells"] ** (-1 / dim)).tolist()
    kinds = {
        name: match[3] or match[1] for name in levels[0].history if (match := _QUANTITY.match(name))
    }
    kinds = {name: kinds[name] for name in kinds if not np.isnan(levels[0].history[name][-1])}
    table |= {name: np.array([level.history[name][-1] for level in levels]) for name in kinds}
    grid, estimates = levels[-1].fields().point_data, {}
    typical = dict.fromkeys(("u", "stage_u"), 0.1 * float(np.abs(grid["displacement"]).max()))
    typical["stress"] = float(np.linalg.norm(grid["stress"], axis=1).mean())
    for name, kind in kinds.items():
        # What the solver's tolerance leaves, against the size that this kind of quantity has.
        alike = [levels[-1].history[other] for other in kinds if kinds[other] == kind]
        largest = max(np.nanmax(np.abs(values)) for values in alike)
        noise = max(1e-6 * largest, 1e-4 * typical.get(kind, 0.0))
        series = table[name].tolist()
        estimates[name] = extrapolation.extrapolate(sizes, series, noise, 2 * case.degree)
    changes = [comparison.stress_difference(*pair) for pair in itertools.pairwise(levels)]
    table["stress_difference"] = np.array([math.nan, *changes])
    if len(changes) > 1:
        estimates["stress_difference"] = extrapolation.judge_changes(sizes, changes, noise=1e-5)
    return Study(levels, table, estimates)


class _Series:
    """The meshes of a study, on rank 0."""

    def __init__(self, case: Case, levels: int, adaptive: bool) -> None:
        self.case, self.adaptive = case, adaptive
        self.geometry, self.problem = sizing.geometry_of(case)
        mesh = self.geometry.mesh
        growth = adaptivity.GROWTH if adaptive else 2**mesh.dim
        with located(f"{levels} levels"):
            limits.require_cells(len(mesh.cells) * growth ** (levels - 1))
        if adaptive:
            self.geometry.require_remeshable()

    def mesh(self, done: Sequence[Result]) -> MeshData:
        if not self.adaptive or not done:
            return self.geometry.refined(len(done))
        cells, fields = done[-1].summary["cells"], done[-1].fields()
        old, wanted = comparison.as_mesh(fields), adaptivity.GROWTH * len(fields.cells)
        sizes = adaptivity.size_field(self.case, old, fields.cell_data["stress_error"], wanted)
        mesh = self.geometry.remeshed(old, sizes)
        if len(mesh.cells) < _LEAST_GROWTH * cells:
            raise InputError(
                "gmsh did not refine the mesh. Does the script fix it with Transfinite? "
                f"Leave out {errors.option('adaptive')}."
            )
        return mesh


@parallel.terminable()
def study(
    case: Case,
    out: str | Path,
    *,
    levels: int = 3,
    adaptive: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    comm: parallel.Comm = MPI.COMM_WORLD,
) -> Study:
    """Run a case on `levels` meshes, each with half the cell size or, if `adaptive`, twice the cells."""
    path, done = Path(out), list[Result]()
    case.require_stiffness()
    errors.whole("levels", levels, 2, 30)
    series = cast(_Series, parallel.on_root(comm, lambda: _Series(case, levels, adaptive)))

    def conclude(stopped: str = "") -> Study:
        found = _evaluate(done, case, series.geometry.mesh.dim)
        given, drawing = (
            resolved_input(case, series.problem),
            partial(sketch.draw, case, series.problem),
        )
        write_study(found, path, stopped, note.Subject("study", path, case.source, given, drawing))
        return found

    with conduct.claimed(comm, path, "study", case, resume, overwrite) as folder:
        parallel.on_root(comm, lambda: folder.clear() if folder and overwrite else None)
        for level in range(levels):
            # Only rank 0 looks at a case's mesh, so the others never get it.
            mesh = parallel.on_root(comm, lambda: series.mesh(done))
            on_level = replace(case, mesh=mesh or case.mesh, fields_every=limits.STEPS)
            options: dict = {"resume": resume, "report": False, "progress": progress, "comm": comm}
            try:
                done.append(run(on_level, path / f"level{level}", **options))
            except ConvergenceError as error:
                message = f"Level {level} stopped: {error}"
                if done:
                    parallel.on_root(comm, partial(conclude, message))
                raise ConvergenceError(message) from None
        return parallel.from_root(comm, conclude)
