"""What is asked of a case, and the supports and loads that this puts on each facet."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relaxfem import errors
from relaxfem.analyses.collapse import strength
from relaxfem.analyses.collapse.ground import Ground, weight_shares
from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case
from relaxfem.case.values import AXES
from relaxfem.errors import InputError, located
from relaxfem.meshing import topology
from relaxfem.model.problem import Problem
from relaxfem.model.supports import on_axis


class Conditions(NamedTuple):
    """A row for each facet, and `nodes_held` for each second-order node of each cell."""

    traction: Floats  # of the fixed loads
    load: Floats  # the traction that is multiplied
    held: np.ndarray
    moved: Floats  # the velocity where it is held
    nodes_held: np.ndarray
    nodes_moved: Floats


@dataclass(frozen=True, eq=False)
class Question:
    """Without a `load`, the factor of safety. `idle` leaves that boundary at rest and without load."""

    case: Case
    stage: int
    axisymmetric: bool
    strengths: tuple[strength.Strength, ...]
    load: int | None = None
    idle: bool = False

    @property
    def kind(self) -> str:
        """safety; or multiplier, for a traction or a pressure; or force, for a displacement."""
        if self.load is None or self.idle:
            return "safety"
        return "force" if self.case.boundaries[self.load].displacement else "multiplier"

    @property
    def cohesionless(self) -> np.ndarray:
        """For each region, whether it is such soil."""
        return np.array([kind.can_fail and not kind.cohesion for kind in self.strengths])

    def direction(self, dim: int) -> Floats:
        """The unit vector of the load's displacement."""
        moved = self.case.boundaries[self.load or 0].displacement or {}
        vector = np.array([moved.get(axis, 0.0) for axis in AXES[:dim]])
        return vector / np.linalg.norm(vector)

    def holds(self, number: int) -> bool:
        """Whether a boundary is a support here."""
        boundary = self.case.boundaries[number]
        return bool(boundary.displacement) and (
            number == self.load or self.case.acts(boundary.schedule, self.stage)
        )

    def share(self, number: int) -> float:
        """The share of a boundary's traction and pressure that acts as a fixed load."""
        boundary = self.case.boundaries[number]
        sought = number == self.load and not boundary.displacement
        return (
            0.0
            if sought or not boundary.loaded
            else self.case.multiplier(boundary.schedule, self.stage, 1.0)
        )

    def water_force(self, ground: Ground) -> float:
        """Along its motion, the force of the moving boundary on the pore water behind it."""
        water, facets = self.case.water_in(self.stage), topology.facets(ground.mesh)
        if self.kind != "force" or not water:
            return 0.0
        rows = ground.boundaries[self.load or 0]
        own = ground.entities(rows)
        cells, local = facets.members[own].T
        inward = ground.dim * ground.volumes[cells, None] * ground.gradients[cells, local]
        corners, region = ground.points[rows], ground.region[cells]
        pressure = water.pressure(corners, self.case.up_axis(ground.dim))
        if self.axisymmetric:
            pressure *= (
                2 * np.pi * (corners[..., 0] + corners[..., 0].sum(axis=1, keepdims=True)) / 3
            )
        acting = weight_shares(self.case, self.stage)[region] * (facets.uses[own] == 1)
        return float(acting * pressure.mean(axis=1) @ inward @ self.direction(ground.dim))

    def conditions(self, ground: Ground) -> Conditions:
        """On this ground's facets."""
        mesh, dim, facets = ground.mesh, ground.dim, topology.facets(ground.mesh)
        inward = ground.gradients[*facets.members.T]
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)
        traction, load, moved = np.zeros((3, len(inward), dim))
        nodes_moved = np.zeros((len(mesh.cells), (6, 10)[dim - 2], dim))
        held, nodes_held = moved != 0, nodes_moved != 0
        for number, boundary in enumerate(self.case.boundaries):
            rows = ground.boundaries[number]
            own = ground.entities(rows) if rows.shape[1] == dim else np.empty(0, int)
            given = (
                np.array(boundary.traction or np.zeros(dim))
                + (boundary.pressure or 0.0) * inward[own]
            )
            traction[own] += self.share(number) * given
            if number == self.load and self.kind == "multiplier":
                load[own] = given
            if self.holds(number) and len(rows):
                axes = np.isin(AXES[:dim], list(boundary.displacement or {}))
                nodes = topology.second_order_nodes(mesh, ground.group(number))
                held[own] |= axes
                nodes_held[nodes] |= axes
                if number == self.load and self.kind == "force":
                    moved[own] = nodes_moved[nodes] = self.direction(dim)
        if self.axisymmetric:
            everywhere = np.argwhere(np.ones(nodes_held.shape[:2], bool))
            radii = topology.node_positions(mesh, everywhere)
            nodes_held[..., 0] |= on_axis(radii, ground.points[:, 0].max()).reshape(
                len(mesh.cells), -1
            )
        return Conditions(traction, load, held, moved, nodes_held, nodes_moved)


def _load_number(case: Case, problem: Problem, stage: int, name: str) -> int:
    names = [errors.folded(boundary.name) for boundary in case.boundaries]
    if not isinstance(name, str) or errors.folded(name) not in names:
        raise errors.unknown("boundary", name, [boundary.name for boundary in case.boundaries])
    number, phase = names.index(errors.folded(name)), problem.layout.phases[stage + 1]
    boundary: Boundary = case.boundaries[number]
    sizes = (boundary.displacement or {}).values() or [
        boundary.pressure,
        *(boundary.traction or ()),
    ]
    with located(f"[[boundary]] '{boundary.name}'"):
        if not any(sizes):
            raise InputError(
                "it neither moves nor has a load, so it gives no direction. Name another."
            )
        if phase.boundaries[number].dim < problem.mesh.dim - 1:
            raise InputError("soil carries no force on a point or a line. Spread it over facets.")
        if not len(phase.boundaries[number].members) or (
            boundary.pressure and not phase.exposed[number].all()
        ):
            raise InputError(
                f"it is absent or covered in stage '{case.stages[stage].name}'. Name another stage."
            )
    return number


def pose(
    case: Case, problem: Problem, stage: str | None, load: str | None
) -> tuple[Question, list[str], list[str]]:
    """Check what is asked against the case. Also return notes and warnings on how it is taken."""
    number = len(case.stages) - 1 if stage is None else case.position(stage)
    notes, warnings, strengths = list[str](), list[str](), []
    phase = problem.layout.phases[number + 1]
    for k, region in enumerate(case.regions):
        with located(f"[[material]] {k + 1}"):
            there = (problem.cell_region[phase.present] == k).any()
            kind, note = strength.of(region.material) if there else (strength.Unbreakable(), None)
        strengths.append(kind)
        davis = isinstance(kind, strength.Soil) and kind.law.warnings()
        (warnings if davis else notes).extend([f"Material {k + 1}: {note}"] if note else [])
    sought = None if load is None else _load_number(case, problem, number, load)
    question = Question(
        case, number, problem.layout.analysis == "axisymmetric", tuple(strengths), sought
    )
    for k, (boundary, group) in enumerate(zip(case.boundaries, phase.boundaries, strict=True)):
        if question.holds(k) and len(group.loose):
            raise InputError(
                f"[[boundary]] '{boundary.name}' holds single nodes, which mean nothing on a refined mesh. "
                "Give it whole facets."
            )
        if question.holds(k) and group.dim < problem.mesh.dim - 1:
            notes.append(
                f"The support '{boundary.name}' has no area, so it carries no force in a lower bound."
            )
        if question.holds(k) and k != sought and any((boundary.displacement or {}).values()):
            warnings.append(
                f"'{boundary.name}' stays where it is, as a support. Its displacement loads nothing here."
            )
    return question, notes, warnings
