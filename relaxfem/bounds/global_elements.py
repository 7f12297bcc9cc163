"""A discretisation that rank 0 builds whole, and then spreads over the ranks."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from dolfinx.common import IndexMap

from relaxfem import parallel
from relaxfem.arrays import Floats, Indices
from relaxfem.materials import tensors
from relaxfem.materials.structural import Resistance
from relaxfem.numerics.discretisation import Block, Discretisation
from relaxfem.numerics.lines import Nodes
from relaxfem.numerics.links import FrameLinks

# The strain rate's operator in a collapse analysis.

PLANE_BASIS = np.array([np.diag([1, 1]), np.diag([1, -1]), [[0, 1], [1, 0]]]) / math.sqrt(2)
"""The tensors of a plane-strain stress's components: see `strength.PLANE`."""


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


_TAG = 7191  # of the messages with which DOLFINx finds who has whose ghosts


class NodalLoads(NamedTuple):
    """At the nodes: the fixed force, the one that is multiplied, and what supports prescribe."""

    force: Floats
    load: Floats
    held: np.ndarray
    moved: Floats


class FrameParts(NamedTuple):
    """A frame's blocks are the last ones, in the order of its `links`, and their laws the last regions."""

    nodes: Nodes
    links: FrameLinks


class GlobalElements(NamedTuple):
    """The first block has the cells. For each block, `hosts` has the cell that each element lies in,
    and `places` the (elements, points, vertices) weights with which a point's flow falls to that
    cell's vertices. A frame's blocks have no places.
    """

    positions: Floats
    blocks: list[Block]
    hosts: list[Indices]
    places: list[Floats]
    loads: NodalLoads
    cohesion: list[Floats]  # at each block's (elements, points)
    frame: FrameParts | None = None

    @property
    def parts(self) -> FrameParts:
        """Of the frame, where there is one."""
        return cast(FrameParts, self.frame)

    @property
    def laws(self) -> list[Resistance]:
        """Those of the frame."""
        return self.frame.links.laws if self.frame else []

    def of_frame[T](self, by_block: list[T]) -> list[T]:
        """The frame's part of a list."""
        return by_block[len(self.places) :]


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
        used = np.flatnonzero(
            np.bincount(np.concatenate([block.nodes.ravel() for block in blocks]))
        )
        ghosts = used[owners[used] != rank]
        nodes = np.r_[order[starts[rank] : starts[rank + 1]], ghosts]
        local = np.empty_like(order)
        local[nodes] = np.arange(len(nodes))
        blocks = [replace(block, nodes=local[block.nodes]) for block in blocks]
        loads = NodalLoads(*(values[nodes].ravel() for values in whole.loads))
        others = numbers[ghosts].astype(np.int64), owners[ghosts].astype(np.int32)
        parts.append((nodes, others, whole.positions[nodes], rows, blocks, loads))
    return parts


class RankShare(Discretisation):
    """This rank's part of a `GlobalElements`, with its `loads`."""

    def __init__(
        self, comm: parallel.Comm, whole: GlobalElements | None, regions: int, axisymmetric: bool
    ) -> None:
        parts = parallel.on_root(comm, lambda: whole and _strips(whole, comm.size))
        part = parts[0] if parts and comm.size == 1 else comm.scatter(parts)
        self._nodes, (ghosts, owners), positions, self._rows, blocks, self.loads = part
        index_map = IndexMap(comm, len(self._nodes) - len(ghosts), ghosts, owners, _TAG)
        super().__init__(comm, index_map, positions, axisymmetric)
        self._shapes = [block.weights.shape for block in blocks]
        self.use([block.by_point() for block in blocks], regions)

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

    def from_points(self, tables: list[Floats] | None) -> Floats:
        """At this rank's points, what rank 0 has for each block's (elements, points) or (elements, 1)."""
        fetched = [
            parallel.fetch(self.comm, tables and tables[k], r) for k, r in enumerate(self._rows)
        ]
        pairs = zip(fetched, self._shapes, strict=True)
        return self.from_blocks([np.broadcast_to(each, shape).ravel() for each, shape in pairs])

    def from_cells(self, whole: GlobalElements | None, values: Floats | None) -> Floats:
        """The same for a value that rank 0 has for each cell."""
        if whole is None or values is None:
            return self.from_points(None)
        return self.from_points([values[hosts, None] for hosts in whole.hosts])
