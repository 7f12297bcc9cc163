"""What a refinement study found, as a table, a verdict and files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from relaxfem.analyses import extrapolation
from relaxfem.analyses.extrapolation import Estimate
from relaxfem.analyses.result import Result
from relaxfem.case.units import ROUNDING
from relaxfem.pictures import maps, note, plots, report, run_report
from relaxfem.results import storage
from relaxfem.results.stored import REPORT

FORMAT = 1
_TABLE = (
    "Each level is a finer mesh, and the values are those of its last step. The error is that of the "
    "finest level. stress_difference is the relative L² change of the stress field from the level before."
)
_METHOD = (
    "The case is solved on each mesh. From the last three, each quantity gets the rate at which it "
    "converges, as a power of the cell size, and its limit. That is an estimate, and no bound."
)


@dataclass(frozen=True)
class Study:
    """The runs, their `table` by column with a row for each level, and an estimate for each quantity."""

    levels: Sequence[Result]
    table: dict[str, np.ndarray]
    estimates: dict[str, Estimate]

    def _judged(self, *verdicts: str) -> list[str]:
        return [name for name, found in self.estimates.items() if found.verdict in verdicts]

    @property
    def failing(self) -> list[str]:
        """The quantities whose series does not converge."""
        return self._judged(extrapolation.DIVERGES)

    @property
    def verdict(self) -> str:
        """The conclusion, in a sentence or two."""
        if len(self.levels) < 3:
            return (
                "Fewer than three levels cannot show whether the results converge. Compare the levels in "
                "the table, or solve three for an estimate of each error."
            )
        if self.failing:
            good = len(self._judged(extrapolation.CONVERGES, extrapolation.SETTLED))
            return (
                f"The series does not converge for {', '.join(self.failing)}. These may lie at a "
                "singularity or need finer meshes: trust them no further than the levels agree. It "
                f"converges for {good} of the {len(self.estimates)} quantities."
            )
        if loose := self._judged(extrapolation.OSCILLATES):
            return (
                f"The changes shrink from level to level. For {', '.join(loose)} they oscillate, so these "
                "get no limit, and their error is the larger change."
            )
        return "The series converges for every quantity."

    def rows(self) -> list[list[object]]:
        """The table with a row for each quantity, under its heading."""
        levels = [f"level {k}" for k in range(len(self.levels))]
        rows: list[list[object]] = [["quantity", *levels, "rate", "limit", "± error", "verdict"]]
        for name, values in self.table.items():
            found = self.estimates.get(name, Estimate(""))
            rate, error = (float(f"{number:.3g}") for number in (found.rate, found.error))
            kind = name.rpartition(".")[2].rpartition("_")[0]
            alike = [
                own
                for other, own in self.table.items()
                if other.rpartition(".")[2].startswith(kind)
            ]
            size = np.nanmax(np.abs(alike)) if "." in name else float(name == "stress_difference")
            *shown, limit = (
                0 if abs(v) < ROUNDING * size else v for v in (*values.tolist(), found.limit)
            )
            rows.append([name, *shown, rate, limit, error, found.verdict])
        return rows

    def text(self) -> str:
        """The table and the verdict, for a terminal."""
        return f"{report.text_table(self.rows())}\n{self.verdict}"

    def __repr__(self) -> str:
        return self.text()


def _trend(found: Study, name: str) -> plots.Figure:
    unknowns, limit = found.table["unknowns"], found.estimates[name].limit
    figure, axes = plots.panel()
    plots.curves(axes, {"": (unknowns, found.table[name])}, "unknowns", "")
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


def write_study(found: Study, path: Path, stopped: str, subject: note.Subject) -> None:
    """Write study.csv, study.json and report.html. `stopped` says why levels are missing."""
    storage.write_csv(path / "study.csv", {"level": np.arange(len(found.levels))} | found.table)
    known = {
        name: {key: None if value != value else value for key, value in estimate._asdict().items()}
        for name, estimate in found.estimates.items()
    }
    verdict = f"{stopped} {found.verdict}".strip()
    content = {"format": FORMAT, "verdict": verdict, "estimates": known}
    storage.write_json(path / "study.json", content)
    moving = [name for name, e in found.estimates.items() if e.verdict != extrapolation.SETTLED]
    trends = [(name, partial(_trend, found, name)) for name in moving[:15]]
    meshes = [(f"level {k}", partial(_cells, level)) for k, level in enumerate(found.levels)]
    finest = found.levels[-1]
    chapters = [
        report.Chapter("Change with the mesh", [_TABLE], found.rows(), trends),
        report.Chapter(
            "Meshes", ["The results that follow are for the finest mesh."], figures=meshes[-3:]
        ),
        *run_report.results(finest),
    ]
    good = not stopped and not found.failing and len(found.levels) > 2
    answer = note.Headline(verdict, good, finest.summary["warnings"])
    method = [_METHOD, *run_report.method(finest)]
    note.page(
        subject, answer, chapters, method, finest.summary["notes"], run_report.figures(finest)
    ).write(path / REPORT)
