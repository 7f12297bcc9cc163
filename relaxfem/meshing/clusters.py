"""Points that lie at one place, and the merging of such nodes in a file's mesh.

Reading a section needs this on rank 0 alone, so it must not import DOLFINx: that waits for every rank.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from relaxfem.arrays import Floats, Indices
from relaxfem.errors import InputError
from relaxfem.meshing.raw import RawBlock, RawMesh

_COINCIDENT = 1e-3  # of the shortest distance within a cell at either node
_NO_LENGTH = 1e-7  # of its cell's size. So short an edge is itself a pair of coincident nodes.
_MOST_ALIKE = 12  # neighbours of a node that are compared with it


def components(count: int, first: Indices, second: Indices) -> Indices:
    """Number the connected components of `count` items, where each `first` is linked to its `second`."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return csgraph.connected_components(links, directed=False)[1]


def leaders(points: Floats, tolerance: float) -> Indices:
    """For each point, the first of those that it is one with."""
    distinct, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    labels = components(len(distinct), *pairs.T)
    lowest = np.full(len(distinct), len(points))
    np.minimum.at(lowest, labels, first)
    return lowest[labels[same]]


def tolerances(points: Floats, blocks: Sequence[RawBlock]) -> Floats:
    """How near another node must be to coincide with each. It is infinite for an unused node."""
    shortest = np.full(len(points), np.inf)
    for block in (block for block in blocks if block.dim):
        lengths = np.full(len(block.nodes), np.inf)
        corners = block.vertices
        size = np.ptp(points[corners], axis=1).max(axis=1)
        for first, second in zip(*np.triu_indices(corners.shape[1], 1), strict=True):
            apart = np.linalg.norm(points[corners[:, first]] - points[corners[:, second]], axis=1)
            lengths = np.where(apart > _NO_LENGTH * size, np.minimum(lengths, apart), lengths)
        np.minimum.at(shortest, block.nodes, lengths[:, None])
    return _COINCIDENT * shortest


def coincident(points: Floats, tolerance: Floats, among: Indices) -> Indices:
    """For each point, the first of the points `among` that it coincides with; else itself."""
    numbers = np.arange(len(points))
    among = among[np.isfinite(tolerance[among])]
    if len(among) < 2:
        return numbers
    tree = KDTree(points[among])
    reach = tolerance[among]
    crowded = np.flatnonzero(tree.query(tree.data, k=2)[0][:, 1] <= reach)
    distance, near = tree.query(tree.data[crowded], k=min(_MOST_ALIKE, len(among)))
    rows, columns = np.nonzero(distance <= np.minimum(reach[crowded, None], reach[near]))
    cluster = components(len(among), crowded[rows], near[rows, columns])
    numbers[among] = among[np.unique(cluster, return_index=True)[1]][cluster]
    return numbers


def merged(raw: RawMesh) -> RawMesh:
    """The mesh with its cells' coincident nodes as one."""
    numbers = coincident(raw.points, tolerances(raw.points, raw.cells), np.arange(len(raw.points)))
    if count := np.sum(numbers != np.arange(len(numbers))):
        raw.notes.append(f"merge_nodes joined {count:,} nodes to others at the same place.")
    return raw.renumbered(numbers)


def tied(raw: RawMesh) -> RawMesh:
    """The mesh with the nodes of each tie joined. A tie between unlike meshes is refused."""
    for k in range(len(raw.ties)):
        name, first, second = raw.ties[k]
        among = np.union1d(first, second)
        numbers = coincident(raw.points, tolerances(raw.points, raw.cells), among)
        one, other = numbers[first], numbers[second]
        if not (np.isin(one, other).all() or np.isin(other, one).all()):
            raise InputError(
                f"*Tie {name} joins surfaces whose nodes do not match, which is not supported. Merge "
                "the parts, so that they share their nodes."
            )
        raw = raw.renumbered(numbers)
    return raw


def snapped(raw: RawMesh) -> RawMesh:
    """The mesh with each group's own nodes replaced by the one node of a cell that is there."""
    used = np.zeros(len(raw.points), bool)
    for block in raw.cells:
        used[block.nodes] = True
    unused = [block.nodes[~used[block.nodes]] for label in raw.labels for block in label.blocks]
    if not len(stray := np.unique(np.concatenate([np.empty(0, np.int64), *unused]))):
        return raw
    distance, near = KDTree(raw.points[used]).query(raw.points[stray], k=2)
    nearest = np.flatnonzero(used)[near[:, 0]]
    numbers = np.arange(len(used))
    alone = (distance <= tolerances(raw.points, raw.cells)[nearest, None]).sum(axis=1) == 1
    numbers[stray[alone]] = nearest[alone]
    return replace(raw, labels=raw.renumbered(numbers).labels)


def joined(pieces: Sequence[RawMesh]) -> RawMesh:
    """The pieces of one mesh. Nodes that coincide within a piece, as along a crack, stay apart."""
    whole = RawMesh(np.empty((0, 3)), [])
    owners = list[Indices]()
    known: list[tuple[Floats, int]] = []
    for piece in pieces:
        piece.require_nodes()
        points = np.pad(piece.points, ((0, 0), (0, 3 - piece.points.shape[1])))
        earlier = (at for other, at in known if np.array_equal(other, points))
        start = next(earlier, len(whole.points))
        if start == len(whole.points):
            owners.append(np.full(len(points), len(known)))
            known.append((points, start))
            whole.points = np.vstack([whole.points, points])
        moved = piece.renumbered(start + np.arange(len(points)))
        whole.blocks += moved.blocks
        whole.labels += moved.labels
        whole.notes += [note for note in piece.notes if note not in whole.notes]
    if len(known) < 2:
        return whole
    everything = np.arange(len(whole.points))
    numbers = coincident(whole.points, tolerances(whole.points, whole.cells), everything)
    pairs, counts = np.unique([numbers, np.concatenate(owners)], axis=1, return_counts=True)
    return whole.renumbered(np.where(np.isin(numbers, pairs[0, counts > 1]), everything, numbers))
