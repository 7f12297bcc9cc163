"""What an analysis with bounds asks of a case."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from relaxfem import errors
from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case, Schedule, Seismic
from relaxfem.errors import InputError, located
from relaxfem.materials import strength
from relaxfem.materials.base import ByHeight
from relaxfem.materials.strength import Strength
from relaxfem.meshing.data import Group
from relaxfem.model import actions, polygon
from relaxfem.model.actions import Actions
from relaxfem.model.problem import Problem, prepare
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.water.aquifer import SeepageProblem
from relaxfem.model.water.flow import Flow

if TYPE_CHECKING:
    from relaxfem.model.structures.ponds import Ponds
    from relaxfem.model.structures.routes import Route


@dataclass(frozen=True, eq=False)
class BoundsProblem:
    """Without a `load`, the factor of safety. `idle` leaves that boundary at rest and without load.

    Unless `pinned`, supports at points and along lines are left out. If `displaced`, supports have the
    displacements that the case gives them, which an energy depends on and a collapse does not.
    """

    case: Case
    stage: int
    axisymmetric: bool
    strengths: tuple[Strength, ...]
    load: int | None = None
    idle: bool = False
    pinned: bool = True
    displaced: bool = False
    routes: "tuple[Route, ...]" = ()  # if any structure is present. Their facets are the ground's.
    guides: tuple[tuple[Floats, int], ...] = ()  # the place and the axis of each `Guide`
    ponds: "Ponds | None" = None  # beside those structures
    flow: Flow | None = None  # once it is solved or read, if the case's water flows

    def seepage_problem(self, dim: int) -> SeepageProblem:
        """What that flow has to obey."""
        return SeepageProblem.at_stage(self.case, self.stage, dim, self.axisymmetric)

    @property
    def actions(self) -> Actions:
        """What acts at the end of the stage."""
        return Actions(self.case, self.stage)

    @property
    def sought(self) -> Boundary | Seismic:
        """The load whose capacity is asked for."""
        return self.case.loads[self.load or 0]

    @property
    def of_earthquake(self) -> bool:
        """Whether that is the earthquake."""
        return self.load is not None and isinstance(self.sought, Seismic)

    @property
    def cohesion_tables(self) -> list[ByHeight | None]:
        """For each region, that of a cohesion which varies with height."""
        return [region.material.tables.get("cohesion") for region in self.case.regions]

    @property
    def kind(self) -> str:
        """safety; or multiplier, for a traction or a pressure; or force, for a displacement."""
        if self.load is None or self.idle:
            return "safety"
        return "force" if _moves(self.sought) else "multiplier"

    @property
    def cohesionless(self) -> np.ndarray:
        """For each region, whether it is such soil."""
        return np.array([not kind.cohesion for kind in self.strengths])

    @property
    def sought_share(self) -> float:
        """How much of its load or displacement the sought boundary has at the end of the stage.

        Where that is nothing, it is taken at the end of its own stage, or else as it is written.
        """
        schedule = self.sought.schedule
        return self.actions.share(schedule) or schedule.multiplier(1.0) or 1.0

    @property
    def can_fail(self) -> bool:
        """Whether any soil or structure can."""
        present = [s for s in self.case.structures if self.case.acts(s.schedule, self.stage)]
        return any(kind.can_fail for kind in self.strengths) or any(s.can_fail for s in present)

    def direction(self, dim: int) -> Floats:
        """The unit vector of the sought boundary's displacement."""
        vector = self.sought_share * actions.motion(cast(Boundary, self.sought), dim)
        return vector / np.linalg.norm(vector)

    def holds(self, number: int) -> bool:
        """Whether a boundary is a support here."""
        boundary = self.case.boundaries[number]
        return self.actions.holds(boundary) or (number == self.load and boundary.supports)

    def load_shares(self, cause: object, schedule: Schedule) -> tuple[float, float]:
        """How much of a load acts as a fixed one, and how much is multiplied."""
        if self.load is None or cause != self.sought or _moves(self.sought):
            return self.actions.share(schedule), 0.0
        return 0.0, (0.0 if self.idle else self.sought_share)

    def share(self, number: int) -> float:
        """The share of a boundary's traction and pressure that acts as a fixed load."""
        boundary = self.case.boundaries[number]
        return self.load_shares(boundary, boundary.schedule)[0] if boundary.loaded else 0.0


class PosedProblem(NamedTuple):
    """A question on its ground, with notes and warnings on how the case is taken."""

    question: BoundsProblem
    problem: Problem
    ground: SimplexMesh
    notes: list[str]
    warnings: list[str]

    def supports(self) -> Iterator[tuple[int, Boundary, Group]]:
        """Each boundary that holds, with its number and its entities. Single nodes are refused."""
        question = self.question
        groups = self.problem.layout.phases[question.stage + 1].boundaries
        for k, (boundary, group) in enumerate(zip(question.case.boundaries, groups, strict=True)):
            if not question.holds(k):
                continue
            if len(group.loose):
                raise InputError(
                    f"[[boundary]] '{boundary.name}' holds single nodes, which mean nothing on a refined "
                    "mesh. Give it whole facets."
                )
            yield k, boundary, group


def _moves(load: Boundary | Seismic) -> bool:
    return isinstance(load, Boundary) and load.moves


def _load_number(case: Case, problem: Problem, stage: int, name: str) -> int:
    names = [errors.folded(load.name) for load in case.loads]
    if errors.folded(name) == Seismic.name and Seismic.name not in names:
        raise InputError(
            "the case has no [seismic]. Add one, whose coefficients give the direction."
        )
    if errors.folded(name) not in names:
        raise errors.unknown("boundary", name, [load.name for load in case.loads])
    number = names.index(errors.folded(name))
    phase = problem.layout.phases[stage + 1]
    if isinstance(quake := case.loads[number], Seismic):
        if not (quake.horizontal or quake.vertical):
            raise InputError(
                "[seismic] has no coefficient to multiply. Give one, such as horizontal = 0.1."
            )
        return number
    boundary = case.boundaries[number]
    group = phase.boundaries[number]
    dim = problem.mesh.dim
    traction = actions.surface_load(boundary, dim).traction + (boundary.force or 0.0)
    pressure = np.any(boundary.pressure)
    free = ~actions.held_axes(boundary, dim)
    with located(f"[[boundary]] '{boundary.name}'"):
        if boundary.rotation:
            raise InputError(
                "the limit of a rotation is not found. Give it a displacement or a force."
            )
        if not (_moves(boundary) or traction[free].any() or (pressure and free.any())):
            raise InputError(
                "it neither moves nor has a load that it can follow, so it gives no direction. Name another."
            )
        if group.dim < dim - 1:
            raise InputError("soil carries no force on a point or a line. Spread it over facets.")
        plate = case.member_of(boundary)
        absent = not case.acts(plate.schedule, stage) if plate else not len(group.members)
        if absent or (pressure and not phase.exposed[number].all()):
            raise InputError(
                f"it is absent or covered in stage '{case.stages[stage].name}'. Name another stage."
            )
    return number


def _strengths(posed: PosedProblem) -> tuple[Strength, ...]:
    case, ground = posed.question.case, posed.ground
    strengths = list(posed.question.strengths)
    for k in np.unique(ground.region).tolist():
        region, cells = case.regions[k], ground.region == k
        heights = ground.corners[cells, :, case.up_axis(ground.dim)].mean(axis=1)
        with located(f"[[material]] {k + 1}"):
            law = region.material.at(heights)
            strengths[k], note = strength.strength_of(law, ground.volumes[cells])
            if region.pore_pressure_ratio and ground.dim == 3:
                raise InputError("in 3D, a collapse analysis does not take a pore_pressure_ratio.")
        if note:
            davis = strengths[k].dilation_angle < strengths[k].friction_angle
            (posed.warnings if davis else posed.notes).append(f"Material {k + 1}: {note}")
    return tuple(strengths)


def _remarks(posed: PosedProblem) -> None:
    """Note or warn of each boundary that does not act as it reads."""
    question = posed.question
    for k, boundary, group in posed.supports():
        if group.dim < posed.ground.dim - 1:
            note = f"The support '{boundary.name}' has no area, so it carries no force in a lower bound."
            if posed.ground.dim == 2 and not question.axisymmetric:
                note += " For a prop, put a [[plate]] there, and a [[strut]] on that."
            posed.notes.append(note)
        if k != question.load and _moves(boundary):
            posed.warnings.append(
                f"'{boundary.name}' stays where it is, as a support. Its displacement loads nothing here. "
                "For the force that it takes to move it, use `capacity` with that boundary as the load."
            )
    if question.kind == "multiplier" and question.sought_share != 1:
        posed.notes.append(
            f"The multiplier is on the load that the table of '{question.sought.name}' ends with: "
            f"{question.sought_share:g} times the load as it is written."
        )


def _flow_notes(case: Case, stage: int) -> Iterator[str]:
    """Where a steady flow may not be the water that the user means."""
    if not case.flows:
        return
    for k, region in enumerate(case.regions, 1):
        if not region.shares_water:
            yield (
                f"Material {k} has a `water` of its own. Water flows through it, and pictures of the flow "
                "show that. But `run`, `safety` and `capacity` take its pore pressure from its own `water`."
            )
    if any(earlier.water for earlier in case.stages[: stage + 1]):
        yield (
            "The flow is steady, so it is that of long after the heads have changed. Just after a rapid "
            "drawdown, tight soil still has its old pore pressure, and is less safe. For that, give such "
            "soil a `water` of its own."
        )


def at_stage(case: Case, problem: Problem, stage: int) -> tuple[BoundsProblem, SimplexMesh, float]:
    """The question and the ground at the end of a stage, and how far that lies from any curved side.

    No part has a strength yet. Every rank gets the question, so it keeps no mesh.
    """
    layout = problem.layout
    light = replace(case, mesh="", mesh_parameters={})
    strengths = (strength.UNBREAKABLE,) * len(case.regions)
    question = BoundsProblem(light, stage, layout.analysis == "axisymmetric", strengths)
    if structures := layout.structures:
        points = structures.frame.points
        question = replace(
            question,
            routes=structures.routes_in(case, stage, layout.phases[stage + 1].present),
            guides=tuple((points[vertex], axis) for vertex, axis in structures.guides[stage + 1]),
            ponds=structures.ponds[stage + 1],
        )
    return question, *polygon.at_stage(case, problem, stage)


def on_ground(case: Case, stage: str | None, loaded: bool = True) -> PosedProblem:
    """Read the case's mesh, and take its body at the end of a stage."""
    # A lower degree would straighten a curved mesh.
    problem = prepare(replace(case, degree=2), loaded)
    number = len(case.stages) - 1 if stage is None else case.position(stage)
    question, ground, off = at_stage(case, problem, number)
    notes = [*problem.mesh.notes, *_flow_notes(case, number)]
    if off:
        notes.append(
            f"Curved sides are taken as polygons, at most {off:.2g} away. The result is for that polygon."
        )
    if case.solver.method == "newton":
        notes.append('method = "newton" is for load steps. Bounds take the interior-point method.')
    if problem.layout.structures:
        notes += problem.layout.structures.notes
    return PosedProblem(question, problem, ground, notes, list(problem.body_warnings))


def pose(case: Case, stage: str | None, load: str | None) -> PosedProblem:
    """Check a question on collapse against the case and its mesh."""
    posed = on_ground(case, stage)
    sought = None if load is None else _load_number(case, posed.problem, posed.question.stage, load)
    question = replace(posed.question, strengths=_strengths(posed), load=sought)
    posed = posed._replace(question=question)
    _remarks(posed)
    return posed
