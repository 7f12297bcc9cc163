"""The test that a step must pass: a small duality gap, and a stress in equilibrium.

With σ in equilibrium, ∫ ψ(ε(u)) + ψ*(σ) − σ:ε(u) bounds how far the energy of u lies above the
discrete minimum. A law whose stress is a function of its strain has no gap, only a residual.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.iteration import BoundedStressIteration, Iteration
from relaxfem.numerics.system import Failure, System, integral, joined

EXACT = 1e-13
"""A gap that is only rounding."""

RESIDUAL = 1e-10
"""The out-of-balance force that is accepted, over the size of the cells' own nodal forces."""

_TO_SPARE = 0.7  # of that force: what a solve aims at

# Times the guess, in the root mean square. In the energy norm, an ordinary stress in a very soft part
# would pass for absurd.
_ABSURD = 100.0
_MARGIN = 10.0  # The iterates run on until the bound is this much sharper than it must be.
_MOST_STRAIN, _MOST_CELLS = 1.0, 1e3
"""The test's floors grow no more beyond this strain, and a displacement of so many of the largest cells.

A guess goes on from the step before. If that slid far, each step would loosen the test of the next, until
any load passed."""


@dataclass(frozen=True, eq=False)
class State:
    """A displacement, and the stress and each material's history at the points.

    The laws see the displacement's strain plus `offset`: the elastic strain of an initial stress, or
    minus the strain that a cell had when it was added.
    """

    displacement: Floats
    stress: Floats
    histories: Sequence[Floats]
    offset: Floats | None = None

    def strain(self, system: System) -> Floats:
        """The strain that the laws see."""
        return self.strain_at(system, self.displacement)

    def strain_at(self, system: System, displacement: Floats) -> Floats:
        """The strain that they would see after a move to another displacement."""
        strain = system.strain(displacement)
        return strain if self.offset is None else strain + self.offset


class Solution(NamedTuple):
    """A state that has passed. `gap` is over the stored energy."""

    state: State
    strain: Floats
    residual: Floats  # internal minus external force, which is the reaction where it is fixed
    energy: float
    gap: float


class Overload(Failure):
    """The iterates ran off along a `strain`, on which no stress does more work than `resistance`."""

    def __init__(self, strain: Floats, resistance: float) -> None:
        super().__init__("Newton's method diverged: the body may be collapsing")
        self.strain = strain
        self.resistance = resistance


class Certifier:
    """Tests the candidates of one attempt, and remembers how the last one fared."""

    def __init__(
        self,
        system: System,
        laws: Sequence[Iteration],
        force: Floats,
        start: State,
        guess: State,
        tolerance: float,
    ) -> None:
        self.system, self.force, self.tolerance = system, force, tolerance
        self.start, self.guess, moduli = start, guess, system.moduli
        self.volume = float(parallel.total(system.comm, system.weights.sum()))
        self.bounded = [law for law in laws if isinstance(law, BoundedStressIteration)]
        self.parts = list(zip(laws, system.regions, strict=True))
        self.energy = self.scale = self.gap = self.imbalance = self.violation = math.nan
        # The floors come from before the iterations, so that a runaway cannot loosen them.
        largest = max(np.abs(state.displacement).max(initial=0.0) for state in (start, guess))
        if start.offset is not None:  # An initial stress can move the body with no load at all.
            moved = np.abs(start.offset).max(axis=1) / system.gradients
            largest = max(largest, moved.max(initial=0.0))
        self.extent = system.comm.allreduce(largest, MPI.MAX)
        self._force_weights = system.weights * system.gradients**2
        self._least_force = 1e-4 * self._force_size(start.stress)
        stored = integral(system, tensors.dot(start.stress, start.stress / moduli))
        self._least_energy = 1e-12 * stored
        farthest = self.extent
        if self.bounded:
            largest_cell = system.comm.allreduce((1 / system.gradients).max(initial=0.0), MPI.MAX)
            farthest = min(farthest, _MOST_CELLS * largest_cell)
            # Soil without cohesion can end with no stress at all. Its scale is then the trial stress.
            strain = system.strain(guess.displacement - start.displacement)
            trial = start.stress + moduli * strain.clip(-_MOST_STRAIN, _MOST_STRAIN)
            self._least_force = max(self._least_force, 1e-4 * self._force_size(trial))
            self._least_energy += 1e-4 * integral(system, tensors.dot(trial, trial / moduli))
            self._least_stress = 1e-2 * self._stress_size(trial)
        # A stiff part that moves far has a force of this size from the last digit of its displacement.
        stiffness = self._force_weights * np.maximum(moduli[:, 0], moduli[:, 1])
        total_stiffness = math.sqrt(parallel.total(system.comm, stiffness @ stiffness))
        self._rounding = 1e-16 * farthest * total_stiffness

    def _force_size(self, stress: Floats) -> float:
        return math.sqrt(integral(self.system, self._force_weights * tensors.dot(stress, stress)))

    def _force_scale(self, stress: Floats) -> float:
        return max(self._force_size(stress), self._least_force, 1e-300)

    def negligible_force(self, stress: Floats) -> float:
        """The norm of an out-of-balance force with which a stress would surely pass."""
        return _TO_SPARE * (RESIDUAL * self._force_scale(stress) + self._rounding)

    @property
    def needed_accuracy(self) -> float:
        """The share of its out-of-balance force that the last candidate may keep."""
        return _TO_SPARE * RESIDUAL / self.imbalance

    def _stress_size(self, stress: Floats) -> float:
        return math.sqrt(integral(self.system, tensors.dot(stress, stress)) / self.volume)

    def _within_strength(self, stress: Floats) -> bool:
        if not self.bounded:
            return True
        worst = max(law.violation().max(initial=0.0) for law in self.bounded)
        size = max(self._stress_size(stress), self._least_stress, 1e-300)
        self.violation = self.system.comm.allreduce(worst, MPI.MAX) / size
        return self.violation <= self.tolerance

    def test(
        self, displacement: Floats, strain: Floats, stress: Floats, tolerance: float
    ) -> Solution | None:
        """The solution, if the gap is within `tolerance`, the strength holds and the forces balance."""
        system = self.system
        sums = np.zeros(2)
        for law, points in self.parts:
            densities = law.energy_and_gap(strain[points], stress[points])
            sums += [system.weights[points] @ density for density in densities]
        self.energy, gap = parallel.total(system.comm, sums).tolist()
        if not math.isfinite(self.energy + gap):
            raise Failure("Newton's method diverged")
        self.scale = max(self.energy, self._least_energy, 1e-300)
        self.gap = abs(gap) / self.scale
        if self.gap > tolerance or not self._within_strength(stress):
            return None
        settled = [law.settle(strain[at], stress[at]) for law, at in self.parts]
        stresses, histories = zip(*settled, strict=True)
        state = State(displacement, joined(stresses), histories, self.start.offset)
        residual = system.force(state.stress) - self.force
        free = np.where(system.fixed, 0.0, residual)[: system.owned]
        size = self._force_scale(state.stress)
        self.imbalance = math.sqrt(parallel.total(system.comm, free @ free)) / size
        if not self.imbalance <= RESIDUAL + self._rounding / size:
            return None
        return Solution(state, strain, residual, self.energy, self.gap)

    def complaint(self) -> str:
        """What the last candidate lacked."""
        if self.gap <= self.tolerance < self.violation:
            return f"stress {self.violation:.1e} outside the strength"
        if self.gap or math.isnan(self.imbalance):
            return f"duality gap {self.gap:.1e}"
        return f"relative residual force {self.imbalance:.1e}"

    def require_no_mechanism(self, strain: Floats) -> None:
        """Raise `Overload` if the iterate, which lies `strain` beyond the guess, proves a collapse.

        Past collapse the iterates run off along a mechanism: a strain ε that vanishes on the supports and is
        almost all plastic. Every stress in equilibrium does the same work on it. If that is more than the
        strength can dissipate, the rest must go into the small part of ε that is not plastic, and only an
        absurd stress could do that.
        """
        system, stress = self.system, self.guess.stress
        elastic = strain.copy()
        dissipation = np.zeros(len(strain))
        for law, points in self.parts:
            if isinstance(law, BoundedStressIteration):
                plastic, dissipation[points] = law.mechanism()
                elastic[points] -= plastic
        most = integral(system, dissipation)
        work = integral(system, tensors.dot(stress, strain))
        rest, size = (integral(system, tensors.dot(each, each)) for each in (elastic, stress))
        elastic_work = _ABSURD * math.sqrt(rest * size)
        if work - most > _MARGIN * elastic_work:
            raise Overload(strain, most + elastic_work)
