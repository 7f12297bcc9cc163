"""A case in words, for `relaxfem check` and the report."""

import textwrap
from typing import Any

import numpy as np

from relaxfem.case import RAMP, Case
from relaxfem.inputs.description import resolved_input
from relaxfem.inputs.problem import Problem
from relaxfem.meshing import summary, topology
from relaxfem.meshing.places import point_text

_PLACES = ("where", "at", "level", "table", "water")  # Survey coordinates need all their digits.


def plain(value: Any, key: str = "") -> str:
    """A value of the resolved input, without quotes, braces or rounding errors."""
    if isinstance(value, dict):
        return ", ".join(f"{name} = {plain(entry, key or name)}" for name, entry in value.items())
    if isinstance(value, list | tuple):
        entries = ", ".join(plain(entry, key) for entry in value)
        return entries if not value or isinstance(value[0], list | tuple | str) else f"({entries})"
    if isinstance(value, float):
        return np.format_float_positional(
            value + 0.0, 12 if key in _PLACES else 6, fractional=False, trim="-"
        )
    return str(value).lower() if isinstance(value, bool) else str(value)


def _entries(table: dict[str, Any], staged: bool) -> list[str]:
    """An indented line for the table's numbers, and one for each table within it."""
    skipped = {"name", "model", "region", "steps"} | (set() if staged else {"stage"})
    shown = {key: value for key, value in table.items() if key not in skipped}
    if np.array_equal(shown.get("table", RAMP), RAMP):
        shown.pop("table", None)
    inner = {key: shown.pop(key) for key in list(shown) if isinstance(shown[key], dict)}
    lines = [plain(shown), *(f"{key}: {plain(value, key)}" for key, value in inner.items())]
    # The no-break spaces keep each key on the line of its value.
    wrapped = (
        textwrap.wrap(line.replace(" = ", "\xa0=\xa0"), 96, subsequent_indent="  ")
        for line in lines
    )
    return ["  " + line.replace("\xa0", " ") for part in wrapped for line in part]


def describe(case: Case, problem: Problem) -> list[str]:
    """What a run of the case would solve."""
    mesh, layout, staged = problem.mesh, problem.layout, len(case.stages) > 1
    data = resolved_input(case, problem)
    unknowns = mesh.dim * (topology.number_nodes(mesh.cells, mesh.cell_type, case.degree).max() + 1)
    lines = [
        *summary.describe(mesh),
        f"analysis: {layout.analysis}, degree {case.degree}, {data['mesh']['dilatation']} "
        f"dilatation, {unknowns:,} unknowns",
    ]
    for k, table in enumerate(data["material"]):
        bulk, shear = table["bulk_modulus"], table["shear_modulus"]
        young = {
            "E": 9 * bulk * shear / (3 * bulk + shear),
            "ν": round((1.5 * bulk - shear) / (3 * bulk + shear), 12),
        }
        where = "" if table["region"] is None else f" of {table['region']!r}"
        cells = f"{np.sum(problem.cell_region == k):,} cells{where}"
        lines += [
            f"material {k + 1} on {cells}: {table['model']}, {plain(young)}",
            *_entries(table, staged),
        ]
    for table, group in zip(data["boundary"], layout.boundaries, strict=True):
        lines += [
            f"boundary '{table['name']}' on {summary.group_text(mesh, group)}",
            *_entries(table, staged),
        ]
    lines += [f"water: {plain(data['water'], 'water')}"] if case.water else []
    for table, phase in zip(data["stage"], layout.phases[1:], strict=True):
        steps = f"{table['steps']} step{'s' * (table['steps'] > 1)}"
        lines += [
            f"stage '{table['name']}': {steps} on {phase.present.sum():,} cells",
            *_entries(table, staged),
        ]
    lines += [
        f"probe '{probe.name}' at {point_text(mesh, np.array(probe.at))}" for probe in case.probes
    ]
    return lines + [f"note: {n}" for n in layout.notes] + [f"warning: {w}" for w in layout.warnings]
