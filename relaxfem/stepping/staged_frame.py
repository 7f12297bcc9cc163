"""A run's frame in one stage: its blocks beside the cells, with their laws.

The mesh is cut for good. Where a structure is absent, its two faces are glued to each other, so that the
soil is whole. When it arrives they keep their traction, and so nothing moves.
"""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Boundary, Case, Member, Schedule
from relaxfem.case.water import ON_STEP
from relaxfem.materials import structural, tensors
from relaxfem.materials.base import Material
from relaxfem.materials.structural import Friction
from relaxfem.model import actions
from relaxfem.model.structures import loading, placing
from relaxfem.model.structures.frame import LEFT_AND_RIGHT, left_of
from relaxfem.model.water.pore_pressure import Groundwater
from relaxfem.numerics import lines
from relaxfem.numerics.discretisation import Block, Discretisation, sum_at_nodes
from relaxfem.numerics.links import KINDS, FrameLinks, Links
from relaxfem.stepping.domain import FrameDofMap

_FILM = 1e-3
"""Of its element's length. Before it slips, a face or a bond is as stiff as a film of soil so thin."""
_SOFTEST = 0.5
"""Of the modulus a little way into the soil. A film is no softer, or it would govern where that is zero."""
_INWARDS = 1 / 3  # of an element's length: that way


def _moduli(material: Material, heights: Floats) -> Floats:
    """At some heights: the constrained modulus and the shear modulus."""
    law = material.at(heights)
    constrained = law.bulk_modulus + 4 / 3 * law.shear_modulus
    return np.stack(np.broadcast_arrays(constrained, law.shear_modulus), axis=-1)


class StagedFrame:
    """`everywhere` is the stage's frame, and `frame` the part of it that this rank has: all or nothing.

    `whole` has the points of the cells, and then those of the frame's `materials`.
    """

    def __init__(
        self,
        case: Case,
        cells: Discretisation,
        frame_dofs: FrameDofMap,
        stage: int,
        present: np.ndarray,
    ) -> None:
        self.case, self.frame_dofs, self.element = case, frame_dofs, frame_dofs.element
        built = frame_dofs.built
        first = len(case.regions)
        self._soils = placing.soil_strengths(case)
        self.guides = built.guides[stage + 1]
        self.everywhere = built.frame.during(case, stage, present)
        self.links = FrameLinks(self.everywhere, self._soils, built.cell_region)
        self.here = cells.comm.rank == 0
        self.frame = self.everywhere.select(np.full(len(self.everywhere), self.here))
        soil = frame_dofs.soil[self.frame.number]
        self.nodes = lines.numbered(self.frame, self.element, frame_dofs.first, soil)
        self.blocks: dict[Links, Block] = {}
        if self.here:
            supported = loading.supported(case, self.frame)
            blocks = self.links.blocks(self.element, self.nodes, cells.size, first, supported)
            self.blocks = dict(zip(self.links, blocks, strict=True))
        self._smooth = np.zeros((0, 0), bool)
        if (faces := self.links.faces) in self.blocks:
            self._smooth = faces.smooth[:, None] | self._unpin_tips(faces, self.blocks[faces])

        self.whole = Discretisation(cells.comm, cells.index_map, cells.node_positions, False)
        self.whole.use([*cells.blocks, *self.blocks.values()], first + len(self.links.laws))
        self.in_cells = len(cells.point_weights)
        properties = self.at_points({links: self._properties(links) for links in self.blocks}, 5)
        self.materials = [
            structural.in_steps(law, properties[at, 0], np.ascontiguousarray(properties[at, 1:]))
            for law, at in zip(self.links.laws, self.whole.regions[first:], strict=True)
        ]

    def _unpin_tips(self, faces: Links, block: Block) -> np.ndarray:
        """Give the friction of each point at a buried tip to its neighbour. Return marks on those points.

        Both faces hold the same node of the soil there. So they could squeeze the tip at no cost, and their
        friction would pin it.
        """
        soil = self.nodes.soil[faces.elements, :, :2]
        buried = (self.frame.cells >= 0).all(axis=1) & self.frame.of_kind(Member)
        angles = np.array([cast(Friction, law).soil.friction_angle for law in faces.laws])
        gripped = buried[faces.elements] & (angles[faces.law] > 0)
        tips = np.zeros((len(soil), len(self.element.on_faces.places)), bool)
        tips[:, [0, -1]] = (soil[:, 0] == soil[:, 1]) & gripped[:, None]
        slips = block.operator[:, 1::4]
        face, tip = np.nonzero(tips)
        inner = np.where(tip, tip - 1, 1)
        shares = block.weights[face, tip] / block.weights[face, inner]
        slips[face, inner] += slips[face, tip] * shares[:, None]
        slips[face, tip] = 0.0
        return tips

    def at_points(self, values: Mapping[Links, np.ndarray], width: int) -> Floats:
        """A row for each point of the whole, from some links' (elements, points, width). Others are zero."""
        parts = [
            np.broadcast_to(values.get(links, 0.0), (*block.weights.shape, width))
            for links, block in self.blocks.items()
        ]
        rows = [part.reshape(-1, width) for part in parts]
        return self.whole.from_blocks([np.zeros((self.in_cells, width)), *rows])

    def by_links(self, values: Floats) -> dict[Links, Floats]:
        """The (elements, points, width) values of each of the links, from a row for each point."""
        parts = zip(self.blocks.items(), self.whole.by_block(values)[1:], strict=True)
        return {links: rows.reshape(*block.weights.shape, -1) for (links, block), rows in parts}

    def _of_soil(self, links: Links) -> Floats:
        """At the points of faces or bonds: the soil's cohesion, and its two moduli in a thin film.

        On a step of a table, a point has the value along its own element or, if that is level, on its own
        side.
        """
        part = self.frame.select(links.elements)
        up = self.case.up_axis(2)
        heights = part.at(self.element.on_faces.places)[0][..., up]
        middles = part.ends[..., up].mean(axis=1, keepdims=True)
        inwards = (LEFT_AND_RIGHT[links.sides] * part.normals[:, up] * part.lengths)[:, None]
        small = 2 * ON_STEP * self.frame_dofs.size
        level = np.ptp(heights, axis=1, keepdims=True) <= small
        beside = heights + small * np.sign(np.where(level, inwards, middles - heights))
        regions = self.frame_dofs.built.cell_region[self.frame.cells[links.elements, links.sides]]
        properties = np.empty((*heights.shape, 3))
        for k in np.unique(regions).tolist():
            material = self.case.regions[k].material
            rows = regions == k
            steps = [t.rows[1:, 0][np.diff(t.rows[:, 0]) == 0] for t in material.tables.values()]
            on_step = np.abs(heights[rows, :, None] - np.concatenate([[], *steps])) < small
            at = np.where(on_step.any(axis=2), beside[rows], heights[rows])
            table = material.tables.get("cohesion")
            properties[rows, :, 0] = table(at) if table else self._soils[k].cohesion
            within = _moduli(material, (middles + _INWARDS * inwards)[rows])
            properties[rows, :, 1:] = np.maximum(_moduli(material, at), _SOFTEST * within)
        return properties

    def _properties(self, links: Links) -> Floats:
        """At a block's points: the cohesion, and then the four moduli."""
        if links.stiffness_key:
            stiffness = self.frame.values(links.stiffness_key) * self.frame.spans[self.frame.owner]
            modulus = stiffness[links.elements] / links.unit**2
            return np.column_stack([links.cohesion, *4 * [modulus]])[:, None]
        of_soil, constrained, shear = np.moveaxis(self._of_soil(links), 2, 0)
        cohesion = np.where(np.isnan(links.cohesion[:, None]), of_soil, links.cohesion[:, None])
        # A face opens, and a bond slips.
        first = constrained if links is self.links.faces else shear
        return np.dstack([cohesion, np.dstack([first, shear, shear, shear]) / _FILM])

    def identities(self) -> tuple[Indices, np.ndarray, Indices]:
        """For each point of the whole: a number that it has in every stage, or −1 in a cell. Then whether it
        is tied, and the cell whose soil it grips, or −1.
        """
        frame = self.frame
        values = {}
        for links, block in self.blocks.items():
            rows = 2 * (len(KINDS) * frame.number[links.elements] + KINDS.index(type(links)))
            if links is self.links.faces:
                rows += links.sides
            numbers = rows[:, None] * len(self.element.at) + np.arange(block.weights.shape[1])
            cells = frame.cells[links.elements, links.sides]
            if links.stiffness_key:
                cells = np.full(len(cells), -1)
            traits = numbers + 1, frame.tied[links.elements, None], cells[:, None] + 1
            values[links] = np.dstack(np.broadcast_arrays(*traits))
        numbers, tied, cells = self.at_points(values, 3).astype(int).T
        return numbers - 1, tied > 0, cells - 1

    def sheared(self) -> Floats:
        """One for each component of each point's stress, but zero for the shear of a smooth face."""
        return 1 - self.at_points({self.links.faces: self._smooth[..., None] * np.eye(4)[1]}, 4)

    def locked(self) -> Floats:
        """The stress with which each point arrives: none, unless a jack has held it in the stage before."""
        bars = self.links.bars
        forces = loading.prestresses(self.everywhere)[bars.elements] / bars.unit
        return self.at_points({bars: forces[:, None, None] * np.eye(4)[0]}, 4)

    def gripping(self, stress: Floats) -> Floats:
        """The faces' stress that matches the soil's, which is given at the (elements, sides, points)."""
        if (faces := self.links.faces) not in self.blocks:
            return self.at_points({}, 4)
        of_soil = stress[self.frame.number[faces.elements], faces.sides]
        matrices = np.tensordot(of_soil, tensors.BASIS[:4, :2, :2], axes=1)
        tangents, normals = self.directions
        normals = normals[faces.elements, faces.sides]
        tractions = np.matvec(matrices, normals)
        parts = [np.vecdot(tractions, each) for each in (normals, tangents[faces.elements])]
        return self.at_points({self.links.faces: np.dstack([*parts, *0 * np.array(parts)])}, 4)

    @property
    def directions(self) -> tuple[Floats, Floats]:
        """At the points of the faces: each element's tangent, and the normal out of the soil on each side."""
        tangents = lines.geometry(self.frame, self.element.on_faces.places)[0]
        return tangents, -LEFT_AND_RIGHT[:, None, None] * left_of(tangents)[:, None]

    def motions(self, displacement: Floats) -> Floats:
        """At the (elements, 3, points): its own displacement, and that past the soil on each side."""
        frame = self.frame
        nodal = displacement.reshape(-1, 2)
        places = self.element.on_faces.places
        along = self.element.sampling @ nodal[self.nodes.own]
        ends = nodal[self.nodes.vertices[frame.vertices]]
        along[frame.free] = np.column_stack([1 - places, places]) @ ends[frame.free]
        # The highest polynomial along a nail strains nothing, so once it slips only its vertices tell that.
        top = np.polynomial.Legendre.basis(len(places) - 1, [0, 1])(places)
        amounts = np.matvec(ends - along[:, [0, -1]], frame.tangents) @ top[[0, -1]] / 2
        along += np.outer(amounts * frame.of_kind(Member), top)[..., None] * frame.tangents[:, None]
        past = along[:, None] - self.element.sampling @ nodal[self.nodes.soil]
        return np.hstack([along[:, None], past * ~frame.free[:, None, None, None]])

    def _nodal(self, line: Floats, point: Floats | float = 0.0) -> Floats:
        """The nodal vector of a load along the elements, at the points of the faces, and at the vertices."""
        rule = self.element.on_faces
        shares = rule.weights * lines.geometry(self.frame, rule.places)[1]
        along = self.element.sampling.T @ (shares[..., None] * line)
        force = sum_at_nodes(len(self.whole.node_positions), self.nodes.own, along)
        if self.here:
            force[self.nodes.vertices] += point
        return self.whole.share(force.ravel(), add_ghosts=True)

    def forces(self) -> Iterator[tuple[object, Schedule, Floats]]:
        """The cause, the schedule and the nodal vector of each load but the water."""
        positions = self.frame.at(self.element.on_faces.places)[0]
        for load in loading.loads_on(self.case, self.frame, positions, self.directions[0]):
            yield load.cause, load.schedule, self._nodal(load.line, load.point)

    def water_forces(self, stage: int, water: Groundwater, pores: Floats) -> list[Floats]:
        """The nodal vector that comes on with each region's weight.

        On a face its pore water takes the place of open water. `pores` has that at the (elements, sides,
        ends) of the frame of all stages.
        """
        frame, built = self.frame, self.frame_dofs.built
        ponds = built.ponds[stage + 1]
        regions = np.where(frame.cells >= 0, built.cell_region[frame.cells], -1)
        timings = [actions.weight_schedule(region) for region in self.case.regions]
        apart = np.array([*(timing != timings[ponds.region] for timing in timings), True])
        flooded = apart[regions] & frame.cuts[:, None]
        pieces = ponds.pressure(frame, water, flooded)
        # A plate gets the true force and moment. A sheet hands its water on to the soil, as that has it.
        on_plates = np.repeat(frame.plate, 2)[:, None]
        outside = np.where(on_plates, pieces.nearest_linear(), pieces.at_vertices())
        outside = outside.reshape(-1, 2, 2)
        inside = pores[frame.number] * frame.cuts[:, None, None]
        forces = []
        for k in range(len(self.case.regions)):
            pressure = (regions == k)[..., None] * (inside - outside)
            if k == ponds.region:
                pressure += outside
            line = self.frame_dofs.between(pressure)[..., None] * self.directions[1]
            forces.append(self._nodal(line.sum(axis=1)))
        return forces

    def held(self, boundary: Boundary) -> tuple[Indices, Indices]:
        """The unknowns of the displacements that a boundary prescribes, and those of the rotations."""
        if not self.here:
            return np.empty(0, int), np.empty(0, int)
        support = loading.support_of(self.case, self.frame, boundary)
        marks = np.zeros((len(self.whole.node_positions), 2), bool)
        np.logical_or.at(marks, self.nodes.own, support.along[:, None])
        marks[self.nodes.vertices] |= support.vertices
        return np.flatnonzero(marks), 2 * self.nodes.rotations[support.clamped]

    @property
    def dofs(self) -> slice:
        """The frame's unknowns, in a nodal vector."""
        first = 2 * self.frame_dofs.first
        return slice(first, first + 2 * self.frame_dofs.count) if self.here else slice(0)

    def idle(self) -> np.ndarray:
        """Which of those are held: nothing resists them, or they are the far end of a strut, or a guide."""
        if not self.here:
            return np.zeros(0, bool)
        held = lines.unresisted(list(self.blocks.values()), len(self.whole.node_positions))
        held[self.nodes.vertices[self.frame.fixed]] = True
        for vertex, axis in self.guides:
            held[self.nodes.vertices[vertex], axis] = True
        return held.ravel()[self.dofs]
