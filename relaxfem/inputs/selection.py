"""From a name, a number or a plane to the entities that it means."""

from collections.abc import Mapping, Sequence

import numpy as np

from relaxfem.case import AXES
from relaxfem.errors import InputError, folded, unknown
from relaxfem.meshing import summary, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.validity import point_text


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


def find_at(mesh: MeshData, spans: Mapping[str, float | Sequence[float]]) -> Group:
    """The outer facets at some coordinates or within ranges of them; else inner or lower entities."""
    tolerance = 1e-7 * np.ptp(mesh.points, axis=0).max()
    inside = np.ones(len(mesh.points), bool)
    for axis, span in spans.items():
        x = mesh.points[:, AXES.index(axis)]
        inside &= (x >= np.min(span) - tolerance) & (x <= np.max(span) + tolerance)
    near = np.flatnonzero(inside[mesh.cells].any(axis=1))
    # A plane means facets, and a line edges. A plane that only cuts through some nodes is a mistake.
    fixed = sum(np.ndim(span) == 0 for span in spans.values())
    dim = mesh.dim - max(fixed, 1)
    if len(near):
        found = topology.entities(mesh.cells[near], mesh.cell_type, dim)
        members = np.column_stack([near[found.members[:, 0]], found.members[:, 1]])
        within = inside[topology.group_nodes(mesh, Group(dim, None, None, members))].all(axis=1)
        outer = within & (found.uses == 1) & (dim == mesh.dim - 1)
        if within.any():
            return Group(dim, None, None, members[outer if outer.any() else within])
    raise InputError(
        f"no {summary.entity_word(mesh, dim)} of the mesh lie at {dict(spans)}. The mesh reaches from "
        f"{point_text(mesh.points.min(axis=0))} to {point_text(mesh.points.max(axis=0))}."
    )
