"""The proofs of both bounds on the potential energy Π = ∫ ψ(ε(u) + ε₀) − the work of the loads.

Any continuous u that meets the supports has at least the least Π. Any σ in equilibrium gives

    Π ≥ the work of the supports + ∫ σ:ε₀ − ∫ ψ*(σ).

Strain and stress are linear in each triangle, and ψ and ψ* are convex. So the rule at the corners of
small triangles can only overestimate either integral, which moves each bound outwards.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.meshing import reference
from relaxfem.meshing.places import point_text
from relaxfem.model import potential
from relaxfem.model.cell_loads import CellLoads
from relaxfem.proofs import Unproven
from relaxfem.proofs.mechanism import Kinematics
from relaxfem.proofs.stress_field import Statics

DIGITS = 6  # The last covers the 1e-6 within which a vertex counts as on the water table.
_DIVISIONS = 6  # of each edge. That leaves 3% of the excess of the rule at the vertices.
_AT_ONCE = 1000  # cells. A long yield table takes a row of values for each of its pieces.
_SUM_ALLOWANCE = 1e-11  # of the terms of a bound: what is given away for the rounding of their sums
_MOST_MISSED = 1e-9  # of the forces on all cells. A stress that misses more is not in equilibrium.
_CHARGE = 10.0  # times the work that what it misses would do on the largest displacement

POINTS = reference.node_points("triangle", _DIVISIONS)
SHARES = np.bincount(reference.small_triangles(_DIVISIONS).ravel()) / (3 * _DIVISIONS**2)
"""The rule: its points on the reference triangle, and their shares of a cell."""

Integrals = Callable[[potential.Law, np.ndarray], Floats | None]


def _integrals(density: Callable[[Floats], Floats], values: Floats, areas: Floats) -> Floats:
    """Over some cells, of a convex density of a tensor that is given at their vertices."""
    shapes = reference.shape_functions("triangle", 1, POINTS)
    parts = np.split(values, range(_AT_ONCE, len(values), _AT_ONCE))
    return np.concatenate([density(shapes @ part) @ SHARES for part in parts]) * areas


def products(cell_loads: CellLoads, first: Floats, second: Floats) -> Floats:
    """Over each cell, the exact integral of the double contraction of two linear tensors."""
    sums = tensors.dot(first.sum(axis=1), second.sum(axis=1))
    return (tensors.dot(first, second).sum(axis=1) + sums) * cell_loads.ground.volumes / 12


class Displacement(Kinematics):
    """A (cells, nodes, 2) displacement."""

    noun = "displacement"

    @cached_property
    def strain(self) -> Floats:
        """What the laws see, at the (cells, vertices)."""
        initial = potential.initial_strains(self.cell_loads)
        return tensors.from_matrix(self._strain, 4) + initial[:, None]

    def stored(self, integrals: Integrals = lambda law, cells: None) -> Floats:
        """At least each cell's stored energy. `integrals` may give those of some laws, by the same rule."""
        energies = np.empty(len(self.strain))
        for law, cells in potential.laws(self.cell_loads):
            of_law = integrals(law, cells)
            if of_law is None:
                of_law = _integrals(
                    law.energy_above, self.strain[cells], self.ground.volumes[cells]
                )
            energies[cells] = of_law
        return energies

    def upper_bound(self, stored: Floats) -> float:
        """From the cells' stored energies. Raise `Unproven` unless the displacement is admissible."""
        self._require_supports(1.0)
        self._require_unbroken(True)
        energy = float(stored.sum())
        return energy - self.fixed_work + _SUM_ALLOWANCE * (energy + abs(self.fixed_work))


class Stress(Statics):
    """An effective stress at the (cells, vertices), in the four components of `tensors`."""

    def __init__(self, cell_loads: CellLoads, stress: Floats) -> None:
        in_plane = tensors.to_matrix(stress)[..., :2, :2]
        super().__init__(cell_loads, in_plane, cell_loads.pore_pressure)
        self.stress = stress

    @cached_property
    def complementary(self) -> Floats:
        """At least each cell's complementary energy."""
        energies = np.empty(len(self.stress))
        for law, at in potential.laws(self.cell_loads):
            energies[at] = _integrals(law.conjugate, self.stress[at], self.ground.volumes[at])
        return energies

    @cached_property
    def _missed_force(self) -> float:
        """At least the sum of all forces that are out of balance, with what the mesh misses of the water."""
        ground, cell_loads = self.ground, self.cell_loads
        # Once around a cell's outline, and at most as much again within it.
        lengths = 2 * np.linalg.norm(ground.corners - np.roll(ground.corners, 1, 1), axis=2).sum(1)
        missed = (self._out_of_balance[0] + cell_loads.water_misfit) * lengths
        sizes = np.linalg.norm(self.stress, axis=2) + np.abs(cell_loads.pore_pressure)
        if not missed.sum() <= _MOST_MISSED * (sizes.max(axis=1) @ lengths):
            place = point_text(ground.mesh, ground.corners[missed.argmax()].mean(axis=0))
            raise Unproven(f"its stress is out of balance near {place}")
        return float(missed.sum())

    def lower_bound(self, displacement: Displacement) -> float:
        """Raise `Unproven` unless it is in equilibrium. The displacement only prices its rounding."""
        initial = potential.initial_strains(self.cell_loads)
        prestress = self.ground.volumes @ tensors.dot(self.stress.mean(axis=1), initial)
        terms = np.array([self.force, prestress, -self.complementary.sum()])
        charge = _CHARGE * self._missed_force * displacement.top_speed
        return float(terms.sum() - charge - _SUM_ALLOWANCE * np.abs(terms).sum())

    def error(self, width: float) -> float:
        """At least ‖σ − σ_exact‖/‖σ‖ in the elastic energy norm, for a bracket of this absolute width.

        In relaxed soil only the deviator's error counts. On a kink, ψ* is linear in the mean stress.
        """
        strain = np.empty_like(self.stress)
        for law, cells in potential.laws(self.cell_loads):
            strain[cells] = self.stress[cells] / law.stiffness(4)
        size = products(self.cell_loads, self.stress, strain).sum()
        return math.sqrt(2 * width / size) if size else math.inf
