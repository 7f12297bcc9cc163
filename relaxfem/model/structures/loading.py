"""The one account of what holds and loads a frame, for runs, bounds and the search for free bodies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case, Schedule, Seismic, Structure
from relaxfem.model import actions
from relaxfem.model.structures import routes
from relaxfem.model.structures.frame import LEFT_AND_RIGHT, Frame, left_of


class Place(NamedTuple):
    """Marks on the elements and the vertices. A rotation is given at the `ends` of what it takes."""

    elements: np.ndarray
    vertices: np.ndarray
    ends: np.ndarray


def of_member(case: Case, frame: Frame, boundary: Boundary) -> np.ndarray:
    """Which elements belong to the structure that it acts on."""
    plate = case.member_of(boundary)
    return frame.each(lambda structure: structure == plate) & ~frame.tied


def place(case: Case, frame: Frame, boundary: Boundary) -> Place:
    """What a boundary takes of its structure: all, without `where`, and nothing while that is absent."""
    members = of_member(case, frame, boundary)
    vertices = np.isin(np.arange(len(frame.points)), frame.vertices[members])
    vertices &= routes.in_box(routes.box_of(boundary.where), frame.points, frame.tolerance)
    elements = members & vertices[frame.vertices].all(axis=1)
    ends = vertices & (np.bincount(frame.vertices[elements].ravel(), minlength=len(vertices)) < 2)
    if vertices.any() and not ends.any():  # a ring
        ends[frame.vertices[elements][0, 0]] = True
    return Place(elements, vertices, ends)


def supported(case: Case, frame: Frame) -> np.ndarray:
    """Which vertices are the far ends of struts, or have a support in some stage."""
    places = (place(case, frame, b).vertices for b in case.boundaries if b.on and b.supports)
    return np.any([frame.fixed, *places], axis=0)


def prestresses(frame: Frame) -> Floats:
    """The axial force to which each free element is jacked."""
    sizes = frame.values("prestress", 0.0) * frame.free
    return np.where(frame.pushes, -sizes, sizes)


class FrameSupport(NamedTuple):
    """Marks on what one boundary holds: along the (elements, axes), at the (vertices, axes), and turning."""

    along: np.ndarray
    vertices: np.ndarray
    clamped: np.ndarray


def support_of(case: Case, frame: Frame, boundary: Boundary) -> FrameSupport:
    """What a boundary that is `on` a structure holds."""
    taken = place(case, frame, boundary)
    axes = actions.held_axes(boundary, 2)
    clamped = taken.ends & (boundary.rotation is not None)
    return FrameSupport(np.outer(taken.elements, axes), np.outer(taken.vertices, axes), clamped)


class FrameLoad(NamedTuple):
    """One whole load: for a unit of length at the (elements, places), and at the vertices.

    Its `cause` is a boundary, the earthquake, or a structure's own weight or jack.
    """

    cause: Boundary | Seismic | Structure
    schedule: Schedule
    line: Floats
    point: Floats


def _during(case: Case, first: int, end: int) -> Schedule:
    stages = case.stages
    return Schedule(stages[first].name, until=stages[end].name if end < len(stages) else None)


def _own_loads(case: Case, frame: Frame, places: int) -> Iterator[FrameLoad]:
    """Each structure's weight, the earthquake on that, and its jack."""
    up = np.eye(2)[case.up_axis(2)]
    no_line = np.zeros((len(frame), places, 2))
    no_point = np.zeros(frame.points.shape)
    for k, structure in enumerate(case.structures):
        elements = (frame.owner == k) & ~frame.tied
        first = case.stage_index(structure.schedule)
        end = case.end_index(structure.schedule)
        if weight := structure.value("weight", 0.0):
            weights = no_line + weight * elements[:, None, None]
            yield FrameLoad(structure, structure.schedule, -weights * up, no_point)
            if quake := case.seismic:
                shaken = max(first, case.stage_index(quake.schedule))
                line = weights * (quake.horizontal * np.eye(2)[0] + quake.vertical * up)
                if shaken < end:
                    yield FrameLoad(quake, _during(case, shaken, end), line, no_point)
        if structure.value("prestress", 0.0):
            pulls = (prestresses(frame) * frame.jacked * elements)[:, None] * frame.tangents
            point = no_point.copy()
            np.add.at(point, frame.vertices, np.stack([pulls, -pulls], axis=1))
            yield FrameLoad(structure, _during(case, first, first + 1), no_line, point)


def loads_on(case: Case, frame: Frame, positions: Floats, tangents: Floats) -> Iterator[FrameLoad]:
    """All but the water, at some (elements, places). Every stage has the same list.

    A boundary's force is spread evenly over the elements that it takes, or else over the vertices.
    """
    yield from _own_loads(case, frame, positions.shape[1])
    for boundary in (boundary for boundary in case.boundaries if boundary.on and boundary.loaded):
        taken = place(case, frame, boundary)
        force = np.array(boundary.force or (0.0, 0.0))
        line = actions.surface_load(boundary, 2).at(positions, left_of(tangents))
        point = np.zeros(frame.points.shape)
        if length := frame.lengths @ taken.elements:
            line += force / length
        else:
            point[taken.vertices] = force / max(taken.vertices.sum(), 1)
        yield FrameLoad(boundary, boundary.schedule, line * taken.elements[:, None, None], point)


def outward_normals(frame: Frame) -> Floats:
    """The (elements, sides, 2) normal out of each side's soil or water. It is zero where none presses."""
    return -LEFT_AND_RIGHT[:, None] * (frame.normals * frame.cuts[:, None])[:, None]
