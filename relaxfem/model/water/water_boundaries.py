"""Where water meets the ground: each stage's water boundaries, and the open water on its surface."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case, Water, WaterBoundary
from relaxfem.case.water import ON_STEP, along
from relaxfem.errors import InputError, located
from relaxfem.meshing import summary, topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler, point_text
from relaxfem.model import construction, selection
from relaxfem.model.actions import Actions, held_axes
from relaxfem.model.construction import Phase, Presence, Site

# The facets of each water boundary, stage by stage.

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


# Open water: the surface that it stands on, and the warning where nothing holds it.

DRY = -np.inf
"""The level of open water where there is none."""
_STEEP = 0.2  # rise over run. A table that falls more gently over open water may be a river's.
_LEAST_DROP = (
    5e-3  # of the mesh's height. A sloping stretch that drops by less is a ripple of a survey.
)
_SHALLOW = 0.05  # of a drop. Water that is no deeper below it follows a face, and is not open.
_FILM = 3e-3  # of the mesh's size. A step so near its side was meant to lie on it.
_SHARES = (np.arange(32) + 0.5) / 32  # of a stretch of the table: where it is tested


class Surface(NamedTuple):
    """The outer facets of a stage, as rows of (cell, local number).

    Where water flows, each has the head of its water boundary, or is `DRY`. A support that belongs to none
    is tight: it has pore water behind it, and no open water on it. `tight` marks the
    (facets, axes) that it holds.
    """

    members: Indices
    heads: Floats
    by_range: (
        np.ndarray
    )  # whether that boundary is a range of `ground`, which takes whatever lies there
    tight: np.ndarray


def surface_of(
    case: Case, mesh: MeshData, stage: int, phase: Phase, waters: Sequence[Group]
) -> Surface:
    """`waters` has the facets of each water boundary in that stage."""
    facets = topology.facets(mesh)
    members = topology.outer_facets(mesh, phase.present).members
    heads = np.full(len(facets.uses), DRY)
    by_range = np.zeros(len(facets.uses), bool)
    for water, head, group in zip(case.water_boundaries, case.heads_in(stage), waters, strict=True):
        heads[facets.of_cells[*group.members.T]] = head
        by_range[facets.of_cells[*group.members.T]] = (
            isinstance(water.where, Mapping) and "ground" in water.where
        )
    held = np.zeros((len(facets.uses), mesh.dim), bool)
    for boundary, group in zip(case.boundaries, phase.boundaries, strict=True):
        if (
            case.flows
            and group.dim == mesh.dim - 1
            and Actions(case, max(stage, 0)).holds(boundary)
        ):
            held[facets.of_cells[*group.members.T]] |= held_axes(boundary, mesh.dim)
    outer = facets.of_cells[*members.T]
    return Surface(members, heads[outer], by_range[outer], (held & (heads == DRY)[:, None])[outer])


def _top(edges: Floats, x: Floats, reach: float) -> Floats:
    """The height of the highest of some (edges, ends, 2) at each x.

    Within `reach` beside them it is their lowest. Further out it is infinite: water there meets nothing.
    """
    low, high = edges.min(axis=(0, 1)), edges.max(axis=(0, 1))
    edges = edges[(edges[..., 0].max(axis=1) > x.min()) & (edges[..., 0].min(axis=1) < x.max())]
    start = edges[:, 0]
    run, rise = (edges[:, 1] - start).T
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (x[:, None] - start[:, 0]) / run
        heights = np.where((shares >= 0) & (shares <= 1), start[:, 1] + shares * rise, -np.inf)
    top = heights.max(axis=1, initial=low[1])
    return np.where((x > low[0] - reach) & (x < high[0] + reach), top, np.inf)


def _unheld_drops(
    mesh: MeshData, up: int, water: Water, surface: Surface, walls: Floats
) -> Iterator[tuple[float, float]]:
    """By how much each steep stretch of a table falls in the open, and at which x."""
    facets = topology.facets(mesh)
    vertices = facets.vertices[facets.of_cells[*surface.members.T]]
    pairs = np.transpose(np.triu_indices(vertices.shape[1], 1))
    edges = mesh.points[:, [along(up), up]][vertices[:, pairs].reshape(-1, 2)]
    size = Ruler.for_mesh(mesh).size
    beside = 2 * ON_STEP * size
    for start, (run, rise) in zip(water.line, np.diff(water.line, axis=0), strict=False):
        least = _LEAST_DROP * np.ptp(mesh.points[:, up]) if run else beside
        if abs(rise) < max(_STEEP * run, least):
            continue
        x, heights = (start + np.outer(_SHARES, [run, rise])).T
        held = _top(edges, np.r_[x - beside, x + beside], _FILM * size).reshape(2, -1).max(axis=0)
        if not run:
            held = np.maximum(held, walls[walls[:, 0] == start[0], 1].max(initial=-np.inf))
        in_the_open = heights > held + _SHALLOW * abs(rise)
        if (drop := abs(rise) * in_the_open.mean()) > least:
            yield drop, x[in_the_open].mean()


def unheld_water(
    case: Case, mesh: MeshData, stage: int, surface: Surface, walls: Floats
) -> str | None:
    """The warning, if a stage's table has a step that was meant for a face or a wall, and misses it.

    `walls` has a row for each plate that stands on a step: the step's x, and the plate's top.
    """
    water = case.water_in(stage)
    if not water or water.is_level:
        return None
    if not (drops := list(_unheld_drops(mesh, case.up_axis(mesh.dim), water, surface, walls))):
        return None
    x = Ruler.for_mesh(mesh).coordinate(max(drops)[1])
    return (
        f"In stage '{case.stages[stage].name}', open water drops at x = {x}, where no face or plate "
        "holds it. A step that misses a face or a wall leaves a thin sheet of open water there, which "
        "holds the face up or takes the wall's load away. Put the step exactly on the face, or at the "
        "foot of the wall, as two rows with that x."
    )
