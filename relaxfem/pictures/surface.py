"""A step's fields on a `View` of its mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from relaxfem.arrays import Floats
from relaxfem.case.units import Units, number
from relaxfem.meshing import reference
from relaxfem.pictures import scales, view
from relaxfem.results import comparison
from relaxfem.results.paraview import Piece

_NO_UNITS = Units()
_NO_VALUE = (0.85, 0.85, 0.85, 1.0)


class Surface(view.View):
    """`skin` has the fields, from a `Piece` or a PyVista grid. `moved` is added to the points.

    The materials that are `stiff`, by their numbers from 1, do not count in the range of the colours.
    """

    def __init__(
        self,
        grid: Any,
        up: int = 1,
        moved: Floats | float = 0.0,
        units: Units = _NO_UNITS,
        stiff: Sequence[int] = (),
    ) -> None:
        self.skin, self.up, self.units, self.stiff = Piece.of(grid), up, units, stiff
        mesh = comparison.as_mesh(self.skin)
        super().__init__(replace(mesh, points=mesh.points + moved), up)

    def draw(
        self,
        axes: Any,
        title: str,
        values: Floats,
        limits: tuple[float, float] | None = None,
        cmap: str | None = None,
        bar: Any = None,
        on_cells: bool | None = None,
    ) -> None:
        """Colour by an array of the points or of the cells, and grey for NaN. `bar` is the scale's axes."""
        values = np.asarray(values, float)
        on_cells = len(values) != len(self.points) if on_cells is None else on_cells
        shown = values[self.cells] if on_cells else values[self.faces].mean(axis=1)
        soil = (
            ~np.isin(self.skin.cell_data["material"][self.cells], self.stiff)
            if self.stiff
            else None
        )
        scale = scales.scale(
            shown[soil] if soil is not None and soil.any() else shown, limits, cmap
        )
        scale = scale if limits else scale.reaching(values)
        if on_cells or self.solid:
            bands = np.where(np.isnan(shown), len(scale.colours), scale.bands(shown))
            self.fill(axes, np.vstack([scale.colours, _NO_VALUE]), bands)
        else:
            margin = 1e-6 * np.diff(scale.levels).min()
            inside = values.clip(scale.levels[0] + margin, scale.levels[-1] - margin)
            triangles = Triangulation(self.points[:, 0], self.points[:, 1], self.faces)
            axes.tricontourf(triangles, inside, scale.levels, colors=scale.colours)
        if not self.solid:
            view.lines(axes, self.borders(), "0.35", 0.6)
        norm = BoundaryNorm(scale.levels, len(scale.colours))
        colours = ScalarMappable(norm, ListedColormap(scale.colours))
        digits = 3 + max(int(np.log10(np.abs(scale.levels).max() / np.ptp(scale.levels))), 0)
        numbers = ticker.FuncFormatter(lambda value, _: number(value, digits).replace("-", "−"))
        bar = axes.figure.colorbar(
            colours, bar, None if bar else axes, ticks=scale.ticks, format=numbers
        )
        bar.minorticks_off()
        self._finish(axes, title)

    def _finish(self, axes: Any, title: str) -> None:
        axes.set_title(title, fontsize=11, y=1.0)
        self.frame(axes)
        self.coordinates(axes, self.units)

    def draw_cells(self, axes: Any, title: str) -> None:
        """Outline the cells of a plane mesh. A solid shows each cell in a tint of its own."""
        if self.solid:
            tints = np.linspace(0.75, 1, 7)[:, None] * np.ones(3)
            chosen = np.random.default_rng(0).integers(7, size=len(self.mesh.cells))
            self.fill(axes, tints, chosen[self.cells])
        else:
            edges = self.mesh.cells[:, reference.entities(self.mesh.cell_type, 1)].reshape(-1, 2)
            view.lines(axes, self.points[edges], "0.3", min(0.5, 15 / len(self.mesh.cells) ** 0.5))
        self._finish(axes, title)
        axes.set_axis_off()

    def draw_bands(self, axes: Any, across: int = 26) -> None:
        """Draw both band directions, thinned to about `across` in the longer direction."""
        spacing, handles = self.size / across, []
        chosen = view.spread_out(self.centres, spacing)
        for k, colour in enumerate(("black", "#1565c0"), 1):
            half = 0.4 * spacing * np.nan_to_num(self.skin.cell_data[f"band_{k}"][chosen, :2])
            segments = np.stack([self.centres[chosen] - half, self.centres[chosen] + half], axis=1)
            view.lines(axes, segments[half.any(axis=1)], colour, 0.9)
            handles.append(Line2D([], [], color=colour, linewidth=0.9, label=f"band {k}"))
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0), "borderaxespad": 4.0}
        axes.legend(handles=handles, ncols=2, frameon=False, fontsize="small", **below)
