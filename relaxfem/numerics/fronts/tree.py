"""The fronts of a mesh, in the order and the layout in which they are factorised.

Nodes are eliminated greedily, by the fill that each would cause. Eliminating a node merges its elements into
one, its front. Nodes that then lie in no other element go with it. Degrees are approximate, as in Amestoy,
Davis and Duff (1996), and the score is Rothberg and Eisenstat's (1998).
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.caches import kernel

_SLOTS = 4096
"""The size of the hash table in which nodes with the same elements meet. A clash only blurs a score."""


@kernel()
def _transposed(starts: Indices, members: Indices, count: int) -> tuple[Indices, Indices, Indices]:
    """The elements of each node: where they start and end in a list, and that list."""
    first = np.zeros(count + 1, np.int64)
    for node in members:
        first[node + 1] += 1
    first = np.cumsum(first)
    last, listed = first[:-1].copy(), np.empty(len(members), np.int64)
    for element in range(len(starts) - 1):
        for node in members[starts[element] : starts[element + 1]]:
            listed[last[node]] = element
            last[node] += 1
    return first, last, listed


@kernel()
def eliminated(
    starts: Indices, members: Indices, kept: np.ndarray
) -> tuple[Indices, Indices, Indices, Indices]:
    """Element k has the distinct nodes `members[starts[k] : starts[k + 1]]`. Those that are `kept` stay.

    Return each node's front or −1, each front's parent or −1, and the nodes that each front passes on, in
    the form of the elements.
    """
    count, given = len(kept), len(starts) - 1
    first, last, listed = _transposed(starts, members, count)
    starts = np.concatenate((starts, np.zeros(count, np.int64)))
    members = np.concatenate((members, np.empty(2 * len(members) + count, np.int64)))
    parent, touched = np.full(given + count, -1), np.full(given + count, -1)
    outside = np.zeros(given + count, np.int64)  # of an element's nodes, those not in the new front
    front_of, seen = np.full(count, -1), np.full(count, -1)
    degree = np.zeros(count, np.int64)
    slot = np.zeros(count, np.int64)
    alike = np.zeros(_SLOTS, np.int64)

    # A key is a score and then the node, in one number. The heap keeps outdated keys until they come up.
    key = np.full(count, -1)
    for node in range(count):
        largest = 0
        for element in listed[first[node] : last[node]]:
            largest = max(largest, starts[element + 1] - starts[element])
            for other in members[starts[element] : starts[element + 1]]:
                degree[node] += seen[other] != -2 - node
                seen[other] = -2 - node
        key[node] = (degree[node] ** 2 - largest**2) * count + node
    heap = [key[node] for node in range(count) if not kept[node]]
    heapq.heapify(heap)

    new = given
    while heap:
        lowest = heapq.heappop(heap)
        pivot = lowest % count
        if key[pivot] != lowest or front_of[pivot] >= 0:
            continue
        if starts[new] + count > len(members):
            members = np.concatenate((members, members))
        start = end = starts[new]
        front_of[pivot] = new - given
        seen[pivot] = new
        for element in listed[first[pivot] : last[pivot]]:
            parent[element] = new - given
            for at in range(starts[element], starts[element + 1]):
                if seen[members[at]] != new:
                    seen[members[at]] = new
                    members[end] = members[at]
                    end += 1
        for at in range(start, end):
            for place in range(first[members[at]], last[members[at]]):
                element = listed[place]
                if touched[element] != new:
                    touched[element] = new
                    outside[element] = starts[element + 1] - starts[element]
                outside[element] -= 1

        whole, end = end, start
        for at in range(start, whole):
            node = members[at]
            left = first[node]
            beyond = 0
            mixed = 0
            for place in range(first[node], last[node]):
                element = listed[place]
                if parent[element] < 0 and outside[element] == 0:
                    parent[element] = new - given
                if parent[element] < 0:
                    listed[left] = element
                    left += 1
                    beyond += outside[element]
                    mixed += (element * element * 2654435761) >> 7
            if left == first[node] and not kept[node]:
                front_of[node] = new - given
                continue
            listed[left] = new
            last[node] = left + 1
            degree[node] = beyond
            slot[node] = mixed % _SLOTS
            members[end] = node
            alike[slot[node]] += not kept[node]
            end += 1

        for at in range(start, end):
            node = members[at]
            group = alike[slot[node]]
            key[node] = -1
            if group and not kept[node]:  # One node stands for its group.
                alike[slot[node]] = 0
                inside = end - start - group
                fill = (inside + degree[node]) ** 2 - inside**2
                key[node] = int(fill / group**0.7) * count + node
                heapq.heappush(heap, key[node])
        new += 1
        starts[new] = end
    passed = starts[given : new + 1]
    return front_of, parent[given:new], passed - passed[0], members[passed[0] : passed[-1]]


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
    into = np.arange(len(parent))
    pivots = np.bincount(front_of, minlength=len(parent))
    for front in range(len(parent) - 1):
        above = parent[front]
        above_width = pivots[above] + starts[above + 1] - starts[above]
        missing = above_width - (starts[front + 1] - starts[front])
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
    """The `places`, `child`, `sibling` and `updates` of a tree. Odd and even levels have a stack each."""
    count = len(parent)
    places = np.empty_like(rows)
    at = np.empty(pivots[-1], rows.dtype)
    child, sibling, odd = np.full(count, -1), np.full(count, -1), np.zeros(count, np.int64)
    for front in range(count - 2, -1, -1):
        sibling[front], child[parent[front]] = child[parent[front]], front
        odd[front] = 1 - odd[parent[front]]
    updates = np.zeros(count + 1, np.int64)
    tops = np.zeros(2, np.int64)
    peak = 0
    for front in range(count):
        pivot_count = pivots[front + 1] - pivots[front]
        for k in range(pivot_count):
            at[pivots[front] + k] = k
        for k in range(starts[front], starts[front + 1]):
            at[rows[k]] = pivot_count + k - starts[front]
        updates[front] = tops[odd[front]]
        tops[odd[front]] += (starts[front + 1] - starts[front]) ** 2
        peak = max(peak, tops[odd[front]])
        below = child[front]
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


def elimination_tree(
    elements: Sequence[Indices], count: int, last: Indices, dim: int
) -> tuple[Tree, Indices]:
    """For rows of nodes that have `dim` unknowns each. Also the turn of each of the `count` nodes.

    The root has the nodes `last`, in that order, and may be empty.
    """
    kept = np.zeros(count, bool)
    kept[last] = True
    front_of, parent, starts, rows = eliminated(*_listed(elements), kept)
    root = len(parent)
    starts = np.append(starts, starts[-1])
    front_of[last] = root
    parent = np.append(np.where(parent < 0, root, parent), root)
    into = _merged(front_of, parent, starts)
    fronts, numbers = np.unique(into, return_inverse=True)
    turns = _postorder(numbers[parent[fronts]])
    fronts = fronts[np.argsort(turns)]
    turn_of = turns[numbers]

    order = np.argsort(turn_of[front_of], kind="stable")
    order[count - len(last) :] = last
    turn = np.empty(count, np.int64)
    turn[order] = np.arange(count)
    pivot_counts = np.bincount(turn_of[front_of], minlength=len(fronts))
    passed = np.diff(starts)[fronts]
    pivots, new_starts = (np.append(0, np.cumsum(sizes)) for sizes in (pivot_counts, passed))
    shifts = np.repeat(starts[fronts] - new_starts[:-1], passed)
    rows = turn[rows[shifts + np.arange(new_starts[-1])]]
    _sorted_rows(new_starts, rows)
    rows = (dim * rows[:, None] + np.arange(dim)).ravel().astype(np.uint32)
    sizes = dim * pivots, dim * new_starts, rows
    places, child, sibling, updates = _linked(*sizes, turn_of[parent[fronts]])
    panels = np.append(0, np.cumsum(dim**2 * pivot_counts * (pivot_counts + passed)))
    return Tree(*sizes, places, child, sibling, panels, updates), turn
