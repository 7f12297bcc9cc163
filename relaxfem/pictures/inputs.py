"""The tables of a report that give the case as it was typed. They are made from its resolved input."""

from collections.abc import Iterator, Sequence
from itertools import batched, groupby
from typing import Any

import numpy as np

from relaxfem.case import RAMP
from relaxfem.case.structures import KINDS
from relaxfem.case.units import FORCE, LENGTH, NONE, STRESS, WEIGHT, Dimension, Units, number
from relaxfem.model.description import plain
from relaxfem.pictures.report import Chapter

Row = dict[str, Any]

_MOST_COLUMNS = 7  # beside the name. More would not fit a page.
_MOST_ROWS = 40  # of a table by height. Of a longer one, the extremes are given.
_TYPED = 10  # digits. What a conversion of the moduli adds lies beyond them.
_WORKED_OUT = ("hardening_modulus", "slope")
_MODELS = {"mohr_coulomb": "Mohr–Coulomb", "none": "For seepage only"}
_SYMBOLS = {
    "young_modulus": "E",
    "poisson_ratio": "ν",
    "bulk_modulus": "K",
    "shear_modulus": "μ",
    "hardening_modulus": "hardening modulus β",
    "cohesion": "c",
    "friction_angle": "φ (°)",
    "dilation_angle": "ψ (°)",
    "k0": "K₀",
    "pore_pressure_ratio": "r_u",
    "axial_stiffness": "EA",
    "bending_stiffness": "EI",
    "kind": "yield curve",
    "stage": "from stage",
    "until": "until stage",
    "table": "load table",
    "water_table": "water table, x and height",
}
_DIMENSIONS: dict[str, Dimension] = {
    **dict.fromkeys(("cohesion", "traction", "initial_stress", "yield_stress"), STRESS),
    **dict.fromkeys(("pressure", "cap_pressure", "peak_pressure", "cap_onset"), STRESS),
    **dict.fromkeys(("tensile_strength", "peak_strength"), STRESS),
    **{f"{name}_modulus": STRESS for name in ("young", "bulk", "shear", "hardening")},
    **dict.fromkeys(("unit_weight", "saturated_unit_weight", "body_force"), WEIGHT),
    **dict.fromkeys(
        ("displacement", "line", "water_table", "head", "level", "spacing", "free_length"), LENGTH
    ),
}
# For one member of a structure. Without a spacing, they are for a unit of length out of the plane.
_OF_A_MEMBER: dict[str, Dimension] = {
    **dict.fromkeys(
        ("axial_stiffness", "plastic_force", "tensile_strength", "prestress", "force"), FORCE
    ),
    **dict.fromkeys(("weight", "bond"), (1, -1)),
    "plastic_moment": (1, 1),
    "bending_stiffness": (1, 2),
}


def _text(value: Any, key: str) -> str:
    if isinstance(value, dict) and set(value) == {"table"} and key != "water":
        rows = value["table"]
        if len(rows) > _MOST_ROWS:
            (low, least), (high, most) = (pick(rows, key=lambda row: row[1]) for pick in (min, max))
            return (
                f"{len(rows):,} rows, from {number(least)} at {low:g} to {number(most)} at {high:g}"
            )
        return "; ".join(f"{number(v, _TYPED)} at {plain(y, 'level')}" for y, v in rows)
    if key == "water" and value is False:
        return "none: total stresses"
    if key == "permeability" and isinstance(value, list):
        return "{} horizontal, {} vertical".format(*(number(own, _TYPED) for own in value))
    if (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and key not in ("head", "level", "where")
    ):
        # A default that the law has worked out fills all digits, which no typed value does.
        worked_out = key in _WORKED_OUT and number(value, _TYPED) != number(value, _TYPED - 2)
        return number(value, 5 if worked_out else _TYPED)
    return "–" if value is None else plain(value, "level" if key == "head" else key)


def _moduli(table: Row) -> Row:
    """E and ν, or K and μ. The pair with the fewer digits is the one that was typed."""
    given: Row = {key: table[key] for key in ("bulk_modulus", "shear_modulus") if key in table}
    if not given:
        return {}
    varies = any(isinstance(value, dict) for value in given.values())
    if varies and not all(isinstance(value, dict) for value in given.values()):
        return given
    rows = [
        np.array(value["table"]) if varies else np.array([[0.0, value]]) for value in given.values()
    ]
    if not np.array_equal(rows[0][:, 0], rows[1][:, 0]):
        return given
    bulk, shear = (own[:, 1] for own in rows)
    nu = round(float((1.5 * bulk.max() - shear.max()) / (3 * bulk.max() + shear.max())), _TYPED)
    young = 2 * shear * (1 + (1.5 * bulk.max() - shear.max()) / (3 * bulk.max() + shear.max()))

    def digits(*values: float) -> int:
        return sum(
            len(f"{abs(value):.{_TYPED - 1}e}".partition("e")[0].rstrip("0")) for value in values
        )

    if digits(bulk.max(), shear.max()) < digits(young.max(), nu) or not np.allclose(
        young, 3 * bulk * (1 - 2 * nu)
    ):
        return given
    typed = (
        {"table": np.column_stack([rows[0][:, 0], young]).tolist()} if varies else float(young[0])
    )
    return {"young_modulus": typed, "poisson_ratio": nu}


def _without_defaults(table: Row, given: Row) -> Row:
    first = given["stage"][0]["name"]
    plain_table = np.array_equal(table.get("table", ()), RAMP)
    return {
        key: value
        for key, value in table.items()
        if not (key == "table" and plain_table) and (key, value) != ("stage", first)
    }


def _tables(
    title: str, rows: Sequence[Row], units: Units, members: bool = False
) -> Iterator[Chapter]:
    """The first key of each row is its name."""
    name, *keys = dict.fromkeys(key for row in rows for key in row)

    def heading(key: str) -> str:
        words = _SYMBOLS.get(key, key.replace("_", " "))
        if key == "force" or (members and key in _OF_A_MEMBER):
            return units.label(words, _OF_A_MEMBER[key], total="spacing" not in keys)
        return units.label(words, _DIMENSIONS.get(key, NONE))

    for count, part in enumerate(list(batched(keys, _MOST_COLUMNS)) or [()]):
        lines = [[_text(row.get(key), key) for key in (name, *part)] for row in rows]
        yield Chapter(
            "" if count else title, table=[[name, *map(heading, part)], *lines], minor=True
        )


def _soils(given: Row, units: Units) -> Iterator[Chapter]:
    by_model: dict[str, list[Row]] = {}
    for k, table in enumerate(given["material"], 1):
        row = {
            "material": f"{k}" if table["region"] is None else f"{k}, {table['region']}"
        } | _moduli(table)
        others = _without_defaults(table, given)
        for key in ("region", "model", "bulk_modulus", "shear_modulus", "yield"):
            others.pop(key, None)
        by_model.setdefault(table["model"], []).append(row | others | table.get("yield", {}))
    for model, rows in by_model.items():
        yield from _tables(f"Soils: {_MODELS.get(model, model)}", rows, units)


def _structures(given: Row, units: Units) -> Iterator[Chapter]:
    for kind in KINDS:
        rows = sorted(given.get(kind, []), key=lambda row: "spacing" in row)
        for spaced, own in groupby(rows, lambda row: "spacing" in row):
            title = f"Structures: {kind}s" + ", for one member" * spaced
            yield from _tables(
                title, [_without_defaults(row, given) for row in own], units, kind != "joint"
            )


def _water(given: Row, units: Units) -> Iterator[Chapter]:
    start = given.get("water", {})
    waters = [("the start", start), *((s["name"], s.get("water")) for s in given["stage"])]
    rows = [
        {"from": when}
        | {{"table": "water_table"}.get(k, k): v for k, v in water.items() if k != "boundary"}
        for when, water in waters
        if water
    ]
    yield from _tables("Water", rows, units) if rows else ()
    yield from _tables("Open water", start["boundary"], units) if "boundary" in start else ()


def _loads(given: Row, units: Units) -> Iterator[Chapter]:
    rows = [_without_defaults(table, given) for table in given["boundary"]]
    loaded = [row for row in rows if {"pressure", "traction", "force"} & set(row)]
    for title, own in (("Loads", loaded), ("Supports", [row for row in rows if row not in loaded])):
        yield from _tables(title, own, units) if own else ()
    if quake := given.get("seismic"):
        yield from _tables(
            "Earthquake, as shares of the weight", [{"name": "seismic"} | quake], units
        )
    if len(given["stage"]) > 1:
        rows = [
            {key: value for key, value in stage.items() if key != "water"}
            for stage in given["stage"]
        ]
        yield from _tables("Stages", rows, units)


def _geometry(given: Row) -> Chapter:
    mesh, section = given["mesh"], dict(given.get("section", {}))
    rows = [(key, section[key]) for key in ("file", "scale", "ground", "base") if key in section]
    rows += [
        (f"top of {part['name']}", part["top"])
        for part in section.get("layer", [])
        if "top" in part
    ]
    rows += [(f"outline of {part['name']}", part["outline"]) for part in section.get("zone", [])]
    rows += [("mesh file", mesh["file"])] * bool(mesh["file"]) + [*mesh["parameters"].items()]
    lines = [
        ("analysis", mesh["analysis"].replace("_", " ")),
        *((key, plain(value, "where")) for key, value in rows),
    ]
    return Chapter("Geometry", table=[("part", "as given"), *lines], minor=True)


def chapters(given: Row) -> list[Chapter]:
    """Soils, structures, water, loads and geometry, as far as the case has any."""
    units = Units.from_input(given)
    parts = (part for kind in (_soils, _structures, _water, _loads) for part in kind(given, units))
    return [*parts, _geometry(given)]
