"""Each case in tests/faults_of_runs opens with its right result. A second input of each kind follows."""

import re
from dataclasses import replace

import numpy as np
import pytest
from ground_checks import soil
from support import ELASTIC, ROOT, block, commands, layered, rollers, solve, walls

import relaxfem as rf

FAULTS = ROOT / "tests" / "faults_of_runs"
NAMES = sorted(folder.name for folder in FAULTS.iterdir())
ONE = [rf.Stage()]
TWO = [rf.Stage("a"), rf.Stage("b")]
HELD = rf.Schedule(table=[(0, 1), (1, 1)])
BASE = rf.Boundary("base", {"y": 0.0}, displacement={"y": 0.0})
MODULUS = ELASTIC.bulk_modulus + 4 * ELASTIC.shear_modulus / 3


@pytest.fixture(scope="module", params=[1, pytest.param(2, marks=pytest.mark.slow)])
def outcome(request, tmp_path_factory):
    """For a fault's name: its exit status, its messages and its folder."""
    out = tmp_path_factory.mktemp("faults")
    runs = [["run", FAULTS / n / "case.toml", "--out", out / n, "--no-report"] for n in NAMES]
    found = zip(NAMES, commands(runs, request.param), strict=True)
    return {name: (*ranks[0], out / name) for name, ranks in found}


def ruled_out(message):
    return float(re.search(r"shows that load factor (\S+) ", str(message))[1])


def test_a_triaxial_specimen_collapses_at_its_strength(outcome):
    status, message, folder = outcome["false_collapse_with_held_load"]
    limit = (300 + 40 * np.sqrt(3)) / 450
    assert status == 3
    assert 0.95 * limit < rf.load(folder).history["load_factor"][-1] < limit
    assert limit <= ruled_out(message) < 1.01 * limit


def test_sand_with_k0_loads_the_clay_below(outcome):
    _, message, folder = outcome["k0_hides_imbalance"]
    assert "out of balance" in message
    settlement = (80 * 6 + 16 * 18) / (3000 * 0.7 / 1.3 / 0.4)
    assert rf.load(folder).history["p.u_y"] == pytest.approx(-settlement, rel=1e-5)


def test_level_ground_in_survey_coordinates_is_at_rest(outcome):
    result = rf.load(outcome["k0_in_survey_coordinates"][2])
    assert result.summary["warnings"] == []
    assert np.abs(result.mesh(1)["displacement"]).max() < 1e-9


def test_a_road_is_loaded_where_digging_laid_it_bare(outcome):
    history = rf.load(outcome["plane_misses_bared_face"][2]).history
    assert [history["road.load"][-1], history["base.reaction_y"][-1]] == pytest.approx([600, 3880])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("range_cut_short", "the range ends at x = 3, between nodes at 2.4 and 4.8"),
        ("water_depths_as_heights", "'Depth to water (m bgl)' is a depth"),
    ],
)
def test_refusals_name_the_cause(outcome, name, cause):
    status, message, _ = outcome[name]
    assert status == 2
    assert cause in message


def test_half_the_weight_has_half_its_water(outcome):
    history = rf.load(outcome["water_stage_with_growing_weight"][2]).history
    assert history["base.reaction_y"] == pytest.approx([400, 800])
    assert history["p.pore_pressure"] - history["p.stress_yy"] == pytest.approx([80, 160], rel=1e-4)


def squeezed(boundaries, stages=ONE):
    """A block of clay, which carries a difference of 2c = 20 between its two pressures."""
    return rf.Case(block(), [rf.Region(soil(10, 0))], [*rollers(2), *boundaries], stages)


def top(pressure, **when):
    return rf.Boundary("top", {"y": 1.0}, pressure=pressure, schedule=rf.Schedule(**when))


def side(pressure, **when):
    return rf.Boundary("side", {"x": 1.0}, pressure=pressure, schedule=rf.Schedule(**when))


PROP = rf.Boundary("prop", {"x": 1.0}, displacement={"x": -1e-5}, schedule=rf.Schedule(until="b"))
LIFT = replace(top(-10, stage="b", table=HELD.table), name="lift")
COLLAPSES = {
    "late rise": (squeezed([top(40, table=[(0, 0), (0.8, 0.1), (1, 1)])]), 0.8 + 0.2 * 4 / 9),
    "held later": (squeezed([side(15, stage="b", table=HELD.table), top(50, stage="b")], TWO), 0.7),
    "released": (squeezed([side(30, until="b"), top(45), LIFT], TWO), 0.5),
    "prop": (squeezed([PROP, top(30), side(5, stage="b", table=HELD.table)], TWO), None),
}


@pytest.mark.parametrize("name", COLLAPSES)
def test_the_load_factor_that_is_ruled_out_lies_just_past_the_limit(name, tmp_path):
    case, limit = COLLAPSES[name]
    with pytest.raises(rf.ConvergenceError, match="collapses") as stop:
        solve(case, tmp_path)
    if limit is None:  # The prop's thrust falls linearly, and 30 on top needs 10 from the side.
        thrust = -rf.load(tmp_path).history["prop.reaction_x"][0]
        limit = 1 - 5 / thrust
    assert limit <= ruled_out(stop.value) < 1.01 * limit


def test_a_held_load_that_is_too_much_is_named(tmp_path):
    with pytest.raises(rf.ConvergenceError, match=r"load factor 0 cannot.*held load"):
        solve(squeezed([top(30, table=HELD.table)]), tmp_path)


def test_a_very_soft_elastic_layer_is_no_mechanism(tmp_path):
    """Bonded to the clay, it takes what the clay cannot: all beyond 2c = 20 of the pressure."""
    soft = rf.Elastic.from_young(young_modulus=1e3, poisson_ratio=0.0)
    regions = [rf.Region(soil(10, 0, 1e10), "lower"), rf.Region(soft, "upper")]
    push = rf.Boundary("push", {"x": 1.0, "y": [0, 0.5]}, pressure=24)
    case = rf.Case(layered(block("quadrilateral", 2)), regions, [*rollers(2), push])
    assert solve(case, tmp_path).history["x0.reaction_x"][-1] == pytest.approx(12)


def column(regions, more=(), **options):
    """The unit block between smooth walls, with the groups lower and upper."""
    probes = [rf.Probe("low", (0.3, 0.1)), rf.Probe("high", (0.3, 0.75))]
    mesh = layered(block("triangle", 4))
    return rf.Case(mesh, regions, [BASE, *walls(2), *more], probes=probes, **options)


def test_k0_under_a_weight_that_leans_is_out_of_balance(tmp_path):
    result = solve(column([rf.Region(ELASTIC, body_force=(1, -2), k0=0.5)]), tmp_path)
    assert "out of balance" in result.summary["warnings"][0]
    assert result.history["low.u_x"] > 0.05 / MODULUS


def test_a_layer_without_k0_on_top_leaves_the_ground_level(tmp_path):
    regions = [
        rf.Region(ELASTIC, "lower", unit_weight=2, k0=0.5),
        rf.Region(ELASTIC, "upper", unit_weight=0),
    ]
    result = solve(column(regions), tmp_path)
    assert result.summary["warnings"] == []
    assert result.history["low.stress_yy"] == pytest.approx(-0.8)


def test_a_plane_column_far_from_the_origin_is_at_rest(tmp_path):
    mesh = block("triangle", 4, warp=0.2)
    x, y = 5432100.7, 1234.5
    last_digits = np.random.default_rng(0).integers(-2, 3, mesh.points.shape) * np.spacing([x, y])
    sides = [rf.Boundary(f"x{k}", {"x": x + k}, displacement={"x": 0}) for k in (0, 1)]
    case = rf.Case(
        replace(mesh, points=mesh.points + np.array([x, y]) + last_digits),
        [rf.Region(ELASTIC, unit_weight=1.5, saturated_unit_weight=2.0, k0=0.5)],
        [replace(BASE, where={"y": y}), *sides],
        water=rf.Water(level=y + 0.6, unit_weight=1.0),
    )
    result = solve(case, tmp_path)
    assert result.summary["warnings"] == []
    assert np.abs(result.mesh()["displacement"]).max() < 1e-10


@pytest.mark.parametrize(
    ("table", "shares"),
    [(HELD.table, [1, 1]), ([(0, 0), (0.5, 1.5), (1, 0.5)], [1.5, 0.5])],
    ids=["held", "table"],
)
def test_a_weight_that_comes_on_in_new_water_is_in_that_water(table, shares, tmp_path):
    case = column(
        [rf.Region(ELASTIC, unit_weight=2.0, schedule=rf.Schedule(table=table))],
        stages=[rf.Stage(steps=2, water=rf.Water(level=0.5))],
        water=rf.Water(level=1.0, unit_weight=1.0),
    )
    history = solve(case, tmp_path).history
    assert history["base.reaction_y"] == pytest.approx(2 * np.array(shares))
    assert history["low.pore_pressure"] == pytest.approx(0.4 * np.array(shares))


@pytest.mark.parametrize("weight_stage", ["rest", "fill"])
def test_fill_takes_the_place_of_open_water(weight_stage, tmp_path):
    fill = rf.Region(ELASTIC, "upper", unit_weight=2.0, schedule=rf.Schedule(weight_stage))
    case = column(
        [rf.Region(ELASTIC, "lower", unit_weight=2.0), fill],
        stages=[rf.Stage("rest"), rf.Stage("fill", 2, add="upper")],
        water=rf.Water(level=2.0, unit_weight=1.0),
    )
    history = solve(case, tmp_path).history
    assert history["base.reaction_y"] == pytest.approx([2.5, 2.75, 3.0])
    total = history["high.pore_pressure"] - history["high.stress_yy"]
    assert total[1:] == pytest.approx([1.25 + 0.125, 1.25 + 0.25])
