"""Open water: the surface that it stands on, and the warning where nothing holds it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.meshing import topology
from relaxfem.meshing.data import Group, MeshData
from relaxfem.meshing.places import Ruler
from relaxfem.model.actions import Actions, held_axes
from relaxfem.model.construction import Phase

DRY = -np.inf
"""The level of open water where there is none."""
_STEEP = 0.2  # rise over run. A table that falls more gently over open water may be a river's.
_LEAST_DROP = (
    5e-3  # of the mesh's height. A smaller drop of open water pushes with next to nothing.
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
    tight: np.ndarray


def surface_of(
    case: Case, mesh: MeshData, stage: int, phase: Phase, waters: Sequence[Group]
) -> Surface:
    """`waters` has the facets of each water boundary in that stage."""
    facets = topology.facets(mesh)
    members = topology.outer_facets(mesh, phase.present).members
    heads = np.full(len(facets.uses), DRY)
    for head, group in zip(case.heads_in(stage), waters, strict=True):
        heads[facets.of_cells[*group.members.T]] = head
    held = np.zeros((len(facets.uses), mesh.dim), bool)
    for boundary, group in zip(case.boundaries, phase.boundaries, strict=True):
        if (
            case.flows
            and group.dim == mesh.dim - 1
            and Actions(case, max(stage, 0)).holds(boundary)
        ):
            held[facets.of_cells[*group.members.T]] |= held_axes(boundary, mesh.dim)
    outer = facets.of_cells[*members.T]
    return Surface(members, heads[outer], (held & (heads == DRY)[:, None])[outer])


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
    least = _LEAST_DROP * np.ptp(mesh.points[:, up])
    for start, (run, rise) in zip(water.line, np.diff(water.line, axis=0), strict=False):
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
