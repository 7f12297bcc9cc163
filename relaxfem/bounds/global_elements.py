"""A bound's elements in the soil and the frame. Rank 0 builds them whole, and spreads them over the ranks."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dolfinx.common import IndexMap

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.materials import tensors
from relaxfem.materials.structural import Resistance
from relaxfem.model.frame_loads import FrameLoads
from relaxfem.numerics import lines
from relaxfem.numerics.discretisation import Block, Discretisation, sum_at_nodes
from relaxfem.numerics.lines import LineElement, Nodes
from relaxfem.numerics.links import FrameLinks

PLANE_BASIS = np.array([np.diag([1, 1]), np.diag([1, -1]), [[0, 1], [1, 0]]]) / math.sqrt(2)
"""The tensors of a plane-strain stress's components: see `strength.PLANE`."""
_TAG = 7191  # of the messages with which DOLFINx finds who has whose ghosts
# The mean of each quadratic shape function times each linear one.
_QUADRATIC = np.array([[1, 0], [0, 1], [2, 2]]) / 6


def rate_operator(slopes: Floats, hoop: Floats | None = None) -> Floats:
    """A block's operator for ε = Σ sym(slope ⊗ v), from the (elements, points, nodes, dim) slopes.

    With `hoop`, each node's radial velocity also gives that much hoop strain.
    """
    count, points, nodes, dim = slopes.shape
    basis = PLANE_BASIS if dim == 2 and hoop is None else tensors.BASIS[: 2 * dim]
    rows = np.einsum("kij,eqnj->eqkni", basis[:, :dim, :dim], slopes, optimize=True)
    if hoop is not None:
        rows[..., 0] += basis[:, 2, 2, None] * hoop[:, :, None]
    return np.ascontiguousarray(rows).reshape(count, points * len(basis), nodes * dim)


class NodalLoads(NamedTuple):
    """At the nodes: the fixed force, the one that is multiplied, and what supports prescribe."""

    force: Floats
    load: Floats
    held: np.ndarray
    moved: Floats


class GlobalElements(NamedTuple):
    """The first block has the cells. For each block, `hosts` has the cell that each element lies in,
    and `places` the (elements, points, vertices) weights with which a point's flow falls to that
    cell's vertices. A frame's blocks come last, in the order of its `links`, and have no places.
    """

    positions: Floats
    blocks: list[Block]
    hosts: list[Indices]
    places: list[Floats]
    loads: NodalLoads
    cohesion: list[Floats]  # at each block's (elements, points)
    frame_nodes: Nodes | None = None
    links: FrameLinks | None = None

    @property
    def laws(self) -> list[Resistance]:
        """The frame's, which are the last regions."""
        return [] if self.links is None else self.links.laws

    def of_frame[T](self, by_block: list[T]) -> list[T]:
        """The frame's part of a list."""
        return by_block[len(self.places) :]


def _frame_loads(frame_loads: FrameLoads, nodes: Nodes, shares: Floats, count: int) -> NodalLoads:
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


def with_frame(
    whole: GlobalElements,
    frame_loads: FrameLoads,
    element: LineElement,
    soil: Indices,
    cohesion: Floats,
) -> tuple[GlobalElements, Nodes, FrameLinks]:
    """Add a frame. `soil` has the (elements, sides) nodes, and `cohesion` the soil's on the faces."""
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
    loads = _frame_loads(frame_loads, nodes, shares, len(positions))
    for values, of_soil in zip(loads, whole.loads, strict=True):
        values[:first] = of_soil
    hosts = whole.hosts + [beside[links.elements, links.sides] for links in every]
    blocks, limits = whole.blocks + blocks, whole.cohesion + limits
    framed = GlobalElements(positions, blocks, hosts, whole.places, loads, limits, nodes, every)
    return framed, nodes, every


def _rows_of(block: Block, owned: np.ndarray) -> Indices:
    rows = np.flatnonzero(owned[block.nodes[:, 0]])
    return rows[np.argsort(block.region[rows, 0], kind="stable")]


def _strips(whole: GlobalElements, ranks: int) -> list[tuple]:
    """Each rank owns a strip of nodes, and has the elements whose first node is in it."""
    along = whole.positions[:, np.ptp(whole.positions, axis=0).argmax()]
    order = np.argsort(along, kind="stable")
    numbers = np.argsort(order)
    starts = np.arange(ranks + 1) * len(order) // ranks
    owners = np.searchsorted(starts, numbers, side="right") - 1
    parts = []
    for rank in range(ranks):
        rows = [_rows_of(block, owners == rank) for block in whole.blocks]
        blocks = [block.select(chosen) for block, chosen in zip(whole.blocks, rows, strict=True)]
        uses = np.bincount(np.concatenate([block.nodes.ravel() for block in blocks]))
        used = np.flatnonzero(uses)
        ghosts = used[owners[used] != rank]
        nodes = np.r_[order[starts[rank] : starts[rank + 1]], ghosts]
        local = np.empty_like(order)
        local[nodes] = np.arange(len(nodes))
        blocks = [replace(block, nodes=local[block.nodes]) for block in blocks]
        loads = NodalLoads(*(values[nodes].ravel() for values in whole.loads))
        others = numbers[ghosts].astype(np.int64), owners[ghosts].astype(np.int32)
        by_block = zip(rows, whole.hosts, whole.cohesion, strict=True)
        traits = [(hosts[chosen, None], cohesion[chosen]) for chosen, hosts, cohesion in by_block]
        parts.append((nodes, others, whole.positions[nodes], rows, blocks, loads, traits))
    return parts


class RankShare(Discretisation):
    """This rank's part of a `GlobalElements`, with its `loads`, and each point's `hosts` and `cohesion`."""

    def __init__(
        self, comm: parallel.Comm, whole: GlobalElements | None, regions: int, axisymmetric: bool
    ) -> None:
        parts = parallel.on_root(comm, lambda: whole and _strips(whole, comm.size))
        part = parts[0] if parts and comm.size == 1 else comm.scatter(parts)
        self._nodes, (ghosts, owners), positions, self._rows, blocks, self.loads, traits = part
        index_map = IndexMap(comm, len(self._nodes) - len(ghosts), ghosts, owners, _TAG)
        super().__init__(comm, index_map, positions, axisymmetric)
        self._shapes = [block.weights.shape for block in blocks]
        self.use([block.by_point() for block in blocks], regions)
        self.hosts, self.cohesion = map(self._at_points, zip(*traits, strict=True))

    def _at_points(self, tables: tuple[np.ndarray, ...]) -> np.ndarray:
        pairs = zip(tables, self._shapes, strict=True)
        return self.from_blocks([np.broadcast_to(table, shape).ravel() for table, shape in pairs])

    def _gathered(self, numbers: Indices, rows: Floats) -> Floats:
        parts = self.comm.gather((numbers, rows)) or [(numbers[:0], rows[:0])]
        numbers, rows = (np.concatenate(part) for part in zip(*parts, strict=True))
        return rows[np.argsort(numbers)]

    def whole_vector(self, vector: Floats) -> Floats:
        """On rank 0, a row for every node of the whole."""
        rows = vector[: self.owned].reshape(-1, self.dim)
        return self._gathered(self._nodes[: len(rows)], rows)

    def whole_points(self, values: Floats) -> list[Floats]:
        """On rank 0, the (elements, points, components) values of each block of the whole."""
        parts = zip(self._rows, self._shapes, self.by_block(values), strict=True)
        return [
            self._gathered(r, part.reshape(*shape, values.shape[1])) for r, shape, part in parts
        ]
