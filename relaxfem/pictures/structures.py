"""The report's part on structures: their largest values, and diagrams along them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from relaxfem.case.structures import KINDS
from relaxfem.case.units import FORCE, LENGTH, Units
from relaxfem.meshing.places import Ruler
from relaxfem.pictures import plots
from relaxfem.pictures.report import Chapter, Picture
from relaxfem.results import paraview
from relaxfem.results.stored import StoredRun
from relaxfem.text import number, zero_if_rounding

_DIAGRAMS = {
    "plate": ("moment", "shear_force", "axial_force", "deflection"),
    "joint": ("slip", "opening"),
}
_MOST_DRAWN = 6  # structures of a kind with diagrams of their own
_MOST_NAMED = 8  # lines in a legend
_STRAIGHT = 0.7
"""Of its length: the least distance between the ends of a plate that has a direction."""
_AT_LIMIT = 0.999  # The solver's forces stay just inside their limits.
_LIMITS = {
    "plastic_moment": "moment",
    "plastic_force": "axial_force",
    "tensile_strength": "axial_force",
}
_SIGNS = (
    "Values are for a unit of length out of the plane, or for one member if it has a spacing. Tension is "
    "positive. A positive deflection goes to a plate's positive side, which is the left of its line. A "
    "positive moment stretches its other face. Displacements count from its installation. Grey is the "
    "envelope of all steps."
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
    return Units.from_input(given).label(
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

    def cell(values: np.ndarray, own: np.ndarray) -> str:
        value = values[own][np.abs(values[own]).argmax()]
        return number(zero_if_rounding(value, np.abs(values).max()))

    def peak(found: dict) -> str:
        return f"{number(found['value'])} at {ruler.point(np.array(found['at']), 3)}"

    for name in names:
        table = result.structure(name)
        ruler = Ruler(float(np.ptp(table["distance"])))
        for stage, own in _stages(result, table).items():
            rows.append((name, stage, *(cell(table[column], own) for column in columns)))
        rows.append((name, "any step", *(peak(largest[name][column]) for column in columns)))
    return [
        ("structure", "stage", *(_label(result, names[0], column) for column in columns)),
        *rows,
    ]


def _sides(result: StoredRun, name: str) -> str:
    """Its signs in the model's axes. A ring has no one direction."""
    table = result.structure(name)
    last = table["stage"] == table["stage"][-1]
    dx, dy = (table[axis][last][-1] - table[axis][last][0] for axis in "xy")
    if np.hypot(dx, dy) < _STRAIGHT * np.ptp(table["distance"][last]):
        return f"For '{name}', left and right are as seen along its line."
    axis, left = ("x", -dy) if abs(dy) > abs(dx) else ("y", dx)
    return f"For '{name}', the positive side is {'+' if left > 0 else '−'}{axis}."


def _at_limits(result: StoredRun) -> Iterator[str]:
    """A sentence for each structure that has yielded."""
    given, largest = result.summary["input"], result.summary["structures"]
    for table in (table for kind in KINDS if kind != "joint" for table in given.get(kind, [])):
        for key, column in _LIMITS.items():
            found = (largest.get(table["name"]) or {}).get(column)
            if found and abs(found["value"]) > _AT_LIMIT * table.get(key, np.inf):
                yield f"'{table['name']}' reaches its {key.replace('_', ' ')}, and yields."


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
        " ".join([_SIGNS, *(_sides(result, name) for name in kinds["plate"][:_MOST_DRAWN])]),
        *_at_limits(result),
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
