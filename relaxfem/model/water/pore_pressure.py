"""The pore pressure in a ground's cells, exactly, from whichever water each soil has."""

from collections.abc import Iterator

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Water
from relaxfem.case.water import along
from relaxfem.model import actions, overburden
from relaxfem.model.actions import Actions
from relaxfem.model.overburden import Overburden
from relaxfem.model.simplex_mesh import SimplexMesh, resolution
from relaxfem.model.water.flow import Flow
from relaxfem.model.water.wetting import Wetting, wetting

_STRAIGHT = 1e-9  # radians. A surface that turns by less has no bend.
_NO_WEIGHT = 1e-8  # of the largest weight above any point. Less is the rounding at a free surface.


class Pores:
    """Where each cell is `soaking`, and so has its saturated weight, and what its `pressure` is.

    Under a pore pressure ratio the pressure is linear between the `bends`, which are values of x. That of a
    flow is taken at the vertices, and is linear between them. A cell then soaks whole or not at all.
    """

    def __init__(self, now: Actions, ground: SimplexMesh, flow: Flow | None) -> None:
        if now.case.flows and not flow:
            raise ValueError("the case's flow has not been solved")
        self.now, self.ground, self.flow, self.up = now, ground, flow, now.case.up_axis(ground.dim)
        count, regions = len(ground.cells), now.case.regions
        parts = [(np.flatnonzero(cells), table) for table, cells in self.tables()]
        pieces = [(cells, wetting(ground.corners[cells], table, self.up)) for cells, table in parts]
        self.soaking = pressure = Wetting.joined(count, pieces)
        if flow:
            depths, cells = flow.depths_at(ground.corners), parts[0][0]
            self._of_flow = flow.pressure_of(depths)
            soaked = (depths.mean(axis=1, keepdims=True) > 0) * np.ones(depths.shape)
            self.soaking, pressure = (
                Wetting.joined(count, [(cells, Wetting.linear(own[cells])), *pieces[1:]])
                for own in (soaked, self._of_flow)
            )
        hydrostatic = np.array([r.shares_water or bool(r.water) for r in regions])[ground.region]
        self.pressure, self.bends = pressure.only(hydrostatic), np.empty(0)
        self.ratios = np.array([r.pore_pressure_ratio or 0.0 for r in regions])[ground.region]
        if self.ratios.any():
            above = overburden.of_present_cells(
                now.case, ground.mesh, ground.region, np.ones(count, bool)
            )
            self.bends = self._bends(above)
            by_ratio = np.flatnonzero(self.ratios), self._by_ratio(above)
            self.pressure = Wetting.joined(count, [(np.arange(count), self.pressure), by_ratio])

    def on_facets(self) -> Wetting:
        """The pressure of the case's water, which on an outer facet is open water."""
        ground, facets = self.ground, self.ground.facets
        if self.flow:
            return Wetting.linear(facets.on_sides(self._of_flow)[:, 0])
        outside = facets.normals[:, along(self.up)] * ~facets.inner
        return wetting(ground.points[facets.vertices], self.now.water, self.up, np.sign(outside))

    def missed(self) -> Floats | float:
        """How far the pressure at each cell's centre lies from the flow's."""
        if not self.flow:
            return 0.0
        centres = self.ground.corners.mean(axis=1, keepdims=True)
        return np.abs(self.flow.pore_pressure(centres)[:, 0] - self._of_flow.mean(axis=1))

    def tables(self) -> Iterator[tuple[Water | None, np.ndarray]]:
        """Each table, with the cells that lie under it. The case's own comes first."""
        tables = actions.tables(self.now.case, self.now.water)
        for table in dict.fromkeys([self.now.water, *tables]):
            yield table, np.array([own == table for own in tables])[self.ground.region]

    def _bends(self, above: Overburden) -> Floats:
        """Where a surface above turns or ends, where a table turns, and where the two meet."""
        ends, small = above.corners.reshape(-1, 2), 100 * resolution(self.ground.points)
        away = np.diff(above.corners, axis=1) * [[1.0], [-1.0]]
        keys = np.column_stack([np.round(ends / small), np.repeat(above.regions, 2, axis=0)])
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        turns = np.zeros((len(first), 2))
        np.add.at(turns, same, (away / np.linalg.norm(away, axis=2, keepdims=True)).reshape(-1, 2))
        found = [ends[first[np.linalg.norm(turns, axis=1) > _STRAIGHT], 0] + above.origin[0]]
        surfaces = above.corners + above.origin
        for table in (table for table, _ in self.tables() if table):
            pieces = wetting(surfaces, table, 1)
            x = np.matvec(pieces.corners, surfaces[pieces.parent, :, 0])
            found += [x[(pieces.pressure == 0) & pieces.wet[:, None]], table.line[:, 0]]
        bends = np.unique(np.concatenate(found))
        return bends[np.diff(bends, prepend=-np.inf) > small]

    def _by_ratio(self, above: Overburden) -> Wetting:
        ground, water, cells = self.ground, self.now.water, self.ratios > 0
        line = (
            water.line
            if water
            else np.array([[0.0, 2 * ground.points.min() - ground.points.max()]])
        )
        new = (
            self.bends[np.abs(self.bends[:, None] - line[:, 0]).min(axis=1) > 0]
            if water
            else self.bends
        )
        rows = np.vstack(
            [line[: None if water else 0], np.column_stack([new, np.interp(new, *line.T)])]
        )
        divided = Water(table=rows[np.argsort(rows[:, 0], kind="stable")].tolist())
        pieces = wetting(ground.corners[cells], divided, self.up, with_dry=True)
        weight = above.at_corners(
            self.now.case, water, pieces.corners @ ground.corners[cells][pieces.parent]
        )
        weight[weight < _NO_WEIGHT * weight.max()] = 0.0
        return pieces._replace(pressure=self.ratios[cells][pieces.parent, None] * weight)
