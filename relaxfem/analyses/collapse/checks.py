"""The proofs. They take a field and the ground, and share no operator and no cone with the solver.

What a field misses by rounding is tolerated up to TOLERANCE of the stresses, or charged against the
bound. Bounds are then rounded outwards.
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from relaxfem.analyses.collapse.ground import Ground
from relaxfem.analyses.collapse.question import Conditions, Question
from relaxfem.arrays import Floats
from relaxfem.meshing import reference, topology

TOLERANCE = 1e-7
LEAST_FACTOR, MOST_FACTOR = 0.01, 1000.0
"""Beyond these, a factor of safety counts as zero or as infinite."""

# The mean of each quadratic shape function over a line, a triangle and a tetrahedron.
_MEANS = {
    2: np.array([1, 1, 4]) / 6,
    3: np.repeat([0, 1 / 3], 3),
    4: np.repeat([-1 / 20, 1 / 5], [4, 6]),
}


def outwards(value: float, up: bool) -> float:
    """Five digits, on the far side of the value and of what the checks tolerate."""
    if not math.isfinite(value):
        return value
    context = Context(prec=5, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.create_decimal(value + (1e-5 if up else -1e-5) * abs(value)))


def _facet_areas(ground: Ground) -> Floats:
    """The (cells, facets, dim) outward normals, each as long as its facet is large."""
    corners = ground.points[
        ground.cells[:, np.array(reference.outward_facets(ground.mesh.cell_type))]
    ]
    edges = corners[:, :, 1:] - corners[:, :, :1]
    return (
        edges[:, :, 0, ::-1] * [1, -1]
        if ground.dim == 2
        else np.cross(edges[:, :, 0], edges[:, :, 1]) / 2
    )


def _imbalance(
    ground: Ground, conditions: Conditions, stress: Floats, multiplier: float
) -> tuple[float, float]:
    """The largest traction that is out of balance, and the supports' force along their motion."""
    facets, areas = topology.facets(ground.mesh), _facet_areas(ground)
    ends = reference.entities("triangle", 1)
    forces = np.matvec(stress[:, ends], areas[:, :, None])  # cell, edge, end, component
    lengths = np.linalg.norm(areas, axis=2)
    inside = forces.mean(axis=2).sum(axis=1) + ground.volumes[:, None] * ground.force
    # The ends of an edge are matched between its cells by their vertex numbers.
    order, sums = np.argsort(ground.cells[:, ends], axis=2), np.zeros((len(facets.uses), 2, 2))
    np.add.at(sums, facets.of_cells, np.take_along_axis(forces, order[..., None], axis=2))
    length = lengths[*facets.members.T][:, None, None]
    left = sums / length - (conditions.traction + multiplier * conditions.load)[:, None]
    worst = max(
        np.abs(left * ~conditions.held[:, None]).max(),
        np.abs(inside / lengths.max(axis=1, keepdims=True)).max(),
    )
    return float(worst), float((left * length / 2 * conditions.moved[:, None]).sum())


def lower_bound(
    question: Question, ground: Ground, conditions: Conditions, stress: Floats, multiplier: float
) -> float | None:
    """What a (cells, vertices, 2, 2) stress proves, or None if it is not in equilibrium or too large."""
    low, high = np.moveaxis(np.linalg.eigvalsh(stress), -1, 0)
    allowed = TOLERANCE * math.sqrt(
        np.average((low**2 + high**2).mean(axis=1), weights=ground.volumes)
    )
    imbalance, force = _imbalance(ground, conditions, stress, multiplier)
    parts = [
        (kind, low[ground.region == k], high[ground.region == k])
        for k, kind in enumerate(question.strengths)
    ]

    def safe(factor: float) -> bool:
        return all(
            kind.excess(low, high, factor).max(initial=-np.inf) <= allowed
            for kind, low, high in parts
        )

    if not (imbalance <= allowed and safe(LEAST_FACTOR if question.kind == "safety" else 1.0)):
        return None
    if question.kind == "force":
        return force
    if question.kind == "multiplier":  # A load that the tolerance alone could carry proves nothing.
        return (
            multiplier
            if multiplier * np.abs(conditions.load).max() > 1e3 * allowed
            else min(multiplier, 0.0)
        )
    if safe(MOST_FACTOR):
        return math.inf
    proved, beyond = LEAST_FACTOR, MOST_FACTOR
    for _ in range(24):
        middle = math.sqrt(proved * beyond)
        proved, beyond = (middle, beyond) if safe(middle) else (proved, middle)
    return proved


class Balance(NamedTuple):
    """A mechanism's rates of work. `dissipation` has a value for each cell."""

    dissipation: Floats
    doubtful: float  # the most that a stress could gain where the flow rule is missed
    fixed_work: float
    load_work: float


def principal_rates(ground: Ground, velocity: Floats, axisymmetric: bool = False) -> Floats:
    """At the (cells, vertices), of a (cells, nodes, dim) velocity. A hoop rate is the cell's mean."""
    kind, corners = ground.mesh.cell_type, ground.points[ground.cells]
    slopes = reference.shape_gradients(kind, 2, reference.node_points(kind, 1)) @ velocity[:, None]
    gradient = np.linalg.solve((corners[:, 1:] - corners[:, :1])[:, None], slopes)
    strain = np.pad(gradient + gradient.mT, [(0, 0)] * 2 + [(0, 3 - ground.dim)] * 2) / 2
    if axisymmetric:
        strain[..., 2, 2] = (velocity[..., 0] @ _MEANS[3] / corners[..., 0].mean(axis=1))[:, None]
    return np.linalg.eigvalsh(strain)


def dissipation(
    question: Question, ground: Ground, rates: Floats, factor: float
) -> tuple[Floats, Floats]:
    """`Strength.dissipation` at every cell's vertices."""
    density, missed = np.zeros((2, *rates.shape[:2]))
    for k, strength in enumerate(question.strengths):
        own = ground.region == k
        density[own], missed[own] = strength.dissipation(rates[own], factor)
    return density, missed


def balance(
    question: Question,
    ground: Ground,
    conditions: Conditions,
    velocity: Floats,
    factor: float,
    stress: Floats,
) -> Balance:
    """Of a (cells, nodes, dim) velocity. `stress` is the size of the stress in each cell."""
    kind, dim = ground.mesh.cell_type, ground.dim
    density, missed = dissipation(question, ground, principal_rates(ground, velocity), factor)
    cells, local = topology.facets(ground.mesh).members.T
    on_facets = velocity[cells[:, None], reference.closure(kind, 2, dim - 1)[local]]
    swept = np.linalg.norm(_facet_areas(ground)[cells, local], axis=1)[:, None] * (
        _MEANS[dim] @ on_facets
    )
    slip = np.abs((on_facets - conditions.moved[:, None]) * conditions.held[:, None])
    if slip.max() > TOLERANCE * np.abs(velocity).max():
        missed[:] = np.inf
    weight = ground.volumes @ np.vecdot(ground.force, _MEANS[dim + 1] @ velocity)
    # The dissipation is convex in a linear strain rate, so its mean at the vertices is at least its own.
    return Balance(
        ground.volumes * density.mean(axis=1),
        float(ground.volumes @ (missed.mean(axis=1) * stress)),
        float(weight + (swept * conditions.traction).sum()),
        float((swept * conditions.load).sum()),
    )


def upper_bound(question: Question, found: Balance, factor: float) -> float | None:
    """What a mechanism proves, or None if it proves nothing."""
    lacking = found.dissipation.sum() + found.doubtful - found.fixed_work
    if not found.doubtful <= 1e3 * TOLERANCE * (found.dissipation.sum() + abs(found.fixed_work)):
        return None
    if question.kind == "safety":
        return factor if lacking < 0 else None
    if question.kind == "force":
        return float(lacking)
    return float(lacking / found.load_work) if found.load_work > 0 else None
