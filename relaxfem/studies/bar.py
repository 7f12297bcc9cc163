"""The paper's bar: linear elements on (0, 1), each with a strain y = (u′, v′) and a given mean."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from relaxfem.arrays import Floats
from relaxfem.materials.relaxed.scalar_model import ScalarModel
from relaxfem.materials.yield_curves import Parabolic

CURVE = Parabolic(
    tensile_strength=0.00107, cap_pressure=0.058, peak_pressure=0.0385, peak_strength=0.016
)
MODEL = ScalarModel(b=0.095, curve=CURVE)

LOADS = {
    "a: Y1": (-0.045, 0.002),
    "b: Y2, below the yield curve": (-0.045, 0.010),
    "c: Y2, above the yield curve": (-0.045, 0.040),
    "d: Y3": (-0.045, 0.085),
}
"""(u_ext, v_ext) in the paper's four regions. It gives no u_ext; this one fits its region bounds."""

Density = Callable[[Floats], tuple[Floats, Floats]]


class Bar(NamedTuple):
    """The elements' strains, and the bar's energy above f_c at the mean strain, over that f_c."""

    strains: Floats
    excess: float


def random_start(
    load: tuple[float, float], elements: int = 80, amplitude: float = 0.03, seed: int = 0
) -> Floats:
    """The strains of the affine solution after each inner node has moved by up to amplitude · h."""
    moves = np.random.default_rng(seed).uniform(-amplitude, amplitude, (elements - 1, 2))
    return load + np.diff(np.pad(moves, ((1, 1), (0, 0))), axis=0)


def laminate_start(model: ScalarModel, load: tuple[float, float], elements: int) -> Floats:
    """The predicted phases in whole elements. The intact phase takes up what rounding leaves."""
    predicted = model.envelope(load)
    counts = np.diff(np.round(np.cumsum([0, *predicted.fractions]) * elements)).astype(int)
    strains = np.repeat(predicted.phases, counts, axis=0)
    flexible = slice(0, counts[0] or None)
    strains[flexible] += (load - strains.mean(axis=0)) * elements / len(strains[flexible])
    return strains


def _minimise(model: ScalarModel, density: Density, start: Floats) -> Bar:
    """Search locally from `start`, keeping its mean. A kink stops BFGS early, so it is restarted."""
    load = start.mean(axis=0)
    bound = float(model.envelope(load).value)
    unit = np.sqrt(bound * len(start))

    def strains(x: Floats) -> Floats:
        return load + unit * (x.reshape(-1, 2) - x.reshape(-1, 2).mean(axis=0))

    def objective(x: Floats) -> tuple[float, Floats]:
        value, gradient = density(strains(x))
        return value.mean() / bound - 1, (gradient - gradient.mean(axis=0)).ravel() / unit

    # Full BFGS follows a kink better, but its dense matrix suits only short bars.
    method: dict[str, Any] = {"method": "BFGS", "options": {"gtol": 1e-13, "maxiter": 5000}}
    if len(start) > 100:
        method = {"method": "L-BFGS-B", "options": {"gtol": 1e-13, "ftol": 0, "maxls": 60}}
    x = (start - load).ravel() / unit
    best = objective(x)[0]
    for _ in range(50):
        search = minimize(objective, x, jac=True, **method)
        reached = objective(search.x)[0]
        if reached >= best - 1e-15:
            break
        x, best = search.x, reached
    return Bar(strains(x), float(best))


def minimise_condensed(model: ScalarModel, start: Floats) -> Bar:
    """A local minimum of the condensed energy."""
    return _minimise(model, model.condensed, start)


def exchange(model: ScalarModel, bar: Bar) -> Bar:
    """Leave a local minimum of the condensed energy, until three moves in a row gain nothing.

    A local search cannot carry an element over to another phase. So move the element with the most
    energy under the bar's stress to where the one with the least is, and search again.
    """
    best, setbacks = bar, 0
    while setbacks < 3:
        value, gradient = model.condensed(bar.strains)
        p = model.parameters
        smooth = np.abs(np.abs(bar.strains[:, 0] - p.y_mid) / p.s - 1) > 1e-2
        potential = value - bar.strains @ np.median(gradient[smooth], axis=0)
        moved = bar.strains.copy()
        moved[potential.argmax()] = moved[potential.argmin()]
        moved[smooth] += (bar.strains - moved).sum(axis=0) / smooth.sum()
        bar = minimise_condensed(model, moved)
        setbacks += 1
        if bar.excess < best.excess - 1e-9:
            best = bar
            setbacks = 0
    return best


def minimise_relaxed(model: ScalarModel, start: Floats) -> Bar:
    """A minimum of the relaxed energy."""
    return _minimise(model, lambda y: model.envelope(y)[:2], start)
