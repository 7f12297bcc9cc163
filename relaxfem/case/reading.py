"""The TOML case file, format 1."""

import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING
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
)
from relaxfem.case.headings import SOUNDED_KEYS, LineHeadings, SoundingHeadings
from relaxfem.case.structures import KINDS
from relaxfem.case.tables import read_line, read_sounding, read_table
from relaxfem.case.values import AXES
from relaxfem.errors import InputError, located
from relaxfem.keys import Key, keys_of
from relaxfem.materials import MODELS, yield_curves
from relaxfem.materials.base import ByHeight, Material, SeepageOnly, YoungPair

FORMAT = 1

type _Read = Callable[[Any], Any]
"""Turns a key's value in the file into the argument of a dataclass."""


def _case_keys(table: str) -> dict[str, Key]:
    return {name: key for name, key in keys_of(Case).items() if key.table == table}


_TOP = ("format", "mesh", "section", "loading", "output", *_case_keys(""), *KINDS)
_TIMING = ("stage", "table", "hold")  # of a weight. A boundary also has `until`.
_HINTS = {
    r"\d,\d": "Write decimals with a point.",
    r"\\": "Write paths with forward slashes.",
    "[\u201c\u201d\u2018\u2019\u201e]": "Use straight quotes.",
    r"^[^=\[]*$": "Start a title or a comment with #.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


def _table(value: object, known: Iterable[str] | None, required: Iterable[str] = ()) -> dict:
    """A TOML table with its keys spelt as in the manual, all of them known."""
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


def _arguments(keys: Mapping[str, Key], value: object, **readers: _Read) -> dict[str, Any]:
    """A table's values by the names of their fields. Those with `readers` are read in that order."""
    required = [name for name, key in keys.items() if key.default is MISSING]
    table = _table(value, keys, required)
    table |= {name: read(table[name]) for name, read in readers.items() if name in table}
    return {keys[name].name: entry for name, entry in table.items()}


def _build[T](kind: type[T], value: object, **readers: _Read) -> T:
    """A dataclass from the table of its keys."""
    return kind(**_arguments(keys_of(kind), value, **readers))


def _take(table: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Remove some keys from a table, and return them as another."""
    return {key: table.pop(key) for key in keys if key in table}


def _each(title: str, read: _Read) -> _Read:
    """The reader of an array of tables, whose messages start with the title and number of one."""

    def read_all(entries: object) -> list:
        parts = []
        for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
            name = entry.get("name") or entry.get("region") if isinstance(entry, dict) else None
            with located(f"[[{title}]] {number}" + (f" ({name!r})" if name else "")):
                parts.append(read(entry))
        return parts

    return read_all


def _parse(content: str) -> dict:
    try:
        return tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
        if not line:
            raise InputError(f"it is not valid TOML: {error}. Is the file cut off?") from None
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
        hint = next(hints, "Mend that line.")
        raise InputError(f"it is not valid TOML: {error}: {line}. {hint}") from None


def _require_keys_of_law(law: type[Material], table: dict[str, Any]) -> None:
    keys = keys_of(YoungPair, law)
    if unused := [key for key in table if key not in keys]:
        remedy = "Remove it."
        if unused[0] in keys_of(MODELS["mohr_coulomb"]):
            remedy = 'Use model = "mohr_coulomb"'
            remedy += ", or put it in [material.yield]." if "yield" in keys else "."
        raise InputError(f"the {law.model} model takes no '{unused[0]}'. {remedy}")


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
        table.setdefault("table", ((0, 1), (1, 1)) if hold else self.default_table)
        return _build(Schedule, _take(table, keys_of(Schedule)), table=self.load_table)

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
        rows = table["table"]
        by_depth = "ground_level" in table
        if isinstance(rows, str):
            labels = _table(self.top.get("units", {}), None)
            units = {kind: str(name) for kind, name in labels.items()}
            known = SoundingHeadings(key, by_depth, units)
            rows = read_sounding(self.file("table", rows), known, self.notes)
        if by_depth:
            top = errors.finite("ground_level", table["ground_level"])
            rows = errors.number_pairs("table", rows, 2)
            if min(rows)[0] < 0:
                raise InputError(f"the depth {min(rows)[0]:g} is negative. Depths count downwards.")
            rows = [(top - depth, entry) for depth, entry in rows]
        return ByHeight(rows)

    def material(self, table: dict[str, Any]) -> Material:
        """The law, from the keys of a [[material]] that are not its region's."""
        law: type[Material] = SeepageOnly
        if "model" in table:
            law = MODELS[errors.choice("model", table.pop("model"), MODELS)]
        _require_keys_of_law(law, table)
        for key in SOUNDED_KEYS:
            if isinstance(table.get(key), dict):
                with located(key):
                    table[key] = self.by_height(key, table[key])
        young = _take(table, keys_of(YoungPair))
        readers = {"yield": located("[material.yield]")(self.yield_curve)}
        return law(**_arguments(keys_of(law), table, **readers), **young)

    def soil_water(self, value: object) -> Water | bool:
        return value if isinstance(value, bool) else self.water(value)

    def weight_schedule(self, timing: dict[str, Any], site: dict[str, Any]) -> Schedule:
        """When a soil's weight acts. `site` has the keys of its region."""
        first = next(iter(timing), None)
        prestressed = sorted({"k0", "initial_stress"} & set(site))
        if first and not {"body_force", "unit_weight"} & set(site):
            raise InputError(
                f"{first} acts on the body_force or unit_weight, and there is none. Remove it."
            )
        if first and prestressed:
            raise InputError(
                f"with {prestressed[0]} the weight acts from the start. Remove {first}."
            )
        return Schedule() if prestressed else self.schedule(timing)

    def region(self, value: object) -> Region:
        law_keys = keys_of(YoungPair, *MODELS.values())
        table = _table(value, ["model", *keys_of(Region), *_TIMING, *law_keys])
        if "permeability" not in table or set(table) & set(law_keys):
            _table(table, None, ["model"])
        site = _take(table, keys_of(Region))
        timing = _take(table, _TIMING)
        return Region(
            self.material(table),
            **_arguments(keys_of(Region), site, water=located("water")(self.soil_water)),
            schedule=self.weight_schedule(timing, site),
        )

    def boundary(self, value: object) -> Boundary:
        table = _table(value, [*keys_of(Boundary, Schedule), "hold"])
        schedule = self.schedule(table)
        return Boundary(**_arguments(keys_of(Boundary), table), schedule=schedule)

    def water_headings(self) -> LineHeadings:
        """The mesh is not read yet. But a solid must be held in z, and a plane mesh cannot be."""
        given = self.top.get("boundary", [])
        entries = given if isinstance(given, list) else [given]
        moves = [_table(entry, None).get("displacement") for entry in entries]
        solid = any("z" in map(errors.keyword, move) for move in moves if isinstance(move, dict))
        up = _table(self.top.get("mesh", {}), None).get("up", "z" if solid else "y")
        return LineHeadings(errors.choice("up", up, AXES), solid)

    def water_table(self, value: object) -> Any:
        if not isinstance(value, str):
            return value
        return read_line(self.file("table", value), self.water_headings(), self.notes)

    def water(self, value: object) -> Water:
        table = value if isinstance(value, dict) else {"level": value}
        boundaries = _each("water.boundary", partial(_build, WaterBoundary))
        return _build(Water, table, boundary=boundaries, table=self.water_table)

    def stage(self, value: object) -> Stage:
        table = _table(value, keys_of(Stage), ["name"])
        return _build(Stage, table, water=located("water")(self.water))

    def stages(self) -> list[Stage]:
        if "stage" in self.top and "loading" in self.top:
            raise InputError("give [loading] or [[stage]], not both.")
        with located("[loading]"):
            loading = _table(self.top.get("loading", {}), ["steps", "table"])
            self.default_table = Schedule(table=self.load_table(loading.pop("table", RAMP))).table
            single = Stage(**loading)
        return _each("stage", self.stage)(self.top.get("stage", [])) or [single]

    def line(self, key: str, value: object) -> Any:
        """Points, which may stand in a file."""
        if not isinstance(value, str):
            return value
        headings = LineHeadings("y", solid=False, of_ground=True)
        return read_line(self.file(key, value), headings, self.notes)

    def section(self, value: object) -> Section:
        return _build(
            Section,
            value,
            layer=_each("section.layer", partial(_build, Layer, top=partial(self.line, "top"))),
            zone=_each("section.zone", partial(_build, Zone)),
            ground=partial(self.line, "ground"),
            file=partial(self.file, "file"),
        )

    def mesh(self) -> dict[str, Any]:
        """The mesh or the section, and the options of [mesh]."""
        keys = _case_keys("mesh")
        files = {key: partial(self.file, key) for key in ("facet_file", "file")}
        with located("[mesh]"):
            table = _table(self.top.get("mesh", {}), keys)
            if "section" in self.top:
                if "file" in table:
                    raise InputError("give [section] or the file of [mesh], not both.")
                del keys["file"]
            arguments = _arguments(keys, table, **files)
        if "section" in self.top:
            with located("[section]"):
                arguments["mesh"] = self.section(self.top["section"])
        return arguments

    def case(self, source: Path) -> Case:
        top = _table(self.top, _TOP)
        if not {"mesh", "section"} & set(top):
            raise InputError("the key 'mesh' is missing. Add it, or a [section].")
        keys = _case_keys("")
        arguments = self.mesh()
        with located("[output]"):
            arguments |= _arguments(_case_keys("output"), top.get("output", {}))
        arguments |= _arguments(
            keys,
            _take(top, keys) | {"stage": None},  # Without [[stage]], [loading] makes one.
            seismic=located("[seismic]")(partial(_build, Seismic)),
            water=located("[water]")(self.water),
            solver=located("[solver]")(partial(_build, Solver)),
            stage=lambda _: self.stages(),  # It reads the load table that the next two may use.
            material=_each("material", self.region),
            boundary=_each("boundary", self.boundary),
            probe=_each("probe", partial(_build, Probe)),
            profile=_each("profile", partial(_build, Profile)),
        )
        structures = []
        for name, kind in KINDS.items():
            structures += _each(name, partial(_build, kind))(top.get(name, []))
        return Case(**arguments, structures=structures, source=source, notes=tuple(self.notes))


def _entry(tables: list, word: str) -> Any:
    """The table of an array that has that name or region, or else that number."""
    named = {
        str(table.get("name", table.get("region", number))): table
        for number, table in enumerate(tables, 1)
        if isinstance(table, dict)
    }
    for name, table in named.items():
        if errors.folded(name) == errors.folded(word):
            return table
    if word.isdecimal() and 1 <= int(word) <= len(tables):
        return tables[int(word) - 1]
    raise errors.unknown("entry", word, named)


def _change(top: dict[str, Any], path: str, value: Any) -> None:
    """Set a value such as material.clay.cohesion. Its last word may be a key that the file lacks."""
    *words, last = path.split(".")
    place: Any = top
    for word in words:
        if isinstance(place, list):
            place = _entry(place, word)
        elif isinstance(place, dict):
            place = place[errors.choice("key", word, place)]
    if isinstance(place, list) and last.isdecimal() and 1 <= int(last) <= len(place):
        place[int(last) - 1] = value
    elif isinstance(place, dict):
        spellings = (key for key in place if errors.keyword(key) == errors.keyword(last))
        place[next(spellings, last)] = value
    else:
        raise InputError(
            "it names no single value. In a list, put a name or a number before the key."
        )


def read_case(path: str | Path) -> Case:
    """Read and validate a case file. Paths in it are relative to the file."""
    path = Path(path)
    with located(path):
        return _Reader(path).case(path)


def read_variant(path: str | Path, changes: Mapping[str, Any]) -> Case:
    """Read a case file with some of its values changed."""
    with located(path):
        reader = _Reader(Path(path))
        for key, value in changes.items():
            with located(f"'{key}'"):
                _change(reader.top, key, list(value) if isinstance(value, tuple) else value)
        return reader.case(Path(path))


def sections(path: str | Path) -> set[str]:
    """The keys at the top of a case file."""
    with located(path):
        return set(_Reader(Path(path)).top)


def read_materials(path: str | Path) -> list[Material]:
    """Read only the materials of a case file, which then needs no mesh."""
    with located(path):
        reader = _Reader(Path(path))
        tables = _table(reader.top, _TOP, ["material"])["material"]
        return [region.material for region in _each("material", reader.region)(tables)]
