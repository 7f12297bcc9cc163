"""The report of a run."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from relaxfem.case.units import FORCE, LENGTH, STRESS, Dimension, Units
from relaxfem.meshing.places import Ruler
from relaxfem.pictures import charts, maps, note, plots, report, structures
from relaxfem.pictures.report import Chapter
from relaxfem.pictures.view import Surface
from relaxfem.results import paraview
from relaxfem.results.stored import StoredRun
from relaxfem.text import number, zero_if_rounding

# The part of a run's report on each stage: a table and pictures of its last step.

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
    return (
        f"{Units.from_input(given).value(sizes.max(), LENGTH)} at {where}" if sizes.any() else "0"
    )


def _rows(result: StoredRun, step: int) -> Iterator[tuple[str, str, str]]:
    """Those of the history, with the components of a vector or a tensor in one line."""
    history, units = result.history, Units.from_input(result.summary["input"])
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
        shown = {part: number(zero_if_rounding(value, size)) for part, value in parts.items()}
        text = ";  ".join(f"{part} = {value}" if part else value for part, value in shown.items())
        yield name, units.label(*_COLUMNS[kind]), text


def along_profiles(result: StoredRun, names: list[str]) -> list[tuple]:
    """A table with the range of each displacement, for each profile and stage."""
    given, rows = result.summary["input"], []
    axes = "xyz"[: 3 if given["mesh"]["analysis"] == "3d" else 2]

    def span(values: np.ndarray) -> str:
        known = values[np.isfinite(values)]
        if not len(known):
            return "–"
        ends = (zero_if_rounding(end, np.abs(known).max()) for end in (known.min(), known.max()))
        return " to ".join(number(end, 3) for end in ends)

    for name in names:
        table = result.profile(name)
        for stage in np.unique(table.get("stage", [])).astype(int):
            spans = (span(table[f"u_{axis}"][table["stage"] == stage]) for axis in axes)
            rows.append((name, given["stage"][stage - 1]["name"], *spans))
    labels = (Units.from_input(given).label(f"displacement in {axis}", LENGTH) for axis in axes)
    return [("profile", "stage", *labels), *rows]


def stage_chapters(result: StoredRun) -> list[Chapter]:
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


_MOST_CURVES = 12
_SETTLEMENT = (
    "Each boundary's total force, against its mean movement the same way since its stage began."
)
_SCALE = (
    "Each scale leaves out the most extreme 1% of the soil, so that a sharp corner does not hide the rest. "
    "A darker band at its end reaches the true extreme."
)
_METHOD = (
    "The loads of each stage are put on in steps, and each step is solved by finite elements. It is "
    "accepted only when its stresses are in equilibrium{certificate}. That shows that the equations of "
    "this mesh are solved. It does not show that the mesh is fine enough: the command study checks that. "
    "Strains are taken as small, and nothing depends on time."
)
_CERTIFICATE = (
    ", and its duality gap, which bounds the error of its energy, is within the tolerance"
)
_MODELS = {
    "mohr_coulomb": (
        "Mohr–Coulomb soil is elastic until it reaches its strength, and then flows. It dilates at its "
        "friction angle, which is more than real soil does. Its strength used is 1 where it flows. It is "
        "as soft in unloading as in loading, so it overstates the heave of a pit, and understates the "
        "settlement beside it. A run that ends does not show that the ground stands, for a mesh tends to "
        "be too strong. The command safety does."
    ),
    "relaxed": (
        "Relaxed soil fails into a fine mixture of intact and failed parts, and the failed fraction is the "
        "share of the latter. It hardens without end, so it never collapses."
    ),
    "incremental": (
        "The incremental model is not relaxed. If its strength depends on the pressure, its results "
        "depend on the mesh."
    ),
}


def _settlements(result: StoredRun) -> Chapter:
    names = charts.loaded(result)[:_MOST_CURVES]
    curves = [(name, partial(charts.load_settlement, result, name)) for name in names]
    return Chapter("Load against settlement", [_SETTLEMENT] if curves else [], figures=curves)


def _curves(result: StoredRun, kind: str, quantities: tuple[str, ...]) -> list[report.Picture]:
    """A picture for each support or probe. Its name is the caption, so any script can be shown."""
    names = [entry["name"] for entry in result.summary["input"][kind]]
    names = [name for name in names if f"{name}.{quantities[0]}_x" in result.history][:_MOST_CURVES]
    return [
        (name, partial(charts.components, result, name, q)) for name in names for q in quantities
    ]


def _profiles(result: StoredRun) -> Chapter:
    names = [table["name"] for table in result.summary["input"].get("profile", [])][:_MOST_CURVES]
    figures = [
        (name, partial(charts.profile, result, name, column))
        for name in names
        for column in result.profile(name)
        if column.startswith("u_")
    ]
    if not figures:
        return Chapter("Profiles")
    text = "Displacements at the end of each stage. The tables in profiles/ have the stresses too."
    return Chapter("Profiles", [text], along_profiles(result, names), figures)


def _maps(result: StoredRun, surface: Callable[[], Surface]) -> list[Chapter]:
    given = result.summary["input"]
    wet = "water" in given or any("water" in stage for stage in given["stage"])
    wet |= any(
        table.get("water") or table.get("pore_pressure_ratio") for table in given["material"]
    )
    models = {table["model"] for table in given["material"]}
    elastic = ["pore_pressure"] * wet + [f"stress_{part}" for part in ("xx", "yy", "xy")]
    elastic += ["stress_zz"] * (given["mesh"]["analysis"] != "plane_strain")
    inelastic = ["incompatibility"] * ("relaxed" in models)
    inelastic += ["equivalent_plastic_strain"] * bool(models & {"mohr_coulomb", "incremental"})

    def contour(field: str) -> plots.Figure:
        return maps.contour(surface(), field)

    return [
        Chapter(
            "Stresses at the end",
            [_SCALE],
            figures=[("", partial(contour, name)) for name in elastic + inelastic],
        )
    ]


def _convergence(result: StoredRun) -> Chapter:
    history, columns = result.history, [("step", "factorizations")]
    text = f"Factorisations: {history['factorizations'].sum():.0f}. Steps: {len(history['step'])}."
    if not np.isnan(history["gap"]).all():
        columns.append(("step", "gap"))
        text += f" The largest duality gap is {history['gap'].max():.1e} of the stored energy."
    curves = [("", partial(charts.curve, result, *pair)) for pair in columns]
    return Chapter("Convergence", [text], figures=curves if len(history["step"]) > 1 else [])


def results(result: StoredRun) -> list[Chapter]:
    """What one run has found."""
    if not result.history:
        return []
    reactions = (
        _curves(result, "boundary", ("reaction",)) if len(result.history["step"]) > 1 else []
    )
    probes = _curves(result, "probe", ("u", "stress")) if len(result.history["step"]) > 1 else []
    return [
        *structures.chapters(result),
        _profiles(result),
        *stage_chapters(result),
        _settlements(result),
        Chapter("Forces of the supports", figures=reactions),
        Chapter("Probes", figures=probes),
        *(_maps(result, cache(partial(maps.surface_of, result))) if result.field_steps else []),
    ]


def page(
    result: StoredRun,
    source: Path | None,
    drawing: Callable[[], plots.Figure],
    flows: Sequence[Chapter] = (),
) -> report.Page:
    """`source` is the case file, and `drawing` draws the model."""
    summary, verdict = result.summary, result.verdict
    if result.field_steps and summary["status"] == "done":  # Near a collapse, it has no meaning.
        largest = largest_displacement(result, result.fields())
        verdict += f" The largest displacement at the end is {largest}."
    subject = note.Subject("run", result.folder, source, summary["input"], drawing)
    answer = note.Headline(verdict, summary["status"] == "done", summary["warnings"])
    return note.page(
        subject,
        answer,
        [*flows, *results(result)],
        method(result),
        summary["notes"],
        figures(result),
    )


def method(result: StoredRun) -> list[str]:
    """That of a run, and the limits of its models."""
    models = dict.fromkeys(table["model"] for table in result.summary["input"]["material"])
    certified = bool({"relaxed", "mohr_coulomb"} & set(models))
    return [
        _METHOD.format(certificate=_CERTIFICATE * certified),
        *(_MODELS[m] for m in models if m in _MODELS),
    ]


def figures(result: StoredRun) -> list[Chapter]:
    """The solver's."""
    summary, mesh = result.summary, result.summary["input"]["mesh"]
    text = (
        f"{summary['cells']:,} cells of degree {mesh['degree']}, {summary['unknowns']:,} unknowns, "
        f"{sum(summary['seconds'].values()):.1f} s on {summary['ranks']} rank{'s' * (summary['ranks'] > 1)}. "
        f"The tolerance is {summary['input']['solver']['tolerance']:g}."
    )
    return [Chapter("Size", [text]), *([_convergence(result)] if result.history else [])]


def glance(result: StoredRun) -> str:
    """The verdict, the warnings and the first pictures, as HTML for a notebook."""
    parts = [_settlements(result)]
    for step in result.field_steps[-1:]:
        shape = partial(maps.deformed, maps.surface_of(result), structures.lines_at(result, step))
        parts.append(Chapter("Deformed shape", figures=[("", shape)]))
    title = result.summary["input"].get("title", result.folder.resolve().name)
    return report.Page(title, result.verdict, True, parts, result.summary["warnings"]).html(
        "glance.html"
    )
