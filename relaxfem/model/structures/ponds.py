"""The open water on the sides of plates. Runs, bounds and proofs all take it from here.

A side has the water that stands on its own side of the plate, which the place of a point cannot tell if
the plate leans. So the levels are found once, on the case's mesh, and hold on any finer one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.meshing import clusters, reference, topology
from relaxfem.meshing.data import MeshData
from relaxfem.meshing.places import Ruler
from relaxfem.model import actions
from relaxfem.model.structures.frame import LEFT_AND_RIGHT, Frame
from relaxfem.model.water.pore_pressure import Groundwater
from relaxfem.model.water.water_boundaries import DRY, Surface
from relaxfem.model.water.wetting import Wetting, wetting

_LEVEL = 0.1  # rise over length. A side that slopes less is a slab's.
_WALL = 0.7  # rise over length. A plate that is steeper is a wall, which a step can follow.


class Ponds(NamedTuple):
    """The `levels` of the water on the (elements, sides) of a stage's `frame`.

    Where one is NaN, that side has the water that the table or the flow gives at its place. `walls` has a
    row for each plate that stands on a step of the table: the step's x, and the plate's top.

    The water comes on with the weight of one `region`: the first to have any. Soil whose weight comes later
    displaces only that share of it.
    """

    frame: Frame
    levels: Floats
    walls: Floats
    region: int
    unit_weight: float
    up: int

    def _levels_on(self, frame: Frame) -> Floats:
        """For the elements of this frame, or of a finer one."""
        if not len(self.frame):
            return np.full((len(frame), 2), np.nan)
        stride = 2 * self.frame.spans.max()
        starts = stride * self.frame.owner + self.frame.distance - self.frame.lengths / 2
        return self.levels[np.searchsorted(starts, stride * frame.owner + frame.distance) - 1]

    def pressure(self, frame: Frame, water: Groundwater, wanted: np.ndarray) -> Wetting:
        """On the `wanted` ones of the (elements, sides), which come as one list of lines."""
        ends = np.repeat(frame.ends, 2, axis=0)
        levels = self._levels_on(frame).ravel()
        wanted = wanted.ravel()
        ponded = np.flatnonzero(wanted & np.isfinite(levels))
        below = ends[ponded] - levels[ponded, None, None] * np.eye(2)[self.up]
        still = Water(0.0, unit_weight=self.unit_weight or None)
        parts = [(ponded, wetting(below, still, self.up))]
        if (in_place := wanted & np.isnan(levels)).any():
            normals = (frame.normals[:, None] * LEFT_AND_RIGHT[:, None]).reshape(-1, 2)
            pieces = water.on_lines(ends, normals, frame.cells.ravel() >= 0)
            parts.append((np.arange(len(ends)), pieces.only(in_place)))
        return Wetting.joined(len(ends), parts)


def _on_steps(frame: Frame, water: Water, up: int, size: float) -> tuple[Floats, Floats]:
    """The `levels` and the `walls` under a table. A step at the foot of a wall follows that wall."""
    levels = np.full(frame.cells.shape, np.nan)
    walls = np.empty((0, 2))
    bare = (frame.cells < 0) & (frame.plate & (np.abs(frame.tangents[:, up]) > _WALL))[:, None]
    faces_forwards = np.outer(frame.normals[:, along(up)], LEFT_AND_RIGHT) > 0
    links = frame.vertices[bare.any(axis=1)]
    wall_of = clusters.components(len(frame.points), *links.T)[frame.vertices[:, 0]]
    for wall in np.unique(wall_of[bare.any(axis=1)]):
        sides = bare & (wall_of == wall)[:, None]
        for facing in (sides & faces_forwards, sides & ~faces_forwards):
            points = frame.ends[facing.any(axis=1)].reshape(-1, 2)
            feet = points[points[:, up] == points[:, up].min(initial=np.inf), along(up)]
            for x in water.steps[
                (np.abs(water.steps - feet[:, None]) <= ON_STEP * size).any(axis=0)
            ]:
                before, *_, after = water.line[water.line[:, 0] == x, 1]
                levels[sides] = np.where(faces_forwards, after, before)[sides]
                walls = np.vstack([walls, [x, frame.ends[sides.any(axis=1), :, up].max()]])
    return levels, walls


class _Outline(NamedTuple):
    """Lines with the air on their left: the plates' bare sides, and then the ground that they meet."""

    ends: Floats
    vertices: Indices  # of the frame, or −1
    facets: Indices  # among those of the `Surface`, or −1 in the air

    def successors(self) -> Indices:
        """The line that follows each one round the air, or −1."""
        line, following = np.nonzero(self.vertices[:, 1, None] == self.vertices[:, 0])
        line, following = (rows[self.vertices[line, 1] >= 0] for rows in (line, following))
        chords = (self.ends[:, 1] - self.ends[:, 0]) @ [1, 1j]
        turns = np.angle(chords[following] / chords[line])
        turns[self.vertices[following, 1] == self.vertices[line, 0]] = -np.pi  # round a free tip
        order = np.argsort(turns)
        successors = np.full(len(chords), -1)
        successors[line[order]] = following[order]  # The sharpest turn to the left comes last.
        return successors

    def stretches(self, undecided: np.ndarray) -> Iterator[list[int]]:
        """Each row of `undecided` lines, with the line before it and the one after."""
        successors = self.successors()
        undecided = np.append(undecided, False)
        for first in np.flatnonzero(~undecided[:-1] & undecided[successors]):
            row = [first, successors[first]]
            while undecided[row[-1]]:
                row.append(successors[row[-1]])
            yield row


def _outline(mesh: MeshData, frame: Frame, surface: Surface, bare: np.ndarray) -> _Outline:
    element, side = np.nonzero(bare)
    facets = topology.facets(mesh)
    outer = facets.of_cells[*surface.members.T]
    in_surface = np.full(len(facets.uses) + 1, -1)  # The last is for an element in the air.
    in_surface[outer] = np.arange(len(outer))
    sides = np.where(side[:, None], frame.vertices[element, ::-1], frame.vertices[element])

    clockwise = np.array(reference.outward_facets(mesh.cell_type))[surface.members[:, 1], ::-1]
    ground = mesh.points[mesh.cells[surface.members[:, :1], clockwise]]
    on_plates = np.unique(sides)
    apart, nearest = KDTree(frame.points[on_plates]).query(ground)
    vertices = np.where(apart <= frame.tolerance, on_plates[nearest], -1)
    meets = (vertices >= 0).any(axis=1) & ~np.isin(outer, frame.facet[element])
    return _Outline(
        np.vstack([frame.points[sides], ground[meets]]),
        np.vstack([sides, vertices[meets]]),
        np.r_[in_surface[frame.facet[element]], np.flatnonzero(meets)],
    )


def _reach(heights: Floats, head: float, floods: bool, small: float) -> Floats:
    """The level on each side in a row, of the water at its start.

    It stops behind a crest, unless it `floods` what lies behind a lower one.
    """
    stopped = np.diff(heights) < -small
    if floods:
        stopped &= heights[:-1] > head + small
    return np.where(np.logical_or.accumulate(stopped), DRY, head)


def _spread(ends: Floats, up: int, heads: Floats, floods: bool, small: float) -> Floats:
    """The levels on a row of sides between two waters. Each water has the sides up to the crest.

    A level crest that is overtopped, such as a weir's, has water only if both are equally high. The edge of
    the model has a head of NaN, and lets the other water pass.
    """
    heights = np.r_[ends[:, 0, up], ends[-1, 1, up]]
    forwards = _reach(heights, heads[0], floods, small)
    backwards = _reach(heights[::-1], heads[1], floods, small)[::-1]
    if np.isnan(heads).any():
        return np.fmax(np.fmax(forwards, backwards), DRY)
    sloping = np.abs(np.diff(heights)) > _LEVEL * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    sloping |= heights.max() > heads.max()
    crest = np.flatnonzero(heights >= heights.max() - small)
    rank = np.arange(len(ends))
    before = rank <= rank[sloping & (rank < crest[0])].max(initial=-1)
    after = rank >= rank[sloping & (rank >= crest[-1])].min(initial=len(ends))
    return np.select([before, after, forwards == backwards], [forwards, backwards, forwards], DRY)


def _from_boundaries(mesh: MeshData, frame: Frame, surface: Surface, up: int) -> Floats:
    """The `levels` in a flow. Water spreads along the plates, from the surest source first.

    A range of `ground` also takes the soil under a slab and behind a leaning wall, whose other side may well
    stand in other water. So a bare side has the first of these that reaches it:
    the water on bare ground, or of a boundary that names a side; a range's on a slab; a range's on a wall.
    """
    levels = np.full(frame.cells.shape, np.nan)
    bare = (frame.cells < 0) & frame.plate[:, None]
    if not bare.any():
        return levels
    outline = _outline(mesh, frame, surface, bare)
    small = ON_STEP * Ruler.for_mesh(mesh).size
    chords = outline.ends[:, 1] - outline.ends[:, 0]
    steep = np.abs(chords[:, up]) > _WALL * np.linalg.norm(chords, axis=1)
    on_plate = np.arange(len(chords)) < bare.sum()
    heads = np.append(surface.heads, DRY)[outline.facets]
    tight = surface.tight.any(axis=1)[outline.facets] & ~on_plate
    heads[tight & steep] = np.nan
    doubt = surface.by_range[outline.facets] * (1 + steep)
    seeping = (heads == DRY) & ~(on_plate | tight)

    spread = np.full(len(chords), DRY)
    for doubted in range(3):
        undecided = on_plate & ((heads == DRY) | (doubt > doubted))
        reached = np.where(undecided, DRY, heads)
        for before, *row, after in outline.stretches(undecided):
            sources = np.append(heads, DRY)[[before, after]]
            if (
                doubted
            ):  # Water would run off over a seepage face, so that keeps the sides above it dry.
                feet = outline.ends[[row[0], row[-1]], [0, 1], up]
                sources = np.where(seeping[[before, after]], feet - 2 * small, sources)
            reached[row] = _spread(outline.ends[row], up, sources, doubted > 0, small)
        spread = np.where(spread == DRY, reached, spread)
    levels[bare] = spread[on_plate]
    return levels


def ponds_of(
    case: Case, mesh: MeshData, stage: int, frame: Frame, surface: Surface, regions: Indices
) -> Ponds:
    """For the frame, the surface and the regions that are there in that stage."""
    up = case.up_axis(2)
    levels = np.full(frame.cells.shape, np.nan)
    walls = np.empty((0, 2))
    if case.flows:
        levels = _from_boundaries(mesh, frame, surface, up)
    elif water := case.water_in(stage):
        levels, walls = _on_steps(frame, water, up, Ruler.for_mesh(mesh).size)
    first = actions.first_to_weigh(case, np.unique(regions).tolist())
    return Ponds(frame, levels, walls, first, case.water_weight(stage), up)
