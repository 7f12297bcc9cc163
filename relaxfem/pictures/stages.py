"""The part of a run's report on each stage: a table and pictures of its last step."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from relaxfem.case.units import FORCE, LENGTH, ROUNDING, STRESS, Dimension, Units, number
from relaxfem.meshing.places import Ruler
from relaxfem.pictures import maps, plots, structures
from relaxfem.pictures.report import Chapter
from relaxfem.results import paraview
from relaxfem.results.stored import StoredRun

_MOST_DRAWN = 24  # stages. Of more, the last ones have pictures.
_COLUMNS: dict[str, tuple[str, Dimension, bool]] = {
    "reaction_moment": ("moment of the support", (1, 1), True),
    "reaction": ("force of the support", FORCE, True),
    "u": ("displacement", LENGTH, False),
    "stress": ("stress", STRESS, False),
    "pore_pressure": ("pore pressure", STRESS, False),
}


def last_steps(result: StoredRun) -> dict[int, int]:
    """For each stage that has begun, by its number from 0: the last step whose fields are stored."""
    return {math.ceil(time) - 1: step for step, time in paraview.read_series(result.folder).items()}


def largest_displacement(
    result: StoredRun, piece: paraview.Piece, field: str = "displacement"
) -> str:
    """Its size and its place."""
    sizes, given = np.linalg.norm(piece.point_data[field], axis=1), result.summary["input"]
    place = piece.points[sizes.argmax(), : 3 if given["mesh"]["analysis"] == "3d" else 2]
    where = Ruler(float(np.ptp(piece.points, axis=0).max())).point(place, 4)
    return f"{Units.of(given).value(sizes.max(), LENGTH)} at {where}" if sizes.any() else "0"


def _rows(result: StoredRun, step: int) -> Iterator[tuple[str, str, str]]:
    """Those of the history, with the components of a vector or a tensor in one line."""
    history, units = result.history, Units.of(result.summary["input"])
    row, found = (
        int(np.flatnonzero(history["step"] == step)[0]),
        dict[tuple[str, str], dict[str, float]](),
    )
    for column, values in history.items():
        name, _, quantity = column.rpartition(".")
        kind, _, part = (quantity, "", "") if quantity in _COLUMNS else quantity.rpartition("_")
        if name and kind in _COLUMNS and np.isfinite(values[row]):
            found.setdefault((name, kind), {})[part] = float(values[row])
    for (name, kind), parts in found.items():
        size = max(
            abs(value)
            for (_, other), own in found.items()
            if other == kind
            for value in own.values()
        )
        shown = {
            part: number(value * (abs(value) > ROUNDING * size)) for part, value in parts.items()
        }
        text = ";  ".join(f"{part} = {value}" if part else value for part, value in shown.items())
        yield name, units.label(*_COLUMNS[kind]), text


def along_profiles(result: StoredRun, names: list[str]) -> list[tuple]:
    """A table with the range of each displacement, for each profile and stage."""
    given, rows = result.summary["input"], []
    axes = "xyz"[: 3 if given["mesh"]["analysis"] == "3d" else 2]

    def span(values: np.ndarray) -> str:
        known = values[np.isfinite(values)]
        known = known * (np.abs(known) > ROUNDING * np.abs(known).max(initial=0.0))
        return f"{number(known.min(), 3)} to {number(known.max(), 3)}" if len(known) else "–"

    for name in names:
        table = result.profile(name)
        for stage in np.unique(table.get("stage", [])).astype(int):
            spans = (span(table[f"u_{axis}"][table["stage"] == stage]) for axis in axes)
            rows.append((name, given["stage"][stage - 1]["name"], *spans))
    labels = (Units.of(given).label(f"displacement in {axis}", LENGTH) for axis in axes)
    return [("profile", "stage", *labels), *rows]


def chapters(result: StoredRun) -> list[Chapter]:
    """A case without stages has one."""
    given, found, steps = result.summary["input"], [], last_steps(result)
    models, staged = {table["model"] for table in given["material"]}, len(given["stage"]) > 1
    states = ["failed_fraction"] * ("relaxed" in models) + ["strength_used"] * (
        "mohr_coulomb" in models
    )
    surface = cache(partial(maps.surface_of, result))

    def moved(step: int) -> plots.Figure:
        return maps.deformed(surface(step), structures.lines_at(result, step))

    def state(step: int, field: str) -> plots.Figure:
        return maps.contour(surface(step), field)

    for stage, step in steps.items():
        piece, name = result.fields(step), given["stage"][stage]["name"]
        rows = [("whole body", "largest displacement", largest_displacement(result, piece))]
        if stage:
            rows.append(
                (
                    "whole body",
                    "largest in this stage alone",
                    largest_displacement(result, piece, "stage_displacement"),
                )
            )
        share = result.history["load_factor"][result.history["step"] == step][0]
        text = [f"It was not finished. These are the results at {share:.1%} of its loads."] * bool(
            share < 1
        )
        pictures = [partial(moved, step), *(partial(state, step, field) for field in states)]
        figures = [("", draw) for draw in pictures if stage > max(steps) - _MOST_DRAWN]
        table = [("where", "quantity", "value"), *rows, *_rows(result, step)]
        found.append(
            Chapter(f"Stage {stage + 1}: {name}" if staged else "Results", text, table, figures)
        )
    return found
