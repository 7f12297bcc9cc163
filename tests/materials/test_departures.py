"""Each row of the table of departures in docs/theory.md: what is printed, against what is right."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import strain_with

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.materials.relaxed import theorem
from relaxfem.studies import bar
from relaxfem.studies.plate import SOIL

K, MU, BETA, P = 3900.0, 2800.0, 532.0, SOIL.parameters
LAW = rf.Incremental(**vars(SOIL))
LOW, HIGH = P.y_min / P.c, P.y_max / P.c


def energy(trace, shear):
    return SOIL.energy(tensors.from_matrix(strain_with(trace, shear)))


def mean_stress(trace, shear):
    return (energy(trace + 1e-7, shear) - energy(trace - 1e-7, shear)) / 2e-7


def rho0(trace):
    return np.sqrt(BETA * K) * ((HIGH - LOW) / 2 - abs(trace - (HIGH + LOW) / 2))


def printed_mean_stress_in_y2(trace, shear):
    return K * trace - 2 * MU * np.sqrt(BETA * K) / (2 * MU + BETA) * (
        shear - rho0(trace) / (2 * MU)
    )


def test_factor_two_mu():
    hooke = K / 2 * 0.001**2 + MU * 0.0003**2
    assert energy(-0.001, 0.0003) == pytest.approx(hooke)
    assert theorem.envelope(np.array(-0.001 * P.c), np.array(0.0003**2), P) == pytest.approx(
        hooke / (2 * MU)
    )


def test_sign_in_y2():
    assert mean_stress(-0.01, 0.02) == pytest.approx(printed_mean_stress_in_y2(-0.01, 0.02))
    assert (mean_stress(-0.055, 0.02), printed_mean_stress_in_y2(-0.055, 0.02)) == pytest.approx(
        (-193.10, -235.90), abs=0.01
    )


def test_constant_stress_in_y3():
    floor = (2 * MU + BETA) / (2 * MU) * np.sqrt(K / BETA) * (HIGH - LOW) / 2 - rho0(-0.02) / BETA
    printed = printed_mean_stress_in_y2(-0.02, 0.09) - 2 * MU * np.sqrt(BETA * K) / (
        2 * MU + BETA
    ) * (0.09 - floor)
    assert (mean_stress(-0.02, 0.09), mean_stress(-0.05, 0.09), printed) == pytest.approx(
        (-133.03, -133.03, -245.35), abs=0.01
    )


def test_branch_outside():
    strain = tensors.from_matrix(strain_with(0.003, 0.01))[None]
    assert energy(0.003, 0.01) == pytest.approx(
        LAW.respond(strain, LAW.virgin_history(1, 6)).energy[0]
    )


def test_back_stress():
    strain, history = np.array([[-0.01, 0.03, 0, 0]]), np.array([[0, 0.01, 0, 0, 0]])
    rho = SOIL.yield_curve.strength(-K * tensors.trace(strain))[0]
    printed = 0.01 + (2 * MU * 0.02 - rho) / (2 * MU + BETA)
    assert LAW.yield_function(strain, np.array([[0, printed, 0, 0, 0]]))[0] == pytest.approx(
        -BETA * 0.01
    )
    assert LAW.yield_function(strain, LAW.respond(strain, history).history)[0] == pytest.approx(
        0, abs=1e-12
    )


def test_shift_by_the_plastic_strain():
    model, z, y = bar.MODEL, 0.02, np.array([-0.045, 0.07])

    def condensed(y1, y2):
        def free(e):
            return (y1**2 + (y2 - e) ** 2 + model.b * e**2) / 2 + model.r(y1) * abs(e - z)

        return minimize_scalar(free, bounds=(-1, 1), options={"xatol": 1e-13}).fun

    found = model.envelope(y, plastic=z)
    assert model.condensed(y, z)[0] == pytest.approx(condensed(*y), rel=1e-6)
    assert found.fractions @ found.phases == pytest.approx(y)
    assert found.value == pytest.approx(
        found.fractions @ [condensed(*phase) for phase in found.phases], rel=1e-6
    )
    printed = model.envelope(y - [0, z]).gradient[1]
    assert found.gradient[1] - printed > 0.15 * printed


def test_norms_in_the_bar():
    # In simple shear ‖dev ε‖ = v′/√2. The printed energy has that in one term, and v′/2 in the other.
    slope = 0.08
    strain = tensors.from_matrix(
        np.array([[-0.01, slope / 2, 0], [slope / 2, -0.01, 0], [0, 0, -0.01]])
    )[None]
    rho = SOIL.yield_curve.strength(np.array(0.03 * K))
    printed = (
        K / 2 * 0.03**2
        + 2 * MU * (slope / 2) ** 2
        - (MU * slope - rho) ** 2 / (2 * (2 * MU + BETA))
    )
    exact = LAW.respond(strain, LAW.virgin_history(1, 6)).energy[0]
    assert 2 * MU * bar.MODEL.condensed([-0.03 * P.c, slope / np.sqrt(2)])[0] == pytest.approx(
        exact, rel=1e-5
    )
    assert (printed, exact) == pytest.approx((9.006, 6.113), abs=1e-3)


def test_region_bounds_of_the_bar():
    v = np.arange(0, 0.12, 1e-5)
    regions = bar.MODEL.envelope(np.column_stack([np.full_like(v, -0.045), v])).region
    assert v[1:][np.diff(regions) > 0] == pytest.approx([0.0040, 0.0627, 0.1049], abs=6e-5)
    assert bar.MODEL.r(-0.045) == pytest.approx(0.0142, abs=5e-5)


def test_poisson_ratio():
    assert pytest.approx(0.210, abs=5e-4) == (3 * K - 2 * MU) / (6 * K + 2 * MU)
    assert K * bar.MODEL.parameters.y_max / P.c == pytest.approx(5.00, abs=5e-3)
