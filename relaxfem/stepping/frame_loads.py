"""Supports and loads on a run's frame, as nodal vectors."""

from collections.abc import Iterator

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case, Schedule, Water
from relaxfem.case.water import along
from relaxfem.model import actions
from relaxfem.model.structures import loading
from relaxfem.model.structures.frame import LEFT_AND_RIGHT, left_of
from relaxfem.numerics import lines
from relaxfem.numerics.discretisation import sum_at_nodes
from relaxfem.stepping.staged_frame import StagedFrame


def _nodal(staged: StagedFrame, *loads: tuple[Indices, Floats]) -> Floats:
    """Of some loads for a unit of length at the (elements, points), each on its own (elements, nodes)."""
    element, count = staged.element, len(staged.whole.node_positions)
    shares = element.on_faces.weights * lines.geometry(staged.frame, element.on_faces.places)[1]
    force = sum(
        sum_at_nodes(count, nodes, element.sampling.T @ (shares[..., None] * q))
        for nodes, q in loads
    )
    return staged.whole.share(np.ravel(force), add_ghosts=True)


def _at_vertices(staged: StagedFrame, forces: Floats) -> Floats:
    nodal = staged.whole.zeros()
    if staged.here:
        nodal.reshape(-1, 2)[staged.nodes.vertices] = forces
    return nodal


def of_boundary(staged: StagedFrame, boundary: Boundary) -> Floats:
    """Its whole load."""
    frame, place = staged.frame, loading.place(staged.case, staged.frame, boundary)
    positions = frame.at(staged.element.on_faces.places)[0]
    line, point = loading.of_boundary(
        frame, boundary, place, positions, left_of(staged.directions[0])
    )
    return _nodal(staged, (staged.nodes.own, line)) + _at_vertices(staged, point)


def held(staged: StagedFrame, boundary: Boundary) -> tuple[Indices, Indices]:
    """The unknowns of the displacements that it prescribes, and those of the rotations."""
    nodes, place = staged.nodes, loading.place(staged.case, staged.frame, boundary)
    moved = np.union1d(nodes.own[place.elements], nodes.vertices[place.vertices])
    dofs = (2 * moved[:, None] + np.flatnonzero(actions.held_axes(boundary, 2))).ravel()
    return dofs, 2 * nodes.rotations[place.ends & (boundary.rotation is not None)]


def _during(case: Case, first: int, end: int) -> Schedule:
    stages = case.stages
    return Schedule(stages[first].name, until=stages[end].name if end < len(stages) else None)


def of_structures(staged: StagedFrame) -> Iterator[tuple[Schedule, Floats]]:
    """The weight of each, the earthquake on that, and its jack. Every stage has the same list."""
    case, frame = staged.case, staged.frame
    weight, inertia = loading.weights(case, frame)
    pulls = (loading.prestresses(frame) * frame.jacked)[:, None] * frame.tangents
    for k, structure in enumerate(case.structures):
        own = (frame.owner == k)[:, None]
        first = case.stage_index(structure.schedule)
        end = case.end_index(structure.schedule)
        if structure.value("weight", 0.0):
            yield structure.schedule, _nodal(staged, (staged.nodes.own, (weight * own)[:, None]))
            if (
                case.seismic
                and (shaken := max(first, case.stage_index(case.seismic.schedule))) < end
            ):
                yield (
                    _during(case, shaken, end),
                    _nodal(staged, (staged.nodes.own, (inertia * own)[:, None])),
                )
        if structure.value("prestress", 0.0):
            at_ends = np.stack([pulls * own, -pulls * own], axis=1)
            forces = sum_at_nodes(len(frame.points), frame.vertices, at_ends)
            yield _during(case, first, first + 1), _at_vertices(staged, forces)


def _open_water(staged: StagedFrame, water: actions.Source | None, size: float) -> Floats:
    """At the (elements, sides, ends) of the frame of all stages. On a step, it is that of their own side."""
    frame, up = staged.frame_dofs.frame, staged.case.up_axis(2)
    if water is None:
        return np.zeros(frame.corners.shape)
    across, ends = along(up), frame.ends[:, None] + np.zeros((2, 1, 1))
    if not isinstance(water, Water):
        normals = (frame.normals[:, None] * LEFT_AND_RIGHT[:, None]).reshape(-1, 2)
        levels = water.open_water(ends.mean(axis=2).reshape(-1, 2), normals).reshape(-1, 2, 1)
        return water.unit_weight * np.maximum(levels - ends[..., up], 0.0)
    beside = np.outer(frame.normals[:, across], [1, -1])[..., None]
    inwards = np.outer(frame.tangents[:, across], [1, -1])[:, None]
    return water.beside(
        ends, up, np.sign(np.where(np.abs(beside) > 1 - 1e-9, beside, inwards)), size
    )


def of_water(
    staged: StagedFrame, water: actions.Source | None, pores: Floats, around: Floats, size: float
) -> list[Floats]:
    """For each region: its pore water on the faces, and the open water on the bare sides beside it.

    `pores` and `around` are at the (elements, sides, ends) of the frame of all stages. The cells have
    taken the pressure `around` them on every facet, so a face gives that back. `size` is the body's.
    """
    frame, nodes, frame_dofs = staged.frame, staged.nodes, staged.frame_dofs
    pores, around, outside = (
        frame_dofs.between(values)[frame.number, ..., None] * staged.directions[1]
        for values in (pores, around, _open_water(staged, water, size))
    )
    in_soil, forces = frame.cells >= 0, []
    regions = frame_dofs.built.cell_region[np.where(in_soil, frame.cells, frame.host[:, None])]
    for k in range(len(staged.case.regions)):
        own = (frame.cuts[:, None] & (regions == k))[..., None, None]
        on_frame = (own * np.where(in_soil[..., None, None], pores, outside)).sum(axis=1)
        on_soil = own * in_soil[..., None, None] * (around - pores)
        sides = ((nodes.soil[:, side], on_soil[:, side]) for side in range(2))
        forces.append(_nodal(staged, (nodes.own, on_frame), *sides))
    return forces
