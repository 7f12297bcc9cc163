"""The report of a run. It opens with what was asked: the model, its load curves and its deformed shape."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from relaxfem.pictures import charts, maps, plots, report, structures
from relaxfem.pictures.report import Section
from relaxfem.pictures.surface import Surface
from relaxfem.results.stored import StoredRun

_MOST_CURVES = 12
_SETTLEMENT = (
    "Each boundary's total force, against its mean movement the same way since its stage began."
)


def _answers(result: StoredRun, surface: Callable[[], Surface]) -> list[Section]:
    names = charts.loaded(result)[:_MOST_CURVES]
    curves = [(name, partial(charts.load_settlement, result, name)) for name in names]
    shape = (
        [("", lambda: maps.deformed(surface(), structures.last_lines(result)))]
        if result.field_steps
        else []
    )
    return [
        Section("Load against settlement", [_SETTLEMENT] if curves else [], figures=curves),
        Section("Deformed shape", figures=shape),
    ]


def _curves(result: StoredRun, kind: str, quantities: tuple[str, ...]) -> list[report.Picture]:
    """A picture for each support or probe. Its name is the caption, so any script can be shown."""
    names = [entry["name"] for entry in result.summary["input"][kind]]
    names = [name for name in names if f"{name}.{quantities[0]}_x" in result.history][:_MOST_CURVES]
    return [
        (name, partial(charts.components, result, name, q)) for name in names for q in quantities
    ]


def _profiles(result: StoredRun) -> Section:
    names = [table["name"] for table in result.summary["input"].get("profile", [])][:_MOST_CURVES]
    figures = [
        (name, partial(charts.profile, result, name, column))
        for name in names
        for column in result.profile(name)
        if column.startswith("u_")
    ]
    text = "Displacements at the end of each stage. The tables in profiles/ have the stresses too."
    return Section("Profiles", [text] if figures else [], figures=figures)


def _maps(result: StoredRun, surface: Callable[[], Surface]) -> list[Section]:
    given = result.summary["input"]
    wet = "water" in given or any("water" in stage for stage in given["stage"])
    wet |= any(
        table.get("water") or table.get("pore_pressure_ratio") for table in given["material"]
    )
    models = {table["model"] for table in given["material"]}
    elastic = ["stage_displacement"] * (len(given["stage"]) > 1)
    # With water, the pressure makes room. It is the mean of the three stresses that follow.
    elastic += ["pore_pressure" if wet else "pressure"]
    elastic += [f"stress_{part}" for part in ("xx", "yy", "zz", "xy")]
    inelastic = ["failed_fraction", "incompatibility"] * ("relaxed" in models)
    inelastic += ["strength_used"] * ("mohr_coulomb" in models)
    inelastic += ["equivalent_plastic_strain"] * bool(models & {"mohr_coulomb", "incremental"})

    def contour(field: str) -> plots.Figure:
        return maps.contour(surface(), field)

    scale = f"Step {result.field_steps[-1]}. The colours leave out the extreme 0.5% at each end."
    title = "Microstructure" if "relaxed" in models else "Plastic flow"
    return [
        Section("Contours", [scale], figures=[("", partial(contour, name)) for name in elastic]),
        Section(title, figures=[("", partial(contour, name)) for name in inelastic]),
    ]


def _convergence(result: StoredRun) -> Section:
    history, columns = result.history, [(None, "energy"), ("step", "factorizations")]
    text = f"Factorisations: {history['factorizations'].sum():.0f}. Steps: {len(history['step'])}."
    if not np.isnan(history["gap"]).all():
        columns.append(("step", "gap"))
        text += f" The largest duality gap is {history['gap'].max():.1e} of the stored energy."
    curves = [("", partial(charts.curve, result, *pair)) for pair in columns]
    return Section("Convergence", [text], figures=curves if len(history["step"]) > 1 else [])


def sections(result: StoredRun, model: Callable[[], plots.Figure]) -> list[Section]:
    """All that is reported of one run. `model` draws its sketch."""
    summary, history = result.summary, result.history
    surface = cache(partial(maps.surface_of, result))
    found = [
        Section("Model", figures=[("", model)]),
        *_answers(result, surface),
        structures.section(result),
        _profiles(result),
        Section("Notes", summary["notes"]),
    ]
    if history:
        last = [(name, float(column[-1])) for name, column in history.items()]
        reactions = _curves(result, "boundary", ("reaction",))
        found += [
            Section("Load curves", ["The force of each support on the body."], figures=reactions),
            Section("Probes", figures=_curves(result, "probe", ("u", "stress"))),
            *(_maps(result, surface) if result.field_steps else []),
            _convergence(result),
            Section("Last step", table=[("column", "value"), *last]),
        ]
    size = [(key, summary[key]) for key in ("cells", "unknowns", "ranks")]
    size += [(f"seconds in {phase}", round(time, 2)) for phase, time in summary["seconds"].items()]
    return [
        *found,
        Section("Input", table=[("key", "value"), *report.flattened(summary["input"])]),
        Section("Size and time", table=[("quantity", "value"), *size]),
        Section("Versions", table=[("library", "version"), *summary["versions"].items()]),
    ]


def page(result: StoredRun, parts: list[Section]) -> report.Page:
    """These sections, under the run's verdict and warnings."""
    title = result.summary["input"].get("title", result.folder.resolve().name)
    good = result.summary["status"] == "done"
    return report.Page(title, result.verdict, good, parts, result.summary["warnings"])


def glance(result: StoredRun) -> str:
    """The verdict, the warnings and the first pictures, as HTML for a notebook."""
    return page(result, _answers(result, partial(maps.surface_of, result))).html("glance.html")
