"""The validated description of a whole problem."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

from relaxfem import errors, limits
from relaxfem.case.parts import Boundary, Probe, Profile, Region, Schedule, Seismic, Solver, Stage
from relaxfem.case.section import SUPPORTS, Section
from relaxfem.case.structures import Geogrid, Member, Nail, Plate, Structure
from relaxfem.case.values import AXES, items_of, name_of, store
from relaxfem.case.water import Water, WaterBoundary
from relaxfem.errors import InputError, located
from relaxfem.meshing.data import MeshData

ANALYSES = ("plane_strain", "axisymmetric", "3d")


class _Usual(Boundary):
    """A support that a section has brought. Another section brings its own."""


@dataclass(frozen=True)
class Case:
    """Everything that defines a run. docs/case-file.md explains each field under its key."""

    mesh: str | Path | MeshData | Section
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
    seismic: Seismic | None = None
    profiles: Sequence[Profile] = ()
    structures: Sequence[Structure] = ()
    solver: Solver = field(default_factory=Solver)
    fields_every: int = 1
    title: str | None = None
    units: Mapping[str, str] | None = None
    source: Path | None = field(default=None, compare=False)  # the case file, for messages
    notes: Sequence[str] = field(default=(), compare=False)  # warnings from reading it

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, str | Path | MeshData | Section):
            raise InputError(f"mesh must be a file name, a mesh or a Section, not {self.mesh!r}.")
        kinds = {"regions": Region, "boundaries": Boundary, "stages": Stage, "probes": Probe}
        kinds |= {"profiles": Profile, "structures": Structure}
        store(self, **{key: items_of(key, getattr(self, key), kind) for key, kind in kinds.items()})
        if isinstance(self.mesh, Section):
            self._take_section(self.mesh)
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
        for number, region in enumerate(self.regions, 1):
            if region.water and not (region.water.unit_weight or any(self._waters)):
                raise InputError(f"the water of [[material]] {number} needs a unit_weight. Add it.")
        self._require_one_kind_of_water()
        if not isinstance(self.seismic, Seismic | None):
            raise InputError(f"seismic must be a Seismic, not {self.seismic!r}.")
        if self.seismic and Seismic.name in (errors.folded(b.name) for b in self.boundaries):
            raise InputError(f"'{Seismic.name}' names the earthquake. Rename that boundary.")
        self._take_labels()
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
        first, last = self.stage_index(boundary.schedule), self.end_index(boundary.schedule)
        stages = [first] if boundary.loaded or boundary.moves else range(first, last)
        if not any(self.acts(plate.schedule, stage) for stage in stages):
            raise InputError(
                f"'{plate.name}' is absent in stage '{self.stages[first].name}'. Give the boundary a "
                "stage in which the plate is there."
            )

    def member_of(self, boundary: Boundary) -> Member | None:
        """The structure that it acts `on`."""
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
        own = {errors.folded(b.name): b for b in self.boundaries if not isinstance(b, _Usual)}
        for name in set(section.held) & set(own):
            if errors.folded(str(own[name].where)) != name or not own[name].displacement:
                raise InputError(
                    f"'{name}' names one of the section's supports. Rename that boundary, or leave "
                    f"'{name}' out of `supports`."
                )
        usual = [_Usual(n, n, displacement=SUPPORTS[n]) for n in section.held if n not in own]
        marked = [
            replace(b, symmetry=True) if errors.folded(b.name) == section.symmetry else b
            for b in (*own.values(), *usual)
        ]
        store(self, boundaries=tuple(marked))

    def _take_labels(self) -> None:
        if self.title is not None:
            store(self, title=name_of("title", self.title))
        if self.units is not None:
            if not isinstance(self.units, Mapping):
                raise InputError('units must be a table such as { length = "m", force = "kN" }.')
            kinds = [errors.choice("unit", kind, ("length", "force")) for kind in self.units]
            store(
                self,
                units={k: name_of(k, v) for k, v in zip(kinds, self.units.values(), strict=True)},
            )

    def require_stiffness(self) -> None:
        """Only a collapse analysis does without."""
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
        return any(self._waters) or any(r.water or r.pore_pressure_ratio for r in self.regions)

    @property
    def water_boundaries(self) -> Sequence[WaterBoundary]:
        """Those between which the water flows."""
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
        """The head of each water boundary then."""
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
        own = self.stages[stage]
        ending = any(self.end_index(schedule) == stage for schedule in self.schedules)
        flow_refinement = self.prestressed and stage == 0
        since = [(stage - self.stage_index(s.schedule), s) for s in self.structures if stage]
        built = any(age == 0 or (age == 1 and s.value("prestress", 0.0)) for age, s in since)
        starting = [b for b in self.boundaries if stage and self.stage_index(b.schedule) == stage]
        sealing = self.flows and any(boundary.supports for boundary in starting)
        return bool(
            own.remove or own.add or own.water or ending or flow_refinement or built or sealing
        )
