"""Quadratic velocities on simplices, for an upper bound or an estimate.

The strain rate is linear. With the stress at the vertices the flow rule holds everywhere, which gives
an upper bound. With Gauss points it gives an estimate.
"""

import basix
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.elements import frame_bounds, jumps, rates
from relaxfem.elements.block import Block
from relaxfem.elements.whole import NodalLoads, WholeModel, summed
from relaxfem.meshing import reference
from relaxfem.model.conditions import Conditions
from relaxfem.model.ground import SHAPES, Ground

_LOCKING_ANGLE = 3.0
"""Below this friction angle, a solid's estimate takes only each cell's mean change of volume.

That frees tetrahedra from locking. With more friction it would make them too strong.
"""


def _radii(conditions: Conditions, simplices: Indices) -> Floats | None:
    """2πr at their vertices, around an axis."""
    if not conditions.question.axisymmetric:
        return None
    return 2 * np.pi * conditions.ground.points[simplices, 0]


def _moments(vertices: int, radii: Floats | None) -> Floats:
    """The mean of each quadratic shape function times each linear one, and times a simplex's `radii`."""
    points, weights = basix.make_quadrature(basix.CellType[SHAPES[vertices]], 4)
    linear, quadratic = (reference.shape_functions(SHAPES[vertices], k, points) for k in (1, 2))
    around = np.ones((1, 1)) if radii is None else radii @ linear.T
    return quadratic.T @ ((around * weights / weights.sum())[..., None] * linear)


def _slopes(ground: Ground, points: Floats) -> Floats:
    """The (cells, points, nodes, dim) gradients of the shape functions."""
    local = reference.shape_gradients(ground.mesh.cell_type, 2, points)
    return local.mT @ ground.gradients[:, None, 1:]


def _cells(conditions: Conditions, nodes: Indices, bound: bool) -> Block:
    ground, kind, hoop = conditions.ground, conditions.ground.mesh.cell_type, None
    points = reference.node_points(kind, 1) if bound else reference.quadrature(kind, 2)[0]
    weights = np.repeat(ground.volumes[:, None] / len(points), len(points), axis=1)
    if (radii := _radii(conditions, ground.cells)) is not None:
        around = radii @ reference.shape_functions(kind, 1, points).T
        weights = weights * around
        hoop = 2 * np.pi * reference.shape_functions(kind, 2, points) / around[..., None]
    operator = rates.operator(_slopes(ground, points), hoop)
    if ground.dim == 3 and not bound:
        strengths = conditions.question.strengths
        locks = [soil.can_fail and soil.friction_angle < _LOCKING_ANGLE for soil in strengths]
        volumetric, averaged = operator[:, ::6], np.array(locks)[ground.region]
        volumetric[averaged] = volumetric[averaged].mean(axis=1, keepdims=True)
    return Block(nodes, operator, weights, np.broadcast_to(ground.region[:, None], weights.shape))


def _cell_forces(conditions: Conditions) -> tuple[Floats, Floats]:
    """At each cell's nodes: its weight, with ∫ u div v for its pore pressure u. Then the sought load."""
    ground, wet = conditions.ground, conditions.in_cells
    radii = _radii(conditions, ground.cells)
    everywhere = _moments(ground.dim + 1, radii).sum(axis=2, keepdims=True)
    below = conditions.soaking.means(2, pressure=False, radii=radii)[..., None]
    forces = everywhere * conditions.weight[:, None] + below * conditions.soaked[:, None]
    load = everywhere * conditions.load_weight[:, None] + below * conditions.load_soaked[:, None]
    at_vertices = _slopes(ground, reference.node_points(ground.mesh.cell_type, 1))
    pores = np.einsum("cv,cvni->cni", wet.means(1, radii=radii), at_vertices)
    if radii is not None:
        pores[..., 0] += 2 * np.pi * wet.means(2)
    volumes = ground.volumes[:, None, None]
    return volumes * (forces + conditions.share[:, None, None] * pores), volumes * load


def _loads(conditions: Conditions, nodes: Indices) -> NodalLoads:
    facets, count = conditions.ground.facets, nodes.max() + 1
    sides, radii = facets.on_sides(nodes), _radii(conditions, facets.vertices)
    shares = facets.areas[:, None, None] * _moments(conditions.ground.dim, radii)
    pressed = facets.areas[:, None] * conditions.on_facets.means(2, radii=radii)
    force, load = (summed(count, nodes, own) for own in _cell_forces(conditions))
    force += summed(count, sides, pressed[:, None, :, None] * conditions.water_thrust[:, :, None])
    force += summed(count, sides[:, 0], shares @ conditions.traction)
    load += summed(count, sides[:, 0], shares @ conditions.load)
    held = summed(count, sides, conditions.held[:, None, None])
    held += summed(count, nodes, conditions.pins)
    moved, (moving, axis) = np.zeros_like(force), np.nonzero(conditions.moved)
    moved[sides[moving], axis[:, None, None]] = conditions.moved[moving, axis, None, None]
    return NodalLoads(force, load, held > 0, moved)


def whole(conditions: Conditions, shear_strength: Floats | None) -> WholeModel:
    """For an estimate or, with each region's rough `shear_strength`, for an upper bound.

    A bound's velocity may jump between materials, in the weaker one, unless it must not. So it may around
    the tip of a structure, which would otherwise be pinned to the soil.
    """
    ground, bound = conditions.ground, shear_strength is not None
    facets, cut = ground.facets, conditions.cut
    tips = np.bincount(facets.vertices[cut].ravel(), minlength=len(ground.points)) == 1
    parted = ground.borders | (tips[facets.vertices].any(axis=1) & facets.inner)
    parted &= ~conditions.unbroken & ~cut & bound
    nodes = ground.joined(ground.nodes().shape[1], ~(parted | cut)[:, None])
    vertices = ground.dim + 1
    places = (1 + np.eye(vertices)) / (vertices + 1)  # ∫ λᵢλⱼ over a point's weight
    parts: list[tuple] = [(_cells(conditions, nodes, bound), np.arange(len(nodes)), places[None])]
    gauss = reference.quadrature(ground.mesh.cell_type, 2)[0]
    cohesion = [conditions.cohesion.means if bound else conditions.cohesion.at(gauss)]
    if shear_strength is not None and parted.any():
        weaker = shear_strength[ground.region[ground.facets.cells[parted]]].argmin(axis=1)
        parts.append(jumps.block(ground, nodes, np.flatnonzero(parted), weaker))
        cohesion.append(conditions.cohesion.of_jumps(np.flatnonzero(parted), parts[-1][1]))
    positions = np.empty((nodes.max() + 1, ground.dim))
    positions[nodes] = ground.nodes()
    blocks, hosts, all_places = map(list, zip(*parts, strict=True))
    soil = WholeModel(positions, blocks, hosts, all_places, _loads(conditions, nodes), cohesion)
    return frame_bounds.upper(soil, conditions, conditions.framing) if conditions.framing else soil
