"""The report's part on structures: their largest values, and diagrams along them."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case.structures import KINDS
from relaxfem.errors import InputError
from relaxfem.meshing.places import Ruler
from relaxfem.pictures import plots
from relaxfem.pictures.charts import rows_by_stage
from relaxfem.pictures.report import Chapter, Picture
from relaxfem.results import paraview
from relaxfem.results.columns import Column
from relaxfem.results.stored import StoredRun
from relaxfem.text import number, zero_if_rounding

_DIAGRAMS = {
    "plate": ("moment", "shear_force", "axial_force", "deflection"),
    "joint": ("slip", "opening"),
}
_MOST_DRAWN = 6  # structures of a kind with diagrams of their own
_MOST_NAMED = 8  # lines in a legend
_STRAIGHT = 0.7  # of its length: the least distance between the ends of a plate with a direction
_UPRIGHT = 0.7  # of its length: the least height of a structure that is drawn as a wall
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
    try:
        return paraview.read_piece(path) if path.exists() else None
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{path} is damaged.") from None


def _last_stage(table: dict[str, Floats]) -> dict[str, Floats]:
    """The rows of the last stage in which a structure was there."""
    return {name: values[table["stage"] == table["stage"][-1]] for name, values in table.items()}


def _diagram(result: StoredRun, name: str, column: str) -> plots.Figure:
    """One column, with a line for each stage. A wall is drawn upright, against the height."""
    given, table = result.summary["input"], result.structure(name)
    last, stages = _last_stage(table), rows_by_stage(result, table)
    envelope = last[f"least_{column}"], last[f"greatest_{column}"]
    labels = {key: Column(name, key).label(given) for key in (column, "y")}
    labels["distance"] = Column(name, "distance").label(given, "distance along it")
    if np.ptp(last["y"]) > _UPRIGHT * np.ptp(last["distance"]):
        x, y = column, "y"
        figure, axes = plots.panel((2.7, 2.9))
        axes.fill_betweenx(last["y"], *envelope, color="0.88", linewidth=0)
    else:
        x, y = "distance", column
        figure, axes = plots.panel((2.7, 2.0))
        axes.fill_between(last["distance"], *envelope, color="0.88", linewidth=0)
    lines = {stage: (table[x][rows], table[y][rows]) for stage, rows in stages.items()}
    plots.curves(axes, lines, labels[x], labels[y])
    return figure


def _along_bars(result: StoredRun, names: list[str]) -> plots.Figure:
    """The axial force of each bar, at the end of its last stage."""
    given, lines = result.summary["input"], {}
    for name in names:
        last = _last_stage(result.structure(name))
        lines[name] = last["distance"], last["axial_force"]
    figure, axes = plots.panel((3.9, 2.7))
    along = Column(names[0], "distance").label(given, "distance along it")
    plots.curves(axes, lines, along, Column(names[0], "axial_force").label(given))
    if len(lines) > _MOST_NAMED and (legend := axes.get_legend()):
        legend.remove()
    return figure


def _largest_by_stage(result: StoredRun, names: list[str]) -> list[list[str]]:
    """A row for each stage of each structure, with its largest values at that stage's end."""
    given, largest = result.summary["input"], result.summary["structures"]
    columns = [key for keys in _DIAGRAMS.values() for key in keys if key in largest[names[0]]]
    lines = [["structure", "stage", *(Column(names[0], key).label(given) for key in columns)]]

    def greatest(values: Floats, rows: np.ndarray) -> str:
        return number(zero_if_rounding(max(values[rows], key=abs), np.abs(values).max()))

    for name in names:
        table = result.structure(name)
        for stage, rows in rows_by_stage(result, table).items():
            lines.append([name, stage, *(greatest(table[key], rows) for key in columns)])
        ruler = Ruler(float(np.ptp(table["distance"])))
        peaks = [largest[name][key] for key in columns]
        cells = [
            f"{number(peak['value'])} at {ruler.point(np.array(peak['at']), 3)}" for peak in peaks
        ]
        lines.append([name, "any step", *cells])
    return lines


def _sides(result: StoredRun, name: str) -> str:
    """A plate's positive side in the model's axes. A ring has no one direction."""
    last = _last_stage(result.structure(name))
    dx, dy = (last[axis][-1] - last[axis][0] for axis in "xy")
    if np.hypot(dx, dy) < _STRAIGHT * np.ptp(last["distance"]):
        return f"For '{name}', left and right are as seen along its line."
    axis, left = ("x", -dy) if abs(dy) > abs(dx) else ("y", dx)
    return f"For '{name}', the positive side is {'+' if left > 0 else '−'}{axis}."


def _at_limits(result: StoredRun) -> Iterator[str]:
    """A sentence for each structure that has yielded."""
    given, largest = result.summary["input"], result.summary["structures"]
    for table in (table for kind in KINDS if kind != "joint" for table in given.get(kind, [])):
        for key, column in _LIMITS.items():
            peak = (largest.get(table["name"]) or {}).get(column)
            if peak and abs(peak["value"]) > _AT_LIMIT * table.get(key, np.inf):
                yield f"'{table['name']}' reaches its {key.replace('_', ' ')}, and yields."


def chapters(result: StoredRun) -> list[Chapter]:
    """The chapters on the structures that have arrived."""
    given, largest = result.summary["input"], result.summary.get("structures", {})
    names = [name for name in largest if largest[name] and len(result.structure(name).get("x", ()))]
    if not names:
        return []
    kinds = {
        kind: [table["name"] for table in given.get(kind, []) if table["name"] in names]
        for kind in KINDS
    }
    figures: list[Picture] = [
        (name, partial(_diagram, result, name, column))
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
    alike: dict[tuple, list[str]] = {}  # Those with the same columns and units share a table.
    for name in chain(*kinds.values()):
        alike.setdefault((Column(name, "moment").label(given), *largest[name]), []).append(name)
    tables = [
        Chapter("", table=_largest_by_stage(result, group), minor=True) for group in alike.values()
    ]
    return [
        Chapter("Forces in the structures", text),
        *tables,
        Chapter("", figures=figures, minor=True),
    ]
