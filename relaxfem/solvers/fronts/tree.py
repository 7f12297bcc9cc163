"""The fronts of a mesh, in the order and the layout in which they are factorised."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.caches import kernel
from relaxfem.solvers.fronts import ordering

_FEW_ZEROS = 24
"""Pairs of nodes. A front that adds no more by joining its parent is not worth its own turn."""


class Tree(NamedTuple):
    """Children come before their parent. All numbers count unknowns, in the order of their elimination.

    Front f eliminates those from `pivots[f]` to `pivots[f + 1]`. It passes an update on to `rows[starts[f] :
    starts[f + 1]]`, which stand at `places` in its parent. Its panel of the factor begins at `panels[f]`, and
    its update at `updates[f]` of a scratch array.
    """

    pivots: Indices
    starts: Indices
    rows: Indices
    places: Indices
    child: Indices  # the first, or −1
    sibling: Indices  # the next, or −1
    panels: Indices
    updates: Indices  # The last entry is the size of the scratch array.


@kernel()
def _merged(front_of: Indices, parent: Indices, starts: Indices) -> Indices:
    """For each front, the one that does its work. The last is the root, and stays alone."""
    into, pivots = np.arange(len(parent)), np.bincount(front_of, minlength=len(parent))
    for front in range(len(parent) - 1):
        above = parent[front]
        missing = (
            pivots[above] + starts[above + 1] - starts[above] - (starts[front + 1] - starts[front])
        )
        if above < len(parent) - 1 and pivots[front] * missing <= _FEW_ZEROS:
            into[front] = above
            pivots[above] += pivots[front]
    for front in range(len(parent) - 1, -1, -1):
        into[front] = into[into[front]]
    return into


@kernel()
def _postorder(parent: Indices) -> Indices:
    """The turn of each front, so that every subtree is finished before the next begins."""
    sizes = np.ones(len(parent), np.int64)
    for front in range(len(parent) - 1):
        sizes[parent[front]] += sizes[front]
    turns = np.full(len(parent), len(parent) - 1)
    free = turns - 1
    for front in range(len(parent) - 2, -1, -1):
        turns[front], free[front] = free[parent[front]], free[parent[front]] - 1
        free[parent[front]] -= sizes[front]
    return turns


@kernel()
def _sorted_rows(starts: Indices, rows: Indices) -> None:
    for front in range(len(starts) - 1):
        rows[starts[front] : starts[front + 1]].sort()


@kernel()
def _linked(
    pivots: Indices, starts: Indices, rows: Indices, parent: Indices
) -> tuple[Indices, Indices, Indices, Indices]:
    """`places`, `child`, `sibling` and `updates`. Odd and even generations have a stack each."""
    count, places, at = len(parent), np.empty_like(rows), np.empty(pivots[-1], rows.dtype)
    child, sibling, odd = np.full(count, -1), np.full(count, -1), np.zeros(count, np.int64)
    for front in range(count - 2, -1, -1):
        sibling[front], child[parent[front]] = child[parent[front]], front
        odd[front] = 1 - odd[parent[front]]
    updates, tops, peak = np.zeros(count + 1, np.int64), np.zeros(2, np.int64), 0
    for front in range(count):
        own = pivots[front + 1] - pivots[front]
        for k in range(own):
            at[pivots[front] + k] = k
        for k in range(starts[front], starts[front + 1]):
            at[rows[k]] = own + k - starts[front]
        updates[front] = tops[odd[front]]
        tops[odd[front]] += (starts[front + 1] - starts[front]) ** 2
        peak, below = max(peak, tops[odd[front]]), child[front]
        while below >= 0:
            for k in range(starts[below], starts[below + 1]):
                places[k] = at[rows[k]]
            tops[odd[below]] -= (starts[below + 1] - starts[below]) ** 2
            below = sibling[below]
    for front in range(count):
        updates[front] += peak * odd[front]
    updates[-1] = 2 * peak
    return places, child, sibling, updates


def _listed(elements: Sequence[Indices]) -> tuple[Indices, Indices]:
    """Where each element's distinct nodes start in one list, and that list."""
    rows = [np.sort(nodes, axis=1) for nodes in elements]
    distinct = [np.diff(nodes, axis=1, prepend=-1) > 0 for nodes in rows]
    sizes = np.concatenate([[0], *(marks.sum(axis=1) for marks in distinct)])
    members = np.concatenate([nodes[marks] for nodes, marks in zip(rows, distinct, strict=True)])
    return np.cumsum(sizes), members.astype(np.int64)


def of(elements: Sequence[Indices], count: int, last: Indices, dim: int) -> tuple[Tree, Indices]:
    """For rows of nodes that have `dim` unknowns each. Also the turn of each of the `count` nodes.

    The root has the nodes `last`, in that order, and may be empty.
    """
    kept = np.zeros(count, bool)
    kept[last] = True
    front_of, parent, starts, rows = ordering.eliminated(*_listed(elements), kept)
    root, starts = len(parent), np.append(starts, starts[-1])
    front_of[last], parent = root, np.append(np.where(parent < 0, root, parent), root)
    into = _merged(front_of, parent, starts)
    fronts, numbers = np.unique(into, return_inverse=True)
    turns = _postorder(numbers[parent[fronts]])
    fronts, turn_of = fronts[np.argsort(turns)], turns[numbers]

    order = np.argsort(turn_of[front_of], kind="stable")
    order[count - len(last) :] = last
    turn = np.empty(count, np.int64)
    turn[order] = np.arange(count)
    own, passed = np.bincount(turn_of[front_of], minlength=len(fronts)), np.diff(starts)[fronts]
    pivots, new_starts = (np.append(0, np.cumsum(sizes)) for sizes in (own, passed))
    rows = turn[
        rows[np.repeat(starts[fronts] - new_starts[:-1], passed) + np.arange(new_starts[-1])]
    ]
    _sorted_rows(new_starts, rows)
    rows = (dim * rows[:, None] + np.arange(dim)).ravel().astype(np.uint32)
    sizes = dim * pivots, dim * new_starts, rows
    places, child, sibling, updates = _linked(*sizes, turn_of[parent[fronts]])
    panels = np.append(0, np.cumsum(dim**2 * own * (own + passed)))
    return Tree(*sizes, places, child, sibling, panels, updates), turn
