"""Where each structure lies: its path, the facets along that, and what is left beyond them.

A path is a (segments, 2, 2) array. Its segments end wherever something meets or holds the structure.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Nail, Plate, Structure, Strut
from relaxfem.errors import InputError, located
from relaxfem.meshing import reference, search, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import selection

SAME = 1e-7
"""Of the body's size. Points that are nearer to each other are one."""

SNAP = 2e-4
"""Of the body's size: how far a typed point is moved onto what it nearly meets. That is 1 cm in 50 m."""

_MOST_SNAP = 1e-2  # of a structure's own length, so that a short one keeps its shape
_SNAP_PASSES = 8  # Moving an end turns its line, and the points on that line must follow.
_LEAST_SPAN = 10 * SAME  # By rounding, a raking strut may cross its plate so near to its end.
_PARALLEL = 1e-6  # radians
_IN_AIR = 48
"""The elements of a plate that lies wholly beyond the mesh. A hinge is then within 1% of its place."""


class Surroundings(NamedTuple):
    """What the structures lie in: a section's drawing, or a mesh."""

    size: float
    corners: Floats  # onto which a point may be moved
    edges: Floats  # segments onto which it may be moved, and onto their ends
    group_segments: Callable[[str | int], Floats]  # in any order


class Route(NamedTuple):
    """A structure's `path`, and its elements: the mesh's `facets`, and the segments `beyond` those."""

    path: Floats
    facets: Indices
    beyond: Floats


def lengths(path: Floats) -> Floats:
    """The length of each segment."""
    return np.linalg.norm(path[:, 1] - path[:, 0], axis=1)


def tangents(path: Floats) -> Floats:
    """The unit vector along each segment."""
    return (path[:, 1] - path[:, 0]) / lengths(path)[:, None]


def nearest(path: Floats, points: Floats) -> tuple[Indices, Floats, Floats]:
    """For each point: the nearest segment, how far along that it lies, and how far off."""
    tree = shapely.STRtree(shapely.linestrings(path))
    (_, segment), off = tree.query_nearest(
        shapely.points(points), return_distance=True, all_matches=False
    )
    along = np.vecdot(points - path[segment, 0], tangents(path)[segment])
    return segment, np.clip(along, 0.0, lengths(path)[segment]), off


def distances(path: Floats, segments: Floats) -> tuple[Floats, np.ndarray]:
    """For segments along a path: how far along it their middles lie, and which of them run backwards."""
    under, along, _ = nearest(path, segments.mean(axis=1))
    backwards = np.vecdot(segments[:, 1] - segments[:, 0], tangents(path)[under]) < 0
    return (np.cumsum(lengths(path)) - lengths(path))[under] + along, backwards


def crossings(path: Floats, other: Floats, tolerance: float) -> Floats:
    """The points at which two paths cross or touch. Parallel segments have none."""
    directions, normals = tangents(path), tangents(other) @ [[0, 1], [-1, 0]]
    sines = directions @ normals.T
    i, j = np.nonzero(np.abs(sines) > _PARALLEL)
    along = np.vecdot(other[j, 0] - path[i, 0], normals[j]) / sines[i, j]
    points = path[i, 0] + along[:, None] * directions[i]
    along_other = np.vecdot(points - other[j, 0], tangents(other)[j])
    margins = [along, lengths(path)[i] - along, along_other, lengths(other)[j] - along_other]
    return points[np.min(margins, axis=0) >= -tolerance]


def _path_through(points: Floats) -> Floats:
    path = np.stack([points[:-1], points[1:]], axis=1)
    return path[lengths(path) > 0]


def _chained(segments: Floats) -> Floats:
    """A group's segments in runs from left to right, or else downwards. A ring runs clockwise."""
    chains = []
    for chain in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments))):
        points = shapely.get_coordinates(chain)
        run, rise = points[-1] - points[0]
        backwards = run < 0 if abs(run) > _PARALLEL * abs(rise) else rise > 0
        chains.append(points[::-1] if backwards or shapely.is_ccw(chain) else points)
    chains.sort(key=lambda points: points[0].tolist())
    return np.vstack([_path_through(chain) for chain in chains])


def _onto_segments(point: Floats, segments: Floats, reach: float, tolerance: float) -> Floats:
    """The point, moved to where two of the segments cross within reach, or else onto the nearest."""
    (segment,), (along,), _ = nearest(segments, point[None])
    foot = segments[segment, 0] + along * tangents(segments)[segment]
    junctions = crossings(segments, segments, tolerance)
    moves = np.linalg.norm(junctions - point, axis=1)
    return junctions[moves.argmin()] if tolerance < moves.min(initial=np.inf) <= reach else foot


def _snapped(polylines: Sequence[Floats], fixed: Surroundings) -> list[Floats]:
    """Typed polylines, with each point moved onto what it nearly meets.

    Coordinates are typed with few digits. Without this, a facing would not touch its slope, nor a nail its
    facing. A point goes to a corner or to a point of an earlier polyline, or else onto any other line.
    """
    typed = np.vstack([fixed.corners, fixed.edges.reshape(-1, 2), *polylines])
    starts = len(typed) - np.cumsum([len(polyline) for polyline in polylines[::-1]])[::-1]
    leaders = np.arange(len(typed))
    chains, movable = [], []
    for start, polyline in zip(starts, polylines, strict=True):
        reach = min(SNAP * fixed.size, _MOST_SNAP * lengths(_path_through(polyline)).sum())
        gaps, earlier = KDTree(typed[:start]).query(polyline)
        vertices = start + np.arange(len(polyline))
        leaders[vertices] = np.where(gaps <= reach, leaders[earlier], vertices)
        chains.append(leaders[vertices])
        movable += [(vertex, reach) for vertex in vertices[gaps > reach]]

    edges = len(fixed.corners) + np.arange(2 * len(fixed.edges)).reshape(-1, 2)
    segments = np.vstack([edges, *(np.column_stack([chain[:-1], chain[1:]]) for chain in chains)])
    owner = np.repeat(np.arange(-1, len(chains)), [len(edges), *(len(c) - 1 for c in chains)])
    tree = shapely.STRtree(shapely.linestrings(typed[segments]))
    landings = []
    for vertex, reach in reversed(movable):
        near = np.sort(tree.query(shapely.Point(typed[vertex]), "dwithin", reach))
        near = near[~np.isin(owner[near], owner[(segments == vertex).any(axis=1)])]
        if len(near := near[lengths(typed[segments[near]]) > 0]):
            landings.append((vertex, segments[near], reach))

    points = typed.copy()
    for _ in range(_SNAP_PASSES):
        before = points.copy()
        for vertex, ends, reach in landings:
            points[vertex] = _onto_segments(typed[vertex], points[ends], reach, SAME * fixed.size)
        if np.array_equal(points, before):
            break
    return [points[chain] for chain in chains]


def _precedence(structure: Structure) -> tuple[bool, float, str]:
    """Which of two ends stays where it is typed. That must not depend on the order of the tables."""
    length = lengths(_path_through(np.array(structure.line))).sum()
    return not isinstance(structure, Plate), -float(f"{length:.6g}"), structure.name


def _whole_paths(case: Case, surroundings: Surroundings, notes: list[str]) -> dict[str, Floats]:
    """Each structure's path by its name, with no regard yet to what meets it."""
    paths = {}
    for structure in case.structures:
        if structure.where is not None:
            with located(structure.label):
                paths[structure.name] = _chained(surroundings.group_segments(structure.where))
    fixed = surroundings._replace(edges=np.vstack([surroundings.edges, *paths.values()]))
    typed = sorted((s for s in case.structures if s.where is None), key=_precedence)
    polylines = [np.array(structure.line) for structure in typed]
    for structure, given, moved in zip(typed, polylines, _snapped(polylines, fixed), strict=True):
        paths[structure.name] = _path_through(moved)
        moves = np.linalg.norm(moved - given, axis=1)
        if moves.max() > SAME * fixed.size:
            notes.append(
                f"The point {Ruler(fixed.size).point(given[moves.argmax()])} of '{structure.name}' is "
                f"moved by {moves.max():.2g}, onto the line or the node that it nearly meets."
            )
    return paths


def _free_length(structure: Structure) -> float:
    """How much of it, from its first point on, touches no soil."""
    if isinstance(structure, Strut):
        return np.inf
    return getattr(structure, "free_length", None) or 0.0


def in_free_length(structure: Structure, path: Floats) -> np.ndarray:
    """Which segments touch no soil, whatever they run through: a strut, or an anchor's free length."""
    return np.cumsum(lengths(path)) - lengths(path) / 2 < _free_length(structure)


def _free_and_embedded(structure: Structure, path: Floats, size: float) -> tuple[Floats, Floats]:
    """Check a path's shape, and part it into its free length, which is one segment, and the rest."""
    turns = np.linalg.norm(np.diff(tangents(path), axis=0), axis=1) > _PARALLEL
    gaps = np.linalg.norm(path[1:, 0] - path[:-1, 1], axis=1) > SAME * size
    if structure.straight and (turns | gaps).any():
        place = Ruler(size).point(path[(turns | gaps).argmax(), 1])
        raise InputError(
            f"it must be one straight line, but bends or ends at {place}. Split it there."
        )
    head, tip = path[0, 0], path[-1, 1]
    if isinstance(structure, Strut):
        return np.array([[head, tip]]), path[:0]
    if not (free_length := _free_length(structure)):
        return path[:0], path
    if free_length >= lengths(path).sum():
        raise InputError(f"its free_length must be less than its length, {lengths(path).sum():g}.")
    bond_start = head + free_length * tangents(path)[0]
    return np.array([[head, bond_start]]), np.array([[bond_start, tip]])


def _split_at(path: Floats, points: Floats, tolerance: float) -> Floats:
    """The path, with an end of a segment at each of the points that lie on it."""
    if not (len(path) and len(points)):
        return path
    segment, along, off = nearest(path, points)
    inner = (off <= tolerance) & (along > tolerance) & (along < lengths(path)[segment] - tolerance)
    segment = np.r_[np.arange(len(path)), segment[inner]]
    along = np.r_[np.zeros(len(path)), along[inner]]
    order = np.lexsort([along, segment])
    order = order[(np.diff(along[order], prepend=0.0) > tolerance) | (along[order] == 0)]
    starts = np.vstack([path[:, 0], points[inner]])[order]
    segment = segment[order]
    last = np.diff(segment, append=len(path))[:, None] > 0
    return np.stack([starts, np.where(last, path[segment, 1], np.roll(starts, -1, axis=0))], axis=1)


def box_of(where: object) -> Floats:
    """The lower left and the upper right corner of the coordinates in a `where`. They may be infinite."""
    spans = where if isinstance(where, Mapping) else {}
    return np.array([np.ravel(spans.get(axis, (-np.inf, np.inf)))[[0, -1]] for axis in "xy"]).T


def in_box(box: Floats, points: Floats, tolerance: float) -> np.ndarray:
    """Which points lie in a box, or within `tolerance` of it."""
    return ((points >= box[0] - tolerance) & (points <= box[1] + tolerance)).all(axis=-1)


def box_crossings(box: Floats, axes: Sequence[int], segments: Floats, tolerance: float) -> Floats:
    """The points of a box, which may be flat, at which some segments pass its limits along these axes."""
    starts, chords = segments[:, 0], segments[:, 1] - segments[:, 0]
    parts = [np.empty((0, 2))]
    for axis in axes:
        for limit in box[np.isfinite(box[:, axis]), axis]:
            with np.errstate(all="ignore"):
                shares = (limit - starts[:, axis]) / chords[:, axis]
            crossed = (shares >= 0) & (shares <= 1)
            parts.append(starts[crossed] + shares[crossed, None] * chords[crossed])
            parts[-1][:, axis] = limit
    points = np.vstack(parts)
    return points[in_box(box, points, tolerance)]


def are_contemporary(case: Case, first: Structure, second: Structure) -> bool:
    """Whether some stage has both structures."""
    schedules = first.schedule, second.schedule
    return max(map(case.stage_index, schedules)) < min(map(case.end_index, schedules))


def _strut_pins(case: Case, strut: Strut, paths: Mapping[str, Floats], tolerance: float) -> Floats:
    """The points at which a strut meets a plate."""
    others = (other for other in case.structures if are_contemporary(case, other, strut))
    plates = [paths[other.name] for other in others if isinstance(other, Plate)]
    return crossings(np.vstack([np.empty((0, 2, 2)), *plates]), paths[strut.name], tolerance)


def structure_paths(case: Case, surroundings: Surroundings, notes: list[str]) -> list[Floats]:
    """The path of each of the case's structures."""
    tolerance = SAME * surroundings.size
    whole = _whole_paths(case, surroundings, notes)
    parts = []
    for structure in case.structures:
        with located(structure.label):
            free, embedded = _free_and_embedded(structure, whole[structure.name], surroundings.size)
        if isinstance(structure, Strut):
            pins = _strut_pins(case, structure, whole, tolerance)
            free = _split_at(free, pins, _LEAST_SPAN * surroundings.size)
        parts.append((free, embedded))

    noded = shapely.node(shapely.multilinestrings(np.vstack([embedded for _, embedded in parts])))
    ends = [np.vstack(both).reshape(-1, 2) for both in parts]
    junctions = np.vstack([*ends, shapely.get_coordinates(noded)])
    paths = []
    for structure, (free, embedded) in zip(case.structures, parts, strict=True):
        boxes = [box_of(b.where) for b in case.boundaries if case.member_of(b) is structure]
        held = [box_crossings(box, (0, 1), embedded, tolerance) for box in boxes]
        split = _split_at(embedded, np.vstack([junctions, *held]), tolerance)
        paths.append(np.vstack([free, split]))
    return paths


def facet_ends(mesh: MeshData, facets: Indices | slice = slice(None)) -> Indices:
    """The two vertices of some of a plane mesh's facets."""
    return topology.facets(mesh).vertices[facets]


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
    box = np.array([path.min(axis=(0, 1)), path.max(axis=(0, 1))])
    facets = np.flatnonzero(in_box(box, ends, tolerance).all(axis=1))
    samples = np.hstack([ends[facets], ends[facets].mean(axis=1, keepdims=True)])
    off = nearest(path, samples.reshape(-1, 2))[2].reshape(-1, 3)
    return facets[off.max(axis=1) <= tolerance]


def _uncovered(mesh: MeshData, path: Floats, covered: Floats, tolerance: float) -> Floats:
    """The parts of a path that the `covered` segments leave. They must not run past its corners."""
    slack = 4 * tolerance  # Both ends of a facet and of its neighbour may be off.
    middles = distances(path, covered)[0]
    halves = lengths(covered) / 2
    corners = np.r_[0.0, np.cumsum(lengths(path))]
    overrun = (np.abs(corners[:, None] - middles) < halves - slack).any(axis=1)
    if overrun.any():
        place = point_text(mesh, path[overrun.argmax(), 0])
        raise InputError(
            f"something meets or holds it at {place}, where the mesh has no node. Add one."
        )
    if 2 * halves.sum() > corners[-1] + slack * len(path):
        raise InputError("it lies on a crack of the mesh. Merge the nodes there.")
    marks = np.sort(np.r_[corners, middles - halves, middles + halves])
    spans = np.column_stack([marks[:-1], marks[1:]])[np.diff(marks) > slack]
    spans = spans[~(np.abs(spans.mean(axis=1, keepdims=True) - middles) < halves).any(axis=1)]
    segment = np.searchsorted(corners, spans.mean(axis=1)) - 1
    along = spans - corners[segment, None]
    return path[segment, :1] + along[..., None] * tangents(path)[segment, None]


def _subdivided(segments: Floats, longest: float) -> Floats:
    parts = [np.empty((0, 2, 2))]
    for segment, length in zip(segments, lengths(segments), strict=True):
        count = math.ceil(length / longest - 1e-9)  # Rounding must not add a piece.
        parts.append(_path_through(np.linspace(segment[0], segment[1], count + 1)))
    return np.vstack(parts)


def _route(structure: Structure, path: Floats, mesh: MeshData) -> Route:
    tolerance = SAME * Ruler.for_mesh(mesh).size + selection.rounding(mesh)
    free = in_free_length(structure, path)
    if free.all():
        return Route(path, np.empty(0, int), path)
    facets = _facets_along(mesh, path[~free], tolerance)
    gaps = _uncovered(mesh, path[~free], mesh.points[facet_ends(mesh, facets)], tolerance)
    in_air = _subdivided(gaps, lengths(path).sum() / _IN_AIR)
    if len(middles := in_air.mean(axis=1)):
        inside = search.locate(mesh, middles).inside
        place = point_text(mesh, middles[inside.argmax()])
        if inside.any():
            raise InputError(
                f"its line runs through cells near {place}. Let the mesh follow it, with a node at "
                "each end. A [section] does so by itself."
            )
        if not isinstance(structure, Plate):
            remedy = ", or give that part as its free_length" if isinstance(structure, Nail) else ""
            raise InputError(
                f"it lies outside the ground near {place}. End it at the surface{remedy}."
            )
    return Route(path, facets, np.vstack([path[free], in_air]))


def find_routes(case: Case, mesh: MeshData, notes: list[str]) -> list[Route]:
    """The route of each of the case's structures on its mesh."""
    vertices = np.unique(mesh.cells[:, : reference.vertex_count(mesh.cell_type)])
    size = Ruler.for_mesh(mesh).size
    no_edges = np.empty((0, 2, 2))
    around = Surroundings(size, mesh.points[vertices], no_edges, partial(_group_segments, mesh))
    paths = structure_paths(case, around, notes)
    routes = []
    for structure, path in zip(case.structures, paths, strict=True):
        with located(structure.label):
            routes.append(_route(structure, path, mesh))
    return routes


def as_groups(mesh: MeshData, routes: list[Route]) -> tuple[Group, ...]:
    """The routes' facets, and the corners of typed ones. A new mesh keeps what its groups mark."""
    vertices = topology.mesh_entities(mesh, 0).members
    places = mesh.points[mesh.cells[*vertices.T]]
    groups = []
    for route in (route for route in routes if len(route.facets)):
        groups.append(Group(1, None, None, topology.facets(mesh).members[route.facets]))
        if len(route.path) < len(route.facets):
            apart = KDTree(route.path.reshape(-1, 2)).query(places)[0]
            groups.append(Group(0, None, None, vertices[apart <= SAME * Ruler.for_mesh(mesh).size]))
    return tuple(groups)
