"""The facets of each water boundary, stage by stage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relaxfem.case import Boundary, Case, WaterBoundary
from relaxfem.errors import InputError, located
from relaxfem.meshing import summary, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import construction, selection
from relaxfem.model.construction import Presence, Site

_DRAIN_REMEDY = (
    "A drain or a well needs facets along it. A [section] makes them if you give both its ends, as in "
    "where = { y = 2, x = [14, 18] }."
)
_SAME_PLACE = 1e-7  # of the mesh's size
_MOST_CONTRAST = 1e12
"""Between permeabilities. Beyond it, the factors of the flow have no digit left."""


def _on_ground(mesh: MeshData, present: np.ndarray, span: Sequence[float], up: int) -> Group:
    """The top surface within a range, and the upright steps of the ground that face into it."""
    top = selection.find_top(mesh, present, span, up)
    reach = mesh.points[mesh.cells[present], 0]
    whole = selection.find_top(mesh, present, (reach.min(), reach.max()), up)
    corners = mesh.points[topology.group_nodes(mesh, whole)[:, :2].ravel()]
    every = Group(1, None, None, topology.facets(mesh).members)
    group, outer = construction.on_present(mesh, Site(every), present)
    ends = mesh.points[topology.group_nodes(mesh, group)[:, :2]]
    small = _SAME_PLACE * Ruler.for_mesh(mesh).size + selection.rounding(mesh)
    upright = outer & (np.ptp(ends[..., 0], axis=1) <= small)
    members, (x, y) = group.members[upright], ends[upright].mean(axis=1).T
    plumb = np.abs(x[:, None] - corners[:, 0]) <= small
    step = (plumb & (corners[:, 1] < y[:, None])).any(axis=1)
    step &= (plumb & (corners[:, 1] > y[:, None])).any(axis=1)
    before = x + 2 * small * np.sign(x - mesh.points[mesh.cells[members[:, 0]], 0].mean(axis=1))
    facing = (before > span[0]) & (before < span[1])
    return replace(top, members=np.vstack([top.members, members[step & facing]]))


def _groups(
    case: Case, mesh: MeshData, water: WaterBoundary, stages: list[Presence], warnings: list[str]
) -> list[Group]:
    """What is bare in some stage acts only while it is. What is always buried is a drain or a well."""
    if not isinstance(water.where, Mapping):
        group = selection.find_group(mesh, water.where, cells=False)
        selection.require_attached(mesh, group, loaded=True)
    elif "ground" in water.where:
        span, up = np.ravel(water.where["ground"]).tolist(), case.up_axis(mesh.dim)
        return [_on_ground(mesh, stage.present, span, up) for stage in stages]
    elif "z" in water.where and mesh.dim == 2:
        raise InputError("the mesh is 2D, so there is no z. Remove it.")
    else:
        as_a_load = Boundary(water.name, water.where, pressure=0.0)
        try:
            group = construction.site_at(case, mesh, as_a_load, stages, warnings).group
        except InputError as error:
            raise InputError(f"{error} {_DRAIN_REMEDY}") from None
    if group.dim < mesh.dim - 1 or len(group.loose):
        raise InputError(
            f"water needs whole {summary.entity_word(mesh, mesh.dim - 1)} to pass through. Give those."
        )
    found = [construction.on_present(mesh, Site(group), stage.present) for stage in stages]
    buried = not any(outer.any() for _, outer in found)
    return [replace(own, members=own.members[outer | buried]) for own, outer in found]


def _require_apart(case: Case, mesh: MeshData, groups: Sequence[Group]) -> None:
    owner = np.full(len(topology.facets(mesh).uses), -1)
    for k, group in enumerate(groups):
        own = topology.facets(mesh).of_cells[*group.members.T]
        if len(shared := np.flatnonzero(owner[own] >= 0)):
            first, second = (case.water_boundaries[n].name for n in (owner[own[shared[0]]], k))
            place = mesh.points[topology.group_nodes(mesh, group)[shared[0]]].mean(axis=0)
            raise InputError(
                f"the water boundaries '{first}' and '{second}' overlap near {point_text(mesh, place)}. "
                "Shorten one."
            )
        owner[own] = k


def facets_by_stage(
    case: Case, mesh: MeshData, stages: list[Presence], warnings: list[str]
) -> tuple[tuple[Group, ...], ...]:
    """At the start and in each stage, a group for each water boundary. A table has none."""
    if not case.flows:
        return ()
    values = np.hstack([region.permeability or 0.0 for region in case.regions])
    if values.max() > _MOST_CONTRAST * values.min():
        raise InputError(
            f"the permeabilities run from {values.min():g} to {values.max():g}. Bring them within a factor "
            f"of {_MOST_CONTRAST:g} of each other."
        )
    found = []
    for water in case.water_boundaries:
        with located(f"[[water.boundary]] '{water.name}'"):
            found.append(_groups(case, mesh, water, stages, warnings))
            if not any(len(group.members) for group in found[-1][not case.prestressed :]):
                raise InputError("it lies on cells that are absent in every stage. Move it.")
    by_stage = tuple(zip(*found, strict=True))
    for groups in by_stage:
        _require_apart(case, mesh, groups)
    return by_stage
