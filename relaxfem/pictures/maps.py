"""Pictures of a result's fields: contours, microstructure and the deformed shape."""

from typing import Any

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case.units import LENGTH, Units
from relaxfem.case.values import AXES
from relaxfem.materials import tensors
from relaxfem.pictures import plots, view
from relaxfem.pictures.view import Surface
from relaxfem.results.columns import Column
from relaxfem.results.paraview import Piece
from relaxfem.results.stored import StoredRun

_NO_FLOW = 1e-4  # A plastic strain below it would only show the solver's tolerance.
_SHARES = ("_fraction", "strength_used")  # Fields with these endings run from 0 to 1.
_SHOWN_MOTION = 0.06  # of the body's size: the most that a magnified displacement is drawn
_MOST_MAGNIFIED = 1e6  # More would show rounding as a shape.


def surface_of(result: StoredRun, step: int | None = None) -> Surface:
    """A step's fields, the right way up."""
    given = result.summary["input"]
    stiff = [k for k, table in enumerate(given["material"], 1) if table["model"] == "elastic"]
    up = AXES.index(given["mesh"].get("up", "z"))
    return Surface(result.fields(step), up, units=Units.from_input(given), stiff=stiff)


def _scalars(surface: Surface) -> dict[str, tuple[Floats, int | None, bool]]:
    """By name: an array, the component or None for the size, and whether it is on the cells."""
    scalars: dict[str, tuple[Floats, int | None, bool]] = {}
    for on_cells, arrays in ((False, surface.skin.point_data), (True, surface.skin.cell_data)):
        for name, array in arrays.items():
            parts = {3: AXES, 6: tensors.NAMES}[array.shape[1]] if array.ndim > 1 else ()
            scalars[name] = array, None, on_cells
            scalars |= {f"{name}_{part}": (array, k, on_cells) for k, part in enumerate(parts)}
    return scalars


def panel(surface: Surface, below: float = 0.1) -> tuple[plots.Figure, plots.Axes, plots.Axes]:
    """A figure with axes for the picture and its scale. Two of a tall body fit a page side by side."""
    width, height = surface.inches(5.9, 3.1)
    if width <= 3.4:
        width, height = surface.inches(2.5, 3.1)
    figure, axes = plots.panel((width, max(height, 1.7)), (0.75, 0.4 + below, 1.0, 0.35))
    box = axes.get_position()
    return figure, axes, figure.add_axes((box.x1 + 0.02, box.y0, 0.02, box.height))


def contour(
    surface: Surface, field: str, axes: Any = None, limits: tuple[float, float] | None = None
) -> Any:
    """One field, or the size of a vector or a tensor. A failed fraction in a plane gets its bands."""
    known = _scalars(surface)
    field = errors.choice("field", field, known)
    array, part, on_cells = known[field]
    title = field.replace("_", " ")
    if part is not None:
        array = array[:, part]
    elif array.ndim > 1:
        squares = tensors.norm_squared(array) if array.shape[1] == 6 else (array**2).sum(axis=1)
        array = np.sqrt(squares)
        title = f"size of the {title}"
    if limits is not None and np.diff(errors.numbers("limits", limits, (2,)))[0] <= 0:
        raise errors.InputError(
            f"limits must be the lowest and then the highest value, not {limits!r}."
        )
    if field == "incompatibility":
        array = np.where(array > 0, array, np.nan)
        title += " (grey: one phase)"
        limits = limits or (0.0, max(float(np.nan_to_num(array).max()), 0.1))
    elif field == "equivalent_plastic_strain" and np.nan_to_num(array).max() <= _NO_FLOW:
        limits = limits or (0.0, _NO_FLOW)
    title = plots.literal(surface.units.label(title, Column.parse(field).meaning.dimension))
    share = field.endswith(_SHARES)
    if share:
        limits = limits or (0, 1)
    banded = field == "failed_fraction" and not surface.solid
    colours = plots.INELASTIC if share or field.endswith("plastic_strain") else None
    bar = None
    if axes is None:
        _, axes, bar = panel(surface, 0.4 if banded else 0.1)
    surface.draw(axes, title, array, limits, colours, bar, on_cells)
    if banded and np.nan_to_num(surface.skin.cell_data["band_1"]).any():
        surface.draw_bands(axes)
    return axes.figure


def deformed(surface: Surface, structures: Piece | None = None) -> plots.Figure:
    """The displacement, magnified by a round factor, over the outline before it."""
    segments = segments_moved = np.empty((0, 2, 2))
    if structures:
        segments = structures.points[structures.cells, :2]
        segments_moved = structures.point_data["displacement"][structures.cells, :2]
    moved = surface.skin.point_data["displacement"][:, : surface.mesh.dim]
    size = np.linalg.norm(moved, axis=1)
    largest = max(size.max(), np.abs(segments_moved).max(initial=1e-300))
    wanted = np.clip(_SHOWN_MOTION * surface.size / largest, 1.0, _MOST_MAGNIFIED)
    decade = 10 ** np.floor(np.log10(wanted))
    factor = decade * max(digit for digit in (1, 2, 5) if digit * decade <= wanted * (1 + 1e-9))
    after = Surface(surface.skin, surface.up, factor * moved, surface.units)
    figure, axes, bar = panel(after)
    if not surface.solid:
        segments = segments + factor * segments_moved
        view.lines(axes, surface.borders(), "#d84315", 0.9, zorder=3)
        view.lines(axes, segments, "k", 1.6, zorder=4)
        axes.update_datalim(np.vstack([surface.points, segments.reshape(-1, 2)]))
        figure.text(0.98, 0.02, "red: before", color="#d84315", ha="right", fontsize="small")
    title = plots.literal(surface.units.label("displacement", LENGTH))
    after.draw(axes, f"{title}, drawn × {factor:,.0f}", size, bar=bar, on_cells=False)
    return figure
