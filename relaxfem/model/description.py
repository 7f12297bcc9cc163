"""A case as data, for summary.json and for resuming, and in words, for `check` and the report."""

import hashlib
import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.case import RAMP, Case, Region, Schedule, Section, Water
from relaxfem.case.structures import KINDS
from relaxfem.materials.base import Material
from relaxfem.meshing import summary, topology
from relaxfem.meshing.places import point_text
from relaxfem.model.problem import Problem

# A case as data: for summary.json, and to compare with that of a run that is resumed.


def _given(instance: Any, *skipped: str) -> dict[str, Any]:
    values = {f.name: getattr(instance, f.name) for f in fields(instance) if f.name not in skipped}
    return {key: value for key, value in values.items() if value is not None and not _empty(value)}


def _empty(value: object) -> bool:
    """What an earlier release could not say is left out, so that its runs still compare equal."""
    return value is False or (isinstance(value, tuple) and not value)


def _timing(case: Case, schedule: Schedule) -> dict[str, Any]:
    ending = {"until": case.stages[case.end_index(schedule)].name} if schedule.until else {}
    return {"stage": case.stages[case.stage_index(schedule)].name, "table": schedule.table} | ending


def _material(case: Case, region: Region) -> dict[str, Any]:
    table = {"region": region.where, "model": region.material.model} | _given(region.material)
    if curve := table.pop("yield_curve", None):
        table["yield"] = {"kind": curve.kind} | _given(curve)
    if not region.material.has_stiffness:
        table = {key: value for key, value in table.items() if not key.endswith("_modulus")}
    table |= _given(region, "material", "where", "schedule")
    table |= {"water": False} if region.water is False else {}
    if region.heavy and not region.prestressed:
        table |= _timing(case, region.schedule)
    return table


def _section(mesh: object) -> dict[str, Any] | None:
    if not isinstance(mesh, Section):
        return None
    table = _given(mesh, "layers", "zones") | ({"file": str(mesh.file)} if mesh.file else {})
    return table | {
        key: parts for key, parts in (("layer", mesh.layers), ("zone", mesh.zones)) if parts
    }


def _water(water: Water) -> dict[str, Any]:
    return _given(water, "boundaries") | (
        {"boundary": water.boundaries} if water.boundaries else {}
    )


def _checksum(problem: Problem) -> str:
    digest = hashlib.sha256()
    members = [part for group in problem.layout.boundaries for part in (group.members, group.loose)]
    members += [group.members for groups in problem.layout.waters for group in groups]
    members += [p.present for p in problem.layout.phases if not p.present.all()]
    # Rounded, so that another build of gmsh may differ in the last digits.
    unit = 2.0 ** (np.floor(np.log2(1.1 * np.ptp(problem.mesh.points, axis=0).max())) - 24)
    digest.update(f"{unit:.3e}".encode())
    grid = np.round(problem.mesh.points / unit)
    for array in (grid, problem.mesh.cells, problem.cell_region, *members):
        digest.update(np.ascontiguousarray(array, "<i8").tobytes())
    return digest.hexdigest()


def resolved_input(case: Case, problem: Problem) -> dict[str, Any]:
    """The case with every default filled in, as JSON data under the case file's keys."""
    layout = problem.layout
    mesh: dict[str, Any] = {
        "file": str(case.mesh) if isinstance(case.mesh, str | Path) else None,
        "parameters": dict(case.mesh_parameters),
        "analysis": layout.analysis,
        "degree": case.degree,
        "dilatation": "projected" if layout.projected else "pointwise",
        "checksum": _checksum(problem),
    }
    mesh |= {"up": case.up} if case.up else {}
    data: dict[str, Any] = {
        "mesh": mesh,
        "material": [_material(case, region) for region in case.regions],
        "boundary": [_given(b, "schedule") | _timing(case, b.schedule) for b in case.boundaries],
        "stage": [_given(stage) for stage in case.stages],
        "probe": [_given(probe) for probe in case.probes],
        "solver": _given(case.solver),
        "output": {"fields_every": case.fields_every},
    }
    further: dict[str, Any] = {
        "water": case.water and _water(case.water),
        "seismic": case.seismic,
        "profile": case.profiles,
    }
    further |= {"section": _section(case.mesh), "title": case.title, "units": case.units}
    for structure in case.structures:
        timing = _timing(case, structure.schedule)
        table = _given(structure) | {key: timing[key] for key in timing if key != "table"}
        further.setdefault(structure.kind, []).append(table)
    data |= {key: value for key, value in further.items() if value}
    text = json.dumps(data, default=lambda v: _given(v) if is_dataclass(v) else v.tolist())
    return json.loads(text)


def _of_tables(old: Any, new: Any) -> bool:
    lists = isinstance(old, list) and isinstance(new, list)
    return lists and any(isinstance(entry, dict) for entry in old + new)


def _changes(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif _of_tables(old, new):
        if len(old) != len(new):
            yield f"there were {len(old)} [[{key}]] tables, and now there are {len(new)}"
        for number, pair in enumerate(zip(old, new, strict=False), 1):
            yield from _changes(*pair, f"{key}[{number}]")
    elif old != new and key == "mesh.checksum":
        yield "the mesh or its groups differ"
    elif old != new:
        yield f"{key} was {old!r}, and now it is {new!r}"


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """How two resolved inputs differ in the problem that they pose, not in how it is solved."""
    labels = ("profile", "title", "units")
    old, new = ({key: data[key] for key in data if key not in labels} for data in (old, new))
    free = ("solver.", "output.", "mesh.file ", "section.file ")
    return [change for change in _changes(old, new, "") if not change.startswith(free)]


# A case in words, for `relaxfem check` and the report.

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
