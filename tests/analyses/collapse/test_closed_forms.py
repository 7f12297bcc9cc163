import math
from dataclasses import replace

import collapse_cases as cases
import numpy as np
import pytest
import random_slopes
from closed_forms import compressive_strength, prandtl_factor, thick_cylinder_limit
from collapse_checks import solved
from ground_checks import soil
from scipy.optimize import brentq
from support import CELL_TYPES, ELASTIC, MISES, block, layered, rollers

import relaxfem as rf


def pressed(law, cell_type="triangle", analysis=None, **top):
    mesh = block(cell_type, 2)
    lid = rf.Boundary("footing", {"y": 1.0}, **top or {"pressure": 2.0})
    options = {"analysis": analysis} if analysis else {}
    return rf.Case(
        mesh=mesh, regions=[rf.Region(law)], boundaries=[*rollers(mesh.dim), lid], **options
    )


def holds(found, exact, width=0.01):
    return found.lower <= exact <= found.upper <= (1 + width) * found.lower


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_unconfined_compression(cell_type):
    found, exact = (
        solved(pressed(soil(3, 25), cell_type), max_cells=500),
        compressive_strength(3, 25) / 2,
    )
    assert exact <= found.upper <= 1.005 * exact
    if block(cell_type).dim == 2:
        assert holds(found, exact) and found.estimate is None
    else:
        assert found.lower is None and found.estimate == pytest.approx(exact, rel=0.003)


@pytest.mark.parametrize(
    ("law", "stress"), [(soil(3, 25), compressive_strength(3, 25)), (MISES, 4.0)]
)
def test_a_cylinder_gets_an_estimate_and_no_bound(law, stress):
    found = solved(pressed(law, analysis="axisymmetric", displacement={"y": -0.1}))
    assert found.estimate == pytest.approx(math.pi * stress, rel=0.003)
    assert found.lower is found.upper is None and "not a bound" in found.verdict


def test_von_mises_takes_part_as_itself():
    assert holds(solved(pressed(MISES)), 4 / math.sqrt(3))


def test_a_cut_off_limits_a_pull():
    assert holds(solved(pressed(soil(3, 25, tensile_strength=0.5), traction=[0, 2.0])), 0.25)


@pytest.mark.parametrize("dilation", [None, 0.0])
@pytest.mark.parametrize("pressure", [0.7, 30.0])
def test_the_factor_divides_cohesion_and_friction_before_davis(pressure, dilation):
    def strength(factor):
        angle = math.atan(math.tan(math.radians(25)) / factor)
        share = 1.0 if dilation is None else math.cos(angle)
        return compressive_strength(
            3 / factor * share, math.degrees(math.atan(share * math.tan(angle)))
        )

    case = pressed(soil(3, 25, dilation_angle=dilation), pressure=pressure)
    found = solved(replace(case, boundaries=case.boundaries[::-1]))
    assert holds(found, brentq(lambda factor: strength(factor) - pressure, 0.05, 50))
    assert ("Davis" in " ".join(found.warnings)) == (dilation is not None)
    assert ("does not stand" in found.verdict) == (pressure == 30)


@pytest.mark.parametrize("water", [0.0, 10.0])
@pytest.mark.parametrize(("motion", "coefficient"), [(-1, 3), (1, 1 / 3)])
def test_rankines_forces_include_the_water(motion, coefficient, water):
    mesh = block("triangle", 4)
    case = rf.Case(
        mesh=replace(mesh, points=mesh.points * [3, 1]),
        regions=[rf.Region(soil(0, 30), unit_weight=20)],
        boundaries=[*rollers(2), rf.Boundary("footing", {"x": 3}, displacement={"x": motion})],
        water=rf.Water(level=1, unit_weight=water) if water else None,
    )
    found = solved(case)
    assert holds(found, (coefficient * (20 - water) + water) / 2)
    assert ("against the motion" in found.verdict) == (motion > 0)


def test_an_elastic_part_never_fails_and_a_removed_one_is_gone(tmp_path):
    case = replace(
        pressed(soil(3, 0)),
        mesh=layered(block("triangle", 4)),
        regions=[rf.Region(soil(3, 0), "lower"), rf.Region(ELASTIC, "upper")],
    )
    # The rigid lid is rough, which adds to the 2c of a smooth one.
    found = solved(case, width=0.03)
    assert 1.1 * 3 < found.lower <= found.upper < 2 * 3
    side = rf.Boundary("side", {"x": 1, "y": [0, 0.5]}, pressure=2.0)
    dug = replace(
        case,
        boundaries=[*rollers(2), side],
        stages=[rf.Stage("whole"), rf.Stage("dug", remove=["upper"])],
    )
    quiet = {"load": "side", "report": False, "progress": False, "width": 0.03}
    assert holds(rf.capacity(dug, tmp_path / "last", **quiet), 3.0, 0.03)
    assert rf.capacity(dug, tmp_path / "first", stage="whole", **quiet).lower > 3.3


def test_a_horizontal_body_force_tilts_sand():
    case = cases.standing(cases.section([*cases.GENTLE, (44, 0)], -5), [soil(0, 35)])
    shaken = replace(case, regions=[rf.Region(soil(0, 35), body_force=[2, -20])])
    exact = math.tan(math.radians(35)) / math.tan(math.atan(0.5) + math.atan(0.1))
    assert holds(solved(shaken, width=0.04), exact, 0.04)


@pytest.mark.parametrize("name", ["Griffiths and Lane 1", "Vertical cut"])
def test_slopes_overlap_their_known_brackets(name):
    case, (low, high), _ = cases.SLOPES[name]()
    found = solved(case, width=0.02)
    assert found.lower <= high and low <= found.upper <= 1.02 * found.lower


def test_prandtls_footing_gets_its_fan():
    assert holds(solved(cases.prandtl(0).case, width=0.03), prandtl_factor(0), 0.03)


def test_a_curved_hole_is_followed_and_said_to_be_a_polygon():
    bore = rf.Boundary("footing", "bore", pressure=1.0)
    found = solved(
        rf.Case(
            mesh=cases.quarter_ring(2, 0.4),
            regions=[rf.Region(soil(1, 0))],
            boundaries=[*rollers(2), bore],
        )
    )
    assert [found.lower, found.upper] == pytest.approx([thick_cylinder_limit(1, 2)] * 2, rel=0.01)
    assert "polygon" in " ".join(found.notes)


@pytest.mark.parametrize("seed", [2, 5])
def test_random_slopes_keep_their_bracket_when_mirrored_in_other_units(seed):
    found, other = (
        solved(random_slopes.slope(seed, *how), width=0.06) for how in ((), (-1, 1e3, 1e-3))
    )
    assert random_slopes.faults(found) == random_slopes.faults(other) == []
    assert np.maximum(found.lower, other.lower) <= np.minimum(found.upper, other.upper)


@pytest.mark.parametrize("seed", [28, 30, 61])
def test_sand_under_seepage_converges_however_low_its_bound(seed):
    found = solved(random_slopes.slope(seed), max_cells=1)
    assert random_slopes.faults(found) == [] and max(found.levels[0]["factorizations"]) < 60


@pytest.mark.parametrize(("seed", "factor"), [(164, 8.7), (189, 13.3)])
def test_a_factor_far_above_the_start_is_found(seed, factor):
    assert holds(solved(random_slopes.slope(seed), max_cells=1), factor, 1.0)


def test_a_rough_footing_on_sand_holds_martins_factor():
    ground = cases.standing(cases.section([(0, 0), (1, 0), (8, 0)], -4), [soil(0, 30)], weight=1)
    assert holds(
        solved(cases.footing(ground, {"y": 0, "x": [0, 1]}, rough=True), max_cells=700), 14.75, 1.0
    )


@pytest.mark.slow
def test_tetrahedra_without_friction_give_a_checked_bound_and_an_estimate_that_does_not_lock():
    found = solved(cases.square(), max_cells=1)
    assert 5.14 < found.estimate < 6.2 and found.estimate < found.upper


@pytest.mark.slow
def test_with_friction_a_solids_estimate_lies_below_its_upper_bound():
    mesh = cases.section(cases.GENTLE, 0, cells=100, thickness=2)
    found = solved(cases.standing(mesh, [soil(10, 20)]), max_cells=1)
    assert 1.37 < found.estimate < 0.99 * found.upper


@pytest.mark.slow
def test_load_steps_agree_with_the_bracket():
    assert random_slopes.against_load_steps(random_slopes.slope(5), 0.06) == (True, False)
