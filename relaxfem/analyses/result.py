"""What a user gets from a run: its stored results, which can draw themselves.

Matplotlib is slow to import, so each method imports what it needs.
"""

from pathlib import Path
from typing import Any

from relaxfem.results.stored import StoredRun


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


def load(folder: str | Path) -> Result:
    """Open the output folder of a run."""
    return Result(folder)
