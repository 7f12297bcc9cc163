"""The checks, on fields that are known without a solver, and on spoilt copies of them."""

import numpy as np
import pytest
from ground_checks import soil
from support import block, rollers

import relaxfem as rf
from relaxfem.analyses.collapse import adapting, checks, ground
from relaxfem.analyses.collapse.question import pose
from relaxfem.meshing import reference, topology
from relaxfem.model.problem import prepare


def posed(cell_type="triangle", angle=0):
    mesh = block(cell_type, 3, warp=0.2)
    lid = rf.Boundary("lid", {"y": 1.0}, pressure=1.0)
    case = rf.Case(
        mesh=mesh, regions=[rf.Region(soil(1, angle))], boundaries=[*rollers(mesh.dim), lid]
    )
    problem = prepare(case)
    question, body = pose(case, problem, None, "lid")[0], ground.at_stage(case, problem, 0)[0]
    return question, body, question.conditions(body)


def test_a_stress_field_must_be_in_equilibrium_and_within_the_strength():
    given = posed()
    unit = np.tile(np.diag([0.0, -1.0]), (len(given[1].cells), 3, 1, 1))
    assert checks.lower_bound(*given, 2 * unit, 2.0) == 2.0
    assert checks.lower_bound(*given, 2.0001 * unit, 2.0001) is None
    assert checks.lower_bound(*given, 1.9 * unit, 1.9001) is None
    for cell in range(len(unit)):
        spoilt = unit.copy()
        spoilt[cell, cell % 3] += 1e-4 * np.eye(2)
        assert checks.lower_bound(*given, spoilt, 1.0) is None


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
@pytest.mark.parametrize(("angle", "spread", "exact"), [(0, 1, 2), (30, 3, 2 * 3**0.5)])
def test_a_mechanism_must_obey_the_flow_rule_and_the_supports(cell_type, angle, spread, exact):
    question, body, conditions = posed(cell_type, angle)
    nodes = (
        reference.shape_functions(cell_type, 1, reference.node_points(cell_type, 2))
        @ body.points[body.cells]
    )

    def proved(rates, shift=0.0):
        velocity = nodes * rates[: body.dim] + shift
        balance = checks.balance(
            question, body, conditions, velocity, 1.0, np.full(len(nodes), 4.0)
        )
        return checks.upper_bound(question, balance, 1.0)

    assert proved([spread, -1, 0]) == pytest.approx(exact)
    assert proved([0.99 * spread, -1, 0]) is None
    assert proved([spread, -1, 0], shift=-0.01) is None
    assert proved([-1, spread, 0]) is None


def test_rounding_goes_outwards():
    for value in np.random.default_rng(0).normal(size=200) * np.logspace(-9, 9, 200):
        low, high = checks.outwards(value, up=False), checks.outwards(value, up=True)
        assert low < value < high < low + 3e-4 * abs(value)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_random_refinement_keeps_the_body_whole(cell_type):
    question, body, _ = posed(cell_type)
    random = np.random.default_rng(3)
    for _ in range(4):
        body = adapting.refined(
            body, np.arange(2 * (body.dim == 2)), random.random(len(body.cells)) ** 8, 10**5
        )
    facets = topology.facets(body.mesh)
    areas = (
        body.dim
        * body.volumes[facets.members[:, 0]]
        * np.linalg.norm(body.gradients[*facets.members.T], axis=1)
    )
    assert body.volumes.min() > 0 and body.volumes.sum() == pytest.approx(1)
    assert areas[facets.uses == 1].sum() == pytest.approx(2 * body.dim)
    assert areas @ question.conditions(body).load[:, 1] == pytest.approx(-1)
