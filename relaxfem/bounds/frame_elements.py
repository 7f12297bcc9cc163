"""A ground's frame, added to the elements of a bound."""

from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.bounds.global_elements import FrameParts, GlobalElements, NodalLoads
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.numerics import lines
from relaxfem.numerics.discretisation import Block, sum_at_nodes
from relaxfem.numerics.lines import LineElement, Nodes
from relaxfem.numerics.links import FrameLinks

# The mean of each quadratic shape function times each linear one.
_QUADRATIC = np.array([[1, 0], [0, 1], [2, 2]]) / 6


def _loads(frame_loads: FrameLoads, nodes: Nodes, shares: Floats, count: int) -> NodalLoads:
    """`shares` turns a load at an element's ends into forces on its nodes, for a unit of its length."""
    shares = frame_loads.frame.lengths[:, None, None] * shares
    force, load, held, moved = np.zeros((4, count, 2))
    for total, line, point in (
        (force, frame_loads.line, frame_loads.point),
        (load, frame_loads.line_load, frame_loads.point_load),
    ):
        total += sum_at_nodes(count, nodes.own, shares @ line)
        total[nodes.vertices] += point
    held += sum_at_nodes(count, nodes.own, frame_loads.held_along[:, None])
    held[nodes.vertices] += frame_loads.held
    for point, axis in frame_loads.question.guides:
        vertex = np.linalg.norm(frame_loads.frame.points - point, axis=1).argmin()
        held[nodes.vertices[vertex], axis] = 1.0
    held[nodes.rotations, 0] = frame_loads.clamped
    moving = frame_loads.moved_along.any(axis=1)
    moved[nodes.own[moving]] = frame_loads.moved_along[moving, None]
    moved[nodes.vertices] = frame_loads.moved
    return NodalLoads(force, load, held > 0, moved)


def _added(
    whole: GlobalElements,
    frame_loads: FrameLoads,
    element: LineElement,
    soil: Indices,
    cohesion: Floats,
) -> GlobalElements:
    """`soil` has the (elements, sides) nodes, and `cohesion` the soil's at the points of the faces."""
    frame, strengths = frame_loads.frame, frame_loads.question.strengths
    first = len(whole.positions)
    unlimited = len(strengths) + 1  # the region of the frame's first law
    nodes = lines.numbered(frame, element, first, soil)
    every = FrameLinks(frame, strengths, frame_loads.ground.region)
    blocks = every.blocks(element, nodes, 3, unlimited, frame_loads.held.any(axis=1))
    limits = [
        np.where(block.region == unlimited, np.inf, links.cohesion[:, None])
        for links, block in zip(every, blocks, strict=True)
    ]
    if every.faces in every:
        limits[0] = np.where(np.isnan(limits[0]), cohesion, limits[0])
    beside = np.where(frame.cells < 0, frame.host[:, None], frame.cells)
    positions = np.vstack([whole.positions, lines.positions(frame, element)])
    shares = _QUADRATIC if element.continuous else np.eye(2) / 2
    loads = _loads(frame_loads, nodes, shares, len(positions))
    for values, of_soil in zip(loads, whole.loads, strict=True):
        values[:first] = of_soil
    return whole._replace(
        positions=positions,
        blocks=[*whole.blocks, *blocks],
        hosts=[*whole.hosts, *(beside[links.elements, links.sides] for links in every)],
        loads=loads,
        cohesion=[*whole.cohesion, *limits],
        frame=FrameParts(nodes, every),
    )


def _with_unresisted(whole: GlobalElements) -> GlobalElements:
    held = whole.loads.held | lines.unresisted(whole.blocks, len(whole.positions))
    return whole._replace(loads=whole.loads._replace(held=held))


def upper(whole: GlobalElements, cell_loads: CellLoads, frame_loads: FrameLoads) -> GlobalElements:
    """Beside velocities that already jump where the frame cuts the soil."""
    soil = frame_loads.on_sides(whole.blocks[0].nodes)
    whole = _added(
        whole, frame_loads, lines.UPPER, soil, frame_loads.mean_cohesion(cell_loads.cohesion)
    )
    frame, nodes, force = frame_loads.frame, whole.parts.nodes, whole.loads.force
    pressures = frame_loads.pressures
    outside, pores = np.einsum("e,kesn,esi->kesni", frame.lengths, pressures, frame_loads.outwards)
    force += sum_at_nodes(len(force), nodes.own, (outside + pores).sum(axis=1))
    force -= sum_at_nodes(len(force), nodes.soil[frame.faces], pores[frame.faces])
    return _with_unresisted(whole)


def _without(block: Block, points: np.ndarray, region: int) -> Block:
    """With some (elements, points) taken out of all equations, and put in another region."""
    operator = block.operator.reshape(*points.shape, -1) * ~points[..., None]
    regions = np.where(points, region, block.region)
    return replace(block, operator=operator.reshape(block.operator.shape), region=regions)


def lower(
    whole: GlobalElements, cell_loads: CellLoads, frame_loads: FrameLoads, unstressed: np.ndarray
) -> GlobalElements:
    """Each face gets multipliers of its own, which make its traction that of the soil.

    So a face carries nothing where its soil is `unstressed`.
    """
    frame, faces, (cells,) = frame_loads.frame, frame_loads.frame.faces, whole.blocks
    ends = np.arange(2) ^ frame_loads.flipped[:, None]  # of its facet, for each end of an element
    soil = np.repeat((2 * frame.facet[:, None] + ends)[:, None], 2, axis=1)
    soil[faces] = len(whole.positions) + np.arange(2 * len(faces[0])).reshape(-1, 2)
    nodes = cells.nodes.copy()
    edge = 3 - frame.corners[faces].sum(axis=1, keepdims=True)
    nodes[frame.cells[faces][:, None], 2 * edge + ends[faces[0]]] = soil[faces]
    whole = whole._replace(
        positions=np.vstack([whole.positions, frame.ends[faces[0]].reshape(-1, 2)]),
        blocks=[replace(cells, nodes=nodes)],
        loads=NodalLoads(
            *(np.pad(values, ((0, 2 * len(faces[0])), (0, 0))) for values in whole.loads)
        ),
    )
    whole = _added(
        whole,
        frame_loads,
        lines.LOWER,
        soil,
        frame_loads.on_sides(cell_loads.cohesion.least)[faces],
    )

    pores = frame_loads.on_sides(cell_loads.pore_pressure) * (frame.cells >= 0)[..., None]
    water = frame_loads.water_line + pores.mT @ frame_loads.outwards
    force, links = whole.loads.force, whole.parts.links
    force += sum_at_nodes(
        len(force), whole.parts.nodes.own, frame.lengths[:, None, None] / 2 * water
    )
    if links.faces in links:
        dummy = len(cell_loads.question.strengths)
        whole.blocks[1] = _without(whole.blocks[1], frame_loads.on_sides(unstressed)[faces], dummy)
    if (bent := links.bending) in links:
        reserve = frame_loads.moment_reserve[bent.elements] / bent.unit
        whole.cohesion[1 + links.index(bent)] -= reserve[:, None]
    return _with_unresisted(whole)
