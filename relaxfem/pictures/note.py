"""The one layout of every report: a calculation note, whose tables give the case as it was typed."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from importlib import metadata
from itertools import batched
from pathlib import Path
from typing import Any, NamedTuple

from relaxfem.case import Boundary, Region, Schedule, Seismic, Stage, Water, WaterBoundary
from relaxfem.case.structures import KINDS
from relaxfem.case.units import FORCE, LENGTH, NONE, STRESS, WEIGHT, Dimension, Units
from relaxfem.case.values import AXES
from relaxfem.keys import Key, Quantity, keys_of
from relaxfem.materials import MODELS, yield_curves
from relaxfem.materials.base import MODULI, Material, YoungPair
from relaxfem.model import resultants
from relaxfem.model.description import DERIVED_DIGITS, TYPED_DIGITS, Table, plain, typed_and_derived
from relaxfem.pictures import plots
from relaxfem.pictures.report import Chapter, Page
from relaxfem.results.recorder import versions
from relaxfem.text import number

_NO_UNITS = 'not stated. The case can name them: units = { length = "m", force = "kN" }'
_SIGNS = (
    "Tension is positive. Stresses are effective ones, unless a soil has no water. A limit of a "
    "structure that is not listed is infinite."
)
_RESULTANTS = (
    "These are the forces that the case was understood to give, at the end of each stage. Open water on a "
    "support is left out where that support holds it. The pore water's forces act within the body, so they "
    "are no part of the sum."
)
_MOST_COLUMNS = 7  # beside the name. More would not fit a page.
_MOST_ROWS = 40  # of a table by height. Of a longer one, the extremes are given.
_MODELS = {"mohr_coulomb": "Mohr–Coulomb", "none": "For seepage only"}
_DIMENSIONS: dict[Quantity | None, Dimension] = {
    None: NONE,
    "length": LENGTH,
    "stress": STRESS,
    "weight": WEIGHT,
}
# These are for one member of a structure with a spacing, and else for a unit of length out of the plane.
_TOTALS: dict[Quantity | None, Dimension] = {
    "force": FORCE,
    "force/length": (1, -1),
    "moment": (1, 1),
    "EI": (1, 2),
}


class Subject(NamedTuple):
    """What a report is on. `given` is the resolved input, and `drawing` draws the model."""

    command: str
    folder: Path
    source: Path | None  # the case file
    given: Table | None = None
    drawing: Callable[[], plots.Figure] | None = None
    resultants: Sequence[dict[str, Any]] = ()  # the forces of its stages, as they are stored
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def _heading(name: str, key: Key, units: Units, spaced: bool) -> str:
    words = key.symbol or name.replace("_", " ")
    if key.quantity in _TOTALS:
        return units.label(words, _TOTALS[key.quantity], total=not spaced)
    return units.label(words, _DIMENSIONS[key.quantity])


def _by_height(rows: Sequence[Sequence[float]]) -> str:
    def entry(row: Sequence[float]) -> str:
        return f"{number(row[1], TYPED_DIGITS)} at {plain(row[0], TYPED_DIGITS)}"

    if len(rows) <= _MOST_ROWS:
        return "; ".join(map(entry, rows))
    least, most = (pick(rows, key=lambda row: row[1]) for pick in (min, max))
    return f"{len(rows):,} rows, from {entry(least)} to {entry(most)}"


def _text(name: str, value: Any, key: Key, digits: int = TYPED_DIGITS) -> str:
    if value is None:
        return "–"
    if name == "water":
        return plain(value, digits) if value else "none: total stresses"
    if name == "permeability" and isinstance(value, list):
        return f"{number(value[0], digits)} horizontal, {number(value[1], digits)} vertical"
    if isinstance(value, dict) and key.quantity == "stress" and "table" in value:
        return _by_height(value["table"])
    # Coordinates and the numbers of groups have no commas between their thousands.
    if type(value) in (int, float) and key.quantity != "length" and name != "where":
        return number(value, digits)
    return plain(value, digits)


def _tables(
    title: str, rows: Sequence[Table], keys: dict[str, Key], given: Table
) -> Iterator[Chapter]:
    """The rows as one table or, if they are too wide, several. The first key of each row is its name."""
    if not rows:
        return
    units = Units.from_input(given)
    first, *names = dict.fromkeys(name for row in rows for name in row)
    keys = keys | {name: Key() for name in (first, *names) if name not in keys}
    names.sort(key=list(keys).index)
    for part in list(batched(names, _MOST_COLUMNS)) or [()]:
        head = [_heading(name, keys[name], units, "spacing" in names) for name in part]
        lines = [
            [_text(name, row.get(name), keys[name]) for name in (first, *part)] for row in rows
        ]
        yield Chapter(title, table=[[first, *head], *lines], minor=True)
        title = ""


def _typed(tables: Sequence[Table], given: Table) -> list[Table]:
    return [typed_and_derived(table, given)[0] for table in tables]


def _soils(given: Table) -> Iterator[Chapter]:
    by_model: dict[str, list[Table]] = {}
    for k, table in enumerate(given["material"], 1):
        typed, derived = typed_and_derived(table, given)
        region, model, curve = typed.pop("region"), typed.pop("model"), typed.pop("yield", {})
        row = {"material": f"{k}" if region is None else f"{k}, {region}"} | typed | curve
        for name, value in derived.items():
            if name not in MODULI:
                row[name] = f"{_text(name, value, Key(), DERIVED_DIGITS)} (derived)"
        by_model.setdefault(model, []).append(row)
    for model, rows in by_model.items():
        keys = keys_of(YoungPair, MODELS.get(model, Material), Region, Schedule)
        keys |= {"kind": Key(symbol="yield curve")} | keys_of(*yield_curves.KINDS.values())
        yield from _tables(f"Soils: {_MODELS.get(model, model)}", rows, keys, given)


def _structures(given: Table) -> Iterator[Chapter]:
    for name, kind in KINDS.items():
        rows = _typed(given.get(name, []), given)
        continuous = [row for row in rows if "spacing" not in row]
        spaced = [row for row in rows if "spacing" in row]
        yield from _tables(f"Structures: {name}s", continuous, keys_of(kind), given)
        yield from _tables(f"Structures: {name}s, for one member", spaced, keys_of(kind), given)


def _water(given: Table) -> Iterator[Chapter]:
    start = dict(given.get("water", {}))
    boundaries = start.pop("boundary", [])
    waters = [("the start", start), *((s["name"], s.get("water")) for s in given["stage"])]
    rows = [{"from": when} | water for when, water in waters if water]
    yield from _tables("Water", rows, keys_of(Water), given)
    yield from _tables("Open water", boundaries, keys_of(WaterBoundary), given)


def _loads(given: Table) -> Iterator[Chapter]:
    rows = _typed(given["boundary"], given)
    loads = [row for row in rows if {"pressure", "traction", "force"} & set(row)]
    supports = [row for row in rows if row not in loads]
    yield from _tables("Loads", loads, keys_of(Boundary, Schedule), given)
    yield from _tables("Supports", supports, keys_of(Boundary, Schedule), given)
    if quake := given.get("seismic"):
        title = "Earthquake, as shares of the weight"
        yield from _tables(title, [{"name": "seismic"} | quake], keys_of(Seismic), given)
    if len(given["stage"]) > 1:
        stages = [{key: stage[key] for key in stage if key != "water"} for stage in given["stage"]]
        yield from _tables("Stages", stages, keys_of(Stage), given)


def _geometry(given: Table) -> Chapter:
    mesh, section = given["mesh"], given.get("section", {})
    rows = [("analysis", mesh["analysis"].replace("_", " "))]
    rows += [(key, section[key]) for key in ("file", "scale", "ground", "base") if key in section]
    layers = [layer for layer in section.get("layer", []) if "top" in layer]
    rows += [(f"top of {layer['name']}", layer["top"]) for layer in layers]
    rows += [(f"outline of {zone['name']}", zone["outline"]) for zone in section.get("zone", [])]
    if mesh["file"]:
        rows.append(("mesh file", mesh["file"]))
    rows += mesh["parameters"].items()
    lines = [(part, plain(value, TYPED_DIGITS)) for part, value in rows]
    return Chapter("Geometry", table=[("part", "as given"), *lines], minor=True)


def input_tables(given: Table) -> list[Chapter]:
    """Soils, structures, water, loads and geometry, as far as the case has any."""
    return [*_soils(given), *_structures(given), *_water(given), *_loads(given), _geometry(given)]


def _resultants(stages: Sequence[dict[str, Any]], units: Units) -> Chapter:
    """The table of the stored forces of some stages."""
    rows = []
    for stage in stages:
        first, *others = resultants.table_rows(stage)
        rows += [[stage["stage"], *first], *(["", *row] for row in others)]
    axes = [units.label(f"Along {axis}", FORCE, total=True) for axis in AXES[: len(rows[0]) - 2]]
    return Chapter("Resultants", [_RESULTANTS], [["Stage", "Force", *axes], *rows], minor=True)


def _title_block(subject: Subject) -> list[tuple[str, str]]:
    rows = [
        ("Date", f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"),
        ("Case file", str(subject.source or "none: the case was made in Python")),
        ("Program", f"relaxfem {metadata.version('relaxfem')}, {subject.command}"),
    ]
    if subject.given:
        units = Units.from_input(subject.given)
        named = filter(None, (units.length, units.force, units.name(STRESS)))
        rows.append(("Units", ", ".join(named) or _NO_UNITS))
    return rows


def page(
    subject: Subject,
    verdict: str,
    good: bool,
    results: Sequence[Chapter],
    method: Sequence[str],
    solver: Sequence[Chapter] = (),
) -> Page:
    """A report. Its `verdict` is `good` unless the ground fails or the command did."""
    model = []
    if subject.given:
        figures = [("", subject.drawing)] if subject.drawing else []
        model = [Chapter("Model", [_SIGNS], figures=figures), *input_tables(subject.given)]
        if subject.resultants:
            model.append(_resultants(subject.resultants, Units.from_input(subject.given)))
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    chapters = [
        *model,
        *results,
        Chapter("Method and limits", method),
        Chapter("Notes on this case", subject.notes, minor=True),
        Chapter(
            "The solver's figures", [f"These serve to check the computation. It used {libraries}."]
        ),
        *(chapter._replace(minor=True) for chapter in solver),
    ]
    title = (subject.given or {}).get("title", subject.folder.resolve().name)
    return Page(title, verdict, good, chapters, subject.warnings, _title_block(subject))
