"""Where a collapse analysis refines its mesh.

A lower bound needs a fan of cells at each vertex where the stress depends on the direction: a
footing's edge, or a toe. Halving cells adds no ray to a vertex, so fans are split across as well.
"""

import numpy as np

from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.question import Question
from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import bisection, reference, topology

_FIRST_RAYS, _FINEST_RAYS = np.radians(15.0), np.radians(2.0)
_FEWEST_CELLS = 200
_LEAST_KINK = 0.04  # radians
_BULK = 0.65  # the share of the error in the cells that are split
_FAR_EDGE = [2, 1, 0]  # of each vertex of a triangle, in the order of `bisection.edges_of`


def _angles(ground: Ground) -> Floats:
    corners = ground.points[ground.cells]
    first, second = (np.roll(corners, shift, axis=1) - corners for shift in (1, 2))
    return np.arctan2(2 * ground.volumes[:, None], np.vecdot(first, second))


def singular_vertices(question: Question, ground: Ground) -> Indices:
    """In a plane mesh: inward corners of the soil, and places where a support or a load begins."""
    facets, conditions = topology.facets(ground.mesh), question.conditions(ground)
    soil = np.array([kind.can_fail for kind in question.strengths])[ground.region]
    angle = np.bincount(
        ground.cells[soil].ravel(), _angles(ground)[soil].ravel(), len(ground.points)
    )
    ends = ground.cells[
        facets.members[:, :1], reference.entities("triangle", 1)[facets.members[:, 1]]
    ]
    sides = np.bincount(facets.of_cells[soil].ravel(), minlength=len(ends))
    # What acts on each edge, as a number: its supports, its loads, and whether a rigid part lies on it.
    sizes = np.column_stack(
        [np.linalg.norm(t, axis=1) for t in (conditions.traction, conditions.load)]
    )
    traits = np.column_stack(
        [
            conditions.held,
            conditions.moved,
            np.round(sizes / (sizes.max(axis=0) + 1e-300), 6),
            facets.uses - sides,
        ]
    )
    kinds, special = (
        np.unique(traits, axis=0, return_inverse=True)[1],
        (sides == 1) | traits.any(axis=1),
    )
    count = np.bincount(ends[special].ravel(), minlength=len(angle))
    variety = np.bincount(
        np.unique([ends[special].ravel(), np.repeat(kinds[special], 2)], axis=1)[0],
        minlength=len(angle),
    )
    inward = (count > 0) & (angle > np.radians(190)) & (angle < np.radians(359))
    # Sand has no length of its own, so it can fail at a point: where a layer or the water comes out.
    acting = np.column_stack(
        [ground.region, np.round(ground.force / (np.abs(ground.force).max() or 1.0), 3)]
    )
    zones = np.unique(acting, axis=0, return_inverse=True)[1]
    met = np.bincount(np.unique([ground.cells.ravel(), np.repeat(zones, 3)], axis=1)[0])
    free, sand = (
        ends[(facets.uses == 1) & ~conditions.held.any(axis=1)],
        ground.cells[question.cohesionless[ground.region]],
    )
    outcrop = (met > 1) & np.isin(np.arange(len(angle)), np.intersect1d(free, sand))
    return np.flatnonzero(
        inward | outcrop | (((variety > 1) | (count == 1)) & (angle > np.radians(100)))
    )


def _rays(ground: Ground, singular: Indices, chosen: np.ndarray, widest: float) -> Ground:
    """Halve the angle at a singular vertex, in those of the chosen cells where it is wider than that."""
    edges, of_cells = bisection.edges_of(ground.cells)
    wide = np.isin(ground.cells, singular) & chosen[:, None] & (_angles(ground) > widest)
    return ground.split(edges[np.unique(of_cells[:, _FAR_EDGE][wide])])


def _halved(ground: Ground, chosen: np.ndarray) -> Ground:
    edges, of_cells = bisection.edges_of(ground.cells)
    lengths = np.linalg.norm(np.diff(ground.points[edges], axis=1)[:, 0], axis=1)[of_cells[chosen]]
    marked = np.zeros(len(edges), bool)
    marked[of_cells[chosen][lengths >= 0.8 * lengths.max(axis=1, keepdims=True)]] = True
    return ground.split(edges[bisection.with_longest(ground.points, edges, of_cells, marked)])


def _kinks(ground: Ground) -> Floats:
    """By what angle the edges at each vertex miss lying on two straight lines. It is π where they cannot."""
    edges, count = bisection.edges_of(ground.cells)[0], len(ground.points)
    rays = np.vstack([edges, edges[:, ::-1]])
    rays, valence = (
        rays[np.argsort(rays[:, 0], kind="stable")],
        np.bincount(rays[:, 0], minlength=count),
    )
    cells, kinks = np.bincount(ground.cells.ravel(), minlength=count), np.full(count, np.pi)
    crossing, tee = (valence == 4) & (cells == 4), (valence == 3) & (cells == 2)
    along = np.diff(ground.points[rays[crossing[rays[:, 0]]]], axis=1).reshape(-1, 4, 2)
    along /= np.linalg.norm(along, axis=2, keepdims=True)
    kinks[crossing] = (
        np.linalg.norm(along[:, None] + along[:, :, None], axis=3).min(axis=2).max(axis=1)
    )
    kinks[tee] = np.abs(
        np.bincount(ground.cells.ravel(), _angles(ground).ravel(), count)[tee] - np.pi
    )
    return kinks


def _conditioned(ground: Ground) -> Ground:
    """Give one more edge to each vertex whose edges nearly lie on two lines.

    One of its equations nearly repeats the others, and rounding keeps the solver from meeting it.
    An exact repeat is harmless.
    """
    for _ in range(6):
        kinks, (edges, of_cells) = _kinks(ground), bisection.edges_of(ground.cells)
        cell, corner = np.nonzero(((kinks > 1e-9) & (kinks < _LEAST_KINK))[ground.cells])
        if not len(cell):
            break
        order = np.argsort(-_angles(ground)[cell, corner], kind="stable")
        widest = order[np.unique(ground.cells[cell, corner][order], return_index=True)[1]]
        ground = ground.split(
            edges[np.unique(of_cells[:, _FAR_EDGE][cell[widest], corner[widest]])]
        )
    return ground


def first(question: Question, ground: Ground) -> tuple[Ground, Indices]:
    """The ground to start from, and its singular vertices. They keep their numbers."""
    while len(ground.cells) < _FEWEST_CELLS:
        ground = _halved(ground, np.ones(len(ground.cells), bool))
    if ground.dim == 3:
        return ground, np.empty(0, int)
    singular = singular_vertices(question, ground)
    for _ in range(4):
        ground = _rays(ground, singular, np.ones(len(ground.cells), bool), _FIRST_RAYS)
    return _conditioned(ground), singular


def shares_of_the_bracket(ground: Ground, slack: Floats, dual: Floats) -> Floats:
    """∫ S_lower · Z_upper in each cell. It is never negative, and adds up to the bracket."""
    return (
        ground.volumes
        / 12
        * np.maximum(
            np.vecdot(slack, dual).sum(axis=1) + np.vecdot(slack.sum(axis=1), dual.sum(axis=1)), 0.0
        )
    )


def refined(
    ground: Ground, singular: Indices, errors: Floats, most_cells: int, least: float = 0.05
) -> Ground | None:
    """Split the cells that hold most of the `errors`, and the `least` share of all, if the limit allows."""
    order = np.argsort(-errors, kind="stable")
    count = int(np.searchsorted(np.cumsum(errors[order]), _BULK * errors.sum())) + 1
    count = max(count, int(least * len(order)))
    while count > len(order) // 40:
        chosen = np.isin(np.arange(len(order)), order[:count])
        finer = _halved(ground, chosen)
        if len(singular):
            finer = _rays(finer, singular, chosen[finer.parents], _FINEST_RAYS)
        finer = _conditioned(finer) if ground.dim == 2 else finer
        if len(finer.cells) <= most_cells:
            return finer
        count = count * 2 // 3
    return None
