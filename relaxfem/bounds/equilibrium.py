"""Linear stresses on triangles, for a lower bound. They may jump between cells.

The "velocities" are the multipliers of equilibrium: a vector at each end of each edge, and one in
each cell.
"""

from dataclasses import replace

import numpy as np

from relaxfem.bounds.global_elements import GlobalElements, NodalLoads, rate_operator, with_frame
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.numerics import lines
from relaxfem.numerics.discretisation import Block, sum_at_nodes

_UNLOADED = 1e-11  # of the loads' stress. A smaller traction is the rounding of the pore pressure.


def _loads(cell_loads: CellLoads) -> NodalLoads:
    """On the skeleton, which carries the total loads and the pore pressure."""
    ground, facets = cell_loads.ground, cell_loads.ground.facets
    traction, body = cell_loads.skeleton_traction, cell_loads.skeleton_force
    force, load = (
        np.vstack(
            [(facets.areas[:, None, None] / 2 * t).reshape(-1, 2), ground.volumes[:, None] * b]
        )
        for t, b in ((traction, body), (cell_loads.load, cell_loads.mean_load_weight))
    )
    on_ends = (np.repeat(values, 2, axis=0) for values in (cell_loads.held, cell_loads.moved))
    held, moved = (np.pad(values, ((0, len(body)), (0, 0))) for values in on_ends)
    return NodalLoads(force, load, held, moved)


def _unstressed(cell_loads: CellLoads, loads: NodalLoads) -> np.ndarray:
    """The (cells, vertices) at which the stress must be zero.

    Sand that has no traction on one plane has no stress at all. So that holds where it meets a free
    surface, and passes from cell to cell around the vertex. Left to the cones, those points would have
    no room, and would hold up every step.
    """
    ground, facets = cell_loads.ground, cell_loads.ground.facets
    sand = cell_loads.cohesion.least == 0
    forces = np.linalg.norm(loads.force[: facets.vertices.size], axis=1)
    tractions = forces.reshape(-1, 2) / facets.areas[:, None]
    loaded = (tractions > _UNLOADED * cell_loads.load_stress) | cell_loads.load.any(axis=2)
    supported = (cell_loads.held.any(axis=1) | cell_loads.cut | cell_loads.nailed)[:, None]
    fans = ground.joined(3, facets.on_sides(sand).all(axis=1) & ~supported)
    at_ends = facets.on_sides(fans)
    free = at_ends[:, 0][~facets.inner[:, None] & ~supported & ~loaded]
    # A load, or a cell with no stress at all, cannot be carried. The cones will tell.
    stressed = at_ends.transpose(0, 2, 1)[loaded & ~supported]
    zero = np.isin(fans, np.setdiff1d(free, stressed)) & sand
    return zero & ~np.isin(fans, fans[zero.all(axis=1)])


def _without(block: Block, points: np.ndarray, region: int) -> Block:
    """With some (elements, points) taken out of all equations, and put in another region."""
    operator = block.operator.reshape(*points.shape, -1) * ~points[..., None]
    regions = np.where(points, region, block.region)
    return replace(block, operator=operator.reshape(block.operator.shape), region=regions)


def _framed(
    soil: GlobalElements, cell_loads: CellLoads, frame_loads: FrameLoads, unstressed: np.ndarray
) -> GlobalElements:
    """Add the frame. Each face gets multipliers of its own, which make its traction that of the soil.

    So a face carries nothing where its soil is `unstressed`.
    """
    frame, faces, (cells,) = frame_loads.frame, frame_loads.frame.faces, soil.blocks
    ends = np.arange(2) ^ frame_loads.flipped[:, None]  # of its facet, for each end of an element
    beside = np.repeat((2 * frame.facet[:, None] + ends)[:, None], 2, axis=1)
    added = 2 * len(faces[0])
    beside[faces] = len(soil.positions) + np.arange(added).reshape(-1, 2)
    in_cells = cells.nodes.copy()
    edge = 3 - frame.corners[faces].sum(axis=1, keepdims=True)
    in_cells[frame.cells[faces][:, None], 2 * edge + ends[faces[0]]] = beside[faces]
    soil = soil._replace(
        positions=np.vstack([soil.positions, frame.ends[faces[0]].reshape(-1, 2)]),
        blocks=[replace(cells, nodes=in_cells)],
        loads=NodalLoads(*(np.pad(values, ((0, added), (0, 0))) for values in soil.loads)),
    )
    cohesion = frame_loads.on_sides(cell_loads.cohesion.least)[faces]
    whole, nodes, links = with_frame(soil, frame_loads, lines.LOWER, beside, cohesion)

    pores = frame_loads.on_sides(cell_loads.pore_pressure) * (frame.cells >= 0)[..., None]
    water = frame_loads.water_line + pores.mT @ frame_loads.outwards
    force, held = whole.loads.force, whole.loads.held
    force += sum_at_nodes(len(force), nodes.own, frame.lengths[:, None, None] / 2 * water)
    if links.faces in links:
        dummy = len(cell_loads.question.strengths)
        whole.blocks[1] = _without(whole.blocks[1], frame_loads.on_sides(unstressed)[faces], dummy)
    if (bent := links.bending) in links:
        reserve = frame_loads.moment_reserve[bent.elements] / bent.unit
        whole.cohesion[1 + links.index(bent)] -= reserve[:, None]
    held |= lines.unresisted(whole.blocks, len(held))
    return whole


def stress_elements(cell_loads: CellLoads) -> GlobalElements:
    """The elements, with their loads. Points without stress are in one more region, after the case's."""
    ground, facets = cell_loads.ground, cell_loads.ground.facets
    count = len(ground.cells)
    ends = np.arange(facets.vertices.size).reshape(-1, 1, 2)
    # A cell's node 2k or 2k + 1 is at the first or the second end of its edge k. Node 6 is its own.
    vertex = facets.nodes[..., :2]
    edge = 3 - vertex.sum(axis=2, keepdims=True)
    cell = facets.cells[..., None]
    slot = 2 * edge + np.arange(2)
    nodes = np.repeat(ends.size + np.arange(count)[:, None], 7, axis=1)
    nodes[cell, slot] = ends
    # At vertex i, (A/3) ε = sym(Σ (L/2) n ⊗ v − A ∇Nᵢ ⊗ v_c), and L n = −2A ∇N of the far vertex.
    slopes = np.zeros((count, 3, 7, 2))
    slopes[:, :, 6] = -3 * ground.gradients
    slopes[cell, vertex, slot] = -3 * ground.gradients[cell, edge]
    loads = _loads(cell_loads)
    unstressed = _unstressed(cell_loads, loads)
    slopes[unstressed] = 0.0
    idle = facets.on_sides(unstressed).all(axis=1) & ~cell_loads.nailed[:, None]
    loads.held[: ends.size] |= idle.reshape(-1, 1)
    region = np.where(unstressed, len(cell_loads.question.strengths), ground.region[:, None])
    weights = np.repeat(ground.volumes[:, None] / 3, 3, axis=1)
    positions = np.vstack([ground.points[facets.vertices.ravel()], ground.corners.mean(axis=1)])
    block = Block(nodes, rate_operator(slopes), weights, region)
    hosts, places = np.arange(count), np.eye(3)[None]
    soil = GlobalElements(positions, [block], [hosts], [places], loads, [cell_loads.cohesion.least])
    frame_loads = cell_loads.frame_loads
    return _framed(soil, cell_loads, frame_loads, unstressed) if frame_loads else soil
