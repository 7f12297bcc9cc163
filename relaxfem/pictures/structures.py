"""The report's part on structures: their largest values, and diagrams along them."""

from functools import partial

import numpy as np

from relaxfem.case.structures import KINDS
from relaxfem.case.units import FORCE, LENGTH, Units, number
from relaxfem.pictures import plots
from relaxfem.pictures.report import Chapter, Picture
from relaxfem.results import paraview
from relaxfem.results.stored import StoredRun

_DIAGRAMS = {
    "plate": ("moment", "shear_force", "axial_force", "deflection"),
    "joint": ("slip", "opening"),
}
_MOST_DRAWN = 6  # structures of a kind with diagrams of their own
_MOST_NAMED = 8  # lines in a legend
_SIGNS = (
    "Values are for a unit of length out of the plane, or for one member if it has a spacing. Tension is "
    "positive. Seen along its line, a plate's deflection is positive to the left, and its moment stretches "
    "the right face. Displacements count from its installation. Grey is the envelope of all steps."
)


def lines_at(result: StoredRun, step: int) -> paraview.Piece | None:
    """The structures of a step whose fields are stored, if it has any."""
    path = paraview.structures_file(result.folder, step)
    return paraview.read_piece(path) if path.exists() else None


def _label(result: StoredRun, name: str, column: str) -> str:
    """A column of a structure's table, with its unit."""
    given = result.summary["input"]
    spaced = any("spacing" in t for kind in KINDS for t in given.get(kind, []) if t["name"] == name)
    dimension = {"moment": (1, 1), "shear_force": FORCE, "axial_force": FORCE}.get(column, LENGTH)
    return Units.of(given).label(
        column.replace("_", " "), dimension, dimension != LENGTH and not spaced
    )


def _stages(result: StoredRun, table: dict) -> dict[str, np.ndarray]:
    stages = result.summary["input"]["stage"]
    return {stages[int(k) - 1]["name"]: table["stage"] == k for k in np.unique(table["stage"])}


def diagram(result: StoredRun, name: str, column: str) -> plots.Figure:
    """With a line for each stage. A wall is drawn upright, against the height."""
    table = result.structure(name)
    rows = _stages(result, table)
    last, heights = list(rows.values())[-1], table["y"][table["stage"] == table["stage"][-1]]
    upright = np.ptp(heights) > 0.7 * np.ptp(table["distance"][last])
    way, order = table["y" if upright else "distance"], -1 if upright else 1
    lines: dict = {stage: (way[own], table[column][own])[::order] for stage, own in rows.items()}
    figure, axes = plots.panel((2.7, 2.9) if upright else (2.7, 2.0))
    band = way[last], table[f"least_{column}"][last], table[f"greatest_{column}"][last]
    (axes.fill_betweenx if upright else axes.fill_between)(*band, color="0.88", linewidth=0)
    label, along = (
        _label(result, name, own) for own in (column, "y" if upright else "distance along it")
    )
    plots.curves(axes, lines, *((label, along) if upright else (along, label)))
    return figure


def _along_bars(result: StoredRun, names: list[str]) -> plots.Figure:
    """Each one's axial force, at the end of its last stage."""
    lines = {}
    for name in names:
        table = result.structure(name)
        last = table["stage"] == table["stage"][-1]
        lines[name] = table["distance"][last], table["axial_force"][last]
    figure, axes = plots.panel((3.9, 2.7))
    plots.curves(
        axes,
        lines,
        *(_label(result, names[0], own) for own in ("distance along it", "axial_force")),
    )
    if len(lines) > _MOST_NAMED and (legend := axes.get_legend()):
        legend.remove()
    return figure


def _by_stage(result: StoredRun, names: list[str]) -> list[tuple]:
    """A row for each stage of each structure, with its largest values at that stage's end."""
    columns = (*_DIAGRAMS["plate"], *_DIAGRAMS["joint"])
    rows, largest = [], result.summary["structures"]
    columns = tuple(column for column in columns if any(column in largest[name] for name in names))

    def cell(values: np.ndarray | None) -> str:
        return number(np.nan if values is None else values[np.abs(values).argmax()])

    for name in names:
        table = result.structure(name)
        for stage, own in _stages(result, table).items():
            rows.append(
                (name, stage, *(cell(table[c][own] if c in table else None) for c in columns))
            )
        extremes = (largest[name].get(column, {}).get("value", np.nan) for column in columns)
        rows.append((name, "any step", *map(number, extremes)))
    return [
        ("structure", "stage", *(_label(result, names[0], column) for column in columns)),
        *rows,
    ]


def chapters(result: StoredRun) -> list[Chapter]:
    """Of those that have arrived."""
    given, stored = result.summary["input"], result.summary.get("structures", {})
    kinds = {
        kind: [t["name"] for t in given.get(kind, []) if stored.get(t["name"])] for kind in KINDS
    }
    kinds = {
        kind: [n for n in own if len(result.structure(n).get("x", ()))]
        for kind, own in kinds.items()
    }
    if not (names := [name for own in kinds.values() for name in own]):
        return []
    figures: list[Picture] = [
        (name, partial(diagram, result, name, column))
        for kind, columns in _DIAGRAMS.items()
        for name in kinds[kind][:_MOST_DRAWN]
        for column in columns
    ]
    bars = [kind for kind in ("geogrid", "nail") if kinds[kind]]
    figures += [
        (f"Each {kind}, in its last stage", partial(_along_bars, result, kinds[kind]))
        for kind in bars
    ]
    text = [
        _SIGNS,
        "The table has the value of the greatest size. The files in structures/ have all.",
    ]
    alike: dict[tuple, list[str]] = {}
    for name in names:
        alike.setdefault((_label(result, name, "moment"), *stored[name]), []).append(name)
    tables = [Chapter("", table=_by_stage(result, own), minor=True) for own in alike.values()]
    return [
        Chapter("Forces in the structures", text),
        *tables,
        Chapter("", figures=figures, minor=True),
    ]
