"""The warning that a mechanism runs into a side of the model, which then holds it back."""

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.bounds import slide
from relaxfem.case import Boundary
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.structures import loading

_TOUCHING = 0.1  # of the mechanism's own size: so much of a side has moving soil beside it
_DRIVING = 0.5  # of the work of all loads. A load that does more is a footing.
_FLAT = 1e-6  # of the body's size: a facet so near the box around the body lies on it


def _footing(cell_loads: CellLoads, velocity: Floats) -> np.ndarray:
    """The facets of what drives the mechanism, unless that is the weight."""
    if cell_loads.question.kind != "safety":
        frame_loads, sought = cell_loads.frame_loads, cell_loads.question.sought
        if frame_loads and isinstance(sought, Boundary) and sought.on:
            return frame_loads.facets(
                loading.of_member(cell_loads.question.case, frame_loads.frame, sought)
            )
        return cell_loads.load.any(axis=(1, 2)) | cell_loads.moved.any(axis=1)
    ground, facets = cell_loads.ground, cell_loads.ground.facets
    swept = facets.areas[:, None] * facets.on_sides(velocity)[:, 0].mean(axis=1)
    work = np.vecdot(cell_loads.traction.mean(axis=1), swept)
    weight = ground.volumes @ np.vecdot(cell_loads.skeleton_force, velocity.mean(axis=1))
    return (work > 0) & (work.sum() > _DRIVING * (work.sum() + max(weight, 0.0)))


def _sides(cell_loads: CellLoads, footing: np.ndarray) -> np.ndarray:
    """The held facets on the upright sides of the body's box.

    A side that the footing touches is taken for its plane of symmetry, and so is an axis.
    """
    ground, vertices = cell_loads.ground, cell_loads.ground.facets.vertices
    found = np.zeros(len(vertices), bool)
    small = _FLAT * np.ptp(ground.points, axis=0).max()
    for axis in set(range(ground.dim)) - {cell_loads.up}:
        x = ground.points[:, axis]
        for end in (x.max(),) if cell_loads.question.axisymmetric else (x.min(), x.max()):
            on_side = np.abs(x - end) <= small
            if not on_side[vertices[footing]].any():
                found |= on_side[vertices].all(axis=1) & cell_loads.held[:, axis]
    return found


def warning(cell_loads: CellLoads, velocity: Floats) -> list[str]:
    """For a velocity at each cell's nodes. It is empty if the mechanism keeps clear of the sides."""
    question, ground, facets = cell_loads.question, cell_loads.ground, cell_loads.ground.facets
    moving = slide.shares(cell_loads, velocity)
    size = (ground.volumes @ moving) ** (1 - 1 / ground.dim)
    on_sides = _sides(cell_loads, _footing(cell_loads, velocity))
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
