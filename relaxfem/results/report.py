"""report.html: one file, with no script and nothing to fetch. Jinja escapes every name in it."""

import base64
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from relaxfem.results import plots, storage
from relaxfem.results.result import REPORT, Result

_MOST_CURVES = 12


class Section(NamedTuple):
    """A part of a report: sentences, a table whose first row is its head, and captioned pictures."""

    title: str
    text: Sequence[str] = ()
    table: Sequence[Sequence[object]] = ()
    figures: Sequence[tuple[str, Figure]] = ()


def _png(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90, pil_kwargs={"compress_level": 3})
    return base64.b64encode(picture.getvalue()).decode()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "–" if np.isnan(value) else f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def text_table(rows: Sequence[Sequence[object]]) -> str:
    """The same kind of table for a terminal, with its columns lined up."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def write(
    path: Path,
    title: str,
    verdict: str,
    good: bool,
    sections: Sequence[Section],
    warnings: Sequence[str],
) -> None:
    """Fill the page. The verdict and the warnings stand at its top."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("relaxfem.results", "."), autoescape=True
    )
    environment.filters.update(png=_png, cell=_cell)
    page = environment.get_template("report.html")
    storage.write_text(
        path,
        page.render(title=title, verdict=verdict, good=good, sections=sections, warnings=warnings),
    )


def flattened(data: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Nested data as rows of a dotted key and a value."""
    if isinstance(data, dict):
        for name, value in data.items():
            yield from flattened(value, f"{key}.{name}".lstrip("."))
    elif isinstance(data, list) and data and isinstance(data[0], dict):
        for number, value in enumerate(data, 1):
            yield from flattened(value, f"{key}[{number}]")
    elif data is not None:
        yield key, data


def _time(history: Mapping[str, np.ndarray]) -> tuple[np.ndarray, str]:
    staged = history["stage"].max() > 1
    label = "finished stages + load factor" if staged else "load factor"
    return history["stage"] - 1 + history["load_factor"], label


def _curves(result: Result, kind: str, quantities: Sequence[str]) -> list[tuple[str, Figure]]:
    """A figure for each boundary or probe. Its name is the caption, so any script can be shown."""
    history, figures = result.history, list[tuple[str, Figure]]()
    time, label = _time(history)
    # With an initial stress, only displacements start from zero.
    stressed = any(
        {"k0", "initial_stress"} & set(table) for table in result.summary["input"]["material"]
    )
    for name in [entry["name"] for entry in result.summary["input"][kind]]:
        found = {
            quantity: {
                part: (
                    np.r_[0, time],
                    np.r_[np.nan if stressed and quantity != "u" else 0, history[column]],
                )
                for part in ("x", "y", "z", "xx", "yy", "zz", "xy", "yz", "xz")
                if (column := f"{name}.{quantity}_{part}") in history
            }
            for quantity in quantities
        }
        if all(found.values()) and len(figures) < _MOST_CURVES:
            figure, grid = plots.panels(1, len(quantities), (3.7, 2.8))
            for axes, (quantity, lines) in zip(grid, found.items(), strict=True):
                plots.curves(axes, lines, label, quantity)
            figures.append((name, figure))
    return figures


def _convergence(result: Result) -> Section:
    history = result.history
    certified = not np.isnan(history["gap"]).all()
    figure, grid = plots.panels(1, 2 + certified, (3.7, 2.8))
    time, label = _time(history)
    plots.curves(grid[0], {"": (time, history["energy"])}, label, "stored energy")
    plots.curves(
        grid[1], {"": (history["step"], history["factorizations"])}, "step", "factorisations"
    )
    text = f"{history['factorizations'].sum():.0f} factorisations in {len(time)} steps."
    if certified:
        plots.curves(
            grid[2],
            {"": (history["step"], np.maximum(history["gap"], 1e-16))},
            "step",
            "duality gap / energy",
        )
        grid[2].set_yscale("log")
        text += f" The largest duality gap is {history['gap'].max():.1e} of the stored energy."
    return Section("Convergence", [text], figures=[("", figure)])


def run_sections(result: Result) -> list[Section]:
    """All that is reported of one run."""
    summary, history = result.summary, result.history
    sections = [Section("Notes", summary["notes"])]
    if history:
        last = [(name, float(column[-1])) for name, column in history.items()]
        sections += [
            Section(
                "Load curves",
                ["The force of each support on the body."],
                figures=_curves(result, "boundary", ["reaction"]),
            ),
            Section("Probes", figures=_curves(result, "probe", ["u", "stress"])),
        ]
        if result.field_steps:
            surface = plots.Surface(result.mesh())
            scale = f"Step {result.field_steps[-1]}. The colours leave out the extreme 0.5% at each end."
            sections.append(Section("Contours", [scale], figures=[("", plots.contours(surface))]))
            if any(name in surface.grid.cell_data for name in plots.INELASTIC_FIELDS):
                title = (
                    "Microstructure"
                    if "incompatibility" in surface.grid.cell_data
                    else "Plastic flow"
                )
                sections.append(Section(title, figures=[("", plots.microstructure(surface))]))
        sections += [_convergence(result), Section("Last step", table=[("column", "value"), *last])]
    size = [(key, summary[key]) for key in ("cells", "unknowns", "ranks")]
    seconds = [
        (f"seconds in {phase}", round(time, 2)) for phase, time in summary["seconds"].items()
    ]
    return [
        *sections,
        Section("Input", table=[("key", "value"), *flattened(summary["input"])]),
        Section("Size and time", table=[("quantity", "value"), *size, *seconds]),
        Section("Versions", table=[("library", "version"), *summary["versions"].items()]),
    ]


def write_run_report(result: Result) -> None:
    """Write a run's report into its folder."""
    summary = result.summary
    done = summary["status"] == "done"
    verdict = (
        f"All {summary['steps']} steps converged." if done else f"Stopped: {summary['message']}"
    )
    title, sections = result.folder.resolve().name, run_sections(result)
    write(result.folder / REPORT, title, verdict, done, sections, summary["warnings"])
