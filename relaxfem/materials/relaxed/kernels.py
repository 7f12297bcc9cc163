"""Compiled point loops of the primal-dual Newton method for the relaxed energy.

In the theorem's variables a point has a strain y, a stress σ = (s₁, τ), and a fraction λᵢ and a
slack zᵢ for each phase: intact (0), tension (+) and crushed (−). With φ₀ = 0 they solve

    y = σ + Σ λᵢ∇φᵢ,    Σ λᵢ = 1,    zᵢ + φᵢ the same for all i,    λᵢzᵢ = ν.

Here φ± = (|τ|²/b − d±²)/2 and ∇φ± = (±d±, τ/b), with d₊ = (y_max − s₁)₊ and d₋ = (s₁ − y_min)₊.
`shape` is (b, y_min, y_max). The weights wᵢ = λᵢ/zᵢ span many orders of magnitude, so every sum is
arranged in pairs of phases, where nothing cancels.

Memory and large b add columns to the fractions and slacks, and a term to the intact phase's equation.
With them, the last two pairs are (v±, d±), where v± is how far a failed phase lies beyond its end:
v₊ − d₊ = s₁ − y_max, v₋ − d₋ = y_min − s₁ and v±d± = ν. Without those pairs their iterates can cycle.
"""

import numba
import numpy as np

from relaxfem.arrays import Floats
from relaxfem.caches import kernel

Shape = tuple[float, float, float]
Triple = tuple[float, float, float]

compiled = kernel(error_model="numpy")
inlined = numba.njit(inline="always", error_model="numpy")

SOFTEST = 1e-9
"""The least volumetric compliance. It bounds the tangent on a kink and leaves the solution alone."""


@inlined
def shear_product(first: Floats, second: Floats, p: int) -> float:
    """The product of two deviators, at the point p."""
    total = 0.0
    for k in range(1, first.shape[1]):
        total += first[p, k] * second[p, k]
    return total


@inlined
def _distances(s1: float, shape: Shape) -> tuple[float, float]:
    return max(shape[2] - s1, 0.0), max(s1 - shape[1], 0.0)


@inlined
def ends(s1: float, fractions: Floats, slacks: Floats, shape: Shape, p: int) -> tuple[float, ...]:
    """d₊ and d₋, and the volumetric compliances of the two failed phases, which are 0 on a kink."""
    if fractions.shape[1] == 3:
        up, down = _distances(s1, shape)
        return up, down, 1.0 * (up == 0), 1.0 * (down == 0)
    up, down, above, below = slacks[p, -2], slacks[p, -1], fractions[p, -2], fractions[p, -1]
    return up, down, above / (above + up), below / (below + down)


@inlined
def pair_weights(fractions: Floats, slacks: Floats, p: int) -> Triple:
    """wᵢwⱼ/Σw for the pairs (0, +), (0, −) and (+, −)."""
    intact = fractions[p, 0] / slacks[p, 0]
    tension = fractions[p, 1] / slacks[p, 1]
    crushed = fractions[p, 2] / slacks[p, 2]
    scale = 1 / (intact + tension + crushed)
    return intact * tension * scale, intact * crushed * scale, tension * crushed * scale


@inlined
def exchange(pairs: Triple, intact: float, tension: float, crushed: float) -> Triple:
    """The change of the fractions under a residual of each phase. It sums to zero."""
    first = pairs[0] * (tension - intact)
    second = pairs[1] * (crushed - intact)
    third = pairs[2] * (crushed - tension)
    return -first - second, first - third, second + third


@inlined
def smoothed(x: float, smoothing: float) -> float:
    """The λ > 0 with λ(λ − x) = smoothing/4, which tends to max(x, 0)."""
    root = np.sqrt(x * x + smoothing)
    return (x + root) / 2 if x > 0 else smoothing / (2 * (root - x))


@inlined
def pulled(stress: Floats, guess: Floats, stiffness: Floats, shape: Shape, p: int) -> Triple:
    """guessᵢ + φᵢ/stiffness."""
    shear = shear_product(stress, stress, p) / shape[0]
    up, down = _distances(stress[p, 0], shape)
    return (
        guess[p, 0],
        guess[p, 1] + (shear - up**2) / (2 * stiffness[p]),
        guess[p, 2] + (shear - down**2) / (2 * stiffness[p]),
    )


@compiled
def centre(
    stress: Floats, guess: Floats, stiffness: Floats, barrier: float, shape: Shape
) -> Floats:
    """Fractions with λᵢzᵢ = `barrier` that fit `stress` and stay near the fractions `guess`.

    They solve λᵢ − guessᵢ = (zᵢ + φᵢ − t)/stiffness, with t found by Newton's method so that Σλᵢ = 1.
    """
    fractions = np.empty_like(guess)
    for p in range(len(stress)):
        unsmoothed = pulled(stress, guess, stiffness, shape, p)
        shift = max(unsmoothed[0], unsmoothed[1], unsmoothed[2]) - 1
        smoothing = 4 * barrier / stiffness[p]
        total = 0.0
        for _ in range(30):
            total, slope = 0.0, 0.0
            for i in range(3):
                x = unsmoothed[i] - shift
                fractions[p, i] = smoothed(x, smoothing)
                total += fractions[p, i]
                slope += fractions[p, i] / (2 * fractions[p, i] - x)
            if total < 1 + 1e-3:
                break
            shift += (total - 1) / slope
        for i in range(3):
            fractions[p, i] /= total
    return fractions


@compiled
def positive_parts(values: Floats, barrier: float) -> Floats:
    """The x > 0 with x − barrier/x equal to each of the (n, m) values."""
    roots = np.empty_like(values)
    for p in range(len(values)):
        for i in range(values.shape[1]):
            roots[p, i] = smoothed(values[p, i], 4 * barrier)
    return roots


@compiled
def linearise(
    stress: Floats, fractions: Floats, slacks: Floats, shape: Shape, units: Floats, tangent: Floats
) -> None:
    """Invert the compliance Σ λᵢ(I + ∇²φᵢ) + Σ wᵢ(∇φᵢ − ḡ)(∇φᵢ − ḡ)ᵀ, and scale it by `units`.

    All ∇φᵢ lie in the plane of the volume and of τ, so only a 2×2 block needs inverting.
    """
    size, b = stress.shape[1], shape[0]
    for p in range(len(stress)):
        tau_squared = shear_product(stress, stress, p) + 1e-200
        up, down, open_up, open_down = ends(stress[p, 0], fractions, slacks, shape, p)
        first, second, third = pair_weights(fractions, slacks, p)
        volume = fractions[p, 0] + open_up * fractions[p, 1] + open_down * fractions[p, 2]
        volume += SOFTEST
        shear = 1 + (fractions[p, 1] + fractions[p, 2]) / b
        flow_volume = first * up**2 + second * down**2 + third * (up + down) ** 2
        flow_shear = (first + second) * tau_squared / b**2
        flow_determinant = (first * second + (first + second) * third) * (up + down) ** 2
        determinant = volume * (shear + flow_shear) + shear * flow_volume
        inverse = 1 / (determinant + flow_determinant * tau_squared / b**2)
        coupling = -(first * up - second * down) / b * inverse
        along_tau = -(volume * (first + second) + flow_determinant) / b**2 * inverse / shear
        tangent[p, 0, 0] = (shear + flow_shear) * inverse * units[0, 0]
        for k in range(1, size):
            tangent[p, 0, k] = tangent[p, k, 0] = coupling * stress[p, k] * units[0, 1]
            for j in range(1, size):
                tangent[p, k, j] = along_tau * stress[p, k] * stress[p, j] * units[1, 1]
            tangent[p, k, k] += units[1, 1] / shear


@compiled
def slack_targets(
    fractions: Floats, d_fractions: Floats, d_slacks: Floats, barrier: float
) -> Floats:
    """The slack that each pair aims at, with Mehrotra's correction for the previous step."""
    targets = np.empty_like(fractions)
    for p in range(len(fractions)):
        for i in range(fractions.shape[1]):
            targets[p, i] = (barrier - d_fractions[p, i] * d_slacks[p, i]) / fractions[p, i]
    return targets


@compiled
def aim(
    strain: Floats,
    point: tuple[Floats, Floats, Floats],
    previous: tuple[Floats, Floats, Floats],
    targets: Floats,
    intact: Floats,
    shape: Shape,
) -> tuple[Floats, Floats]:
    """The right-hand sides: the residuals of the strain and of each phase. `intact` is added to φ₀.

    They include all that the linearisation missed along the `previous` step. That is Mehrotra's
    corrector, extended to the curvature of φ±.
    """
    stress, fractions, slacks = point
    d_stress, d_fractions, d_slacks = previous
    strain_residual, phase_residuals = np.empty_like(stress), np.empty((len(stress), 3))
    b = shape[0]
    for p in range(len(stress)):
        d1 = d_stress[p, 0]
        up, down, open_up, open_down = ends(stress[p, 0], fractions, slacks, shape, p)
        if fractions.shape[1] == 3:
            # Stay on the branch of d± that was linearised. Crossing it here makes the iterates cycle.
            d_up, d_down, centring = -d1 * (up > 0), d1 * (down > 0), 0.0
        else:
            d_up, d_down = d_slacks[p, -2], d_slacks[p, -1]
            centring = fractions[p, 1] * open_up * (targets[p, -2] - up)
            centring -= fractions[p, 2] * open_down * (targets[p, -1] - down)
        shear = (shear_product(stress, stress, p) + shear_product(d_stress, d_stress, p)) / b
        phase_residuals[p, 0] = targets[p, 0] + intact[p]
        phase_residuals[p, 1] = targets[p, 1] + (shear - up**2 - d_up**2) / 2
        phase_residuals[p, 2] = targets[p, 2] + (shear - down**2 - d_down**2) / 2
        pairs = pair_weights(fractions, slacks, p)
        _, tension, crushed = exchange(
            pairs, phase_residuals[p, 0], phase_residuals[p, 1], phase_residuals[p, 2]
        )
        opening = (fractions[p, 1] + tension) * up + d_fractions[p, 1] * d_up
        closing = (fractions[p, 2] + crushed) * down + d_fractions[p, 2] * d_down
        strain_residual[p, 0] = strain[p, 0] - stress[p, 0] - opening + closing - centring
        softness = 1 + (fractions[p, 1] + fractions[p, 2] + tension + crushed) / b
        cross = (d_fractions[p, 1] + d_fractions[p, 2]) / b
        for k in range(1, stress.shape[1]):
            strain_residual[p, k] = strain[p, k] - softness * stress[p, k] - cross * d_stress[p, k]
    return strain_residual, phase_residuals


@compiled
def respond(
    tangent: Floats, stress: Floats, strain_residual: Floats, strain_step: Floats, units: Floats
) -> tuple[Floats, Floats]:
    """The stress step in the theorem's variables, and the stress after it in physical units.

    `units` has two rows: y over ε, and the physical stress over σ.
    """
    size = stress.shape[1]
    step, after, total = np.empty_like(stress), np.empty_like(stress), np.empty(size)
    for p in range(len(stress)):
        for j in range(size):
            total[j] = strain_residual[p, j] / units[0, j] + strain_step[p, j]
        for k in range(size):
            change = 0.0
            for j in range(size):
                change += tangent[p, k, j] * total[j]
            step[p, k] = change / units[1, k]
            after[p, k] = stress[p, k] * units[1, k] + change
    return step, after


@compiled
def follow(
    point: tuple[Floats, Floats, Floats],
    d_stress: Floats,
    phase_residuals: Floats,
    targets: Floats,
    shape: Shape,
) -> Floats:
    """The steps of the three fractions and of v±. Any columns between them are left to the caller."""
    stress, fractions, slacks = point
    d_fractions = np.empty_like(fractions)
    for p in range(len(stress)):
        up, down, open_up, open_down = ends(stress[p, 0], fractions, slacks, shape, p)
        shear = shear_product(stress, d_stress, p) / shape[0]
        d_fractions[p, 0], d_fractions[p, 1], d_fractions[p, 2] = exchange(
            pair_weights(fractions, slacks, p),
            phase_residuals[p, 0],
            phase_residuals[p, 1] + shear + up * d_stress[p, 0],
            phase_residuals[p, 2] + shear - down * d_stress[p, 0],
        )
        if fractions.shape[1] > 3:
            d_fractions[p, -2] = open_up * (targets[p, -2] - up + d_stress[p, 0])
            d_fractions[p, -1] = open_down * (targets[p, -1] - down - d_stress[p, 0])
    return d_fractions


@compiled
def slack_steps(
    fractions: Floats, slacks: Floats, d_fractions: Floats, targets: Floats
) -> tuple[Floats, Floats]:
    """The steps of the slacks, and for each point the step length at which a pair reaches zero."""
    d_slacks, max_lengths = np.empty_like(slacks), np.empty(len(slacks))
    for p in range(len(slacks)):
        fastest = 1e-30
        for i in range(slacks.shape[1]):
            relative = d_fractions[p, i] / fractions[p, i]
            d_slacks[p, i] = targets[p, i] - slacks[p, i] * (1 + relative)
            fastest = max(fastest, -relative, -d_slacks[p, i] / slacks[p, i])
        max_lengths[p] = 1 / fastest
    return d_slacks, max_lengths


@compiled
def moved(values: Floats, steps: Floats, lengths: Floats) -> Floats:
    """Each point's values after a step of its own length."""
    after = np.empty_like(values)
    for p in range(len(values)):
        for k in range(values.shape[1]):
            after[p, k] = values[p, k] + lengths[p] * steps[p, k]
    return after
