"""Mohr-Coulomb at a point, and the cone algebra beneath it."""

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from closed_forms import passive_ratio
from ground_checks import soil
from mpi4py import MPI
from scipy.optimize import minimize
from support import MISES, block, rollers, solve

import relaxfem as rf
from relaxfem.materials import tensors
from relaxfem.materials.cones import lanes, law
from relaxfem.materials.cones.law import ConicMaterial
from relaxfem.materials.cones.points import ConePoints

pytestmark = pytest.mark.filterwarnings("ignore:From step")


@pytest.mark.parametrize("size", [4, 6])
@pytest.mark.parametrize(
    "law", [soil(5, 30), soil(5, 0), soil(0, 35), soil(5, 20, tensile_strength=1)]
)
def test_the_cones_hold_just_the_stresses_within_the_criterion(law, size):
    stress = np.random.default_rng(size).normal(size=(2000, size)) * 4
    stress[:, 0] = 4 * stress[:, 0] - 20
    low, _, high = np.linalg.eigvalsh(tensors.to_matrix(stress)).T
    phi = math.radians(law.friction_angle)
    within = high - low + (high + low) * math.sin(phi) <= 2 * law.cohesion * math.cos(phi)
    within &= high <= (law.tensile_strength or np.inf)
    points = ConePoints(law.cones(size), 1 / law.stiffness(size), len(stress))
    slack = points.true_slack(lanes.spread(np.hstack([stress, law.auxiliary(stress)])))
    assert 100 < within.sum() < 1900
    assert ((points.margin(slack).ravel()[:2000] >= 0) == within).all()
    assert ((law.strength_used(stress) <= 1) == within).all()


@pytest.mark.parametrize("size", [4, 6])
def test_a_newton_step_meets_its_linear_equations_and_its_length_is_sharp(size):
    law, rng, count = soil(5, 20, 100, tensile_strength=1), np.random.default_rng(0), 200
    points = ConePoints(law.cones(size), 1 / law.stiffness(size), count)
    rows, unknowns = points.matrix.shape
    points.unknowns = lanes.spread(rng.normal(size=(count, unknowns)))
    points.slack = points.split(lanes.spread(rng.normal(size=(count, rows))), 0.1)[0]
    points.dual = points.split(lanes.spread(rng.normal(size=(count, rows))), 0.3)[0]
    strain, step = rng.normal(size=(2, count, size))
    tangent = points.linearise(strain)
    assert points.complementarity(None, 0.0) * points.degree == pytest.approx(
        lanes.dot(points.slack, points.dual).ravel()[:count]
    )
    points.aim(0.05, None)
    assert points.stress(points.step(step)) - points.stress(points.step(None)) == pytest.approx(
        np.matvec(tangent, step)
    )
    change, lengths = points.complete(points.step(step))
    start = points.slack, points.dual, points.unknowns
    points.advance(change, 0.0, lengths)
    margins = np.minimum(points.margin(points.slack), points.margin(points.dual)).ravel()[:count]
    assert margins == pytest.approx(0, abs=1e-6)
    points.slack, points.dual, points.unknowns = start
    points.advance(change, 1.0, np.ones(count))
    assert points.slack == pytest.approx(points.true_slack(points.unknowns))
    total = lanes.gather(points.matrix.T @ points.dual, count)
    assert total[:, :size] + lanes.gather(points.unknowns, count, size) / law.stiffness(
        size
    ) == pytest.approx(strain + step)
    assert total[:, size:] == pytest.approx(0, abs=1e-9)


def returned(law, principal_strain):
    """The nearest admissible principal stresses in the energy norm, by a general optimiser."""
    stiffness = 2 * law.shear_modulus * (np.eye(3) - 1 / 3) + law.bulk_modulus
    trial, weight = stiffness @ principal_strain, np.linalg.inv(stiffness / law.shear_modulus)
    sine, cosine = (
        math.sin(math.radians(law.friction_angle)),
        math.cos(math.radians(law.friction_angle)),
    )

    def margins(s):
        faces = [
            2 * law.cohesion * cosine - (s[i] - s[j]) - (s[i] + s[j]) * sine
            for i, j in itertools.permutations(range(3), 2)
        ]
        return np.r_[faces, (law.tensile_strength or 1e9) - s]

    found = minimize(
        lambda s: (s - trial) @ weight @ (s - trial),
        -np.ones(3),
        jac=lambda s: 2 * weight @ (s - trial),
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-12},
    )
    return found.x


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize(
    ("strain", "cut_off"),
    [
        ((2, -3, 0.3), None),
        ((2, -4, 2), None),
        ((3, -2, -2), None),
        ((3, 3, 2), None),
        ((3, 0.2, -0.5), 1.0),
    ],
    ids=["face", "compression corner", "extension corner", "apex", "cut-off"],
)
def test_a_uniform_strain_returns_to_the_nearest_stress(cell_type, strain, cut_off, tmp_path):
    law, mesh = soil(5, 25, 1e4, tensile_strength=cut_off), block(cell_type, 2, warp=0.15)
    strain = 2e-3 * np.array(strain) * [1, 1, mesh.dim - 2]
    pulled = [
        rf.Boundary(f"{a}1", {a: 1.0}, displacement={a: e})
        for a, e in zip("xyz"[: mesh.dim], strain, strict=False)
    ]
    case = rf.Case(
        mesh=mesh,
        regions=[rf.Region(law)],
        boundaries=rollers(mesh.dim) + pulled,
        probes=[rf.Probe("p", [0.4] * mesh.dim)],
    )
    result = solve(case, tmp_path, comm=MPI.COMM_SELF)
    stress = [result.history[f"p.stress_{a}{a}"][0] for a in "xyz"]
    assert stress == pytest.approx(returned(law, strain), abs=2e-4)
    assert np.asarray(result.mesh()["strength_used"]) == pytest.approx(1, abs=1e-4)


def test_an_element_test_unloads_and_reloads():
    law, ratio = soil(12, 28), passive_ratio(28)
    peak = 100 * ratio + 24 * math.sqrt(ratio)
    test = rf.element_test(law, "triaxial", confining=100, strain=[0.02, 0.016, 0.03], steps=4)
    assert test["stress"][[4, 8, 12]] == pytest.approx([peak, peak - 3e4 * 0.004, peak], rel=1e-8)
    # Associated flow dilates by the passive ratio less one, for each unit of axial flow.
    slope = np.diff(test["volumetric_strain"][[4, 12]]) / 0.01
    assert slope == pytest.approx(1 - ratio, rel=1e-6)
    with pytest.raises(rf.ConvergenceError, match="collapses"):
        rf.element_test(law, "triaxial", confining=100, stress=peak, steps=4)


def test_davis_rule_gives_the_strength_that_is_printed():
    law = soil(10, 30, dilation_angle=0)
    (warning,) = law.warnings()
    assert "cohesion of 8.66 and a friction angle of 26.57°" in warning
    assert "overestimated" in warning
    with pytest.warns(UserWarning, match="Davis"):
        test = rf.element_test(law, "biaxial", confining=50, strain=0.03, steps=3)
    ratio = passive_ratio(math.degrees(math.atan(0.5)))
    assert test["stress"][-1] == pytest.approx(
        50 * ratio + 2 * 10 * math.cos(math.pi / 6) * math.sqrt(ratio)
    )
    assert soil(10, 30, dilation_angle=30).warnings() == []


@dataclass(frozen=True, kw_only=True)
class Mises(ConicMaterial):
    """All that a further conic law needs."""

    radius: float
    model: ClassVar[str] = "mises"

    def cones(self, size):
        x = law.Unknowns(size)
        return law.length_at_most(x.components[1:], self.radius * x.one)


def test_another_conic_law_agrees_with_the_return_map():
    moduli = {"bulk_modulus": MISES.bulk_modulus, "shear_modulus": MISES.shear_modulus}
    laws = (
        Mises(radius=4 * math.sqrt(2 / 3), **moduli),
        rf.Incremental(yield_curve=MISES.yield_curve, **moduli),
    )
    conic, radial = (
        rf.element_test(law, "simple_shear", confining=20, strain=[0.004, -0.002], steps=5)
        for law in laws
    )
    for name in ("stress", "stress_xx", "volumetric_strain"):
        # A gap of 1e-10 bounds the stress to its square root.
        assert conic[name] == pytest.approx(radial[name], abs=2e-5 * np.abs(radial[name]).max())
