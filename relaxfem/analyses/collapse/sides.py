"""The warning that a mechanism runs into a side of the model, which then holds it back."""

import numpy as np

from relaxfem.analyses.collapse import slide
from relaxfem.arrays import Floats
from relaxfem.case import Boundary
from relaxfem.model.conditions import Conditions
from relaxfem.model.structures import loading

_TOUCHING = 0.1  # of the mechanism's own size: so much of a side has moving soil beside it
_DRIVING = 0.5  # of the work of all loads. A load that does more is a footing.
_FLAT = 1e-6  # of the body's size: a facet so near the box around the body lies on it


def _footing(conditions: Conditions, velocity: Floats) -> np.ndarray:
    """The facets of what drives the mechanism, unless that is the weight."""
    if conditions.question.kind != "safety":
        framing, sought = conditions.framing, conditions.question.sought
        if framing and isinstance(sought, Boundary) and sought.on:
            return framing.facets(
                loading.of_member(conditions.question.case, framing.frame, sought)
            )
        return conditions.load.any(axis=(1, 2)) | conditions.moved.any(axis=1)
    ground, facets = conditions.ground, conditions.ground.facets
    swept = facets.areas[:, None] * facets.on_sides(velocity)[:, 0].mean(axis=1)
    work = np.vecdot(conditions.traction.mean(axis=1), swept)
    weight = ground.volumes @ np.vecdot(conditions.skeleton_force, velocity.mean(axis=1))
    return (work > 0) & (work.sum() > _DRIVING * (work.sum() + max(weight, 0.0)))


def _sides(conditions: Conditions, footing: np.ndarray) -> np.ndarray:
    """The held facets on the upright sides of the body's box.

    A side that the footing touches is taken for its plane of symmetry, and so is an axis.
    """
    ground, vertices = conditions.ground, conditions.ground.facets.vertices
    found = np.zeros(len(vertices), bool)
    small = _FLAT * np.ptp(ground.points, axis=0).max()
    for axis in set(range(ground.dim)) - {conditions.up}:
        x = ground.points[:, axis]
        for end in (x.max(),) if conditions.question.axisymmetric else (x.min(), x.max()):
            on_side = np.abs(x - end) <= small
            if not on_side[vertices[footing]].any():
                found |= on_side[vertices].all(axis=1) & conditions.held[:, axis]
    return found


def warning(conditions: Conditions, velocity: Floats) -> list[str]:
    """For a velocity at each cell's nodes. It is empty if the mechanism keeps clear of the sides."""
    question, ground, facets = conditions.question, conditions.ground, conditions.ground.facets
    moving = slide.shares(conditions, velocity)
    size = (ground.volumes @ moving) ** (1 - 1 / ground.dim)
    on_sides = _sides(conditions, _footing(conditions, velocity))
    beside = facets.areas * moving[facets.cells[:, 0]] * on_sides
    names = [
        f"'{boundary.name}'"
        for number, boundary in enumerate(question.case.boundaries)
        if question.holds(number)
        and not boundary.symmetry
        and beside[ground.facets_of(number)].sum() > _TOUCHING * size
    ]
    text = (
        f"The mechanism runs into the model's side at {' and '.join(names)}. The side holds it back, so the "
        "ground seems stronger than it is: widen the model. A real wall needs no change. If the side is a "
        "plane of symmetry, say so with the key `symmetry`."
    )
    return [text] if names else []
