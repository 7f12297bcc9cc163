import numpy as np
import pytest
from support import hull

import relaxfem as rf
from relaxfem.materials.relaxed import theorem
from relaxfem.studies import bar

CURVES = {
    "parabolic": bar.CURVE,
    "drucker_prager": rf.DruckerPrager(
        cohesion=0.002, friction_angle=15, cap_pressure=0.058, tensile_strength=0.00107
    ),
    "table": rf.Tabulated(
        [(-0.00107, 0), (0.005, 0.006), (0.03, 0.014), (0.05, 0.009), (0.058, 0)]
    ),
}
MODELS = [
    pytest.param(rf.ScalarModel(b, curve), id=f"{name}-{b}")
    for name, curve in CURVES.items()
    for b in (0.01, 0.1, 0.5, 2, 10)
]


def sample(model, count=150):
    """Points that reach every region, on both sides of y₂ = 0."""
    top = 1.2 * (model.b + 1) / np.sqrt(model.b) * model.parameters.s
    rng = np.random.default_rng(0)
    return np.column_stack(
        [rng.uniform(-0.061, 0.004, count), top * rng.uniform(-1, 1, count) ** 3]
    ), top


@pytest.mark.parametrize("model", MODELS)
def test_envelope_matches_a_numerical_hull_and_has_an_envelopes_properties(model):
    y, top = sample(model)
    found = model.envelope(y, closed_form=False)
    expected, spread = hull(model, y, 1.6 * top)
    assert np.abs(found.value - expected).max() < 2e-4 * spread
    assert (found.value <= model.condensed(y)[0] + 1e-14).all()
    # Convex: every tangent plane lies below every value.
    planes = found.value[:, None] + np.einsum("pi,pqi->pq", found.gradient, y - y[:, None])
    assert (planes <= found.value + 1e-11).all()
    assert np.vecmat(found.fractions, found.phases) == pytest.approx(y, abs=1e-9)
    # Fenchel's equality, with the conjugate from a plain scan over y₁.
    y1 = np.union1d(np.linspace(-0.07, 0.01, 8001), -model.curve.pieces.x)[:, None]
    s1, tau = found.gradient.T
    scan = (
        s1 * y1
        - y1**2 / 2
        + tau**2 / 2
        + np.maximum(np.abs(tau) - model.r(y1), 0) ** 2 / (2 * model.b)
    )
    assert found.value + scan.max(axis=0) == pytest.approx(np.vecdot(found.gradient, y), abs=1e-9)


@pytest.mark.parametrize(
    "curve",
    [*CURVES.values(), rf.R0(tensile_strength=0.00107, cap_pressure=0.058, slope=0.095**0.5)],
)
def test_for_small_b_the_yield_curve_does_not_matter(curve):
    y, _ = sample(bar.MODEL)
    searched, closed = (
        rf.ScalarModel(0.095, curve).envelope(y, closed_form=False),
        bar.MODEL.envelope(y),
    )
    assert set(closed.region) == set(range(5))
    assert searched.value == pytest.approx(closed.value, abs=1e-13)
    assert searched.gradient == pytest.approx(closed.gradient, abs=1e-8)
    if not isinstance(curve, rf.R0):  # On r₀ itself, a whole tie line is made of phases.
        assert (searched.region == closed.region).all()


@pytest.mark.parametrize("b", [0.095, 1.5])
def test_gradient_and_hessian_match_differences(b):
    model = rf.ScalarModel(b, bar.CURVE)
    y, h = sample(model, 80)[0] * [1, 2], 1e-6
    steps = h * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])[:, None]
    found = model.envelope(y + steps, plastic=0.002)
    assert (found.value[1:3] - found.value[3:]).T / (2 * h) == pytest.approx(
        found.gradient[0], abs=1e-6
    )
    differences = np.moveaxis(found.gradient[1:3] - found.gradient[3:], 0, -1) / (2 * h)
    assert {theorem.Y1, theorem.Y2} <= set(found.region[0])
    assert differences == pytest.approx(found.hessian[0], abs=2e-2)


def test_condensed_gradient_matches_differences():
    y, _ = sample(bar.MODEL)
    values = [
        bar.MODEL.condensed(y + 1e-8 * np.array(step), 0.003)[0]
        for step in ([1, 0], [0, 1], [-1, 0], [0, -1])
    ]
    assert (
        pytest.approx(bar.MODEL.condensed(y, 0.003)[1], abs=1e-6)
        == (np.array(values[:2]) - values[2:]).T / 2e-8
    )
