"""What one solve gives, and how the blocks of a frame enter that."""

import math
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.bounds.global_elements import GlobalElements
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.structures.frame import Frame
from relaxfem.numerics.links import FrameLinks
from relaxfem.proofs.frame_forces import Forces
from relaxfem.proofs.frame_motion import Motion


class FrameRows(NamedTuple):
    """The slack and the flow at the points of one block of a frame."""

    cells: Indices  # that would refine each element, or −1
    slack: Floats
    flow: Floats
    pairing: Floats  # as its `Links` have it
    at_ceiling: bool  # whether a limit holds there only because the solver has lowered it


class Answer(NamedTuple):
    """One solve. `value` is None if it failed, and infinite if nothing collapses.

    The fields have a row for each cell. `slack` is S at the vertices, and `flow` the integral of Z times
    each vertex's shape function. `in_frame` has the same two for each block of a frame, at its points.
    """

    value: float | None
    factorisations: int
    factor: float = 1.0  # the F that the solver had reached
    stress: Floats | None = None
    velocity: Floats | None = None
    slack: Floats | None = None
    flow: Floats | None = None
    forces: Forces | None = None
    motion: Motion | None = None
    in_frame: list[FrameRows] | None = None


def better(role: str, value: float | None, than: float | None) -> bool:
    """Whether a value is to replace an earlier one."""
    if value is None or than is None:
        return value is not None
    return role == "estimate" or (value >= than) == (role == "lower")


def frame_rows(
    whole: GlobalElements, frame: Frame, ceiling: float, stresses: list, slacks: list, flows: list
) -> list[FrameRows]:
    """The frame's part of the solver's values at the points of every block."""
    rows = []
    for k, links in enumerate(whole.parts.links, len(whole.places)):
        limit, stress = whole.cohesion[k], np.abs(stresses[k]).max(axis=2)
        lowered = np.isfinite(limit) & (limit > ceiling) & (stress > ceiling / 2)
        cells = np.where(frame.facet[links.elements] >= 0, whole.hosts[k], -1)
        rows.append(FrameRows(cells, slacks[k], flows[k], links.pairing, bool(lowered.any())))
    return rows


def frame_forces(whole: GlobalElements, frame: Frame, stresses: list) -> Forces:
    """A lower bound's forces, from the solver's stresses at the points of every block."""
    forces = Forces(np.zeros((len(frame), 3)), np.zeros((len(frame), 4)))
    for links, stress in zip(whole.parts.links, whole.of_frame(stresses), strict=True):
        if links.force:
            getattr(forces, links.force)[links.elements] = stress[..., 0] * links.unit[:, None]
    return forces


def add_frame_gaps(gaps: Floats, lower: list[FrameRows], upper: list[FrameRows]) -> None:
    """Add each element's ∫ S_lower · Z_upper to the gap of the cell that would refine it."""
    for safe, rows in zip(lower, upper, strict=True):
        in_elements = np.einsum("epr,pq,eqr->e", safe.slack, rows.pairing, rows.flow)
        refinable = rows.cells >= 0
        np.add.at(gaps, rows.cells[refinable], in_elements[refinable])


def least_frame_limit(cell_loads: CellLoads) -> float:
    """The least positive limit of any structure, as a stress. Without one it is infinite."""
    if not cell_loads.frame_loads:
        return math.inf
    every = FrameLinks(
        cell_loads.frame_loads.frame, cell_loads.question.strengths, cell_loads.ground.region
    )
    limits = np.concatenate([links.cohesion for links in every])
    return limits[limits > 0].min(initial=math.inf)
