"""Which of a mesh's facets each structure lies on, and what is left of it beyond them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Nail, Plate, Structure
from relaxfem.errors import InputError, located
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import selection
from relaxfem.model.structures import paths

_IN_AIR = 48
"""The elements of a plate that lies wholly beyond the mesh. A hinge is then within 1% of its place."""


class Route(NamedTuple):
    """A structure's `path`, and its elements: the mesh's `facets`, and the (segments, 2, 2) `beyond`."""

    path: Floats
    facets: Indices
    beyond: Floats


def facet_ends(mesh: MeshData, facets: Indices | slice = slice(None)) -> Indices:
    """The two vertices of some of a plane mesh's facets."""
    cells, local = topology.facets(mesh).members[facets].T
    return mesh.cells[cells[:, None], reference.entities(mesh.cell_type, 1)[local]]


def distances(path: Floats, segments: Floats) -> tuple[Floats, np.ndarray]:
    """For segments along a path: how far along it their middles lie, and which of them run backwards."""
    own, along, _ = paths.nearest(path, segments.mean(axis=1))
    backwards = np.vecdot(segments[:, 1] - segments[:, 0], paths.tangents(path)[own]) < 0
    return (np.cumsum(paths.lengths(path)) - paths.lengths(path))[own] + along, backwards


def _group_segments(mesh: MeshData, where: str | int) -> Floats:
    group = selection.find_group(mesh, where, cells=False)
    if group.dim != 1 or len(group.loose):
        raise InputError(f"the group {where!r} holds points, and a structure needs facets.")
    if not len(group.beyond):
        selection.require_attached(mesh, group, loaded=True)
    facets = topology.facets(mesh).of_cells[*group.members.T]
    return np.vstack([mesh.points[facet_ends(mesh, facets)], group.beyond])


def _facets_along(mesh: MeshData, path: Floats, tolerance: float) -> Indices:
    ends = mesh.points[facet_ends(mesh)]
    box = path.min(axis=(0, 1)) - tolerance, path.max(axis=(0, 1)) + tolerance
    facets = np.flatnonzero(((ends >= box[0]) & (ends <= box[1])).all(axis=(1, 2)))
    samples = np.hstack([ends[facets], ends[facets].mean(axis=1, keepdims=True)])
    off = paths.nearest(path, samples.reshape(-1, 2))[2].reshape(-1, 3)
    return facets[off.max(axis=1) <= tolerance]


def _gaps(mesh: MeshData, path: Floats, covered: Floats, tolerance: float) -> Floats:
    """The parts of a path that the `covered` segments leave. They must not run past its corners."""
    middles, halves = distances(path, covered)[0], paths.lengths(covered) / 2
    corners = np.r_[0.0, np.cumsum(paths.lengths(path))]
    inside = np.abs(corners[:, None] - middles) < halves - 4 * tolerance
    if inside.any():
        place = point_text(mesh, path[inside.any(axis=1).argmax(), 0])
        raise InputError(
            f"something meets or holds it at {place}, where the mesh has no node. Add one."
        )
    if 2 * halves.sum() > corners[-1] + 4 * tolerance * len(path):
        raise InputError("it lies on a crack of the mesh. Merge the nodes there.")
    marks = np.sort(np.r_[corners, middles - halves, middles + halves])
    spans = np.column_stack([marks[:-1], marks[1:]])[np.diff(marks) > 4 * tolerance]
    spans = spans[~(np.abs(spans.mean(axis=1, keepdims=True) - middles) < halves).any(axis=1)]
    own = np.searchsorted(corners, spans.mean(axis=1)) - 1
    along = spans - corners[own, None]
    return path[own, :1] + along[..., None] * paths.tangents(path)[own, None]


def _divided(gaps: Floats, length: float) -> Floats:
    """Into pieces no longer than that."""
    parts = [np.empty((0, 2, 2))]
    for gap, own in zip(gaps, paths.lengths(gaps), strict=True):
        points = np.linspace(gap[0], gap[1], math.ceil(own / length - 1e-9) + 1)
        parts.append(np.stack([points[:-1], points[1:]], axis=1))
    return np.vstack(parts)


def _route(structure: Structure, path: Floats, mesh: MeshData) -> Route:
    tolerance = paths.SAME * Ruler.of(mesh).size + selection.rounding(mesh)
    free = paths.in_free_length(structure, path)
    if free.all():
        return Route(path, np.empty(0, int), path)
    facets = _facets_along(mesh, path[~free], tolerance)
    gaps = _gaps(mesh, path[~free], mesh.points[facet_ends(mesh, facets)], tolerance)
    pieces = _divided(gaps, paths.lengths(path).sum() / _IN_AIR)
    if len(middles := pieces.mean(axis=1)):
        inside = search.locate(mesh, middles).inside
        place = point_text(mesh, middles[inside.argmax()])
        if inside.any():
            raise InputError(
                f"its line runs through cells near {place}. Let the mesh follow it, with a node at "
                "each end. A [section] does so by itself."
            )
        if not isinstance(structure, Plate):
            remedy = ", or give that part as its free_length" * isinstance(structure, Nail)
            raise InputError(
                f"it lies outside the ground near {place}. End it at the surface{remedy}."
            )
    return Route(path, facets, np.vstack([path[free], pieces]))


def of(case: Case, mesh: MeshData, notes: list[str]) -> list[Route]:
    """Of each of the case's structures."""
    vertices = np.unique(mesh.cells[:, : reference.vertex_count(mesh.cell_type)])
    setting = paths.Surroundings(
        size=Ruler.of(mesh).size,
        corners=mesh.points[vertices],
        edges=np.empty((0, 2, 2)),
        group=partial(_group_segments, mesh),
    )
    found = []
    for structure, path in zip(case.structures, paths.of(case, setting, notes), strict=True):
        with located(structure.label):
            found.append(_route(structure, path, mesh))
    return found


def as_groups(mesh: MeshData, routes: list[Route]) -> tuple[Group, ...]:
    """Their facets, and the corners of those that were typed. A new mesh keeps what its groups mark."""
    groups, vertices = [], topology.of(mesh, 0).members
    places = mesh.points[mesh.cells[*vertices.T]]
    for route in (route for route in routes if len(route.facets)):
        groups.append(Group(1, None, None, topology.facets(mesh).members[route.facets]))
        if len(route.path) < len(route.facets):
            apart = KDTree(route.path.reshape(-1, 2)).query(places)[0]
            groups.append(Group(0, None, None, vertices[apart <= paths.SAME * Ruler.of(mesh).size]))
    return tuple(groups)
