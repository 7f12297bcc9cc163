"""Matplotlib figures, curves and colour scales. They need neither a display nor OpenGL."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib import figure as mpl_figure
from matplotlib.axes import Axes

from relaxfem.arrays import Floats, Indices
from relaxfem.results import storage

Margins = tuple[float, float, float, float]
"""Left, bottom, right and top, in inches."""

INELASTIC = "YlOrRd"  # the colours of failure and of plastic flow
_BEYOND = 0.05  # of a band. A value that passes the scale by less needs no band of its own.
_TRACE = 0.005  # of a field's range. So little of the other sign is noise, and would cost a band.
_UNIFORM = 1e-3  # of a field's size: the least range of its scale, so that rounding stays unseen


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


class Scale(NamedTuple):
    """The edges of equal bands, their RGBA colours, and the edges that get a label."""

    levels: Floats
    colours: Floats
    ticks: Floats

    def bands(self, values: Floats) -> Indices:
        """The band of each value. One beyond the scale is in the band at that end."""
        return np.searchsorted(self.levels[1:-1], values)

    def reaching(self, values: Floats) -> "Scale":
        """With a darker band at each end that some of the values pass. Its tick is their extreme."""
        levels, colours, ticks = self
        finite = values[np.isfinite(values)]
        width = levels[1] - levels[0]
        darker = colours * [0.55, 0.55, 0.55, 1.0]
        if finite.max(initial=-np.inf) > levels[-1] + _BEYOND * width:
            ticks = np.append(ticks[ticks < levels[-1] - width / 2], finite.max())
            levels = np.append(levels, finite.max())
            colours = np.vstack([colours, darker[-1]])
        if finite.min(initial=np.inf) < levels[0] - _BEYOND * width:
            ticks = np.append(finite.min(), ticks[ticks > levels[0] + width / 2])
            levels = np.append(finite.min(), levels)
            colours = np.vstack([darker[0], colours])
        return Scale(levels, colours, ticks)


def colour_range(values: Floats) -> tuple[float, float]:
    """Limits that a singular corner cannot wash out, and that do not magnify rounding."""
    if not np.isfinite(values).any():
        return 0.0, 1.0
    low, high = np.nanpercentile(values, [0.5, 99.5])
    if low == high == 0:
        return 0.0, 1.0
    if high - low < (least := _UNIFORM * max(abs(low), abs(high))):
        return float(low - least / 2), float(high + least / 2)
    if abs(low) <= _TRACE * high:
        return 0.0, float(high)
    return float(low), 0.0 if abs(high) <= -_TRACE * low else float(high)


def colour_scale(
    values: Floats,
    limits: tuple[float, float] | None = None,
    colours: str | None = None,
    part: tuple[float, float] = (0, 1),
) -> Scale:
    """About fifteen bands that cover `limits`, or else all but the extremes of `values`.

    Their edges are round numbers. Named `colours` are taken over that `part` of their range. Without any, a
    field that has both signs is neutral at zero.
    """
    low, high = limits or colour_range(values)
    levels = np.asarray(ticker.MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(low, high))
    width = levels[1] - levels[0]
    middles = (levels[1:] + levels[:-1]) / 2
    if colours is None and levels[0] < 0 <= levels[-1]:
        shares = middles / np.abs(levels).max()
        shown = colormaps["RdBu_r"](0.5 + 0.48 * np.sign(shares) * np.abs(shares) ** 0.8)
    else:
        shown = colormaps[colours or "viridis"](np.linspace(*part, len(middles)))
    steps = np.round(levels / width)
    digit = round(width / 10 ** np.floor(np.log10(width) + 1e-9))
    wanted = {1: (1, 2, 5), 2: (1, 2, 5), 5: (1, 2, 4)}[digit]
    every = next((k for k in wanted if (steps % k == 0).sum() <= 6), wanted[-1])
    return Scale(steps * width, shown, steps[steps % every == 0] * width + 0.0)
