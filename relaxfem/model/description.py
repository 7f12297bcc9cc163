"""A case as data, for summary.json and for resuming, and in words, for `check` and the report."""

import hashlib
import json
import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.case import RAMP, Case, Region, Schedule, Section
from relaxfem.case.structures import KINDS
from relaxfem.keys import keys_of
from relaxfem.materials.base import MODULI, ByHeight, Material, YoungPair
from relaxfem.materials.yield_curves import Derived
from relaxfem.meshing import summary, topology
from relaxfem.meshing.places import point_text
from relaxfem.model.problem import Problem
from relaxfem.text import number

type Table = dict[str, Any]
"""A table of the case file, or all of it, as JSON data."""

TYPED_DIGITS = 12
"""Enough for a survey's coordinates, and too few to show the rounding of a conversion."""

DERIVED_DIGITS = 6

_MOST_ROWS = 200  # A longer table is cut short. The JSON file has all of it.


def _given(declared: Any) -> Table:
    """An object's keys, without those that are unset. So runs from before a key still compare equal."""
    table = {}
    for name, key in keys_of(type(declared)).items():
        value = getattr(declared, key.name)
        off = value is False and key.default is False
        empty = isinstance(value, tuple) and not value
        if not (value is None or off or empty):
            table[name] = value
    return table


def _for_json(value: Any) -> Any:
    if is_dataclass(value):
        return _given(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _timing(case: Case, schedule: Schedule) -> Table:
    """A schedule's keys, with the stages under their own names."""
    timing = _given(schedule) | {"stage": case.stages[case.stage_index(schedule)].name}
    if schedule.until:
        timing["until"] = case.stages[case.end_index(schedule)].name
    return {name: timing[name] for name in keys_of(Schedule) if name in timing}


def _material(case: Case, region: Region) -> Table:
    """Under `derived`, it lists the keys whose values were worked out and not typed."""
    law = region.material
    table: Table = {"region": region.where, "model": law.model}
    derived: list[str] = []
    if pair := law.young_pair:
        table |= _given(pair)
        derived += MODULI
    table |= _given(law) | _given(region)
    if not law.has_stiffness:
        table = {key: value for key, value in table.items() if not key.endswith("_modulus")}
    if curve := table.get("yield"):
        table["yield"] = {"kind": curve.kind} | _given(curve)
    if region.heavy and not region.prestressed:
        table |= _timing(case, region.schedule)
    values = table | table.get("yield", {})
    derived += [key for key, value in values.items() if isinstance(value, Derived)]
    return table | {"derived": derived} if derived else table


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


def resolved_input(case: Case, problem: Problem) -> Table:
    """The case with every default filled in, as JSON data under the case file's keys."""
    data: Table = {"mesh": {}, "output": {}, "probe": []}
    for name, value in _given(case).items():
        table = keys_of(Case)[name].table
        (data[table] if table else data)[name] = value
    for name in ("facet_file", "merge_nodes"):  # The checksum tells what they did.
        data["mesh"].pop(name, None)
    data["mesh"] |= {
        "file": case.mesh if isinstance(case.mesh, str | Path) else None,
        "parameters": dict(case.mesh_parameters),
        "analysis": problem.layout.analysis,
        "dilatation": "projected" if problem.layout.projected else "pointwise",
        "checksum": _checksum(problem),
    }
    if isinstance(case.mesh, Section):
        data["section"] = case.mesh
    data["material"] = [_material(case, region) for region in case.regions]
    data["boundary"] = [_given(b) | _timing(case, b.schedule) for b in case.boundaries]
    for structure in case.structures:
        timing = _timing(case, structure.schedule)
        del timing["table"]
        data.setdefault(structure.kind, []).append(_given(structure) | timing)
    return json.loads(json.dumps(data, default=_for_json))


def _without(table: Table, *keys: str) -> Table:
    return {key: value for key, value in table.items() if key not in keys}


def _are_arrays_of_tables(old: Any, new: Any) -> bool:
    lists = isinstance(old, list) and isinstance(new, list)
    return lists and any(isinstance(entry, dict) for entry in old + new)


def _comparable_materials(old: Table, new: Table) -> list[Table]:
    """They are compared by E and ν if both have those, and else by K and μ, which all have."""
    typed_alike = "young_modulus" in old and "young_modulus" in new
    other_pair = MODULI if typed_alike else keys_of(YoungPair)
    return [_without(table, "derived", *other_pair) for table in (old, new)]


def _changes(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif _are_arrays_of_tables(old, new):
        if len(old) != len(new):
            yield f"there were {len(old)} [[{key}]] tables, and now there are {len(new)}"
        for k, (before, now) in enumerate(zip(old, new, strict=False), 1):
            if key == "material":
                before, now = _comparable_materials(before, now)
            yield from _changes(before, now, f"{key}[{k}]")
    elif old != new and key == "mesh.checksum":
        yield "the mesh or its groups differ"
    elif old != new:
        yield f"{key} was {old!r}, and now it is {new!r}"


def differences(old: Table, new: Table) -> list[str]:
    """How two resolved inputs differ in the problem that they pose, not in how it is solved."""
    old, new = (_without(data, "profile", "title", "units") for data in (old, new))
    free = ("solver.", "output.", "mesh.file ", "section.file ")
    return [change for change in _changes(old, new, "") if not change.startswith(free)]


def plain(value: Any, digits: int = DERIVED_DIGITS) -> str:
    """A value of the resolved input, without quotes, braces or rounding errors."""
    if isinstance(value, dict):
        return ", ".join(f"{name} = {plain(entry, digits)}" for name, entry in value.items())
    if isinstance(value, list | tuple) and len(value) > _MOST_ROWS:
        return f"{plain(value[:2], digits)}, … ({len(value):,} rows) …, {plain(value[-2:], digits)}"
    if isinstance(value, list | tuple):
        entries = ", ".join(plain(entry, digits) for entry in value)
        return entries if not value or isinstance(value[0], list | tuple | str) else f"({entries})"
    if isinstance(value, float) and math.isfinite(value):
        return number(value, digits, commas=False)
    return str(value).lower() if isinstance(value, bool) else str(value)


def typed_and_derived(table: Table, data: Table) -> tuple[Table, Table]:
    """The keys of a table in the resolved input `data`, in two parts. A default timing is in neither."""
    names = table.get("derived", ())
    derived = {name: (table | table.get("yield", {}))[name] for name in names}
    typed = _without(table, "derived", *names)
    if "yield" in typed:
        typed["yield"] = _without(typed["yield"], *names)
    for key, default in (("table", RAMP), ("stage", data["stage"][0]["name"])):
        if key in typed and np.array_equal(typed[key], default):
            del typed[key]
    return typed, derived


def _entries(table: Table, data: Table) -> list[str]:
    """Indented lines: for the table's typed values, for each table within it, and for derived values."""
    typed, derived = typed_and_derived(table, data)
    typed = _without(typed, "name", "model", "region", "steps")  # They stand in the title.
    inner = [key for key, value in typed.items() if isinstance(value, dict)]
    lines = [plain(_without(typed, *inner), TYPED_DIGITS)]
    lines += [f"{key}: {plain(typed[key], TYPED_DIGITS)}" for key in inner]
    # Tables of K and μ by height would only repeat that of E.
    if derived := {key: value for key, value in derived.items() if not isinstance(value, dict)}:
        lines.append(f"derived: {plain(derived)}")
    # No-break spaces keep a key with its value, and a bracket whole.
    whole = (
        re.sub(r" = |\(.*?\)", lambda match: match[0].replace(" ", "\xa0"), line) for line in lines
    )
    wrapped = (textwrap.wrap(line, 96, subsequent_indent="  ") for line in whole)
    return ["  " + line.replace("\xa0", " ") for part in wrapped for line in part]


def _young(law: Material) -> str:
    """E and ν, whichever pair was typed, if the law has a stiffness."""
    if not law.has_stiffness:
        return ""
    if pair := law.young_pair:
        typed = pair.young_modulus
        young = typed.rows[:, 1] if isinstance(typed, ByHeight) else np.array([typed])
        nu = pair.poisson_ratio
    else:
        heights = np.concatenate([[0.0], *(table.rows[:, 0] for table in law.tables.values())])
        bulk, shear = np.atleast_2d(law.at(heights).stiffness(2) / [3, 2]).T
        young = np.divide(9 * bulk * shear, 3 * bulk + shear, out=0 * bulk, where=bulk > 0)
        nu = round(float((1.5 * bulk.max() - shear.max()) / (3 * bulk.max() + shear.max())), 12)
    digits = TYPED_DIGITS if pair else DERIVED_DIGITS
    ends = " to ".join(dict.fromkeys(plain(end, digits) for end in (young.min(), young.max())))
    return f", E = {ends}, ν = {plain(nu, digits)}"


def describe(case: Case, problem: Problem) -> list[str]:
    """What a run of the case would solve."""
    mesh, layout = problem.mesh, problem.layout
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
        law = table["model"] + _young(case.regions[k].material)
        lines.append(f"material {k + 1} on {cells}: {law}")
        lines += _entries(table, data)
    for table, group in zip(data["boundary"], layout.boundaries, strict=True):
        plate = table.pop("on", None)
        place = f"the plate '{plate}'" if plate else summary.group_text(mesh, group)
        lines.append(f"boundary '{table['name']}' on {place}")
        lines += _entries(table, data)
    tables = {table["name"]: table for kind in KINDS for table in data.get(kind, [])}
    routes = layout.structures.routes if layout.structures else ()
    for structure, route in zip(case.structures, routes, strict=True):
        lines.append(f"{structure.kind} '{structure.name}' on {len(route.facets):,} facets")
        lines += _entries(tables[structure.name], data)
    water_boundaries = data.get("water", {}).pop("boundary", [])
    if case.water:
        lines.append(f"water: {plain(data['water'], TYPED_DIGITS)}")
    for table, groups in zip(water_boundaries, zip(*layout.waters, strict=True), strict=True):
        largest = max(groups, key=lambda group: len(group.members))
        lines.append(f"water boundary '{table['name']}' on {summary.group_text(mesh, largest)}")
        lines += _entries(table, data)
    if case.seismic:
        lines.append(f"seismic: {plain(data['seismic'], TYPED_DIGITS)}")
    for table, phase in zip(data["stage"], layout.phases[1:], strict=True):
        steps = "1 step" if table["steps"] == 1 else f"{table['steps']} steps"
        lines.append(f"stage '{table['name']}': {steps} on {phase.present.sum():,} cells")
        lines += _entries(table, data)
    for probe in case.probes:
        lines.append(f"probe '{probe.name}' at {point_text(mesh, np.array(probe.at))}")
    lines += [f"profile '{p.name}' along {plain(p.line, TYPED_DIGITS)}" for p in case.profiles]
    return lines
