"""What the flow has to obey on one ground: where water enters, where it may leave, and what stops it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Plate
from relaxfem.case.water import BARE, ON_STEP
from relaxfem.meshing import clusters, topology
from relaxfem.model.actions import Actions
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.supports import on_axis


class SeepageProblem(NamedTuple):
    """All that a stage's flow takes from the case. The numbers are those of a ground's boundaries."""

    up: int
    axisymmetric: bool
    unit_weight: float
    permeabilities: tuple[tuple[float, ...], ...]  # horizontal and vertical, for each region
    names: tuple[str, ...]  # of the water boundaries, which are a ground's last
    heads: tuple[float, ...]
    supports: tuple[int, ...]
    plates: tuple[int, ...]

    @classmethod
    def at_stage(cls, case: Case, stage: int, dim: int, axisymmetric: bool) -> Self:
        """The problem of a stage. Before the first, the supports and the plates are that stage's."""
        actions = Actions(case, max(stage, 0))
        plates = [
            k
            for k, structure in enumerate(case.structures, len(case.boundaries))
            if isinstance(structure, Plate) and case.acts(structure.schedule, actions.stage)
        ]
        pairs = (np.broadcast_to(region.permeability or 0.0, 2) for region in case.regions)
        return cls(
            up=case.up_axis(dim),
            axisymmetric=axisymmetric,
            unit_weight=case.water_weight(stage),
            permeabilities=tuple(tuple(pair.tolist()) for pair in pairs),
            names=tuple(boundary.name for boundary in case.water_boundaries),
            heads=case.heads_in(stage),
            supports=tuple(k for k, b in enumerate(case.boundaries) if actions.holds(b)),
            plates=tuple(plates),
        )

    @property
    def outlets(self) -> tuple[str, ...]:
        """The names of the water boundaries, and then that of the other bare faces."""
        return (*self.names, BARE)

    def permeability(self, ground: SimplexMesh) -> Floats:
        """The permeability of each cell along each axis."""
        column = np.where(np.arange(ground.dim) == self.up, 1, 0)
        return np.array(self.permeabilities)[:, column][ground.region]

    def levels(self, outlets: Indices) -> Floats:
        """The head of some of the `outlets`. It is −∞ for a bare face, and for −1."""
        return np.array([*self.heads, -np.inf])[outlets]

    def shore_number(self, ground: SimplexMesh, k: int) -> int:
        """Where water boundary k stands among a ground's boundaries."""
        return len(ground.boundaries) - len(self.names) + k


@dataclass(frozen=True, eq=False)
class Aquifer:
    """The head is linear in each cell. Its nodes are the ground's vertices, twice along a plate."""

    problem: SeepageProblem
    ground: SimplexMesh

    @cached_property
    def sealed(self) -> np.ndarray:
        """Which facets lie on a plate."""
        return self.ground.on_boundaries(self.problem.plates)

    @cached_property
    def nodes(self) -> Indices:
        """The node at each vertex of each cell."""
        passable = self.ground.facets.inner & ~self.sealed
        return self.ground.joined(self.ground.dim + 1, passable[:, None]).astype(np.int64)

    @cached_property
    def patches(self) -> Indices:
        """A number for each node in each of its soils, at the (cells, vertices)."""
        keys = self.nodes * len(self.problem.permeabilities) + self.ground.region[:, None]
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def points(self) -> Floats:
        """The position of each node."""
        points = np.empty((self.nodes.max() + 1, self.ground.dim))
        points[self.nodes] = self.ground.corners
        return points

    @cached_property
    def heights(self) -> Floats:
        """The height of each node."""
        return self.points[:, self.problem.up].copy()

    @cached_property
    def facet_nodes(self) -> Indices:
        """The nodes of each facet, on its first side."""
        return self.ground.facets.on_sides(self.nodes)[:, 0]

    @cached_property
    def shore(self) -> Indices:
        """For each facet, the water boundary that it belongs to, or −1. On a plate, that is beyond it."""
        owner = np.full(len(self.sealed), -1)
        for k in range(len(self.problem.names)):
            owner[self.ground.facets_of(self.problem.shore_number(self.ground, k))] = k
        return owner

    @cached_property
    def facet_outlet(self) -> Indices:
        """For each facet, the one of the problem's `outlets` that water passes through there, or −1."""
        facets = self.ground.facets
        closed = facets.inner | self.ground.on_boundaries(self.problem.supports)
        if self.problem.axisymmetric:
            axis = on_axis(self.ground.points, self.ground.points[:, 0].max())
            closed |= axis[facets.vertices].all(axis=1)
        bare = len(self.problem.names)
        return np.select([self.sealed, self.shore >= 0, closed], [-1, self.shore, -1], bare)

    @cached_property
    def outlet(self) -> Indices:
        """The outlet of each node, or −1. Where two meet, it is the one with the higher water."""
        outlet = np.full(len(self.points), -1)
        for k in np.argsort([*self.problem.heads, -np.inf], kind="stable"):
            outlet[self.facet_nodes[self.facet_outlet == k]] = k
        return outlet

    @cached_property
    def _same_level(self) -> float:
        return ON_STEP * float(np.ptp(self.heights))

    @cached_property
    def given_head(self) -> Floats:
        """The head of the nodes under open water or on its edge. Elsewhere it is not a number.

        A facet within the ground holds water only where it is under pressure. Without any, it is an empty
        drain, which takes water as a seepage face does but has none to give.
        """
        depths = self.problem.levels(self.facet_outlet)[:, None] - self.heights[self.facet_nodes]
        holds_water = ~self.ground.facets.inner | (depths.max(axis=1) > self._same_level)
        wet = self.facet_nodes[holds_water[:, None] & (depths >= -self._same_level)]
        head = np.full(len(self.points), np.nan)
        head[wet] = self.problem.levels(self.outlet[wet])
        return head

    @property
    def in_empty_drain(self) -> np.ndarray:
        """Which nodes lie at the level of their water boundary, and yet have no water."""
        return self.exposed & (self.problem.levels(self.outlet) >= self.heights - self._same_level)

    @cached_property
    def highest_heads(self) -> Floats:
        """No node's head can be higher: that of the highest water, or its own height."""
        return np.maximum(np.nanmax(self.given_head, initial=-np.inf), self.heights)

    @cached_property
    def reach(self) -> float:
        """The height from the lowest node to the highest node or water."""
        return float(self.highest_heads.max() - self.heights.min())

    @cached_property
    def submerged(self) -> np.ndarray:
        """Which nodes have a given head."""
        return ~np.isnan(self.given_head)

    @cached_property
    def exposed(self) -> np.ndarray:
        """Which nodes lie on a seepage face. They have no pressure, and water can only leave."""
        return (self.outlet >= 0) & ~self.submerged

    @cached_property
    def permeability(self) -> Floats:
        """The permeability of each cell along each axis."""
        return self.problem.permeability(self.ground)

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each cell, or around an axis that of its ring."""
        around = 2 * np.pi * self.ground.corners[..., 0].mean(axis=1)
        return self.ground.volumes * (around if self.problem.axisymmetric else 1.0)

    @cached_property
    def _edges(self) -> tuple[Indices, Indices]:
        return topology.edges_of(self.nodes)

    @property
    def edges(self) -> Indices:
        """The two nodes of each edge."""
        return self._edges[0]

    @property
    def cell_edges(self) -> Indices:
        """The edges of each cell."""
        return self._edges[1]

    @cached_property
    def cell_conductances(self) -> Floats:
        """What each cell adds to each of its edges (i, j): −V ∇Nᵢ · k ∇Nⱼ."""
        first, second = np.transpose(list(combinations(range(self.ground.dim + 1), 2)))
        slopes = self.ground.gradients
        products = np.vecdot(slopes[:, first] * self.permeability[:, None], slopes[:, second])
        return -self.volumes[:, None] * products

    def connected(self, chosen: np.ndarray) -> Indices:
        """A number for each node. The chosen ones share it where edges between them join them."""
        ends = self.edges[chosen[self.edges].all(axis=1)].T
        return clusters.components(len(chosen), *ends)

    def on_nodes(self, fluxes: Floats) -> Floats:
        """What leaves each node along the edges, if these `fluxes` run from their first to their second."""
        first, second = (np.bincount(ends, fluxes, len(self.points)) for ends in self.edges.T)
        return first - second
