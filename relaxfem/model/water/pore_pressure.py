"""The one account of a stage's pore pressure, for runs, bounds and proofs.

Water comes from a `Table` or from `Seepage`. The two answer the same questions, so nothing else needs to
tell them apart. A run asks for values at the vertices of its cells. A bound asks for exact pieces.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.model.overburden import Overburden
from relaxfem.model.simplex_mesh import SimplexMesh, resolution
from relaxfem.model.water.flow import Flow
from relaxfem.model.water.wetting import Wetting, wetting

_STRAIGHT = 1e-9  # radians. A surface that turns by less has no bend.
_NO_WEIGHT = 1e-8  # of the largest weight above any point. Less is the rounding at a free surface.
_BESIDE = 1e-3  # of a line's length: a step to one side of it, which stays in the cell there

type Gradient = Callable[[Floats], Floats]
"""From values at the (cells, vertices) to their gradient at the (cells, points)."""


@dataclass(frozen=True)
class Table:
    """Hydrostatic water below a table, in a body of that `size`. Without `water` it is dry."""

    water: Water | None
    up: int
    size: float

    def pressure(self, corners: Floats, sides: Floats | float = 0.0) -> Floats:
        """At the corners of cells or facets, each seen from within.

        A facet in the plane of a step has the water on its `sides`: +1 is towards larger x, −1 towards
        smaller, and 0 the mean.
        """
        if not self.water:
            return np.zeros(corners.shape[:-1])
        x = corners[..., along(self.up)]
        upright = np.ptp(x, axis=-1, keepdims=True) <= 2 * ON_STEP * self.size
        inwards = np.sign(x.mean(axis=-1, keepdims=True) - x)
        return self.water.beside(corners, self.up, np.where(upright, sides, inwards), self.size)

    def around(self, corners: Floats, facets: Indices, outer: np.ndarray) -> Floats:
        """At the (cells, facets, vertices). The `outer` facets have the water outside the body."""
        x = corners[..., along(self.up)]
        outwards = np.sign(x[:, facets].mean(axis=2) - x.mean(axis=1, keepdims=True))
        return self.pressure(corners[:, facets], (outwards * outer)[..., None])

    def wet_shares(self, corners: Floats, gradient: Gradient) -> Floats:
        """At the (cells, points): −∂u/∂z over γ_w, which is one below the table and zero above."""
        unit_weight = (self.water and self.water.unit_weight) or 1.0
        return -gradient(self.pressure(corners))[..., self.up] / unit_weight

    def pieces(self, ground: SimplexMesh, cells: Indices) -> tuple[Wetting, Wetting]:
        """Where some cells are saturated, and their pore pressure."""
        exact = wetting(ground.corners[cells], self.water, self.up)
        return exact, exact

    def on_facets(self, ground: SimplexMesh) -> Wetting:
        """The pressure on each facet. On an outer one, that is open water."""
        facets = ground.facets
        outside = facets.normals[:, along(self.up)] * ~facets.inner
        return wetting(ground.points[facets.vertices], self.water, self.up, np.sign(outside))

    def on_lines(self, ends: Floats, normals: Floats, in_soil: np.ndarray) -> Wetting:
        """The pressure on that side of each line to which its normal points."""
        sides = np.sign(normals[:, along(self.up)])
        return wetting(ends, self.water, self.up, sides, ON_STEP * self.size)

    def missed(self, ground: SimplexMesh) -> Floats | float:
        """How far the pressure of the pieces is off, at each cell's centre."""
        return 0.0


class Seepage:
    """The water of a flow, with the methods of `Table`.

    Its pressure is taken at the vertices of whatever mesh asks, and is linear between them.
    """

    water = None  # It has no table.

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self._depths: dict[SimplexMesh, Floats] = {}
        if not flow.seen_on:  # Its own mesh needs no search.
            self._depths[flow.aquifer.ground] = flow.field.depths

    def _depths_on(self, ground: SimplexMesh) -> Floats:
        if ground not in self._depths:
            self._depths[ground] = self.flow.depths_at(ground.corners)
        return self._depths[ground]

    def pressure(self, corners: Floats) -> Floats:
        return self.flow.pore_pressure(corners)

    def around(self, corners: Floats, facets: Indices, outer: np.ndarray) -> Floats:
        return self.pressure(corners)[:, facets]

    def wet_shares(self, corners: Floats, gradient: Gradient) -> Floats:
        """The slope of the depth takes the place of the plumb line."""
        depths = self.flow.depths_at(corners)
        whole = gradient(depths)
        below = gradient(np.maximum(depths, 0.0))
        wet = depths.max(axis=1, keepdims=True) > 0
        crossed = wet & (depths.min(axis=1, keepdims=True) < 0) & whole.any(axis=2)
        shares = wet * np.ones(crossed.shape)
        return np.divide(np.vecdot(below, whole), np.vecdot(whole, whole), shares, where=crossed)

    def pieces(self, ground: SimplexMesh, cells: Indices) -> tuple[Wetting, Wetting]:
        """A cell is saturated whole or not at all."""
        depths = self._depths_on(ground)[cells]
        saturated = (depths.mean(axis=1, keepdims=True) > 0) * np.ones(depths.shape)
        return Wetting.linear(saturated), Wetting.linear(self.flow.pressure_of(depths))

    def on_facets(self, ground: SimplexMesh) -> Wetting:
        """Open water stands only where water can pass. A tight support has none on it."""
        facets = ground.facets
        pressure = facets.on_sides(self.flow.pressure_of(self._depths_on(ground)))[:, 0]
        outlets = replace(self.flow.aquifer, ground=ground).facet_outlet
        pressure[~facets.inner & (outlets < 0)] = 0.0
        return Wetting.linear(pressure)

    def on_lines(self, ends: Floats, normals: Floats, in_soil: np.ndarray) -> Wetting:
        """A side that is not `in_soil` has the water of the soil on the other side."""
        steps = _BESIDE * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) * np.where(in_soil, 1, -1)
        apexes = ends.mean(axis=1) + steps[:, None] * normals
        return Wetting.linear(self.pressure(np.hstack([ends, apexes[:, None]]))[:, :2])

    def missed(self, ground: SimplexMesh) -> Floats | float:
        at_centres = self.pressure(ground.corners.mean(axis=1, keepdims=True))[:, 0]
        return np.abs(at_centres - self.flow.pressure_of(self._depths_on(ground)).mean(axis=1))


type Groundwater = Table | Seepage


class PorePressure:
    """That at the end of a stage, or for −1 at the start. The case's own water is the `common` one.

    Each soil is saturated below one water. It has that water's pressure too, unless it has none or a
    pore pressure ratio.
    """

    def __init__(self, case: Case, stage: int, flow: Flow | None, dim: int, size: float) -> None:
        self.case = case
        self.up = case.up_axis(dim)
        self.source = flow or case.water_in(stage)  # as an `Overburden` takes it
        self.common = Seepage(flow) if flow else Table(case.water_in(stage), self.up, size)
        tables = map(case.own_water, case.regions)
        self._waters = [Table(table, self.up, size) if table else self.common for table in tables]
        self._hydraulic = np.array([r.shares_water or bool(r.water) for r in case.regions])
        self.ratios = np.array([region.pore_pressure_ratio or 0.0 for region in case.regions])

    def waters(self, region: Indices) -> Iterator[tuple[Groundwater, np.ndarray]]:
        """Each water, with the cells that it saturates. The common one comes first."""
        for water in dict.fromkeys([self.common, *self._waters]):
            yield water, np.array([other == water for other in self._waters])[region]

    def hydraulic(self, corners: Floats, region: Indices) -> Floats:
        """At the (cells, points): all but the pressure of a ratio."""
        pressure = np.zeros(corners.shape[:2])
        for water, cells in self.waters(region):
            cells &= self._hydraulic[region]
            if cells.any():
                pressure[cells] = water.pressure(corners[cells])
        return pressure

    def at_vertices(self, corners: Floats, region: Indices, above: Overburden | None) -> Floats:
        """Of some cells. A ratio needs the weight `above`."""
        pressure = self.hydraulic(corners, region)
        ratios = self.ratios[region]
        if above and (cells := ratios > 0).any():
            weight = above.at_corners(self.case, self.source, corners[cells])
            pressure[cells] = ratios[cells, None] * weight
        return pressure

    def wet_shares(self, corners: Floats, region: Indices, gradient: Gradient) -> Floats:
        """At the (cells, points): how much of the saturated weight acts."""
        parts = self.waters(region)
        return np.sum([cells[:, None] * w.wet_shares(corners, gradient) for w, cells in parts], 0)

    def pieces(self, ground: SimplexMesh) -> tuple[Wetting, Wetting]:
        """Exactly: where each cell is saturated, and its `hydraulic` pressure."""
        saturated, pressure = [], []
        for water, marks in self.waters(ground.region):
            cells = np.flatnonzero(marks)
            soaked, pressed = water.pieces(ground, cells)
            saturated.append((cells, soaked))
            pressure.append((cells, pressed))
        count = len(ground.cells)
        hydraulic = Wetting.joined(count, pressure).only(self._hydraulic[ground.region])
        return Wetting.joined(count, saturated), hydraulic

    def ratio_bends(self, ground: SimplexMesh, above: Overburden) -> Floats:
        """The x between which the weight above is linear, in a plane.

        They lie where a surface above turns or ends, where a table turns, and where the two meet.
        """
        ends = above.corners.reshape(-1, 2)
        small = 100 * resolution(ground.points)
        away = np.diff(above.corners, axis=1) * [[1.0], [-1.0]]
        keys = np.column_stack([np.round(ends / small), np.repeat(above.regions, 2, axis=0)])
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        turns = np.zeros((len(first), 2))
        np.add.at(turns, same, (away / np.linalg.norm(away, axis=2, keepdims=True)).reshape(-1, 2))
        places = [ends[first[np.linalg.norm(turns, axis=1) > _STRAIGHT], 0] + above.origin[0]]
        surfaces = above.corners + above.origin
        for table in filter(None, (water.water for water, _ in self.waters(ground.region))):
            pieces = wetting(surfaces, table, 1)
            x = np.matvec(pieces.corners, surfaces[pieces.parent, :, 0])
            places += [x[(pieces.pressure == 0) & pieces.wet[:, None]], table.line[:, 0]]
        bends = np.unique(np.concatenate(places))
        return bends[np.diff(bends, prepend=-np.inf) > small]

    def ratio_pieces(self, ground: SimplexMesh, above: Overburden, bends: Floats) -> Wetting:
        """Exactly: the pressure of the cells that have a ratio. They are cut at the `bends`."""
        if water := self.common.water:
            added = np.setdiff1d(bends, water.line[:, 0])
            heights = np.interp(added, *water.line.T)
            rows = np.vstack([water.line, np.column_stack([added, heights])])
        else:
            below_all = 2 * ground.points.min() - ground.points.max()
            rows = np.column_stack([bends, np.full(len(bends), below_all)])
        divided = Water(table=rows[np.argsort(rows[:, 0], kind="stable")].tolist())
        cells = np.flatnonzero(self.ratios[ground.region])
        corners = ground.corners[cells]
        pieces = wetting(corners, divided, self.up, with_dry=True)
        weight = above.at_corners(self.case, self.source, pieces.corners @ corners[pieces.parent])
        weight[weight < _NO_WEIGHT * weight.max()] = 0.0
        parent = cells[pieces.parent]
        pressure = self.ratios[ground.region[parent], None] * weight
        return pieces._replace(simplices=len(ground.cells), parent=parent, pressure=pressure)
