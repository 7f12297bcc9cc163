"""What a user gets from a run: its stored results, which can draw themselves.

Matplotlib is slow to import, so each method imports what it needs.
"""

import pkgutil
from dataclasses import fields
from pathlib import Path
from typing import Any

from relaxfem.errors import InputError
from relaxfem.results import storage
from relaxfem.results.stored import FORMATS, SUMMARY, StoredRun

# What each command returns. It is imported only when such a folder is opened.
_OUTCOMES = {
    "safety": "bounds.outcome:Collapse",
    "capacity": "bounds.outcome:Collapse",
    "bracket": "bounds.energy_outcome:Bracket",
    "seepage": "flow.outcome:Seepage",
    "sweep": "results.sweep_table:Sweep",
}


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


def load(folder: str | Path) -> Any:
    """Open the output folder of any command but `study`, as what that returned.

    The second release let a run and a collapse analysis share a folder. That opens as the run.
    """
    for name, newest in FORMATS.items():
        if (path := Path(folder, f"{name}.json")).exists() and not Path(folder, SUMMARY).exists():
            kind = pkgutil.resolve_name(f"relaxfem.{_OUTCOMES[name]}")
            stored = storage.read_json(path, newest)
            try:
                return kind(**{f.name: stored[f.name] for f in fields(kind) if f.name in stored})
            except TypeError:
                raise InputError(f"{path} is damaged, or relaxfem did not write it.") from None
    return Result(folder)
