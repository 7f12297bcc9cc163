"""The proof that some stored triangles are the case's body, whatever mesh the case has.

Triangles that all turn anticlockwise fill a region exactly once if their outline is that region's. So
it is enough to compare, material by material, the directed edges that have another material or
nothing on their right.
"""

from dataclasses import replace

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


def _directed(ground: SimplexMesh, chosen: Indices) -> tuple[Floats, Indices, Indices]:
    """Each side of some facets as a segment with its cell on the left, its kind, and its facet.

    The kind tells that cell's region, and whether a cell lies on the right: a crack is not a border.
    """
    facets = ground.facets
    row, side = np.nonzero(facets.senses[chosen])
    own = chosen[row]
    ends = ground.points[facets.vertices[own]]
    outward = facets.senses[own, side, None] * facets.normals[own]
    backwards = np.vecdot((ends[:, 1] - ends[:, 0]) @ [[0, -1], [1, 0]], outward) < 0
    ends[backwards] = ends[backwards, ::-1]
    return ends, 2 * ground.region[facets.cells[own, side]] + facets.inner[own], own


def _layer_edges(ground: SimplexMesh) -> tuple[Floats, Indices, Indices]:
    return _directed(ground, np.flatnonzero(~ground.facets.inner | ground.borders))


def _touching(boxes: Floats, segments: Floats, tolerance: float) -> Indices:
    """Rows (one of the segments `boxes`, one of `segments` that has an end in its box)."""
    low, high = boxes.min(axis=1) - tolerance, boxes.max(axis=1) + tolerance
    found = search.boxes_holding(low, high, segments.reshape(-1, 2)) if len(boxes) else ()
    return np.vstack([np.empty((0, 2), int), *(np.column_stack([k, end // 2]) for k, end in found)])


def _covered(first: tuple, second: tuple, tolerance: float) -> np.ndarray:
    """Which of the `first` directed edges lie wholly along `second` ones of their kind."""
    (own, own_kind, _), (other, other_kind, _) = first, second
    pairs = np.vstack([_touching(own, other, tolerance), _touching(other, own, tolerance)[:, ::-1]])
    i, j = np.unique(pairs, axis=0).T
    lengths, other_lengths = (np.linalg.norm(s[:, 1] - s[:, 0], axis=1) for s in (own, other))
    longer = (lengths[i] >= other_lengths[j])[:, None, None]
    long, short = np.where(longer, own[i], other[j]), np.where(longer, other[j], own[i])
    reach = np.maximum(lengths[i], other_lengths[j])
    tangent = (long[:, 1] - long[:, 0]) / reach[:, None]
    along = np.matvec(short - long[:, :1], tangent)
    off = np.abs(np.matvec(short - long[:, :1], tangent @ [[0, 1], [-1, 0]])).max(axis=1)
    shared = np.minimum(along[:, 1], reach) - np.maximum(along[:, 0], 0.0)
    alike = (off <= tolerance) & (own_kind[i] == other_kind[j]) & (shared > 0)
    covered = np.bincount(i, shared * alike, len(own))
    return (np.abs(covered - lengths) <= 2 * tolerance) & (covered > lengths / 2)


def _require_covered(first: tuple, second: tuple, ground: SimplexMesh, what: str) -> None:
    if len(bare := first[0][~_covered(first, second, _SLACK * resolution(ground.points))]):
        raise Unproven(f"its mesh {what} near {point_text(ground.mesh, bare[0].mean(axis=0))}")


def _boundary(
    question: BoundsProblem, body: SimplexMesh, stored: SimplexMesh, number: int
) -> Indices:
    """The rows of one of the case's boundaries, structures or water boundaries on the stored mesh."""
    rows, tolerance = body.boundaries[number], _SLACK * resolution(body.points)
    parts: list = [
        *question.case.boundaries,
        *question.case.structures,
        *question.case.water_boundaries,
    ]
    part = parts[number]
    what = f"does not follow the {getattr(part, 'kind', 'boundary')} '{part.name}'"
    acts = number >= len(question.case.boundaries)
    acts = acts or question.holds(number) or bool(question.share(number)) or number == question.load
    if not (acts and len(rows)):
        return rows[:0]
    if rows.shape[1] == 1:
        distances = np.linalg.norm(stored.points - body.points[rows], axis=2)
        if distances.min(axis=1).max() > tolerance:
            raise Unproven(f"its mesh {what}")
        return np.flatnonzero((distances <= tolerance).any(axis=0))[:, None]
    wanted = _directed(body, body.facets_of(number))
    low, high = wanted[0].min(axis=1) - tolerance, wanted[0].max(axis=1) + tolerance
    near = np.zeros(len(stored.points), bool)
    for _, held in search.boxes_holding(low, high, stored.points):
        near[held] = True
    edges = _directed(stored, np.flatnonzero(near[stored.facets.vertices].all(axis=1)))
    chosen = np.unique(edges[2][_covered(edges, wanted, tolerance)])
    _require_covered(wanted, _directed(stored, chosen), body, what)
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
    own, wanted = _layer_edges(stored), _layer_edges(body)
    _require_covered(own, wanted, body, "has another outline or layer than the case")
    _require_covered(wanted, own, body, "lacks a part of the body")
    rows = tuple(_boundary(question, body, stored, k) for k in range(len(body.boundaries)))
    return replace(stored, boundaries=rows)


def cell_loads_on(
    question: BoundsProblem, body: SimplexMesh, points: Floats, cells: Indices
) -> CellLoads:
    """Those on such triangles. Structures must meet there as they do in the case."""
    found = CellLoads(question, as_ground(question, body, points, cells))
    if found.frame_loads and (wanted := CellLoads(question, body).frame_loads):
        frame, (places, counts) = found.frame_loads.frame, wanted.stations
        apart = np.linalg.norm(places[:, None] - frame.points, axis=2)
        alike = (apart <= _SLACK * resolution(body.points)) & (
            np.bincount(frame.vertices.ravel()) == counts[:, None]
        )
        if len(lost := places[~alike.any(axis=1)]):
            raise Unproven(
                f"its structures do not meet as the case's do at {point_text(body.mesh, lost[0])}"
            )
    return found


# The check that a stored flow obeys a case's permeabilities, heads and plates on its own mesh.
#
# That does not bound its distance from the true flow.

_HEAD = 1e-9  # of the body's height
_BALANCE = 1e-4
"""Of all that flows. These conductances and the solver's differ in their last digits."""


def checked_flow(
    question: BoundsProblem, body: SimplexMesh, points: Floats, cells: Indices, given: NodalHeads
) -> Flow:
    """The flow whose values are `given` at the vertices of those cells, if it is the case's."""
    aquifer = Aquifer(question.seepage_problem(2), as_ground(question, body, points, cells))
    nodal = NodalHeads(*np.empty((3, len(aquifer.points))))
    for own, values in zip(nodal, given, strict=True):
        own[aquifer.nodes] = values
    conductances = np.bincount(aquifer.cell_edges.ravel(), aquifer.cell_conductances.ravel())
    flow, small = Flow(aquifer, nodal, np.maximum(conductances, 0.0)), _HEAD * aquifer.reach
    depths, theta = nodal.head - aquifer.heights, nodal.saturation
    pressed = (theta == 1) & ~aquifer.exposed & (depths > 0)
    possible = (theta >= 0) & (theta <= 1) & (np.abs(nodal.remainder) <= small)
    possible &= pressed | (np.abs(depths) <= small) | aquifer.submerged
    as_given = (np.abs(nodal.head - aquifer.given_head) <= small) & (theta == 1)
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
