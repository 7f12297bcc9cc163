"""Where a collapse analysis refines its mesh.

A lower bound needs a fan of cells at each vertex where the stress depends on the direction: a
footing's edge, or a toe. Halving cells adds no ray to a vertex, so fans are split across as well.
"""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import topology
from relaxfem.model import simplex_mesh
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh

_FIRST_RAYS, _FINEST_RAYS = np.radians(15.0), np.radians(2.0)
_INWARD = np.radians(190)  # Soil that fills a wider angle at a corner needs a fan there.
_WIDE = np.radians(100)  # Where a load or a support ends, so does soil that fills this much.
_CORNER = np.radians(1.0)  # the least turn of a surface of sand that needs one
_EVEN = 1e-9  # of the loads' stress: open water that departs less from a straight line is linear
_FEWEST_CELLS = 200
_STRONG = 10.0  # times the typical stress: the cohesion of a part that may span soil as a slab
_NEARLY_STRAIGHT, _STRAIGHT = 0.04, 1e-9  # radians, by which a vertex's edges miss two lines
_FAR_EDGE = [2, 1, 0]  # of each vertex of a triangle, in the order of `topology.edges_of`


class SingularPoints(NamedTuple):
    """The `vertices` that get fans. With `rough_water`, open water presses unevenly from facet to facet."""

    vertices: Indices
    rough_water: bool = False


def _variety(ground: SimplexMesh, simplices: Indices, traits: Floats) -> Indices:
    """At each vertex, how many different rows of `traits` the simplices around it have."""
    kinds = np.unique(traits, axis=0, return_inverse=True)[1]
    pairs = np.unique([simplices.ravel(), np.repeat(kinds, simplices.shape[1])], axis=1)
    return np.bincount(pairs[0], minlength=len(ground.points))


def _shares(values: Floats, digits: int) -> Floats:
    """Rounded, so that values which differ by rounding compare equal."""
    return np.round(values / (np.abs(values).max() or 1.0), digits) + 0.0


def _singular(cell_loads: CellLoads) -> SingularPoints:
    """The vertices of a plane mesh that need fans."""
    ground, strengths = cell_loads.ground, cell_loads.question.strengths
    facets, count = ground.facets, len(ground.points)
    soil = np.array([kind.can_fail for kind in strengths])[ground.region]
    angle = np.bincount(ground.cells[soil].ravel(), ground.angles[soil].ravel(), count)
    soil_sides = np.vecdot(np.abs(facets.senses), soil[facets.cells])
    loads = [_shares(sizes, 6) for sizes in cell_loads.load_sizes.T]
    rigid_sides = 1 + facets.inner - soil_sides
    held, moved = cell_loads.held, cell_loads.moved
    traits = np.column_stack([held, moved, *loads, rigid_sides, cell_loads.cut])
    special = (soil_sides == 1) | traits.any(axis=1)
    edges = np.bincount(facets.vertices[special].ravel(), minlength=count)
    inward = (edges > 0) & (angle > _INWARD) & (angle < 2 * np.pi - _CORNER)
    changes = (_variety(ground, facets.vertices[special], traits[special]) > 1) | (edges == 1)

    # Sand has no length of its own, so it can fail at a point of its surface: at any corner, and
    # where a layer or the water comes out.
    loose = cell_loads.question.cohesionless[ground.region]
    free = facets.vertices[~facets.inner & ~held.any(axis=1)]
    on_sand = np.isin(np.arange(count), np.intersect1d(free, ground.cells[loose]))
    zones = np.column_stack([ground.region, _shares(cell_loads.skeleton_force, 3)])
    uneven = (_variety(ground, ground.cells, zones) > 1) | (np.abs(angle - np.pi) > _CORNER)
    wide = (ground.angle_sums > _WIDE) & ((angle > _WIDE) | (angle == 0))
    vertices = np.flatnonzero(inward | (changes & wide) | (on_sand & uneven))
    rough_water = cell_loads.open_water_misfit.max() > _EVEN * cell_loads.load_stress
    return SingularPoints(vertices, bool(rough_water))


def _rays(ground: SimplexMesh, singular: Indices, chosen: np.ndarray, widest: float) -> SimplexMesh:
    """Halve the angle at a singular vertex, in those of the chosen cells where it is wider than that."""
    edges, of_cells = topology.edges_of(ground.cells)
    wide = np.isin(ground.cells, singular) & chosen[:, None] & (ground.angles > widest)
    return ground.split(edges[np.unique(of_cells[:, _FAR_EDGE][wide])])


def _conditioned(ground: SimplexMesh, singular: SingularPoints) -> SimplexMesh:
    """Give one more edge to each vertex whose edges nearly lie on two lines.

    One of its equations nearly repeats the others, and rounding keeps the solver from meeting it.
    An exact repeat is harmless, unless the pressure on the outline jumps there.
    """
    for _ in range(6):
        kinks = ground.kinks
        on_outline = np.isin(np.arange(len(kinks)), ground.facets.vertices[~ground.facets.inner])
        inexact = (kinks > _STRAIGHT) | (on_outline & singular.rough_water)
        cell, corner = ground.widest_at(inexact & (kinks < _NEARLY_STRAIGHT))
        if not len(cell):
            break
        edges, of_cells = topology.edges_of(ground.cells)
        ground = ground.split(edges[np.unique(of_cells[:, _FAR_EDGE][cell, corner])])
    return ground


def _able_to_bend(question: BoundsProblem, ground: SimplexMesh, scale: float) -> SimplexMesh:
    """Halve the edges that cross a strong part from side to side.

    One layer of cells has too few stresses to carry bending, however strong it is. It does not flow
    either, so nothing would refine it later.
    """
    facets = ground.facets
    strong = np.array([kind.cohesion > _STRONG * scale for kind in question.strengths])
    crossing = np.isin(facets.vertices, facets.vertices[ground.outline]).all(axis=1)
    crossing &= ~ground.outline & strong[ground.region[facets.cells[:, 0]]]
    return ground.split(facets.vertices[crossing])


def first(
    question: BoundsProblem, ground: SimplexMesh, scale: float
) -> tuple[SimplexMesh, SingularPoints]:
    """The ground to start from, and its singular vertices. `scale` is a typical stress."""
    while len(ground.cells) < _FEWEST_CELLS:
        ground = ground.halved(np.ones(len(ground.cells), bool))
    if ground.dim == 3:
        return ground, SingularPoints(np.empty(0, int))
    ground = _able_to_bend(question, ground, scale)
    singular = _singular(CellLoads(question, ground))
    for _ in range(4):
        ground = _rays(ground, singular.vertices, np.ones(len(ground.cells), bool), _FIRST_RAYS)
    return _conditioned(ground, singular), singular


def refined(
    ground: SimplexMesh,
    singular: SingularPoints,
    errors: Floats,
    most_cells: int,
    least: float = 0.05,
) -> SimplexMesh | None:
    """As `simplex_mesh.refined_by_error`, with further rays in the fans."""

    def split(chosen: np.ndarray) -> SimplexMesh:
        finer = ground.halved(chosen)
        if ground.dim == 3:
            return finer
        finer = _rays(finer, singular.vertices, chosen[finer.parents], _FINEST_RAYS)
        return _conditioned(finer, singular)

    return simplex_mesh.refined_by_error(split, errors, most_cells, least)
