"""From a name, a number or a plane to the entities that it means."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case.values import AXES
from relaxfem.errors import InputError, folded, unknown
from relaxfem.meshing import search, summary, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, box_text, point_text

Span = float | Sequence[float]

_LAST_DIGITS = 32 * np.finfo(float).eps  # what a mesher's arithmetic leaves in a coordinate
_ON_MESH = 0.1  # of a cell: a stray entity that is this near to it was meant to be attached
_NEAR = 1e-7  # of the mesh's size: a node that is this near to a coordinate lies at it
# Boxes are drawn a little wide, so these shares of a facet that is left out may lie within one.
_SLIVER = 0.01  # unremarked, where the surface that the box takes goes on
_PADDING = 0.1  # unremarked round a corner, and with a warning where the surface goes on
_SMOOTH = np.cos(np.radians(30))  # Between facets that meet at a larger angle lies a corner.


def rounding(mesh: MeshData) -> float:
    """How far a node may be off by rounding alone. In survey coordinates that is far from nothing."""
    return float(_LAST_DIGITS * np.abs(mesh.points).max())


def _matches(groups: Sequence[Group], key: str | int) -> list[Group]:
    """By exact name, else in any case, else by an instance's name for it, else by number."""
    named = [group for group in groups if group.name is not None and isinstance(key, str)]
    wanted = folded(str(key))
    return (
        [group for group in named if group.name == key and group.scope is None]
        or [group for group in named if folded(group.label) == wanted]
        or [group for group in named if folded(str(group.name)) == wanted]
        or [group for group in groups if group.number is not None and str(group.number) == str(key)]
    )


def _unknown_group(
    mesh: MeshData, key: str | int, suitable: Sequence[Group], cells: bool
) -> InputError:
    if other := _matches(mesh.groups, key):
        wanted = "cells" if cells else "boundary entities"
        held = "nodes" if other[0].of_nodes else summary.entity_word(mesh, other[0].dim)
        return InputError(
            f"the group {key!r} holds {held}, not {wanted}. `relaxfem mesh-info` lists the groups."
        )
    if not suitable:
        remedy = "Leave out `region`." if cells else "Give a plane, such as where = { y = 0.0 }."
        return InputError(f"unknown group {key!r}: the mesh has no such groups at all. {remedy}")
    return unknown("group", key, [group.label for group in suitable])


def _united(mesh: MeshData, groups: Sequence[Group]) -> Group:
    """The entities of the highest dimension, with the further nodes of all the others."""
    highest = [group for group in groups if group.dim == max(other.dim for other in groups)]
    members = np.unique(np.concatenate([group.members for group in highest]), axis=0)
    strays = np.vstack([group.strays[:, : mesh.dim] for group in groups])
    united = replace(highest[0], members=members, strays=strays)
    if len(groups) == 1 or united.dim == mesh.dim:
        return united
    united = replace(united, loose=united.loose[:0])
    nodes = np.any([topology.second_order_nodes(mesh, group) for group in groups], axis=0)
    return replace(united, loose=topology.nodes_beyond(mesh, nodes, united))


def find_group(mesh: MeshData, key: str | int, *, cells: bool) -> Group:
    """A group of cells, or of lower entities. Of a number in several dimensions, the highest wins."""
    suitable = [group for group in mesh.groups if (group.dim == mesh.dim) == cells]
    if not (matches := _matches(suitable, key)):
        raise _unknown_group(mesh, key, suitable, cells)
    highest = [group for group in matches if group.dim == max(other.dim for other in matches)]
    matches = [g for g in matches if g in highest or (g.name and g.label == highest[0].label)]
    labels = dict.fromkeys(group.label for group in highest)
    one_kind = len({group.of_nodes for group in highest}) == 1
    if len(labels) > 1 and (one_kind or len({*map(folded, labels)}) > 1):
        raise InputError(
            f"{key!r} could mean {' and '.join(map(repr, labels))}. Spell one of them exactly."
        )
    if len({group.of_nodes for group in matches}) > 1:
        raise InputError(f"{key!r} names both a node set and other elements or faces. Rename one.")
    return _united(mesh, matches)


def require_attached(mesh: MeshData, group: Group, loaded: bool) -> str | None:
    """Refuse a boundary of which a part would be lost. Warn of a support's part beyond the mesh."""
    if not len(group.strays):
        if not len(group.members) + len(group.loose):
            raise InputError(
                f"the group {group.label!r} is empty. `relaxfem mesh-info` lists the groups."
            )
        return None
    nearest = search.locate(mesh, group.strays, candidates=15)
    feet = search.position(mesh, nearest.cells, nearest.points)
    apart = np.linalg.norm(feet - group.strays, axis=1)
    on_mesh = apart < _ON_MESH * np.ptp(mesh.points[mesh.cells[nearest.cells]], axis=1).max(axis=1)
    what = "nodes" if group.of_nodes else summary.entity_word(mesh, group.dim)
    place = point_text(mesh, group.strays[on_mesh.argmax()])
    lost = f"{len(group.strays):,} {what} of the group {group.label!r}, the first near {place},"
    if on_mesh.any() and not group.of_nodes:
        raise InputError(
            f"{lost} lie on the mesh but have nodes of their own, so they touch no cell. Inside the "
            "body, embed them in the geometry: in gmsh, with `In Surface` or BooleanFragments. On its "
            "outline, tag the very curve or face that bounds it: OpenCASCADE may have made a copy."
        )
    nowhere = "belong to no cell, as a reference point does"
    lost += f" {nowhere}" if group.of_nodes else " lie outside the mesh"
    if loaded or not len(group.members) + len(group.loose):
        raise InputError(f"{lost}. Take them out of the group, or mesh what they belong to.")
    return f"{lost[0].upper()}{lost[1:]}, and hold nothing."


def _tolerance(mesh: MeshData) -> float:
    return _NEAR * np.ptp(mesh.points, axis=0).max() + rounding(mesh)


def _within(mesh: MeshData, points: Floats, spans: Mapping[str, Span]) -> np.ndarray:
    tolerance = _tolerance(mesh)
    inside = np.ones(points.shape[:-1], bool)
    for axis, span in spans.items():
        x = points[..., AXES.index(axis)]
        inside &= (x >= np.min(span) - tolerance) & (x <= np.max(span) + tolerance)
    return inside


def _first_cut(mesh: MeshData, points: Floats, spans: Mapping[str, Span]) -> str | None:
    """In words, where a range ends within one of the (entities, nodes, dim) `points`."""
    tolerance = _tolerance(mesh)
    low, high = points.min(axis=1), points.max(axis=1)
    ranges = {AXES.index(axis): np.array(span) for axis, span in spans.items() if np.ndim(span)}
    meets = np.ones(len(points), bool)
    for k, (start, end) in ranges.items():
        meets &= (high[:, k] > start - tolerance) & (low[:, k] < end + tolerance)
        touches = (high[:, k] <= start + tolerance) | (low[:, k] >= end - tolerance)
        meets &= ~touches | (high[:, k] - low[:, k] <= tolerance)
    for k, ends in ranges.items():
        for end in ends:
            cut = meets & (low[:, k] < end - tolerance) & (high[:, k] > end + tolerance)
            if cut.any():
                places = end, low[cut.argmax(), k], high[cut.argmax(), k]
                at, below, above = Ruler.for_mesh(mesh).coordinates(places, 9)
                return f"the range ends at {AXES[k]} = {at}, between nodes at {below} and {above}."
    return None


def _cut_short(cut: str) -> InputError:
    return InputError(f"{cut} End it at one of them, or put a node there.")


def find_at(mesh: MeshData, spans: Mapping[str, Span]) -> Group:
    """All facets, inner and outer, at some coordinates or within ranges of them; or lower entities."""
    # A plane means facets, and a line edges. A plane that only cuts through some nodes is a mistake.
    fixed = {axis: span for axis, span in spans.items() if not np.ndim(span)}
    dim = mesh.dim - max(len(fixed), 1)
    if len(near := np.flatnonzero(_within(mesh, mesh.points, fixed)[mesh.cells].any(axis=1))):
        table = topology.entities(mesh.cells[near], mesh.cell_type, dim)
        members = np.column_stack([near[table.members[:, 0]], table.members[:, 1]])
        points = mesh.points[topology.group_nodes(mesh, Group(dim, None, None, members))]
        in_plane = points[_within(mesh, points, fixed).all(axis=1)]
        if fixed and (cut := _first_cut(mesh, in_plane, spans)):
            raise _cut_short(cut)
        chosen = _within(mesh, points, spans).all(axis=1)
        if chosen.any():
            return Group(dim, None, None, members[chosen])
    raise InputError(
        f"no {summary.entity_word(mesh, dim)} of the mesh lie at {dict(spans)}. The mesh reaches from "
        f"{box_text(mesh, mesh.points)}."
    )


def find_top(mesh: MeshData, present: np.ndarray, span: Sequence[float], up: int) -> Group:
    """The facets of the present cells that are seen from above, within a range. Upright ones are not."""
    if mesh.dim == 3 or up != 1:
        raise InputError("`ground` is for a 2D mesh with y up. Give a group, or a plane.")
    tolerance = _tolerance(mesh)
    outline = topology.outer_facets(mesh, present)
    nodes = mesh.points[topology.group_nodes(mesh, outline)]
    wide = np.ptp(nodes[:, :2, 0], axis=1) > tolerance
    members, nodes = outline.members[wide], nodes[wide]
    ends = nodes[:, :2]
    middles = ends.mean(axis=1)
    top = np.ones(len(ends), bool)
    for _, rows, heights in search.plumb_crossings(ends, middles[:, :1], rounding(mesh)):
        top[rows[heights > middles[rows, 1] + tolerance]] = False
    left, right = ends[..., 0].min(), ends[..., 0].max()
    if span[0] < left - tolerance or span[1] > right + tolerance:
        extent = " to ".join(map(Ruler.for_mesh(mesh).coordinate, (left, right)))
        raise InputError(f"its range reaches beyond the ground, which runs from x = {extent}.")
    if cut := _first_cut(mesh, nodes[top], {"x": span}):
        raise _cut_short(cut)
    if not (chosen := top & _within(mesh, ends, {"x": span}).all(axis=1)).any():
        raise InputError("there is no ground in its range, in its stage.")
    return Group(1, None, None, members[chosen])


def _shares_within(mesh: MeshData, corners: Floats, box: Mapping[str, Span]) -> Floats:
    """How far a box reaches into each facet, as a share of the edge that has most in it."""
    tolerance = _tolerance(mesh)
    first, second = np.triu_indices(corners.shape[1], 1)
    starts = corners[:, first]
    edges = corners[:, second] - starts
    enter = np.zeros(edges.shape[:2])
    leave = np.ones(edges.shape[:2])
    for axis, span in box.items():
        start, edge = starts[..., AXES.index(axis)], edges[..., AXES.index(axis)]
        sides = np.array([np.min(span) - tolerance, np.max(span) + tolerance])
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = (sides[:, None, None] - start) / edge
        enter = np.fmax(enter, crossings.min(axis=0))
        leave = np.fmin(leave, crossings.max(axis=0))
    # A box that holds one edge of a face, and no more, does not reach into that face.
    whole = (enter == 0) & (leave == 1)
    return np.where(whole & ~whole.all(axis=1, keepdims=True), 0.0, leave - enter).max(axis=1)


def _normals(corners: Floats) -> Floats:
    """Unit normals, of either sign."""
    edges = corners[:, 1:] - corners[:, :1]
    plane = corners.shape[2] == 2
    normals = edges[:, 0, ::-1] * [1, -1] if plane else np.cross(edges[:, 0], edges[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _continuing(mesh: MeshData, taken: Indices, others: Indices) -> np.ndarray:
    """Which of the `others` go on from a `taken` facet without a corner. Both are rows of vertices."""
    count = len(mesh.points)
    touching = topology.incidence(others, count) @ topology.incidence(taken, count).T
    other, neighbour = touching.nonzero()
    pairs = mesh.points[others[other]], mesh.points[taken[neighbour]]
    cosines = np.vecdot(*map(_normals, pairs))
    return np.isin(np.arange(len(others)), other[np.abs(cosines) > _SMOOTH])


def require_whole_box(
    mesh: MeshData, box: Mapping[str, Span], group: Group, surface: np.ndarray
) -> str | None:
    """Refuse a box that ends within a facet of the surface that it takes. Warn of a smaller loss.

    `surface` marks those of the mesh's facets that the box could mean.
    """
    facets = topology.facets(mesh)
    taken = facets.of_cells[*group.members.T]
    left_out = surface.copy()
    left_out[taken] = False
    others = replace(group, members=facets.members[left_out])
    nodes = mesh.points[topology.group_nodes(mesh, others)]
    shares = _shares_within(mesh, mesh.points[facets.vertices[left_out]], box)
    continuing = _continuing(mesh, facets.vertices[taken], facets.vertices[left_out])
    lost = nodes[continuing & (shares > _PADDING)]
    if cut := _first_cut(mesh, lost, box):
        raise _cut_short(cut)
    lost = nodes[shares > np.where(continuing, _SLIVER, _PADDING)]
    if cut := _first_cut(mesh, lost, box):
        place = point_text(mesh, lost[0].mean(axis=0))
        return f"{cut} Only whole facets are taken, so the one near {place} is left out."
    return None
