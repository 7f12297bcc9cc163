"""The primal-dual driver: Newton's method on equilibrium and the points' own equations.

It serves load steps and collapse alike, and knows no law. Each factorisation gives Mehrotra's
predictor and then correctors. Where no point has complementarity conditions, the predictor is
Newton's step. The caller decides how low to aim, how far to go, and when to stop.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from relaxfem import parallel
from relaxfem.arrays import Floats
from relaxfem.materials.iteration import TO_BOUNDARY, Complementary, Direction, Linearised
from relaxfem.numerics.system import ROUGH, SHARP, Operators, joined

_AMBITION = 0.3  # how much longer Gondzio's corrector tries to make a step
_STRAGGLERS = 0.01  # the share of the points that may fall behind the common step
_OVERRUN = 4.0  # how many times further than the worst of them the common step may go
_BINS = 1000  # A histogram of step lengths gives the same quantile on any number of ranks.


class NewtonStep(NamedTuple):
    """A change of the unknowns, with a direction for each material."""

    displacement: Floats
    strain: Floats
    directions: list[Direction]
    max_length: float  # at which the points reach the boundaries of their cones
    parameter: float  # the change of a further unknown, such as a load's multiplier

    @property
    def length(self) -> float:
        """The share of the step that can be taken."""
        return min(1.0, TO_BOUNDARY * self.max_length)

    @property
    def stress(self) -> Floats:
        """The stress at the step's end."""
        return joined([direction.stress for direction in self.directions])


def emphasis(comm: parallel.Comm, weights: Floats) -> Floats:
    """Each point's share of the complementarity, with a mean of one over the volume.

    The small cells at a singular corner flow most. With the target of the others they would hold
    up every step, and with the same share for each point they would be left far from converged.
    """
    volume, roots = parallel.total(comm, [weights.sum(), (weights**0.5).sum()])
    return volume / roots / weights**0.5


class PrimalDual:
    """An iterate, and the steps that lead on from it. `parts` pairs each law with its points."""

    correctors = 3  # Mehrotra's, and then Gondzio's
    far_enough = 0.9  # of a full step, after which another corrector is not worth its solve
    lenient = False  # whether a few stragglers may take shorter steps than the others

    def __init__(
        self,
        system: Operators,
        parts: Sequence[tuple[Linearised, slice]],
        force: Floats,
        displacement: Floats,
        strain: Floats,
    ) -> None:
        self.system, self.parts, self.force = system, parts, force
        self.displacement, self.strain = displacement, strain
        numbered = [(k, law, points) for k, (law, points) in enumerate(parts)]
        self._paired = [(k, law, at) for k, law, at in numbered if isinstance(law, Complementary)]

    def linearise(self) -> list[Floats]:
        """Each part's tangent. The caller factorises them before it asks for steps."""
        return [law.linearise(self.strain[points]) for law, points in self.parts]

    def complementarity(self, step: NewtonStep | None = None, length: float = 0.0) -> float:
        """The mean complementarity, as an energy density: now, or after a step."""
        total = np.zeros(2)
        weights = self.system.weights
        for k, law, points in self._paired:
            products = law.complementarity(step and step.directions[k], length)
            total += weights[points] @ products, weights[points].sum()
        weighted, volume = parallel.total(self.system.comm, total)
        return float(weighted / volume) if volume else 0.0

    def _max_length(self, lengths: Floats) -> float:
        """Waiting for the very worst point would take more iterations on every finer mesh."""
        comm = self.system.comm
        on_rank = float(lengths.min(initial=np.finfo(float).max))
        least = comm.allreduce(0.0 if math.isnan(on_rank) else on_rank, MPI.MIN)
        if not self.lenient or least > 1 / TO_BOUNDARY:
            return least
        bins = (np.fmin(TO_BOUNDARY * lengths, 1.0) * _BINS).astype(int)
        counts = np.cumsum(parallel.total(comm, np.bincount(bins, minlength=_BINS + 1)))
        most = np.searchsorted(counts, _STRAGGLERS * counts[-1]) / _BINS / TO_BOUNDARY
        return max(least, min(float(most), _OVERRUN * least))

    def _balance(self, stress: Floats, previous: NewtonStep | None) -> tuple[Floats, float]:
        """The steps of the displacement and of the parameter that bring a stress into equilibrium.

        The solve is for the change from the previous step, and so it refines that step's rounding.
        """
        accuracy = ROUGH if self._paired else SHARP
        displacement = self.system.solve(self.force - self.system.force(stress), accuracy)
        return (displacement + previous.displacement if previous else displacement), 0.0

    def _step(self, aimed: list[Floats], previous: NewtonStep | None) -> NewtonStep:
        displacement, parameter = self._balance(joined(aimed), previous)
        strain = self.system.strain(displacement)
        directions = [law.direction(strain[points]) for law, points in self.parts]
        lengths = joined([direction.max_lengths for direction in directions])
        return NewtonStep(displacement, strain, directions, self._max_length(lengths), parameter)

    def _corrected(self, step: NewtonStep, target: float, first: bool) -> NewtonStep:
        longer = min(step.max_length + _AMBITION, 1.0)
        aimed = [
            law.aim(target, direction) if first else law.recentre(target, direction, longer)
            for (law, _), direction in zip(self.parts, step.directions, strict=True)
        ]
        return self._step(aimed, step)

    def steps(self, now: float = 0.0, floor: float = 0.0) -> Iterator[NewtonStep]:
        """The predictor, then correctors for as long as they let the step go further.

        They aim from the complementarity `now` to one that is no lower than `floor`.
        """
        step = self._step([law.aim(0.0, None) for law, _ in self.parts], None)
        yield step
        if not now:
            return
        predicted = self.complementarity(step, min(step.max_length, 1.0))
        target = max(now * (predicted / now) ** 3, floor)
        for count in range(self.correctors):
            corrected = self._corrected(step, target, first=not count)
            if count and corrected.max_length < step.max_length:
                return
            step = corrected
            yield step
            if step.max_length > self.far_enough:
                return

    def advance(self, step: NewtonStep, length: float) -> None:
        """Take that much of a step."""
        for k, law, _ in self._paired:
            law.advance(step.directions[k], length)
        self.displacement = self.displacement + length * step.displacement
        self.strain = self.strain + length * step.strain
