"""The parts of cells or facets that lie below a water table, found exactly.

Between two rows of the table the pore pressure is linear. So a simplex is clipped at the rows and at
the table itself, into pieces on which it is known exactly. The mesh need not follow the table.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np
from scipy import sparse

from relaxfem.arrays import Floats, Indices
from relaxfem.case import Water
from relaxfem.case.water import ON_STEP, along
from relaxfem.meshing import reference
from relaxfem.model.simplex_mesh import SHAPES

_WHOLE = 1e-12  # A simplex that lacks less of its size is wet all over.
_LARGE_PIECE = 1e-3  # of its simplex. The plane through a smaller one is lost in rounding.


class Wetting(NamedTuple):
    """The pieces of `simplices` simplices, a row for each. One that is dry all over may have none."""

    simplices: int
    parent: Indices
    stretch: Indices  # of the table: stretch k ends at its row k
    share: Floats  # of the parent's size
    corners: Floats  # (pieces, corners, vertices): barycentric coordinates in the parent
    pressure: Floats  # at the corners

    @classmethod
    def joined(cls, count: int, parts: Sequence[tuple[Indices, "Wetting"]]) -> "Wetting":
        """The pieces of `count` simplices, from those of several numbered lists of them."""
        rows = [part._replace(parent=numbers[part.parent])[1:] for numbers, part in parts]
        return cls(count, *map(np.concatenate, zip(*rows, strict=True)))

    @classmethod
    def linear(cls, pressure: Floats) -> "Wetting":
        """Whole simplices as pieces, from the pressure at their vertices."""
        wet = np.flatnonzero(pressure.any(axis=1))
        count, vertices = pressure.shape
        corners = np.broadcast_to(np.eye(vertices), (len(wet), vertices, vertices))
        return cls(count, wet, 0 * wet, np.ones(len(wet)), corners, pressure[wet])

    def only(self, chosen: np.ndarray) -> "Wetting":
        """With all but the chosen simplices dry."""
        return Wetting(self.simplices, *(rows[chosen[self.parent]] for rows in self[1:]))

    def scaled(self, shares: Floats) -> "Wetting":
        """With each simplex's pressure times its share."""
        return self._replace(pressure=self.pressure * shares[self.parent, None])

    def at_vertices(self) -> Floats:
        """The pressure at each simplex's own vertices."""
        pressure = np.zeros((self.simplices, self.corners.shape[1]))
        piece, corner, vertex = np.nonzero(self.corners == 1)
        pressure[self.parent[piece], vertex] = self.pressure[piece, corner]
        return pressure

    def on_edges(self, triangles: Indices, corners: Indices) -> "Wetting":
        """The pieces of some triangles' edges, each from one of its (edges, 2) `corners` to the other."""
        pairs = sparse.csr_array(
            (np.ones(len(self.parent)), (self.parent, np.arange(len(self.parent)))),
            (self.simplices, len(self.parent)),
        )
        edge, piece = pairs[triangles].nonzero()
        on = self.corners[piece, :, 3 - corners[edge].sum(axis=1)] == 0
        edge, piece, on = (rows[on.sum(axis=1) == 2] for rows in (edge, piece, on))
        in_triangle = self.corners[piece][on].reshape(-1, 2, 3)
        ends = np.take_along_axis(in_triangle, corners[edge, None], axis=2)
        shares = np.abs(ends[:, 1, 0] - ends[:, 0, 0])
        pressure = self.pressure[piece][on].reshape(-1, 2)
        return Wetting(len(triangles), edge, self.stretch[piece], shares, ends, pressure)

    @property
    def wet(self) -> np.ndarray:
        """Which pieces lie below the table."""
        return self.pressure.any(axis=1)

    @property
    def wet_share(self) -> Floats:
        """The share of each simplex that lies below the table."""
        shares = np.bincount(self.parent, self.share * self.wet, self.simplices)
        return np.where(shares > 1 - _WHOLE, 1.0, shares)

    def means(self, degree: int, pressure: bool = True, radii: Floats | None = None) -> Floats:
        """Over each simplex, the mean of each shape function times the pore pressure, or else times
        one where it is wet. With `radii` at the vertices, the radius is a further factor.
        """
        if not len(self.parent):
            vertices = self.corners.shape[1]
            return np.zeros((self.simplices, math.comb(vertices + degree - 1, degree)))
        shape = SHAPES[self.corners.shape[1]]
        ring = radii is not None
        points, weights = basix.make_quadrature(basix.CellType[shape], degree + pressure + ring)
        within = reference.shape_functions(shape, 1, points)
        places = within @ self.corners
        values = self.share[:, None] * weights / weights.sum()
        values = values * (self.pressure @ within.T if pressure else self.wet[:, None])
        values = values if radii is None else values * np.matvec(places, radii[self.parent])
        if degree == 2:
            first, second = (places[..., ends] for ends in reference.entities(shape, 1).T)
            places = np.dstack([places * (2 * places - 1), 4 * first * second])
        columns = np.vecmat(values, places).T
        return np.column_stack([np.bincount(self.parent, c, self.simplices) for c in columns]) * 1.0

    def nearest_linear(self) -> Floats:
        """At the vertices: the linear pressure with the same force and moments as the true one."""
        means = self.means(1)
        vertices = self.corners.shape[1]
        return vertices * ((vertices + 1) * means - means.sum(axis=1, keepdims=True))

    def excess(self, linear: Floats) -> Floats:
        """In each simplex, the most by which the true pressure passes a linear one."""
        has_pieces = np.bincount(self.parent, minlength=len(linear)) > 0
        most = np.where(has_pieces, -np.inf, -linear.min(axis=1))
        misfit = self.pressure - np.matvec(self.corners, linear[self.parent])
        np.maximum.at(most, self.parent, misfit.max(axis=1))
        return most

    def misfit(self, linear: Floats) -> Floats:
        """In each simplex, the most by which the true pressure differs from a linear one."""
        negated = self._replace(pressure=-self.pressure)
        return np.maximum(self.excess(linear), negated.excess(-linear))

    def linear_above(self) -> Floats:
        """At the vertices: a low linear pressure that is nowhere less than the true one.

        A ripple suits the nearest one, raised. A step near a side suits the largest piece's plane,
        and one through the middle a constant.
        """
        order = np.argsort(self.share)
        large = order[self.share[order] > _LARGE_PIECE]
        largest = large[::-1][np.unique(self.parent[large[::-1]], return_index=True)[1]]
        plane = np.zeros((self.simplices, self.corners.shape[1]))
        through = np.linalg.solve(self.corners[largest], self.pressure[largest, :, None])
        plane[self.parent[largest]] = through[..., 0]
        guesses = plane, self.nearest_linear(), 0 * plane
        trials = np.array([u + self.excess(u)[:, None] for u in guesses])
        lowest = (trials.mean(axis=2) + trials.max(axis=2)).argmin(axis=0)
        return trials[lowest, np.arange(len(plane))]

    def linear_below(self) -> Floats:
        """At the vertices: a high linear one that is nowhere more than the true one, nor negative."""
        negated = self._replace(pressure=-self.pressure)
        sloping = -negated.linear_above()
        sloping[np.abs(sloping) <= _WHOLE * self.pressure.max(initial=0.0)] = 0.0
        level = -negated.excess(0 * sloping)[:, None]
        return np.where(sloping.min(axis=1, keepdims=True) >= 0, sloping, level)


def clipped(simplices: tuple, column: int, both: bool = False) -> tuple:
    """The parts of some simplices where one column of their values is positive, or `both` parts.

    They come as (simplices, corners, columns) values, with a share and a number for each.
    """
    values, share, pair = simplices
    kept = []
    while True:
        signed = values[..., column]
        high, low = signed.max(axis=1), signed.min(axis=1)
        crossing = (high > 0) & (low < 0)
        inside = ~crossing & (both | (high > 0))
        kept.append((values[inside], share[inside], pair[inside]))
        if not crossing.any():
            return tuple(np.concatenate(parts) for parts in zip(*kept, strict=True))
        # The edge from the highest corner to the lowest is split where the column is zero.
        values = values[crossing]
        rows = np.arange(crossing.sum())
        top, bottom = signed[crossing].argmax(axis=1), signed[crossing].argmin(axis=1)
        part = high[crossing] / (high - low)[crossing]
        zero = values[rows, top] + part[:, None] * (values[rows, bottom] - values[rows, top])
        zero[:, column] = 0.0
        halves = np.array([values, values])
        halves[0, rows, bottom] = halves[1, rows, top] = zero
        values = halves.reshape(-1, *values.shape[1:])
        pair = np.tile(pair[crossing], 2)
        share = np.concatenate([part, 1 - part]) * np.tile(share[crossing], 2)


def wetting(
    corners: Floats,
    water: Water | None,
    up: int,
    sides: Floats | float = 0.0,
    near: float = 0.0,
    with_dry: bool = False,
) -> Wetting:
    """The pieces of some simplices, from their (simplices, vertices, dim) positions.

    A facet in the plane of a step takes the water on its `sides`: +1 is towards larger x, −1 towards
    smaller, and 0 the lower water. One that is `near` the step is in its plane in any case. `with_dry` gives
    pieces to simplices that lie wholly above the table too.
    """
    count, vertices = corners.shape[:2]
    if water is None:
        return Wetting.linear(np.zeros((count, vertices)))
    line = water.line
    x = corners[..., along(up)]
    height = corners[..., up]
    rows_x = line[:, 0]
    rows_height = np.pad(line[:, 1], 1, mode="edge")
    on_step, on_table = (ON_STEP * np.ptp(axis) if count else 0.0 for axis in (x, height))
    on_step = max(on_step, near)
    first = np.searchsorted(rows_x, x.min(axis=1) + on_step, side="right")
    last = np.searchsorted(rows_x, x.max(axis=1) - on_step)
    # On a step, `first` is the stretch after it, and `last` the one before.
    after = np.where(sides, np.greater(sides, 0), rows_height[first] < rows_height[last + 1])
    first, last = np.where(first > last, np.where(after, first, last), [first, last])

    counts = last - first + 1
    parent = np.repeat(np.arange(count), counts)
    stretch = first[parent] + np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = np.r_[rows_x[0] - 1, rows_x]
    ends = np.r_[rows_x, rows_x[-1] + 1]
    reaches = np.maximum(rows_height[:-1], rows_height[1:])[stretch] > height.min(axis=1)[parent]
    reaches = np.bincount(parent, reaches | with_dry, count)[parent] > 0
    parent, stretch = (rows[reaches & (ends > starts)[stretch]] for rows in (parent, stretch))

    # The columns: distance from the stretch's start, its two limits, the height, and the coordinates.
    run = x[parent] - starts[stretch, None]
    within_start = np.where((stretch > first[parent])[:, None], run, 1.0)
    within_end = np.where((stretch < last[parent])[:, None], ends[stretch, None] - x[parent], 1.0)
    identity = np.broadcast_to(np.eye(vertices), (len(parent), vertices, vertices))
    values = np.dstack([run, within_start, within_end, height[parent], identity])
    pieces = clipped(clipped((values, np.ones(len(parent)), np.arange(len(parent))), 1), 2)

    values = pieces[0]
    row = stretch[pieces[2]]
    slopes = ((rows_height[row + 1] - rows_height[row]) / (ends - starts)[row])[:, None]
    depth = rows_height[row, None] + slopes * values[..., 0] - values[..., 3]
    values[..., 3] = np.where(np.abs(depth) > on_table, depth, 0.0)
    values, share, pair = clipped(pieces, 3, both=True)
    pressure = np.maximum(values[..., 3], 0.0) * (water.unit_weight or 1.0)
    return Wetting(count, parent[pair], stretch[pair], share, values[..., 4:], pressure)
