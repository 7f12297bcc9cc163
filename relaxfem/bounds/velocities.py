"""Quadratic velocities on simplices, for an upper bound or an estimate.

The strain rate is linear. With the stress at the vertices the flow rule holds everywhere, which gives
an upper bound. With Gauss points it gives an estimate.
"""

import basix
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.bounds.global_elements import GlobalElements, NodalLoads, rate_operator, with_frame
from relaxfem.meshing import reference
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.model.simplex_mesh import SHAPES, SimplexMesh
from relaxfem.numerics import lines
from relaxfem.numerics.discretisation import Block, sum_at_nodes

_LOCKING_ANGLE = 3.0
"""Below this friction angle, a solid's estimate takes only each cell's mean change of volume.

That frees tetrahedra from locking. With more friction it would make them too strong.
"""


def _jump_block(
    ground: SimplexMesh, nodes: Indices, chosen: Indices, side: Indices
) -> tuple[Block, Indices, Floats]:
    """The `chosen` facets, as cells of no thickness in the material of that `side` of each.

    The strain is sym(n ⊗ [v]) at the Bernstein coefficients of the jump [v], so the flow rule holds all
    along it. It is divided by the facet's length, to be of a cell's size. `nodes` has each cell's. Also
    return the hosts and places that `GlobalElements` wants.
    """
    facets, dim = ground.facets, ground.dim
    edges = reference.entities(SHAPES[dim], 1)
    count = facets.nodes.shape[2]
    # A coefficient is the value at a vertex, or twice that at an edge's middle less its ends' mean.
    at_vertices = np.vstack([np.eye(dim), np.eye(dim)[edges].mean(axis=1)])
    coefficients = 2 * np.eye(count) - np.pad(at_vertices, ((0, 0), (0, count - dim)))
    thickness = facets.areas[chosen] ** (1 / (dim - 1))
    across = facets.normals[chosen] / thickness[:, None]
    slopes = np.hstack([-coefficients, coefficients])[..., None] * across[:, None, None]
    weights = np.repeat((facets.areas[chosen] * thickness / count)[:, None], count, axis=1)
    hosts = facets.cells[chosen, side]
    both = facets.on_sides(nodes)[chosen].reshape(-1, 2 * count)
    places = at_vertices @ np.eye(dim + 1)[facets.nodes[chosen, side, :dim]]
    region = np.broadcast_to(ground.region[hosts, None], weights.shape)
    return Block(both, rate_operator(slopes), weights, region), hosts, places


def _radii(cell_loads: CellLoads, simplices: Indices) -> Floats | None:
    """2πr at their vertices, around an axis."""
    if not cell_loads.question.axisymmetric:
        return None
    return 2 * np.pi * cell_loads.ground.points[simplices, 0]


def _moments(vertices: int, radii: Floats | None) -> Floats:
    """The mean of each quadratic shape function times each linear one, and times a simplex's `radii`."""
    points, weights = basix.make_quadrature(basix.CellType[SHAPES[vertices]], 4)
    linear, quadratic = (reference.shape_functions(SHAPES[vertices], k, points) for k in (1, 2))
    around = np.ones((1, 1)) if radii is None else radii @ linear.T
    return quadratic.T @ ((around * weights / weights.sum())[..., None] * linear)


def _slopes(ground: SimplexMesh, points: Floats) -> Floats:
    """The (cells, points, nodes, dim) gradients of the shape functions."""
    local = reference.shape_gradients(ground.mesh.cell_type, 2, points)
    return local.mT @ ground.gradients[:, None, 1:]


def _cells(cell_loads: CellLoads, nodes: Indices, bound: bool) -> Block:
    ground, kind, hoop = cell_loads.ground, cell_loads.ground.mesh.cell_type, None
    points = reference.node_points(kind, 1) if bound else reference.quadrature(kind, 2)[0]
    weights = np.repeat(ground.volumes[:, None] / len(points), len(points), axis=1)
    if (radii := _radii(cell_loads, ground.cells)) is not None:
        around = radii @ reference.shape_functions(kind, 1, points).T
        weights = weights * around
        hoop = 2 * np.pi * reference.shape_functions(kind, 2, points) / around[..., None]
    operator = rate_operator(_slopes(ground, points), hoop)
    if ground.dim == 3 and not bound:
        strengths = cell_loads.question.strengths
        locks = [soil.can_fail and soil.friction_angle < _LOCKING_ANGLE for soil in strengths]
        volumetric = operator[:, ::6]
        averaged = np.array(locks)[ground.region]
        volumetric[averaged] = volumetric[averaged].mean(axis=1, keepdims=True)
    return Block(nodes, operator, weights, np.broadcast_to(ground.region[:, None], weights.shape))


def _cell_forces(cell_loads: CellLoads) -> tuple[Floats, Floats]:
    """At each cell's nodes: its weight, with ∫ u div v for its pore pressure u. Then the sought load."""
    ground, wet = cell_loads.ground, cell_loads.in_cells
    radii = _radii(cell_loads, ground.cells)
    everywhere = _moments(ground.dim + 1, radii).sum(axis=2, keepdims=True)
    below = cell_loads.soaking.means(2, pressure=False, radii=radii)[..., None]
    forces = everywhere * cell_loads.weight[:, None] + below * cell_loads.soaked[:, None]
    load = everywhere * cell_loads.load_weight[:, None] + below * cell_loads.load_soaked[:, None]
    at_vertices = _slopes(ground, reference.node_points(ground.mesh.cell_type, 1))
    pores = np.einsum("cv,cvni->cni", wet.means(1, radii=radii), at_vertices)
    if radii is not None:
        pores[..., 0] += 2 * np.pi * wet.means(2)
    volumes = ground.volumes[:, None, None]
    return volumes * (forces + cell_loads.share[:, None, None] * pores), volumes * load


def _loads(cell_loads: CellLoads, nodes: Indices) -> NodalLoads:
    facets = cell_loads.ground.facets
    count = nodes.max() + 1
    sides = facets.on_sides(nodes)
    radii = _radii(cell_loads, facets.vertices)
    shares = facets.areas[:, None, None] * _moments(cell_loads.ground.dim, radii)
    pressed = facets.areas[:, None] * cell_loads.on_facets.means(2, radii=radii)
    force, load = (sum_at_nodes(count, nodes, forces) for forces in _cell_forces(cell_loads))
    thrust = pressed[:, None, :, None] * cell_loads.water_thrust[:, :, None]
    force += sum_at_nodes(count, sides, thrust)
    force += sum_at_nodes(count, sides[:, 0], shares @ cell_loads.traction)
    load += sum_at_nodes(count, sides[:, 0], shares @ cell_loads.load)
    held = sum_at_nodes(count, sides, cell_loads.held[:, None, None])
    held += sum_at_nodes(count, nodes, cell_loads.pins)
    moved = np.zeros_like(force)
    moving, axis = np.nonzero(cell_loads.moved)
    moved[sides[moving], axis[:, None, None]] = cell_loads.moved[moving, axis, None, None]
    return NodalLoads(force, load, held > 0, moved)


def _framed(soil: GlobalElements, cell_loads: CellLoads, frame_loads: FrameLoads) -> GlobalElements:
    """Add the frame, beside velocities that already jump where it cuts the soil."""
    beside = frame_loads.on_sides(soil.blocks[0].nodes)
    cohesion = frame_loads.mean_cohesion(cell_loads.cohesion)
    whole, nodes, _ = with_frame(soil, frame_loads, lines.UPPER, beside, cohesion)
    frame, pressures = frame_loads.frame, frame_loads.pressures
    force, held = whole.loads.force, whole.loads.held
    outside, pores = np.einsum("e,kesn,esi->kesni", frame.lengths, pressures, frame_loads.outwards)
    force += sum_at_nodes(len(force), nodes.own, (outside + pores).sum(axis=1))
    force -= sum_at_nodes(len(force), nodes.soil[frame.faces], pores[frame.faces])
    held |= lines.unresisted(whole.blocks, len(held))
    return whole


def velocity_elements(cell_loads: CellLoads, shear_strength: Floats | None) -> GlobalElements:
    """For an estimate or, with each region's rough `shear_strength`, for an upper bound.

    A bound's velocity may jump between materials, in the weaker one, unless it must not. So it may around
    the tip of a structure, which would otherwise be pinned to the soil.
    """
    ground = cell_loads.ground
    bound = shear_strength is not None
    facets, cut = ground.facets, cell_loads.cut
    tips = np.bincount(facets.vertices[cut].ravel(), minlength=len(ground.points)) == 1
    parted = ground.borders | (tips[facets.vertices].any(axis=1) & facets.inner)
    parted &= ~cell_loads.unbroken & ~cut & bound
    nodes = ground.joined(ground.nodes().shape[1], ~(parted | cut)[:, None])
    vertices = ground.dim + 1
    places = (1 + np.eye(vertices)) / (vertices + 1)  # ∫ λᵢλⱼ over a point's weight
    parts: list[tuple] = [(_cells(cell_loads, nodes, bound), np.arange(len(nodes)), places[None])]
    gauss = reference.quadrature(ground.mesh.cell_type, 2)[0]
    cohesion = [cell_loads.cohesion.means if bound else cell_loads.cohesion.at(gauss)]
    if shear_strength is not None and parted.any():
        weaker = shear_strength[ground.region[ground.facets.cells[parted]]].argmin(axis=1)
        parts.append(_jump_block(ground, nodes, np.flatnonzero(parted), weaker))
        cohesion.append(cell_loads.cohesion.of_jumps(np.flatnonzero(parted), parts[-1][1]))
    positions = np.empty((nodes.max() + 1, ground.dim))
    positions[nodes] = ground.nodes()
    blocks, hosts, all_places = map(list, zip(*parts, strict=True))
    soil = GlobalElements(positions, blocks, hosts, all_places, _loads(cell_loads, nodes), cohesion)
    return _framed(soil, cell_loads, cell_loads.frame_loads) if cell_loads.frame_loads else soil
