"""A run's output folder as arrays and PyVista meshes."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.results import paraview, storage

FORMAT = 1
HISTORY, SUMMARY, REPORT = "history.csv", "summary.json", "report.html"


class Result:
    """The steps that a run has finished, whether or not it reached its end."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.summary: dict[str, Any] = storage.read_json(self.folder / SUMMARY, FORMAT)

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv by name. It is empty if no step has converged."""
        path = self.folder / HISTORY
        try:
            return storage.read_csv(path) if path.exists() else {}
        except ValueError:
            raise InputError(f"{path} is damaged.") from None

    @property
    def field_steps(self) -> list[int]:
        """The numbers of the steps whose fields are stored."""
        return list(paraview.read_series(self.folder))

    def mesh(self, step: int | None = None) -> Any:
        """A step's fields, by default the last's, as a `pyvista.UnstructuredGrid`.

        The cells that are present are in the input mesh's order. The points' order does not depend
        on the ranks.
        """
        import pyvista  # It is slow to import, and a run needs it only for its report.

        steps = self.field_steps
        if not steps or (step is not None and step not in steps):
            raise InputError(f"{self.folder} has no fields for step {step or 1}. It has {steps}.")
        path = paraview.step_file(self.folder, step or steps[-1])
        pieces = pyvista.read(path) if path.exists() else None
        stage = math.ceil(paraview.read_series(self.folder)[step or steps[-1]]) - 1
        counts = self.summary.get("cells_by_stage")
        if pieces is None or pieces.n_cells != (counts[stage] if counts else self.summary["cells"]):
            raise InputError(f"{path} or one of its pieces is missing or damaged.")
        by_id = np.argsort(pieces.cell_data["cell_id"])
        nodes = pieces.cell_connectivity.reshape(pieces.n_cells, -1)[by_id]
        _, first, cells = np.unique(
            pieces.point_data["node_id"][nodes], return_index=True, return_inverse=True
        )
        by_use = np.argsort(first)
        kept = nodes.ravel()[first[by_use]]
        cells = np.argsort(by_use)[cells]
        grid = pyvista.UnstructuredGrid({int(pieces.celltypes[0]): cells}, pieces.points[kept])
        grid.point_data.update({k: v[kept] for k, v in pieces.point_data.items() if k != "node_id"})
        grid.cell_data.update({k: v[by_id] for k, v in pieces.cell_data.items()})
        return grid


def load(folder: str | Path) -> Result:
    """Open the output folder of a run."""
    return Result(folder)
