"""The five ways in which a frame resists. Each is a class, with its law, its limit and its strains.

A force is divided by its structure's length, and a moment by a share of the square of that. Each is then
of the size of a stress in the soil, as the solver's tolerances need.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Joint, Member, Structure
from relaxfem.materials.strength import UNBREAKABLE, Strength
from relaxfem.materials.structural import ForceLimit, Friction, Resistance
from relaxfem.model.structures.frame import LEFT_AND_RIGHT, LEVER, Frame, left_of
from relaxfem.numerics.discretisation import Block
from relaxfem.numerics.lines import LineElement, LineQuadrature, Nodes, geometry

_NO_LIMIT = ForceLimit(bounded=False)

type _Rows = tuple[Indices, Floats, Floats]
"""An element's nodes, the (elements, points, components, nodes, 2) work of a unit force, and the weights."""


class Links:
    """A row for each element that resists in one way, or for each of its faces.

    `unit` is the force, the moment or the traction that a stress of one stands for, and `cohesion` the
    limit as such a stress. It is NaN where it is the soil's own. `law` has each row's place among `laws`.
    """

    pairing: ClassVar[Floats]
    """The work of each of a lower bound's coefficients on each of an upper bound's, as a share."""
    stiffness_key: ClassVar[str | None] = None
    """Without one, it is as stiff as a film of the soil that it grips."""
    force: ClassVar[str | None] = None
    """Which of a member's forces its stress is."""

    def __init__(self, frame: Frame, elements: Indices, sides: Indices | None = None) -> None:
        self.frame = frame
        self.elements = elements
        self.sides = np.zeros(len(elements), int) if sides is None else sides
        self.unit = np.ones(len(elements))

    def _limit(self, limits: Floats, pushes: np.ndarray | bool, reduced: np.ndarray | bool) -> None:
        """Give the rows their laws. The arguments are for every element of the frame."""
        bounded = np.isfinite(limits)
        traits = np.column_stack(np.broadcast_arrays(bounded, pushes, reduced & bounded))
        distinct, self.law = np.unique(traits[self.elements], axis=0, return_inverse=True)
        self.laws: list[Resistance] = [ForceLimit(*each) for each in distinct.tolist()]
        self.cohesion = limits[self.elements] / self.unit

    def rows(self, element: LineElement, nodes: Nodes) -> _Rows:
        raise NotImplementedError

    def unstressed(self, points: int, supported: np.ndarray) -> np.ndarray:
        """The (rows, points) that have no force anyway, and so no room in their cones."""
        return np.zeros((len(self.elements), points), bool)


class _InSoil(Links):
    """The element's motion past the soil on one side. It is a cell as thick as it is long."""

    pairing = np.array([[3, 2, 1], [1, 2, 3]]) / 4

    def _directions(self, tangents: Floats) -> list[Floats]:
        """Those of its strains, at the (rows, points)."""
        return [tangents]

    def rows(self, element: LineElement, nodes: Nodes) -> _Rows:
        part = self.frame.select(self.elements)
        tangents, lengths = geometry(part, element.on_faces.places)
        shares = element.on_faces.weights * lengths
        jumps = np.hstack([-element.sampling, element.sampling])
        directions = np.stack(self._directions(tangents), axis=2)
        rows = np.einsum("eq,qn,eqki->eqkni", shares, jumps, directions)
        both = np.hstack([nodes.soil[self.elements, self.sides], nodes.own[self.elements]])
        return both, rows, shares * part.lengths[:, None]


def _friction(structure: Structure, soil: Strength) -> tuple[Friction, float]:
    """A face's law and its cohesion. A smooth face still opens where its soil would.

    A joint without cohesion has its apex at zero stress for any friction, and so it has for none.
    """
    if isinstance(structure, Joint):
        angle = structure.friction_angle
        cut_off = structure.tensile_strength
        if structure.smooth:
            return Friction(Strength(math.inf, cut_off=cut_off or 0.0)), 0.0
        strength = Strength(1.0, angle, angle, math.inf if cut_off is None else cut_off)
        return Friction(strength), structure.cohesion
    if not soil.can_fail:
        return Friction(UNBREAKABLE), math.inf
    share = getattr(structure, "interface", 1.0)
    return Friction(replace(soil, cohesion=1.0, von_mises=False), share or 1.0), math.nan


class Faces(_InSoil):
    """The soil opens and slips on them. Those of an absent structure are glued."""

    def __init__(self, frame: Frame, soils: Sequence[Strength], region: Indices) -> None:
        super().__init__(frame, *frame.faces)
        pairs = np.column_stack([frame.owner[self.elements], region[frame.cells[frame.faces]]])
        pairs[frame.tied[self.elements]] = -1
        distinct, self.law = np.unique(pairs, axis=0, return_inverse=True)
        glued = Friction(UNBREAKABLE), math.inf
        laws = [
            glued if k < 0 else _friction(frame.structures[k], soils[soil]) for k, soil in distinct
        ]
        self.laws = [law for law, _ in laws]
        self.cohesion = np.array([cohesion for _, cohesion in laws])[self.law]
        self.smooth = frame.smooth[self.elements]

    def _directions(self, tangents: Floats) -> list[Floats]:
        away = -LEFT_AND_RIGHT[self.sides, None, None] * left_of(tangents)
        return [away, tangents * ~self.smooth[:, None, None]]


class Bonds(_InSoil):
    """A nail slips through the soil."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame, *frame.bonds)
        self._limit(frame.values("bond"), pushes=True, reduced=True)


class _InMember(Links):
    """A member's own strain. It is a cell as thick as its structure is long."""

    stiffness_key = "axial_stiffness"
    force = "axial"

    def __init__(self, frame: Frame, chosen: np.ndarray) -> None:
        super().__init__(frame, np.flatnonzero(chosen))
        self.part = frame.select(self.elements)
        self.spans = frame.spans[self.part.owner]
        self._take_limits(frame.each(lambda structure: getattr(structure, "reduced", False)))

    def _take_limits(self, reduced: np.ndarray) -> None:
        self.unit = self.spans
        self._limit(self.frame.force_limits, self.frame.pushes, reduced)

    def _differences(
        self, element: LineElement, nodes: Nodes, matrix: Floats, directions: Floats
    ) -> tuple[Indices, Floats]:
        """Its nodes, and the rows for these sums of the element's differences in these directions."""
        numbers = np.hstack([nodes.own[self.elements], nodes.vertices[self.part.vertices]])
        return numbers, np.einsum("qr,rn,eri->eqni", matrix, element.differences, directions)

    def _weights(self, rule: LineQuadrature, lengths: Floats) -> Floats:
        return rule.weights * lengths * self.spans[:, None]


class Stretching(_InMember):
    """A plate, a geogrid or a nail stretches."""

    pairing = np.array([[6, 3, 1, 0], [0, 2, 2, 0], [0, 1, 3, 6]]) / 6

    def rows(self, element: LineElement, nodes: Nodes) -> _Rows:
        tangents = geometry(self.part, element.at)[0]
        numbers, rows = self._differences(element, nodes, element.stretching, tangents)
        # The stretch is a projected one, so every point has the mean length.
        lengths = geometry(self.part, element.axial.places)[1] @ element.axial.weights
        return numbers, rows[:, :, None], self._weights(element.axial, lengths[:, None])

    def unstressed(self, points: int, supported: np.ndarray) -> np.ndarray:
        """A geogrid's loose ends."""
        frame, ends = self.frame, self.part.vertices
        alone = np.bincount(frame.vertices[frame.of_kind(Member)].ravel())[ends] == 1
        marks = super().unstressed(points, supported)
        marks[:, [0, -1]] = alone & ~supported[ends] & ~self.part.pushes[:, None]
        return marks


class Bending(_InMember):
    """A plate bends."""

    pairing = np.array([[4, 1, 0], [0, 1, 0], [0, 1, 0], [0, 1, 4]]) / 4
    stiffness_key = "bending_stiffness"
    force = "moment"

    def _take_limits(self, reduced: np.ndarray) -> None:
        self.unit = LEVER * self.spans**2
        self._limit(self.frame.values("plastic_moment"), pushes=True, reduced=reduced)

    def rows(self, element: LineElement, nodes: Nodes) -> _Rows:
        tangents, lengths = geometry(self.part, element.at)
        across = left_of(tangents) / lengths[..., None]
        numbers, rows = self._differences(element, nodes, element.bending, across)
        rows = np.pad(rows, ((0, 0), (0, 0), (0, 2), (0, 0)))
        rows[:, 0, -2, 0] = -1 / nodes.lever
        rows[:, -1, -1, 0] = 1 / nodes.lever
        numbers = np.hstack([numbers, nodes.rotations[self.part.vertices]])
        lengths = geometry(self.part, element.bent.places)[1]
        return numbers, rows[:, :, None], self._weights(element.bent, lengths)


class Bars(_InMember):
    """A strut or a free length, which has one force from end to end."""

    pairing = np.ones((1, 1))

    def rows(self, element: LineElement, nodes: Nodes) -> _Rows:
        rows = np.stack([-self.part.tangents, self.part.tangents], axis=1)[:, None, None]
        return nodes.vertices[self.part.vertices], rows, (self.part.lengths * self.spans)[:, None]


KINDS: tuple[type[Links], ...] = (Faces, Bonds, Stretching, Bending, Bars)
"""Checkpoints have the points of each law in this order."""


class FrameLinks(list[Links]):
    """Those that a frame has, in the order of `KINDS`."""

    def __init__(self, frame: Frame, soils: Sequence[Strength], region: Indices) -> None:
        """`soils` has each region's strength, and `region` each cell's."""
        self.faces = Faces(frame, soils, region)
        self.bending = Bending(frame, frame.plate)
        self.bars = Bars(frame, frame.free & ~frame.jacked)
        stretching = Stretching(frame, frame.of_kind(Member) & ~frame.free)
        every = self.faces, Bonds(frame), stretching, self.bending, self.bars
        super().__init__(links for links in every if len(links.elements))
        # Each is a region of points. The first has no limit.
        self.laws = list(dict.fromkeys([_NO_LIMIT, *(law for links in self for law in links.laws)]))

    def blocks(
        self, element: LineElement, nodes: Nodes, size: int, first: int, supported: np.ndarray
    ) -> list[Block]:
        """One for each, with strains of that `size`. The `laws` are the regions from `first` on.

        `supported` marks the vertices that are held.
        """
        blocks = []
        for links in self:
            numbers, rows, weights = links.rows(element, nodes)
            scales = links.unit[:, None] / weights
            rows = rows.reshape(*rows.shape[:3], -1) * scales[..., None, None]
            rows = np.pad(rows, ((0, 0), (0, 0), (0, size - rows.shape[2]), (0, 0)))
            operator = rows.reshape(len(numbers), -1, rows.shape[3])
            laws = np.array([self.laws.index(law) for law in links.laws])[links.law, None]
            region = first + np.where(links.unstressed(weights.shape[1], supported), 0, laws)
            blocks.append(Block(numbers, operator, weights, region))
        return blocks
