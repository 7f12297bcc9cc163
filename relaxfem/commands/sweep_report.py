"""The picture and the report of a sweep."""

import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from relaxfem.model.description import plain
from relaxfem.pictures import note, plots
from relaxfem.pictures.report import Chapter
from relaxfem.results import sweep_table
from relaxfem.results.stored import REPORT
from relaxfem.results.sweep_table import Sweep

_MOST_CURVES = 8  # in one panel
_MOST_PANELS = 6
_METHOD = (
    "Each variant was solved by the command {command}, and its results are in the folder that the table "
    "names. For the model, the method and its limits, run that command on one variant and read its report."
)


def _quantities(sweep: Sweep, answers: list[str]) -> dict[str, np.ndarray]:
    """By its label, the low and the high end in each variant of all that is drawn."""
    table, results = sweep.table, sweep.results
    for low, high in (("lower", "upper"), ("estimate",) * 2, ("upper",) * 2, ("lower",) * 2):
        if low in results and high in results:
            label = " or ".join(answers)
            return {
                f"{label} ({low})" if low == high else label: np.array([table[low], table[high]])
            }
    return {name: np.array([table[name]] * 2) for name in answers if name in results}


def _along(values: list[Any]) -> np.ndarray:
    numbers = all(isinstance(value, int | float) for value in values)
    return np.array(values if numbers else [plots.literal(plain(value)) for value in values])


def _bars(axes: Axes, x: np.ndarray, ends: np.ndarray, line: str, label: str = "") -> None:
    order = np.argsort(x, kind="stable") if x.dtype.kind != "U" else slice(None)
    middle = ends.mean(axis=0)[order]
    half = np.ptp(ends, axis=0)[order] / 2
    axes.errorbar(
        x[order], middle, half, marker=".", linestyle=line, capsize=2, label=plots.literal(label)
    )


def draw(sweep: Sweep, quantities: dict[str, np.ndarray]) -> plots.Figure:
    """Each quantity against the first value that varies, with a curve for each set of the others.

    With too many such sets, each value gets a panel of points.
    """
    table = sweep.table
    varied = [name for name in sweep.varied if len(set(map(repr, table[name]))) > 1]
    first, *others = varied or sweep.varied[:1]
    sets = np.array(
        [", ".join(f"{key} = {plain(row[key])}" for key in others) for row in sweep.rows]
    )
    as_curves = len(set(sets)) <= min(_MOST_CURVES, max(len(sets) // 2, 1))
    pairs = list(product(quantities, [first] if as_curves else varied))[:_MOST_PANELS]
    size = (6.4, 4.4) if len(pairs) == 1 else (3.6, 3.0)
    figure, panels = plots.panels(math.ceil(len(pairs) / 2), min(len(pairs), 2), size)
    for axes, (quantity, name) in zip(panels, pairs, strict=False):
        x, ends = _along(table[name]), quantities[quantity]
        if as_curves:
            for label in dict.fromkeys(sets):
                _bars(axes, x[sets == label], ends[:, sets == label], "-", label)
        else:
            _bars(axes, x, ends, "")
        plots.curves(axes, {}, name, quantity)
    for axes in panels[len(pairs) :]:
        axes.remove()
    if as_curves and others:
        entries = panels[0].get_legend_handles_labels()
        figure.legend(*entries, fontsize="small", loc="outside lower center", frameon=False)
    return figure


def write_report(path: Path, sweep: Sweep, answers: list[str], source: Path | None) -> None:
    """Write the report, and its picture of the `answers` alone. `source` is the case file."""
    chapters, table = [], sweep.table
    if quantities := _quantities(sweep, answers):
        plots.save(figure := draw(sweep, quantities), path / sweep_table.PICTURE)
        bounded = "lower" in table and "upper" in table
        text = ["A bar runs from the lower bound to the upper."] if bounded else []
        chapters.append(Chapter("Results", text, figures=[("", lambda: figure)]))
    # A run has too many columns for a page.
    shown = list(quantities)[:_MOST_PANELS] if sweep.command == "run" else sweep.results
    columns = [*sweep.varied, *shown, "status", "folder"]
    rows = zip(range(1, len(sweep.rows) + 1), *(table[name] for name in columns), strict=True)
    said = [f"{row['message']} {row['warnings']}".strip() for row in sweep.rows]
    messages = [f"Variant {k}: {text}" for k, text in enumerate(said, 1) if text]
    chapters += [
        Chapter(
            "Variants",
            [f"{sweep_table.TABLE} has all their results."],
            [("variant", *columns), *rows],
        ),
        Chapter("Messages and warnings", messages),
    ]
    subject = note.Subject(f"sweep of {sweep.command}", path, source)
    headline = note.Headline(sweep.verdict, not sweep.unanswered)
    method = [_METHOD.format(command=sweep.command)]
    note.page(subject, headline, chapters, method).write(path / REPORT)
