"""What one solve gives."""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.bounds.global_elements import GlobalElements
from relaxfem.model.structures.frame import Frame
from relaxfem.proofs.frame_forces import Forces
from relaxfem.proofs.frame_motion import Motion


class FrameRows(NamedTuple):
    """Of one block of a frame."""

    cells: Indices  # that would refine each element, or −1
    slack: Floats
    flow: Floats
    at_ceiling: bool  # whether a limit holds there only because the solver has lowered it


class Answer(NamedTuple):
    """One solve. `value` is None if it failed, and infinite if nothing collapses.

    The fields have a row for each cell, and only rank 0 has them. `slack` is S at the vertices, and
    `flow` the integral of Z times each vertex's shape function. `in_frame` has the same two for
    each block of a frame, at its points.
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
    in_frame: dict[str, FrameRows] | None = None


def better(role: str, value: float | None, than: float | None) -> bool:
    """Whether a value is to replace an earlier one."""
    if value is None or than is None:
        return value is not None
    return role == "estimate" or (value >= than) == (role == "lower")


def frame_rows(
    whole: GlobalElements, frame: Frame, ceiling: float, stresses: list, slacks: list, flows: list
) -> dict[str, FrameRows]:
    """From the solver's values at the points of every block."""
    found = {}
    for k, (kind, links) in enumerate(whole.parts.links.items(), len(whole.places)):
        limit, stress = whole.cohesion[k], np.abs(stresses[k]).max(axis=2)
        lowered = np.isfinite(limit) & (limit > ceiling) & (stress > ceiling / 2)
        cells = np.where(frame.facet[links.elements] >= 0, whole.hosts[k], -1)
        found[kind] = FrameRows(cells, slacks[k], flows[k], bool(lowered.any()))
    return found


def frame_forces(whole: GlobalElements, frame: Frame, stresses: list) -> Forces:
    """A lower bound's, from the same."""
    forces = Forces(np.zeros((len(frame), 3)), np.zeros((len(frame), 4)))
    targets = {"axial": forces.axial, "bars": forces.axial, "bending": forces.moment}
    for (kind, links), stress in zip(
        whole.parts.links.items(), whole.of_frame(stresses), strict=True
    ):
        if kind in targets:
            targets[kind][links.elements] = stress[..., 0] * links.unit[:, None]
    return forces
