"""A case on a series of meshes, and what that says about its discretisation error."""

import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from relaxfem import errors, limits, parallel
from relaxfem.case import Case
from relaxfem.errors import ConvergenceError, InputError, located
from relaxfem.inputs.problem import load_mesh, prepare
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.remesh import Geometry
from relaxfem.results import comparison, plots, recorder, report, storage
from relaxfem.results.result import REPORT, Result
from relaxfem.running import run
from relaxfem.studies import adaptivity, extrapolation
from relaxfem.studies.extrapolation import Estimate

FORMAT = 1

_LEVEL = "level[0-9]*"
_ENTRIES = ("study.json", "study.csv", REPORT, *(f"{_LEVEL}/{entry}" for entry in recorder.ENTRIES))
_QUANTITY = re.compile(r"energy$|.*\.(reaction|u|stage_u|stress)_[xyz]+$")


@dataclass(frozen=True)
class Study:
    """The runs, their `table` by column with a row for each level, and an estimate for each quantity."""

    levels: Sequence[Result]
    table: dict[str, np.ndarray]
    estimates: dict[str, Estimate]

    @property
    def failing(self) -> list[str]:
        """The quantities whose series does not converge."""
        return [
            name
            for name, found in self.estimates.items()
            if found.verdict == extrapolation.DIVERGES
        ]

    @property
    def verdict(self) -> str:
        """The conclusion, in a sentence or two."""
        if len(self.levels) < 3:
            return "Fewer than three levels cannot show whether the series converges."
        if self.failing:
            return (
                f"The series does not converge for {', '.join(self.failing)}. Do not rely on these "
                "values: they may lie at a singularity, or need finer meshes."
            )
        if loose := [
            name
            for name, found in self.estimates.items()
            if found.verdict == extrapolation.OSCILLATES
        ]:
            return f"The changes shrink, but {', '.join(loose)} cannot be extrapolated, because they oscillate."
        return "The series converges for every quantity."

    def rows(self) -> list[list[object]]:
        """The table with a row for each quantity, under its heading."""
        head = [
            "quantity",
            *(f"level {k}" for k in range(len(self.levels))),
            "rate",
            "limit",
            "± error",
            "verdict",
        ]
        rows: list[list[object]] = [list(head)]
        for name, values in self.table.items():
            found = self.estimates.get(name, Estimate(""))
            rough = [float(f"{number:.3g}") for number in (found.rate, found.error)]
            rows.append([name, *values.tolist(), rough[0], found.limit, rough[1], found.verdict])
        return rows

    def text(self) -> str:
        """The table and the verdict, for a terminal."""
        return f"{report.text_table(self.rows())}\n{self.verdict}"


def _evaluate(levels: Sequence[Result], case: Case, dim: int) -> Study:
    table = {
        key: np.array([level.summary[key] for level in levels]) for key in ("cells", "unknowns")
    }
    sizes = (table["cells"] ** (-1 / dim)).tolist()
    kinds = {name: match[1] for name in levels[0].history if (match := _QUANTITY.match(name))}
    table |= {name: np.array([level.history[name][-1] for level in levels]) for name in kinds}
    estimates = {}
    for name, kind in kinds.items():
        # What the solver's tolerance leaves, against the largest value that this kind has had.
        scale = max(
            np.abs(levels[-1].history[other]).max() for other in kinds if kinds[other] == kind
        )
        noise = scale * (1e-6 if kind in (None, "reaction") else 1e-4)
        estimates[name] = extrapolation.extrapolate(
            sizes, table[name].tolist(), noise, 2 * case.degree
        )
    changes = [comparison.stress_difference(*pair) for pair in itertools.pairwise(levels)]
    table["stress_difference"] = np.array([math.nan, *changes])
    if len(changes) > 1:
        estimates["stress_difference"] = extrapolation.judge_changes(sizes, changes, noise=1e-5)
    return Study(levels, table, estimates)


def _figures(found: Study) -> list[tuple[str, plots.Figure]]:
    figures = []
    for name, estimate in found.estimates.items():
        if estimate.verdict != extrapolation.SETTLED and len(figures) < 15:
            figure, (axes,) = plots.panels(1, 1, (3.7, 2.8))
            plots.curves(axes, {"": (found.table["unknowns"], found.table[name])}, "unknowns", "")
            axes.set_xscale("log")
            axes.set_xticks(found.table["unknowns"][[0, -1]], found.table["unknowns"][[0, -1]])
            axes.set_xticks([], minor=True)
            if not math.isnan(estimate.limit):
                axes.axhline(estimate.limit, color="black", linestyle=":", label="limit")
                axes.legend()
            figures.append((name, figure))
    return figures


def _write(found: Study, path: Path, stopped: str) -> None:
    storage.write_csv(path / "study.csv", {"level": range(len(found.levels))} | found.table)
    known = {
        name: {key: None if value != value else value for key, value in estimate._asdict().items()}
        for name, estimate in found.estimates.items()
    }
    verdict = f"{stopped} {found.verdict}".strip()
    storage.write_json(
        path / "study.json", {"format": FORMAT, "verdict": verdict, "estimates": known}
    )
    meshes, grid = plots.panels(1, min(len(found.levels), 3), (3.7, 3.7))
    for axes, (k, level) in zip(grid, list(enumerate(found.levels))[-3:], strict=True):
        plots.Surface(level.mesh()).draw_cells(axes, f"level {k}: {level.summary['cells']:,} cells")
    method = (
        "Values are those of the last step. The rate is the power of the cell size. The error is that "
        "of the finest level. stress_difference is the relative L² change from the level before."
    )
    sections = [
        report.Section("Levels", [method], found.rows(), _figures(found)),
        report.Section(
            "Meshes", ["The sections that follow are for the finest mesh."], figures=[("", meshes)]
        ),
        *report.run_sections(found.levels[-1]),
    ]
    good = not stopped and not found.failing and len(found.levels) > 2
    report.write(path / REPORT, f"study {path.resolve().name}", verdict, good, sections)


class _Series:
    """The meshes of a study, on rank 0."""

    def __init__(self, case: Case, levels: int, adaptive: bool) -> None:
        self.adaptive = adaptive
        with located(case.source):
            mesh = load_mesh(case)
        prepare(replace(case, mesh=mesh))
        script = None if isinstance(case.mesh, MeshData) else Path(case.mesh)
        self.geometry = Geometry(
            mesh,
            script if script and script.suffix.lower() == ".geo" else None,
            case.mesh_parameters,
        )
        with located(f"{levels} levels"):
            limits.require_cells(
                len(mesh.cells) * (adaptivity.GROWTH if adaptive else 2**mesh.dim) ** (levels - 1)
            )
        if adaptive:
            self.geometry.require_remeshable()

    def mesh(self, done: Sequence[Result]) -> MeshData:
        if not self.adaptive or not done:
            return self.geometry.refined(len(done))
        cells = done[-1].summary["cells"]
        mesh = self.geometry.remeshed(*adaptivity.size_field(done[-1], adaptivity.GROWTH * cells))
        if len(mesh.cells) < 1.1 * cells:
            raise InputError(
                "gmsh did not refine the mesh. Does the script fix it with Transfinite? Leave out --adaptive."
            )
        return mesh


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
    errors.whole("levels", levels, 2, 30)
    if resume and overwrite:
        raise InputError("--resume keeps earlier results and --overwrite replaces them. Pass one.")
    series = parallel.on_root(comm, lambda: _Series(case, levels, adaptive))
    folder = parallel.on_root(comm, lambda: storage.Folder(path, _ENTRIES, resume or overwrite))

    def conclude(stopped: str = "") -> Study:
        assert series is not None
        found = _evaluate(done, case, series.geometry.mesh.dim)
        _write(found, path, stopped)
        return found

    with contextlib.ExitStack() as stack:
        if folder:
            stack.callback(folder.release)
        parallel.on_root(comm, lambda: folder.clear() if folder and overwrite else None)
        for level in range(levels):
            # Only rank 0 looks at a case's mesh, so the others never get it.
            level_case = replace(
                case,
                mesh=parallel.on_root(comm, lambda: series and series.mesh(done)) or case.mesh,
                fields_every=limits.STEPS,
            )
            try:
                done.append(
                    run(
                        level_case,
                        path / f"level{level}",
                        resume=resume,
                        report=False,
                        progress=progress,
                        comm=comm,
                    )
                )
            except ConvergenceError as error:
                message = f"Level {level} stopped: {error}"
                parallel.on_root(comm, lambda text=message: done and conclude(text))
                raise ConvergenceError(message) from None
        return parallel.from_root(comm, conclude)
