"""The search for free bodies, in ground with structures.

Each body of soil and each set of joined plates moves rigidly, and each other member along itself. Supports,
faces, bonds and pins are linear conditions on those motions. Whatever meets them all is free.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse import csgraph

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Joint, Member
from relaxfem.errors import InputError
from relaxfem.meshing import topology
from relaxfem.meshing.data import MeshData
from relaxfem.model import actions, supports
from relaxfem.model.actions import Actions
from relaxfem.model.construction import Phase
from relaxfem.model.structures import links, loading, placing
from relaxfem.model.structures.frame import Frame

_NO_LEVER = 1e-7  # of a condition of size one: a motion that breaks it by less is free
_NO_WORK = 1e-9  # of a load's size


class Guide(NamedTuple):
    """A component of a plate's motion that is held, though the case does not hold it.

    A smooth wall can slide along itself. If no load does work on that, it changes no force.
    """

    vertex: int
    axis: int


class _Motions:
    """Three numbers for each body. The soil's bodies come first, then the plates', then the structures."""

    def __init__(self, mesh: MeshData, present: np.ndarray, frame: Frame) -> None:
        self.frame, self.of_cells = frame, topology.bodies(mesh, present)
        count, ends = len(frame.points), frame.vertices[frame.plate]
        graph = sparse.coo_array((np.ones(len(ends)), ends.T), (count, count))
        sets = csgraph.connected_components(graph, directed=False)[1]
        self.on_plate = np.isin(np.arange(count), ends)
        self.soils, self.of_vertices = self.of_cells.max() + 1, np.full(count, -1)
        self.of_vertices[self.on_plate] = np.unique(sets[self.on_plate], return_inverse=True)[1]
        self.first_bar = self.soils + self.of_vertices.max() + 1
        self.of_vertices += self.soils
        self.bars = frame.of_kind(Member) & ~frame.plate & ~frame.jacked
        self.count = 3 * (self.first_bar + len(frame.structures))
        self._origin, self._size = mesh.points.mean(axis=0), np.ptp(mesh.points, axis=0).max()

    def rigid(self, bodies: Indices, points: Floats, directions: Floats) -> Floats:
        """Rows for the speed of some bodies, at some points and in some directions."""
        arms, rows = (points - self._origin) / self._size, np.zeros((len(bodies), self.count))
        turning = arms[:, 0] * directions[:, 1] - arms[:, 1] * directions[:, 0]
        columns = 3 * bodies[:, None] + np.arange(3)
        np.put_along_axis(rows, columns, np.column_stack([directions, turning]), axis=1)
        return rows

    def axial(self, elements: Indices) -> Floats:
        """Rows for the speed of some elements' bars along themselves."""
        return np.eye(self.count)[3 * (self.first_bar + self.frame.owner[elements])]

    def held(self, bodies: Indices, points: Floats, axes: np.ndarray) -> Floats:
        """Rows for the (points, 2) components that are marked."""
        point, axis = np.nonzero(axes)
        return self.rigid(bodies[point], points[point], np.eye(2)[axis])

    @property
    def unknown(self) -> np.ndarray:
        """Which of the numbers stand for a motion."""
        marks = np.arange(self.count) < 3 * self.first_bar
        return marks | self.axial(np.flatnonzero(self.bars)).any(axis=0)


def _in_soil(motions: _Motions, smooth: np.ndarray) -> Iterator[Floats]:
    """What faces and bonds demand. `smooth` marks elements."""
    frame, sheets = motions.frame, motions.frame.cuts & ~motions.frame.plate
    for end in range(2):
        points = frame.ends[:, end]
        for directions, holds in ((frame.normals, frame.cuts), (frame.tangents, ~smooth)):
            soil = [motions.rigid(motions.of_cells[c], points, directions) for c in frame.cells.T]
            plate = motions.rigid(motions.of_vertices[frame.vertices[:, end]], points, directions)
            yield (soil[0] - soil[1])[sheets & holds & (frame.cells >= 0).all(axis=1)]
            for own, cells in zip(soil, frame.cells.T, strict=True):
                yield (own - plate)[frame.plate & holds & (cells >= 0)]
                if directions is frame.tangents:
                    bonded = np.flatnonzero(motions.bars & (cells >= 0))
                    yield own[bonded] - motions.axial(bonded)


def _pins(motions: _Motions) -> Iterator[Floats]:
    frame = motions.frame
    for vertices in frame.vertices.T:
        yield motions.axial(np.flatnonzero(motions.bars & frame.fixed[vertices]))
        pinned = np.flatnonzero(motions.bars & motions.on_plate[vertices])
        at = vertices[pinned]
        plate = motions.rigid(motions.of_vertices[at], frame.points[at], frame.tangents[pinned])
        yield plate - motions.axial(pinned)


def _on_plates(case: Case, stage: int, motions: _Motions) -> Iterator[Floats]:
    frame = motions.frame
    for boundary in (b for b in case.boundaries if b.on and Actions(case, stage).holds(b)):
        place = loading.place(case, frame, boundary)
        axes = np.outer(place.vertices & motions.on_plate, actions.held_axes(boundary, 2))
        yield motions.held(motions.of_vertices, frame.points, axes)
        clamped = motions.of_vertices[place.ends & (boundary.rotation is not None)]
        yield np.eye(motions.count)[3 * clamped + 2]


def _loads(case: Case, stage: int, motions: _Motions) -> Iterator[Floats]:
    """Rows for the work of each load that could drive a plate along itself."""
    frame = motions.frame
    middles, bodies = frame.ends.mean(axis=1), motions.of_vertices[frame.vertices[:, 0]]
    for forces in loading.weights(case, frame):
        yield motions.rigid(bodies, middles, forces)[frame.plate]
    for boundary in (b for b in case.boundaries if b.on and b.loaded):
        place = loading.place(case, frame, boundary)
        line, points = loading.of_boundary(
            frame, boundary, place, middles[:, None], frame.normals[:, None]
        )
        yield motions.rigid(bodies, middles, line[:, 0])[place.elements]
        yield motions.rigid(motions.of_vertices, frame.points, points)[place.vertices]
    for vertices in frame.vertices.T:
        jacks = motions.rigid(motions.of_vertices[vertices], frame.points[vertices], frame.tangents)
        yield jacks[frame.jacked & motions.on_plate[vertices]]


def _complaint(mesh: MeshData, motions: _Motions, free: Floats) -> str:
    """Of the soil if any moves, and else of a plate."""
    sizes, frame = np.linalg.norm(free.reshape(-1, 3 * free.shape[1]), axis=1), motions.frame
    body = int(np.argmax(sizes > 1e3 * _NO_LEVER))
    x, y, turn = np.abs(free[3 * body : 3 * body + 3]).max(axis=1)
    how = "turn" if turn > 1e3 * _NO_LEVER else f"move in {'xy'[int(y > x)]}"
    if body < motions.soils:
        cells = motions.of_cells == body
        which = supports.body_text(mesh, cells) if motions.soils > 1 else "the body"
        return (
            f"{which} is free to {how}{{}}. Add a [[boundary]] with a displacement that holds it."
        )
    own = frame.plate & (motions.of_vertices[frame.vertices[:, 0]] == body)
    name = frame.structures[frame.owner[own.argmax()]].name
    return (
        f"the plate '{name}' is free to {how}{{}}: no soil, strut or support holds it that way. Add a "
        f'[[boundary]] with on = "{name}", and a displacement or a rotation.'
    )


def require_held(
    case: Case, mesh: MeshData, region: Indices, phase: Phase, whole: Frame, stage: int
) -> tuple[Guide, ...]:
    """Refuse what a stage leaves free, on the mesh that the structures have cut. Return its guides."""
    frame = whole.during(case, stage, phase.present)
    motions, smooth = _Motions(mesh, phase.present, frame), np.zeros(len(frame), bool)
    if faces := links.frame_links(frame, placing.soil_strengths(case), region).get("faces"):
        smooth[faces.elements] = faces.smooth
    of_nodes = np.full(len(mesh.points), -1)
    of_nodes[mesh.cells[phase.present]] = motions.of_cells[phase.present, None]
    held = (
        supports.held_components(case, mesh, phase, max(stage, 0), False) & (of_nodes >= 0)[:, None]
    )
    rows = [*_in_soil(motions, smooth), *_pins(motions), *_on_plates(case, stage, motions)]
    rows += [motions.held(of_nodes, mesh.points, held), np.eye(motions.count)[~motions.unknown]]
    conditions = np.linalg.qr(np.vstack([*rows, np.zeros(motions.count)]), mode="r")
    free = null_space(conditions, _NO_LEVER / max(np.linalg.norm(conditions, 2), 1.0))

    guides, loads = [], np.vstack(list(_loads(case, stage, motions)))
    sliding = np.unique(frame.vertices[frame.plate & smooth & ~frame.of_kind(Joint)])
    axes = np.ones((len(sliding), 2), bool)
    speeds = motions.held(motions.of_vertices[sliding], frame.points[sliding], axes)
    idle = (_NO_WORK * np.abs(loads).sum(axis=1) >= np.abs(loads @ free).T).all()
    idle &= np.abs(free[: 3 * motions.soils]).max(initial=0.0) < 1e3 * _NO_LEVER
    while idle and (moving := np.linalg.norm(speeds @ free, axis=1)).max(initial=0.0) > 1e-3:
        vertex, axis = divmod(int(moving.argmax()), 2)
        guides.append(Guide(int(sliding[vertex]), axis))
        free = free @ null_space(speeds[[moving.argmax()]] @ free)
    if free.size:
        stages = case.stages
        when = f" in stage '{stages[max(stage, 0)].name}'" if len(stages) > 1 else ""
        raise InputError(when.join(_complaint(mesh, motions, free).rsplit("{}", 1)))
    return tuple(guides)
