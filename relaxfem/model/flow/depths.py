"""The depth below the water as a field that is linear in each cell, and its value at any place."""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.meshing import search
from relaxfem.model.ground import Ground, resolution

_INWARDS = 1e-4  # of the way to a cell's centre: a step that tells the two sides of a plate apart


class Depths(NamedTuple):
    """At the (cells, vertices): the pressure head where soil is saturated, and negative elsewhere."""

    ground: Ground
    depths: Floats

    def locate(self, points: Floats, inside: Floats) -> tuple[Indices, Floats]:
        """The cell of each point, or −1, and its barycentric coordinates. `inside` chooses among cells."""
        ground, small = self.ground, 10 * resolution(self.ground.points)
        best, cells = np.full(len(points), -np.inf), np.full(len(points), -1)
        found = np.zeros((len(points), ground.dim + 1))
        low, high = ground.corners.min(axis=1) - small, ground.corners.max(axis=1) + small
        lengths = np.linalg.norm(ground.gradients, axis=2)
        for cell, row in search.boxes_holding(low, high, points):
            slopes, steepness = ground.gradients[cell], lengths[cell]
            shares = np.matvec(slopes, points[row] - ground.corners[cell, 0])
            shares[:, 0] += 1
            shares[np.abs(shares) <= small * steepness] = 0.0
            nudged = shares + _INWARDS * np.matvec(slopes, inside[row] - points[row])
            fits = np.where(shares.min(axis=1) >= 0, (nudged / steepness).min(axis=1), -np.inf)
            np.maximum.at(best, row, fits)
            wins = (fits == best[row]) & np.isfinite(fits)
            cells[row[wins]], found[row[wins]] = cell[wins], shares[wins]
        return cells, found / np.where(cells < 0, 1.0, found.sum(axis=1))[:, None]

    def at(self, points: Floats, inside: Floats) -> Floats:
        """At those points. Off the ground it is not a number."""
        cells, shares = self.locate(points, inside)
        return np.where(cells < 0, np.nan, np.vecdot(shares, self.depths[cells]))
