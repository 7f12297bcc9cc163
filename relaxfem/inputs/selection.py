"""From a name, a number or a plane to the entities that it means."""

from collections.abc import Mapping, Sequence

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import AXES
from relaxfem.errors import InputError, folded, unknown
from relaxfem.meshing import summary, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.validity import point_text

Span = float | Sequence[float]


def _matches(groups: Sequence[Group], key: str | int) -> list[Group]:
    """By exact name, else by name in any case, else by number."""
    named = [group for group in groups if group.name is not None and isinstance(key, str)]
    return (
        [group for group in named if group.name == key]
        or [group for group in named if folded(str(group.name)) == folded(str(key))]
        or [group for group in groups if group.number is not None and str(group.number) == str(key)]
    )


def find_group(mesh: MeshData, key: str | int, *, cells: bool) -> Group:
    """A group of cells, or of lower entities. Of a name in several dimensions, the highest wins."""
    suitable = [group for group in mesh.groups if (group.dim == mesh.dim) == cells]
    found = _matches(suitable, key)
    if not found:
        if other := _matches(mesh.groups, key):
            wanted = "cells" if cells else "boundary entities"
            raise InputError(
                f"the group {key!r} holds {summary.entity_word(mesh, other[0].dim)}, not {wanted}. "
                "`relaxfem mesh-info` lists the groups."
            )
        if not suitable:
            remedy = (
                "Leave out `region`." if cells else "Give a plane, such as where = { y = 0.0 }."
            )
            raise InputError(f"unknown group {key!r}: the mesh has no such groups at all. {remedy}")
        raise unknown("group", key, [group.name or str(group.number) for group in suitable])
    found = [group for group in found if group.dim == max(other.dim for other in found)]
    if len({group.name for group in found}) > 1:
        names = " and ".join(repr(group.name) for group in found)
        raise InputError(f"{key!r} could mean {names}. Spell one of them exactly.")
    members = np.unique(np.concatenate([group.members for group in found]), axis=0)
    if not len(members):
        raise InputError(
            f"the group {key!r} touches no cell of the mesh. Embed it in the geometry."
        )
    return Group(found[0].dim, found[0].number, found[0].name, members)


def _require_whole(points: Floats, spans: Mapping[str, Span], tolerance: float) -> None:
    """Refuse a range that ends within one of the (entities, nodes, dim) `points`."""
    low, high = points.min(axis=1), points.max(axis=1)
    ranges = {AXES.index(axis): np.array(span) for axis, span in spans.items() if np.ndim(span)}
    meets = np.ones(len(points), bool)
    for k, (start, end) in ranges.items():
        meets &= (high[:, k] > start + tolerance) & (low[:, k] < end - tolerance)
    for k, ends in ranges.items():
        for end in ends:
            for cut in np.flatnonzero(
                meets & (low[:, k] < end - tolerance) & (high[:, k] > end + tolerance)
            ):
                raise InputError(
                    f"the range ends at {AXES[k]} = {end:g}, between nodes at {low[cut, k]:.9g} and "
                    f"{high[cut, k]:.9g}. End it at one of them, or put a node there."
                )


def find_at(mesh: MeshData, spans: Mapping[str, Span]) -> Group:
    """The outer facets at some coordinates or within ranges of them; else inner or lower entities."""
    tolerance = 1e-7 * np.ptp(mesh.points, axis=0).max()

    def within(points: Floats, limits: Mapping[str, Span]) -> np.ndarray:
        inside = np.ones(points.shape[:-1], bool)
        for axis, span in limits.items():
            x = points[..., AXES.index(axis)]
            inside &= (x >= np.min(span) - tolerance) & (x <= np.max(span) + tolerance)
        return inside

    # A plane means facets, and a line edges. A plane that only cuts through some nodes is a mistake.
    fixed = {axis: span for axis, span in spans.items() if not np.ndim(span)}
    dim = mesh.dim - max(len(fixed), 1)
    if len(near := np.flatnonzero(within(mesh.points, fixed)[mesh.cells].any(axis=1))):
        found = topology.entities(mesh.cells[near], mesh.cell_type, dim)
        members = np.column_stack([near[found.members[:, 0]], found.members[:, 1]])
        points = mesh.points[topology.group_nodes(mesh, Group(dim, None, None, members))]
        if fixed:
            _require_whole(points[within(points, fixed).all(axis=1)], spans, tolerance)
        chosen = within(points, spans).all(axis=1)
        outer = chosen & (found.uses == 1) & (dim == mesh.dim - 1)
        if chosen.any():
            return Group(dim, None, None, members[outer if outer.any() else chosen])
    raise InputError(
        f"no {summary.entity_word(mesh, dim)} of the mesh lie at {dict(spans)}. The mesh reaches from "
        f"{point_text(mesh.points.min(axis=0))} to {point_text(mesh.points.max(axis=0))}."
    )
