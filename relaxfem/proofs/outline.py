"""The proof that some stored triangles are the case's body, whatever mesh the case has.

Triangles that all turn anticlockwise fill a region exactly once if their outline is that region's. So
it is enough to compare, material by material, the directed edges that have another material or
nothing on their right.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import search, topology
from relaxfem.meshing.places import point_text
from relaxfem.model.bounds_problem import BoundsProblem
from relaxfem.model.cell_loads import CellLoads
from relaxfem.model.simplex_mesh import SimplexMesh, resolution
from relaxfem.model.water.aquifer import Aquifer
from relaxfem.model.water.flow import Flow, NodalHeads
from relaxfem.proofs import Unproven

_SLACK = 20.0
"""Times the resolution: a point on an edge that has been halved often gathers rounding."""
_HEAD = 1e-9  # of the body's height: how far a stored head may be off
_BALANCE = 1e-4
"""Of all that flows. The conductances here and the solver's differ in their last digits."""


class _Sides(NamedTuple):
    """Each side of some facets, as a segment with its cell on the left.

    Its `kind` tells that cell's region, and whether a cell lies on the right: a crack is not a border.
    """

    ends: Floats
    kind: Indices
    facet: Indices


def _sides(ground: SimplexMesh, chosen: Indices) -> _Sides:
    facets = ground.facets
    row, side = np.nonzero(facets.senses[chosen])
    facet = chosen[row]
    ends = ground.points[facets.vertices[facet]]
    outward = facets.senses[facet, side, None] * facets.normals[facet]
    backwards = np.vecdot((ends[:, 1] - ends[:, 0]) @ [[0, -1], [1, 0]], outward) < 0
    ends[backwards] = ends[backwards, ::-1]
    return _Sides(ends, 2 * ground.region[facets.cells[facet, side]] + facets.inner[facet], facet)


def _layer_outlines(ground: SimplexMesh) -> _Sides:
    return _sides(ground, np.flatnonzero(~ground.facets.inner | ground.borders))


def _in_boxes(segments: Floats, points: Floats, tolerance: float) -> Indices:
    """Rows of a segment, and a point that lies in the box around it."""
    low, high = segments.min(axis=1) - tolerance, segments.max(axis=1) + tolerance
    batches = search.boxes_holding(low, high, points) if len(segments) else ()
    return np.vstack([np.empty((0, 2), int), *map(np.column_stack, batches)])


def _covered(sides: _Sides, cover: _Sides, tolerance: float) -> np.ndarray:
    """Which of the `sides` lie wholly along those of the `cover` that have their direction and kind."""
    holding = _in_boxes(sides.ends, cover.ends.reshape(-1, 2), tolerance) // [1, 2]
    held = _in_boxes(cover.ends, sides.ends.reshape(-1, 2), tolerance) // [1, 2]
    i, j = np.unique(np.vstack([holding, held[:, ::-1]]), axis=0).T
    lengths = np.linalg.norm(sides.ends[:, 1] - sides.ends[:, 0], axis=1)
    cover_lengths = np.linalg.norm(cover.ends[:, 1] - cover.ends[:, 0], axis=1)
    # The shorter of each pair is measured along the longer, whose direction is the more exact.
    longer = (lengths[i] >= cover_lengths[j])[:, None, None]
    long = np.where(longer, sides.ends[i], cover.ends[j])
    short = np.where(longer, cover.ends[j], sides.ends[i])
    long_length = np.maximum(lengths[i], cover_lengths[j])
    tangent = (long[:, 1] - long[:, 0]) / long_length[:, None]
    along = np.matvec(short - long[:, :1], tangent)
    off = np.abs(np.matvec(short - long[:, :1], tangent @ [[0, 1], [-1, 0]])).max(axis=1)
    shared = np.minimum(along[:, 1], long_length) - np.maximum(along[:, 0], 0.0)
    alike = (off <= tolerance) & (sides.kind[i] == cover.kind[j]) & (shared > 0)
    covered = np.bincount(i[alike], shared[alike], len(lengths))
    return (np.abs(covered - lengths) <= 2 * tolerance) & (covered > lengths / 2)


def _require_covered(sides: _Sides, cover: _Sides, ground: SimplexMesh, what: str) -> None:
    if len(bare := sides.ends[~_covered(sides, cover, _SLACK * resolution(ground.points))]):
        raise Unproven(f"its mesh {what} near {point_text(ground.mesh, bare[0].mean(axis=0))}")


def _boundary(
    question: BoundsProblem, body: SimplexMesh, stored: SimplexMesh, number: int
) -> Indices:
    """The rows of one of the case's boundaries, structures or water boundaries on the stored mesh."""
    case = question.case
    rows = body.boundaries[number]
    tolerance = _SLACK * resolution(body.points)
    parts: list = [*case.boundaries, *case.structures, *case.water_boundaries]
    part = parts[number]
    what = f"does not follow the {getattr(part, 'kind', 'boundary')} '{part.name}'"
    acts = number >= len(case.boundaries)
    acts = acts or question.holds(number) or bool(question.share(number)) or number == question.load
    if not (acts and len(rows)):
        return rows[:0]
    if rows.shape[1] == 1:
        distances = np.linalg.norm(stored.points - body.points[rows], axis=2)
        if distances.min(axis=1).max() > tolerance:
            raise Unproven(f"its mesh {what}")
        return np.flatnonzero((distances <= tolerance).any(axis=0))[:, None]
    wanted = _sides(body, body.facets_of(number))
    near = _in_boxes(wanted.ends, stored.points, tolerance)[:, 1]
    candidates = _sides(stored, np.flatnonzero(np.isin(stored.facets.vertices, near).all(axis=1)))
    chosen = np.unique(candidates.facet[_covered(candidates, wanted, tolerance)])
    _require_covered(wanted, _sides(stored, chosen), body, what)
    return stored.facets.vertices[chosen]


def as_ground(
    question: BoundsProblem, body: SimplexMesh, points: Floats, cells: Indices
) -> SimplexMesh:
    """Stored triangles, with the materials and boundaries of the case's `body`, if they are that body."""
    stored = SimplexMesh(points, cells, np.zeros(len(cells), int))
    if not (stored.volumes.min() > 0 and topology.facets(stored.mesh).uses.max() <= 2):
        raise Unproven("its mesh is folded")
    centres = stored.corners.mean(axis=1)
    holders = search.other_cell(body.mesh, centres, np.full(len(cells), -1))
    if len(outside := centres[holders < 0]):
        raise Unproven(f"its mesh leaves the body near {point_text(body.mesh, outside[0])}")
    stored = replace(stored, region=body.region[holders])
    outlines, wanted = _layer_outlines(stored), _layer_outlines(body)
    _require_covered(outlines, wanted, body, "has another outline or layer than the case")
    _require_covered(wanted, outlines, body, "lacks a part of the body")
    rows = tuple(_boundary(question, body, stored, k) for k in range(len(body.boundaries)))
    return replace(stored, boundaries=rows)


def cell_loads_on(
    question: BoundsProblem, body: SimplexMesh, points: Floats, cells: Indices
) -> CellLoads:
    """The loads on stored triangles. Structures must meet there as they do in the case."""
    loads = CellLoads(question, as_ground(question, body, points, cells))
    if loads.frame_loads and (wanted := CellLoads(question, body).frame_loads):
        frame = loads.frame_loads.frame
        places, counts = wanted.stations
        apart = np.linalg.norm(places[:, None] - frame.points, axis=2)
        alike = apart <= _SLACK * resolution(body.points)
        alike &= np.bincount(frame.vertices.ravel()) == counts[:, None]
        if len(lost := places[~alike.any(axis=1)]):
            place = point_text(body.mesh, lost[0])
            raise Unproven(f"its structures do not meet as the case's do at {place}")
    return loads


def checked_flow(
    question: BoundsProblem, body: SimplexMesh, points: Floats, cells: Indices, given: NodalHeads
) -> Flow:
    """The flow whose values are `given` at the vertices of those cells.

    It must obey the case's permeabilities, heads and plates there. That does not bound its distance from
    the true flow.
    """
    aquifer = Aquifer(question.seepage_problem(2), as_ground(question, body, points, cells))
    nodal = NodalHeads(*np.empty((3, len(aquifer.points))))
    for at_nodes, at_vertices in zip(nodal, given, strict=True):
        at_nodes[aquifer.nodes] = at_vertices
    conductances = np.bincount(aquifer.cell_edges.ravel(), aquifer.cell_conductances.ravel())
    flow = Flow(aquifer, nodal, np.maximum(conductances, 0.0))
    tolerance = _HEAD * aquifer.reach
    depths = nodal.head - aquifer.heights
    theta = nodal.saturation
    pressed = (theta == 1) & ~aquifer.exposed & (depths > 0)
    possible = (theta >= 0) & (theta <= 1) & (np.abs(nodal.remainder) <= tolerance)
    possible &= pressed | (np.abs(depths) <= tolerance) | aquifer.submerged
    as_given = (np.abs(nodal.head - aquifer.given_head) <= tolerance) & (theta == 1)
    for fits, lack in (
        (possible, "its pressure does not fit its saturation, or a seepage face,"),
        (as_given | ~aquifer.submerged, "its head is not the case's"),
    ):
        if not fits.all():
            raise Unproven(f"{lack} at {point_text(body.mesh, aquifer.points[fits.argmin()])}")
    if not (flow.misfits[0] <= _BALANCE and flow.misfits[1] <= _HEAD):
        place = aquifer.points[np.abs(flow.residuals).argmax()]
        raise Unproven(f"its water is out of balance near {point_text(body.mesh, place)}")
    return flow
