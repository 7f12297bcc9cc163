"""An upper bound on the envelope at a strain, from a stress that nearly belongs to it.

Any mixture of phases with the mean y has at least the energy f_c(y). Take the phases that the stress
favours, mix them to the mean y₁, and shift them all to the mean y₂. With zᵢ = max φ − φᵢ, the
mixture's energy then exceeds σ·y − f*(σ) by at most Σ λᵢzᵢ + shift²/2.
"""

from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials.relaxed import supporting_phases
from relaxfem.materials.relaxed.kernels import compiled
from relaxfem.materials.relaxed.scalar_model import ScalarModel

_BEST = 6  # Three can mix, and each can have a twin where two pieces of the curve meet.
_BISECTIONS = 12
"""For a stress to mix by. The mixture's energy errs by about the square of its error."""


class Bound(NamedTuple):
    """The duality gap in (y₁, y₂), the largest φ, and the three phases' (n, 3) shares, y₁ and ε_p."""

    gap: Floats
    gain: Floats
    shares: Floats
    y1: Floats
    plastic: Floats


@compiled
def _improve(y1: Floats, flow: Floats, found: tuple[Floats, Floats, Floats], bound: Bound) -> None:
    """Try each pair and triple of the candidates that were `found`. `flow` is y₂ − τ."""
    volume, plastic, cost = found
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


def bound(model: ScalarModel, y1: Floats, y2: Floats, s1: Floats, tau: Floats) -> Bound:
    """The best of the single phase y and of those mixtures."""
    volume, plastic, gains = supporting_phases.candidates(s1, tau, model.b, model.curve)
    gain = gains.max(axis=0)
    slip = np.maximum(y2 - model.r(y1), 0.0) / (1 + model.b)
    gap = ((y1 - s1) ** 2 + (y2 - tau) ** 2 - (1 + model.b) * slip**2) / 2 + gain
    alone = np.eye(3)[np.zeros(len(y1), int)]
    best = Bound(gap, gain, alone, alone * y1[:, None], alone * slip[:, None])
    found = volume, plastic, gain - gains
    if len(gains) > _BEST:
        order = np.argpartition(found[2], _BEST, axis=0)[:_BEST]
        found = tuple(np.take_along_axis(part, order, axis=0) for part in found)  # type: ignore[assignment]
    _improve(y1, y2 - tau, tuple(np.ascontiguousarray(part.T) for part in found), best)
    return best


def energy_above(model: ScalarModel, y: Floats) -> Floats:
    """The energy of a true mixture for each (y₁, y₂). It is at least f_c, and hardly more."""
    energy, mixed = model.condensed(y)[0], model.mixes(y)
    y1, y2 = y[mixed].T.copy()
    s1, tau = supporting_phases.search(y1, y2, model.b, model.curve, _BISECTIONS)[0].T.copy()
    found = bound(model, y1, y2, s1, tau)
    energy[mixed] = s1 * y1 + tau * y2 - (s1**2 + tau**2) / 2 - found.gain + found.gap
    return energy
