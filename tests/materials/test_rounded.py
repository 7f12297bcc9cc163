"""The energy with its kinks rounded, and the UFL interface."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from support import strain_with

import relaxfem as rf
from relaxfem.materials.relaxed import rounded, theorem
from relaxfem.numerics import compiler
from relaxfem.studies.plate import SOIL

DOMAIN = mesh.create_unit_interval(MPI.COMM_SELF, 1)


def sample(seed, count=4000):
    """A material, and points (y₁, y₂, λ, γ) that reach every region and both kinks."""
    rng = np.random.default_rng(seed)
    p = theorem.Parameters(1.0, 10 ** rng.uniform(-2, 0), -rng.uniform(0.1, 1), seed % 3 * 0.05)
    y1, mean = p.y_mid + p.s * rng.uniform(-1.6, 1.6, (2, count))
    y2 = (p.b + 1) * p.s / p.b**0.5 * rng.uniform(0, 1.2, count) ** 2
    return p, y1, y2, mean, 10 ** rng.uniform(-3, 0.5, count)


def least_over_z(p, y1, y2, mean, gamma):
    """By ternary search, which needs only that the theorem's energy is convex."""

    def total(z):
        return theorem.envelope(z, y2**2, p) + (y1 + gamma * mean - z) ** 2 / (2 * gamma)

    low, high = np.full((2, len(y1)), [[-10.0], [10.0]])
    for _ in range(110):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        falling = total(left) > total(right)
        low, high = np.where(falling, left, low), np.where(falling, high, right)
    return total(low), low


@pytest.mark.parametrize("seed", range(6))
def test_it_is_the_least_over_z(seed):
    p, y1, y2, mean, gamma = sample(seed)
    least, z = least_over_z(p, y1, y2, mean, gamma)
    assert set(theorem.region(z, y2**2, p)) == {0, 1, 2, 3, 4}
    assert all((np.abs(z - kink) < 1e-12).any() for kink in (p.y_min, p.y_max))
    found = rounded.envelope(y1, y2**2, mean, gamma, p)
    assert found == pytest.approx(least, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_it_is_convex_and_its_stress_is_continuous(seed):
    """Its second differences lie between zero and those of the stiffest branch. A kink's have no bound."""
    p, y1, y2, mean, gamma = sample(seed, 100_000)
    rng = np.random.default_rng(seed)
    d1, d2 = rng.normal(size=(2, len(y1))) * 10 ** rng.uniform(-4, 0, len(y1))
    before, here, after = (
        rounded.envelope(y1 + k * d1, (y2 + k * d2) ** 2, mean, gamma, p) for k in (-1, 0, 1)
    )
    second, noise = before + after - 2 * here, 1e-14 * (1 + before + after)
    assert (second >= -noise).all()
    assert (second <= d1**2 / gamma + d2**2 + noise).all()


def compiled(*parts):
    expressions = [compiler.expression(DOMAIN.comm, part, np.array([[0.5]])) for part in parts]
    return lambda: [each.eval(DOMAIN, np.zeros(1, np.int32))[0, 0] for each in expressions]


def test_ufl_gives_the_same_with_any_constants_and_its_updates_end_on_the_exact_stress():
    strain = fem.Constant(DOMAIN, np.zeros((3, 3)))
    names = ("mean_stress", "rounding", *SOIL.soil._fields)
    constants = {name: fem.Constant(DOMAIN, 1.0) for name in names}
    evaluate = compiled(SOIL.ufl_energy(strain, **constants), SOIL.ufl_stress(strain, **constants))
    rng = np.random.default_rng(0)
    for seed in range(100):
        bulk, shear, beta, tension, cap = values = SOIL.soil * rng.uniform(0.7, 1.4, 5)
        trace, size, gamma = rng.uniform([-0.1, 0, 0.02], [0.02, 0.15, 0.5])
        strain.value[:] = strain_with(trace, size, seed)
        for name, value in zip(names, (mean := -100 * rng.random(), gamma, *values), strict=True):
            constants[name].value = value
        curve = rf.R0(tensile_strength=tension, cap_pressure=cap)
        moduli = {"bulk_modulus": bulk, "shear_modulus": shear, "hardening_modulus": beta}
        p = rf.Relaxed(**moduli, yield_curve=curve).parameters
        y, unit = (p.c * trace, size**2), 2 * shear
        expected = unit * rounded.envelope(*y, mean / (unit * p.c), gamma, p)
        assert evaluate()[0] == pytest.approx(expected, rel=1e-12)
        for _ in range(300 if seed < 20 else 0):
            constants["mean_stress"].value = np.trace(evaluate()[1]) / 3
        if seed < 20:
            exact = unit * p.c * theorem.gradient(*y, p)[0]
            assert float(constants["mean_stress"].value) == pytest.approx(exact, rel=1e-9)


def test_a_2x2_strain_is_a_plane_strain():
    plane = fem.Constant(DOMAIN, -1e-3 * np.eye(2))
    parts = SOIL.ufl_energy(plane), SOIL.ufl_stress(plane), SOIL.ufl_stress(plane, mean_stress=-7.8)
    energy, in_plane, whole = compiled(*parts)()
    lame = 3900 - 2 * 2800 / 3
    assert energy == pytest.approx(0.009667, abs=5e-7)
    assert whole == pytest.approx(-2e-3 * np.diag([lame + 2800, lame + 2800, lame]))
    assert in_plane == pytest.approx(whole[:2, :2])


def test_another_soil_through_constants_is_the_same_form():
    def signature(soil):
        strain = fem.Constant(DOMAIN, np.eye(3))
        energy = soil.ufl_energy(strain, lambda value: fem.Constant(DOMAIN, value), mean_stress=0)
        return (energy * ufl.dx(DOMAIN)).signature()

    assert signature(SOIL) == signature(replace(SOIL, bulk_modulus=5000.0))


@pytest.mark.parametrize("function", [SOIL.ufl_energy, SOIL.ufl_stress])
@pytest.mark.parametrize(
    ("strain", "given", "message"),
    [
        (
            ufl.Identity(4),
            {},
            r"3×3 UFL tensor, or 2×2 for plane strain. It has the shape \(4, 4\)",
        ),
        (ufl.as_vector([1.0] * 6), {}, r"the shape \(6,\)"),
        (np.eye(3), {}, "It is a ndarray"),
        (ufl.Identity(3), {"rounding": 0.1}, "rounding needs a mean_stress"),
        (ufl.Identity(3), {"mean_stress": 0, "rounding": 0}, "rounding must be greater than zero"),
        (ufl.Identity(3), {"mean_stress": ufl.Identity(3)}, "mean_stress that is no UFL scalar"),
        (ufl.Identity(3), {"hardening": ufl.as_ufl(1.0)}, "Did you mean 'hardening_modulus'"),
        (ufl.Identity(3), {"bulk_modulus": -1.0}, "bulk_modulus must be a UFL scalar"),
    ],
)
def test_what_is_refused(function, strain, given, message):
    with pytest.raises(rf.InputError, match=message):
        function(strain, **given)
