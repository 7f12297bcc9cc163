"""The order in which nodes are eliminated: greedily, by the fill that each would cause.

Eliminating a node merges its elements into one, its front. Nodes that then lie in no other element go with
it. Degrees are approximate, as in Amestoy, Davis and Duff (1996), and the score is Rothberg and
Eisenstat's (1998).
"""

import heapq

import numpy as np

from relaxfem.arrays import Indices
from relaxfem.caches import kernel

_SLOTS = 4096
"""Of the table in which nodes with the same elements meet. A clash only blurs a score."""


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
    degree, slot, alike = (
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(_SLOTS, np.int64),
    )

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
        front_of[pivot], seen[pivot] = new - given, new
        for element in listed[first[pivot] : last[pivot]]:
            parent[element] = new - given
            for at in range(starts[element], starts[element + 1]):
                if seen[members[at]] != new:
                    seen[members[at]], members[end] = new, members[at]
                    end += 1
        for at in range(start, end):
            for place in range(first[members[at]], last[members[at]]):
                element = listed[place]
                if touched[element] != new:
                    touched[element], outside[element] = new, starts[element + 1] - starts[element]
                outside[element] -= 1

        whole, end = end, start
        for at in range(start, whole):
            node = members[at]
            left, beyond, mixed = first[node], 0, 0
            for place in range(first[node], last[node]):
                element = listed[place]
                if parent[element] < 0 and outside[element] == 0:
                    parent[element] = new - given
                if parent[element] < 0:
                    listed[left] = element
                    left, beyond = left + 1, beyond + outside[element]
                    mixed += (element * element * 2654435761) >> 7
            if left == first[node] and not kept[node]:
                front_of[node] = new - given
                continue
            listed[left], last[node] = new, left + 1
            degree[node], slot[node], members[end] = beyond, mixed % _SLOTS, node
            alike[slot[node]] += not kept[node]
            end += 1

        for at in range(start, end):
            node = members[at]
            group, key[node] = alike[slot[node]], -1
            if group and not kept[node]:  # One node stands for its group.
                alike[slot[node]], inside = 0, end - start - group
                fill = (inside + degree[node]) ** 2 - inside**2
                key[node] = int(fill / group**0.7) * count + node
                heapq.heappush(heap, key[node])
        new += 1
        starts[new] = end
    passed = starts[given : new + 1]
    return front_of, parent[given:new], passed - passed[0], members[passed[0] : passed[-1]]
