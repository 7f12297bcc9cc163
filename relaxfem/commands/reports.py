"""report.html of `safety`, `capacity`, `bracket` and `seepage`, and of a sweep."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxfem.bounds.energy_outcome import EXACT, Bracket
from relaxfem.case.units import Units
from relaxfem.flow.outcome import Seepage
from relaxfem.model import resultants
from relaxfem.model.bounds_problem import PosedProblem
from relaxfem.model.description import plain
from relaxfem.pictures import flow_net, maps, note, plots, sketch
from relaxfem.pictures.report import Chapter, Page
from relaxfem.pictures.view import Surface
from relaxfem.results import paraview, proof_files, sweep_table
from relaxfem.results.stored import REPORT
from relaxfem.results.sweep_table import Sweep
from relaxfem.text import number

if TYPE_CHECKING:  # Each command loads only its own solvers.
    from relaxfem.bounds.collapse import CollapseAnalysis
    from relaxfem.bounds.outcome import Collapse
    from relaxfem.flow.refinement import FlowRefinement

_QUESTIONS = {
    "safety": (
        "The factor of safety F is the number by which the cohesion c and tan φ of every soil can be divided "
        "before the ground collapses. Below 1, it does not stand. The loads are not factored."
    ),
    "multiplier": "The multiplier is the number by which the named load can be multiplied before the ground "
    "collapses, with the other loads and the strengths as they are given.",
    "force": "The limit force is that with which the named boundary brings the ground to collapse, with the "
    "other loads and the strengths as they are given.",
}
_MEANING = {
    "lower": (
        "The lower bound comes from a stress field that is in equilibrium and nowhere exceeds the strength."
    ),
    "upper": (
        "The upper bound comes from a mechanism on which the loads do more work than the soil can dissipate."
    ),
    "estimate": (
        "The estimate meets the strength at some points of each cell only, so it may lie on either side."
    ),
}
_CHECKED = (
    "Both fields are stored beside this report, and were checked apart from the solver. The command "
    "verify repeats that check, and solves nothing."
)
_STRUCTURES = (
    "F also divides the strength with which the soil holds a structure. It does not divide the structure's "
    "own limits, such as a plastic moment, unless that structure is listed as reduced."
)
_LIMITS = (
    "The result is for this model: its outline, its supports and its water. The soil is perfectly "
    "plastic, and dilates at its friction angle. Real soil dilates less, which can lower the result "
    "where the ground is confined. Stiffness and the order of loading play no part."
)
_ENERGY = (
    "The potential energy is the stored energy less the work of the loads, for each unit of length out of "
    "the plane.",
    "The upper bound comes from a continuous displacement that meets the supports, in displacement.vtu. "
    "The lower bound comes from a stress in equilibrium, in stress.vtu. Both were checked apart from the "
    "solver.",
)
_LAYERS = (
    "The true relaxation lies between the envelope and the best laminate of two compatible phases. In the "
    f"grey cells these agree within {100 * EXACT:g}%, or the material is elastic. So the envelope is exact "
    "there. The colours show the most that it can lack elsewhere."
)
_DARCY = (
    "The flow is steady, and obeys Darcy's law. Above the free surface the pore pressure is zero: there "
    "is no suction and no rain. Water enters only through the water boundaries, and can leave through "
    "any bare face. Supports and plates let none through. The mesh was refined until the discharges and "
    "the heads had settled, which is an estimate of their error, and no bound. A discharge has the unit "
    "of the permeability, times a length in a plane and times an area otherwise. The exit gradient is "
    "that at the surface: a filter between two soils needs its own check."
)
_MOST_CURVES = 8  # in one panel of a sweep
_MOST_PANELS = 6
_SWEEP = (
    "Each variant was solved by the command {command}, and its results are in the folder that the table "
    "names. For the model, the method and its limits, run that command on one variant and read its report."
)


def _meshes(table: list[tuple], *figures: Callable[[], plots.Figure]) -> list[Chapter]:
    return [Chapter("Meshes", ["Each row is a finer mesh."], table, [("", f) for f in figures])]


def _bounds_by_mesh(
    levels: list[dict[str, Any]], label: str, *figures: Callable[[], plots.Figure]
) -> list[Chapter]:
    """The table and the curves of each level's values. `label` is that of their axis."""
    roles = [role for role in _MEANING if any(row.get(role) is not None for row in levels)]
    if not roles:
        return []
    cells = [row["cells"] for row in levels]
    columns = {role: np.array([row[role] for row in levels], float) for role in roles}

    def curves() -> plots.Figure:
        size = (3.9, 2.4)
        figure, axes = plots.panel(size, (1.0, 0.5, 0.2, 0.25)) if label else plots.panel(size)
        plots.curves(axes, {role: (cells, v) for role, v in columns.items()}, "cells", label)
        return figure

    counts = [", ".join(map(str, row["factorizations"])) for row in levels]
    rows = zip(cells, *(values.tolist() for values in columns.values()), counts, strict=True)
    return _meshes([("cells", *roles, "factorisations"), *rows], curves, *figures)


def _collapse(
    subject: note.Subject, analysis: "CollapseAnalysis", outcome: "Collapse", when: str
) -> Page:
    from relaxfem.pictures import mechanism  # It loads the solvers of collapse.

    question, start = analysis.question, analysis.start
    slide, flow = analysis.slide(outcome.status), analysis.deciding(outcome.status).flow
    sentences = [f"{when}."] if when else []
    sentences += slide.notes if slide else []
    results = [
        Chapter(
            "How it would collapse" if slide else "The ground in this stage",
            [" ".join(sentences)] if sentences else [],
            figures=[("", partial(mechanism.draw, start, slide))],
        ),
        flow_net.chapter(question.case, {"": flow} if flow else {}),
    ]
    stands = question.kind != "safety" or (outcome.lower or outcome.estimate or 0.0) >= 1
    answered = outcome.status in ("done", "cell_limit", "stalled")
    good = outcome.status == "no_collapse" or (answered and stands)
    meanings = [text for role, text in _MEANING.items() if getattr(outcome, role) is not None]
    if outcome.lower is not None and outcome.upper is not None:
        meanings.append(_CHECKED)
    method = [_QUESTIONS[question.kind], " ".join([*meanings, _LIMITS])]
    if start.frame_loads and question.kind == "safety":
        method.append(_STRUCTURES)
    return note.page(
        subject, outcome.verdict, good, results, method, _bounds_by_mesh(outcome.levels, "")
    )


def _excess(surface: Surface) -> plots.Figure:
    shares = surface.skin.cell_data["laminate_excess"]
    shown = np.where(shares < EXACT, np.nan, 100 * shares)
    figure, axes, bar = maps.panel(surface)
    limits = 0.0, max(np.nan_to_num(shown).max(), 100 * EXACT)
    surface.draw(axes, "laminate above envelope (%)", shown, limits, plots.INELASTIC, bar, True)
    return figure


def _last_mesh(surface: Surface) -> plots.Figure:
    figure, axes = plots.panel(surface.inches(3.9, 3.4), (0.05, 0.1, 0.05, 0.35))
    surface.draw_cells(axes, f"{len(surface.mesh.cells):,} cells")
    return figure


def _bracket(subject: note.Subject, outcome: Bracket) -> Page:
    """The pictures are drawn from the stored displacement, if there is one."""
    if not outcome.levels:
        return note.page(subject, outcome.verdict, False, [], _ENERGY)
    piece = paraview.read_piece(subject.folder / proof_files.DISPLACEMENT)
    surface = Surface(piece, units=Units.from_input(subject.given or {}))
    results = []
    if outcome.exact_share is not None:
        picture = ("", partial(_excess, surface))
        results.append(Chapter("Where the envelope is exact", [_LAYERS], figures=[picture]))
    meshes = _bounds_by_mesh(outcome.levels, "potential energy", partial(_last_mesh, surface))
    return note.page(subject, outcome.verdict, True, results, _ENERGY, meshes)


def _seepage(
    subject: note.Subject, analysis: "FlowRefinement", outcome: Seepage, when: str
) -> Page:
    if not outcome.levels:
        return note.page(subject, outcome.verdict, False, [], [_DARCY])
    balance = (
        "A discharge into the ground is positive. They balance to "
        f"{max(outcome.balance or 0, 1e-9):.0e} of all that enters."
    )
    discharges = [(name, number(value)) for name, value in outcome.discharge.items()]
    results = [
        flow_net.chapter(analysis.case, {when: analysis.flow}),
        Chapter("Discharges", [balance], [("boundary", "discharge"), *discharges]),
    ]
    rows = [
        (row["cells"], row["solves"], *map(number, row["discharge"].values()))
        for row in outcome.levels
    ]
    meshes = _meshes([("cells", "solves", *outcome.discharge), *rows])
    return note.page(subject, outcome.verdict, outcome.status == "done", results, [_DARCY], meshes)


def write_levels(
    command: str, folder: Path, posed: PosedProblem, given: dict | None, analysis: Any, outcome: Any
) -> None:
    """The `analysis` and the `outcome` are those of that command. `given` is the resolved input."""
    case = posed.question.case
    drawing = partial(sketch.draw, case, posed.problem)
    flow = None
    if case.flows and command == "seepage":
        flow = analysis.flow if analysis.levels else None
    elif case.flows:
        flow = analysis.deciding(outcome.status).flow
    forces = []
    if resultants.has_forces(case) and (flow or not case.flows):
        cell_loads = resultants.loads_at(case, posed.problem, posed.question.stage, flow)
        forces = [resultants.stage_forces(cell_loads).as_data()]
    remarks = forces, outcome.warnings, analysis.notes
    subject = note.Subject(command, folder, case.source, given, drawing, *remarks)
    when = ""
    if len(case.stages) > 1:
        when = f"At the end of stage '{case.stages[posed.question.stage].name}'"
    if command == "bracket":
        page = _bracket(subject, outcome)
    elif command == "seepage":
        page = _seepage(subject, analysis, outcome, when)
    else:
        page = _collapse(subject, analysis, outcome, when)
    page.write(folder / REPORT)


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


def _bars(axes: plots.Axes, x: np.ndarray, ends: np.ndarray, line: str, label: str = "") -> None:
    order = np.argsort(x, kind="stable") if x.dtype.kind != "U" else slice(None)
    middle = ends.mean(axis=0)[order]
    half = np.ptp(ends, axis=0)[order] / 2
    axes.errorbar(
        x[order], middle, half, marker=".", linestyle=line, capsize=2, label=plots.literal(label)
    )


def _draw_sweep(sweep: Sweep, quantities: dict[str, np.ndarray]) -> plots.Figure:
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


def write_sweep(path: Path, sweep: Sweep, answers: list[str], source: Path | None) -> None:
    """Write the report, and its picture of the `answers` alone. `source` is the case file."""
    chapters, table = [], sweep.table
    if quantities := _quantities(sweep, answers):
        plots.save(figure := _draw_sweep(sweep, quantities), path / sweep_table.PICTURE)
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
    method = [_SWEEP.format(command=sweep.command)]
    note.page(subject, sweep.verdict, not sweep.unanswered, chapters, method).write(path / REPORT)
