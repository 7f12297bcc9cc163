"""Each stage's weight, loads and water as whole forces, so that a user can see what was understood.

They come from the account that the bounds rest on. A run has loads of its own, and is compared with them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case, Plate, Seismic
from relaxfem.case.values import AXES
from relaxfem.model import actions
from relaxfem.model.bounds_problem import at_stage
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.model.problem import Problem
from relaxfem.model.structures import loading
from relaxfem.model.water.flow import Flow
from relaxfem.model.water.wetting import Wetting
from relaxfem.text import number

_ROUNDING = 1e-9  # of the largest force of a stage. A smaller one is zero.
_MISSED_OF_AXIS, _MISSED_OF_ALL = 0.05, 1e-3
"""A run that misses a resultant by these shares, of the forces along its axis and of all, gets a warning.

Its water is linear in each cell, which alone misses about so much on a coarse mesh."""
SUM, REACTIONS = "sum", "the run's reactions"


class StageForces(NamedTuple):
    """At the end of a stage, by name: the forces that are `applied` from outside, and the `pore_water`'s.

    The pore water's act within the body, so they are no part of the sum.
    """

    stage: str
    applied: dict[str, Floats]
    pore_water: dict[str, Floats]

    def as_data(self) -> dict[str, Any]:
        """As it is stored."""
        forces = {"applied": self.applied, "pore_water": self.pore_water}
        return {"stage": self.stage} | {
            kind: {name: force.tolist() for name, force in named.items()}
            for kind, named in forces.items()
        }


def _integral(
    cell_loads: CellLoads, simplices: np.ndarray, values: Floats | Wetting, pressure: bool = True
) -> Floats:
    """Over each of some simplices, for a unit of its size. Around an axis it is that over the ring.

    The values are linear ones at the (simplices, vertices, axes), or else exact pieces.
    """
    around = np.ones(simplices.shape)
    if cell_loads.question.axisymmetric:
        around = 2 * np.pi * cell_loads.ground.points[simplices, 0]
    if isinstance(values, Wetting):
        return np.vecdot(values.means(1, pressure), around)[:, None]
    count = simplices.shape[1]
    return np.vecmat(around + around.sum(axis=1, keepdims=True), values) / (count * (count + 1))


def _on_soil(cell_loads: CellLoads) -> Iterator[tuple[str, Floats]]:
    question, ground = cell_loads.question, cell_loads.ground
    case, facets = question.case, ground.facets
    whole = _integral(cell_loads, ground.cells, np.ones((*ground.cells.shape, 1)))
    saturated = _integral(cell_loads, ground.cells, cell_loads.soaking, pressure=False)
    volumes = cell_loads.share * ground.volumes

    def total(dry: Floats, soaked: Floats) -> Floats:
        return volumes @ (whole * dry[ground.region] + saturated * soaked[ground.region])

    yield "weight of the soil", total(*actions.body_forces(case, ground.dim))
    if case.seismic:
        shaken = question.actions.share(case.seismic.schedule)
        yield "earthquake", shaken * total(*actions.inertia(case, ground.dim))
    pressure = _integral(cell_loads, facets.vertices, cell_loads.on_facets)
    thrust = pressure * cell_loads.water_thrust.sum(axis=1)
    yield "open water on the ground", facets.areas @ thrust
    for k, boundary in enumerate(case.boundaries):
        loaded = ground.facets_of(k)
        vertices = facets.vertices[loaded]
        load = actions.surface_load(boundary, ground.dim)
        traction = load.at(ground.points[vertices], facets.normals[loaded, None])
        force = facets.areas[loaded] @ _integral(cell_loads, vertices, traction)
        yield f"load '{boundary.name}'", question.share(k) * force


def _on_plates(loads: FrameLoads, pressures: Floats, water: str) -> Iterator[tuple[str, Floats]]:
    """The forces of a pressure on the (elements, sides)."""
    frame = loads.frame
    forces = frame.lengths[:, None] * np.vecmat(pressures.sum(axis=2), loads.outwards)
    for k, structure in enumerate(frame.structures):
        on = f"'{structure.name}'" if isinstance(structure, Plate) else "the ground"
        if isinstance(structure, Plate) or water == "open water":
            yield f"{water} on {on}", forces[frame.owner == k].sum(axis=0)


def _on_frame(cell_loads: CellLoads) -> Iterator[tuple[str, Floats]]:
    if not (frame_loads := cell_loads.frame_loads):
        return
    question, frame = cell_loads.question, frame_loads.frame
    for load in loading.loads_on(question.case, frame, frame.ends, frame.tangents[:, None]):
        force = frame.lengths @ load.line.mean(axis=1) + load.point.sum(axis=0)
        name = "weight of the structures"
        if isinstance(load.cause, Boundary):
            name = f"load '{load.cause.name}'"
        elif isinstance(load.cause, Seismic):
            name = "earthquake"
        yield name, question.actions.share(load.schedule) * force
    yield from _on_plates(frame_loads, frame_loads.pressures[0], "open water")


def footings(cell_loads: CellLoads) -> Iterator[tuple[Boundary, Indices]]:
    """Each support that is more than an edge of the model, with its outer facets."""
    question, facets = cell_loads.question, cell_loads.ground.facets
    for k, boundary in enumerate(question.case.boundaries):
        held = cell_loads.ground.facets_of(k)
        held = held[~facets.inner[held]]
        on_top = (facets.normals[held, cell_loads.up] > _ROUNDING).any()
        if question.holds(k) and len(held) and (on_top or boundary.loaded or boundary.moves):
            yield boundary, held


def _pore_water(cell_loads: CellLoads) -> Iterator[tuple[str, Floats]]:
    """In a plane: on each plate and each footing."""
    if cell_loads.ground.dim == 3:
        return
    if frame_loads := cell_loads.frame_loads:
        yield from _on_plates(frame_loads, frame_loads.pressures[1], "pore water")
    facets = cell_loads.ground.facets
    for boundary, held in footings(cell_loads):
        pressure = _integral(cell_loads, facets.vertices[held], cell_loads.pores_on(held))
        force = facets.areas[held] @ (pressure * facets.normals[held])
        yield f"pore water on '{boundary.name}'", force


def stage_forces(cell_loads: CellLoads) -> StageForces:
    """The forces on a ground with no sought load. Around an axis, radial ones add up to nothing."""
    question = cell_loads.question
    applied: dict[str, Floats] = {}
    for name, force in (*_on_soil(cell_loads), *_on_frame(cell_loads)):
        applied[name] = applied.get(name, 0.0) + force
    applied[SUM] = np.sum(list(applied.values()), axis=0)
    pore_water = dict(_pore_water(cell_loads))
    least = _ROUNDING * max(np.abs(force).max() for force in (applied | pore_water).values())

    def shown(forces: dict[str, Floats]) -> dict[str, Floats]:
        for force in forces.values():
            force[np.abs(force) <= least] = 0.0
            if question.axisymmetric:
                force[0] = 0.0
        return {name: force for name, force in forces.items() if force.any() or name == SUM}

    return StageForces(question.case.stages[question.stage].name, shown(applied), shown(pore_water))


def loads_at(case: Case, problem: Problem, stage: int, flow: Flow | None) -> CellLoads:
    """At the end of a stage. A flow is taken on its own mesh, which follows the water's edges."""
    question, ground, _ = at_stage(case, problem, stage)
    return CellLoads(replace(question, flow=flow), flow.aquifer.ground if flow else ground)


def loads_by_stage(
    case: Case, problem: Problem, flows: Sequence[Flow | None]
) -> Iterator[CellLoads]:
    """Unless only supports move. Where water flows, `flows` has the flow at the start and in each stage."""
    for stage in range(len(case.stages) if has_forces(case) else 0):
        yield loads_at(case, problem, stage, flows[stage + 1] if flows else None)


def has_forces(case: Case) -> bool:
    """Whether anything but the displacement of a support acts."""
    heavy = any(region.heavy for region in case.regions)
    built = any(structure.value("weight", 0.0) for structure in case.structures)
    return heavy or built or case.wet or any(boundary.loaded for boundary in case.boundaries)


def table_rows(stage: dict[str, Any]) -> list[list[str]]:
    """A stage's stored forces, each with its name and its components. A run adds its reactions."""
    forces = dict(stage["applied"])
    if "reactions" in stage:
        sizes = np.abs(stage["reactions"])
        forces[REACTIONS] = np.where(sizes > _ROUNDING * sizes.max(), stage["reactions"], 0.0)
    forces |= stage["pore_water"]
    return [[name, *(number(part, 5) for part in force)] for name, force in forces.items()]


def in_words(stages: Sequence[StageForces]) -> Iterator[str]:
    """The lines that `check` prints."""
    for stage in stages:
        rows = table_rows(stage.as_data())
        width = max(len(row[0]) for row in rows)
        yield f"forces at the end of stage '{stage.stage}', along {', '.join(AXES[: len(rows[0]) - 1])}:"
        for name, *parts in rows:
            yield f"  {name:{width}}" + "".join(f"{part:>13}" for part in parts)


def imbalance(stage: StageForces, reactions: Floats) -> str | None:
    """The warning, if a run's reactions at the end of the stage do not balance its forces."""
    sizes = np.abs([force for name, force in stage.applied.items() if name != SUM]).sum(axis=0)
    misses = np.abs(stage.applied[SUM] + reactions)
    excess = misses - _MISSED_OF_AXIS * sizes - _MISSED_OF_ALL * np.sum(sizes)
    if not (np.any(sizes) and excess.max() > 0):
        return None
    axis = excess.argmax()
    return (
        f"At the end of stage '{stage.stage}', the reactions along {AXES[axis]} add up to "
        f"{number(reactions[axis])}, but the weight, the loads and the water to "
        f"{number(stage.applied[SUM][axis])}. The mesh is too coarse for the water table or for a curved "
        "side. Refine it there."
    )
