"""Contour pictures through PyVista. They need EGL or OSMesa, but no display."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyvista
from matplotlib import image
from matplotlib.colors import ListedColormap
from vtkmodules.vtkCommonCore import vtkLogger

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.pictures import plots
from relaxfem.results import storage
from relaxfem.text import number

_LABEL_ROOM = 0.16  # of a colour bar's length: the width of a label


class Field(NamedTuple):
    """A title, how to get the values at a grid's points, and optionally a fixed scale."""

    title: str
    values: Callable[[Any], Floats]
    limits: tuple[float, float] | None = None
    colours: str | None = None


FAILED = Field("failed fraction", lambda grid: grid["failed_fraction"], (0.0, 1.0), plots.INELASTIC)


def stress(name: str, unit: str) -> Field:
    """One Cartesian component of the stress."""
    column = tensors.NAMES.index(name)
    return Field(f"stress {name} ({unit})", lambda grid: grid["stress"][:, column])


def _labels(scale: plots.Scale) -> dict[float, str]:
    """The bar's labels by their place, counted in bands. A label gives way to that at an end."""
    last = len(scale.colours)
    places = np.interp(scale.ticks, scale.levels, np.arange(last + 1))
    ends = places[(places == 0) | (places == last)]
    return {
        float(place): number(tick, 3)
        for place, tick in zip(places, scale.ticks, strict=True)
        if place in ends or (np.abs(place - ends) > _LABEL_ROOM * last).all()
    }


def _frame(plotter: Any, grid: Any, aspect: float, marked: bool) -> None:
    """Look at the grid so that it leaves room for the title above and the scale below."""
    width, height, depth = np.ptp(grid.points, axis=0)
    plotter.enable_parallel_projection()
    plotter.view_vector((0.45, 0.3, 1.0) if depth else (0.0, 0.0, 1.0), viewup=(0, 1, 0))
    half_height = max(
        0.76 * (height + 0.3 * depth), (0.6 if marked else 0.53) * (width + depth) / aspect
    )
    plotter.camera.parallel_scale = half_height * (1.12 if depth else 1)
    plotter.camera.SetWindowCenter(0.0, -0.04)


def contours(
    path: Path,
    grids: Mapping[str, Any],
    fields: list[Field],
    columns: int = 0,
    marks: Sequence[Any] = (),
) -> None:
    """Draw each field on each named grid, side by side and on one scale, with the `marks` in black."""
    # VTK warns that it found no X display before it turns to EGL or OSMesa.
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_ERROR)
    columns = columns or len(grids)
    rows = -(-len(fields) * len(grids) // columns)
    width, height, _ = np.ptp(next(iter(grids.values())).points, axis=0)
    wide = int(np.clip(380 * width / height, 420, 640))
    tall = int(np.clip(900 * height / width, 360, 480))
    window = columns * wide, rows * tall
    plotter = pyvista.Plotter(
        shape=(rows, columns), window_size=window, off_screen=True, border=False
    )
    outlines = {}
    for name, grid in grids.items():
        skin = grid.extract_surface(algorithm="dataset_surface")
        outlines[name] = skin.extract_feature_edges(manifold_edges=False, clear_data=True)
    panel = 0
    for field in fields:
        values = np.concatenate([field.values(grid) for grid in grids.values()])
        scale = plots.colour_scale(values, field.limits, field.colours)
        scale = scale if field.limits else scale.reaching(values)
        # VTK's bands are all alike, so the values are mapped to their count of bands.
        edges = np.arange(len(scale.levels), dtype=float)
        for name, grid in grids.items():
            plotter.subplot(*divmod(panel, columns))
            panel += 1
            bar: dict[str, Any] = {"title": " " * panel}  # PyVista shares scales of the same title.
            bar |= {"position_x": 0.12, "position_y": 0.07, "width": 0.76, "height": 0.1}
            bar |= {"label_font_size": 15, "title_font_size": 2, "n_labels": 0}
            plotter.add_mesh(
                grid.copy(),
                scalars=np.interp(field.values(grid), scale.levels, edges),
                clim=edges[[0, -1]],
                cmap=ListedColormap(scale.colours),
                n_colors=len(scale.colours),
                ambient=0.35,
                diffuse=0.7,
                lighting=bool(np.ptp(grid.points[:, 2])),
                scalar_bar_args=bar,
                annotations=_labels(scale),
            )
            plotter.add_mesh(outlines[name], color="dimgrey", line_width=1)
            for mark in marks:
                plotter.add_mesh(mark, color="black", line_width=1.5, lighting=False)
            title = ", ".join(filter(None, (field.title, name)))
            text = plotter.add_text(title, position=(0.5, 0.88), viewport=True, font_size=10)
            text.prop.justification_horizontal = "center"
            _frame(plotter, grid, wide / tall, bool(marks))
    with storage.replacing(path) as file:
        pixels = plotter.screenshot(return_img=True)
        image.imsave(file, pixels, format="png", pil_kwargs={"compress_level": 3})
    plotter.close()
