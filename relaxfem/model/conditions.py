"""What holds, loads and wets each cell and facet of a ground. Elements and proofs both start here.

Loads are total ones. Each cell has its weight and its pore pressure u. On each of its facets the
water beyond presses on it: open water, or that of the next cell.
"""

from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case.water import along
from relaxfem.meshing import topology
from relaxfem.model import actions
from relaxfem.model.ground import Ground
from relaxfem.model.question import Question
from relaxfem.model.supports import on_axis
from relaxfem.model.wetting import wetting

_CORRECTION = 2.0
"""The stress that evens out a misplaced load within one cell, over that load. It is an estimate."""


class Conditions:
    """`traction` has the fixed loads, and `load` the one that is multiplied. `moved` is the motion
    where a facet is `held`. `pins` marks each cell's second-order nodes that are held otherwise.
    """

    def __init__(self, question: Question, ground: Ground) -> None:
        self.question, self.ground = question, ground
        self.traction, self.load, self.moved = np.zeros((3, *ground.facets.normals.shape))
        self.held = np.zeros(self.moved.shape, bool)
        self.pins = np.zeros(ground.nodes().shape, bool)
        for number in range(len(question.case.boundaries)):
            self._apply(number)
        if question.axisymmetric:
            axis = on_axis(ground.nodes().reshape(-1, 2), ground.points[:, 0].max())
            self.pins[..., 0] |= axis.reshape(len(ground.cells), -1)

        self.share = question.actions.weight_shares[ground.region]  # of a cell's weight and water
        dry, soaked = actions.body_forces(question.case, ground.dim)
        self.weight = self.share[:, None] * dry[ground.region]
        self.soaked = self.share[:, None] * soaked[ground.region]  # further weight below the table
        self.up = question.case.up_axis(ground.dim)
        facets, water = ground.facets, question.actions.water
        outside = facets.normals[:, along(self.up)] * ~facets.inner
        self.in_cells = wetting(ground.corners, water, self.up)
        self.on_facets = wetting(ground.points[facets.vertices], water, self.up, np.sign(outside))

    def _apply(self, number: int) -> None:
        question, ground, dim = self.question, self.ground, self.ground.dim
        boundary, own = question.case.boundaries[number], ground.facets_of(number)
        traction, pressure = actions.surface_load(boundary, dim)
        traction = traction - pressure * ground.facets.normals[own]
        self.traction[own] += question.share(number) * traction
        if number == question.load and question.kind == "multiplier":
            self.load[own] = question.sought_share * traction
        if number == question.load and question.kind == "force":
            self.moved[own] = question.direction(dim)
        if question.holds(number):
            axes = actions.held_axes(boundary, dim)
            self.held[own] |= axes
            if question.displaced:
                motion = question.actions.share(boundary.schedule) * actions.motion(boundary, dim)
                self.moved[np.ix_(own, axes)] = motion[axes]
            if question.pinned and not len(own) and len(ground.boundaries[number]):
                self.pins[topology.second_order_nodes(ground.mesh, ground.group(number))] |= axes

    @property
    def mean_weight(self) -> Floats:
        """Each cell's total body force."""
        return self.weight + self.in_cells.wet_share[:, None] * self.soaked

    @cached_property
    def water_thrust(self) -> Floats:
        """The (facets, 2, dim) traction on each side, for each unit of water pressure on the facet.

        Where a support holds the facet, the water is part of that support's force.
        """
        facets = self.ground.facets
        shares = facets.senses * self.share[facets.cells]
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
        return (
            self.traction[:, None]
            + self.water_traction
            + behind[..., None] * facets.normals[:, None]
        )

    @property
    def water_charge(self) -> Floats:
        """About how much strength a lower bound loses in each cell, where the mesh misses the table."""
        true = self.share * self.in_cells.means(1).sum(axis=1)
        sines = np.sin(np.radians([kind.friction_angle for kind in self.question.strengths]))
        excess = np.abs(self.pore_pressure.mean(axis=1) - true)
        return excess * sines[self.ground.region] + self.reserve

    @cached_property
    def reserve(self) -> Floats:
        """The strength that a linear stress must keep in hand, in a cell that the table runs through.

        That stress carries the right forces, but a cell's weight, or a facet's open water, lies
        otherwise within it. Where the mesh follows the table, this is zero.
        """
        wet, facets = self.in_cells.wet_share, self.ground.facets
        heights = np.ptp(self.ground.corners[..., self.up], axis=1)
        misplaced = np.abs(self.soaked[:, self.up]) * np.minimum(wet, 1 - wet) * heights
        np.maximum.at(misplaced, facets.cells, self.open_water_misfit[:, None])
        return _CORRECTION * misplaced

    @property
    def water_misfit(self) -> Floats:
        """About the stress by which each cell misses its water: zero, if the mesh follows the table."""
        return self.reserve + np.abs(self.share) * self.in_cells.misfit(
            self.in_cells.linear_above()
        )

    @cached_property
    def load_stress(self) -> float:
        """The size of the stress that the fixed loads cause: half the body's weight, or a traction."""
        ground, water = self.ground, self.question.actions.water
        forces = np.abs(self.mean_weight)
        lift = np.abs(self.share) * self.in_cells.wet_share * ((water and water.unit_weight) or 0.0)
        forces[:, self.up] = np.maximum(forces[:, self.up], lift)
        weight = np.average(forces, axis=0, weights=ground.volumes) @ np.ptp(ground.points, axis=0)
        thrust = np.abs(self.skeleton_traction * ~self.held[:, None]).max()
        return float(max(weight / 2, np.abs(self.traction).max(), thrust))

    @cached_property
    def moving_area(self) -> float:
        """Of the support whose force is sought: per unit of length in a plane, and of the whole ring."""
        facets, moving = self.ground.facets, self.moved.any(axis=1)
        radii = self.ground.points[facets.vertices[moving], 0].mean(axis=1)
        around = 2 * np.pi * radii if self.question.axisymmetric else 1
        return float((facets.areas[moving] * around).sum())
