"""The factor of safety F, as one more unknown of a limit load's system.

The cones depend on k = 1/F, and not linearly. So k is frozen, and the unknown is the least Δ that
keeps S + ΔN in the cones, with N = ∂S/∂k at a recent stress. Its condition is ∫ N·Z = 1. Whenever Δ
is known well enough, it is moved into k.
"""

from collections.abc import Iterator

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.bounds.limit import STRICT_FROM, LimitForce, Milestone
from relaxfem.materials.cones import lanes
from relaxfem.materials.strength import LEAST_FACTOR, MOST_FACTOR
from relaxfem.numerics.primal_dual import NewtonStep
from relaxfem.numerics.system import Failure, joined

_LEAST_RATE = 1e-3  # of the mean of N. With that much, Δ helps every point.
_INFORMATIVE_RESIDUAL, _INFORMATIVE_GAP = 0.1, 0.02  # With more left, Δ says little of k.
_LARGEST_MOVE = 2.5  # the ratio by which k changes at once
_DISTANT_FALL = 0.6  # of k. After such a move the iterate is far outside its cones.
_BOXED_IN = 1e3  # times k. Where the soil has no room to dilate, Δ falls without end.
_RETREAT = 0.7  # of F: what a lower bound settles for, after an attempt's `most_refusals`
_SURE = 4.0  # times the gap: a move so large is not noise, and is corrected for the floor of N


class SafetyFactor(LimitForce):
    """The parameter is Δ, and `factor` the frozen F."""

    @property
    def value(self) -> float:
        return 1 / max(1 / self.factor + self.parameter, 1e-30)

    @property
    def size(self) -> float:
        return 1 / self.factor

    def _first_barrier(self) -> float:
        return 1 / self.volume / self.factor

    def _renew_rates(self) -> None:
        self._true_rates = [law.slack_rate(self.factor) for law, _ in self.laws]
        mean = self._mean([np.abs(rate).max(axis=1) for rate in self._true_rates])
        floor = _LEAST_RATE * max(mean, _LEAST_RATE * self.scale * min(self.factor, 1.0))
        for (law, _), rate in zip(self.laws, self._true_rates, strict=True):
            law.points.rate = law.floored(rate, floor, _LEAST_RATE * self.factor)
            law.shift(self.parameter)

    def _true_share(self) -> float:
        """What a rise of k does for the mechanism, over what Δ does with the floor of N."""
        pairs = zip((law.points for law, _ in self.laws), self._true_rates, strict=True)
        products = [lanes.dot(rate * cones.unit[:, None], cones.dual) for cones, rate in pairs]
        return self._integral(products)

    def _normalise(self) -> None:
        """Scale the mechanism to ∫ N·Z = 1."""
        size = self._integral([lanes.dot(law.points.rate, law.points.dual) for law, _ in self.laws])
        self.displacement, self.gap = self.displacement / size, self.gap / size
        for law, _ in self.laws:
            law.points.dual = law.points.dual / size

    def _start(self) -> None:
        super()._start()
        self._restart(self.factor)

    def _restart(self, factor: float) -> None:
        """Go on at a distant F, and keep only the stress."""
        self.factor, self.parameter = factor, 0.0
        self.remaining = 1.0
        self.displacement = 0 * self.displacement
        barrier = self._first_barrier()
        self._renew_rates()
        # Each slack starts at the size of its own stress or strength.
        common = self.attempt.common_slack * self.scale
        for law, _ in self.laws:
            sizes = np.maximum(law.points.rate / factor, np.abs(law.slack))
            size = np.maximum(sizes.max(axis=1, keepdims=True), common)
            law.centre(size**2 / barrier, barrier)
        self._normalise()

    def _move(self, change: float) -> None:
        """Add this much to k, within its limits."""
        k = 1 / self.factor
        if change > _SURE * self.gap:
            share = float(np.clip(self._true_share(), 0.01, 1.0))
            change /= share
            if share < self.attempt.catch_up_below:
                self.remaining = 1.0
        moved = np.clip(k + change, k / _LARGEST_MOVE, k * _LARGEST_MOVE)
        factor = float(np.clip(1 / moved, self.attempt.least_factor, MOST_FACTOR))
        if change < -_DISTANT_FALL * k or change > self.attempt.distant_rise * k:
            self._restart(factor)
            return
        self.factor, self.parameter = factor, self.parameter - (1 / factor - k)
        self._renew_rates()
        self._normalise()

    def _respond(self) -> None:
        stresses = [law.points.stress_of_shift() for law, _ in self.laws]
        self._shift_force = self.system.force(joined(stresses))
        self._response = self.system.solve(-self._shift_force)
        normals = [law.points.normal_of_shift() for law, _ in self.laws]
        self._slope = self._integral(normals) + self._work(self._shift_force, self._response)
        if not abs(self._slope) > 0:
            raise Failure("the strength has no effect")

    def _balance(self, stress: Floats, previous: NewtonStep | None) -> tuple[Floats, float]:
        velocity = super()._balance(stress, previous)[0]
        normal = self._integral([law.points.normal() for law, _ in self.laws])
        change = (1 - normal - self._work(self._shift_force, velocity)) / self._slope
        step = change + (previous.parameter if previous else 0.0)
        for law, _ in self.laws:
            law.points.step_shift(step)
        return velocity + change * self._response, step

    def advance(self, step: NewtonStep, length: float) -> None:
        for law, _ in self.laws:
            law.points.step_shift(step.parameter)  # A later corrector may have been turned down.
            law.shift(self.parameter + length * step.parameter)
        super().advance(step, length)

    def candidates(self, accuracy: float, side: int) -> Iterator[Milestone | None]:
        """A bound ends a little to its own side of this mesh's best answer, which leaves it room."""
        refusals = 0
        for _ in self._iterations(accuracy):
            k, gap = 1 / self.factor, self.gap
            allowed = accuracy * k
            miss = self.parameter - gap / 2 - side * allowed / 2
            near = (0.25 if side > 0 else 0.75) * allowed
            self.lenient &= gap > STRICT_FROM * allowed
            vague = gap > max(abs(self.parameter), _INFORMATIVE_GAP * k)
            if self.remaining > _INFORMATIVE_RESIDUAL or vague:
                boxed_in = self.parameter < -_BOXED_IN * k and not vague
                yield Milestone.NO_COLLAPSE if boxed_in else None
                continue
            converged = max(gap, abs(miss)) <= allowed
            yield Milestone.ANSWER if converged else None
            if converged and side < 0:
                refusals += 1
            if refusals == self.attempt.most_refusals:
                refusals = 0
                self._restart(max(_RETREAT * self.factor, LEAST_FACTOR))
                continue
            # It was turned down. Without cohesion, a stress that needs any Δ > 0 proves nothing.
            if converged and side < 0 < self.parameter:
                near = 0.0
            if abs(miss) <= max(gap / 2, near):
                continue
            if self.factor >= MOST_FACTOR and miss < 0:
                yield Milestone.NO_COLLAPSE
            elif self.factor <= self.attempt.least_factor and miss > 0:
                yield Milestone.NO_STRENGTH
            else:
                self._move(miss)
