"""Matplotlib pictures of results. They need neither a display nor OpenGL, so any node can draw them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import reference
from relaxfem.results import storage

INELASTIC_FIELDS = ("incompatibility", "equivalent_plastic_strain")

VIEW = np.array([[0.82, 0.0, -0.57], [-0.24, 0.91, -0.34], [0.52, 0.42, 0.74]])  # right, up, out


def panels(
    rows: int, columns: int, size: tuple[float, float] = (4.2, 3.3)
) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of axes, each of `size` inches."""
    figure = Figure(figsize=(columns * size[0], rows * size[1]), layout="compressed")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def save(figure: Figure, path: Path) -> None:
    """Write a PNG file."""
    with storage.replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def curves(axes: Axes, lines: Mapping[str, tuple[Any, Any]], x_label: str, y_label: str) -> None:
    """Draw labelled (x, y) lines, in styles that stay apart where they coincide."""
    for k, (label, (x, y)) in enumerate(lines.items()):
        axes.plot(
            x, y, ("-", "--", "-.", ":")[k % 4], label=label, marker="." if len(x) < 30 else ""
        )
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    if len(lines) > 1:
        axes.legend(fontsize="small")


def colour_range(values: Floats) -> tuple[float, float]:
    """Limits that a singular corner cannot wash out, and that do not magnify rounding."""
    low, high = np.nanpercentile(values, [0.5, 99.5])
    margin = max(1e-3 * max(abs(low), abs(high)) - (high - low), 0.0) / 2 if low or high else 1.0
    return float(low - margin), float(high + margin)


class Surface:
    """A result's mesh as flat triangles: all of a plane mesh, or a solid's skin from back to front."""

    def __init__(self, grid: Any) -> None:
        self.grid, self.solid = grid, bool(np.ptp(grid.points[:, 2]))
        self.skin = grid.extract_surface(
            algorithm="dataset_surface", nonlinear_subdivision=1
        ).triangulate()
        view = self.skin.points @ (VIEW.T if self.solid else np.eye(3))
        faces = self.skin.regular_faces
        self.order: Indices = np.argsort(view[faces, 2].mean(axis=1), kind="stable")
        self.x, self.y, self.faces = view[:, 0], view[:, 1], faces[self.order]

    @property
    def panel_size(self) -> tuple[float, float]:
        """Inches that suit the mesh's shape, with room for a colour bar."""
        return 5.0, float(np.clip(3.7 * np.ptp(self.y) / np.ptp(self.x), 1.3, 5.0)) + 0.7

    def draw(
        self,
        axes: Axes,
        title: str,
        values: Floats,
        limits: tuple[float, float] | None = None,
        **style: Any,
    ) -> None:
        """Colour by an array of the skin's points or of its cells."""
        low, high = limits or colour_range(values)
        cells = Triangulation(self.x, self.y, self.faces)
        coloured: Any
        if len(values) == len(self.x):
            coloured = axes.tripcolor(cells, values, shading="gouraud", **style)
        else:
            coloured = axes.tripcolor(cells, facecolors=values[self.order], **style)
        coloured.set_clim(low, high)
        axes.figure.colorbar(coloured, ax=axes, extend="neither" if limits else "both")
        axes.set(title=title, aspect="equal")
        axes.margins(0)
        if self.solid:
            axes.set_axis_off()

    def draw_cells(self, axes: Axes, title: str) -> None:
        """Outline the cells of a plane mesh. A solid shows the triangles of its skin."""
        if self.solid:
            corners = np.column_stack([self.x, self.y])[self.faces]
        else:
            vertices = 3 if self.grid.celltypes[0] in reference.VTK_TYPES["triangle"] else 4
            nodes = self.grid.cell_connectivity.reshape(self.grid.n_cells, -1)
            corners = self.grid.points[nodes[:, :vertices], :2]
        width = min(0.5, 15 / len(corners) ** 0.5)
        axes.add_collection(
            PolyCollection(corners, facecolors="white", edgecolors="0.3", linewidths=width)
        )
        axes.set(title=title, aspect="equal")
        axes.autoscale(tight=True)
        if self.solid:
            axes.set_axis_off()

    def draw_bands(self, axes: Axes, across: int = 30) -> None:
        """Draw both band directions as crosses, thinned to about `across` in the longer direction."""
        centres = self.grid.cell_centers().points[:, :2]
        spacing = np.ptp(self.grid.points, axis=0).max() / across
        boxes = np.round(centres / spacing)
        nearest = np.argsort(np.linalg.norm(centres / spacing - boxes, axis=1))
        chosen = nearest[np.unique(boxes[nearest], axis=0, return_index=True)[1]]
        for name in ("band_1", "band_2"):
            half = 0.4 * spacing * self.grid.cell_data[name][chosen, :2]
            segments = np.stack([centres[chosen] - half, centres[chosen] + half], axis=1)
            shown = segments[np.linalg.norm(half, axis=1) > 0]
            axes.add_collection(
                LineCollection(list(shown), colors="black", linewidths=0.8), autolim=False
            )


def contours(surface: Surface) -> Figure:
    """The displacement, and the stress components that the analysis has."""
    data = surface.skin.point_data
    prefix = "stage_" if "stage_displacement" in data else ""
    title = "|u| in this stage" if prefix else "|u|"
    fields = {
        title: np.linalg.norm(data[f"{prefix}displacement"], axis=1),
        "pressure": data["pressure"],
    }
    fields |= {f"σ_{name}": data["stress"][:, k] for k, name in enumerate(("xx", "yy", "zz", "xy"))}
    if "pore_pressure" in data:  # The pressure is the mean of the three stresses that follow.
        fields = {
            "pore pressure" if name == "pressure" else name: values
            for name, values in fields.items()
        }
        fields["pore pressure"] = data["pore_pressure"]
    figure, grid = panels(3, 2, surface.panel_size)
    for axes, (name, values) in zip(grid, fields.items(), strict=True):
        surface.draw(axes, name, values)
    return figure


def microstructure(surface: Surface) -> Figure:
    """Where a material with phases has failed, with its bands, and where one with a history has flowed."""
    cells = surface.skin.cell_data
    relaxed, plastic = (name in cells for name in INELASTIC_FIELDS)
    conic = "strength_used" in cells
    count = 2 * relaxed + conic + plastic
    figure, grid = panels(*((2, 2) if count == 4 else (1, count)), surface.panel_size)
    if relaxed:
        title = "failed fraction" + ("" if surface.solid else ", band directions")
        surface.draw(
            grid[0], title, surface.skin.point_data["failed_fraction"], (0, 1), cmap="YlOrRd"
        )
        if not surface.solid:
            surface.draw_bands(grid[0])
        mixed = np.where(cells["incompatibility"] > 0, cells["incompatibility"], np.nan)
        grey = colormaps["viridis"].with_extremes(bad="0.85")
        limits = 0.0, max(float(np.nan_to_num(mixed).max()), 0.1)
        surface.draw(grid[1], "incompatibility (grey: one phase)", mixed, limits, cmap=grey)
    if conic:
        surface.draw(
            grid[-2], "share of the strength in use", cells["strength_used"], (0, 1), cmap="YlOrRd"
        )
    if plastic:
        p = cells["equivalent_plastic_strain"]
        surface.draw(
            grid[-1],
            "equivalent plastic strain",
            p,
            (0, max(colour_range(p)[1], 1e-4)),
            cmap="YlOrRd",
        )
    return figure
