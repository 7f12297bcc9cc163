"""Carrying a frame's state into a stage in which it has changed.

A structure arrives free of stress, on the ground as it then lies. A face keeps its traction when its
structure comes or goes, but starts a new history.
"""

from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.elements.staged_frame import StagedFrame
from relaxfem.solvers.body import Body
from relaxfem.solvers.stepping import Progress


def _datum(
    old: StagedFrame, new: StagedFrame, before: Floats | None, now: Floats, replaced: np.ndarray
) -> Floats:
    """The `motions` from which each element's are counted: those when it, or the soil beside it, arrived."""
    count, frame = len(new.framework.frame), new.frame
    datum = np.zeros((count, *now.shape[1:])) if before is None else before.copy()
    there = np.zeros((count, 3), bool)
    there[old.frame.number] = (
        np.column_stack([old.frame.number >= 0, old.frame.cells >= 0]) & ~old.frame.tied[:, None]
    )
    fresh = ~there[frame.number]
    fresh[:, 1:] &= (frame.cells >= 0) | fresh[:, :1]
    fresh[:, 1:] |= (frame.cells >= 0) & replaced[frame.cells]
    datum[frame.number] = np.where(fresh[..., None, None], now, datum[frame.number])
    return datum


def _lay_on_the_ground(old: StagedFrame, new: StagedFrame, displacement: Floats) -> None:
    """Give the nodes that come into use the displacement of the soil beside them. Only pictures need that."""
    nodal, frame, nodes = displacement.reshape(-1, 2), new.frame, new.nodes
    earlier = nodal.copy()
    in_soil = (frame.cells >= 0).any(axis=1)
    nodal[nodes.own[in_soil]] = earlier[nodes.soil[in_soil, 0]]
    nodal[nodes.vertices[frame.vertices[in_soil]]] = earlier[nodes.soil[in_soil, 0, :2]]
    for block in old.blocks.values():
        nodal[block.nodes] = earlier[block.nodes]


def carried_over(
    before: Progress, after: Progress, old: Body, new: Body, replaced: np.ndarray
) -> Progress:
    """`after` has the cells' state, and a blank one of the frame. `replaced` marks cells that arrive."""
    was, staged = old.staged, new.staged
    if not (was and staged):
        return after
    (old_numbers, was_tied, _), (numbers, tied, cells) = was.identities(), staged.identities()
    order = np.argsort(old_numbers)
    source = (
        order[np.searchsorted(old_numbers, numbers, sorter=order).clip(max=len(order) - 1)]
        if len(order)
        else numbers
    )
    own = numbers >= 0
    kept = (
        own & (old_numbers[source] == numbers) & ~((cells >= 0) & replaced[cells])
        if len(order)
        else own & False
    )
    same = kept.copy()
    same[kept] = was_tied[source[kept]] == tied[kept]

    state, stress = after.state, after.state.stress
    _lay_on_the_ground(was, staged, state.displacement)
    stress[own] = staged.locked()[own]
    stress[kept] = before.state.stress[source[kept]]
    stress *= staged.sheared()
    initial, offset = np.array(after.initial_strain), np.array(state.offset)
    initial[own] = (stress / new.moduli)[own]
    offset[own] = (initial - new.strain(state.displacement))[own]
    for values, earlier in ((initial, before.initial_strain), (offset, before.state.offset)):
        values[same] = 0.0 if earlier is None else earlier[source[same]]
    first = len(staged.case.regions)
    for history, points in zip(state.histories[first:], new.regions[first:], strict=True):
        for earlier, rows in zip(before.state.histories[first:], old.regions[first:], strict=True):
            taken = same[points] & (source[points] >= rows.start) & (source[points] < rows.stop)
            if taken.any():
                history[taken] = earlier[source[points][taken] - rows.start]
    state = replace(state, offset=offset)
    datum = _datum(was, staged, before.datum, staged.motions(state.displacement), replaced)
    return replace(after, state=state, before=state, initial_strain=initial, datum=datum)
