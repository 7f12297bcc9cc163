"""Matplotlib figures and curves. They need neither a display nor OpenGL, so any node can draw them."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib import figure as mpl_figure
from matplotlib import ticker
from matplotlib.axes import Axes

from relaxfem.results import storage

Margins = tuple[float, float, float, float]
"""Left, bottom, right and top, in inches."""


class Figure(mpl_figure.Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100, pil_kwargs={"compress_level": 3})
        return picture.getvalue()


def panels(
    rows: int, columns: int, size: tuple[float, float] = (4.2, 3.3)
) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of axes, each of `size` inches."""
    figure = Figure(figsize=(columns * size[0], rows * size[1]), layout="compressed")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def panel(
    size: tuple[float, float] = (2.9, 2.0), margins: Margins = (0.9, 0.65, 0.2, 0.25)
) -> tuple[Figure, Axes]:
    """One axes of `size` inches. Fixed margins halve the time that it takes to draw."""
    left, bottom, right, top = margins
    width, height = size[0] + left + right, size[1] + bottom + top
    figure = Figure(figsize=(width, height))
    box = left / width, bottom / height, size[0] / width, size[1] / height
    return figure, figure.add_axes(box)


def save(figure: mpl_figure.Figure, path: Path) -> None:
    """Write a PNG file."""
    with storage.replacing(path) as file:
        figure.savefig(file, format="png", dpi=110, pil_kwargs={"compress_level": 3})


def literal(name: str) -> str:
    """A user's name, which Matplotlib would otherwise read as mathematics or leave out of a legend."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def curves(axes: Axes, lines: Mapping[str, tuple[Any, Any]], x_label: str, y_label: str) -> None:
    """Draw labelled (x, y) lines, in styles that stay apart where they coincide."""
    for k, (label, (x, y)) in enumerate(lines.items(), len(axes.lines)):
        style = ("-", "--", "-.", ":")[k % 4]
        axes.plot(x, y, style, label=literal(label), marker="." if len(x) < 30 else "")
    axes.set(xlabel=literal(x_label), ylabel=literal(y_label))
    axes.grid(alpha=0.3)
    named = axes.xaxis.have_units()
    if not named:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axes.ticklabel_format(axis="y" if named else "both", scilimits=(-3, 5), useOffset=False)
    if len(axes.lines) > 1 and any(lines):
        axes.legend(fontsize="small")
