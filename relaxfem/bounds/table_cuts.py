"""Cutting a ground along its tables, so that pore pressure and cohesion are linear in most cells.

No bound rests on these cuts: the proofs take the tables from the case, and charge what the mesh
misses of them. The cuts only make that charge small.
"""

from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.meshing import topology
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh, resolution
from relaxfem.model.water.wetting import wetting

FEW_ROWS = 16  # A table with no more is followed exactly.
_MOST_BENDS = 48  # Each costs a column of cells.
_RIPPLE = 0.004  # of the body's height. A longer table's smaller wiggles are left to refinement.
_WAVER = 0.01  # of the largest cohesion: the same for a longer table of that
_STEEP = 0.02  # run over rise. A steeper stretch gives slivers, so it is cut as a step at its foot.
_PRESSED = 1e-9  # of a unit normal. Less thrust than that on a facet is rounding.
_STRAIGHT = 1e-11  # radians, by which the outline may turn at a vertex that slides along it
_NEAR = 0.2  # of a cell's thickness. A free vertex so near a cut is moved onto it.


def _departures(line: Floats, kept: np.ndarray) -> tuple[Floats, np.ndarray]:
    """How far each row lies above the line through the `kept` ones, and which stretch of that it is on."""
    ends = line[kept]
    stretch = np.minimum(np.cumsum(kept) - 1, kept.sum() - 2)
    run, rise = np.diff(ends, axis=0)[stretch].T
    offset = line - ends[stretch]
    share = np.divide(offset[:, 0], run, out=np.zeros(len(line)), where=run > 0)
    return np.where(kept | (run == 0), 0.0, offset[:, 1] - share * rise), stretch


def _simplified(line: Floats, kept: np.ndarray, tolerance: float) -> tuple[Floats, float]:
    """Douglas and Peucker's line through the `kept` rows, and the most that it lies off the table.

    It is raised to lie nowhere below the table, so that the cells above it are dry.
    """
    for _ in range(_MOST_BENDS):
        off = np.abs(_departures(line, kept)[0])
        if off.max() <= tolerance:
            break
        kept[off.argmax()] = True
    off, stretch = _departures(line, kept)
    raised = np.zeros(kept.sum())
    np.maximum.at(raised, stretch[:, None] + np.arange(2), off[:, None])
    furthest = np.abs(off - np.interp(line[:, 0], line[kept, 0], raised)).max()
    return line[kept] + np.outer(raised, [0, 1]), float(furthest)


def _over(facets: Floats, water: Water, up: int) -> Indices:
    """The stretches of the table that lie above some of these facets."""
    pieces = wetting(facets, water, up)
    return np.unique(pieces.stretch[pieces.wet])


def _line(cell_loads: CellLoads, water: Water, free: np.ndarray) -> tuple[Floats, float]:
    """The line to cut along, from one side of the ground to the other, and how far off the table it is."""
    ground, up, table = cell_loads.ground, cell_loads.up, water.line
    x = ground.points[:, along(up)]
    small = resolution(ground.points)
    over = (table[:, 0] >= x.min()) & (table[:, 0] <= x.max())
    tolerance = small if over.sum() <= FEW_ROWS else _RIPPLE * np.ptp(ground.points[:, up])
    # At its surface, soil that carries no tension has no strength to pay for what the mesh misses.
    loose = np.array([not kind.carries_tension for kind in cell_loads.question.strengths])
    on_loose = free & loose[ground.region[ground.facets.cells[:, 0]]]
    surface = ground.points[ground.facets.vertices[on_loose]]
    near = _over(surface - 2 * tolerance * np.eye(ground.dim)[up], water, up)
    kept = np.isin(np.arange(len(table)), near[:, None] + np.arange(-2, 2)) & (tolerance > small)
    sides = np.array([[x.min() - small], [x.max() + small]])
    sides = np.hstack([sides, np.interp(sides, *table.T)])
    line = np.vstack([sides[0], table[over], sides[1]])
    line, off = _simplified(line, np.r_[True, kept[over], True], tolerance)
    return line, off if off > 2 * small else 0.0


def _ways(ground: SimplexMesh, axis: int) -> Floats:
    """Where each vertex may go without changing the body: along that axis, the outline, or nowhere."""
    facets = ground.facets
    count = len(ground.points)
    ways = np.tile(np.eye(ground.dim)[axis], (count, 1))
    ends = facets.vertices[ground.outline]
    ways[ends] = 0.0
    if ground.dim == 2:
        marks = [
            np.isin(np.arange(len(facets.inner)), ground.facets_of(k))
            for k in range(len(ground.boundaries))
        ]
        traits = np.column_stack([facets.inner, np.sort(ground.region[facets.cells]), *marks])
        kinds = np.repeat(np.unique(traits[ground.outline], axis=0, return_inverse=True)[1], 2)
        away = (ground.points[ends[:, ::-1]] - ground.points[ends]).reshape(-1, 2)
        away /= np.linalg.norm(away, axis=1, keepdims=True)
        twice = np.flatnonzero(np.bincount(ends.ravel())[ends.ravel()] == 2)
        one, other = twice[np.argsort(ends.ravel()[twice])].reshape(-1, 2).T
        straight = np.abs(away[one] + away[other]).max(axis=1) < _STRAIGHT
        plain = straight & (kinds[one] == kinds[other])
        ways[ends.ravel()[one[plain]]] = away[one[plain]]
    for rows in (rows for rows in ground.boundaries if rows.shape[1] < ground.dim):
        ways[rows] = 0.0
    return ways


def _bends(cell_loads: CellLoads, line: Floats, free: np.ndarray) -> Floats:
    """The x at which each row of the line is cut. Under open water a steep stretch keeps both ends."""
    ground = cell_loads.ground
    bends = line[:, 0].copy()
    surface = ground.points[ground.facets.vertices[free]]
    flooded = _over(surface, Water(table=line.tolist()), cell_loads.up) - 1
    run, rise = np.diff(line, axis=0).T
    for k in np.setdiff1d(np.flatnonzero(run < _STEEP * np.abs(rise)), flooded):
        bends[k : k + 2] = line[k + (rise[k] < 0), 0]
    return bends


class _Cutter:
    """A ground that is cut again and again. A vertex on a finished table's cut is not moved off it."""

    def __init__(self, cell_loads: CellLoads) -> None:
        self.cell_loads, self.ground, self.up = cell_loads, cell_loads.ground, cell_loads.up
        self.across, self.upwards = np.eye(self.ground.dim)[[along(self.up), self.up]]
        self._made: list[tuple[Floats, Floats]] = []
        self._finished = 0
        self._stations = cell_loads.frame_loads.stations[0] if cell_loads.frame_loads else ()

    def _cut(
        self, cells: np.ndarray, axis: int, origin: Floats, slope: Floats, stays: np.ndarray
    ) -> None:
        """Cut some cells where (position − origin) · slope is zero. The slope along `axis` is one.

        A vertex near the cut is moved onto it, unless it `stays` or shapes the body. A sliver in its place
        could cost the lower bound.
        """
        ground, points = self.ground, self.ground.points
        self._made.append((origin, slope))
        values = (points - origin) @ slope
        near = ON_STEP * np.ptp(points[:, axis])  # A nearer cut would leave mere slivers.
        values[np.abs(values) <= near] = 0.0
        in_cells = values[ground.cells]
        cells = cells & (in_cells.min(axis=1) < 0) & (in_cells.max(axis=1) > 0)
        if not cells.any():
            return
        room = np.full(len(values), np.inf)
        np.minimum.at(room, ground.cells, _NEAR * ground.thicknesses[:, None])
        ways, small = _ways(ground, axis), resolution(points)
        moving = (np.abs(values) < room * np.abs(ways @ slope)) & ~stays
        moving &= np.isin(np.arange(len(values)), ground.cells[cells])
        for station in self._stations:
            moving &= np.abs(points - station).max(axis=1) > small
        for earlier_origin, earlier_slope in self._made[: self._finished]:
            moving &= np.abs((points - earlier_origin) @ earlier_slope) > small
        shifts = np.divide(values, ways @ slope, out=0 * values, where=moving)[:, None] * ways
        ground = replace(ground, points=points - shifts)
        edges = topology.edges_of(ground.cells[cells])[0]
        first, second = (values * ~moving)[edges].T
        crossing = first * second < 0
        share = first[crossing] / (first - second)[crossing]
        start, end = ground.points[edges[crossing].T]
        self.ground = ground.split(edges[crossing], start + share[:, None] * (end - start))

    def along_water(self, water: Water, regions: Indices) -> float:
        """Cut these regions below the table's bends and along it. Return how far off the table that lies."""
        cell_loads, up, across = self.cell_loads, self.up, self.across
        thrust = np.abs(cell_loads.water_thrust[:, 0]).max(axis=1)
        free = ~cell_loads.ground.facets.inner & (thrust > _PRESSED)
        line, off = _line(cell_loads, water, free)
        bends = _bends(cell_loads, line, free)
        simple = Water(table=line.tolist())
        inner = np.unique(bends[1:-1])
        for count, bend in enumerate(inner):
            ground = self.ground
            distances = np.abs((ground.points @ across)[:, None] - inner[:count])
            on_earlier = (distances <= resolution(ground.points)).any(axis=1)
            wet = wetting(ground.corners, simple, up).wet_share > 0
            cells = wet & np.isin(ground.region, regions)
            self._cut(cells, along(up), bend * across, across, on_earlier)
        for k in np.flatnonzero((np.diff(bends) > 0) & (np.diff(line[:, 0]) > 0)):
            ground = self.ground
            run, rise = line[k + 1] - line[k]
            middles = ground.corners.mean(axis=1) @ across
            cells = (middles > bends[k]) & (middles < bends[k + 1])
            cells &= np.isin(ground.region, regions)
            on_earlier = ground.points @ across <= bends[k] + resolution(ground.points)
            origin = line[k] @ [across, self.upwards]
            self._cut(cells, up, origin, self.upwards - rise / run * across, on_earlier)
        self._finished = len(self._made)
        return off

    def along_planes(self, axis: int, places: Floats, regions: Indices) -> None:
        """Cut these regions where a coordinate has these values, unless there are too many."""
        reached = self.ground.corners[np.isin(self.ground.region, regions), :, axis]
        places = np.unique(places[(places > reached.min()) & (places < reached.max())])
        direction = np.eye(self.ground.dim)[axis]
        for place in places if len(places) <= _MOST_BENDS else ():
            cells = np.isin(self.ground.region, regions)
            self._cut(cells, axis, place * direction, direction, stays=np.array(False))
            self._finished = len(self._made)


def _turns(rows: Floats) -> Floats:
    """The heights at which a table of cohesion turns. One that is too rough to follow has none."""
    if len(rows) <= FEW_ROWS:
        return rows[:, 0]
    tolerance = _WAVER * rows[:, 1].max()
    line, off = _simplified(rows, np.isin(np.arange(len(rows)), [0, len(rows) - 1]), tolerance)
    return line[: len(line) * (off <= 2 * tolerance), 0]


def cut_along_tables(cell_loads: CellLoads) -> tuple[SimplexMesh, float]:
    """The ground, cut along its tables. Also the most that a cut lies off its water table."""
    cutter = _Cutter(cell_loads)
    question, pores = cell_loads.question, cell_loads.water
    region = cell_loads.ground.region
    off = 0.0
    for water, cells in pores.waters(region):
        # The case's own table is open water too, on any soil.
        regions = np.unique(region if water is pores.common else region[cells])
        if water.water and len(regions):
            off = max(off, cutter.along_water(water.water, regions))
    # So each water's edge has a vertex, and still water is exact.
    for head in sorted(set(question.case.heads_in(question.stage))):
        cutter.along_water(Water(head), np.unique(region))
    if len(with_ratio := np.unique(region[pores.ratios[region] > 0])):
        cutter.along_planes(along(cell_loads.up), cell_loads.ratio_bends, with_ratio)
    for by_height, cells in cell_loads.cohesion.tables():
        cutter.along_planes(cell_loads.up, _turns(by_height.rows), np.unique(region[cells]))
    return cutter.ground, off
