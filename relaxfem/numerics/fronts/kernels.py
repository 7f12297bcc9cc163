"""The arithmetic on the fronts. Row j of a front's panel is column j of L, with 1/Lⱼⱼ on the diagonal."""

from typing import Any

import numba
import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.caches import kernel
from relaxfem.materials.cones.lanes import LANES
from relaxfem.numerics.fronts.tree import Tree

_BLOCK = 16  # pivots that are taken by hand before BLAS brings the next ones up to date
_LOST = 1e-15
"""Of its diagonal entry. A smaller pivot is only rounding, so its equation repeats others and is dropped."""

_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_compiled = kernel(**_OPTIONS)
_inlined = numba.njit(inline="always", **_OPTIONS)
_u: Any = np.uint64
"""With a signed index, each access would test for wrapping, and no loop would vectorise."""


@_compiled
def targets(tree: Tree, turns: Indices) -> tuple[Indices, Indices]:
    """For the (elements, nodes, nodes) pairs of first unknowns: where they stand in the factor, or −1 if the
    second comes earlier. Also how long the rows of each unknown's panel are."""
    front_of, widths = np.empty(tree.pivots[-1], np.int64), np.empty(tree.pivots[-1], np.int64)
    for front in range(len(tree.child)):
        first, end = tree.pivots[front], tree.pivots[front + 1]
        for k in range(first, end):
            front_of[k] = front
            widths[k] = end - first + tree.starts[front + 1] - tree.starts[front]
    places = np.full((len(turns), turns.shape[1], turns.shape[1]), -1)
    for element in range(len(turns)):
        for a in range(turns.shape[1]):
            row = turns[element, a]
            front = front_of[row]
            first, end = tree.pivots[front], tree.pivots[front + 1]
            start = tree.panels[front] + (row - first) * widths[row]
            for b in range(turns.shape[1]):
                column = turns[element, b]
                if column >= end:
                    low, high = tree.starts[front], tree.starts[front + 1]
                    while high - low > 1:
                        middle = (low + high) // 2
                        low, high = (middle, high) if tree.rows[middle] <= column else (low, middle)
                    places[element, a, b] = start + end - first + low - tree.starts[front]
                elif column >= row:
                    places[element, a, b] = start + column - first
    return places, widths[turns.ravel()].reshape(turns.shape)


@_compiled
def in_lanes(operator: Floats, free: np.ndarray, order: Indices) -> Floats:
    """A block's operator as `add_elements` takes it: for the `free` unknowns, and nodes in that order."""
    laid_out = np.zeros((-(-len(order) // LANES), order.shape[1], 2, operator.shape[1], LANES))
    for e in range(len(order)):
        for a in range(order.shape[1]):
            for k in range(2):
                j = 2 * order[e, a] + k
                for row in range(operator.shape[1]):
                    laid_out[e // LANES, a, k, row, e % LANES] = operator[e, row, j] * free[e, j]
    return laid_out


@_compiled
def add_elements(
    operator: Floats,
    weights: Floats,
    tangent: Floats,
    places: Indices,
    widths: Indices,
    factor: Floats,
) -> None:
    """Add each element's ∫ BᵀC B. B is (chunks, nodes, 2, rows, LANES), in the layout of `lanes`.

    An element's nodes come in the order of their turns.
    """
    nodes, rows, size = operator.shape[1], operator.shape[3], tangent.shape[1]
    points = weights.shape[1]
    stiffness = np.zeros((rows, size, LANES))
    stress, block = np.empty((2, rows, LANES)), np.empty((4, LANES))
    for c in range(len(operator)):
        strain = operator[c]
        used = range(_u(min(LANES, len(weights) - c * LANES)))
        to, wide, weight = places[c * LANES :], widths[c * LANES :], weights[c * LANES :]
        moduli = tangent[c * LANES * points :]
        for q in range(points):
            for k in range(size):
                for m in range(size):
                    for p in used:
                        stiffness[q * size + k, m, p] = (
                            weight[p, q] * moduli[p * _u(points) + _u(q), k, m]
                        )
        for b in range(nodes):
            stress.fill(0.0)
            for row in range(rows):
                for m in range(size):
                    other = row - row % size + m
                    for p in range(LANES):
                        stress[0, row, p] += stiffness[row, m, p] * strain[b, 0, other, p]
                    for p in range(LANES):
                        stress[1, row, p] += stiffness[row, m, p] * strain[b, 1, other, p]
            for a in range(b + 1):
                block.fill(0.0)
                for k in range(4):
                    for row in range(rows):
                        for p in range(LANES):
                            block[k, p] += strain[a, k // 2, row, p] * stress[k % 2, row, p]
                for p in used:
                    upper, lower = _u(to[p, a, b]), _u(to[p, a, b] + wide[p, a])
                    factor[upper] += block[0, p]
                    factor[upper + _u(1)] += block[1, p]
                    factor[lower] += block[2, p]
                    factor[lower + _u(1)] += block[3, p]
                    if a < b and to[p, b, a] >= 0:  # One node stands twice in the element.
                        factor[upper] += block[0, p]
                        factor[upper + _u(1)] += block[2, p]
                        factor[lower] += block[1, p]
                        factor[lower + _u(1)] += block[3, p]


@_compiled
def eliminate(panel: Floats, diagonal: Floats) -> None:
    """Factorise a panel, two pivots at a time. `diagonal` has their entries of the matrix."""
    count, width = panel.shape
    for start in range(0, count, _BLOCK):
        end = min(start + _BLOCK, count)
        if start:
            panel[start:end] -= np.dot(panel[:start, start:end].T.copy(), panel[:start])
        for j in range(start, end, 2):
            one, two = panel[j], panel[j + 1]
            rest = range(_u(j), _u(width))
            for i in range(start, j, 2):
                a, b, c, d = panel[i, j], panel[i + 1, j], panel[i, j + 1], panel[i + 1, j + 1]
                upper, lower = panel[i], panel[i + 1]
                for k in rest:
                    one[k] -= a * upper[k] + b * lower[k]
                    two[k] -= c * upper[k] + d * lower[k]
            first = 0.0 if one[j] <= _LOST * diagonal[j] else 1 / np.sqrt(one[j])
            between = one[j + 1] * first
            pivot = two[j + 1] - between * between
            second = 0.0 if pivot <= _LOST * diagonal[j + 1] else 1 / np.sqrt(pivot)
            for k in rest:
                one[k] *= first
                two[k] = (two[k] - between * one[k]) * second
            one[j], two[j + 1] = first, second


@_inlined
def _take_updates(
    tree: Tree,
    front: int,
    scratch: Floats,
    into: Floats,
    start: int,
    low: int,
    high: int,
    width: int,
    sign: float,
) -> None:
    """Add the children's rows that stand from `low` to `high` in the front `into` rows of that width."""
    below = tree.child[front]
    while below >= 0:
        first, size = _u(tree.starts[below]), _u(tree.starts[below + 1] - tree.starts[below])
        for i in range(_u(0), size, _u(2)):
            row = tree.places[first + i]
            if low <= row < high:
                source = _u(tree.updates[below]) + i * size
                target = start + (row - low) * width - low
                for j in range(i, size, _u(2)):
                    at = _u(target + tree.places[first + j])
                    into[at] += sign * scratch[source + j]
                    into[at + _u(1)] += sign * scratch[source + j + _u(1)]
                    into[at + _u(width)] += sign * scratch[source + size + j]
                    into[at + _u(width + 1)] += sign * scratch[source + size + j + _u(1)]
        below = tree.sibling[below]


@_compiled
def factorise(tree: Tree, factor: Floats, diagonal: Floats, scratch: Floats) -> None:
    """Turn the matrix in `factor` into its factor. The root only gets its children's updates."""
    packed = np.empty(np.diff(tree.panels).max())
    for front in range(len(tree.child)):
        first, start = tree.pivots[front], tree.panels[front]
        pivots = tree.pivots[front + 1] - first
        passed = tree.starts[front + 1] - tree.starts[front]
        width = pivots + passed
        _take_updates(tree, front, scratch, factor, start, 0, pivots, width, -1.0)
        if front == len(tree.child) - 1:
            return
        eliminate(factor[start : start + pivots * width].reshape(pivots, width), diagonal[first:])
        if passed:
            for j in range(pivots):
                source, target = _u(start + j * width + pivots), _u(j * passed)
                for k in range(_u(passed)):
                    packed[target + k] = factor[source + k]
            below = packed[: pivots * passed].reshape(pivots, passed)
            at = tree.updates[front]
            np.dot(below.T, below, scratch[at : at + passed**2].reshape(passed, passed))
            _take_updates(tree, front, scratch, scratch, at, pivots, width, passed, 1.0)


@_compiled
def forwards(tree: Tree, factor: Floats, x: Floats, fronts: tuple[int, int], work: Floats) -> None:
    """Solve with L, for a range of the fronts."""
    for front in range(*fronts):
        first, start = _u(tree.pivots[front]), _u(tree.starts[front])
        pivots = _u(tree.pivots[front + 1]) - first
        passed = _u(tree.starts[front + 1]) - start
        width = pivots + passed
        upper = _u(tree.panels[front])
        for k in range(pivots):
            work[k] = x[first + k]
        for k in range(pivots, width):
            work[k] = 0.0
        for j in range(_u(0), pivots, _u(2)):
            lower, second = upper + width, j + _u(1)
            a = x[first + j] = work[j] * factor[upper + j]
            reduced = work[second] - a * factor[upper + second]
            b = x[first + second] = reduced * factor[lower + second]
            for k in range(j + _u(2), width):
                work[k] -= a * factor[upper + k] + b * factor[lower + k]
            upper = lower + width
        for k in range(passed):
            x[tree.rows[start + k]] += work[pivots + k]


@_compiled
def backwards(tree: Tree, factor: Floats, x: Floats, work: Floats) -> None:
    """Solve with Lᵀ."""
    for front in range(len(tree.child) - 1, -1, -1):
        first, start = _u(tree.pivots[front]), _u(tree.starts[front])
        pivots, passed = _u(tree.pivots[front + 1]) - first, _u(tree.starts[front + 1]) - start
        width = pivots + passed
        for k in range(passed):
            work[pivots + k] = x[tree.rows[start + k]]
        for pair in range(pivots // _u(2)):
            j = pivots - _u(2) * (pair + _u(1))
            upper, second = _u(tree.panels[front]) + j * width, j + _u(1)
            lower = upper + width
            a = b = 0.0
            for k in range(j + _u(2), width):
                a += factor[upper + k] * work[k]
                b += factor[lower + k] * work[k]
            b = (x[first + second] - b) * factor[lower + second]
            work[second] = x[first + second] = b
            a = (x[first + j] - a - b * factor[upper + second]) * factor[upper + j]
            work[j] = x[first + j] = a
