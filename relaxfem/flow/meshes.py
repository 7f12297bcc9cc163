"""Meshes for the flow: with a node at each water's edge, and no edge of negative conductance.

Such an edge would carry water from a lower head to a higher one. With none, the flow has one solution, and
no head passes those of its boundaries. In a plane that holds on a Delaunay mesh, if lengths are measured
as the permeability does: each axis divided by the root of its own. Tetrahedra have no such mesh.
"""

from dataclasses import replace

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.caches import kernel
from relaxfem.case.water import ON_STEP
from relaxfem.meshing import topology
from relaxfem.model.simplex_mesh import SimplexMesh
from relaxfem.model.water.aquifer import SeepageProblem
from relaxfem.model.water.flow import Flow

_RIGHT_ANGLE = 1e-6  # A cotangent this small is zero, whatever the coordinates' last digits.
_MOST_ROUNDS = 30  # of splitting the outline. A wedge between unlike soils could go on for ever.
_NOISE = 1e-9  # of the largest error. Smaller errors count as equal.
_DIGITS = 3  # of an error's logarithm. With more, rounding in the ranks' sums could change a mesh.
_SMALLEST = 1e-6  # of the body's size. Where the head jumps, cells would shrink for ever.
_CROWD = 2  # vertices of another mesh in one cell. A mesh has fewer vertices than cells.


@kernel()
def _cotangent(points: Floats, stretch: Floats, at: int, first: int, second: int) -> float:
    """The cotangent of the angle `at` a vertex of an anticlockwise triangle, once that is stretched."""
    ax = (points[first, 0] - points[at, 0]) * stretch[0]
    bx = (points[second, 0] - points[at, 0]) * stretch[0]
    ay = (points[first, 1] - points[at, 1]) * stretch[1]
    by = (points[second, 1] - points[at, 1]) * stretch[1]
    return (ax * bx + ay * by) / (ax * by - ay * bx)


@kernel()
def _flip(points: Floats, stretch: Floats, cells: Indices, across: Indices) -> None:
    """Lawson's flips. `across` has the cell beyond the edge that faces each vertex, or −1 if that stays."""
    waiting = list(np.arange(len(cells)))
    while waiting:
        cell = waiting.pop()
        for i in range(3):
            other = across[cell, i]
            if other < 0:
                continue
            j = np.argmax(across[other] == cell)
            a, b, c, d = cells[cell, i], cells[cell, i - 2], cells[cell, i - 1], cells[other, j]
            near = _cotangent(points, stretch[cell], a, b, c)
            far = _cotangent(points, stretch[cell], d, c, b)
            if near + far > -_RIGHT_ANGLE * (1 + abs(near)):
                continue
            ca, ab = across[cell, i - 2], across[cell, i - 1]
            bd, dc = across[other, j - 2], across[other, j - 1]
            cells[cell], across[cell] = (a, b, d), (bd, other, ab)
            cells[other], across[other] = (d, c, a), (ca, cell, dc)
            if bd >= 0:
                across[bd, np.argmax(across[bd] == other)] = cell
            if ca >= 0:
                across[ca, np.argmax(across[ca] == cell)] = other
            waiting.append(cell)
            waiting.append(other)
            break


def _stretch(ground: SimplexMesh, problem: SeepageProblem) -> Floats:
    """For each cell, what makes its soil the same in all directions."""
    permeability = problem.permeability(ground)
    return np.sqrt(permeability.max(axis=1, keepdims=True) / permeability)


def _flipped(ground: SimplexMesh, problem: SeepageProblem) -> tuple[SimplexMesh, np.ndarray]:
    """The mesh after Lawson's flips, and which of its (cells, vertices) face the outline."""
    facets = ground.facets
    free = ~ground.outline
    cells = ground.cells.astype(np.int64)
    across = np.full(ground.cells.shape, -1)
    facing = 3 - facets.nodes[free, :, :2].sum(axis=2)
    across[facets.cells[free], facing] = facets.cells[free, ::-1]
    _flip(ground.points, _stretch(ground, problem), cells, across)
    return replace(ground, cells=cells), across < 0


def _delaunay(ground: SimplexMesh, problem: SeepageProblem) -> SimplexMesh:
    """An edge of the outline cannot flip. If it faces an obtuse angle, it is split square to that."""
    if ground.dim == 3:
        return ground
    for _ in range(_MOST_ROUNDS):
        ground, outline = _flipped(ground, problem)
        cell, corner = np.nonzero(outline)
        triangle = ground.cells[cell[:, None], corner[:, None] - [0, 2, 1]]
        apex, start, end = ground.points[triangle].transpose(1, 0, 2)
        rise, along = np.array([apex - start, end - start]) * _stretch(ground, problem)[cell]
        twice_the_area = along[:, 0] * rise[:, 1] - along[:, 1] * rise[:, 0]
        obtuse = np.flatnonzero(np.vecdot(rise, rise - along) < -_RIGHT_ANGLE * twice_the_area)
        if not len(obtuse):
            break
        once = obtuse[np.unique(topology.edge_keys(triangle[obtuse, 1:]), return_index=True)[1]]
        share = np.vecdot(rise, along) / np.vecdot(along, along)
        ground = ground.split(triangle[once, 1:], (start + share[:, None] * (end - start))[once])
    return ground


def first(ground: SimplexMesh, problem: SeepageProblem) -> SimplexMesh:
    """The mesh to start from, with a node where each open water meets its boundary."""
    near = ON_STEP * np.ptp(ground.points[:, problem.up])
    for k, head in enumerate(problem.heads):
        if not len(rows := ground.boundaries[problem.shore_number(ground, k)]):
            continue
        edges = topology.edges_of(rows)[0]
        above = ground.points[edges, problem.up] - head
        crossing = (above.min(axis=1) < -near) & (above.max(axis=1) > near)
        ends = ground.points[edges[crossing]]
        start, end = above[crossing].T
        places = ends[:, 0] + (start / (start - end))[:, None] * (ends[:, 1] - ends[:, 0])
        places[:, problem.up] = head
        ground = ground.split(edges[crossing], places)
    return _delaunay(ground, problem)


def finer(ground: SimplexMesh, problem: SeepageProblem, chosen: np.ndarray) -> SimplexMesh:
    """Halve the chosen cells across the length that the flow finds longest."""
    stretch = _stretch(ground, problem)
    if ground.dim == 3:  # No flip follows, so all cells must agree on their longest edges.
        common = np.exp(np.average(np.log(stretch), axis=0, weights=ground.volumes))
        halved = replace(ground, points=ground.points * common).halved(chosen)
        added = halved.points[len(ground.points) :] / common
        return replace(halved, points=np.vstack([ground.points, added]))
    marked = ground.longest_edges(chosen, stretch[chosen, None])
    return _delaunay(ground.split(ground.edges.vertices[marked]), problem)


def _divisible(flow: Flow) -> np.ndarray:
    ground = flow.aquifer.ground
    sizes = np.ptp(ground.corners, axis=1).max(axis=1)
    return sizes > _SMALLEST * np.ptp(ground.points, axis=0).max()


def error_indicators(flow: Flow) -> Floats:
    """For each cell, its share of the error: Zienkiewicz and Zhu's, from the means around the nodes.

    That of the discharge is weighted by the permeability. That of the heads is not, for a tight soil
    has its pore pressure too.
    """
    aquifer, gradients = flow.aquifer, flow.gradients
    patches = aquifer.patches
    sums = np.zeros((patches.max() + 1, aquifer.ground.dim + 1))
    weighted = aquifer.volumes[:, None] * np.insert(gradients, 0, 1.0, axis=1)
    np.add.at(sums, patches, weighted[:, None])
    misfits = (((sums[:, 1:] / sums[:, :1])[patches] - gradients[:, None]) ** 2).mean(axis=1)
    permeability = aquifer.permeability
    errors = np.zeros(len(gradients))
    for weights in (permeability, permeability / permeability.max(axis=1, keepdims=True)):
        weights = weights * aquifer.volumes[:, None]
        errors += np.vecdot(weights, misfits) / np.sum(weights * gradients**2)
    errors[~_divisible(flow)] = 0.0
    floor = _NOISE * max(errors.max(), _NOISE)
    return np.exp(np.round(np.log(np.maximum(errors, floor)), _DIGITS))


def crowded(flow: Flow, points: Floats) -> np.ndarray:
    """Which cells hold several of these points, and have water in them."""
    cells = flow.field.locate(points, points)[0]
    counts = np.bincount(cells[cells >= 0], minlength=flow.cells)
    return (counts > _CROWD) & _divisible(flow) & (flow.field.depths > 0).any(axis=1)
