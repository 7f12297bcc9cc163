import numpy as np
import pytest
from scipy.optimize import minimize

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.studies import bar
from relaxfem.studies.plate import SOIL

LAWS = [
    rf.Incremental(**vars(SOIL)),
    rf.Incremental(bulk_modulus=3900, shear_modulus=2800, yield_curve=rf.VonMises(yield_stress=50)),
    rf.Incremental(
        bulk_modulus=3900,
        shear_modulus=2800,
        hardening_modulus=900,
        yield_curve=rf.VonMises(yield_stress=50),
    ),
]


def random_path(seed, points=6, steps=5):
    strains = np.random.default_rng(seed).normal(size=(steps, points, 6)) * 0.006
    strains[..., 0] = -np.abs(strains[..., 0]) * 2
    return strains


def brute_force(law, strain, history):
    """Minimise the free energy over ε_p, with p − p_n = ‖ε_p − ε_p,n‖, from its definition alone."""
    K, mu, beta = law.bulk_modulus, law.shear_modulus, law.hardening_modulus
    trace, old = np.sqrt(3) * strain[0], history[1:-1]
    rho = law.yield_curve.strength(np.array(-K * trace))

    def energy(plastic):
        p = history[-1] + np.linalg.norm(plastic - old)
        return (
            K / 2 * trace**2
            + mu * np.sum((strain[1:] - plastic) ** 2)
            + rho * p
            + beta / 2 * plastic @ plastic
        )

    found = minimize(
        lambda x: energy(x / 100),
        100 * strain[1:],
        method="BFGS",
        jac="3-point",
        options={"gtol": 1e-9},
    )
    return min((energy(x), tuple(x)) for x in (old, found.x / 100))


@pytest.mark.parametrize("law", LAWS)
def test_return_map_is_the_minimiser_over_random_histories(law):
    history, flowed = law.virgin_history(6, 6), []
    for strain in random_path(0):
        response = law.respond(strain, history)
        for k in range(6):
            energy, plastic = brute_force(law, strain[k], history[k])
            assert response.energy[k] == pytest.approx(energy, rel=1e-9)
            assert response.history[k, 1:-1] == pytest.approx(plastic, abs=1e-7)
        assert law.yield_function(strain, response.history).max() < 1e-10
        flowed += list(response.history[:, -1] > history[:, -1])
        history = response.history
    assert any(flowed)
    assert not all(flowed)


@pytest.mark.parametrize("law", LAWS)
def test_stress_and_tangent_are_derivatives(law):
    first, strain, direction = random_path(1, points=200, steps=3)
    history = law.respond(first, law.virgin_history(200, 6)).history
    kept = history.copy()
    here, ahead, behind = (law.respond(strain + h * direction, history) for h in (0, 1e-6, -1e-6))
    assert (ahead.energy - behind.energy) / 2e-6 == pytest.approx(
        tensors.dot(here.stress, direction), abs=1e-7
    )
    assert (ahead.stress - behind.stress) / 2e-6 == pytest.approx(
        np.matvec(here.tangent, direction), abs=1e-5
    )
    assert (history == kept).all()


def test_condensed_energy_is_the_scalar_models():
    strain = 3 * random_path(2, points=100)[0]
    y = np.column_stack(
        [SOIL.parameters.c * tensors.trace(strain), np.sqrt(tensors.shear_squared(strain))]
    )
    energy = LAWS[0].respond(strain, LAWS[0].virgin_history(100, 6)).energy
    assert energy == pytest.approx(SOIL.two_mu * bar.MODEL.condensed(y)[0], rel=1e-4)
