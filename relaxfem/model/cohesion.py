"""The cohesion in a ground's cells, as each bound may take it where it varies with height.

A table of cohesion against height is clipped into simplices as a water table is. So its integrals are
exact, and the mesh need not follow its rows.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Water
from relaxfem.case.water import ON_STEP
from relaxfem.materials.base import ByHeight
from relaxfem.meshing import reference
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.simplex_mesh import SHAPES, SimplexMesh
from relaxfem.model.water.wetting import Wetting, wetting

_ROUGH = 0.02  # of a soil's cohesion. A bracket of 1% cannot afford to lose more to a table's dips.


class Cohesion:
    """Every array has the uniform soils' one value too."""

    def __init__(self, question: BoundsProblem, ground: SimplexMesh) -> None:
        self.ground, self._tables = ground, question.cohesion_tables
        self._heights = ground.points[:, question.case.up_axis(ground.dim)]
        self._uniform = np.array([kind.cohesion for kind in question.strengths])[ground.region]

    def tables(self, cells: Indices | slice = slice(None)) -> Iterator[tuple[ByHeight, np.ndarray]]:
        """Each table, and which of these cells have it."""
        for k, table in enumerate(self._tables):
            if table and (chosen := self.ground.region[cells] == k).any():
                yield table, chosen

    def _pieces(self, table: ByHeight, simplices: Indices, sides: Floats | float = 0.0) -> Wetting:
        """Their "pressure" is the cohesion."""
        corners = np.pad(self._heights[simplices, None], ((0, 0), (0, 0), (0, 1)))
        return wetting(corners, Water(table=table.table), 1, sides, ON_STEP * np.ptp(self._heights))

    @cached_property
    def _in_cells(self) -> list[tuple[np.ndarray, Wetting]]:
        return [(at, self._pieces(table, self.ground.cells[at])) for table, at in self.tables()]

    def _filled(self, count: int, cells: Indices | slice = slice(None)) -> Floats:
        return np.repeat(self._uniform[cells, None], count, axis=1)

    @cached_property
    def least(self) -> Floats:
        """For a lower bound, at the (cells, vertices): a linear one that nowhere passes the true one."""
        cohesion = self._filled(self.ground.dim + 1)
        for cells, pieces in self._in_cells:
            cohesion[cells] = pieces.linear_below()
        return cohesion

    @cached_property
    def means(self) -> Floats:
        """For an upper bound: its mean under each vertex's shape function.

        Dissipation is convex in the strain rate and concave in the cohesion, so these overestimate it.
        """
        cohesion = self._filled(self.ground.dim + 1)
        for cells, pieces in self._in_cells:
            cohesion[cells] = cohesion.shape[1] * pieces.means(1)
        return cohesion

    def of_jumps(self, facets: Indices, hosts: Indices) -> Floats:
        """The same under each Bernstein polynomial of some facets, in the material of those cells."""
        ground = self.ground
        vertices = self.ground.facets.vertices[facets]
        cohesion = self._filled(ground.facets.nodes.shape[2], hosts)
        inwards = self._heights[ground.cells[hosts]].mean(axis=1)
        inwards -= self._heights[vertices].mean(axis=1)
        on_edges = np.eye(ground.dim)[reference.entities(SHAPES[ground.dim], 1)].sum(axis=1)
        for table, chosen in self.tables(hosts):
            means = self._pieces(table, vertices[chosen], np.sign(inwards[chosen])).means(2)
            at_vertices, at_middles = np.hsplit(means, [ground.dim])
            bernstein = np.hstack([at_vertices + at_middles @ on_edges / 4, at_middles / 2])
            cohesion[chosen] = cohesion.shape[1] * bernstein
        return cohesion

    def at(self, points: Floats) -> Floats:
        """For an estimate: its value at some reference points of each cell."""
        cohesion = self._filled(len(points))
        shapes = reference.shape_functions(self.ground.mesh.cell_type, 1, points)
        for table, cells in self.tables():
            cohesion[cells] = table(self._heights[self.ground.cells[cells]] @ shapes.T)
        return cohesion

    @property
    def loss(self) -> Floats:
        """How much less of it the lower bound has in each cell, where the mesh misses the table's rows."""
        lost = np.zeros(len(self._uniform))
        for cells, _ in self._in_cells:
            lost[cells] = (self.means[cells] - self.least[cells]).mean(axis=1)
        return np.maximum(lost, 0.0)

    @property
    def rough(self) -> list[int]:
        """The regions in which that loss is a real share of the cohesion."""
        region = self.ground.region
        totals = np.bincount(region, self.means.mean(axis=1))
        return np.flatnonzero(np.bincount(region, self.loss) > _ROUGH * totals).tolist()
