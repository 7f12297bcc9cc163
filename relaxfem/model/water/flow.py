"""A computed flow, and its pore pressure at any place."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import search
from relaxfem.model.simplex_mesh import SimplexMesh, resolution
from relaxfem.model.water.aquifer import Aquifer
from relaxfem.model.water.wetting import clipped

SATURATED = 1 - 1e-6
"""A node with this saturation counts as full. Where water falls freely, rounding would decide otherwise."""

_TRACE = 1e-30  # of the body's height: a depth that only tells wet from dry, with no pressure
_AT_REST = 1e-11  # of the body's height: a difference of heads that is only rounding
_LEAST_FLOW = 1e-5  # of what the tightest node would pass under that height. Less needs no balance.
_PLUMB = 1e-7  # a sideways gradient that counts as none
_INWARDS = 1e-4  # of the way to a cell's centre: a step that tells the two sides of a plate apart
_FLAT = 1e-9  # of a unit normal. A facet that looks up by less is upright.


class Depths(NamedTuple):
    """The depth below the water at the (cells, vertices), as a field that is linear in each cell.

    It is the pressure head where soil is saturated, and negative elsewhere.
    """

    ground: SimplexMesh
    depths: Floats

    def locate(self, points: Floats, inside: Floats) -> tuple[Indices, Floats]:
        """The cell of each point, or −1, and its barycentric coordinates. `inside` chooses among cells."""
        corners, gradients = self.ground.corners, self.ground.gradients
        margin = 10 * resolution(self.ground.points)
        steepness = np.linalg.norm(gradients, axis=2)
        cells = np.full(len(points), -1)
        coordinates = np.zeros((len(points), corners.shape[1]))
        deepest = np.full(len(points), -np.inf)
        for cell, row, shares in search.barycentric(corners, gradients, points, margin):
            shares[np.abs(shares) <= margin * steepness[cell]] = 0.0
            nudged = shares + _INWARDS * np.matvec(gradients[cell], inside[row] - points[row])
            depth = (nudged / steepness[cell]).min(axis=1)
            depth = np.where(shares.min(axis=1) >= 0, depth, -np.inf)
            np.maximum.at(deepest, row, depth)
            wins = (depth == deepest[row]) & np.isfinite(depth)
            cells[row[wins]] = cell[wins]
            coordinates[row[wins]] = shares[wins]
        return cells, coordinates / np.where(cells < 0, 1.0, coordinates.sum(axis=1))[:, None]

    def at(self, points: Floats, inside: Floats) -> Floats:
        """The depth at some points, located as by `locate`. Off the ground it is not a number."""
        cells, shares = self.locate(points, inside)
        return np.where(cells < 0, np.nan, np.vecdot(shares, self.depths[cells]))


class NodalHeads(NamedTuple):
    """The head h and the saturation θ of each node. Where θ < 1, h is the node's height.

    The head is the sum of `head` and a tiny `remainder`. Beside a tight core, all the flow through a shell
    comes from differences that one number would lose.
    """

    head: Floats
    remainder: Floats
    saturation: Floats

    def drops(self, edges: Indices) -> Floats:
        """The drop of the head from the first node of each edge to the second."""
        first, second = edges.T
        remainders = self.remainder[first] - self.remainder[second]
        return (self.head[first] - self.head[second]) + remainders

    def carried(self, edges: Indices) -> Floats:
        """θ (hᵢ − hⱼ), with the saturation of the higher head. Times a conductance, it is the flux."""
        drops = self.drops(edges)
        return drops * self.saturation[np.where(drops > 0, *edges.T)]


@dataclass(frozen=True, eq=False)
class Flow:
    """The heads in an aquifer. Like a water table, it has a `height` and a `pressure`.

    `conductances` are those of the aquifer's edges. If it is `seen_on` another mesh, its pore pressure is
    linear in each of that one's cells.
    """

    aquifer: Aquifer
    nodal: NodalHeads
    conductances: Floats
    solves: int = 0
    seen_on: SimplexMesh | None = None

    @property
    def unit_weight(self) -> float:
        """The water's unit weight."""
        return self.aquifer.problem.unit_weight

    @property
    def cells(self) -> int:
        """The number of cells."""
        return len(self.aquifer.nodes)

    @cached_property
    def carried(self) -> Floats:
        """`NodalHeads.carried`, along the aquifer's edges."""
        return self.nodal.carried(self.aquifer.edges)

    @property
    def fluxes(self) -> Floats:
        """The flux from the first node of each edge to the second."""
        return self.conductances * self.carried

    @cached_property
    def _outflows(self) -> Floats:
        return self.aquifer.on_nodes(self.fluxes)

    @cached_property
    def open(self) -> np.ndarray:
        """The nodes that water passes through: those under open water, and those that seep."""
        seeping = self.aquifer.exposed & (self.nodal.saturation >= 1) & (self._outflows <= 0)
        return self.aquifer.submerged | seeping

    @property
    def residuals(self) -> Floats:
        """The net outflow of each node that is not `open`, which should be zero."""
        return np.where(self.open, 0.0, self._outflows)

    @cached_property
    def imbalance(self) -> float:
        """The sum of the sizes of the residuals."""
        return float(np.abs(self.residuals).sum())

    @cached_property
    def misfits(self) -> tuple[float, float]:
        """All residuals over all that flows, and the largest head that one stands for, over the `reach`."""
        aquifer = self.aquifer
        sizes = np.abs(self.residuals)
        totals = np.bincount(aquifer.edges.ravel(), np.repeat(np.abs(self.conductances), 2))
        least = _LEAST_FLOW * totals.min() * aquifer.reach
        return self.imbalance / max(self.throughput, least), (sizes / totals).max() / aquifer.reach

    @cached_property
    def still(self) -> bool:
        """Whether the water is at rest."""
        return not self.moving.any()

    @property
    def moving(self) -> np.ndarray:
        """Which edges carry water."""
        return (self.conductances != 0) & (np.abs(self.carried) > _AT_REST * self.aquifer.reach)

    @cached_property
    def inflows(self) -> Floats:
        """The flow into the ground at each node."""
        return np.where(self.open & (not self.still), self._outflows, 0.0)

    @property
    def discharges(self) -> Floats:
        """The flow into the ground through each of the problem's `outlets`."""
        count = len(self.aquifer.problem.outlets)
        return np.bincount(self.aquifer.outlet + 1, self.inflows, count + 1)[1:]

    @property
    def by_outlet(self) -> dict[str, float]:
        """The `discharges`, by name."""
        return dict(zip(self.aquifer.problem.outlets, self.discharges.tolist(), strict=True))

    @property
    def throughput(self) -> float:
        """All that enters the ground."""
        return float(np.maximum(self.inflows, 0.0).sum())

    @property
    def fall(self) -> float:
        """The fall of the head, from the highest place where water enters to the lowest exit."""
        return 0.0 if self.still else float(np.ptp(self.nodal.head[self.inflows != 0]))

    @cached_property
    def velocities(self) -> Floats:
        """Darcy's velocity in each cell. Where that is saturated, it is −k∇h."""
        aquifer = self.aquifer
        chords = np.diff(aquifer.points[aquifer.edges], axis=1)[:, 0]
        along = (self.carried[:, None] * chords)[aquifer.cell_edges]
        return np.vecmat(aquifer.cell_conductances, along) / aquifer.volumes[:, None]

    @property
    def gradients(self) -> Floats:
        """The hydraulic gradient in each cell, which points down the heads."""
        return self.velocities / self.aquifer.permeability

    @property
    def plumb(self) -> bool:
        """Whether the water moves only up or down, if at all."""
        sideways = np.delete(self.gradients, self.aquifer.problem.up, axis=1)
        return bool(np.abs(sideways).max() <= _PLUMB)

    @cached_property
    def depths(self) -> Floats:
        """At the nodes: the pressure head where the soil is saturated, and a negative number elsewhere.

        That is the head of the nearest saturated node, less the height. So the free surface runs through
        the cells, and that of still water is exact.
        """
        aquifer = self.aquifer
        wet = self.nodal.saturation >= SATURATED
        heights, reach = aquifer.heights, aquifer.reach
        lengths = np.linalg.norm(np.diff(aquifer.points[aquifer.edges], axis=1)[:, 0], axis=1)
        lengths = np.round(lengths / lengths.min(), 6)  # so that the last digits decide no tie
        ends = tuple(aquifer.edges.T.astype(np.int32))
        graph = sparse.csr_array((lengths, ends), (len(wet), len(wet)))
        nearest = csgraph.dijkstra(graph, False, np.flatnonzero(wet), True, min_only=True)[2]
        depths = np.where(nearest >= 0, self.nodal.head[np.maximum(nearest, 0)] - heights, -reach)
        trace = _TRACE * reach
        return np.where(wet, np.maximum(depths, trace), np.minimum(depths, -trace))

    @cached_property
    def field(self) -> Depths:
        """The `depths`, cell by cell."""
        if self.seen_on:
            return Depths(self.seen_on, replace(self, seen_on=None).depths_at(self.seen_on.corners))
        return Depths(self.aquifer.ground, self.depths[self.aquifer.nodes])

    def depths_at(self, corners: Floats) -> Floats:
        """The depths at (cells, points) of any mesh, from within each cell. Off the ground, a table's."""
        points = corners.reshape(-1, corners.shape[2])
        up = self.aquifer.problem.up
        depths = self.field.at(points, np.repeat(corners.mean(axis=1), corners.shape[1], axis=0))
        if (off := np.isnan(depths)).any():
            depths[off] = self.height(points[off], up) - points[off, up]
        return depths.reshape(corners.shape[:2])

    def pore_pressure(self, corners: Floats) -> Floats:
        """The pore pressure at the (cells, points) of any mesh."""
        return self.pressure_of(self.depths_at(corners))

    def pressure_of(self, depths: Floats) -> Floats:
        """The pore pressure at some depths."""
        return np.where(depths <= 2 * _TRACE * self.aquifer.reach, 0.0, self.unit_weight * depths)

    def wet_parts(self, simplices: Indices) -> Floats:
        """The saturated pieces of some rows of nodes. Each corner has its depth, and then its position."""
        values = np.column_stack([self.depths, self.aquifer.points])[simplices]
        return clipped((values, np.ones(len(values)), np.arange(len(values))), 0)[0]

    @cached_property
    def free_surface(self) -> Floats:
        """The (pieces, corners, dim) segments or triangles between saturated soil and the rest."""
        nodes, dim = self.aquifer.nodes, self.aquifer.ground.dim
        pieces = self.wet_parts(nodes[self.depths[nodes].min(axis=1) < 0])
        on_it = pieces[..., 0] == 0
        whole = on_it.sum(axis=1) == dim
        return pieces[whole][on_it[whole]].reshape(-1, dim, dim + 1)[..., 1:]

    @cached_property
    def _top(self) -> Floats:
        """The free surface, and the saturated surface of the ground raised to its head.

        These pieces have the height as their last coordinate. Upright ones are left out.
        """
        aquifer, up = self.aquifer, self.aquifer.problem.up
        facets = aquifer.ground.facets
        facing_up = ~facets.inner & (facets.normals[:, up] > _FLAT)
        raised = self.wet_parts(aquifer.facet_nodes[facing_up])
        raised[..., 1 + up] += raised[..., 0]
        pieces = np.vstack([self.free_surface, raised[..., 1:]])
        plans = np.delete(pieces, up, axis=2)
        widths = np.linalg.svdvals(plans[:, 1:] - plans[:, :1])[:, -1]
        return np.dstack([plans, pieces[..., up]])[widths > resolution(aquifer.points)]

    def height(self, points: Floats, up: int) -> Floats:
        """The height of the highest water above or below each point: the free surface, or open water."""
        aquifer = self.aquifer
        heights = np.full(len(points), aquifer.heights.min() - np.ptp(aquifer.heights))
        plan = np.delete(points, up, axis=1)
        for _, rows, tops in search.plumb_crossings(self._top, plan, resolution(aquifer.points)):
            np.maximum.at(heights, rows, tops)
        return heights

    def pressure(self, points: Floats, up: int) -> Floats:
        """The pressure of still water below the `height`: its weight, and not the pore pressure."""
        return self.unit_weight * np.maximum(self.height(points, up) - points[:, up], 0.0)
