from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from support import hull, strain_with

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.materials.relaxed import theorem
from relaxfem.numerics import compiler
from relaxfem.studies import bar
from relaxfem.studies.plate import SOIL

# tr ε, ‖dev ε‖, region, ψ_rel, mean stress and ‖dev σ‖, in MPa
TABLE = [
    (-0.001, 0.0003, theorem.Y1, 0.002202, -3.9, 1.68),
    (-0.01, 0.02, theorem.Y2, 0.567457, -61.4916, 24.558),
    (-0.055, 0.02, theorem.Y2, 6.34185, -193.097, 28.7919),
    (-0.02, 0.09, theorem.Y3, 4.74783, -133.026, 50.9785),
    (-0.05, 0.09, theorem.Y3, 8.73862, -133.026, 50.9785),
    (-0.02, 0.12, theorem.Y4, 6.33238, -133.026, 58.3014),
    (0.003, 0.01, theorem.OUTSIDE, 0.0418422, 11.7, 4.85845),
    (-0.08, 0.01, theorem.OUTSIDE, 12.5043, -312, 4.85845),
]


@pytest.fixture(scope="module")
def compiled():
    """The UFL energy, stress and tangent in a direction, as a function of two 3×3 arrays."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    strain, direction = (fem.Constant(domain, np.zeros((3, 3))) for _ in range(2))
    t = ufl.variable(fem.Constant(domain, 0.0))
    stress = SOIL.ufl_stress(strain + t * direction)
    parts = [SOIL.ufl_energy(strain), stress, ufl.diff(stress, t)]
    parts = [compiler.expression(domain.comm, part, np.array([[0.5]])) for part in parts]

    def evaluate(at, along=0.0):
        strain.value[:], direction.value[:] = at, along
        return [part.eval(domain, np.zeros(1, np.int32))[0, 0] for part in parts]

    return evaluate


@pytest.mark.parametrize(("trace", "shear", "region", "energy", "mean", "deviator"), TABLE)
def test_point_table(compiled, trace, shear, region, energy, mean, deviator):
    found, stress, _ = compiled(strain_with(trace, shear))
    assert found == pytest.approx(energy, rel=1e-5)
    assert np.trace(stress) / 3 == pytest.approx(mean, rel=1e-5)
    assert np.linalg.norm(stress - np.trace(stress) / 3 * np.eye(3)) == pytest.approx(
        deviator, rel=1e-5
    )
    assert (
        theorem.region(np.array(SOIL.parameters.c * trace), np.array(shear**2), SOIL.parameters)
        == region
    )


@pytest.mark.parametrize("row", TABLE)
def test_tangent_passes_a_taylor_test(compiled, row):
    strain, direction = strain_with(*row[:2]), strain_with(0.3, 1.0, seed=1)
    _, stress, tangent = compiled(strain, direction)
    steps = 2e-5 / 2 ** np.arange(4)
    remainders = np.array(
        [np.linalg.norm(compiled(strain + h * direction)[1] - stress - h * tangent) for h in steps]
    )
    if row[2] in (theorem.Y2, theorem.Y3):
        assert np.log2(remainders[:-1] / remainders[1:]) == pytest.approx(2, abs=0.02)
    else:  # The stress is linear here.
        assert remainders.max() < 1e-11


@pytest.mark.parametrize(
    ("trace", "stiffness"), [(0, 5600), (-0.02, 5600), (0.01, 5600 * 0.095 / 1.095)]
)
def test_derivatives_at_a_purely_volumetric_strain(compiled, trace, stiffness):
    direction = strain_with(0.0, 1.0)
    _, stress, tangent = compiled(trace / 3 * np.eye(3), direction)
    assert stress == pytest.approx(3900 * trace * np.eye(3), abs=1e-10)
    assert tangent == pytest.approx(stiffness * direction)


def test_ufl_energy_is_the_hull_of_the_condensed_energy(compiled):
    y = np.random.default_rng(0).uniform([-0.062, 0], [0.004, 0.13], (300, 2))
    expected, spread = hull(bar.MODEL, y, top=0.14)
    found = [compiled(strain_with(y1 / SOIL.parameters.c, y2))[0] / SOIL.two_mu for y1, y2 in y]
    assert np.abs(found - expected).max() < 5e-5 * spread


def test_conjugate_meets_fenchels_equality_and_inequality(compiled):
    rng = np.random.default_rng(1)
    strains = np.array(
        [strain_with(rng.uniform(-0.08, 0.01), rng.uniform(0, 0.13), k) for k in range(200)]
    )
    strain, stress = (
        tensors.from_matrix(strains),
        tensors.from_matrix(np.array([compiled(e)[1] for e in strains])),
    )
    assert SOIL.energy(strain) + SOIL.conjugate(stress) == pytest.approx(
        tensors.dot(stress, strain), abs=1e-12
    )
    assert (
        SOIL.energy(strain)[:, None] + SOIL.conjugate(stress) - strain @ stress.T
    ).min() > -1e-12


def test_the_note_gives_the_strength_that_is_left():
    (note,) = SOIL.notes()
    assert "ignores" in note
    assert "‖dev σ‖ = 0.3693 (p + 5)" in note
    assert "Up to the pressure p = 133," in note
    cone = rf.DruckerPrager(cohesion=0, friction_angle=30, cap_pressure=100)
    matched = replace(SOIL, yield_curve=cone, hardening_modulus=0.96 * 3900)
    assert "friction angle of 30.0°" in matched.notes()[0]


def test_respond_is_the_envelope_and_not_hookes_law():
    published = SOIL.respond(
        tensors.from_matrix(strain_with(-0.01, 0.02))[None], SOIL.virgin_history(1, 6)
    )
    assert published.energy == pytest.approx(0.567457, rel=1e-5)
    assert tensors.trace(published.stress) / 3 == pytest.approx(-61.4916, rel=1e-5)

    rng = np.random.default_rng(3)
    strain = rng.normal(size=(400, 6)) * rng.uniform(0, 0.06, (400, 1))
    strain[:, 0] = rng.uniform(-0.05, 0.005, 400)
    direction, history = rng.normal(size=(400, 6)), SOIL.virgin_history(400, 6)
    here, ahead, behind = (SOIL.respond(strain + h * direction, history) for h in (0, 1e-8, -1e-8))
    slope = (ahead.energy - behind.energy) / 2e-8
    assert tensors.dot(here.stress, direction) == pytest.approx(slope, abs=1e-4)
    change = (ahead.stress - behind.stress) / 2e-8
    assert np.matvec(here.tangent, direction) == pytest.approx(change, abs=1e-3)
