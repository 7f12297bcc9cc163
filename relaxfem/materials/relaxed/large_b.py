"""The relaxed energy past the small-b condition, where the shape of the yield curve counts.

A fourth phase, "yielded", flows on a gentle side of the curve. `sides` puts it into Newton's method.

The certificate bounds the envelope at a strain from above, by a stress that nearly belongs to it. Any
mixture of phases with the mean y has at least the energy f_c(y). Take the phases that the stress favours,
mix them to the mean y₁, and shift them all to the mean y₂. With zᵢ = max φ − φᵢ, the mixture's energy then
exceeds σ·y − f*(σ) by at most Σ λᵢzᵢ + shift²/2.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from relaxfem.arrays import Floats, Indices
from relaxfem.materials import tensors
from relaxfem.materials.base import Variables
from relaxfem.materials.iteration import Direction, Iteration
from relaxfem.materials.relaxed import kernels, sides, supporting_phases, theorem
from relaxfem.materials.relaxed.iteration import (
    Derivatives,
    Formulation,
    Mixture,
    PhaseIteration,
    Steps,
)
from relaxfem.materials.relaxed.microstructure import TRACE_FRACTION
from relaxfem.materials.relaxed.scalar_model import ScalarModel

INTACT, TENSION, CRUSHED, YIELDED = range(4)

_BEST = 6  # Three can mix, and each can have a twin where two pieces of the curve meet.
_MIXING_BISECTIONS = 12
"""In the search for a stress to mix by. The mixture's energy errs by the square of that one's error."""


class MixingBound(NamedTuple):
    """The duality gap in (y₁, y₂), the largest φ, and the three phases' (n, 3) shares, y₁ and ε_p."""

    gap: Floats
    gain: Floats
    shares: Floats
    y1: Floats
    plastic: Floats


@kernels.compiled
def _improve(
    y1: Floats, flow: Floats, candidates: tuple[Floats, Floats, Floats], bound: MixingBound
) -> None:
    """Try each pair and triple of the `candidates`. `flow` is y₂ − τ."""
    volume, plastic, cost = candidates
    count = volume.shape[1]
    for p in range(len(y1)):
        for i in range(count):
            for j in range(i):
                run, rise = volume[p, j] - volume[p, i], plastic[p, j] - plastic[p, i]
                x, z = y1[p] - volume[p, i], flow[p] - plastic[p, i]
                for k in range(j + 1):  # k = j stands for the pair.
                    run_k, rise_k = volume[p, k] - volume[p, i], plastic[p, k] - plastic[p, i]
                    third = 0.0 if k == j else (run * z - rise * x) / (run * rise_k - rise * run_k)
                    # Whatever the rounding of the third share, the mean y₁ is right.
                    second = (x - third * run_k) / run
                    first = 1 - second - third
                    shift = z - second * rise - third * rise_k
                    mixed = first * cost[p, i] + second * cost[p, j] + third * cost[p, k]
                    gap = mixed + shift**2 / 2
                    if first >= 0 and second >= 0 and third >= 0 and gap < bound.gap[p]:
                        bound.gap[p] = gap
                        mixture = (first, i), (second, j), (third, k)
                        for slot, (share, phase) in enumerate(mixture):
                            bound.shares[p, slot] = share
                            bound.y1[p, slot] = volume[p, phase]
                            bound.plastic[p, slot] = plastic[p, phase]


def mixing_bound(
    model: ScalarModel, y1: Floats, y2: Floats, s1: Floats, tau: Floats
) -> MixingBound:
    """The best of the single phase y and of those mixtures."""
    volume, plastic, gains = supporting_phases.candidates(s1, tau, model.b, model.curve)
    gain = gains.max(axis=0)
    slip = np.maximum(y2 - model.r(y1), 0.0) / (1 + model.b)
    gap = ((y1 - s1) ** 2 + (y2 - tau) ** 2 - (1 + model.b) * slip**2) / 2 + gain
    alone = np.eye(3)[np.zeros(len(y1), int)]
    best = MixingBound(gap, gain, alone, alone * y1[:, None], alone * slip[:, None])
    candidates = volume, plastic, gain - gains
    if len(gains) > _BEST:
        order = np.argpartition(candidates[2], _BEST, axis=0)[:_BEST]
        candidates = tuple(np.take_along_axis(part, order, axis=0) for part in candidates)  # type: ignore[assignment]
    _improve(y1, y2 - tau, tuple(np.ascontiguousarray(part.T) for part in candidates), best)
    return best


def energy_above(model: ScalarModel, y: Floats) -> Floats:
    """The energy of a true mixture for each (y₁, y₂). It is at least f_c, and hardly more."""
    energy = model.condensed(y)[0]
    mixed = model.mixes(y)
    y1, y2 = y[mixed].T.copy()
    s1, tau = supporting_phases.search(y1, y2, model.b, model.curve, _MIXING_BISECTIONS)[0].T.copy()
    bound = mixing_bound(model, y1, y2, s1, tau)
    energy[mixed] = s1 * y1 + tau * y2 - (s1**2 + tau**2) / 2 - bound.gain + bound.gap
    return energy


class LargeB(Formulation):
    """The history never acts on the stress. It keeps the phases, which are costly to find again.

    For each phase it has the fraction λ, then λy₁, then λ‖ε_p‖. So a mean of histories is a history.
    """

    phase_names: ClassVar[tuple[str, ...]] = (*theorem.PHASES, "yielded")
    variables: ClassVar[Variables] = Variables(
        plastic_size="scalar", peak_size="scalar", moments="rest"
    )
    further_columns: ClassVar[int] = 12

    def __init__(self, two_mu: float, p: theorem.Parameters, model: ScalarModel) -> None:
        super().__init__(two_mu, p)
        self.model = model
        self.sides, self.side_of_piece = sides.table(model.b, model.curve)

    def derivatives(self, strain: Floats, history: Floats) -> Derivatives:
        y1, y2_squared = self.y(strain)
        envelope = self.model.envelope(np.column_stack([y1, np.sqrt(y2_squared)]))
        hessian = envelope.hessian[:, 0, 0], envelope.hessian[:, 0, 1], envelope.hessian[:, 1, 1]
        gradient = envelope.gradient[:, 0], envelope.gradient[:, 1]
        return Derivatives(envelope.value, gradient, hessian)

    def conjugate(self, stress: Floats, history: Floats) -> Floats:
        s1, tau_squared = self.s(stress)
        tau = np.sqrt(tau_squared)
        gains = supporting_phases.candidates(s1, tau, self.p.b, self.model.curve)[2]
        return self.two_mu * ((s1**2 + tau_squared) / 2 + gains.max(axis=0))

    def bound(self, strain: Floats, stress: Floats) -> MixingBound:
        """The mixture for `strain` that `stress` points to."""
        y1, y2_squared = self.y(strain)
        s1, tau_squared = self.s(stress)
        return mixing_bound(self.model, y1, np.sqrt(y2_squared), s1, np.sqrt(tau_squared))

    def kinds(self, bound: MixingBound) -> Indices:
        """Which of `phase_names` each phase of a mixture is."""
        ends = [bound.y1 >= self.p.y_max, bound.y1 <= self.p.y_min]
        return np.select([*ends, bound.plastic > 0], [TENSION, CRUSHED, YIELDED], INTACT)

    def settled(self, strain: Floats, stress: Floats, history: Floats) -> Floats:
        bound = self.bound(strain, stress)
        shares = bound.shares
        terms = np.stack([shares, shares * bound.y1, shares * bound.plastic], axis=1)
        moments = (terms @ np.eye(4)[self.kinds(bound)]).reshape(-1, self.further_columns)
        return self.variables.join(moments=moments, **self.plastic_sizes(strain, stress, history))

    def fractions(self, strain: Floats, history: Floats) -> Floats:
        return self.variables.split(history).moments[:, :4]

    def mixture(self, strain: Floats, history: Floats) -> Mixture:
        fractions, volumes, plastic = np.split(self.variables.split(history).moments, 3, axis=1)
        y1, y2_squared = self.y(strain)
        tau = np.sqrt(y2_squared) - plastic.sum(axis=1)
        there = fractions > 0
        shares = np.maximum(fractions, 1e-300)
        phases = np.where(there, volumes / shares, y1[:, None]), tau[:, None] + plastic / shares
        inner = fractions[:, INTACT] + fractions[:, YIELDED] > TRACE_FRACTION
        ends = (fractions[:, [TENSION, CRUSHED]] > TRACE_FRACTION).sum(axis=1)
        without_inner = np.where(ends == 2, theorem.Y4, theorem.OUTSIDE)
        region = np.where(inner, theorem.Y1 + ends, without_inner)
        return Mixture(fractions, np.stack(phases, axis=-1), region)

    def iteration(self, history: Floats, energy: Callable[[Floats], Floats] | None) -> Iteration:
        return SideIteration(self, history, None)


class SideIteration(PhaseIteration):
    """A further pair for each gentle side, and the further unknown u. `sides` has the maths."""

    _formulation: LargeB
    guarded = True

    def start(self, strain: Floats, stress: Floats, barrier: float, warm: bool) -> None:
        """On a long table a point changes its side in most steps, so a warm start needs more room."""
        room = max(1.0, len(self._formulation.sides) / 8) if warm else 1.0
        super().start(strain, stress, room * barrier, warm)

    def energy_and_gap(self, strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
        """The energy is that of a true mixture, so it and the gap are upper bounds."""
        bound = self._formulation.bound(strain, stress)
        s1, tau_squared = self._formulation.s(stress)
        y1, y2_squared = self._formulation.y(strain)
        aligned = np.sqrt(y2_squared * tau_squared)
        stored = s1 * y1 + aligned - (s1**2 + tau_squared) / 2 - bound.gain + bound.gap
        misaligned = self._two_mu * aligned - tensors.dot(stress[:, 1:], strain[:, 1:])
        return self._two_mu * stored, self._two_mu * bound.gap + misaligned

    def _warm_guess(self, strain: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
        """The three fractions, each side's multiplier, and u², from the guess's own mixture."""
        form, b = self._formulation, self._p.b
        bound = form.bound(strain, sigma * self._units[1])
        kinds = form.kinds(bound)
        fractions = np.vecmat(bound.shares, np.eye(3)[kinds % YIELDED])
        flowing = np.where(kinds == YIELDED, bound.shares, 0.0)
        side = form.side_of_piece[np.searchsorted(form.model.curve.pieces.x[1:-1], -bound.y1)]
        flows = np.zeros((len(strain), len(form.sides) + 1))  # The last is for steep pieces.
        np.add.at(flows, (np.arange(len(strain))[:, None], side), flowing * bound.plastic)
        hardening = np.maximum(b - form.model.r(bound.y1, 1) ** 2, 0.0)
        hardened = np.vecdot(flowing, hardening * bound.plastic**2)
        # With no inner phase left, u² lies midway in its range.
        midway = sum(self._range_of_u_squared(sigma)) / 2
        return fractions, flows[:, :-1], hardened + np.maximum(1 - fractions[:, 0], 0.0) * midway

    def _range_of_u_squared(self, sigma: Floats) -> tuple[Floats, Floats]:
        """Twice the gain of the best phase on a side, and of the best of all."""
        tau = np.sqrt(tensors.shear_squared(sigma))
        curve = self._formulation.model.curve
        gains = supporting_phases.candidates(sigma[:, 0], tau, self._p.b, curve)[2]
        return 2 * gains[3:].max(axis=0, initial=0.0), 2 * gains.max(axis=0)

    def _centred(
        self, strain: Floats | None, sigma: Floats, stiffness: Floats, barrier: float
    ) -> Floats:
        if strain is None:
            guess, flows, u_squared = self._guess(None), np.zeros(1), np.zeros(len(sigma))
        else:
            guess, flows, u_squared = self._warm_guess(strain, sigma)
        self._u = np.sqrt(u_squared + barrier)
        guess[:, 0] += self._u**2 / (2 * stiffness)
        limits = sides.limits(sigma, self._u, self._shape[0], self._formulation.sides)[..., 0]
        pulled = flows + np.sqrt(tensors.shear_squared(sigma))[:, None] - limits
        multipliers = kernels.positive_parts(pulled, barrier)
        return np.hstack(
            [kernels.centre(sigma, guess, stiffness, barrier, self._shape), multipliers]
        )

    def linearise(self, strain: Floats) -> Floats:
        size = strain.shape[1]
        self._y = strain * self._units[0]
        self._phases = self._point
        self._x = np.column_stack([self._point[0], self._u])
        self._x_units = np.column_stack([self._units, [1.0, self._two_mu]])
        self._limits = sides.limits(
            self._point[0], self._u, self._shape[0], self._formulation.sides
        )
        self._inverse, self._norms = sides.linearise(
            self._point, self._u, self._limits, self._shape, np.outer(*self._x_units)
        )
        self._tangent[:] = self._inverse[:, :size, :size]
        return self._tangent

    def _intact_term(self, steps: Steps) -> Floats:
        return (self._u**2 + steps[3] ** 2) / 2

    def _set_residuals(self, barrier: float, steps: Steps) -> None:
        if steps is self._no_steps:
            steps = (*steps, np.zeros_like(self._u))
        super()._set_residuals(barrier, steps)
        residuals = self._strain_residual, self._phase_residuals, self._targets
        self._x_residual, self._side_residuals = sides.aim(
            self._point, self._u, self._limits, self._norms, steps, residuals
        )

    def _respond(self, strain_step: Floats) -> tuple[Floats, Floats]:
        in_x = np.column_stack([strain_step, np.zeros(len(strain_step))])
        step, after = kernels.respond(self._inverse, self._x, self._x_residual, in_x, self._x_units)
        self._d_u = step[:, -1].copy()
        return step[:, :-1].copy(), after[:, :-1].copy()

    def _fraction_steps(self, d_stress: Floats) -> Floats:
        residuals = self._phase_residuals.copy()
        residuals[:, 0] += self._u * self._d_u
        steps = kernels.follow(self._point, d_stress, residuals, self._targets, self._shape)
        x_step = d_stress, self._d_u
        sides.follow(self._point, self._limits, self._norms, x_step, self._side_residuals, steps)
        return steps

    def direction(self, strain_step: Floats) -> Direction:
        direction = super().direction(strain_step)
        return direction._replace(internal=(*direction.internal, self._d_u))

    def advance(self, direction: Direction, length: float) -> None:
        """Where no inner phase is left, nothing holds u. So it is kept near its range."""
        super().advance(direction, length)
        sigma, _, slacks = self._point
        least, most = self._range_of_u_squared(sigma)
        low = np.maximum(0.3 * self._u, 0.5 * np.sqrt(least))
        high = np.maximum(2 * self._u, np.sqrt(most + 2 * slacks[:, :3].min(axis=1)))
        self._u = np.clip(self._u + direction.lengths(length) * direction.internal[3], low, high)
