"""A run's output folder as arrays and PyVista meshes."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError, unknown
from relaxfem.results import paraview, storage

FORMAT = 1  # of a run's summary
FORMATS = {"safety": 1, "capacity": 1, "bracket": 1, "seepage": 1, "sweep": 1}  # of each NAME.json
HISTORY, SUMMARY, REPORT = "history.csv", "summary.json", "report.html"
PROFILES, STRUCTURES = "profiles", "structures"


def table_file(kind: str, name: str) -> Path:
    """The file of one of the `PROFILES` or the `STRUCTURES`, within the output folder."""
    return Path(kind, f"{name}.csv")


def _table(path: Path) -> dict[str, Floats]:
    try:
        return storage.read_csv(path) if path.exists() else {}
    except ValueError:
        raise InputError(f"{path} is damaged.") from None


class StoredRun:
    """The steps that a run has finished, whether or not it reached its end."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.summary: dict[str, Any] = storage.read_json(self.folder / SUMMARY, FORMAT)

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv by name. It is empty if no step has converged."""
        return _table(self.folder / HISTORY)

    def profile(self, name: str) -> dict[str, Floats]:
        """The columns of a profile's table. It is empty until a stage has ended."""
        names = [table["name"] for table in self.summary["input"].get("profile", [])]
        if name not in names:
            raise unknown("profile", name, names)
        return _table(self.folder / table_file(PROFILES, name))

    def structure(self, name: str) -> dict[str, Floats]:
        """The columns of a structure's table, which has rows for each stage in which it was there."""
        if name not in (names := list(self.summary.get("structures", {}))):
            raise unknown("structure", name, names)
        return _table(self.folder / table_file(STRUCTURES, name))

    @property
    def field_steps(self) -> list[int]:
        """The numbers of the steps whose fields are stored."""
        return list(paraview.read_series(self.folder))

    @property
    def verdict(self) -> str:
        """How the run has ended, in a sentence."""
        steps, status = self.summary["steps"], self.summary["status"]
        if status == "done":
            return f"All {steps} steps converged." if steps > 1 else "Its one step converged."
        return f"Stopped: {self.summary['message']}" if status != "running" else "It has not ended."

    def fields(self, step: int | None = None) -> paraview.Piece:
        """What `mesh` holds, as plain arrays."""
        steps = self.field_steps
        if not steps or (step is not None and step not in steps):
            raise InputError(f"{self.folder} has no fields for step {step or 1}. It has {steps}.")
        step = step or steps[-1]
        piece = paraview.read_step(self.folder, step)
        stage = math.ceil(paraview.read_series(self.folder)[step]) - 1
        counts = self.summary.get("cells_by_stage")
        if len(piece.cells) != (counts[stage] if counts else self.summary["cells"]):
            path = paraview.step_file(self.folder, step)
            raise InputError(f"{path} or one of its pieces is missing or damaged.")
        return piece

    def mesh(self, step: int | None = None) -> Any:
        """A step's fields, by default the last's, as a `pyvista.UnstructuredGrid`.

        The cells that are present are in the input mesh's order. The points' order does not depend
        on the ranks.
        """
        import pyvista  # It is slow to import.

        piece = self.fields(step)
        count, width = piece.cells.shape
        cells = np.insert(piece.cells, 0, width, axis=1).ravel()
        grid = pyvista.UnstructuredGrid(cells, np.full(count, piece.vtk_type), piece.points)
        grid.point_data.update(piece.point_data)
        grid.cell_data.update(piece.cell_data)
        return grid

    def __repr__(self) -> str:
        cells, warnings = self.summary["cells"], len(self.summary["warnings"])
        return f"<Result in {self.folder}, {cells:,} cells. {self.verdict} Warnings: {warnings}>"
