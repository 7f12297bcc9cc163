"""Initial stress, water, and stages that change the body."""

from dataclasses import replace

import interruptions
import numpy as np
import pytest
from ground_checks import soil
from support import (
    CELL_TYPES,
    ELASTIC,
    MISES,
    REFERENCE,
    ROOT,
    block,
    commands,
    layered,
    solve,
    walls,
)

import relaxfem as rf
from relaxfem.model.problem import prepare
from relaxfem.stepping.step_solver import StepSolver
from relaxfem.studies.plate import SOIL

MODULUS = ELASTIC.bulk_modulus + 4 * ELASTIC.shear_modulus / 3


def column(regions, cell_type="triangle", more=(), warp=0.0, **options):
    """The unit block between smooth walls, with the groups lower and upper."""
    mesh = layered(block(cell_type, 4 if cell_type in ("triangle", "quadrilateral") else 2, warp))
    up = "xyz"[mesh.dim - 1]
    base = rf.Boundary("base", {up: 0.0}, displacement={up: 0.0})
    probes = [
        rf.Probe(name, [0.3] * (mesh.dim - 1) + [z])
        for name, z in (("low", 0.1), ("mid", 0.5), ("top", 1.0))
    ]
    return rf.Case(
        mesh=mesh,
        regions=regions,
        boundaries=[base, *walls(mesh.dim), *more],
        **{"probes": probes} | options,
    )


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("law", [ELASTIC, MISES, SOIL, soil(0.1, 30)], ids=lambda law: law.model)
def test_level_ground_starts_at_rest(cell_type, law, tmp_path):
    regions = [
        rf.Region(law, "upper", unit_weight=1.8, saturated_unit_weight=2.0, k0=0.7),
        rf.Region(law, "lower", unit_weight=2.1, k0=0.8),
    ]
    result = solve(
        column(regions, cell_type, water=rf.Water(level=0.83, unit_weight=1.0)), tmp_path
    )
    history, up = result.history, "xyz"[len(result.summary["input"]["probe"][0]["at"]) - 1]
    assert np.abs(result.mesh()["displacement"]).max() < 1e-9
    assert np.abs(result.mesh()["strain"]).max() < 1e-9
    assert result.summary["warnings"] == []
    vertical = 0.17 * 1.8 + 0.33 * 1.0 + 0.4 * 1.1
    assert [history[f"low.stress_{up}{up}"][0], history["low.stress_xx"][0]] == pytest.approx(
        [-vertical, -0.8 * vertical], rel=0.01
    )
    assert history["low.pore_pressure"] == pytest.approx(0.73)
    assert history[f"base.reaction_{up}"] == pytest.approx(0.17 * 1.8 + 0.33 * 2.0 + 0.5 * 2.1)


@pytest.mark.parametrize("analysis", ["plane_strain", "axisymmetric"])
def test_level_ground_with_a_curved_group_in_it_starts_at_rest(analysis, tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, -10, 0, 12, 10}; Disk(2) = {5, -5, 0, 2}; Coherence;\n'
    )
    held = [rf.Boundary(str(x), {"x": x}, displacement={"x": 0}) for x in (0, 12)]
    case = rf.Case(
        mesh=tmp_path / "a.geo",
        analysis=analysis,
        regions=[rf.Region(soil(1, 30), unit_weight=19, k0=0.5)],
        boundaries=[*held, rf.Boundary("base", {"y": -10}, displacement={"x": 0, "y": 0})],
        water=rf.Water(level=-3.3, unit_weight=10),
    )
    assert np.abs(solve(case, tmp_path / "out").mesh()["displacement"]).max() < 1e-8


@pytest.mark.parametrize(
    ("cell_type", "analysis"), [*((c, None) for c in CELL_TYPES), ("triangle", "axisymmetric")]
)
@pytest.mark.parametrize("k0", [None, 0.5])
def test_under_open_water_the_base_carries_soil_and_water(cell_type, analysis, k0, tmp_path):
    region = rf.Region(ELASTIC, unit_weight=1.5, saturated_unit_weight=2.0, k0=k0)
    case = column(
        [region], cell_type, warp=0.1, analysis=analysis, water=rf.Water(level=3.0, unit_weight=1.0)
    )
    history, up = solve(case, tmp_path).history, "xyz"[case.mesh.dim - 1]
    assert history[f"base.reaction_{up}"] == pytest.approx(4.0 * (np.pi if analysis else 1.0))
    assert history[f"top.u_{up}"] == pytest.approx(0.0 if k0 else -0.5 / MODULUS, abs=1e-7)
    if not analysis:  # 2.5 of water on each wall, and the soil's own thrust
        assert history["x0.reaction_x"] == pytest.approx(2.5 + 0.5 * (k0 or 3 / 7))


def test_lowering_the_water_loads_the_skeleton(tmp_path):
    stages = [rf.Stage("rest"), rf.Stage("pumping", 2, water=rf.Water(level=0.5))]
    case = column(
        [rf.Region(ELASTIC, unit_weight=2.0, k0=0.5)],
        stages=stages,
        water=rf.Water(level=1.0, unit_weight=1.0),
    )
    history = solve(case, tmp_path).history
    assert history["top.u_y"] == pytest.approx(np.array([0, -0.1875, -0.375]) / MODULUS, abs=1e-12)
    assert history["low.pore_pressure"] == pytest.approx([0.9, 0.65, 0.4])
    assert history["base.reaction_y"] == pytest.approx(2.0)


def test_another_axis_can_point_up(tmp_path):
    case = column(
        [rf.Region(ELASTIC, unit_weight=2.0, k0=0.5)],
        "tetrahedron",
        up="x",
        water=rf.Water(level=0.5, unit_weight=1.0),
    )
    lid = rf.Boundary("lid", {"z": 1.0}, displacement={"z": 0.0})
    history = solve(replace(case, boundaries=[*case.boundaries, lid]), tmp_path).history
    assert history["low.stress_xx"] == pytest.approx(-(2 * 0.7 - 0.2))
    assert history["low.stress_zz"] == pytest.approx(-0.6)


def test_an_elastic_excavation_does_not_depend_on_the_number_of_cuts(tmp_path):
    case = rf.read_case(REFERENCE / "pit.toml")
    case = replace(
        case,
        regions=[replace(region, material=ELASTIC) for region in case.regions],
        water=replace(case.water, level=-1.3),
    )
    two = solve(case, tmp_path / "two")
    one = solve(replace(case, stages=[rf.Stage("all", remove=["cut1", "cut2"])]), tmp_path / "one")
    for name in ("displacement", "stress"):
        assert (
            np.abs(one.mesh()[name] - two.mesh()[name]).max()
            < 1e-6 * np.abs(one.mesh()[name]).max()
        )
    assert one.history["base.reaction_y"][-1] == pytest.approx(two.history["base.reaction_y"][-1])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_cells_that_go_and_come_back(cell_type, tmp_path):
    stages = [
        rf.Stage("dig", 2, remove="upper"),
        rf.Stage("fill", 2, add="upper"),
        rf.Stage("swap", remove="upper", add="upper"),
    ]
    result = solve(
        column([rf.Region(ELASTIC, unit_weight=2.0, k0=1.0)], cell_type, stages=stages), tmp_path
    )
    history, up = result.history, "xyz"[len(result.summary["input"]["probe"][0]["at"]) - 1]
    assert history[f"base.reaction_{up}"] == pytest.approx([1.5, 1, 1.5, 2, 2])
    assert history[f"mid.u_{up}"] * MODULUS == pytest.approx([0.25, 0.5, 0.25, 0, 0], abs=1e-9)
    assert np.isnan(history[f"top.u_{up}"][:2]).all()
    assert history[f"top.u_{up}"][3] * MODULUS == pytest.approx(-0.75)
    half = result.summary["cells"] // 2
    assert [result.mesh(step).n_cells for step in (2, 3)] == [half, 2 * half]
    assert result.mesh(2).points[:, "xyz".index(up)].max() == pytest.approx(0.5)


def test_added_cells_arrive_free_of_stress_and_take_later_loads(tmp_path):
    load = rf.Boundary("load", {"y": 1.0}, pressure=3.0, schedule=rf.Schedule("use"))
    early = rf.Boundary("early", {"y": 0.5}, pressure=1.0, schedule=rf.Schedule(until="fill"))
    stages = [rf.Stage("ground"), rf.Stage("fill", add=["upper"]), rf.Stage("use")]
    case = column(
        [rf.Region(ELASTIC, unit_weight=2.0)],
        more=[load, early],
        stages=stages,
        probes=[rf.Probe("p", (0.3, 0.75))],
    )
    history = solve(case, tmp_path).history
    assert history["base.reaction_y"] == pytest.approx([2, 2, 5])
    assert history["p.stress_yy"][1:] == pytest.approx([-0.5, -3.5])
    assert history["p.stress_xx"][1:] == pytest.approx(np.array([-0.5, -3.5]) * 3 / 7)
    assert history["p.strain_yy"][1:] * MODULUS == pytest.approx([-0.5, -3.5])


def test_a_support_ends_at_a_stage(tmp_path):
    prop = rf.Boundary(
        "prop", {"y": 1.0}, displacement={"y": 0.0}, schedule=rf.Schedule(until="strike")
    )
    stages = [rf.Stage("weight"), rf.Stage("strike", 2), rf.Stage("after")]
    history = solve(
        column([rf.Region(ELASTIC, unit_weight=2.0)], more=[prop], stages=stages), tmp_path
    ).history
    assert history["prop.reaction_y"] == pytest.approx([1, 0.5, 0, 0], abs=1e-9)
    assert history["base.reaction_y"] == pytest.approx([1, 1.5, 2, 2])
    assert history["top.u_y"] * MODULUS == pytest.approx([0, -0.5, -1, -1], abs=1e-9)


def test_an_initial_stress_out_of_balance_is_reported_and_released(tmp_path):
    region = rf.Region(ELASTIC, initial_stress={"xx": -1, "yy": -2, "zz": -1})
    result = solve(column([region], stages=[rf.Stage(steps=2)]), tmp_path)
    assert "out of balance by" in result.summary["warnings"][0]
    assert result.history["top.u_y"] * MODULUS == pytest.approx([1, 2])
    held = rf.Boundary(
        "held", {"y": 1.0}, pressure=2.0, schedule=rf.Schedule(table=[(0, 1), (1, 1)])
    )
    result = solve(column([region], more=[held]), tmp_path)
    assert (result.summary["warnings"], result.history["top.u_y"][0]) == (
        [],
        pytest.approx(0, abs=1e-12),
    )


def test_a_slope_with_k0_is_out_of_balance_and_ends_in_equilibrium(tmp_path):
    case = rf.read_case(ROOT / "demos" / "slope.toml")
    ground = rf.Region(soil(18, 22), unit_weight=19, k0=0.6)
    result = solve(
        replace(case, regions=[ground], stages=[rf.Stage()], probes=[rf.Probe("p", (1, 2))]),
        tmp_path,
    )
    assert "out of balance by" in result.summary["warnings"][0]
    assert result.history["base.reaction_y"] == pytest.approx(3952)


def test_an_initial_stress_outside_the_strength_is_reported_with_its_place(tmp_path):
    result = solve(column([rf.Region(soil(0, 30), unit_weight=2.0, k0=0.2)]), tmp_path)
    assert "material 1, in 100.0% of its volume. At (" in result.summary["warnings"][0]
    assert "133% of the strength" in result.summary["warnings"][0]
    assert result.history["low.stress_xx"] == pytest.approx(-0.6, rel=1e-5)


WEIGHT = [rf.Region(ELASTIC, unit_weight=2.0)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"stages": [rf.Stage("a"), rf.Stage("b", remove="lower")]},
            "free to move in y in stage 'b'",
        ),
        (
            {"stages": [rf.Stage("a", remove="upper"), rf.Stage("b", remove="upper")]},
            "'upper', which is not there",
        ),
        ({"stages": [rf.Stage("a", add="upper"), rf.Stage("b", add="upper")]}, "there already"),
        ({"stages": [rf.Stage("a", remove=["upper", "lower"])]}, "every cell"),
        ({"stages": [rf.Stage("a", remove="uper")]}, "Did you mean 'upper'"),
        ({"stages": [rf.Stage("a", remove="upper")]}, "'top': its cells are absent in every stage"),
        (
            {
                "stages": [rf.Stage("a"), rf.Stage("b", add="upper")],
                "more": [rf.Boundary("q", {"y": 1.0}, pressure=1)],
            },
            "absent in stage 'a'",
        ),
        (
            {
                "stages": [rf.Stage("a"), rf.Stage("b", add="upper")],
                "more": [rf.Boundary("q", {"y": 0.5}, pressure=1)],
            },
            "inside the mesh in stage 'b'.*`until`",
        ),
        ({"up": "z"}, "does not suit"),
        ({"water": rf.Water(level=1)}, "needs a unit_weight"),
    ],
)
def test_bad_stages_are_refused_before_the_run(options, message):
    with pytest.raises(rf.InputError, match=message):
        prepare(column(WEIGHT, **options))


@pytest.mark.parametrize("stop", [2, 4, 7])
def test_a_staged_run_resumes_anywhere(stop, tmp_path, monkeypatch):
    case = rf.read_case(ROOT / "tests" / "format_2" / "case.toml")
    alone, solve_step, calls = solve(case, tmp_path / "alone"), StepSolver.solve, []

    def stopping(self, *arguments, **options):
        calls.append(self)
        if len(calls) > stop:
            raise rf.RelaxfemError("stopped")
        return solve_step(self, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(StepSolver, "solve", stopping)
        with pytest.raises(rf.RelaxfemError, match="stopped"):
            solve(case, tmp_path / "out")
    assert (
        interruptions.difference(solve(case, tmp_path / "out", overwrite=False, resume=True), alone)
        < 1e-6
    )


@pytest.mark.slow
def test_a_staged_run_on_three_ranks_and_its_study(tmp_path):
    path = ROOT / "tests" / "format_3" / "case.toml"
    runs = [
        ["run", path, "--out", tmp_path / "run", "--no-report"],
        ["study", path, "--out", tmp_path / "study", "--levels", 2, "--adaptive"],
    ]
    assert {status for outcome in commands(runs, 3) for status, _ in outcome} == {0}
    assert (
        interruptions.difference(
            rf.load(tmp_path / "run"), solve(rf.read_case(path), tmp_path / "alone")
        )
        < 1e-5
    )
