"""What a user gets from a run: its stored results, which can draw themselves.

Matplotlib is slow to import, so each method imports what it needs.
"""

from dataclasses import fields
from pathlib import Path
from typing import Any

from relaxfem.errors import InputError
from relaxfem.results import storage
from relaxfem.results.stored import SUMMARY, StoredRun


class Result(StoredRun):
    """The steps that a run has finished, with their pictures."""

    def curve(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        axes: Any = None,
        label: str | None = None,
    ) -> Any:
        """Plot the column `y` against `x`, one column against the load factor, or load against settlement.

        It draws on Matplotlib `axes` if there are any, and returns the figure.
        """
        from relaxfem.pictures import charts

        return charts.curve(self, x, y, axes, label)

    def contour(
        self,
        field: str = "displacement",
        step: int | None = None,
        *,
        axes: Any = None,
        limits: tuple[float, float] | None = None,
    ) -> Any:
        """Draw a field, such as "failed_fraction", or a component, such as "stress_xx". Return the figure."""
        from relaxfem.pictures import maps

        return maps.contour(maps.surface_of(self, step), field, axes, limits)

    def stress_difference(self, other: "Result") -> float:
        """The L² distance between the last stress fields, over the size of the other's."""
        from relaxfem.results import comparison

        return comparison.stress_difference(self, other)

    def _repr_html_(self) -> str:
        from relaxfem.pictures import run_report

        return run_report.glance(self)


def _outcome(name: str) -> tuple[Any, int]:
    """What a command returns, and the newest format of its file."""
    if name == "sweep":
        from relaxfem.results import sweep_table

        return sweep_table.Sweep, sweep_table.FORMAT
    if name == "seepage":
        from relaxfem.flow.outcome import Seepage
        from relaxfem.results import proof_files

        return Seepage, proof_files.SEEPAGE_FORMAT
    from relaxfem.bounds.energy_outcome import Bracket
    from relaxfem.bounds.outcome import Collapse
    from relaxfem.results.proof_files import BRACKET_FORMAT, COLLAPSE_FORMAT

    return (Bracket, BRACKET_FORMAT) if name == "bracket" else (Collapse, COLLAPSE_FORMAT)


def load(folder: str | Path) -> Any:
    """Open the output folder of any command but `study`, as what that returned.

    The second release let a run and a collapse analysis share a folder. That opens as the run.
    """
    for name in ("safety", "capacity", "bracket", "seepage", "sweep"):
        if (path := Path(folder, f"{name}.json")).exists() and not Path(folder, SUMMARY).exists():
            kind, newest = _outcome(name)
            stored = storage.read_json(path, newest)
            try:
                return kind(**{f.name: stored[f.name] for f in fields(kind) if f.name in stored})
            except TypeError:
                raise InputError(f"{path} is damaged, or relaxfem did not write it.") from None
    return Result(folder)
