"""Curves from a run's history and from its tables along lines."""

from typing import Any

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.errors import InputError
from relaxfem.pictures import plots
from relaxfem.results.columns import Column
from relaxfem.results.stored import StoredRun

Lines = dict[str, tuple[Floats, Floats]]

_ONLY_IN_STEPS = ("gap", "factorizations", "stage")  # They have no value before the first step.
_LEAST_GAP = 1e-16  # A logarithmic axis cannot show a gap that is zero to rounding.
_NAME_ROOM = 18  # letters of a stage's name that fit under the axis


def stage_names(result: StoredRun) -> list[str]:
    """The names of the case's stages, in their order."""
    return [stage["name"] for stage in result.summary["input"]["stage"]]


def rows_by_stage(result: StoredRun, table: dict[str, Floats]) -> dict[str, np.ndarray]:
    """For each stage in the table of a profile or a structure, by name: the mask of its rows."""
    names, stages = stage_names(result), table.get("stage", np.empty(0))
    return {names[int(stage) - 1]: stages == stage for stage in np.unique(stages)}


def _from_start(result: StoredRun, name: str | None) -> Floats:
    """A column, with the state before the first step in front. That is NaN unless it is known to be zero.

    Without a name, it is the number of finished stages plus the load factor.
    """
    history = result.history
    if name is None:
        return np.r_[0, history["stage"] - 1 + history["load_factor"]]
    if name not in history:
        raise errors.unknown("column", name, history)
    materials = result.summary["input"]["material"]
    stressed = any("k0" in table or "initial_stress" in table for table in materials)
    unknown = name in _ONLY_IN_STEPS or (stressed and not Column.parse(name).meaning.from_zero)
    return np.r_[np.nan if unknown else 0, history[name]]


def _label(result: StoredRun, name: str) -> str:
    """A column's name with its unit."""
    return Column.parse(name).label(result.summary["input"], name)


def _name_stages(result: StoredRun, axes: Any) -> None:
    """Name the stages along the axis of the loading. Each takes the same width."""
    names = [plots.literal(name[:_NAME_ROOM]) for name in stage_names(result)]
    if len(names) == 1:
        axes.set_xlabel("share of the load")
        return
    borders = np.arange(len(names) + 1)
    axes.set_xticks(borders, [""] * len(borders))
    axes.set_xticks(borders[1:] - 0.5, names, minor=True, fontsize="small", rotation=25, ha="right")
    axes.tick_params(axis="x", which="minor", length=0)


def loaded(result: StoredRun) -> list[str]:
    """The boundaries that are moved or loaded in a finished step."""
    names = [table["name"] for table in result.summary["input"]["boundary"]]
    return [name for name in names if np.nan_to_num(result.history.get(f"{name}.load", 0.0)).any()]


def _settlement_lines(result: StoredRun, name: str) -> Lines:
    """A line for each stage since the boundary began. The settlement counts from then."""
    boundary = next(table for table in result.summary["input"]["boundary"] if table["name"] == name)
    names = stage_names(result)
    first = 1 + names.index(boundary["stage"])
    stage = np.r_[0, result.history["stage"]]
    load = _from_start(result, f"{name}.load")
    settlement = _from_start(result, f"{name}.settlement")
    settlement -= np.nan_to_num(settlement[stage < first][-1])
    lines = {}
    for number in range(first, int(stage.max()) + 1):
        rows = slice((stage < number).sum() - 1, (stage <= number).sum())
        if np.nan_to_num(load[rows]).any():
            lines[names[number - 1]] = settlement[rows], load[rows]
    return lines


def load_settlement(result: StoredRun, name: str) -> plots.Figure:
    """One boundary's curve, with its stages named."""
    figure, axes = plots.panel((2.9, 2.4))
    lines = _settlement_lines(result, name)
    plots.curves(axes, lines, _label(result, "settlement"), _label(result, "load"))
    if len(stage_names(result)) > 1:
        axes.legend(title="stage", fontsize="small", title_fontsize="small")
    return figure


def components(result: StoredRun, column: Column) -> plots.Figure:
    """All components of a support's or a probe's quantity, along the loading."""
    lines = {}
    for name in result.history:
        owner, quantity, component = Column.parse(name)
        if Column(owner, quantity) == column:
            lines[component] = _from_start(result, None), _from_start(result, name)
    figure, axes = plots.panel()
    plots.curves(axes, lines, "", column.label(result.summary["input"]))
    _name_stages(result, axes)
    return figure


def curve(
    result: StoredRun, x: str | None, y: str | None, axes: Any = None, label: str | None = None
) -> Any:
    """The picture of `Result.curve`."""
    if not result.history:
        raise InputError(f"{result.folder} has no finished step to plot.")
    if y is None:
        x, y = None, x
    if y is None and (names := loaded(result)):
        x, y = "settlement", "load"
        lines = {}
        for name in names:
            stages = _settlement_lines(result, name)
            for stage, line in stages.items():
                parts = label, name if len(names) > 1 else "", stage if len(stages) > 1 else ""
                lines[", ".join(filter(None, parts))] = line
    else:
        y = y or "energy"
        along, values = _from_start(result, x), _from_start(result, y)
        lines = {label or "": (along, np.maximum(values, _LEAST_GAP) if y == "gap" else values)}
    axes = axes or plots.panel()[1]
    plots.curves(axes, lines, _label(result, x or ""), _label(result, y))
    if x is None:
        _name_stages(result, axes)
    if y == "gap":
        axes.set_yscale("log")
    return axes.figure


def profile(result: StoredRun, name: str, column: str) -> plots.Figure:
    """One column along a profile, with a line for each finished stage."""
    table, given = result.profile(name), result.summary["input"]
    lines = {
        stage: (table["distance"][rows], table[column][rows])
        for stage, rows in rows_by_stage(result, table).items()
    }
    figure, axes = plots.panel((2.9, 2.2))
    along = Column(name, "distance").label(given, "distance along the line")
    plots.curves(axes, lines, along, Column.parse(column).label(given))
    return figure
