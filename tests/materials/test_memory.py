"""The relaxed model with memory, at a point."""

import re
from dataclasses import replace

import laminate
import numpy as np
import pytest
from scipy.optimize import minimize
from support import strained

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.studies.plate import SOIL

LAW = replace(SOIL, memory=True)


def random_strains(rng, count):
    strain = rng.normal(size=(count, 4)) * rng.uniform(0, 0.05, (count, 1))
    strain[:, 0] = rng.uniform(-0.045, 0.004, count)
    return strain


def failed_fractions(rng, count):
    return rng.uniform(-0.2, 1.2, (count, 1)).clip(0, 1)


def test_the_energy_is_the_legendre_transform_of_the_stated_conjugate():
    rng, p = np.random.default_rng(0), SOIL.parameters
    strain, failed = random_strains(rng, 12), failed_fractions(rng, 12)

    def loss(stress, row, share):
        s1, tau = stress
        gain = (tau**2 / p.b - max(p.s - abs(s1 - p.y_mid), 0) ** 2) / 2
        conjugate = (s1**2 + tau**2) / 2 + (1 - share) * max(gain, 0) + share * gain
        return conjugate - s1 * p.c * tensors.trace(row) - tau * np.linalg.norm(row[1:])

    options = {
        "method": "Nelder-Mead",
        "options": {"xatol": 1e-11, "fatol": 1e-16, "maxiter": 2000},
    }
    found = [
        minimize(loss, [-0.02, 0.005], point, **options).fun
        for point in zip(strain, failed[:, 0], strict=True)
    ]
    assert LAW.respond(strain, failed).energy == pytest.approx(
        -SOIL.two_mu * np.array(found), rel=1e-6
    )


def test_stress_and_tangent_are_its_derivatives():
    rng = np.random.default_rng(1)
    strain, failed, direction = (
        random_strains(rng, 300),
        failed_fractions(rng, 300),
        rng.normal(size=(300, 4)),
    )
    here, ahead, behind = (LAW.respond(strain + h * direction, failed) for h in (0, 1e-8, -1e-8))
    assert tensors.dot(here.stress, direction) == pytest.approx(
        (ahead.energy - behind.energy) / 2e-8, abs=1e-4
    )
    assert np.matvec(here.tangent, direction) == pytest.approx(
        (ahead.stress - behind.stress) / 2e-8, abs=1e-2
    )


def test_the_solver_finds_that_energy_and_never_heals():
    rng = np.random.default_rng(2)
    strain, failed = random_strains(rng, 200), failed_fractions(rng, 200)
    exact, found = LAW.respond(strain, failed), strained(LAW, strain, failed)
    assert found.energy == pytest.approx(exact.energy.sum(), rel=1e-12)
    assert found.state.stress == pytest.approx(exact.stress, abs=0.01)
    (after,) = found.state.histories
    assert (after >= failed).all()
    assert 0.1 < (after > failed).mean() < 0.9
    assert exact.energy[(after > failed)[:, 0]] == pytest.approx(
        SOIL.energy(strain)[(after > failed)[:, 0]]
    )


def test_no_closed_cycle_gives_out_work():
    rng = np.random.default_rng(3)
    corners = [random_strains(rng, 200) for _ in range(4)]
    path = np.concatenate(
        [np.linspace(a, b, 500)[1:] for a, b in zip(corners, np.roll(corners, -1, 0), strict=True)]
    )
    state, works = LAW.respond(corners[0], LAW.virgin_history(200, 4)), []
    for _ in range(2):
        work = 0.0
        for before, strain in zip(np.roll(path, 1, axis=0), path, strict=True):
            last, state = state, LAW.respond(strain, state.history)
            work += tensors.dot(last.stress + state.stress, strain - before) / 2
        works.append(work)
    # The trapezoid rule misses this much at the kinks. A second cycle fails nothing more.
    assert works[0].min() > -0.05
    assert works[0].max() > 1
    assert works[1] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("point", laminate.POINTS)
def test_a_laminate_of_the_papers_own_model_unloads_alike(point):
    assert laminate.follow(point, laminate.CYCLE).max() < 1e-12


def test_a_far_higher_pressure_closes_the_laminate_but_not_the_memory():
    assert laminate.follow(laminate.POINTS[0], [(100.0, 1.0)])[0] > 1e-3


def test_an_element_test_unloads_along_a_secant_and_stays_dilated():
    test = rf.element_test(LAW, "simple_shear", confining=20, strain=[0.02, 0, 0.02], steps=4)
    assert test["stress"][4:9] == pytest.approx(test["stress"][4] * np.linspace(1, 0, 5), abs=1e-5)
    assert test["stress"][12] == pytest.approx(test["stress"][4], rel=1e-5)
    assert test["volumetric_strain"][8] == pytest.approx(test["volumetric_strain"][4], rel=1e-4)
    assert test["volumetric_strain"][8] < -1e-4


def test_sand_at_rest_has_not_failed():
    cone = rf.DruckerPrager(cohesion=0, friction_angle=30, cap_pressure=1e3)
    sand = rf.Relaxed(bulk_modulus=1e4, shear_modulus=5e3, yield_curve=cone, memory=True)
    test = rf.element_test(sand, "oedometer", stress=[0, 50], steps=1)
    assert test["strain"][-1] == pytest.approx(50 / (1e4 + 4 * 5e3 / 3), rel=1e-6)


def test_memory_with_large_b_is_refused_with_the_largest_that_is_not():
    with pytest.raises(rf.InputError, match="memory needs the small-b condition") as refusal:
        replace(LAW, hardening_modulus=2000.0)
    largest = float(re.search(r"at most ([\d.]+),", str(refusal.value))[1])
    assert replace(LAW, hardening_modulus=largest).parameters.b == pytest.approx(0.2569, abs=5e-5)
    with pytest.raises(rf.InputError, match="memory must be true or false"):
        replace(LAW, memory="yes")
