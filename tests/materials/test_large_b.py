"""The relaxed model past the small-b condition, at a point."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import passive_ratio
from support import hull, strained

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.materials.yield_curves import Rescaled
from relaxfem.studies.plate import SOIL

CURVES = {
    "parabolic": SOIL.yield_curve,
    "cone and cap": rf.DruckerPrager(cohesion=8, friction_angle=25, cap_pressure=270, cap_onset=70),
    "table": rf.Tabulated([[-5, 0], [15, 25], [90, 70], [180, 90], [240, 65], [271, 0]]),
}


def soil(curve, b):
    return replace(SOIL, yield_curve=CURVES[curve], hardening_modulus=b * SOIL.two_mu)


def scalar(law):
    """The same soil, scaled by hand."""
    scale = np.sqrt(law.bulk_modulus * law.two_mu)
    curve = Rescaled(law.yield_curve, 1 / scale, 1 / law.two_mu)
    assert curve.strength(np.array(100 / scale)) == pytest.approx(
        law.yield_curve.strength(np.array(100.0)) / law.two_mu
    )
    return rf.ScalarModel(law.hardening_modulus / law.two_mu, curve)


def strains(law, count=60):
    """Random (y₁, y₂) from the elastic range to beyond the last tie line, and strains that have them."""
    p, rng = law.parameters, np.random.default_rng(0)
    top = 1.3 * (p.b + 1) / np.sqrt(p.b) * p.s
    y = np.column_stack(
        [p.y_mid + p.s * rng.uniform(-1.15, 1.15, count), top * rng.random(count) ** 2]
    )
    turn = rng.normal(size=(count, 3))
    turn *= y[:, 1:] / np.linalg.norm(turn, axis=1, keepdims=True)
    return y, np.column_stack([y[:, 0] / (p.c * tensors.ROOT3), turn])


@pytest.mark.parametrize("b", [0.01, 0.1, 0.3, 1, 3, 10])
@pytest.mark.parametrize("curve", CURVES)
def test_the_solver_finds_the_envelope_of_the_scalar_model(curve, b):
    law = soil(curve, b)
    y, strain = strains(law)
    exact, found = scalar(law).envelope(y, closed_form=False), strained(law, strain)
    stress, c = found.state.stress / law.two_mu, law.parameters.c
    assert found.energy == pytest.approx(law.two_mu * exact.value.sum(), rel=1e-9)
    size = 1e-4 * law.parameters.s
    assert tensors.trace(stress) / (3 * c) == pytest.approx(exact.gradient[:, 0], abs=size)
    along = strain[:, 1:] / y[:, 1:]
    assert stress[:, 1:] == pytest.approx(exact.gradient[:, 1:] * along, abs=size)


@pytest.mark.parametrize("curve", CURVES)
def test_nothing_jumps_at_the_border(curve):
    border = soil(curve, 1).largest_hardening_modulus / SOIL.two_mu
    small, large = soil(curve, border), soil(curve, border * (1 + 1e-7))
    assert (small.small_b, large.small_b) == (True, False)
    below, above = (strained(law, strains(small)[1]) for law in (small, large))
    assert above.energy == pytest.approx(below.energy, rel=1e-7)
    assert above.state.stress == pytest.approx(below.state.stress, abs=0.02)


@pytest.mark.parametrize("curve", CURVES)
def test_the_certificate_never_understates(curve):
    """Whatever the stress, its energy lies above the hull's, and its gap above the true one."""
    law, rng = soil(curve, 0.8), np.random.default_rng(1)
    y, strain = strains(law, 200)
    history = law.virgin_history(200, 4)
    exact = law.respond(strain, history)
    on_grid, spread = hull(scalar(law), y, top=1.1 * y[:, 1].max())
    assert exact.energy / law.two_mu == pytest.approx(on_grid, abs=3e-4 * spread)
    for noise in (0, 1e-3, 1, 100):
        stress = exact.stress + noise * rng.normal(size=strain.shape)
        energy, gap = law.iteration(history, None, 4).energy_and_gap(strain, stress)
        assert (energy - exact.energy).min() > -1e-9
        assert gap == pytest.approx(
            energy + law.conjugate(stress) - tensors.dot(stress, strain), abs=1e-9
        )
        assert (gap.max() < 1e-8) == (noise == 0)


def test_the_phases_mix_to_the_strain_and_the_energy():
    law = soil("table", 0.8)
    _, strain = strains(law, 100)
    mixture = law.microstructure(tensors.to_matrix(strain))
    assert mixture.fractions.sum(axis=1) == pytest.approx(1)
    assert ((mixture.fractions > 0.01).sum(axis=0) > 0).all()
    phases = tensors.from_matrix(mixture.strains, 4)
    assert np.vecmat(mixture.fractions, phases) == pytest.approx(strain, abs=1e-9)
    paper = rf.Incremental(**vars(law))
    each = paper.respond(phases.reshape(-1, 4), paper.virgin_history(400, 4)).energy.reshape(-1, 4)
    # At a corner of the table, the yielded phase is the mean of two.
    excess = np.vecdot(mixture.fractions, each) / law.energy(strain) - 1
    assert np.abs(excess[mixture.fractions[:, 3] == 0]).max() < 1e-9
    assert excess.min() > -1e-9
    assert (excess < 1e-9).mean() > 0.9


@pytest.mark.filterwarnings("ignore:From step")
def test_a_gentle_side_flows_as_the_incremental_model_does():
    law = soil("table", 2.0)
    paper = rf.Incremental(
        bulk_modulus=3900, shear_modulus=2800, hardening_modulus=11200, yield_curve=law.yield_curve
    )
    relaxed, first_increment = (
        rf.element_test(m, "triaxial", confining=20, strain=0.012, steps=1)["q"]
        for m in (law, paper)
    )
    assert relaxed[-1] < 0.99 * 0.012 * 9 * 3900 * 2800 / (3 * 3900 + 2800)
    assert relaxed == pytest.approx(first_increment, rel=1e-6)


@pytest.mark.parametrize("cut_off", [None, 6.0])
@pytest.mark.parametrize("confining", [0, 100])
@pytest.mark.filterwarnings("ignore:From step")
def test_by_default_the_soil_first_yields_at_its_cohesion_and_friction(confining, cut_off):
    curve = rf.DruckerPrager(
        cohesion=10, friction_angle=22, cap_pressure=4e3, tensile_strength=cut_off
    )
    law = rf.Relaxed.from_young(young_modulus=1e4, poisson_ratio=0.3, yield_curve=curve)
    passive = np.sqrt(passive_ratio(22))
    strength = confining * (passive**2 - 1) + 20 * passive
    for share, elastic in ((0.999, True), (1.01, False)):
        strain = share * strength / 1e4
        with pytest.warns(match="hardly shows") if cut_off else np.errstate():
            q = rf.element_test(law, "triaxial", confining=confining, strain=strain, steps=1)["q"]
        assert (q[-1] == pytest.approx(1e4 * strain, rel=1e-6)) == elastic


def test_a_default_follows_the_other_parameters_and_a_given_value_does_not():
    cone = rf.DruckerPrager(cohesion=5, friction_angle=30, cap_pressure=1e4)
    law = rf.Relaxed(bulk_modulus=1e4, shear_modulus=5e3, yield_curve=cone)
    assert (law.hardening_modulus, law.small_b, law.warnings()) == (pytest.approx(9600), True, [])
    assert replace(law, bulk_modulus=2e4).hardening_modulus == pytest.approx(19200)
    assert replace(law, hardening_modulus=9600.0, bulk_modulus=2e4).hardening_modulus == 9600
    assert replace(law, hardening_modulus=5e4).warnings() == []
    cut = replace(law, hardening_modulus=9600.0, yield_curve=replace(cone, tensile_strength=2))
    assert "cohesion = 5 does not act in full" in cut.warnings()[0]
    with pytest.raises(rf.InputError, match="only a drucker_prager curve has a default"):
        replace(law, yield_curve=SOIL.yield_curve)


def test_large_b_has_no_energy_in_ufl():
    with pytest.raises(rf.InputError, match=r"only for a hardening_modulus of at most 1438\.\d"):
        soil("parabolic", 1).ufl_energy(None)
