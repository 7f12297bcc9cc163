"""A case in words, for `relaxfem check` and the report."""

import re
import textwrap
from typing import Any

import numpy as np

from relaxfem.case import RAMP, Case
from relaxfem.case.structures import KINDS
from relaxfem.materials.base import Material
from relaxfem.meshing import summary, topology
from relaxfem.meshing.places import point_text
from relaxfem.model.description import resolved_input
from relaxfem.model.problem import Problem

_PLACES = ("where", "at", "level", "table", "water", "ground", "base", "layer", "zone", "line")
"""Keys of coordinates, which in a survey need all their digits."""
_MOST_ROWS = 200  # A longer table is cut short. The JSON file has all of it.


def plain(value: Any, key: str = "") -> str:
    """A value of the resolved input, without quotes, braces or rounding errors."""
    if isinstance(value, dict):
        return ", ".join(f"{name} = {plain(entry, key or name)}" for name, entry in value.items())
    if isinstance(value, list | tuple) and len(value) > _MOST_ROWS:
        return f"{plain(value[:2], key)}, … ({len(value):,} rows) …, {plain(value[-2:], key)}"
    if isinstance(value, list | tuple):
        entries = ", ".join(plain(entry, key) for entry in value)
        return entries if not value or isinstance(value[0], list | tuple | str) else f"({entries})"
    if isinstance(value, float):
        digits = 12 if key in _PLACES else 6
        return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _entries(table: dict[str, Any], first_stage: str) -> list[str]:
    """An indented line for the table's values, and one for each table within it. Defaults are left out."""
    in_title = ("name", "model", "region", "steps")
    shown = {key: value for key, value in table.items() if key not in in_title}
    for key, default in (("table", RAMP), ("stage", first_stage)):
        if key in shown and np.array_equal(shown[key], default):
            del shown[key]
    inner = {key: shown.pop(key) for key in list(shown) if isinstance(shown[key], dict)}
    lines = [plain(shown), *(f"{key}: {plain(value, key)}" for key, value in inner.items())]
    # No-break spaces keep a key with its value, and a bracket whole.
    whole = (
        re.sub(r" = |\(.*?\)", lambda found: found[0].replace(" ", "\xa0"), line) for line in lines
    )
    wrapped = (textwrap.wrap(line, 96, subsequent_indent="  ") for line in whole)
    return ["  " + line.replace("\xa0", " ") for part in wrapped for line in part]


def _young(law: Material) -> str:
    """E and ν, as far as there are any."""
    if not law.has_stiffness:
        return ""
    rows = np.concatenate([[0.0], *(table.rows[:, 0] for table in law.tables.values())])
    bulk, shear = np.atleast_2d(law.at(rows).stiffness(2) / [3, 2]).T
    young = np.divide(9 * bulk * shear, 3 * bulk + shear, out=0 * bulk, where=bulk > 0)
    nu = round(float((1.5 * bulk.max() - shear.max()) / (3 * bulk.max() + shear.max())), 12)
    ends = " to ".join(dict.fromkeys(plain(float(end)) for end in (young.min(), young.max())))
    return f", E = {ends}, ν = {plain(nu)}"


def describe(case: Case, problem: Problem) -> list[str]:
    """What a run of the case would solve."""
    mesh, layout = problem.mesh, problem.layout
    first = case.stages[0].name
    data = resolved_input(case, problem)
    unknowns = mesh.dim * topology.node_count(mesh, case.degree)
    lines = [
        *summary.describe(mesh),
        f"analysis: {layout.analysis}, degree {case.degree}, {data['mesh']['dilatation']} "
        f"dilatation, {unknowns:,} unknowns",
    ]
    for k, table in enumerate(data["material"]):
        where = "" if table["region"] is None else f" of {table['region']!r}"
        cells = f"{np.sum(problem.cell_region == k):,} cells{where}"
        lines.append(
            f"material {k + 1} on {cells}: {table['model']}{_young(case.regions[k].material)}"
        )
        lines += _entries(table, first)
    for table, group in zip(data["boundary"], layout.boundaries, strict=True):
        place = (
            f"the plate '{table.pop('on')}'" if "on" in table else summary.group_text(mesh, group)
        )
        lines.append(f"boundary '{table['name']}' on {place}")
        lines += _entries(table, first)
    tables = {table["name"]: table for kind in KINDS for table in data.get(kind, [])}
    for structure, route in zip(
        case.structures, layout.structures.routes if layout.structures else (), strict=True
    ):
        lines.append(f"{structure.kind} '{structure.name}' on {len(route.facets):,} facets")
        lines += _entries(tables[structure.name], first)
    shores = (data.get("water") or {}).pop("boundary", [])
    lines += [f"water: {plain(data['water'], 'water')}"] if case.water else []
    for table, groups in zip(shores, zip(*layout.waters, strict=True), strict=True):
        largest = max(groups, key=lambda group: len(group.members))
        lines.append(f"water boundary '{table['name']}' on {summary.group_text(mesh, largest)}")
        lines += _entries(table, first)
    lines += [f"seismic: {plain(data['seismic'])}"] if case.seismic else []
    for table, phase in zip(data["stage"], layout.phases[1:], strict=True):
        steps = f"{table['steps']} step{'s' * (table['steps'] > 1)}"
        lines.append(f"stage '{table['name']}': {steps} on {phase.present.sum():,} cells")
        lines += _entries(table, first)
    for probe in case.probes:
        lines.append(f"probe '{probe.name}' at {point_text(mesh, np.array(probe.at))}")
    lines += [f"profile '{p.name}' along {plain(p.line, 'where')}" for p in case.profiles]
    return lines + [f"note: {n}" for n in layout.notes] + [f"warning: {w}" for w in layout.warnings]
