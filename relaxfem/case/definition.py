"""The validated description of a problem: mesh, materials, boundaries, stages and probes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

import numpy as np

from relaxfem import errors, limits
from relaxfem.arrays import Floats
from relaxfem.case.values import (
    AXES,
    by_axis,
    components_of,
    group_of,
    items_of,
    name_of,
    span_of,
    store,
)
from relaxfem.case.water import Water
from relaxfem.errors import InputError
from relaxfem.materials.base import Material
from relaxfem.meshing.data import MeshData

ANALYSES = ("plane_strain", "axisymmetric", "3d")
RAMP = ((0.0, 0.0), (1.0, 1.0))


@dataclass(frozen=True)
class Schedule:
    """When a load acts: not before `stage`, by `table` during it, and held from its end on.

    `stage` is a stage's name, by default the first. `table` has rows (load factor, multiplier) from
    load factor 0 to 1, joined by straight lines. The stage `until` takes the load away again.
    """

    stage: str | None = None
    table: Sequence[Sequence[float]] = RAMP
    until: str | None = None

    def __post_init__(self) -> None:
        store(self, table=errors.number_pairs("table", self.table, at_least=2))
        for key in ("stage", "until"):
            if getattr(self, key) is not None:
                store(self, **{key: name_of(key, getattr(self, key))})
        factors = [row[0] for row in self.table]
        if factors[0] != 0 or factors[-1] != 1 or min(np.diff(factors)) <= 0:
            raise InputError("the load factors of a table must rise, row by row, from 0 to 1.")

    def multiplier(self, load_factor: float) -> float:
        """The share of the load that acts at a load factor of its own stage."""
        return float(np.interp(load_factor, *np.transpose(self.table)))


@dataclass(frozen=True)
class Region:
    """A material on a group of cells (by default all), with its weight and its initial stress.

    With `k0` or `initial_stress`, the weight acts from the start. Stresses are effective.
    """

    material: Material
    where: str | int | None = None
    _: KW_ONLY
    body_force: Sequence[float] | None = None
    unit_weight: float | None = None
    saturated_unit_weight: float | None = None
    k0: float | None = None
    initial_stress: Mapping[str, float] | None = None
    schedule: Schedule = Schedule()

    def __post_init__(self) -> None:
        if not isinstance(self.material, Material):
            raise InputError(f"material must be a material, not {self.material!r}.")
        if self.where is not None:
            store(self, where=group_of("region", self.where))
        if self.body_force is not None:
            store(self, body_force=errors.numbers("body_force", self.body_force))
        for key in ("unit_weight", "saturated_unit_weight", "k0"):
            if getattr(self, key) is not None:
                store(self, **{key: errors.non_negative(key, getattr(self, key))})
        if self.initial_stress is not None:
            store(self, initial_stress=components_of("initial_stress", self.initial_stress))
        for first, second in (("body_force", "unit_weight"), ("k0", "initial_stress")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"give {first} or {second}, not both.")
        if self.saturated_unit_weight is not None and self.unit_weight is None:
            raise InputError("saturated_unit_weight needs the unit_weight above the water. Add it.")
        if self.k0 is not None and not self.heavy:
            raise InputError("k0 needs a unit_weight. Add it.")
        if self.prestressed and self.schedule != Schedule():
            raise InputError(
                "with k0 or initial_stress the weight acts from the start. Give it no stage, table or hold."
            )
        if self.schedule.until is not None:
            raise InputError("a weight cannot end. Let a stage remove its cells.")

    @property
    def prestressed(self) -> bool:
        """Whether it has a stress, and its weight, before the first stage."""
        return self.k0 is not None or self.initial_stress is not None

    @property
    def heavy(self) -> bool:
        """Whether it has a weight or another body force."""
        return self.body_force is not None or self.unit_weight is not None

    def force_density(self, dim: int, up: int) -> Floats:
        """The body force above the water."""
        if self.body_force is not None:
            return np.array(self.body_force)
        return -(self.unit_weight or 0.0) * np.eye(dim)[up]

    def weights(self, dim: int, up: int) -> tuple[float, float]:
        """The unit weight above the water table and below it."""
        dry = -float(self.force_density(dim, up)[up])
        return dry, dry if self.saturated_unit_weight is None else self.saturated_unit_weight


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
        store(self, name=name_of("name", self.name))
        if isinstance(self.where, Mapping):
            spans = by_axis("where", self.where).items()
            store(self, where={axis: span_of(f"where.{axis}", span) for axis, span in spans})
        else:
            store(self, where=group_of("where", self.where))
        if self.displacement is not None:
            given = by_axis("displacement", self.displacement).items()
            store(self, displacement={a: errors.finite(f"displacement.{a}", u) for a, u in given})
        elif not self.loaded:
            raise InputError("give a displacement, a traction or a pressure.")
        if self.traction is not None:
            store(self, traction=errors.numbers("traction", self.traction))
        if self.pressure is not None:
            store(self, pressure=errors.finite("pressure", self.pressure))

    @property
    def loaded(self) -> bool:
        """Whether a traction or a pressure acts here."""
        return self.traction is not None or self.pressure is not None


@dataclass(frozen=True)
class Stage:
    """A part of the loading, in which the load factor goes from 0 to 1 in equal steps.

    It can `remove` and then `add` groups of cells, and bring another `water` table.
    """

    name: str = "loading"
    steps: int = 1
    _: KW_ONLY
    remove: Sequence[str | int] = ()
    add: Sequence[str | int] = ()
    water: Water | None = None

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name))
        store(self, steps=errors.whole("steps", self.steps, 1, limits.STEPS))
        for key in ("remove", "add"):
            given = getattr(self, key)
            groups = given if isinstance(given, list | tuple) else [given]
            store(self, **{key: tuple(group_of(key, group) for group in groups)})
        if not isinstance(self.water, Water | None):
            raise InputError(f"water must be a Water, not {self.water!r}.")


@dataclass(frozen=True)
class Probe:
    """A point whose displacement, strain and stress go into the history."""

    name: str
    at: Sequence[float]

    def __post_init__(self) -> None:
        store(self, name=name_of("name", self.name), at=errors.numbers("at", self.at))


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


@dataclass(frozen=True)
class Case:
    """Everything that defines a run. docs/case-file.md explains each field under its key."""

    mesh: str | Path | MeshData
    regions: Sequence[Region]
    boundaries: Sequence[Boundary] = ()
    stages: Sequence[Stage] = (Stage(),)
    probes: Sequence[Probe] = ()
    _: KW_ONLY
    analysis: str | None = None
    degree: int = 2
    dilatation: str = "auto"
    mesh_parameters: Mapping[str, float] = field(default_factory=dict)
    facet_file: str | Path | None = None
    merge_nodes: bool | None = None
    up: str | None = None
    water: Water | None = None
    solver: Solver = Solver()
    fields_every: int = 1
    source: Path | None = field(default=None, compare=False)  # the case file, for messages
    notes: Sequence[str] = field(default=(), compare=False)  # warnings from reading it

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, str | Path | MeshData):
            raise InputError(f"mesh must be a file name or a mesh, not {self.mesh!r}.")
        kinds = {"regions": Region, "boundaries": Boundary, "stages": Stage, "probes": Probe}
        store(self, **{key: items_of(key, getattr(self, key), kind) for key, kind in kinds.items()})
        if not self.regions or not self.stages:
            raise InputError("a case needs at least one material and one stage.")
        errors.whole("the sum of all steps", self.steps, 1, limits.STEPS)
        errors.whole("degree", self.degree, 1, 4)
        errors.whole("fields_every", self.fields_every, 1, limits.STEPS)
        if self.analysis is not None:
            store(self, analysis=errors.choice("analysis", self.analysis, ANALYSES))
        if self.merge_nodes is not None:
            errors.flag("merge_nodes", self.merge_nodes)
        modes = ("auto", "pointwise", "projected")
        store(self, dilatation=errors.choice("dilatation", self.dilatation, modes))
        if not isinstance(self.mesh_parameters, Mapping):
            raise InputError("parameters must be a table such as { size = 0.1 }.")
        for name, value in self.mesh_parameters.items():
            errors.finite(f"parameters.{name}", value)
        if self.up is not None:
            store(self, up=errors.choice("up", self.up, AXES))
        if not isinstance(self.water, Water | None):
            raise InputError(f"water must be a Water, not {self.water!r}.")
        if (first := next(filter(None, self._waters), None)) and first.unit_weight is None:
            raise InputError("the water needs a unit_weight, such as 9.81 in kN and m. Add it.")
        for schedule in self.schedules:
            if self.end_index(schedule) <= self.stage_index(schedule):
                raise InputError(
                    f"until = '{schedule.until}' must name a later stage than the load's own."
                )

    @property
    def steps(self) -> int:
        """The planned steps of all stages."""
        return sum(stage.steps for stage in self.stages)

    @property
    def schedules(self) -> list[Schedule]:
        """The schedule of every region and boundary."""
        return [r.schedule for r in self.regions] + [b.schedule for b in self.boundaries]

    def position(self, stage: str) -> int:
        """Where the stage of this name stands."""
        names = [errors.folded(other.name) for other in self.stages]
        if errors.folded(stage) not in names:
            raise errors.unknown("stage", stage, [other.name for other in self.stages])
        return names.index(errors.folded(stage))

    def stage_index(self, schedule: Schedule) -> int:
        """The position of a load's stage."""
        return 0 if schedule.stage is None else self.position(schedule.stage)

    def end_index(self, schedule: Schedule) -> int:
        """The position of the stage that takes a load away, or one past the last."""
        return len(self.stages) if schedule.until is None else self.position(schedule.until)

    def acts(self, schedule: Schedule, stage: int) -> bool:
        """Whether a load or a support is there in a stage."""
        return self.stage_index(schedule) <= stage < self.end_index(schedule)

    def multiplier(self, schedule: Schedule | None, stage: int, factor: float | None) -> float:
        """The share of a load at a load factor or, without one, before the stage's own loads begin.

        A load without a schedule is always there. So is a held one, in ground with an initial stress.
        """
        if schedule is None or not self.acts(schedule, stage):
            return float(schedule is None)
        if self.stage_index(schedule) < stage:
            return schedule.multiplier(1.0)
        if factor is None and (stage or not self.prestressed):
            return 0.0
        return schedule.multiplier(factor or 0.0)

    def up_axis(self, dim: int) -> int:
        """The position of the axis that points up."""
        return min(dim - 1 if self.up is None else AXES.index(self.up), dim - 1)

    @property
    def _waters(self) -> list[Water | None]:
        return [self.water, *(stage.water for stage in self.stages)]

    @property
    def prestressed(self) -> bool:
        """Whether there is any stress before the first stage."""
        return any(region.prestressed for region in self.regions)

    @property
    def wet(self) -> bool:
        """Whether there is water at any time."""
        return any(self._waters)

    def water_in(self, stage: int) -> Water | None:
        """The water at the end of a stage, or for −1 at the start."""
        given = [water for water in self._waters[: max(stage, -1) + 2] if water]
        weights = [water.unit_weight for water in given if water.unit_weight]
        return replace(given[-1], unit_weight=weights[-1]) if given else None

    def changes_in(self, stage: int) -> bool:
        """Whether a stage can start out of balance: cells or water change, or a load or support ends."""
        own = self.stages[stage]
        ending = any(self.end_index(schedule) == stage for schedule in self.schedules)
        settling = self.prestressed and stage == 0
        return bool(own.remove or own.add or own.water or ending or settling)
