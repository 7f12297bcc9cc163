"""The search for free bodies, in ground with structures.

Each body of soil and each set of joined plates moves rigidly, and each other member along itself. Supports,
faces, bonds and pins are linear conditions on those motions. Whatever meets them all is free.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Case, Member
from relaxfem.errors import InputError
from relaxfem.meshing import clusters
from relaxfem.meshing.data import MeshData
from relaxfem.model import supports
from relaxfem.model.actions import Actions
from relaxfem.model.construction import Phase
from relaxfem.model.structures import loading
from relaxfem.model.structures.frame import Frame
from relaxfem.model.structures.ponds import Ponds
from relaxfem.model.supports import SoilBodies
from relaxfem.model.water.pore_pressure import Table

_NO_WORK = 1e-7  # of a load's size. A guide may take so much of it.
_MOVES = 1e3 * supports.NO_LEVER  # of a free motion of size one. A smaller part of it is rounding.


class Guide(NamedTuple):
    """A component of a plate's motion that is held, though the case does not hold it.

    A smooth wall can slide along itself. If no load does work on that, it changes no force.
    """

    vertex: int
    axis: int


class _Motions:
    """Three numbers for each body. The soil's bodies come first, then the plates', then the structures."""

    def __init__(self, soil: SoilBodies, frame: Frame) -> None:
        self.soil = soil
        self.frame = frame
        count = len(frame.points)
        ends = frame.vertices[frame.plate]
        joined = clusters.components(count, *ends.T)
        self.on_plate = np.isin(np.arange(count), ends)
        self.of_vertices = np.full(count, soil.count - 1)
        plates = np.unique(joined[self.on_plate], return_inverse=True)[1]
        self.of_vertices[self.on_plate] = soil.count + plates
        self.first_bar = self.of_vertices.max() + 1
        self.bars = frame.of_kind(Member) & ~frame.plate & ~frame.jacked
        self.count = 3 * (self.first_bar + len(frame.structures))

    def rigid(self, bodies: Indices, points: Floats, directions: Floats) -> Floats:
        """Rows for the speed of some bodies, at some points and in some directions."""
        speeds = [np.vecdot(motion, directions) for motion in self.soil.motions(points).values()]
        rows = np.zeros((len(bodies), self.count))
        np.put_along_axis(rows, 3 * bodies[:, None] + np.arange(3), np.transpose(speeds), axis=1)
        return rows

    def of_plates(self, vertices: Indices, directions: Floats) -> Floats:
        """The same at some vertices of the frame. One that lies on no plate has a row of zeros."""
        rows = self.rigid(self.of_vertices[vertices], self.frame.points[vertices], directions)
        return rows * self.on_plate[vertices, None]

    def axial(self, elements: Indices) -> Floats:
        """Rows for the speed of some elements' bars along themselves."""
        return np.eye(self.count)[3 * (self.first_bar + self.frame.owner[elements])]

    @property
    def unused(self) -> np.ndarray:
        """Which of the numbers stand for no motion."""
        of_bodies = np.arange(self.count) < 3 * self.first_bar
        return ~(of_bodies | self.axial(np.flatnonzero(self.bars)).any(axis=0))


def _in_soil(motions: _Motions) -> Iterator[Floats]:
    """What faces and bonds demand."""
    frame = motions.frame
    sheets = frame.cuts & ~frame.plate & (frame.cells >= 0).all(axis=1)
    bodies = motions.soil.of_cells[frame.cells.T]
    for vertices in frame.vertices.T:
        for directions, holds in ((frame.normals, frame.cuts), (frame.tangents, ~frame.smooth)):
            soil = [motions.rigid(side, frame.points[vertices], directions) for side in bodies]
            plate = motions.of_plates(vertices, directions)
            yield (soil[0] - soil[1])[sheets & holds]
            for speeds, cells in zip(soil, frame.cells.T, strict=True):
                yield (speeds - plate)[frame.plate & holds & (cells >= 0)]
                if directions is frame.tangents:
                    bonded = np.flatnonzero(motions.bars & (cells >= 0))
                    yield speeds[bonded] - motions.axial(bonded)


def _pins(motions: _Motions) -> Iterator[Floats]:
    """A bar goes with the plate or the fixed point at each of its ends."""
    frame = motions.frame
    for vertices in frame.vertices.T:
        pinned = np.flatnonzero(motions.bars & (motions.on_plate | frame.fixed)[vertices])
        yield motions.of_plates(vertices[pinned], frame.tangents[pinned]) - motions.axial(pinned)


def _supports(case: Case, stage: int, motions: _Motions) -> Iterator[Floats]:
    """What the supports of the soil and of the plates demand."""
    for body in range(motions.soil.count):
        padding = 3 * body, motions.count - 3 * (body + 1)
        yield np.pad(motions.soil.restraint(body), ((0, 0), padding))
    for boundary in case.boundaries:
        if boundary.on and Actions(case, stage).holds(boundary):
            support = loading.support_of(case, motions.frame, boundary)
            vertices, axes = np.nonzero(support.vertices)
            yield motions.of_plates(vertices, np.eye(2)[axes])
            yield np.eye(motions.count)[3 * motions.of_vertices[support.clamped] + 2]


def _works(case: Case, stage: int, motions: _Motions, ponds: Ponds) -> Iterator[Floats]:
    """For each load, rows that add up to its work."""
    frame = motions.frame
    ends = frame.vertices.ravel()
    # Only the water on what stands in the air can drive a plate along the soil.
    table = Table(case.water_in(stage), ponds.up, motions.soil.size)
    in_air = np.repeat(frame.plate & (frame.cells < 0).all(axis=1), 2)
    means = ponds.pressure(frame, table, in_air).means(1).reshape(-1, 2, 2)
    water = frame.lengths[:, None, None] * means.mT @ loading.outward_normals(frame)
    yield motions.of_plates(ends, water.reshape(-1, 2))
    for load in loading.loads_on(case, frame, frame.ends, frame.tangents[:, None]):
        forces = frame.lengths[:, None, None] * (load.line + load.line.sum(axis=1)[:, None]) / 6
        vertices = np.r_[ends, : len(frame.points)]
        yield motions.of_plates(vertices, np.vstack([forces.reshape(-1, 2), load.point]))


def _unheld(motions: _Motions, free: Floats) -> InputError:
    """The error. It names the soil if any moves, and else a plate."""
    by_body = free.reshape(-1, 3, free.shape[1])
    body = int(np.argmax(np.linalg.norm(by_body, axis=(1, 2)) > _MOVES))
    if body < motions.soil.count:
        return motions.soil.unheld(body, by_body[body])
    frame = motions.frame
    x, y, turn = np.abs(by_body[body]).max(axis=1)
    how = "turn" if turn > _MOVES else f"move in {'y' if y > x else 'x'}"
    elements = frame.plate & (motions.of_vertices[frame.vertices[:, 0]] == body)
    # Of several joined plates, one that slides on the soil is the one to hold.
    name = frame.structures[frame.owner[np.argmax(elements * (1 + frame.smooth))]].name
    return InputError(
        f"the plate '{name}' is free to {how}{motions.soil.when}: no soil, strut or support holds it "
        f'that way. Add a [[boundary]] with on = "{name}", and a displacement or a rotation.'
    )


def guides(case: Case, cut: MeshData, phase: Phase, stage: int, ponds: Ponds) -> tuple[Guide, ...]:
    """Refuse what a stage leaves free on the `cut` mesh, unless guides can hold it without a force."""
    frame = ponds.frame
    soil = SoilBodies(case, cut, phase, stage, axisymmetric=False)
    motions = _Motions(soil, frame)
    conditions = [*_in_soil(motions), *_pins(motions), *_supports(case, stage, motions)]
    free = supports.free_motions(np.vstack([*conditions, np.eye(motions.count)[motions.unused]]))
    driven = any(
        (np.abs(rows.sum(axis=0) @ free) > _NO_WORK * np.abs(rows).sum()).any()
        for rows in _works(case, stage, motions, ponds)
    )
    if driven or (np.abs(free[: 3 * soil.count]) > _MOVES).any():
        raise _unheld(motions, free)
    sliding = np.unique(frame.vertices[frame.plate & frame.smooth & (frame.cells >= 0).any(axis=1)])
    speeds = motions.of_plates(np.repeat(sliding, 2), np.tile(np.eye(2), (len(sliding), 1)))
    chosen = []
    while free.size:
        moving = np.linalg.norm(speeds @ free, axis=1)
        if not (moving > _MOVES).any():
            raise _unheld(motions, free)
        vertex, axis = divmod(int(moving.argmax()), 2)
        chosen.append(Guide(int(sliding[vertex]), axis))
        free = free @ supports.free_motions(speeds[[moving.argmax()]] @ free)
    return tuple(chosen)
