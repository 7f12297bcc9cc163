"""What a boundary takes of its plate, and the loads that lie on a frame."""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Boundary, Case, Seismic
from relaxfem.model import actions
from relaxfem.model.structures import routes
from relaxfem.model.structures.frame import Frame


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
    """It is empty while the plate is absent."""
    own = of_member(case, frame, boundary)
    vertices = np.isin(np.arange(len(frame.points)), frame.vertices[own])
    vertices &= routes.within(boundary, frame.points, frame.tolerance)
    elements = own & vertices[frame.vertices].all(axis=1)
    ends = vertices & (np.bincount(frame.vertices[elements].ravel(), minlength=len(vertices)) < 2)
    if vertices.any() and not ends.any():  # a ring
        ends[frame.vertices[elements][0, 0]] = True
    return Place(elements, vertices, ends)


def supported(case: Case, frame: Frame) -> np.ndarray:
    """Which vertices are the far ends of struts, or have a support in some stage."""
    places = (place(case, frame, b).vertices for b in case.boundaries if b.on and b.supports)
    return np.any([frame.fixed, *places], axis=0)


def of_boundary(
    frame: Frame, boundary: Boundary, where: Place, positions: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """Its whole load: for each unit of length at some (elements, places) positions, and at the vertices.

    A force is spread evenly over the elements that it takes, or else over the vertices.
    """
    line = actions.surface_load(boundary, 2).at(positions, normals)
    force, length = np.array(boundary.force or (0.0, 0.0)), frame.lengths @ where.elements
    if length:
        return (line + force / length) * where.elements[:, None, None], 0 * frame.points
    return 0 * line, np.outer(where.vertices, force / max(where.vertices.sum(), 1))


def weights(case: Case, frame: Frame) -> tuple[Floats, Floats]:
    """For each unit of an element's length: its weight, and the whole earthquake's force on that."""
    up, quake = np.eye(2)[case.up_axis(2)], case.seismic or Seismic()
    sizes = frame.values("weight", 0.0) * ~frame.tied
    return np.outer(sizes, -up), np.outer(
        sizes, quake.horizontal * np.eye(2)[0] + quake.vertical * up
    )


def prestresses(frame: Frame) -> Floats:
    """The axial force to which each free element is jacked."""
    sizes = frame.values("prestress", 0.0) * frame.free
    return np.where(frame.pushes, -sizes, sizes)
