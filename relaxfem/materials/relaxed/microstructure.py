"""The phases behind a relaxed strain: their mixture, their bands and their best laminate."""

import math
from typing import NamedTuple

import numpy as np

from relaxfem.arrays import Floats
from relaxfem.materials import tensors
from relaxfem.materials.relaxed.kernels import compiled
from relaxfem.materials.relaxed.scalar_model import ScalarModel

TRACE_FRACTION = 1e-3
"""A phase with a smaller share is what the solver's tolerance leaves, and forms no band."""


class Microstructure(NamedTuple):
    """The intact, tension and crushed phases at each of n points, and for large b the yielded one.

    `fractions` is (n, phases). `strains` and `plastic_strains` are (n, phases, 3, 3).
    `bands` is (n, 2, 3): two unit vectors along the layers, in plane problems. `incompatibility` is
    the distance from the strain jump between the two largest phases to the nearest jump a ⊙ n that
    a displacement allows, over the size of the jump. Both are zero where there is one phase.
    """

    fractions: Floats
    strains: Floats
    plastic_strains: Floats
    bands: Floats
    incompatibility: Floats


def plane_bands(jump: Floats) -> tuple[Floats, Floats]:
    """The in-plane directions that `jump` does not stretch, and its squared misfit."""
    xx, yy, xy = jump[:, 0, 0], jump[:, 1, 1], jump[:, 0, 1]
    centre, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    # On Mohr's circle. If the circle misses zero, the clip gives the least stretched direction.
    opening = np.arccos(np.clip(-centre / np.maximum(radius, 1e-300), -1.0, 1.0))
    angles = (np.arctan2(2 * xy, xx - yy)[:, None] + opening[:, None] * [1, -1]) / 2
    bands = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    return bands, jump[:, 2, 2] ** 2 + np.maximum(np.abs(centre) - radius, 0.0) ** 2


def _solid_misfit(jump: Floats) -> Floats:
    """The squared misfit: a ⊙ n has one eigenvalue of each sign, and a zero between them."""
    low, middle, high = np.linalg.eigvalsh(jump).T
    return np.maximum(low, 0.0) ** 2 + middle**2 + np.minimum(high, 0.0) ** 2


def decompose(strain: Floats, c: float, fractions: Floats, phases: Floats) -> Microstructure:
    """Split (n, 4) plane or (n, 6) solid strains into `phases`, which are rows of (y₁, y₂).

    They share the deviator's direction, and the first has no plastic strain.
    """
    y2_squared = tensors.shear_squared(strain)
    direction = strain / np.sqrt(np.maximum(y2_squared, 1e-100))[:, None]
    direction[:, 0] = 0.0
    strains = phases[..., 1:] * direction[:, None]
    plastic = strains - strains[:, :1]
    strains[..., 0] = phases[..., 0] / (c * tensors.ROOT3)

    points = np.arange(len(strain))
    order = np.argsort(fractions, axis=1)
    mixed = fractions[points, order[:, -2]] > TRACE_FRACTION
    jump = tensors.to_matrix((strains[points, order[:, -1]] - strains[points, order[:, -2]])[mixed])
    bands, incompatibility = np.zeros((len(strain), 2, 3)), np.zeros(len(strain))
    if strain.shape[1] == 4:
        bands[mixed], misfit = plane_bands(jump)
    else:
        misfit = _solid_misfit(jump)
    incompatibility[mixed] = np.sqrt(misfit / (jump**2).sum(axis=(1, 2)))
    strains, plastic = tensors.to_matrix(strains), tensors.to_matrix(plastic)
    return Microstructure(fractions, strains, plastic, bands, incompatibility)


# The best laminate of two compatible phases behind a plane strain. docs/theory.md derives it.
#
# In the theorem's variables a phase has y₁, and y₂² = e² + w². Here e is its in-plane deviator, and w is
# the part out of the plane, which follows from y₁. The two phases lie d₁ below and d₂ above the mean y₁.
# They fit together if their e differ by at least (d₁ + d₂)/(c√2).
#
# For given d₁ and d₂ the best difference in e is a convex problem. The search over d₁ and d₂ is not, so it
# has three starts. Whatever it finds is a true laminate.

_HALVINGS = 12  # of the furthest distance: where a line search looks first
_SECTIONS = 26  # of the golden section. The energy's error falls as the square of what is left.
_GOLDEN = (math.sqrt(5) - 1) / 2
_REACH = 4.0  # times y₂/√b. No phase of the envelope lies more than half as far from the mean.
_MOST_SWEEPS = 30  # over d₁ and d₂
_LEAST_GAIN = 1e-11
"""Of the energy. A laminate or a sweep that gains less has gained only rounding."""

Point = tuple[float, float, float]  # y₁, e and w
Soil = tuple[float, float, Floats, Floats]  # b, c, and the yield curve's coefficients and knots


class Laminate(NamedTuple):
    """Two phases in layers at each of n points, the one of less volume first.

    `energy` is the mean of their condensed energies, and `fractions` is (n, 2). Their (n, 2, 3, 3)
    `strains` differ by a ⊙ `normal`. Where one phase is best, it has the fraction 1, and the normal is zero.
    """

    energy: Floats
    fractions: Floats
    strains: Floats
    normal: Floats


@compiled
def _strength(y1: float, soil: Soil) -> float:
    terms, knots = soil[2], soil[3]
    if not knots[0] < -y1 < knots[-1]:
        return 0.0
    piece = np.searchsorted(knots, -y1) - 1
    run = -y1 - knots[piece]
    return (terms[0, piece] * run + terms[1, piece]) * run + terms[2, piece]


@compiled
def _shear(e: float, w: float, r: float, b: float) -> tuple[float, float, float]:
    """The condensed energy less y₁²/2, and its first two derivatives by e."""
    y2 = math.sqrt(e * e + w * w)
    if y2 <= r:
        return y2 * y2 / 2, e, 1.0
    secant = (b + r / y2) / (b + 1)
    return (
        (y2 * y2 - (y2 - r) ** 2 / (b + 1)) / 2,
        secant * e,
        secant - r * e * e / (y2**3 * (b + 1)),
    )


@compiled
def _pair(d1: float, d2: float, point: Point, soil: Soil) -> tuple[float, float]:
    """The least energy of compatible phases at these distances, less y₁²/2. Also their difference in e."""
    y1, e, w = point
    b = soil[0]
    c = soil[1]
    upper = d1 / (d1 + d2)  # the fraction of the second phase
    w1, w2 = w - d1 / (c * math.sqrt(6)), w + d2 / (c * math.sqrt(6))
    r1, r2 = _strength(y1 - d1, soil), _strength(y1 + d2, soil)
    best, best_jump = np.inf, 0.0
    for sign in (1.0, -1.0):
        low, high = (d1 + d2) / (c * math.sqrt(2)), np.inf
        size = low
        for _ in range(60):  # Newton's method for equal stresses, kept within a bracket
            one = _shear(e - upper * sign * size, w1, r1, b)
            two = _shear(e + (1 - upper) * sign * size, w2, r2, b)
            energy = (1 - upper) * one[0] + upper * two[0] + d1 * d2 / 2
            if energy < best:
                best, best_jump = energy, sign * size
            step = sign * (one[1] - two[1]) / (upper * one[2] + (1 - upper) * two[2])
            low, high = (size, high) if step > 0 else (low, size)
            if min(abs(step), high - low) <= 1e-7 * size:
                break
            size = size + step if low < size + step < high else (low + high) / 2
    return best, best_jump


@compiled
def _along(axis: int, d: float, other: float, point: Point, soil: Soil) -> float:
    return _pair(other, d, point, soil)[0] if axis else _pair(d, other, point, soil)[0]


@compiled
def _line(
    axis: int, furthest: float, other: float, point: Point, soil: Soil
) -> tuple[float, float]:
    """The least energy over one distance, and that distance. The furthest one may be a kink."""
    best, at = np.inf, furthest
    for k in range(_HALVINGS):
        energy = _along(axis, furthest / 2**k, other, point, soil)
        if energy < best:
            best, at = energy, furthest / 2**k
    if at == furthest and _along(axis, (1 - 1e-6) * at, other, point, soil) >= best:
        return best, at
    low = at / 2 if at * 2 ** (_HALVINGS - 1) > furthest else 0.0
    high = min(2 * at, furthest)
    for _ in range(_SECTIONS):
        end = high if high - at > at - low else low
        trial = end + _GOLDEN * (at - end)
        energy = _along(axis, trial, other, point, soil)
        if energy < best:
            best, at, trial = energy, trial, at
        low, high = (trial, high) if trial < at else (low, trial)
    return best, at


@compiled
def _descended(axis: int, d: Floats, furthest: Floats, point: Point, soil: Soil) -> float:
    """Improve the two distances in turn, the one along `axis` first. Return their energy."""
    best = np.inf
    for _ in range(2 * _MOST_SWEEPS):
        energy, at = _line(axis, furthest[axis], d[1 - axis], point, soil)
        if not energy < best * (1 - _LEAST_GAIN):
            break
        best, d[axis], axis = energy, at, 1 - axis
    return best


@compiled
def _inner_start(furthest: Floats, point: Point, soil: Soil) -> Floats:
    """The best of a grid of distances that keep clear of both kinks."""
    best, start = np.inf, furthest.copy()
    for i in range(1, _HALVINGS):
        for j in range(1, _HALVINGS):
            d1, d2 = furthest[0] / 2**i, furthest[1] / 2**j
            energy = _pair(d1, d2, point, soil)[0]
            if energy < best:
                best, start[0], start[1] = energy, d1, d2
    return start


@compiled
def _search(points: Floats, furthest: Floats, soil: Soil) -> Floats:
    """For each point: the least energy less y₁²/2, then d₁, d₂ and the difference in e."""
    best = np.full((len(points), 4), np.inf)
    for p in range(len(points)):
        point = points[p, 0], points[p, 1], points[p, 2]
        for start in range(3):  # with a phase at the tensile end, at the cap, or at neither
            d = furthest[p].copy() if start < 2 else _inner_start(furthest[p], point, soil)
            energy = _descended(start % 2, d, furthest[p], point, soil)
            if energy < best[p, 0]:
                best[p, 0], best[p, 1], best[p, 2] = energy, d[0], d[1]
                best[p, 3] = _pair(d[0], d[1], point, soil)[1]
    return best


def best_laminate(strain: Floats, model: ScalarModel, c: float, two_mu: float) -> Laminate:
    """The laminate of least energy for each of some (n, 4) strains. Both phases keep its ε_zz."""
    p, pieces = model.parameters, model.curve.pieces
    y = np.column_stack([c * tensors.trace(strain), np.sqrt(tensors.shear_squared(strain))])
    e = np.hypot(strain[:, 1], strain[:, 3])
    energy = model.condensed(y)[0]
    to_ends = np.column_stack([y[:, 0] - p.y_min, p.y_max - y[:, 0]])
    furthest = np.minimum(to_ends, _REACH * y[:, 1:] / math.sqrt(p.b))
    rows = np.flatnonzero(model.mixes(y) & (furthest > 0).all(axis=1))
    soil = float(p.b), c, np.ascontiguousarray(pieces.c, float), np.ascontiguousarray(pieces.x)
    best = _search(np.column_stack([y[:, 0], e, strain[:, 2]])[rows], furthest[rows], soil)
    best[:, 0] += y[rows, 0] ** 2 / 2
    gains = best[:, 0] < (1 - _LEAST_GAIN) * energy[rows]
    rows = rows[gains]
    lower_energy, d1, d2, shear_jump = best[gains].T

    energy[rows] = lower_energy
    upper, jump, normal = np.zeros(len(y)), np.zeros(strain.shape), np.zeros((len(y), 3))
    upper[rows] = d1 / (d1 + d2)
    angle = np.arctan2(strain[rows, 3], strain[rows, 1])
    trace_jump = (d1 + d2) / c
    jump[rows, 0], jump[rows, 2] = trace_jump / tensors.ROOT3, trace_jump / math.sqrt(6)
    jump[rows, 1], jump[rows, 3] = shear_jump * np.cos(angle), shear_jump * np.sin(angle)
    along = plane_bands(tensors.to_matrix(jump[rows]))[0][:, 0]
    normal[rows] = np.cross([0.0, 0.0, 1.0], along)
    strains = strain[:, None] + np.column_stack([-upper, 1 - upper])[..., None] * jump[:, None]
    fractions = np.column_stack([1 - upper, upper])
    return Laminate(two_mu * energy, fractions, tensors.to_matrix(strains), normal)
