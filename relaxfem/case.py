"""The validated description of a problem: mesh, materials, boundaries, stages and probes."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from relaxfem import errors, limits
from relaxfem.errors import InputError
from relaxfem.materials.base import Material
from relaxfem.meshing.data import MeshData

AXES = ("x", "y", "z")
ANALYSES = ("plane_strain", "axisymmetric", "3d")
RAMP = ((0.0, 0.0), (1.0, 1.0))


def _store(frozen: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def _name(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} must be some text in quotes, not {value!r}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Cn") for letter in value):
        raise InputError(f"{key} {value!r} holds a control character. Remove it.")
    return unicodedata.normalize("NFC", value).strip()


def _group(key: str, value: object) -> str | int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    if not isinstance(value, str):
        raise InputError(f"{key} must be a group's name or its number, not {value!r}.")
    return _name(key, value)


def _by_axis(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{key} must be a table by axis, such as {{ x = 0.0 }}, not {value!r}.")
    found = {errors.choice(f"axis of {key}", axis, AXES): entry for axis, entry in value.items()}
    if len(found) < len(value):
        raise InputError(f"{key} names an axis twice. Remove one.")
    return found


def _span(key: str, value: object) -> float | tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(sorted(errors.numbers(key, value, (2,))))
    return errors.finite(key, value)


def _items(key: str, values: Any, kind: type) -> tuple:
    """Check a list's entries, and that those with names can be told apart."""
    if not isinstance(values, list | tuple) or not all(isinstance(v, kind) for v in values):
        raise InputError(f"{key} must be a list of {kind.__name__} objects.")
    seen = set()
    for name in (value.name for value in values if hasattr(value, "name")):
        if errors.folded(name) in seen:
            raise InputError(f"two {key} have the name '{name}'. Rename one.")
        seen.add(errors.folded(name))
    return tuple(values)


@dataclass(frozen=True)
class Schedule:
    """When a load acts: not before `stage`, by `table` during it, and held from its end on.

    `stage` is a stage's name, by default the first. `table` has rows (load factor, multiplier) from
    load factor 0 to 1, joined by straight lines.
    """

    stage: str | None = None
    table: Sequence[Sequence[float]] = RAMP

    def __post_init__(self) -> None:
        _store(self, table=errors.number_pairs("table", self.table, at_least=2))
        if self.stage is not None:
            _store(self, stage=_name("stage", self.stage))
        factors = [row[0] for row in self.table]
        if factors[0] != 0 or factors[-1] != 1 or min(np.diff(factors)) <= 0:
            raise InputError("the load factors of a table must rise, row by row, from 0 to 1.")

    def multiplier(self, load_factor: float) -> float:
        """The share of the load that acts at a load factor of its own stage."""
        return float(np.interp(load_factor, *np.transpose(self.table)))


@dataclass(frozen=True)
class Region:
    """A material on a group of cells (by default all), with a force per unit volume."""

    material: Material
    where: str | int | None = None
    _: KW_ONLY
    body_force: Sequence[float] | None = None
    schedule: Schedule = Schedule()

    def __post_init__(self) -> None:
        if not isinstance(self.material, Material):
            raise InputError(f"material must be a material, not {self.material!r}.")
        if self.where is not None:
            _store(self, where=_group("region", self.where))
        if self.body_force is not None:
            _store(self, body_force=errors.numbers("body_force", self.body_force))


@dataclass(frozen=True)
class Boundary:
    """A support or a load on a group, or on what lies at given coordinates or ranges of them.

    A displacement is measured from the start of its stage. A positive pressure pushes on the body.
    """

    name: str
    where: str | int | Mapping[str, float | Sequence[float]]
    _: KW_ONLY
    displacement: Mapping[str, float] | None = None
    traction: Sequence[float] | None = None
    pressure: float | None = None
    schedule: Schedule = Schedule()

    def __post_init__(self) -> None:
        _store(self, name=_name("name", self.name))
        if isinstance(self.where, Mapping):
            spans = _by_axis("where", self.where).items()
            _store(self, where={axis: _span(f"where.{axis}", span) for axis, span in spans})
        else:
            _store(self, where=_group("where", self.where))
        if self.displacement is not None:
            given = _by_axis("displacement", self.displacement).items()
            _store(self, displacement={a: errors.finite(f"displacement.{a}", u) for a, u in given})
        elif not self.loaded:
            raise InputError("give a displacement, a traction or a pressure.")
        if self.traction is not None:
            _store(self, traction=errors.numbers("traction", self.traction))
        if self.pressure is not None:
            _store(self, pressure=errors.finite("pressure", self.pressure))

    @property
    def loaded(self) -> bool:
        """Whether a traction or a pressure acts here."""
        return self.traction is not None or self.pressure is not None


@dataclass(frozen=True, kw_only=True)
class Stage:
    """A part of the loading, in which the load factor goes from 0 to 1 in equal steps."""

    name: str = "loading"
    steps: int = 1

    def __post_init__(self) -> None:
        _store(self, name=_name("name", self.name))
        _store(self, steps=errors.whole("steps", self.steps, 1, limits.STEPS))


@dataclass(frozen=True)
class Probe:
    """A point whose displacement, strain and stress go into the history."""

    name: str
    at: Sequence[float]

    def __post_init__(self) -> None:
        _store(self, name=_name("name", self.name), at=errors.numbers("at", self.at))


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How hard a step is tried, the duality gap that it must reach, and options for PETSc."""

    tolerance: float = 1e-7
    max_iterations: int = 60
    max_cuts: int = 6
    petsc_options: Mapping[str, str | int | float | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 1e-10 <= errors.finite("tolerance", self.tolerance) <= 1e-3:
            raise InputError(f"tolerance must lie between 1e-10 and 1e-3, not {self.tolerance:g}.")
        errors.whole("max_iterations", self.max_iterations, 1, 1000)
        errors.whole("max_cuts", self.max_cuts, 0, 20)
        options = self.petsc_options
        if not isinstance(options, Mapping) or not all(
            isinstance(value, str | int | float) for value in options.values()
        ):
            raise InputError('petsc_options must be a table such as { pc_type = "gamg" }.')


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that defines a run. docs/case-file.md explains each field under its key."""

    mesh: str | Path | MeshData
    regions: Sequence[Region]
    boundaries: Sequence[Boundary] = ()
    stages: Sequence[Stage] = (Stage(),)
    probes: Sequence[Probe] = ()
    analysis: str | None = None
    degree: int = 2
    dilatation: str = "auto"
    mesh_parameters: Mapping[str, float] = field(default_factory=dict)
    facet_file: str | Path | None = None
    merge_nodes: bool | None = None
    solver: Solver = Solver()
    fields_every: int = 1
    source: Path | None = field(default=None, compare=False)  # the case file, for messages
    notes: Sequence[str] = field(default=(), compare=False)  # warnings from reading it

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, str | Path | MeshData):
            raise InputError(f"mesh must be a file name or a mesh, not {self.mesh!r}.")
        kinds = {"regions": Region, "boundaries": Boundary, "stages": Stage, "probes": Probe}
        _store(self, **{key: _items(key, getattr(self, key), kind) for key, kind in kinds.items()})
        if not self.regions or not self.stages:
            raise InputError("a case needs at least one material and one stage.")
        errors.whole("the sum of all steps", self.steps, 1, limits.STEPS)
        errors.whole("degree", self.degree, 1, 2)
        errors.whole("fields_every", self.fields_every, 1, limits.STEPS)
        if self.analysis is not None:
            _store(self, analysis=errors.choice("analysis", self.analysis, ANALYSES))
        if self.merge_nodes is not None:
            errors.flag("merge_nodes", self.merge_nodes)
        modes = ("auto", "pointwise", "projected")
        _store(self, dilatation=errors.choice("dilatation", self.dilatation, modes))
        if not isinstance(self.mesh_parameters, Mapping):
            raise InputError("parameters must be a table such as { size = 0.1 }.")
        for name, value in self.mesh_parameters.items():
            errors.finite(f"parameters.{name}", value)
        for schedule in self.schedules:
            self.stage_index(schedule)

    @property
    def steps(self) -> int:
        """The planned steps of all stages."""
        return sum(stage.steps for stage in self.stages)

    @property
    def schedules(self) -> list[Schedule]:
        """The schedule of every region and boundary."""
        return [r.schedule for r in self.regions] + [b.schedule for b in self.boundaries]

    def stage_index(self, schedule: Schedule) -> int:
        """The position of a load's stage."""
        if schedule.stage is None:
            return 0
        names = [errors.folded(stage.name) for stage in self.stages]
        if errors.folded(schedule.stage) not in names:
            raise errors.unknown("stage", schedule.stage, [stage.name for stage in self.stages])
        return names.index(errors.folded(schedule.stage))
