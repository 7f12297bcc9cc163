"""The validated description of a whole problem."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated

from relaxfem import errors, limits
from relaxfem.case.parts import Boundary, Probe, Profile, Region, Schedule, Seismic, Solver, Stage
from relaxfem.case.section import SUPPORTS, Section
from relaxfem.case.structures import Geogrid, Member, Nail, Plate, Structure
from relaxfem.case.values import AXES, Checked, finite_entries, items_of, name_of, store
from relaxfem.case.water import Water, WaterBoundary
from relaxfem.errors import InputError, choice, flag, instance, located, whole
from relaxfem.keys import NO_KEY, Key
from relaxfem.meshing.data import MeshData

ANALYSES = ("plane_strain", "axisymmetric", "3d")
_STEP_COUNT = partial(whole, least=1, most=limits.STEPS)
_DILATATIONS = ("auto", "pointwise", "projected")


def _mesh(key: str, mesh: object) -> object:
    return instance(key, mesh, str | Path | MeshData | Section, "a file name, a mesh or a Section")


def _parameters(_: str, parameters: object) -> Mapping:
    if not isinstance(parameters, Mapping):
        raise InputError("parameters must be a table such as { size = 0.1 }.")
    finite_entries("parameters", parameters)
    return parameters


_PARAMETERS = Key(_parameters, spelling="parameters", table="mesh")


def _units(key: str, units: object) -> dict[str, str]:
    if not isinstance(units, Mapping):
        raise InputError(f'{key} must be a table such as {{ length = "m", force = "kN" }}.')
    by_kind = {choice("unit", kind, ("length", "force")): name for kind, name in units.items()}
    return {kind: name_of(kind, name) for kind, name in by_kind.items()}


def _one(kind: type) -> Key:
    return Key(partial(instance, kind=kind, what=f"a {kind.__name__}"))


def _several(kind: type, spelling: str) -> Key:
    return Key(partial(items_of, kind=kind), spelling=spelling)


class _Usual(Boundary):
    """A support that a section has brought. Another section brings its own."""


@dataclass(frozen=True)
class Case(Checked):
    """Everything that defines a run. docs/case-file.md explains each field under its key."""

    mesh: Annotated[str | Path | MeshData | Section, Key(_mesh, spelling="file", table="mesh")]
    regions: Annotated[Sequence[Region], _several(Region, "material")]
    boundaries: Annotated[Sequence[Boundary], _several(Boundary, "boundary")] = ()
    stages: Annotated[Sequence[Stage], _several(Stage, "stage")] = (Stage(),)
    probes: Annotated[Sequence[Probe], _several(Probe, "probe")] = ()
    _: KW_ONLY
    analysis: Annotated[str | None, Key(partial(choice, known=ANALYSES), table="mesh")] = None
    degree: Annotated[int, Key(partial(whole, least=1, most=4), table="mesh")] = 2
    dilatation: Annotated[str, Key(partial(choice, known=_DILATATIONS), table="mesh")] = "auto"
    mesh_parameters: Annotated[Mapping[str, float], _PARAMETERS] = field(default_factory=dict)
    facet_file: Annotated[str | Path | None, Key(table="mesh")] = None
    merge_nodes: Annotated[bool | None, Key(flag, table="mesh")] = None
    up: Annotated[str | None, Key(partial(choice, known=AXES), table="mesh")] = None
    water: Annotated[Water | None, _one(Water)] = None
    seismic: Annotated[Seismic | None, _one(Seismic)] = None
    profiles: Annotated[Sequence[Profile], _several(Profile, "profile")] = ()
    structures: Annotated[Sequence[Structure], NO_KEY] = ()  # Each kind has its own table.
    solver: Annotated[Solver, _one(Solver)] = field(default_factory=Solver)
    fields_every: Annotated[int, Key(_STEP_COUNT, table="output")] = 1
    title: Annotated[str | None, Key(name_of)] = None
    units: Annotated[Mapping[str, str] | None, Key(_units)] = None
    # The case file, for messages, and the warnings from reading it.
    source: Annotated[Path | None, NO_KEY] = field(default=None, compare=False)
    notes: Annotated[Sequence[str], NO_KEY] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, structures=items_of("structures", self.structures, Structure))
        if isinstance(self.mesh, Section):
            self._take_section(self.mesh)
        if not self.regions or not self.stages:
            raise InputError("a case needs at least one material and one stage.")
        _STEP_COUNT("the sum of all steps", self.steps)
        if (first := next(filter(None, self._waters), None)) and first.unit_weight is None:
            raise InputError("the water needs a unit_weight, such as 9.81 in kN and m. Add it.")
        for number, region in enumerate(self.regions, 1):
            if region.water and not (region.water.unit_weight or any(self._waters)):
                raise InputError(f"the water of [[material]] {number} needs a unit_weight. Add it.")
        self._require_one_kind_of_water()
        if self.seismic and Seismic.name in (errors.folded(b.name) for b in self.boundaries):
            raise InputError(f"'{Seismic.name}' names the earthquake. Rename that boundary.")
        for schedule in self.schedules:
            if self.end_index(schedule) <= self.stage_index(schedule):
                raise InputError(
                    f"until = '{schedule.until}' must name a later stage than the load's own."
                )
        for boundary in self.boundaries:
            with located(f"[[boundary]] '{boundary.name}'"):
                self._require_plate(boundary)

    def _require_one_kind_of_water(self) -> None:
        if self.water and self.water.heads:
            raise InputError("[water] takes no heads. Give each [[water.boundary]] its `head`.")
        for stage in self.stages:
            if stage.water:
                with located(f"[[stage]] '{stage.name}'"):
                    self._require_like_the_start(stage.water)
        for number, region in enumerate(self.regions if self.flows else (), 1):
            if region.permeability is None:
                raise InputError(
                    f"water flows, so [[material]] {number} needs a permeability. Add it."
                )
            if region.pore_pressure_ratio is not None:
                raise InputError(
                    f"water flows, so [[material]] {number} takes no pore_pressure_ratio. Remove it."
                )

    def _require_like_the_start(self, water: Water) -> None:
        if water.boundaries:
            raise InputError(
                "a stage brings no water boundary. Give it under [water], and here `heads`."
            )
        if water.flows != self.flows:
            raise InputError(
                "the water flows between its [[water.boundary]], so a stage gives `heads`, and no table."
                if self.flows
                else "`heads` needs [[water.boundary]], and the case has none."
            )
        names = [boundary.name for boundary in self.water_boundaries]
        for name in water.heads or ():
            if errors.folded(name) not in map(errors.folded, names):
                raise errors.unknown("water boundary", name, names)

    def _require_plate(self, boundary: Boundary) -> None:
        """A load or a movement must begin while its plate is there. A support waits for it."""
        if not (plate := self.member_of(boundary)):
            return
        first, end = self.stage_index(boundary.schedule), self.end_index(boundary.schedule)
        stages = [first] if boundary.loaded or boundary.moves else range(first, end)
        if not any(self.acts(plate.schedule, stage) for stage in stages):
            raise InputError(
                f"'{plate.name}' is absent in stage '{self.stages[first].name}'. Give the boundary a "
                "stage in which the plate is there."
            )

    def member_of(self, boundary: Boundary) -> Member | None:
        """The structure that a boundary acts `on`."""
        if boundary.on is None:
            return None
        for structure in self.structures:
            if errors.folded(structure.name) == errors.folded(boundary.on):
                if isinstance(structure, Plate):
                    return structure
                holds = not (boundary.loaded or boundary.moves) and boundary.rotation is None
                if holds and isinstance(structure, Geogrid | Nail):
                    return structure
                raise InputError(
                    f"`on` must name a plate, and {structure.label} is none. A geogrid or a nail takes "
                    "only a displacement of zero, which holds its end."
                )
        raise errors.unknown("plate", boundary.on, [s.name for s in self.structures])

    def _take_section(self, section: Section) -> None:
        """A boundary on a side, with that side's name, takes the place of its usual support."""
        for key in ("mesh_parameters", "facet_file", "merge_nodes"):
            if getattr(self, key):
                raise InputError(f"a section takes no {key.removeprefix('mesh_')}. Remove that.")
        if self.up not in (None, "y"):
            raise InputError("a section has y as its height. Remove `up`.")
        typed = {errors.folded(b.name): b for b in self.boundaries if not isinstance(b, _Usual)}
        for name in set(section.held) & set(typed):
            if errors.folded(str(typed[name].where)) != name or not typed[name].displacement:
                raise InputError(
                    f"'{name}' names one of the section's supports. Rename that boundary, or leave "
                    f"'{name}' out of `supports`."
                )
        usual = [_Usual(n, n, displacement=SUPPORTS[n]) for n in section.held if n not in typed]
        marked = [
            replace(b, symmetry=True) if errors.folded(b.name) == section.symmetry else b
            for b in (*typed.values(), *usual)
        ]
        store(self, boundaries=tuple(marked))

    def require_stiffness(self) -> None:
        """Refuse a material or a structure without a stiffness, which only collapse does not need."""
        for number, region in enumerate(self.regions, 1):
            with located(self.source), located(f"[[material]] {number}"):
                region.material.require_stiffness()
        for structure in self.structures:
            with located(self.source), located(structure.label):
                structure.require_stiffness()

    @property
    def steps(self) -> int:
        """The planned steps of all stages."""
        return sum(stage.steps for stage in self.stages)

    @property
    def loads(self) -> list[Boundary | Seismic]:
        """The boundaries, and then the earthquake."""
        return [*self.boundaries, *filter(None, [self.seismic])]

    @property
    def schedules(self) -> list[Schedule]:
        """The schedule of every region, boundary and structure, and of the earthquake."""
        parts: list = [*self.regions, *self.loads, *self.structures]
        return [part.schedule for part in parts]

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
        if schedule is None:
            return 1.0
        if not self.acts(schedule, stage):
            return 0.0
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
        return any(self._waters) or any(r.water or r.pore_pressure_ratio for r in self.regions)

    @property
    def water_boundaries(self) -> Sequence[WaterBoundary]:
        """The boundaries between which the water flows."""
        return self.water.boundaries if self.water else ()

    @property
    def flows(self) -> bool:
        """Whether the pore pressure comes from seepage, in place of a table."""
        return bool(self.water_boundaries)

    def _waters_until(self, stage: int) -> list[Water]:
        return [water for water in self._waters[: max(stage, -1) + 2] if water]

    def water_weight(self, stage: int) -> float:
        """The unit weight of the water in a stage, or zero if there is none."""
        weights = [water.unit_weight for water in self._waters_until(stage) if water.unit_weight]
        return weights[-1] if weights else 0.0

    def water_in(self, stage: int) -> Water | None:
        """The table at the end of a stage, or for −1 at the start. Water that flows has none."""
        if self.flows or not (given := self._waters_until(stage)):
            return None
        return replace(given[-1], unit_weight=self.water_weight(stage))

    def heads_in(self, stage: int) -> tuple[float, ...]:
        """The head of each water boundary at the end of a stage."""
        heads = {errors.folded(boundary.name): boundary.head for boundary in self.water_boundaries}
        for water in self._waters_until(stage):
            heads |= {errors.folded(name): head for name, head in (water.heads or {}).items()}
        return tuple(heads.values())

    def own_water(self, region: Region) -> Water | None:
        """A region's own table, if it has one, with its unit weight."""
        if not region.water or region.water.unit_weight:
            return region.water or None
        return replace(region.water, unit_weight=next(filter(None, self._waters)).unit_weight)

    def changes_in(self, stage: int) -> bool:
        """Whether a stage can start out of balance: cells, water or structures change, or a load ends."""
        current = self.stages[stage]
        if current.remove or current.add or current.water:
            return True
        if any(self.end_index(schedule) == stage for schedule in self.schedules):
            return True
        if stage == 0:
            return self.prestressed
        for structure in self.structures:
            age = stage - self.stage_index(structure.schedule)
            if age == 0 or (age == 1 and structure.value("prestress", 0.0)):
                return True
        # A new support seals a face against the flow.
        starting = (b for b in self.boundaries if self.stage_index(b.schedule) == stage)
        return self.flows and any(boundary.supports for boundary in starting)
