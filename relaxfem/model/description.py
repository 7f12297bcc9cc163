"""A case as data: for summary.json, and to compare with that of a run that is resumed."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem.case import Case, Region, Schedule, Section, Water
from relaxfem.model.problem import Problem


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
