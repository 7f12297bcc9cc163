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
from relaxfem.meshing import reference
from relaxfem.model.structures.frame import LEVER, Frame
from relaxfem.numerics.discretisation import Block

_ONE_LINE = 1e-10  # the square of an angle. Directions that differ by less are one.
_CANCELLED = 1e-12  # of the largest entry in a row of an operator. A smaller one is rounding.


class LineQuadrature(NamedTuple):
    """Points along an element, with their shares of its length."""

    places: Floats
    weights: Floats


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
    start, end = np.eye(count + 2)[-2:]
    chain = np.vstack([start, np.pad(control, ((0, 0), (0, 2))), end])
    differences = np.diff(chain, axis=0)
    stretching = np.eye(count + 1)
    links = stretching[1:-1] if continuous else stretching
    bending = np.diff(np.pad(len(links) * links, ((1, 1), (0, 0))), axis=0)
    on_faces, axial, bent = (
        LineQuadrature(np.linspace(0, 1, points), np.full(points, 1 / points))
        for points in (count, count + 1, len(bending))
    )
    return LineElement(
        on_faces, control, differences, axial.places, axial, stretching, bent, bending, continuous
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
    nodes = np.eye(degree + 3)
    ends = np.eye(degree + 1)[:, [0, -1]]
    within = np.pad(slopes, ((0, 0), (0, 2)))
    differences = np.vstack([nodes[0] - nodes[-2], within, nodes[-1] - nodes[1]])
    top = np.polynomial.Legendre.basis(degree, [0, 1])(rule.places)
    lowered = np.eye(degree + 1) - np.outer(top, rule.weights * top) / (rule.weights @ top**2)
    stretching = np.hstack([ends[:, :1], rule.weights[:, None] * lowered, ends[:, 1:]])
    turning = rule.weights[:, None] * slopes @ np.linalg.inv(sampling) + np.diag(ends @ [1, -1])
    bending = np.pad(turning, ((0, 0), (1, 1)))
    at = np.r_[0.0, rule.places, 1.0]
    return LineElement(rule, sampling, differences, at, rule, stretching, rule, bending, True)


class Nodes(NamedTuple):
    """The numbers of a frame's nodes. A rotation is the first unknown of its node, times `lever`."""

    vertices: Indices
    rotations: Indices
    own: Indices  # (elements, nodes)
    soil: Indices  # (elements, sides, nodes)
    lever: float


def node_count(frame: Frame, element: LineElement) -> int:
    """How many nodes a whole frame has. Some are never used."""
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
    """Where a whole frame's nodes lie."""
    places = reference.node_points("interval", element.sampling.shape[1] - 1)[:, 0]
    return np.vstack([frame.points, frame.points, frame.at(places)[0].reshape(-1, 2)])


def geometry(frame: Frame, places: Floats) -> tuple[Floats, Floats]:
    """At the (elements, places): the tangent, and the length for a unit of the way."""
    slopes = frame.at(places)[1]
    lengths = np.linalg.norm(slopes, axis=2)
    return slopes / lengths[..., None], lengths


def unresisted(made: Sequence[Block], count: int) -> np.ndarray:
    """The (nodes, 2) unknowns that are held, because nothing would resist them.

    A node of a nail has a stiffness in one direction only. Its larger component there serves for both.
    """
    products = np.zeros((count, 2, 2))
    for block in made:
        columns = block.operator.reshape(*block.operator.shape[:2], -1, 2).transpose(0, 2, 1, 3)
        sizes = np.linalg.norm(columns, axis=3, keepdims=True)
        real = sizes > _CANCELLED * sizes.max(axis=1, keepdims=True)
        columns = np.divide(columns, sizes, out=0 * columns, where=real)
        np.add.at(products, block.nodes, columns.mT @ columns)
    diagonal = np.diagonal(products, axis1=1, axis2=2)
    on_a_line = np.linalg.det(products) <= _ONE_LINE * diagonal.sum(axis=1) ** 2
    lesser = np.eye(2, dtype=bool)[diagonal.argmin(axis=1)]
    return on_a_line[:, None] & (lesser | ~diagonal.any(axis=1, keepdims=True))
