"""The elements of a frame: one for load steps, and one for each bound.

Each has nodes of its own, as many as the soil's facet beside it: at its start, at its end, and between.
It also reaches the frame's vertices A and B, and their rotations. Its strains are sums of a few
differences of those displacements, along the element and across it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Member
from relaxfem.materials.structural import ForceLimit, Resistance
from relaxfem.meshing import reference
from relaxfem.model.structures.frame import LEFT_AND_RIGHT, Frame, left_of
from relaxfem.model.structures.links import LEVER, Links
from relaxfem.numerics.discretisation import Block

_ONE_LINE = 1e-10  # the square of an angle. Directions that differ by less are one.
_CANCELLED = 1e-12  # of the largest entry in a row of an operator. A smaller one is rounding.
_NO_LIMIT = ForceLimit(bounded=False)


class LineQuadrature(NamedTuple):
    """Points along an element, with their shares of its length."""

    places: Floats
    weights: Floats

    @classmethod
    def even(cls, count: int) -> "LineQuadrature":
        """For Bernstein coefficients, and the like."""
        return cls(np.linspace(0, 1, count), np.full(count, 1 / count))


class LineElement(NamedTuple):
    """Its matrices. A row of `stretching` is an elongation, and one of `bending` a change of angle."""

    on_faces: LineQuadrature
    sampling: Floats  # from its own nodes to those points
    differences: Floats  # from its own nodes, A and B
    at: Floats  # where each difference is taken
    axial: LineQuadrature
    stretching: Floats  # from the differences along it
    bent: LineQuadrature
    bending: Floats  # from the differences across it, over its length
    continuous: bool  # whether a plate's own end nodes are A and B


def _of_polygon(control: Floats, continuous: bool) -> LineElement:
    """A chain of links through A, some control points and B. Each may stretch, and turn against the next."""
    count = len(control)
    chain = np.vstack(
        [np.eye(count + 2)[count], np.pad(control, ((0, 0), (0, 2))), np.eye(count + 2)[-1]]
    )
    differences = np.diff(chain, axis=0)
    links = np.eye(count + 1)[1:-1] if continuous else np.eye(count + 1)
    bending = np.diff(np.pad(len(links) * links, ((1, 1), (0, 0))), axis=0)
    on_faces, axial, bent = map(LineQuadrature.even, (count, count + 1, len(bending)))
    return LineElement(
        on_faces,
        control,
        differences,
        axial.places,
        axial,
        np.eye(count + 1),
        bent,
        bending,
        continuous,
    )


UPPER = _of_polygon(np.array([[1, 0, 0], [-0.5, -0.5, 2], [0, 1, 0]]), continuous=True)
"""Quadratic velocities, by their Bernstein coefficients. A plate has a hinge at each end."""

LOWER = _of_polygon(np.eye(2), continuous=False)
"""The multipliers of equilibrium. Its stresses are the Bernstein coefficients of a quadratic axial force
and of a cubic moment, which balance linear tractions exactly."""


def in_steps(degree: int) -> LineElement:
    """Euler and Bernoulli's beam, with its forces at Lobatto's points. Its ends may kink, as hinges.

    The stretch of a curved element is taken one degree lower, so that a thin lining does not lock.
    """
    points, weights = basix.make_quadrature(
        basix.CellType.interval, 2 * degree - 1, basix.QuadratureType.gll
    )
    order = np.argsort(points[:, 0])
    points = points.round(15) + 0.0
    rule = LineQuadrature(points[order, 0], weights[order])
    sampling = reference.shape_functions("interval", degree, points[order]).round(14)
    slopes = reference.shape_gradients("interval", degree, points[order])[:, 0]
    nodes, ends = np.eye(degree + 3), np.eye(degree + 1)[:, [0, -1]]
    differences = np.vstack(
        [nodes[0] - nodes[-2], np.pad(slopes, ((0, 0), (0, 2))), nodes[-1] - nodes[1]]
    )
    top = np.polynomial.Legendre.basis(degree, [0, 1])(rule.places)
    lowered = np.eye(degree + 1) - np.outer(top, rule.weights * top) / (rule.weights @ top**2)
    stretching = np.hstack([ends[:, :1], rule.weights[:, None] * lowered, ends[:, 1:]])
    turning = rule.weights[:, None] * slopes @ np.linalg.inv(sampling) + np.diag(ends @ [1, -1])
    bending, at = np.pad(turning, ((0, 0), (1, 1))), np.r_[0.0, rule.places, 1.0]
    return LineElement(rule, sampling, differences, at, rule, stretching, rule, bending, True)


class Nodes(NamedTuple):
    """The numbers of a frame's nodes. A rotation is the first unknown of its node, times `lever`."""

    vertices: Indices
    rotations: Indices
    own: Indices  # (elements, nodes)
    soil: Indices  # (elements, sides, nodes)
    lever: float


def node_count(frame: Frame, element: LineElement) -> int:
    """Of a whole frame. Some are never used."""
    return 2 * len(frame.points) + len(frame) * element.sampling.shape[1]


def numbered(frame: Frame, element: LineElement, first: int, soil: Indices) -> Nodes:
    """From the number `first` on. A side without soil takes the nodes of the other, or the element's own."""
    vertices, rotations = first + np.arange(2 * len(frame.points)).reshape(2, -1)
    count = element.sampling.shape[1]
    own = first + 2 * len(vertices) + count * frame.number[:, None] + np.arange(count)
    if element.continuous:
        own[frame.plate, :2] = vertices[frame.vertices[frame.plate]]
    there = frame.cells[..., None] >= 0
    soil = np.where(there, soil, np.where(there[:, ::-1], soil[:, ::-1], own[:, None]))
    return Nodes(vertices, rotations, own, soil, LEVER * float(frame.spans.max()))


def positions(frame: Frame, element: LineElement) -> Floats:
    """Of a whole frame's nodes."""
    places = reference.node_points("interval", element.sampling.shape[1] - 1)[:, 0]
    return np.vstack([frame.points, frame.points, frame.at(places)[0].reshape(-1, 2)])


def geometry(frame: Frame, places: Floats) -> tuple[Floats, Floats]:
    """At the (elements, places): the tangent, and the length for a unit of the way."""
    slopes = frame.at(places)[1]
    lengths = np.linalg.norm(slopes, axis=2)
    return slopes / lengths[..., None], lengths


type _Rows = tuple[Indices, Floats, Floats]
"""An element's nodes, the (elements, points, components, nodes, 2) work of a unit force, and the weights."""


def _beside(frame: Frame, element: LineElement, nodes: Nodes, links: Links, opens: bool) -> _Rows:
    """The element's motion past the soil. It is a cell as thick as it is long."""
    tangents, lengths = (own[links.elements] for own in geometry(frame, element.on_faces.places))
    away = -LEFT_AND_RIGHT[links.sides, None, None] * left_of(tangents)
    directions = np.stack([away, tangents * ~links.smooth[:, None, None]][not opens :], axis=2)
    shares = element.on_faces.weights * lengths
    jumps = np.hstack([-element.sampling, element.sampling])
    rows = np.einsum("eq,qn,eqki->eqkni", shares, jumps, directions)
    both = np.hstack([nodes.soil[links.elements, links.sides], nodes.own[links.elements]])
    return both, rows, shares * frame.lengths[links.elements, None]


def _along(frame: Frame, element: LineElement, nodes: Nodes, links: Links, bends: bool) -> _Rows:
    """Its stretching or its bending. It is a cell as thick as its structure is long."""
    part = frame.select(links.elements)
    tangents, lengths = geometry(part, element.at)
    numbers = np.hstack([nodes.own[links.elements], nodes.vertices[part.vertices]])
    rule, matrix = (element.bent, element.bending) if bends else (element.axial, element.stretching)
    directions = left_of(tangents) / lengths[..., None] if bends else tangents
    rows = np.einsum("qr,rn,eri->eqni", matrix, element.differences, directions)
    if bends:
        rows = np.pad(rows, ((0, 0), (0, 0), (0, 2), (0, 0)))
        rows[:, 0, -2, 0], rows[:, -1, -1, 0] = -1 / nodes.lever, 1 / nodes.lever
        numbers = np.hstack([numbers, nodes.rotations[part.vertices]])
    lengths = geometry(part, rule.places)[1]
    lengths = (
        lengths if bends else (lengths @ rule.weights)[:, None]
    )  # The stretch is a projected one.
    weights = rule.weights * lengths * frame.spans[part.owner, None]
    return numbers, rows[:, :, None], weights


def _bars(frame: Frame, nodes: Nodes, links: Links) -> _Rows:
    part = frame.select(links.elements)
    rows = np.stack([-part.tangents, part.tangents], axis=1)[:, None, None]
    return nodes.vertices[part.vertices], rows, (part.lengths * frame.spans[part.owner])[:, None]


def laws_of(found: dict[str, Links]) -> list[Resistance]:
    """The distinct ones. Each is a region of points."""
    return list(
        dict.fromkeys([_NO_LIMIT, *(law for links in found.values() for law in links.laws)])
    )


def blocks(
    frame: Frame,
    element: LineElement,
    nodes: Nodes,
    found: dict[str, Links],
    size: int,
    first: int,
    supported: np.ndarray,
) -> dict[str, Block]:
    """One for each kind of links, with strains of that `size`. Their laws are the regions from `first` on.

    `supported` marks the vertices that are held.
    """
    made, laws = {}, laws_of(found)
    for kind, links in found.items():
        if kind in ("faces", "bonds"):
            numbers, rows, weights = _beside(frame, element, nodes, links, opens=kind == "faces")
        elif kind == "bars":
            numbers, rows, weights = _bars(frame, nodes, links)
        else:
            numbers, rows, weights = _along(frame, element, nodes, links, bends=kind == "bending")
        rows = rows.reshape(*rows.shape[:3], -1) * (links.unit[:, None] / weights)[..., None, None]
        operator = np.pad(rows, ((0, 0), (0, 0), (0, size - rows.shape[2]), (0, 0)))
        regions = first + np.array([laws.index(law) for law in links.laws])[links.law, None]
        region = np.repeat(regions, weights.shape[1], axis=1)
        if kind == "axial":
            # A geogrid's loose end has no force anyway, and so no room in its cone.
            part = frame.select(links.elements)
            loose = np.bincount(frame.vertices[frame.of_kind(Member)].ravel())[part.vertices] == 1
            loose &= ~supported[part.vertices]
            region[:, [0, -1]] = np.where(loose & ~part.pushes[:, None], first, region[:, [0, -1]])
        made[kind] = Block(
            numbers, operator.reshape(len(numbers), -1, rows.shape[3]), weights, region
        )
    return made


def unresisted(made: Sequence[Block], count: int) -> np.ndarray:
    """The (nodes, 2) unknowns that are held, because nothing would resist them.

    A node of a nail has a stiffness in one direction only. Its larger component there serves for both.
    """
    products = np.zeros((count, 2, 2))
    for block in made:
        columns = block.operator.reshape(*block.operator.shape[:2], -1, 2).transpose(0, 2, 1, 3)
        sizes = np.linalg.norm(columns, axis=3, keepdims=True)
        columns = np.divide(
            columns,
            sizes,
            out=0 * columns,
            where=sizes > _CANCELLED * sizes.max(axis=1, keepdims=True),
        )
        np.add.at(products, block.nodes, columns.mT @ columns)
    diagonal = np.diagonal(products, axis1=1, axis2=2)
    on_a_line = np.linalg.det(products) <= _ONE_LINE * diagonal.sum(axis=1) ** 2
    lesser = np.eye(2, dtype=bool)[diagonal.argmin(axis=1)]
    return on_a_line[:, None] & (lesser | ~diagonal.any(axis=1, keepdims=True))
