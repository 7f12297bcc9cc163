"""Splitting the edges of triangles or tetrahedra, anywhere along them.

Every simplex splits its marked edges in one common order, so cells that share a face agree on it,
and so do the facets and edges of a group.
"""

from itertools import combinations

import numpy as np

from relaxfem.arrays import Floats, Indices


def _pairs(simplices: Indices) -> Indices:
    return np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)


def edge_keys(ends: Indices) -> Indices:
    """One number for each pair of vertices along the last axis, whichever comes first."""
    first, second = ends[..., 0], ends[..., 1]
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def edges_of(simplices: Indices) -> tuple[Indices, Indices]:
    """The distinct edges as pairs of vertices, and those of each simplex."""
    keys, own = np.unique(edge_keys(simplices[:, _pairs(simplices)]), return_inverse=True)
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), own.reshape(len(simplices), -1)


def split(simplices: Indices, edges: Indices, first: int) -> tuple[Indices, Indices]:
    """Split `edges` in their order. Edge k gets the vertex `first` + k. Also return the parents."""
    pairs, keys = _pairs(simplices), edge_keys(edges)
    order = np.argsort(keys)
    parents = np.arange(len(simplices))
    done, origins = [simplices[:0]], [parents[:0]]
    while len(simplices) and len(edges) and len(pairs):
        own = edge_keys(simplices[:, pairs])
        found = order[np.minimum(np.searchsorted(keys, own, sorter=order), len(keys) - 1)]
        rank = np.where(keys[found] == own, found, len(keys))
        whole = rank.min(axis=1) == len(keys)
        done.append(simplices[whole])
        origins.append(parents[whole])
        rank, halves = rank[~whole], np.array([simplices[~whole]] * 2)
        ends, middle = pairs[rank.argmin(axis=1)], first + rank.min(axis=1)
        for side in range(2):
            halves[side, np.arange(len(rank)), ends[:, side]] = middle
        simplices, parents = halves.reshape(-1, simplices.shape[1]), np.tile(parents[~whole], 2)
    return np.vstack([*done, simplices]), np.concatenate([*origins, parents])


def with_longest(points: Floats, edges: Indices, of_cells: Indices, marked: np.ndarray) -> Indices:
    """The marked edges with the longest edge of each of their cells, and so on, longest first.

    Splitting in that order keeps the angles away from zero.
    """
    lengths = np.linalg.norm(np.diff(points[edges], axis=1)[:, 0], axis=1)
    # Rounded, so that units and mirrors do not decide between equal edges.
    order = np.argsort(-np.round(np.log(lengths / lengths.max()), 9), kind="stable")
    longest = order[np.argsort(order)[of_cells].min(axis=1)]
    marked = marked.copy()
    while len(more := longest[marked[of_cells].any(axis=1) & ~marked[longest]]):
        marked[more] = True
    return order[marked[order]]
