"""The checks, on fields that are known without a solver, and on spoilt copies of them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ground_checks import soil
from scipy.optimize import linprog
from support import ELASTIC, block, layered, rollers

import relaxfem as rf
from relaxfem.bounds import adapting
from relaxfem.materials.strength import Strength
from relaxfem.model.bounds_problem import pose
from relaxfem.model.cell_loads import CellLoads
from relaxfem.proofs import Unproven, as_sizes, outline, outwards
from relaxfem.proofs.criterion import Criterion
from relaxfem.proofs.mechanism import Mechanism
from relaxfem.proofs.stress_field import StressField

LID = rf.Boundary("lid", {"y": 1.0}, pressure=1.0)


def conditions_of(case, load="lid"):
    posed = pose(case, None, load)
    return CellLoads(posed.question, posed.ground)


def pressed(cell_type="triangle", angle=0):
    mesh = block(cell_type, 3, warp=0.2)
    return conditions_of(rf.Case(mesh, [rf.Region(soil(1, angle))], [*rollers(mesh.dim), LID]))


def two_layers(lower, upper, *boundaries):
    regions = [rf.Region(lower, "lower"), rf.Region(upper, "upper")]
    return rf.Case(layered(block("triangle", 4)), regions, boundaries)


def uniaxial(cell_loads, size):
    return np.tile(np.diag([0.0, -size]), (len(cell_loads.ground.cells), 3, 1, 1))


def lower_bound(cell_loads, stress):
    try:
        return StressField(cell_loads, stress, cell_loads.pore_pressure).lower_bound()
    except Unproven:
        return None


def upper_bound(cell_loads, velocity):
    try:
        return Mechanism(cell_loads, velocity).upper_bound(1.0)
    except Unproven:
        return None


def test_a_stress_field_must_be_in_equilibrium_and_within_the_strength():
    cell_loads = pressed()
    unit = uniaxial(cell_loads, 1.0)
    assert lower_bound(cell_loads, 1.99999 * unit) == pytest.approx(1.99999)
    assert lower_bound(cell_loads, 2.000001 * unit) is None
    for cell in range(len(unit)):
        spoilt = 1.99 * unit
        spoilt[cell, cell % 3] += 1e-3 * np.eye(2)
        assert lower_bound(cell_loads, spoilt) is None


def test_what_a_field_misses_is_charged_against_its_bound():
    cell_loads = replace(pressed().question, load=None), pressed().ground
    cell_loads = CellLoads(*cell_loads)
    stress, proved = uniaxial(cell_loads, 1.0), []
    for miss in (0.0, 1e-6, 1e-5):
        stress[0, 0, 0, 0] = miss
        proved.append(lower_bound(cell_loads, stress))
    assert 2 - 1e-5 < proved[0] < 2 and proved[1] < 2 - 2e-5 and 1.99 < proved[2] < 2 - 2e-4


@pytest.mark.parametrize("rock", [1e3, 1e9, 1e15])
def test_rock_with_a_stress_of_its_own_loosens_no_tolerance(rock):
    wall = rf.Boundary("wall", {"x": 1, "y": [0, 0.5]}, displacement={"x": 0})
    cell_loads = conditions_of(two_layers(soil(rock, 0), soil(1, 0), *rollers(2), wall, LID))
    in_rock = cell_loads.ground.region == 0

    def locked(size):
        stress = uniaxial(cell_loads, size)
        stress[in_rock, :, 0, 0] = -rock
        return stress

    assert lower_bound(cell_loads, locked(2.001)) is None
    assert rock > 1e3 or lower_bound(cell_loads, locked(1.99)) == pytest.approx(1.99)
    unbalanced = locked(1.9)
    unbalanced[in_rock, :, 1, 1] = -1.8
    assert lower_bound(cell_loads, unbalanced) is None


def test_a_huge_load_on_rock_loosens_no_tolerance():
    wall = rf.Boundary("wall", {"x": 1, "y": [0, 0.5]}, pressure=1e12)
    case = two_layers(
        soil(1e15, 0), soil(1, 30), *rollers(2), wall, replace(LID, pressure=2 * 3**0.5)
    )
    cell_loads = conditions_of(case, None)
    stress = uniaxial(cell_loads, 2 * 3**0.5)
    stress[cell_loads.ground.region == 0, :, 0, 0] = -1e12
    assert not StressField(cell_loads, stress, cell_loads.pore_pressure).stands(1.001)


def test_only_a_stress_that_needs_no_cohesion_shows_confinement():
    wall = rf.Boundary("wall", {"x": 1}, displacement={"x": 0})
    cell_loads = conditions_of(
        rf.Case(block(), [rf.Region(soil(1e9, 0))], [*rollers(2), wall, LID])
    )
    stress, dry = uniaxial(cell_loads, 1e3), cell_loads.pore_pressure
    with pytest.raises(Unproven, match="needs cohesion"):
        StressField(cell_loads, stress, dry).require_confined()
    stress[..., 0, 0] = -1e3
    StressField(cell_loads, stress, dry).require_confined()


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
@pytest.mark.parametrize(("angle", "spread", "exact"), [(0, 1, 2), (30, 3, 2 * 3**0.5)])
def test_a_mechanism_must_obey_the_flow_rule_and_the_supports(cell_type, angle, spread, exact):
    cell_loads = pressed(cell_type, angle)
    nodes = cell_loads.ground.nodes()

    def proved(rates, shift=0.0):
        return upper_bound(cell_loads, nodes * rates[: nodes.shape[2]] + shift)

    assert proved([spread, -1, 0]) == pytest.approx(exact)
    assert exact < proved([(1 - 1e-5) * spread, -1, 0]) < 1.01 * exact  # The miss is charged.
    assert proved([0.99 * spread, -1, 0]) is None
    assert proved([spread, -1, 0], shift=-1e-9) is None
    assert proved([-1, spread, 0]) is None


@pytest.mark.parametrize("upper", [soil(1e9, 40), ELASTIC])
@pytest.mark.parametrize("angle", [0, 25])
def test_a_block_slides_on_a_jump_in_the_weaker_material(upper, angle):
    base = rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})
    push = rf.Boundary("push", {"y": 1}, traction=[1, 0])
    cell_loads = conditions_of(
        two_layers(soil(2, angle), upper, base, replace(LID, pressure=3), push), "push"
    )
    nodes, slope = cell_loads.ground.nodes(), math.tan(math.radians(angle))
    on_top = (cell_loads.ground.region == 1)[:, None, None] * np.ones_like(nodes)
    assert upper_bound(cell_loads, on_top * [1, slope]) == pytest.approx(2 + 3 * slope)
    assert upper_bound(cell_loads, on_top * [1, slope - 0.01]) is None
    stretched = upper_bound(cell_loads, on_top * ([1, slope] + 1e-7 * nodes * [1, 0]))
    assert stretched is None if upper is ELASTIC else stretched > 50


def test_the_dissipation_is_the_most_work_of_a_safe_stress():
    random = np.random.default_rng(5)
    for _ in range(60):
        angle, cohesion = random.choice([0, 1e-6, 20, 45]), random.uniform(0.1, 3)
        cut_off, rates = random.choice([math.inf, 0.0, 0.05]), np.sort(random.normal(size=3))
        sine, radius = math.sin(math.radians(angle)), cohesion * math.cos(math.radians(angle))
        # The unknowns are the three stresses and the circle's upper end.
        rows = np.block(
            [[np.eye(3), -np.ones((3, 1))], [(sine - 1) * np.eye(3), np.full((3, 1), 1 + sine)]]
        )
        limits = [(None, None)] * 3 + [(-50, min(cut_off, 50))]
        most = -linprog(-np.r_[rates, 0], rows, np.repeat([0, 2 * radius], 3), bounds=limits).fun
        criterion = Criterion.reduced(
            [Strength(cohesion, angle, angle, cut_off)], np.zeros(1, int), 1.0, cohesion
        )
        assert criterion.dissipation(rates[None], 50.0)[0] == pytest.approx(most, abs=1e-6)


def test_rounding_goes_outwards():
    for value in np.random.default_rng(0).normal(size=200) * np.logspace(-9, 9, 200):
        low, high = outwards(value, up=False), outwards(value, up=True)
        assert low < value < high < low + 3e-4 * abs(value)


def test_bounds_on_a_signed_force_hold_its_size():
    for lower, force, upper in np.sort(np.random.default_rng(1).normal(size=(50, 3))):
        least, most = as_sizes(lower, upper)
        assert least <= abs(force) <= most
        for least, most in (as_sizes(lower, None), as_sizes(None, upper if upper < 0 else None)):
            assert (least or 0) <= abs(force) <= (math.inf if most is None else most)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_random_refinement_keeps_the_body_whole(cell_type):
    cell_loads, random = pressed(cell_type), np.random.default_rng(3)
    body = cell_loads.ground
    for _ in range(4):
        errors = random.random(len(body.cells)) ** 8
        body = adapting.refined(body, adapting.SingularPoints(np.arange(2)), errors, 10**5)
    facets = body.facets
    assert body.volumes.min() > 0 and body.volumes.sum() == pytest.approx(1)
    assert facets.areas[~facets.inner].sum() == pytest.approx(2 * body.dim)
    assert facets.areas @ CellLoads(cell_loads.question, body).load[:, 0, 1] == pytest.approx(-1)


def test_stored_triangles_must_be_the_body():
    strip = replace(LID, where={"y": 1.0, "x": [0, 0.25]})
    case = two_layers(soil(1, 0), soil(2, 0), *rollers(2), strip)
    cell_loads = conditions_of(case)

    def taken(points, cells):
        return outline.as_ground(cell_loads.question, cell_loads.ground, points, cells)

    other = block("triangle", 8)
    ground = taken(other.points, other.cells)
    assert ground.volumes @ ground.region == pytest.approx(0.5)
    assert ground.facets.areas[ground.facets_of(2)].sum() == pytest.approx(0.25)
    inner = np.abs(other.points[other.cells].mean(axis=1) - 0.3).max(axis=1).argmin()
    twice = np.vstack([other.points] * 2), np.vstack([other.cells, other.cells + len(other.points)])
    spoilt = {
        "outline": [
            (other.points, np.delete(other.cells, inner, axis=0)),
            (other.points * (1 - 1e-6), other.cells),
        ],
        "layer": [(block("triangle", 3).points, block("triangle", 3).cells)],
        "folded": [(other.points, other.cells[:, ::-1])],
        "lacks a part": [twice],
        "boundary 'lid'": [(block("triangle", 2).points, block("triangle", 2).cells)],
    }
    for words, meshes in spoilt.items():
        for mesh in meshes:
            with pytest.raises(Unproven, match=words):
                taken(*mesh)
