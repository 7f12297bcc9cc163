"""The report of a run."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case.units import LENGTH, Units
from relaxfem.meshing.places import Ruler
from relaxfem.pictures import charts, maps, note, plots, structures
from relaxfem.pictures.report import Chapter, Page, Picture
from relaxfem.results import paraview
from relaxfem.results.columns import Column
from relaxfem.results.stored import StoredRun
from relaxfem.text import number, zero_if_rounding

_MOST_DRAWN = 24  # stages. Of more, the last ones have pictures.
_MOST_CURVES = 12  # boundaries, probes or profiles with pictures
_TABULATED = ("reaction", "reaction_moment", "u", "stress", "pore_pressure")
_STATES = {"relaxed": "failed_fraction", "mohr_coulomb": "strength_used"}  # drawn for each stage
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
_STEP_METHODS = {
    "newton": "Newton's method on the energy in UFL",
    "interior_point": "the interior-point method",
}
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


def _models(result: StoredRun) -> list[str]:
    return list(dict.fromkeys(table["model"] for table in result.summary["input"]["material"]))


def _axes(result: StoredRun) -> str:
    return "xyz" if result.summary["input"]["mesh"]["analysis"] == "3d" else "xy"


def _largest_displacement(
    result: StoredRun, piece: paraview.Piece, field: str = "displacement"
) -> str:
    """The size and the place of the largest displacement."""
    sizes = np.linalg.norm(piece.point_data[field], axis=1)
    if not sizes.any():
        return "0"
    ruler = Ruler(float(np.ptp(piece.points, axis=0).max()))
    place = ruler.point(piece.points[sizes.argmax(), : len(_axes(result))], 4)
    return f"{Units.from_input(result.summary['input']).value(sizes.max(), LENGTH)} at {place}"


def _history_rows(result: StoredRun, row: int) -> Iterator[tuple[str, str, str]]:
    """A row of the history at the supports and the probes, with a quantity's components in one line."""
    components: dict[Column, dict[str, float]] = {}
    largest = dict.fromkeys(_TABULATED, 0.0)
    for name, values in result.history.items():
        owner, quantity, component = Column.parse(name)
        if owner and quantity in _TABULATED and np.isfinite(values[row]):
            components.setdefault(Column(owner, quantity), {})[component] = values[row]
            largest[quantity] = max(largest[quantity], abs(values[row]))
    for column, by_name in components.items():
        parts = []
        for component, value in by_name.items():
            shown = number(zero_if_rounding(value, largest[column.quantity]))
            parts.append(f"{component} = {shown}" if component else shown)
        yield column.owner, column.label(result.summary["input"]), ";  ".join(parts)


def _field_pictures(result: StoredRun, step: int, fields: Sequence[str]) -> list[Picture]:
    """A step's deformed shape, and then its contours. The step is read once, by the first to be drawn."""
    surface = cache(partial(maps.surface_of, result, step))

    def deformed() -> plots.Figure:
        return maps.deformed(surface(), structures.lines_at(result, step))

    def contour(field: str) -> plots.Figure:
        return maps.contour(surface(), field)

    return [("", deformed), *(("", partial(contour, field)) for field in fields)]


def _stages(result: StoredRun) -> Iterator[Chapter]:
    """For each stage that has begun, a table and pictures of its last stored step."""
    names = charts.stage_names(result)
    states = [field for model, field in _STATES.items() if model in _models(result)]
    times = paraview.read_series(result.folder)
    last_steps = {math.ceil(time) - 1: step for step, time in times.items()}
    for stage, step in last_steps.items():
        piece = result.fields(step)
        row = int(np.flatnonzero(result.history["step"] == step)[0])
        table = [
            ("where", "quantity", "value"),
            ("whole body", "largest displacement", _largest_displacement(result, piece)),
        ]
        if stage:
            largest = _largest_displacement(result, piece, "stage_displacement")
            table.append(("whole body", "largest in this stage alone", largest))
        table += _history_rows(result, row)
        text = []
        if (share := result.history["load_factor"][row]) < 1:
            text.append(f"It was not finished. These are the results at {share:.1%} of its loads.")
        drawn = stage > max(last_steps) - _MOST_DRAWN
        title = f"Stage {stage + 1}: {names[stage]}" if len(names) > 1 else "Results"
        yield Chapter(title, text, table, _field_pictures(result, step, states) if drawn else [])


def _settlements(result: StoredRun) -> Chapter:
    names = charts.loaded(result)[:_MOST_CURVES]
    curves = [(name, partial(charts.load_settlement, result, name)) for name in names]
    return Chapter("Load against settlement", [_SETTLEMENT] if curves else [], figures=curves)


def _curves(result: StoredRun, *quantities: str) -> list[Picture]:
    """Pictures for each support or probe. Its name is the caption, so any script can be shown."""
    if len(result.history["step"]) == 1:
        return []
    columns = dict.fromkeys(Column(*Column.parse(name)[:2]) for name in result.history)
    chosen = [column for column in columns if column.quantity in quantities]
    owners = list(dict.fromkeys(column.owner for column in chosen))[:_MOST_CURVES]
    return [
        (column.owner, partial(charts.components, result, column))
        for column in chosen
        if column.owner in owners
    ]


def _span(values: Floats) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "–"
    ends = (zero_if_rounding(end, np.abs(known).max()) for end in (known.min(), known.max()))
    return " to ".join(number(end, 3) for end in ends)


def _profiles(result: StoredRun) -> Chapter:
    """The displacements along each profile, with their range in each stage."""
    given, columns = result.summary["input"], [f"u_{axis}" for axis in _axes(result)]
    ranges = [("profile", "stage", *(Column.parse(column).label(given) for column in columns))]
    pictures: list[Picture] = []
    for name in [profile["name"] for profile in given.get("profile", [])][:_MOST_CURVES]:
        if table := result.profile(name):
            pictures += [(name, partial(charts.profile, result, name, key)) for key in columns]
        for stage, rows in charts.rows_by_stage(result, table).items():
            ranges.append((name, stage, *(_span(table[column][rows]) for column in columns)))
    if not pictures:
        return Chapter("Profiles")
    text = "Displacements at the end of each stage. The tables in profiles/ have the stresses too."
    return Chapter("Profiles", [text], ranges, pictures)


def _stresses(result: StoredRun) -> Chapter:
    """The contours of the last stored step."""
    if not result.field_steps:
        return Chapter("Stresses at the end")
    given, models = result.summary["input"], _models(result)
    table_or_flow = "water" in given or any("water" in stage for stage in given["stage"])
    in_a_soil = any(
        soil.get("water") or soil.get("pore_pressure_ratio") for soil in given["material"]
    )
    drawn = {
        "pore_pressure": table_or_flow or in_a_soil,
        **dict.fromkeys(("stress_xx", "stress_yy", "stress_xy"), True),
        "stress_zz": given["mesh"]["analysis"] != "plane_strain",
        "incompatibility": "relaxed" in models,
        "equivalent_plastic_strain": "mohr_coulomb" in models or "incremental" in models,
    }
    fields = [field for field in drawn if drawn[field]]
    _, *contours = _field_pictures(result, result.field_steps[-1], fields)
    return Chapter("Stresses at the end", [_SCALE], figures=contours)


def _convergence(result: StoredRun) -> Chapter:
    history, columns = result.history, ["factorizations"]
    text = f"Factorisations: {history['factorizations'].sum():.0f}. Steps: {len(history['step'])}."
    if not np.isnan(history["gap"]).all():
        columns.append("gap")
        text += f" The largest duality gap is {history['gap'].max():.1e} of the stored energy."
    curves = [("", partial(charts.curve, result, "step", column)) for column in columns]
    return Chapter("Convergence", [text], figures=curves if len(history["step"]) > 1 else [])


def results(result: StoredRun) -> list[Chapter]:
    """The chapters on what one run has found."""
    if not result.history:
        return []
    return [
        *structures.chapters(result),
        _profiles(result),
        *_stages(result),
        _settlements(result),
        Chapter("Forces of the supports", figures=_curves(result, "reaction", "reaction_moment")),
        Chapter("Probes", figures=_curves(result, "u", "stress")),
        _stresses(result),
    ]


def method(result: StoredRun) -> list[str]:
    """The paragraphs on the method of a run, and on the limits of its models."""
    models = _models(result)
    certified = "relaxed" in models or "mohr_coulomb" in models
    steps = _METHOD.format(certificate=_CERTIFICATE if certified else "")
    return [steps, *(_MODELS[model] for model in models if model in _MODELS)]


def solver_figures(result: StoredRun) -> list[Chapter]:
    """The chapters on the size of a run, and on its convergence."""
    summary, given = result.summary, result.summary["input"]
    ranks = "1 rank" if summary["ranks"] == 1 else f"{summary['ranks']} ranks"
    text = (
        f"{summary['cells']:,} cells of degree {given['mesh']['degree']}, {summary['unknowns']:,} "
        f"unknowns, {sum(summary['seconds'].values()):.1f} s on {ranks}. "
        f"The tolerance is {given['solver']['tolerance']:g}."
    )
    if "method" in summary:
        text += f" The steps were solved by {_STEP_METHODS[summary['method']]}."
    size = Chapter("Size", [text])
    return [size, _convergence(result)] if result.history else [size]


def page(
    result: StoredRun,
    source: Path | None,
    drawing: Callable[[], plots.Figure],
    flows: Sequence[Chapter] = (),
) -> Page:
    """The whole report. `source` is the case file, and `drawing` draws the model."""
    summary, verdict = result.summary, result.verdict
    done = summary["status"] == "done"
    if result.field_steps and done:  # Near a collapse, a displacement has no meaning.
        largest = _largest_displacement(result, result.fields())
        verdict += f" The largest displacement at the end is {largest}."
    remarks = summary.get("resultants", ()), summary["warnings"], summary["notes"]
    subject = note.Subject("run", result.folder, source, summary["input"], drawing, *remarks)
    chapters = [*flows, *results(result)]
    return note.page(subject, verdict, done, chapters, method(result), solver_figures(result))


def glance(result: StoredRun) -> str:
    """The verdict, the warnings and the first pictures, as HTML for a notebook."""
    parts = [_settlements(result)]
    for step in result.field_steps[-1:]:
        parts.append(Chapter("Deformed shape", figures=_field_pictures(result, step, [])))
    title = result.summary["input"].get("title", result.folder.resolve().name)
    return Page(title, result.verdict, True, parts, result.summary["warnings"]).html("glance.html")
