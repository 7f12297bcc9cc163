"""The picture and the report of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from relaxfem.model.description import plain
from relaxfem.pictures import note, plots, report
from relaxfem.results import sweep_table
from relaxfem.results.stored import REPORT
from relaxfem.results.sweep_table import Sweep

_MOST_CURVES = 8
_METHOD = (
    "Each variant was solved by the command {command}, and its results are in the folder that the table "
    "names. For the model, the method and its limits, run that command on one variant and read its report."
)
_MOST_PANELS = 6
_QUANTITIES = {
    "safety": "factor of safety",
    "capacity": "load at collapse",
    "bracket": "potential energy",
}
_OF_A_RUN = (".settlement", ".largest_deflection", ".u_y", ".reaction_y", "energy", ".discharge")


def _quantity(found: Sweep) -> tuple[str, np.ndarray]:
    """Its name, and its low and high end in each variant."""
    table = found.table
    for ends in (("lower", "upper"), ("estimate",) * 2, ("upper",) * 2, ("lower",) * 2):
        if set(ends) <= set(found.results):
            part = f" ({ends[0]})" * (ends[0] == ends[1])
            return _QUANTITIES[found.command] + part, np.array([table[end] for end in ends])
    name = next(name for end in _OF_A_RUN for name in found.results if name.endswith(end))
    return name, np.array([table[name]] * 2)


def _along(values: list[Any]) -> np.ndarray:
    numbers = all(isinstance(value, int | float) for value in values)
    return np.array(values if numbers else [plots.literal(plain(value)) for value in values])


def _bars(axes: Axes, x: np.ndarray, ends: np.ndarray, line: str, label: str = "") -> None:
    order = np.argsort(x, kind="stable") if x.dtype.kind != "U" else slice(None)
    middle, half = ends.mean(axis=0)[order], np.ptp(ends, axis=0)[order] / 2
    axes.errorbar(
        x[order], middle, half, marker=".", linestyle=line, capsize=2, label=plots.literal(label)
    )


def draw(found: Sweep) -> plots.Figure:
    """Against the first value that varies, with a curve for each set of the others.

    With too many such sets, each value gets a panel of points.
    """
    table, (quantity, ends) = found.table, _quantity(found)
    varied = [
        name for name in found.varied if len(set(map(repr, table[name]))) > 1
    ] or found.varied[:1]
    labels = np.array(
        [", ".join(f"{name} = {plain(row[name])}" for name in varied[1:]) for row in found.rows]
    )
    curves = len(set(labels)) <= min(_MOST_CURVES, max(len(labels) // 2, 1))
    names = varied[: 1 if curves else _MOST_PANELS]
    figure, panels = plots.panels(
        -(-len(names) // 2), min(len(names), 2), (6.4, 4.4) if curves else (3.6, 3.0)
    )
    for axes, name in zip(panels, names, strict=False):
        x = _along(table[name])
        for label in dict.fromkeys(labels) if curves else ():
            _bars(axes, x[labels == label], ends[:, labels == label], "-", label)
        if not curves:
            _bars(axes, x, ends, "")
        plots.curves(axes, {}, name, quantity)
    for axes in panels[len(names) :]:
        axes.remove()
    if curves and len(varied) > 1:
        figure.legend(fontsize="small", loc="outside lower center", frameon=False)
    return figure


def write_report(path: Path, found: Sweep, source: Path | None) -> None:
    """Also the picture alone. `source` is the case file."""
    chapters, table = [], found.table
    if found.results:
        plots.save(figure := draw(found), path / sweep_table.PICTURE)
        text = ["A bar runs from the lower bound to the upper."] * (
            {"lower", "upper"} <= set(table)
        )
        chapters.append(report.Chapter("Results", text, figures=[("", lambda: figure)]))
    # A run has too many columns for a page.
    shown = [_quantity(found)[0]] if found.command == "run" and found.results else found.results
    columns = [*found.varied, *shown, "status", "folder"]
    rows = zip(range(1, len(found.rows) + 1), *(table[name] for name in columns), strict=True)
    said = enumerate((f"{row['message']} {row['warnings']}".strip() for row in found.rows), 1)
    chapters += [
        report.Chapter(
            "Variants",
            [f"{sweep_table.TABLE} has all their results."],
            table=[("variant", *columns), *rows],
        ),
        report.Chapter(
            "Messages and warnings", [f"Variant {k}: {text}" for k, text in said if text]
        ),
    ]
    subject = note.Subject(f"sweep of {found.command}", path, source)
    method = [_METHOD.format(command=found.command)]
    note.page(subject, note.Headline(found.verdict, not found.unanswered), chapters, method).write(
        path / REPORT
    )
