"""The TOML case file, format 1."""

import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

from relaxfem import errors, text
from relaxfem.case import (
    RAMP,
    Boundary,
    Case,
    Layer,
    Probe,
    Profile,
    Region,
    Schedule,
    Section,
    Seismic,
    Solver,
    Stage,
    Water,
    WaterBoundary,
    Zone,
    varying,
)
from relaxfem.case.headings import LineHeadings, SoundingHeadings
from relaxfem.case.structures import KINDS
from relaxfem.case.tables import read_line, read_sounding, read_table
from relaxfem.case.values import AXES
from relaxfem.errors import InputError, located
from relaxfem.materials import MODELS, yield_curves
from relaxfem.materials.base import ByHeight, Material, SeepageOnly

FORMAT = 1

_SECTIONS = (
    "format",
    "mesh",
    "material",
    "boundary",
    "loading",
    "stage",
    "probe",
    "solver",
    "output",
    "water",
    "section",
    "seismic",
    "profile",
    "title",
    "units",
    *KINDS,
)
_TIMING = ("stage", "table", "hold")
_MESH = (
    "file",
    "analysis",
    "degree",
    "dilatation",
    "parameters",
    "facet_file",
    "merge_nodes",
    "up",
)
_SITE = ("body_force", "unit_weight", "saturated_unit_weight", "k0", "initial_stress")
_WATER = ("pore_pressure_ratio", "water", "permeability")
_YOUNG = ("young_modulus", "poisson_ratio")
_HINTS = {
    r"\d,\d": "Write decimals with a point.",
    r"\\": "Write paths with forward slashes.",
    "[\u201c\u201d\u2018\u2019\u201e]": "Use straight quotes.",
    r"^[^=\[]*$": "Start a title or a comment with #.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


def _table(value: object, known: Iterable[str] | None, required: Iterable[str] = ()) -> dict:
    """A TOML table with its keys in our spelling, all of them known."""
    if not isinstance(value, dict):
        raise InputError(f"expected a table of keys, not {value!r}.")
    table: dict[str, Any] = {}
    for key, entry in value.items():
        word = errors.keyword(key) if known is None else errors.choice("key", key, list(known))
        if word in table:
            raise InputError(f"the key '{word}' is given twice. Remove one.")
        table[word] = entry
    if missing := [key for key in required if key not in table]:
        raise InputError(f"the key '{missing[0]}' is missing. Add it.")
    return table


def _build[T](kind: type[T], value: object, **further: object) -> T:
    """A dataclass from the table whose keys are its fields."""
    listed = fields(kind)  # type: ignore[arg-type]
    required = [f.name for f in listed if f.default is MISSING and f.default_factory is MISSING]
    return kind(**_table(value, [f.name for f in listed], required), **further)


def _parse(content: str) -> dict:
    try:
        return tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
        hints = (hint for pattern, hint in _HINTS.items() if line and re.search(pattern, line))
        hint = next(hints, "Mend that line." if line else "Is the file cut off?")
        raise InputError(f"it is not valid TOML: {error}{line and ': ' + line}. {hint}") from None


class _Reader:
    """Turns the tables of one file into objects."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.notes: list[str] = []
        self.default_table: Any = RAMP
        self.top = _table(_parse(text.read_text(path, self.notes)), None)
        version = self.top.get("format", FORMAT)
        if errors.whole("format", version, 1, 1000) != FORMAT:
            raise InputError(
                f"format = {version!r} is not known. This release reads format = {FORMAT}; a later "
                "format needs a later relaxfem."
            )

    def each[T](self, key: str, read: Callable[[object], T], within: dict | None = None) -> list[T]:
        entries = (
            self.top.get(key, []) if within is None else within.pop(key.rpartition(".")[2], [])
        )
        found = []
        for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
            name = entry.get("name") or entry.get("region") if isinstance(entry, dict) else None
            with located(f"[[{key}]] {number}" + (f" ({name!r})" if name else "")):
                found.append(read(entry))
        return found

    def file(self, key: str, name: object) -> Path:
        if not isinstance(name, str) or "\0" in name or len(name) > 1000:
            raise InputError(f"{key} must be a file name in quotes, not {name!r}.")
        try:
            return text.find_file(self.folder, name)
        except OSError as error:
            raise InputError(f"{key} = {name!r} cannot be read: {error.strerror}.") from None

    def load_table(self, table: object) -> Any:
        if isinstance(table, str):
            path = self.file("table", table)
            return read_table(path, ("load_factor", "multiplier"), self.notes).rows
        return table

    def schedule(self, table: dict) -> Schedule:
        """Take the keys that say when a load acts out of `table`."""
        hold = errors.flag("hold", table.pop("hold", False))
        if hold and "table" in table:
            raise InputError("give hold or table, not both.")
        rows = self.load_table(table.pop("table", ((0, 1), (1, 1)) if hold else self.default_table))
        return Schedule(table.pop("stage", None), rows, table.pop("until", None))

    def yield_curve(self, value: object) -> yield_curves.YieldCurve:
        table = _table(value, None, ["kind"])
        kind = errors.choice("kind", table.pop("kind"), yield_curves.KINDS)
        if kind == "table" and "points" not in table:
            path = self.file("file", _table(table, ["file", "points"], ["file"])["file"])
            points, scale = read_table(path, ("pressure", "strength"), self.notes)
            with located(path):
                curve = yield_curves.Tabulated(points)
            if scale == 1:
                return curve
            self.notes.append(
                f"{path.name} gives the deviator stress q, so the strength is √(2/3) q. If it is "
                "half the difference of the principal stresses, convert it first."
            )
            return curve.scaled(scale)
        if kind == "drucker_prager" and "cap_pressure" not in table:
            raise InputError(
                f"the key 'cap_pressure' is missing. Add it. {yield_curves.WITHOUT_A_CAP}"
            )
        return _build(yield_curves.KINDS[kind], table)

    def by_height(self, key: str, value: object) -> ByHeight:
        table = _table(value, ["table", "ground_level"], ["table"])
        rows, by_depth = table["table"], "ground_level" in table
        if isinstance(rows, str):
            labels = _table(self.top.get("units", {}), None)
            known = SoundingHeadings(
                key, by_depth, {kind: str(name) for kind, name in labels.items()}
            )
            rows = read_sounding(self.file("table", rows), known, self.notes)
        if by_depth:
            top = errors.finite("ground_level", table["ground_level"])
            rows = errors.number_pairs("table", rows, 2)
            if min(rows)[0] < 0:
                raise InputError(f"the depth {min(rows)[0]:g} is negative. Depths count downwards.")
            rows = [(top - depth, entry) for depth, entry in rows]
        return ByHeight(rows)

    def region(self, value: object) -> Region:
        everything = {f.name for law in MODELS.values() for f in fields(law)} - {"yield_curve"}
        general = ["model", "region", *_SITE, *_WATER, *_YOUNG, *_TIMING]
        table = _table(value, [*general, "yield", *sorted(everything)])
        if "permeability" not in table or set(table) & {"yield", *everything, *_YOUNG}:
            _table(table, None, ["model"])
        law = (
            MODELS[errors.choice("model", table.pop("model"), MODELS)]
            if "model" in table
            else SeepageOnly
        )
        for key in ("cohesion", "young_modulus"):
            if isinstance(table.get(key), dict):
                with located(key):
                    table[key] = self.by_height(key, table[key])
        young = {key: table.pop(key) for key in _YOUNG if key in table}
        place = {key: table.pop(key) for key in _SITE + _WATER if key in table}
        if not isinstance(place.get("water", False), bool):
            with located("water"):
                place["water"] = self.water(place["water"])
        place["where"] = table.pop("region", None)
        timing = [key for key in _TIMING if key in table]
        prestressed = {"k0", "initial_stress"} & set(place)
        if timing and not {"body_force", "unit_weight"} & set(place):
            raise InputError(
                f"{timing[0]} acts on the body_force or unit_weight, and there is none. Remove it."
            )
        if timing and prestressed:
            raise InputError(
                f"with {min(prestressed)} the weight acts from the start. Remove {timing[0]}."
            )
        schedule = Schedule() if prestressed else self.schedule(table)
        own = [f.name.removesuffix("_curve") for f in fields(law)]
        if unused := [key for key in table if key not in own]:
            remedy = "Remove it."
            if unused[0] in ("cohesion", "friction_angle", "tensile_strength", "dilation_angle"):
                remedy = 'Use model = "mohr_coulomb"'
                remedy += ", or put it in [material.yield]." if "yield" in own else "."
            raise InputError(f"the {law.model} model takes no '{unused[0]}'. {remedy}")
        if "yield" in own:
            curve = _table(table, own, ["yield"])["yield"]
            with located("[material.yield]"):
                table["yield_curve"] = self.yield_curve(curve)
            del table["yield"]
        return Region(_build(law, table, **young), schedule=schedule, **place)

    def boundary(self, value: object) -> Boundary:
        keys = ["name", "where", "displacement", "traction", "pressure", "until", *_TIMING]
        table = _table(value, [*keys, "on", "rotation", "force", "symmetry"], ["name"])
        schedule = self.schedule(table)
        return Boundary(schedule=schedule, **table)

    def water_headings(self) -> LineHeadings:
        """The mesh is not read yet. But a solid must be held in z, and a plane mesh cannot be."""
        given = self.top.get("boundary", [])
        entries = given if isinstance(given, list) else [given]
        moves = [_table(entry, None).get("displacement") for entry in entries]
        solid = any("z" in map(errors.keyword, move) for move in moves if isinstance(move, dict))
        up = _table(self.top.get("mesh", {}), None).get("up", "z" if solid else "y")
        return LineHeadings(errors.choice("up", up, AXES), solid)

    def water(self, value: object) -> Water:
        given = value if isinstance(value, dict) else {"level": value}
        table = _table(given, ["level", "table", "unit_weight", "boundary", "heads"])
        table["boundaries"] = self.each("water.boundary", partial(_build, WaterBoundary), table)
        if isinstance(name := table.get("table"), str):
            table["table"] = read_line(self.file("table", name), self.water_headings(), self.notes)
        return Water(**table)

    def stage(self, value: object) -> Stage:
        table = _table(value, ["name", "steps", "remove", "add", "water"], ["name"])
        if "water" in table:
            with located("water"):
                table["water"] = self.water(table["water"])
        return Stage(**table)

    def stages(self) -> list[Stage]:
        if "stage" in self.top and "loading" in self.top:
            raise InputError("give [loading] or [[stage]], not both.")
        with located("[loading]"):
            loading = _table(self.top.get("loading", {}), ["steps", "table"])
            self.default_table = Schedule(table=self.load_table(loading.pop("table", RAMP))).table
            single = Stage(**loading)
        staged = self.each("stage", self.stage)
        return staged or [single]

    def line(self, key: str, value: object) -> Any:
        """Points, which may stand in a file."""
        if not isinstance(value, str):
            return value
        return read_line(
            self.file(key, value), LineHeadings("y", False, of_ground=True), self.notes
        )

    def layer(self, value: object) -> Layer:
        table = _table(value, ["name", "top"], ["name"])
        return Layer(table["name"], self.line("top", table.get("top")))

    def section(self, value: object) -> Section:
        table = _table(
            value,
            [
                "ground",
                "base",
                "layer",
                "zone",
                "file",
                "ignore",
                "scale",
                "size",
                "supports",
                "symmetry",
            ],
        )
        table["layers"] = self.each("section.layer", self.layer, table)
        table["zones"] = self.each("section.zone", lambda zone: _build(Zone, zone), table)
        table["ground"] = self.line("ground", table.get("ground"))
        if "file" in table:
            table["file"] = self.file("file", table["file"])
        return Section(**table)

    def mesh(self, top: dict) -> dict[str, Any]:
        """The mesh or the section, and the options of [mesh]."""
        with located("[mesh]"):
            options = _table(top.get("mesh", {}), _MESH, ["file"] * ("section" not in top))
            options["mesh_parameters"] = options.pop("parameters", {})
            if "facet_file" in options:
                options["facet_file"] = self.file("facet_file", options["facet_file"])
            if "section" not in top:
                options["mesh"] = self.file("file", options.pop("file"))
                return options
        if "file" in options:
            raise InputError("give [section] or the file of [mesh], not both.")
        with located("[section]"):
            return options | {"mesh": self.section(top["section"])}

    def case(self, source: Path) -> Case:
        top = _table(self.top, _SECTIONS)
        if not {"mesh", "section"} & set(top):
            raise InputError("the key 'mesh' is missing. Add it, or a [section].")
        _table(top, None, ["material"])
        options = self.mesh(top) | {key: top.get(key) for key in ("title", "units")}
        with located("[seismic]"):
            options["seismic"] = _build(Seismic, top["seismic"]) if "seismic" in top else None
        with located("[water]"):
            options["water"] = self.water(top["water"]) if "water" in top else None
        with located("[solver]"):
            options["solver"] = _build(Solver, top.get("solver", {}))
        with located("[output]"):
            options |= _table(top.get("output", {}), ["fields_every"])
        return Case(
            stages=self.stages(),
            regions=self.each("material", self.region),
            boundaries=self.each("boundary", self.boundary),
            probes=self.each("probe", lambda value: _build(Probe, value)),
            profiles=self.each("profile", lambda value: _build(Profile, value)),
            structures=[
                structure
                for key, kind in KINDS.items()
                for structure in self.each(key, partial(_build, kind))
            ],
            source=source,
            notes=tuple(self.notes),
            **options,
        )


def read_case(path: str | Path) -> Case:
    """Read and validate a case file. Paths in it are relative to the file."""
    path = Path(path)
    with located(path):
        return _Reader(path).case(path)


def read_variant(path: str | Path, changes: Mapping[str, Any]) -> Case:
    """The same, with some values changed."""
    with located(path):
        reader = _Reader(Path(path))
        for key, value in changes.items():
            varying.change(reader.top, key, list(value) if isinstance(value, tuple) else value)
        return reader.case(Path(path))


def sections(path: str | Path) -> set[str]:
    """The keys at the top of a case file."""
    with located(path):
        return set(_Reader(Path(path)).top)


def read_materials(path: str | Path) -> list[Material]:
    """Read only the materials of a case file, which then needs no mesh."""
    with located(path):
        reader = _Reader(Path(path))
        _table(reader.top, _SECTIONS, ["material"])
        return [region.material for region in reader.each("material", reader.region)]
