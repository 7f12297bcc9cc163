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
    all_x = mesh.points[mesh.cells[present], 0]
    whole_top = selection.find_top(mesh, present, (all_x.min(), all_x.max()), up)
    top_x, top_y = mesh.points[topology.group_nodes(mesh, whole_top)[:, :2].ravel()].T
    tolerance = _SAME_PLACE * Ruler.for_mesh(mesh).size + selection.rounding(mesh)

    outer = topology.outer_facets(mesh, present)
    ends = mesh.points[topology.group_nodes(mesh, outer)[:, :2]]
    upright = np.ptp(ends[..., 0], axis=1) <= tolerance
    members = outer.members[upright]
    x, y = ends[upright].mean(axis=1).T
    # A step has the top surface at its foot and at its head. A side of the model has not.
    in_line = np.abs(x[:, None] - top_x) <= tolerance
    step = (in_line & (top_y < y[:, None])).any(axis=1)
    step &= (in_line & (top_y > y[:, None])).any(axis=1)
    outwards = np.sign(x - mesh.points[mesh.cells[members[:, 0]], 0].mean(axis=1))
    in_front = x + 2 * tolerance * outwards
    facing = (in_front > span[0]) & (in_front < span[1])
    return replace(top, members=np.vstack([top.members, members[step & facing]]))


def _staged_groups(
    case: Case, mesh: MeshData, water: WaterBoundary, stages: list[Presence], warnings: list[str]
) -> list[Group]:
    """Its facets in each stage. What is ever bare acts only while it is. What never is, is a drain."""
    if not isinstance(water.where, Mapping):
        group = selection.find_group(mesh, water.where, cells=False)
        selection.require_attached(mesh, group, loaded=True)
    elif "ground" in water.where:
        span = np.ravel(water.where["ground"]).tolist()
        return [_on_ground(mesh, stage.present, span, case.up_axis(mesh.dim)) for stage in stages]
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
    by_stage = [construction.on_present(mesh, Site(group), stage.present) for stage in stages]
    buried = not any(outer.any() for _, outer in by_stage)
    return [replace(part, members=part.members[outer | buried]) for part, outer in by_stage]


def _require_apart(case: Case, mesh: MeshData, groups: Sequence[Group]) -> None:
    owner = np.full(len(topology.facets(mesh).uses), -1)
    for k, group in enumerate(groups):
        facets = topology.facets(mesh).of_cells[*group.members.T]
        if len(shared := np.flatnonzero(owner[facets] >= 0)):
            first, second = (case.water_boundaries[n].name for n in (owner[facets[shared[0]]], k))
            place = mesh.points[topology.group_nodes(mesh, group)[shared[0]]].mean(axis=0)
            raise InputError(
                f"the water boundaries '{first}' and '{second}' overlap near {point_text(mesh, place)}. "
                "Shorten one."
            )
        owner[facets] = k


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
    by_boundary = []
    for water in case.water_boundaries:
        with located(f"[[water.boundary]] '{water.name}'"):
            groups = _staged_groups(case, mesh, water, stages, warnings)
            acting = groups if case.prestressed else groups[1:]
            if not any(len(group.members) for group in acting):
                raise InputError("it lies on cells that are absent in every stage. Move it.")
        by_boundary.append(groups)
    by_stage = tuple(zip(*by_boundary, strict=True))
    for in_stage in by_stage:
        _require_apart(case, mesh, in_stage)
    return by_stage
