"""Curves from a result's history."""

from typing import Any

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case.units import FORCE, LENGTH, STRESS, Dimension, Units
from relaxfem.errors import InputError
from relaxfem.pictures import plots
from relaxfem.results.stored import StoredRun

Lines = dict[str, tuple[Floats, Floats]]

_FROM_ZERO = ("u", "stage_u", "strain", "load_factor", "step", "settlement")
_DIMENSIONS: dict[str, tuple[Dimension, bool]] = {
    **dict.fromkeys(("u", "stage_u", "settlement"), (LENGTH, False)),
    **dict.fromkeys(("reaction", "load"), (FORCE, True)),
    **dict.fromkeys(("stress", "pore_pressure"), (STRESS, False)),
    **dict.fromkeys(("energy", "dissipation", "reaction_moment"), ((1, 1), True)),
}
_LEAST_GAP = 1e-16  # A logarithmic axis cannot show a gap that is zero to rounding.


def _column(result: StoredRun, name: str | None) -> Floats:
    """With the state before the first step in front, which is NaN unless it is known to be zero."""
    history, given = result.history, result.summary["input"]
    if name is None:
        return np.r_[0, history["stage"] - 1 + history["load_factor"]]
    if name not in history:
        raise errors.unknown("column", name, history)
    quantity = name.rpartition(".")[2]
    stressed = any({"k0", "initial_stress"} & set(table) for table in given["material"])
    known = {quantity, quantity.rpartition("_")[0]} & set(_FROM_ZERO) or not stressed
    start = 0 if known and name not in ("gap", "factorizations", "stage") else np.nan
    return np.r_[start, history[name]]


def _staged(result: StoredRun) -> bool:
    return len(result.summary["input"]["stage"]) > 1


def _along_stages(result: StoredRun, axes: Any) -> None:
    """Name the stages along the axis of the loading. Each takes the same width."""
    names = [plots.literal(stage["name"][:18]) for stage in result.summary["input"]["stage"]]
    axes.set_xlabel("" if len(names) > 1 else "share of the load")
    if len(names) > 1:
        axes.set_xticks(np.arange(len(names) + 1), [""] * (len(names) + 1))
        axes.set_xticks(
            np.arange(len(names)) + 0.5,
            names,
            minor=True,
            fontsize="small",
            rotation=25,
            ha="right",
        )
        axes.tick_params(axis="x", which="minor", length=0)


def _label(result: StoredRun, text: str, column: str) -> str:
    """With the unit of a column of the history."""
    quantity = column.rpartition(".")[2]
    kind = _DIMENSIONS.get(quantity) or _DIMENSIONS.get(quantity.rpartition("_")[0])
    return Units.from_input(result.summary["input"]).label(text, *kind) if kind else text


def loaded(result: StoredRun) -> list[str]:
    """The boundaries that are moved or loaded in a finished step."""
    history = result.history
    names = [table["name"] for table in result.summary["input"]["boundary"]]
    return [name for name in names if np.nan_to_num(history.get(f"{name}.load", 0.0)).any()]


def settlement(result: StoredRun, name: str) -> Lines:
    """A line for each stage from the boundary's own on. The settlement counts from that one's start."""
    given, stage = result.summary["input"], np.r_[0, result.history["stage"]]
    names = [table["name"] for table in given["stage"]]
    first = 1 + names.index(next(t["stage"] for t in given["boundary"] if t["name"] == name))
    moved, load = (_column(result, f"{name}.{quantity}") for quantity in ("settlement", "load"))
    moved = moved - np.nan_to_num(moved[stage < first][-1])
    lines = {}
    for number in range(first, int(stage.max()) + 1):
        rows = slice((stage < number).sum() - 1, (stage <= number).sum())
        if np.nan_to_num(load[rows]).any():
            lines[names[number - 1]] = moved[rows], load[rows]
    return lines


def load_settlement(result: StoredRun, name: str) -> plots.Figure:
    """One boundary's curve, with its stages named."""
    figure, axes = plots.panel((2.9, 2.4))
    plots.curves(
        axes,
        settlement(result, name),
        *(_label(result, word, word) for word in ("settlement", "load")),
    )
    if _staged(result):
        axes.legend(title="stage", fontsize="small", title_fontsize="small")
    return figure


def components(result: StoredRun, name: str, quantity: str) -> plots.Figure:
    """All components of a support's or a probe's quantity, along the loading."""
    prefix = f"{name}.{quantity}_"
    lines = {
        column.removeprefix(prefix): (_column(result, None), _column(result, column))
        for column in result.history
        if column.startswith(prefix)
    }
    figure, axes = plots.panel()
    words = {"u": "displacement", "reaction": "force"}.get(quantity, quantity)
    plots.curves(axes, lines, "", _label(result, words, quantity))
    _along_stages(result, axes)
    return figure


def curve(
    result: StoredRun, x: str | None, y: str | None, axes: Any = None, label: str | None = None
) -> Any:
    """`Result.curve`."""
    if not result.history:
        raise InputError(f"{result.folder} has no finished step to plot.")
    x, y = (None, x) if y is None else (x, y)
    if y is None and (names := loaded(result)):
        lines = {}
        for name in names:
            stages = settlement(result, name)
            for stage, line in stages.items():
                parts = label, name if len(names) > 1 else "", stage if len(stages) > 1 else ""
                lines[", ".join(filter(None, parts))] = line
        x, y = "settlement", "load"
    else:
        y = y or "energy"
        lines = {label or "": (_column(result, x), _column(result, y))}
    axes = axes or plots.panel()[1]
    if y == "gap":
        lines = {name: (time, np.maximum(gap, _LEAST_GAP)) for name, (time, gap) in lines.items()}
    plots.curves(axes, lines, _label(result, x or "", x or ""), _label(result, y, y))
    if x is None:
        _along_stages(result, axes)
    if y == "gap":
        axes.set_yscale("log")
    return axes.figure


def profile(result: StoredRun, name: str, column: str) -> plots.Figure:
    """One column along a profile, with a line for each finished stage."""
    table, stages = result.profile(name), result.summary["input"]["stage"]
    rows = {stages[int(k) - 1]["name"]: table["stage"] == k for k in np.unique(table["stage"])}
    lines = {stage: (table["distance"][own], table[column][own]) for stage, own in rows.items()}
    figure, axes = plots.panel((2.9, 2.2))
    plots.curves(
        axes,
        lines,
        _label(result, "distance along the line", "u"),
        _label(result, f"displacement in {column[-1]}", column),
    )
    return figure
