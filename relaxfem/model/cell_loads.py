"""What holds, loads and wets each cell and facet of a ground. Elements and proofs both start here.

Loads are total ones. Each cell has its weight and its pore pressure u. On each of its facets the
water beyond presses on it: open water, or that of the next cell.
"""

from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Seismic
from relaxfem.meshing import topology
from relaxfem.model import actions, overburden
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cohesion import Cohesion
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.supports import on_axis
from relaxfem.model.water.pore_pressure import PorePressure
from relaxfem.model.water.wetting import Wetting

_CORRECTION = 2.0
"""The stress that evens out a misplaced load within one cell, over that load. It is an estimate."""


class CellLoads:
    """`traction` has the fixed loads at each facet's vertices, and `load` the one that is multiplied.
    `moved` is the motion where a facet is `held`. `pins` marks each cell's second-order nodes that are
    held otherwise. `load_sizes` tells the facets of different loads apart.
    """

    def __init__(self, question: BoundsProblem, ground: SimplexMesh) -> None:
        self.question, self.ground = question, ground
        self.traction, self.load = np.zeros((2, *ground.facets.vertices.shape, ground.dim))
        self.moved = np.zeros(ground.facets.normals.shape)
        self.load_sizes = np.zeros((len(self.load), 2))
        self.held = np.zeros(self.moved.shape, bool)
        self.pins = np.zeros(ground.nodes().shape, bool)
        for number in range(len(question.case.boundaries)):
            self._apply(number)
        if question.axisymmetric:
            axis = on_axis(ground.nodes().reshape(-1, 2), ground.points[:, 0].max())
            self.pins[..., 0] |= axis.reshape(len(ground.cells), -1)

        case = question.case
        self.up = case.up_axis(ground.dim)
        self.share = question.actions.weight_shares[ground.region]  # of a cell's weight and water
        weight, inertia = (
            self.share[:, None] * np.array(forces(case, ground.dim))[:, ground.region]
            for forces in (actions.body_forces, actions.inertia)
        )
        quake = case.seismic or Seismic()
        shaken, sought = question.load_shares(quake, quake.schedule)
        # Each is a body force, and what is added to that below the table.
        self.weight, self.soaked = weight + shaken * inertia
        self.load_weight, self.load_soaked = sought * inertia

        if case.flows and not question.flow:
            raise ValueError("the case's flow has not been solved")
        size = float(np.ptp(ground.points, axis=0).max())
        self.water = PorePressure(case, question.stage, question.flow, ground.dim, size)
        self.soaking, self.in_cells = self.water.pieces(ground)
        self.on_facets = self.water.common.on_facets(ground)
        self.ratio_bends = np.empty(0)
        if self.water.ratios[ground.region].any() and ground.dim == 2:
            self._add_ratios()
        self.cohesion = Cohesion(question, ground)

        self.frame_loads: FrameLoads | None = None
        self.cut = self.nailed = np.zeros(len(self.held), bool)  # the facets of the frame
        if question.routes:
            self.frame_loads = FrameLoads(question, ground, self.water.common, self.in_cells)
            cuts = self.frame_loads.frame.cuts
            self.cut = self.frame_loads.facets(cuts)
            self.nailed = self.frame_loads.facets(~cuts)

    def _add_ratios(self) -> None:
        """Solids with a pore pressure ratio are refused before they are solved."""
        ground = self.ground
        count = len(ground.cells)
        present = np.ones(count, bool)
        above = overburden.of_present_cells(self.question.case, ground.mesh, ground.region, present)
        self.ratio_bends = self.water.ratio_bends(ground, above)
        parts = self.in_cells, self.water.ratio_pieces(ground, above, self.ratio_bends)
        self.in_cells = Wetting.joined(count, [(np.arange(count), part) for part in parts])

    def _apply(self, number: int) -> None:
        question, ground, dim = self.question, self.ground, self.ground.dim
        boundary = question.case.boundaries[number]
        rows = ground.facets_of(number)
        facets = ground.facets
        load = actions.surface_load(boundary, dim)
        traction = load.at(ground.points[facets.vertices[rows]], facets.normals[rows, None])
        shares = question.load_shares(boundary, boundary.schedule)
        self.traction[rows] += shares[0] * traction
        self.load[rows] += shares[1] * traction
        self.load_sizes[rows] += np.abs(shares) * np.linalg.norm(traction, axis=2).max(initial=0.0)
        if number == question.load and question.kind == "force":
            self.moved[rows] = question.direction(dim)
        if question.holds(number):
            axes = actions.held_axes(boundary, dim)
            self.held[rows] |= axes
            if question.displaced:
                motion = question.actions.share(boundary.schedule) * actions.motion(boundary, dim)
                self.moved[np.ix_(rows, axes)] = motion[axes]
            if question.pinned and not len(rows) and len(ground.boundaries[number]):
                self.pins[topology.second_order_nodes(ground.mesh, ground.group(number))] |= axes

    def pores_on(self, facets: Indices) -> Wetting:
        """In a plane: the pore pressure behind some outer facets."""
        cells = self.ground.facets.cells[facets, 0]
        corners = self.ground.facets.nodes[facets, 0, :2]
        return self.in_cells.on_edges(cells, corners).scaled(self.share[cells])

    @property
    def mean_weight(self) -> Floats:
        """Each cell's total body force."""
        return self.weight + self.soaking.wet_share[:, None] * self.soaked

    @property
    def mean_load_weight(self) -> Floats:
        """Each cell's body force from an earthquake that is multiplied."""
        return self.load_weight + self.soaking.wet_share[:, None] * self.load_soaked

    @property
    def unbroken(self) -> np.ndarray:
        """Where a velocity must not jump: under a load, along a nail, or beside a soil's own water."""
        case, ground = self.question.case, self.ground
        own_water = np.array([case.wet and not region.shares_water for region in case.regions])
        beside = own_water[ground.region[ground.facets.cells]].any(axis=1)
        return (self.load_sizes.any(axis=1) | self.nailed | beside) & ~self.cut

    @cached_property
    def water_thrust(self) -> Floats:
        """The (facets, 2, dim) traction on each side, for each unit of water pressure on the facet.

        Where a support holds the facet, the water is part of that support's force. Where the frame
        cuts it, the water is the `frame_loads`'s.
        """
        facets = self.ground.facets
        shares = facets.senses * self.share[facets.cells] * ~self.cut[:, None]
        return -shares[..., None] * (facets.normals * ~self.held)[:, None]

    @cached_property
    def water_traction(self) -> Floats:
        """The linear traction of the water on both sides of each facet, at its vertices."""
        return self.on_facets.nearest_linear()[..., None] * self.water_thrust.sum(axis=1)[:, None]

    @cached_property
    def open_water_misfit(self) -> Floats:
        """On each facet, the most by which the true traction differs from that."""
        misfit = self.on_facets.misfit(self.on_facets.nearest_linear())
        return misfit * np.linalg.norm(self.water_thrust.sum(axis=1), axis=1)

    @cached_property
    def pore_pressure(self) -> Floats:
        """At the (cells, vertices): a linear one that is nowhere less than the true one."""
        return self.share[:, None] * self.in_cells.linear_above()

    @cached_property
    def skeleton_force(self) -> Floats:
        """Each cell's weight, less the gradient of that pore pressure."""
        pores = self.pore_pressure
        return self.mean_weight - np.vecmat(pores - pores[:, :1], self.ground.gradients)

    @cached_property
    def skeleton_traction(self) -> Floats:
        """At each facet's vertices: the fixed loads, and the water less the pore pressure behind it."""
        facets = self.ground.facets
        behind = np.vecmat(facets.senses, facets.on_sides(self.pore_pressure))
        return self.traction + self.water_traction + behind[..., None] * facets.normals[:, None]

    @property
    def charge(self) -> Floats:
        """About how much strength a lower bound loses in each cell, where the mesh misses its water."""
        true = self.share * self.in_cells.means(1).sum(axis=1)
        sines = np.sin(np.radians([kind.friction_angle for kind in self.question.strengths]))
        excess = np.abs(self.pore_pressure.mean(axis=1) - true)
        excess += self.water.common.missed(self.ground)
        return excess * sines[self.ground.region] + self.reserve + self.cohesion.loss

    @property
    def _strongest_multiplier(self) -> float:
        quake = self.question.case.seismic or Seismic()
        return 1 / (max(abs(quake.horizontal), abs(quake.vertical)) or 1.0)

    @property
    def most_multiplier(self) -> float:
        """The multiplier up to which the `reserve` holds: a seismic coefficient of one, or any."""
        wet = self.soaking.wet_share
        uneven = self.load_soaked[(wet > 0) & (wet < 1)].any()
        return self._strongest_multiplier if uneven else np.inf

    @cached_property
    def reserve(self) -> Floats:
        """The strength that a linear stress must keep in hand, in a cell that the table runs through.

        That stress carries the right forces, but a cell's weight, or a facet's open water, lies
        otherwise within it. Where the mesh follows the table, this is zero.
        """
        wet, facets = self.soaking.wet_share, self.ground.facets
        uneven = np.abs(self.soaked) + self._strongest_multiplier * np.abs(self.load_soaked)
        misplaced = np.vecdot(uneven, np.ptp(self.ground.corners, axis=1))
        misplaced *= np.minimum(wet, 1 - wet)
        np.maximum.at(misplaced, facets.cells, self.open_water_misfit[:, None])
        if loads := self.frame_loads:
            faces = loads.frame.faces
            np.maximum.at(misplaced, loads.frame.cells[faces], loads.water_misfit[faces[0]])
        return _CORRECTION * misplaced

    @property
    def water_misfit(self) -> Floats:
        """About the stress by which each cell misses its water: zero, if the mesh follows the table."""
        misfit = self.in_cells.misfit(self.in_cells.linear_above())
        return self.reserve + np.abs(self.share) * misfit

    @cached_property
    def load_stress(self) -> float:
        """The size of the stress that the fixed loads cause: half the body's weight, or a traction."""
        forces = np.abs(self.mean_weight)
        water = self.question.case.water_weight(self.question.stage)
        lift = np.abs(self.share) * self.in_cells.wet_share * water
        forces[:, self.up] = np.maximum(forces[:, self.up], lift)
        thrust = np.abs(self.skeleton_traction * ~self.held[:, None]).max()
        if loads := self.frame_loads:
            thrust = max(thrust, loads.stress_of(loads.line + loads.water_line, loads.point))
        return float(max(self._stress_of(forces), np.abs(self.traction).max(), thrust))

    def _stress_of(self, forces: Floats) -> float:
        means = np.average(np.abs(forces), axis=0, weights=self.ground.volumes)
        return float(means @ np.ptp(self.ground.points, axis=0)) / 2

    @cached_property
    def unit_stress(self) -> float:
        """The same for the load that is multiplied."""
        stress = max(float(np.abs(self.load).max()), self._stress_of(self.mean_load_weight))
        if loads := self.frame_loads:
            stress = max(stress, loads.stress_of(loads.line_load, loads.point_load))
        return stress

    @cached_property
    def moving_area(self) -> float:
        """The area of the sought support: per unit of length in a plane, or that of the whole ring."""
        facets = self.ground.facets
        moving = self.moved.any(axis=1)
        radii = self.ground.points[facets.vertices[moving], 0].mean(axis=1)
        around = 2 * np.pi * radii if self.question.axisymmetric else 1
        on_plates = self.frame_loads.moving_length if self.frame_loads else 0.0
        return float((facets.areas[moving] * around).sum() + on_plates)
