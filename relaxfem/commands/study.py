"""A case on a series of meshes, and what that says about its discretisation error."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

from relaxfem import errors, limits, parallel
from relaxfem.case import Case
from relaxfem.commands import output_folder, sizing
from relaxfem.commands.result import Result
from relaxfem.commands.run import run
from relaxfem.errors import ConvergenceError, InputError, located
from relaxfem.meshing.data import MeshData
from relaxfem.model.description import resolved_input
from relaxfem.pictures import maps, note, plots, run_report, sketch
from relaxfem.pictures.report import Chapter, text_table
from relaxfem.results import comparison, storage
from relaxfem.results.columns import Column
from relaxfem.results.stored import REPORT
from relaxfem.text import zero_if_rounding

FORMAT = 1
SETTLED, CONVERGES, FEW = "settled", "converges", "needs 3 levels"
OSCILLATES, DIVERGES = "oscillates", "DOES NOT CONVERGE"

_SLOWEST = 0.3  # A lower rate is taken as no convergence.
_FASTEST = 20.0  # A higher rate is a change of zero, to rounding.
_SAFETY = 1.25  # Roache's factor for an observed rate
_LEAST_GROWTH = 1.1  # of the cells. With less, gmsh has ignored the size field.
_MOST_TRENDS = 15  # quantities with a picture

# What the solver's tolerance leaves, as a share of:
_HISTORY_NOISE = 1e-6  # the largest value that such a quantity has had;
_FIELD_NOISE = 1e-5  # the stress field's norm, or the largest displacement;
_PROBE_STRESS_NOISE = 1e-4  # the mean size of the stress.

_STUDIED = ("energy", "reaction", "reaction_moment", "u", "stage_u", "stress")  # and "largest_…"
_TABLE = (
    "Each level is a finer mesh, and the values are those of its last step. The error is that of the "
    "finest level. stress_difference is the relative L² change of the stress field from the level before."
)
_METHOD = (
    "The case is solved on each mesh. From the last three, each quantity gets the rate at which it "
    "converges, as a power of the cell size, and its limit. That is an estimate, and no bound."
)


class Estimate(NamedTuple):
    """The limit of a series in h, and how far the finest value may be from the truth. NaN is unknown."""

    verdict: str
    rate: float = math.nan
    limit: float = math.nan
    error: float = math.nan


def extrapolate(
    sizes: Sequence[float], values: Sequence[float], noise: float, best_rate: float
) -> Estimate:
    """Richardson's fit of value = limit + C h^rate to the last three levels.

    Changes below `noise` mean nothing. A rate above `best_rate`, which the elements cannot have, is
    luck: it is reported, but not used.
    """
    if len(values) < 3:
        return Estimate(FEW)
    h1, h2, h3 = (size / sizes[-1] for size in sizes[-3:])
    first, second = values[-2] - values[-3], values[-1] - values[-2]
    if max(abs(first), abs(second)) <= noise:
        return Estimate(SETTLED, limit=values[-1], error=noise)
    if not h1 > h2 > h3 or abs(second) >= abs(first) * _shrinkage(h1, h2, _SLOWEST):
        return Estimate(DIVERGES)
    if first * second < 0 and abs(second) > noise:
        return Estimate(OSCILLATES, error=max(abs(first), abs(second)))
    observed = max(abs(second / first), _shrinkage(h1, h2, _FASTEST))
    rate = brentq(lambda p: _shrinkage(h1, h2, p) - observed, _SLOWEST, _FASTEST + 1)
    remainder = second / (h2 ** min(rate, best_rate) - 1)
    expected = first * _shrinkage(h1, h2, best_rate) / (h2**best_rate - 1)
    error = max(_SAFETY * abs(remainder), _SAFETY * abs(expected), noise)
    return Estimate(CONVERGES, rate, values[-1] + remainder, error)


def judge_changes(sizes: Sequence[float], changes: Sequence[float], noise: float) -> Estimate:
    """The rate at which the norms of the differences between successive fields fall."""
    if min(changes[-2:]) <= noise:
        return Estimate(SETTLED if changes[-1] <= noise else DIVERGES)
    rate = math.log(changes[-1] / changes[-2]) / math.log(sizes[-1] / sizes[-2])
    return Estimate(CONVERGES if rate >= _SLOWEST else DIVERGES, rate)


def _shrinkage(h1: float, h2: float, rate: float) -> float:
    """The second change over the first, for the sizes h1, h2 and 1."""
    return (h2**rate - 1) / (h1**rate - h2**rate)


@dataclass(frozen=True)
class Study:
    """The runs, their `table` by column with a row for each level, and an estimate for each quantity."""

    levels: Sequence[Result]
    table: dict[str, np.ndarray]
    estimates: dict[str, Estimate]

    def _judged(self, *verdicts: str) -> list[str]:
        return [name for name, estimate in self.estimates.items() if estimate.verdict in verdicts]

    @property
    def failing(self) -> list[str]:
        """The quantities whose series does not converge."""
        return self._judged(DIVERGES)

    @property
    def verdict(self) -> str:
        """The conclusion, in a sentence or two."""
        if len(self.levels) < 3:
            return (
                "Fewer than three levels cannot show whether the results converge. Compare the levels in "
                "the table, or solve three for an estimate of each error."
            )
        if self.failing:
            good = len(self._judged(CONVERGES, SETTLED))
            return (
                f"The series does not converge for {', '.join(self.failing)}. These may lie at a "
                "singularity or need finer meshes: trust them no further than the levels agree. It "
                f"converges for {good} of the {len(self.estimates)} quantities."
            )
        if loose := self._judged(OSCILLATES):
            return (
                f"The changes shrink from level to level. For {', '.join(loose)} they oscillate, so these "
                "get no limit, and their error is the larger change."
            )
        return "The series converges for every quantity."

    def _scale(self, name: str) -> float:
        """The size beside which a column's value may be only rounding."""
        if name == "stress_difference":
            return 1.0
        if not (column := Column.parse(name)).owner:
            return 0.0
        dimension = column.meaning.dimension
        alike = [key for key in self.table if Column.parse(key).meaning.dimension == dimension]
        return np.nanmax(np.abs([self.table[key] for key in alike]))

    def rows(self) -> list[list[object]]:
        """The table with a row for each quantity, under its heading."""
        levels = [f"level {k}" for k in range(len(self.levels))]
        rows: list[list[object]] = [["quantity", *levels, "rate", "limit", "± error", "verdict"]]
        for name, values in self.table.items():
            estimate = self.estimates.get(name, Estimate(""))
            rate, error = (float(f"{number:.3g}") for number in (estimate.rate, estimate.error))
            scale = self._scale(name)
            *shown, limit = (zero_if_rounding(v, scale) for v in (*values.tolist(), estimate.limit))
            rows.append([name, *shown, rate, limit, error, estimate.verdict])
        return rows

    def text(self) -> str:
        """The table and the verdict, for a terminal."""
        return f"{text_table(self.rows())}\n{self.verdict}"

    def __repr__(self) -> str:
        return self.text()


def _trend(outcome: Study, name: str) -> plots.Figure:
    unknowns, limit = outcome.table["unknowns"], outcome.estimates[name].limit
    figure, axes = plots.panel()
    plots.curves(axes, {"": (unknowns, outcome.table[name])}, "unknowns", "")
    axes.set_xscale("log")
    axes.set_xticks(unknowns[[0, -1]], unknowns[[0, -1]])
    axes.set_xticks([], minor=True)
    if not math.isnan(limit):
        axes.axhline(limit, color="black", linestyle=":", label="limit")
        axes.legend()
    return figure


def _cells(level: Result) -> plots.Figure:
    surface = maps.surface_of(level)
    figure, axes = plots.panel(surface.inches(3.6, 3.6), (0.05, 0.05, 0.05, 0.3))
    surface.draw_cells(axes, f"{level.summary['cells']:,} cells")
    return figure


def _write(outcome: Study, stopped: str, subject: note.Subject) -> None:
    """Write study.csv, study.json and report.html. `stopped` says why levels are missing."""
    folder, levels, estimates = subject.folder, outcome.levels, outcome.estimates
    storage.write_csv(folder / "study.csv", {"level": np.arange(len(levels))} | outcome.table)
    known = {  # JSON has no NaN, which is the one value that differs from itself.
        name: {key: None if value != value else value for key, value in estimate._asdict().items()}
        for name, estimate in estimates.items()
    }
    verdict = f"{stopped} {outcome.verdict}".strip()
    content = {"format": FORMAT, "verdict": verdict, "estimates": known}
    storage.write_json(folder / "study.json", content)
    moving = [name for name in estimates if estimates[name].verdict != SETTLED]
    trends = [(name, partial(_trend, outcome, name)) for name in moving[:_MOST_TRENDS]]
    meshes = [(f"level {k}", partial(_cells, level)) for k, level in enumerate(levels)][-3:]
    finest = levels[-1]
    chapters = [
        Chapter("Change with the mesh", [_TABLE], outcome.rows(), trends),
        Chapter("Meshes", ["The results that follow are for the finest mesh."], figures=meshes),
        *run_report.results(finest),
    ]
    good = not stopped and not outcome.failing and len(levels) > 2
    method = [_METHOD, *run_report.method(finest)]
    page = note.page(subject, verdict, good, chapters, method, run_report.solver_figures(finest))
    page.write(folder / REPORT)


def _evaluate(levels: Sequence[Result], case: Case, dim: int) -> Study:
    table = {key: np.array([one.summary[key] for one in levels]) for key in ("cells", "unknowns")}
    sizes = (table["cells"] ** (-1 / dim)).tolist()
    fields = levels[-1].fields().point_data
    noise = {"u": _FIELD_NOISE * float(np.abs(fields["displacement"]).max())}
    noise["stage_u"] = noise["u"]
    noise["stress"] = _PROBE_STRESS_NOISE * float(np.linalg.norm(fields["stress"], axis=1).mean())
    kinds = {}
    for name, values in levels[0].history.items():
        quantity = Column.parse(name).quantity
        if (quantity in _STUDIED or quantity.startswith("largest_")) and not np.isnan(values[-1]):
            # A moment that is zero by symmetry takes its noise from the forces.
            kinds[name] = kind = "reaction" if quantity == "reaction_moment" else quantity
            largest = np.nanmax(np.abs(levels[-1].history[name]))
            noise[kind] = max(noise.get(kind, 0.0), _HISTORY_NOISE * largest)
    estimates = {}
    for name, kind in kinds.items():
        table[name] = np.array([level.history[name][-1] for level in levels])
        estimates[name] = extrapolate(sizes, table[name].tolist(), noise[kind], 2 * case.degree)
    changes = [comparison.stress_difference(*pair) for pair in itertools.pairwise(levels)]
    table["stress_difference"] = np.array([math.nan, *changes])
    if len(changes) > 1:
        estimates["stress_difference"] = judge_changes(sizes, changes, _FIELD_NOISE)
    return Study(levels, table, estimates)


class _Series:
    """The meshes of a study, on rank 0."""

    def __init__(self, case: Case, levels: int, adaptive: bool) -> None:
        self.case, self.adaptive = case, adaptive
        self.geometry, self.problem = sizing.geometry_of(case)
        mesh = self.geometry.mesh
        growth = sizing.GROWTH if adaptive else 2**mesh.dim
        with located(f"{levels} levels"):
            limits.require_cells(len(mesh.cells) * growth ** (levels - 1))
        if adaptive:
            self.geometry.require_remeshable()

    def mesh(self, done: Sequence[Result]) -> MeshData:
        if not self.adaptive or not done:
            return self.geometry.refined(len(done))
        fields = done[-1].fields()
        old = comparison.as_mesh(fields)
        wanted = sizing.GROWTH * len(fields.cells)
        sizes = sizing.size_field(self.case, old, fields.cell_data["stress_error"], wanted)
        mesh = self.geometry.remeshed(old, sizes)
        if len(mesh.cells) < _LEAST_GROWTH * done[-1].summary["cells"]:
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
    path = Path(out)
    done: list[Result] = []
    case.require_stiffness()
    errors.whole("levels", levels, 2, 30)
    series = cast(_Series, parallel.on_root(comm, lambda: _Series(case, levels, adaptive)))

    def conclude(stopped: str = "") -> Study:
        outcome = _evaluate(done, case, series.geometry.mesh.dim)
        given = resolved_input(case, series.problem)
        drawing = partial(sketch.draw, case, series.problem)
        finest = done[-1].summary
        remarks = finest.get("resultants", ()), finest["warnings"], finest["notes"]
        _write(outcome, stopped, note.Subject("study", path, case.source, given, drawing, *remarks))
        return outcome

    with output_folder.claim(comm, path, "study", case, resume, overwrite) as folder:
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
