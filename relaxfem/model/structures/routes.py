"""Where each structure lies: its path, the facets along that, and what is left beyond them."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case, Nail, Plate, Structure, Strut
from relaxfem.errors import InputError, located
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import selection

# Each structure's path, as straight segments that end wherever something meets or holds it.
#
# Coordinates are typed with few digits. So a point that nearly lies on the ground's lines, or on a plate,
# is moved there: otherwise a facing would not touch its slope, nor a nail its facing.

SAME = 1e-7
"""Of the body's size. Points that are nearer to each other are one."""

_REACH = 2e-4  # of the body's size: how far a typed point is moved. That is 1 cm in 50 m.
_MOST_MOVE = 1e-2  # of a structure's own length
_STRAIGHT = 1e-6  # radians


class Surroundings(NamedTuple):
    """What the structures lie in: a section's drawing, or a mesh."""

    size: float
    corners: Floats
    edges: Floats  # (edges, 2, 2): lines onto which a point may be moved, besides the corners
    group: Callable[[str | int], Floats]  # the same for a group, in any order


def lengths(path: Floats) -> Floats:
    """Of each of the (segments, 2, 2)."""
    return np.linalg.norm(path[:, 1] - path[:, 0], axis=1)


def tangents(path: Floats) -> Floats:
    """Of each segment."""
    return (path[:, 1] - path[:, 0]) / lengths(path)[:, None]


def nearest(path: Floats, points: Floats) -> tuple[Indices, Floats, Floats]:
    """For each point: the nearest segment, how far along that it lies, and how far off."""
    tree = shapely.STRtree(shapely.linestrings(path))
    (_, segment), off = tree.query_nearest(
        shapely.points(points), return_distance=True, all_matches=False
    )
    along = np.vecdot(points - path[segment, 0], tangents(path)[segment])
    return segment, np.clip(along, 0.0, lengths(path)[segment]), off


def _joined(points: Floats) -> Floats:
    path = np.stack([points[:-1], points[1:]], axis=1)
    return path[lengths(path) > 0]


def _chained(segments: Floats) -> Floats:
    """In runs from left to right, or else downwards. A ring runs clockwise."""
    merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))
    chains = []
    for chain in merged:
        points = shapely.get_coordinates(chain)
        run, rise = points[-1] - points[0]
        backwards = run < 0 if abs(run) > _STRAIGHT * abs(rise) else rise > 0
        chains.append(points[::-1] if backwards or shapely.is_ccw(chain) else points)
    return np.vstack([_joined(chain) for chain in sorted(chains, key=lambda c: c[0].tolist())])


def _moved(points: Floats, corners: Floats, edges: Floats, reach: float) -> Floats:
    """Onto a corner within reach, or else onto an edge."""
    moved = points.copy()
    if len(edges):
        segment, along, off = nearest(edges, points)
        feet = edges[segment, 0] + along[:, None] * tangents(edges)[segment]
        moved[off <= reach] = feet[off <= reach]
    apart, corner = KDTree(corners).query(points)
    moved[apart <= reach] = corners[corner[apart <= reach]]
    return moved


def _path(structure: Structure, setting: Surroundings, plates: Floats, notes: list[str]) -> Floats:
    if structure.where is not None:
        return _chained(setting.group(structure.where))
    typed = np.array(structure.line)
    reach = min(_REACH * setting.size, _MOST_MOVE * lengths(_joined(typed)).sum())
    corners = np.vstack([setting.corners, plates.reshape(-1, 2)])
    points = _moved(typed, corners, np.vstack([setting.edges, plates]), reach)
    moves = np.linalg.norm(points - typed, axis=1)
    if moves.max() > SAME * setting.size:
        notes.append(
            f"The point {Ruler(setting.size).point(typed[moves.argmax()])} of '{structure.name}' is "
            f"moved by {moves.max():.2g}, onto the line or the node that it nearly meets."
        )
    return _joined(points)


def _require_shape(structure: Structure, path: Floats, setting: Surroundings) -> None:
    turns = np.linalg.norm(np.diff(tangents(path), axis=0), axis=1) > _STRAIGHT
    gaps = np.linalg.norm(path[1:, 0] - path[:-1, 1], axis=1) > SAME * setting.size
    if structure.straight and (turns | gaps).any():
        place = Ruler(setting.size).point(path[(turns | gaps).argmax(), 1])
        raise InputError(
            f"it must be one straight line, but bends or ends at {place}. Split it there."
        )
    if (getattr(structure, "free_length", None) or 0.0) >= lengths(path).sum():
        raise InputError(f"its free_length must be less than its length, {lengths(path).sum():g}.")


def in_free_length(structure: Structure, path: Floats) -> np.ndarray:
    """Which segments touch no soil, whatever they run through: a strut, or an anchor's free length."""
    free = (
        np.inf if isinstance(structure, Strut) else getattr(structure, "free_length", None) or 0.0
    )
    return np.cumsum(lengths(path)) - lengths(path) / 2 < free


def _with_free_length(structure: Structure, path: Floats) -> Floats:
    """That is one segment."""
    head, tip = path[0, 0], path[-1, 1]
    if isinstance(structure, Strut):
        return np.array([[head, tip]])
    if free := getattr(structure, "free_length", None):
        return _joined(np.array([head, head + free * tangents(path)[0], tip]))
    return path


def _broken(path: Floats, points: Floats, tolerance: float) -> Floats:
    """With an end at each of the points that lie on it."""
    segment, along, off = nearest(path, points)
    inner = (off <= tolerance) & (along > tolerance) & (along < lengths(path)[segment] - tolerance)
    segment = np.r_[np.arange(len(path)), segment[inner]]
    along = np.r_[0 * lengths(path), along[inner]]
    order = np.lexsort([along, segment])
    order = order[(np.diff(along[order], prepend=0.0) > tolerance) | (along[order] == 0)]
    starts, segment = np.vstack([path[:, 0], points[inner]])[order], segment[order]
    last = np.diff(segment, append=len(path))[:, None] > 0
    return np.stack([starts, np.where(last, path[segment, 1], np.roll(starts, -1, axis=0))], axis=1)


def _limits(boundary: Boundary, path: Floats) -> Floats:
    """Where a path crosses the coordinates of a boundary's `where`."""
    found = [np.empty((0, 2))]
    for axis, span in boundary.where.items() if isinstance(boundary.where, Mapping) else ():
        start, run, k = path[:, 0], path[:, 1] - path[:, 0], "xy".index(axis)
        with np.errstate(all="ignore"):
            shares = (np.ravel(span)[:, None] - start[:, k]) / run[:, k]
        crossings = start + np.nan_to_num(shares, posinf=0, neginf=0)[..., None] * run
        found.append(crossings[(shares > 0) & (shares < 1)])
    points = np.vstack(found)
    return points[within(boundary, points, SAME * lengths(path).sum())]


def within(boundary: Boundary, points: Floats, tolerance: float) -> np.ndarray:
    """Which points a boundary on a plate takes. Without `where`, it takes all."""
    inside = np.ones(len(points), bool)
    for axis, span in boundary.where.items() if isinstance(boundary.where, Mapping) else ():
        x = points[:, "xy".index(axis)]
        inside &= (x >= np.min(span) - tolerance) & (x <= np.max(span) + tolerance)
    return inside


def structure_paths(case: Case, setting: Surroundings, notes: list[str]) -> list[Floats]:
    """The (segments, 2, 2) path of each of the case's structures."""
    structures, found, plates = case.structures, {}, np.empty((0, 2, 2))
    for k in sorted(range(len(structures)), key=lambda k: not isinstance(structures[k], Plate)):
        with located(structures[k].label):
            path = _path(structures[k], setting, plates, notes)
            _require_shape(structures[k], path, setting)
        found[k] = _with_free_length(structures[k], path)
        plates = np.vstack([plates, path]) if isinstance(structures[k], Plate) else plates
    free = {k: in_free_length(structures[k], path) for k, path in found.items()}
    touching = np.vstack([path[~free[k]] for k, path in found.items()])
    crossings = shapely.get_coordinates(shapely.node(shapely.multilinestrings(touching)))
    meetings = np.vstack([*(path.reshape(-1, 2) for path in found.values()), crossings])
    paths = []
    for k, structure in enumerate(structures):
        own = [_limits(b, found[k]) for b in case.boundaries if case.member_of(b) is structure]
        rest = found[k][~free[k]]
        rest = (
            _broken(rest, np.vstack([meetings, *own]), SAME * setting.size) if len(rest) else rest
        )
        paths.append(np.vstack([found[k][free[k]], rest]))
    return paths


# Which of a mesh's facets each structure lies on, and what is left of it beyond them.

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
    own, along, _ = nearest(path, segments.mean(axis=1))
    backwards = np.vecdot(segments[:, 1] - segments[:, 0], tangents(path)[own]) < 0
    return (np.cumsum(lengths(path)) - lengths(path))[own] + along, backwards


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
    off = nearest(path, samples.reshape(-1, 2))[2].reshape(-1, 3)
    return facets[off.max(axis=1) <= tolerance]


def _gaps(mesh: MeshData, path: Floats, covered: Floats, tolerance: float) -> Floats:
    """The parts of a path that the `covered` segments leave. They must not run past its corners."""
    middles, halves = distances(path, covered)[0], lengths(covered) / 2
    corners = np.r_[0.0, np.cumsum(lengths(path))]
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
    return path[own, :1] + along[..., None] * tangents(path)[own, None]


def _divided(gaps: Floats, length: float) -> Floats:
    """Into pieces no longer than that."""
    parts = [np.empty((0, 2, 2))]
    for gap, own in zip(gaps, lengths(gaps), strict=True):
        points = np.linspace(gap[0], gap[1], math.ceil(own / length - 1e-9) + 1)
        parts.append(np.stack([points[:-1], points[1:]], axis=1))
    return np.vstack(parts)


def _route(structure: Structure, path: Floats, mesh: MeshData) -> Route:
    tolerance = SAME * Ruler.for_mesh(mesh).size + selection.rounding(mesh)
    free = in_free_length(structure, path)
    if free.all():
        return Route(path, np.empty(0, int), path)
    facets = _facets_along(mesh, path[~free], tolerance)
    gaps = _gaps(mesh, path[~free], mesh.points[facet_ends(mesh, facets)], tolerance)
    pieces = _divided(gaps, lengths(path).sum() / _IN_AIR)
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


def find_routes(case: Case, mesh: MeshData, notes: list[str]) -> list[Route]:
    """Of each of the case's structures."""
    vertices = np.unique(mesh.cells[:, : reference.vertex_count(mesh.cell_type)])
    setting = Surroundings(
        size=Ruler.for_mesh(mesh).size,
        corners=mesh.points[vertices],
        edges=np.empty((0, 2, 2)),
        group=partial(_group_segments, mesh),
    )
    found = []
    for structure, path in zip(case.structures, structure_paths(case, setting, notes), strict=True):
        with located(structure.label):
            found.append(_route(structure, path, mesh))
    return found


def as_groups(mesh: MeshData, routes: list[Route]) -> tuple[Group, ...]:
    """Their facets, and the corners of those that were typed. A new mesh keeps what its groups mark."""
    groups, vertices = [], topology.mesh_entities(mesh, 0).members
    places = mesh.points[mesh.cells[*vertices.T]]
    for route in (route for route in routes if len(route.facets)):
        groups.append(Group(1, None, None, topology.facets(mesh).members[route.facets]))
        if len(route.path) < len(route.facets):
            apart = KDTree(route.path.reshape(-1, 2)).query(places)[0]
            groups.append(Group(0, None, None, vertices[apart <= SAME * Ruler.for_mesh(mesh).size]))
    return tuple(groups)
