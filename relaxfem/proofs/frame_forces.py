"""The lower bound's proof for structures: their forces balance the soil, and lie within their limits.

Along an element the axial force N is quadratic and the moment M cubic. Each lies between its Bernstein
coefficients. The traction on a face is that of the soil's own stress, and a nail's bond is −N′.

What is missed is charged as in `stress_field`. An element beside soil passes its imbalance to the cells
there. Other misses are shares of the structure's measure: its own limit, but no more than the weakest
soil would carry over its length. They add up, because a member gathers them all.

A limit may be so small that rounding is a real share of it. But a member in soil can instead scale its
forces down until it fits, which hands the miss to the soil as a traction. The lesser charge counts.
"""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.case import Member
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.model.structures.frame import LEVER
from relaxfem.proofs import Unproven
from relaxfem.proofs.criterion import Coulomb, Limits

_SPREAD = 6.0  # the peak of a linear traction with a force at one end, over that force for a unit of length


class FrameScales(NamedTuple):
    """For each element: its limits, and what its misses are measured against."""

    limits: Limits
    measures: Limits
    of_soil: Floats  # the measure of the soil beside it, or zero


class Forces(NamedTuple):
    """The Bernstein coefficients, with a row for each element."""

    axial: Floats
    moment: Floats


class FrameResidual(NamedTuple):
    """What must act on a frame to hold it: a line load at the (elements, ends), and at the vertices."""

    along: Floats
    forces: Floats
    moments: Floats


class FrameForces:
    """The forces in a frame, held against its loads and limits. `beside` has the cell of each face."""

    def __init__(self, frame_loads: FrameLoads, forces: Forces | None) -> None:
        self.loads = frame_loads
        self.frame = frame = frame_loads.frame
        shapes = [(len(frame), 3), (len(frame), 4)]
        if forces is None or [values.shape for values in forces] != shapes:
            raise Unproven("its forces do not fit the case's structures")
        if not all(np.isfinite(values).all() for values in forces):
            raise Unproven("its forces in the structures are not numbers everywhere")
        axial = np.where(frame.free[:, None], forces.axial[:, :1], forces.axial)
        self.axial = axial * frame.of_kind(Member)[:, None]
        self.moment = forces.moment * frame.plate[:, None]
        self.bond = -2 * np.diff(self.axial) / frame.lengths[:, None]
        self.beside = frame.cells[frame.faces]

    def lacking(self, on_facets: Floats, loaded: bool) -> FrameResidual:
        """Where the soil lacks these tractions `on_facets`. If `loaded`, the fixed loads act."""
        frame, loads = self.frame, self.loads
        lengths = frame.lengths[:, None]
        tangents = frame.tangents[:, None]
        normals = frame.normals[:, None]
        soil = on_facets[frame.facet] * (frame.facet >= 0)[:, None, None]
        soil = np.where(loads.flipped[:, None, None], soil[:, ::-1], soil)
        shear = 3 * np.diff(self.moment)[:, [0, -1]] / lengths
        across = 6 * np.diff(self.moment, 2) / lengths**2
        along = soil + self.bond[..., None] * tangents + across[..., None] * normals
        senses = np.array([-1.0, 1.0])
        at_ends = self.axial[:, [0, -1], None] * tangents - shear[..., None] * normals
        forces = -loads.point * loaded
        moments = np.zeros(len(frame.points))
        np.add.at(forces, frame.vertices, senses[:, None] * at_ends)
        np.add.at(moments, frame.vertices, senses * self.moment[:, [0, -1]])
        return FrameResidual(along - loaded * (loads.line + loads.water_line), forces, moments)

    def fits(self, lacking: FrameResidual) -> list[tuple[Floats, Floats, Floats | float]]:
        """The sought load, what is lacking where it acts, and weights with which to compare the two."""
        line = self.loads.line_load * ~self.loads.held_along[:, None]
        point = self.loads.point_load * ~self.loads.held
        along = line, lacking.along, self.frame.lengths[:, None, None]
        return [along, (point, lacking.forces, 1 / self.frame.spans.max())]

    def force(self, lacking: FrameResidual) -> float:
        """The work of the supports on their motion."""
        along = self.frame.lengths @ np.vecdot(lacking.along.mean(axis=1), self.loads.moved_along)
        return float(along + (lacking.forces * self.loads.moved).sum())

    def left(self, lacking: FrameResidual, multiplier: float) -> FrameResidual:
        """What neither the sought load nor a support provides."""
        loads = self.loads
        along = (lacking.along - multiplier * loads.line_load) * ~loads.held_along[:, None]
        forces = (lacking.forces - multiplier * loads.point_load) * ~loads.held
        return FrameResidual(along, forces, lacking.moments * ~loads.clamped)

    def scales(self, limits: Limits, weakest: float, of_cells: Floats) -> FrameScales:
        """From the measures of the `weakest` soil, and of each cell."""
        frame = self.frame
        span = frame.spans[frame.owner]
        bond = np.minimum(limits.bond, weakest)
        grip = np.where(frame.plate, 1.0, frame.each(lambda s: getattr(s, "interface", 1.0)))
        force = np.minimum(limits.force, grip * bond * span)
        force[~frame.of_kind(Member)] = np.inf
        moment = np.minimum(limits.moment, LEVER * weakest * span**2)
        of_soil = np.where(frame.cells >= 0, of_cells[frame.cells], 0.0).max(axis=1)
        return FrameScales(limits, Limits(force, moment, bond), of_soil)

    def imbalance(self, left: FrameResidual, scales: FrameScales) -> Floats:
        """For each element, the share that is out of balance at its vertices, or along it in the air.

        A vertex falls to the member that it troubles least: to a plate, if there is one.
        """
        frame, lengths, measures = self.frame, self.frame.lengths, scales.measures
        shear = np.where(frame.plate, measures.moment / frame.spans[frame.owner], measures.force)

        def shares(forces: Floats, least: Floats | float) -> Floats:
            along = np.abs(np.matvec(forces, frame.tangents)).T
            across = np.abs(np.matvec(forces, frame.normals)).T
            return (along / np.maximum(measures.force, least) + across / np.maximum(shear, least)).T

        handed = scales.of_soil * lengths / _SPREAD
        at_ends = shares(left.forces[frame.vertices], handed)
        turning = np.maximum(measures.moment, handed * lengths / _SPREAD)
        at_ends += np.abs(left.moments[frame.vertices]) / turning[:, None]
        plated = np.isin(frame.vertices, frame.vertices[frame.plate])
        takes = frame.plate[:, None] | (~plated & frame.of_kind(Member)[:, None])
        least = np.full(len(frame.points), np.inf)
        np.minimum.at(least, frame.vertices[takes], at_ends[takes])
        in_air = shares(left.along, 0.0).max(axis=1) * lengths * (frame.facet < 0)
        return in_air + np.where(takes, least[frame.vertices], 0.0).sum(axis=1)

    def excess(self, scales: FrameScales, margin: float) -> Floats:
        """The share of its measure by which each element passes a limit that has given up `margin`."""
        frame = self.frame
        limits, measures, beside = scales
        moment = np.abs(self.moment).max(axis=1) + self.loads.moment_reserve
        sizes = np.abs(self.axial).max(axis=1), moment, np.abs(self.bond).max(axis=1)
        acts = frame.of_kind(Member), frame.plate, ~frame.cuts
        shares = np.zeros((4, len(frame)))
        for k, on in enumerate(acts):
            shares[k, on] = (sizes[k] - limits[k])[on] / measures[k][on] + margin
        shares[2] *= measures.bond / np.maximum(measures.bond, beside)
        buckling = np.maximum(measures.force, beside * frame.lengths / _SPREAD)
        shares[3] = -self.axial.min(axis=1) / buckling * ~frame.pushes
        return shares.max(axis=0).clip(min=0.0)

    def unlimited_miss(self, left: FrameResidual, limits: Limits, stress: float) -> float:
        """As a share of a `stress`: all that is out of balance, or that leans on a finite limit."""
        none = Limits(*np.full((3, len(self.frame)), np.inf))
        scales = self.scales(none, stress, np.full(len(self.loads.ground.cells), stress))
        sizes = (np.abs(values).max(axis=1) for values in (self.axial, self.moment, self.bond))
        parts = zip(sizes, limits, scales.measures, strict=True)
        leaning = max((size / measure * np.isfinite(limit)).max() for size, limit, measure in parts)
        return float(leaning + self.imbalance(left, scales).sum() + self.excess(scales, 0.0).max())

    def coulomb(self, factor: float, cohesion: Floats) -> Coulomb:
        """The law at the ends of the faces, from the soil's `cohesion` at the (cells, vertices)."""
        return Coulomb.reduced(self.loads, factor, self.loads.on_sides(cohesion)[self.frame.faces])

    def tractions(self, stress: Floats, added: Floats) -> tuple[Floats, Floats]:
        """There: the normal stress, with what is `added` in each cell, and the size of the shear stress."""
        frame = self.frame
        elements = frame.faces[0]
        normals = frame.normals[elements, None]
        tractions = np.matvec(self.loads.on_sides(stress)[frame.faces], normals)
        normal = np.vecdot(tractions, normals) + added[self.beside, None]
        return normal, np.abs(np.vecdot(tractions, frame.tangents[elements, None]))
