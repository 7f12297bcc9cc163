"""Structures in load steps, against statics and closed forms."""

import math
import signal
from dataclasses import replace

import closed_forms
import interruptions
import numpy as np
import pytest
import structure_cases as cases
from structure_cases import ELASTIC, FIXED, STEEL
from support import ROOT, block, commands, solve

import relaxfem as rf
from relaxfem.results import paraview
from relaxfem.studies import plate

PIT = ROOT / "tests" / "format_3" / "case.toml"
GROUND = rf.Section([(-6, 0), (8, 0)], -8, size=2.0)
WALL = rf.Plate("wall", [(0, 0), (0, -5)], interface=0.7, **STEEL)


def at_end(result, name, column, stage=None):
    table = result.structure(name)
    return table[column][table["stage"] == (stage or table["stage"][-1])]


@pytest.mark.parametrize(("slenderness", "degree"), [(3, 2), (1000, 2), (30, 1), (30, 3), (30, 4)])
def test_a_cantilever_bends_as_a_beam(slenderness, degree, tmp_path):
    case, deflection = cases.cantilever(slenderness)
    result = solve(replace(case, degree=degree), tmp_path)
    history, table, near = result.history, result.structure("beam"), 1e-3 if degree == 1 else 1e-8
    assert history["beam.largest_deflection"] == pytest.approx(deflection, rel=near)
    assert (history["root.reaction_y"], history["root.reaction_moment"]) == pytest.approx((23, 130))
    arm = 10 - table["x"]
    assert table["moment"] == pytest.approx(-(arm**2) - 3 * arm, abs=130 * near)
    assert table["shear_force"] == pytest.approx(2 * arm + 3, abs=0.3 if degree == 1 else 1e-5)
    assert result.summary["structures"]["beam"]["moment"] == {
        "value": pytest.approx(-130),
        "at": [0, 5],
    }


def test_a_clamped_beam_collapses_on_three_hinges(tmp_path):
    moment = solve(cases.clamped_beam(300, 0.9995), tmp_path).structure("beam")["moment"]
    assert (moment.min(), moment.max()) == pytest.approx((-50, 50), rel=2e-3)
    with pytest.raises(rf.ConvergenceError, match="collapses"):
        solve(cases.clamped_beam(300, 1.0005), tmp_path)


def test_a_rotation_a_weight_and_an_earthquake_act_on_a_plate(tmp_path):
    turned = replace(
        cases.clamp("root", 0),
        rotation=0.01,
        schedule=rf.Schedule(table=[(0, 0), (0.5, 3), (1, 1)]),
    )
    case = replace(cases.beam(100, [turned], steps=2, weight=2.0), seismic=rf.Seismic(0.2, -0.5))
    result = solve(case, tmp_path)
    assert result.history["root.reaction_x"][-1] == pytest.approx(-0.2 * 20)
    assert result.history["root.reaction_moment"][-1] == pytest.approx(1.5 * 20 * 5)
    table = result.structure("beam")
    assert table["deflection"][-1] == pytest.approx(
        0.1 - closed_forms.cantilever_deflection(10, 1e5, 3)
    )
    assert table["greatest_deflection"][-1] == pytest.approx(
        0.3 - closed_forms.cantilever_deflection(10, 1e5, 1.5)
    )


def test_a_lining_on_curved_cells_takes_its_share_of_an_even_stress(tmp_path):
    region = rf.Region(ELASTIC, initial_stress=dict.fromkeys(("xx", "yy", "zz"), -200))
    held = [rf.Boundary(name, name, displacement=FIXED) for name in ("base", "sides", "top")]
    lining = rf.Plate("lining", where="ring", axial_stiffness=2e5, bending_stiffness=1.0)
    shape = {"depth": 90, "width": 90, "below": 180, "size": 0.8}
    case = rf.Case(
        ROOT / "meshes" / "lined_tunnel.geo",
        [region],
        held,
        [rf.Stage(remove="core")],
        structures=[lining],
        mesh_parameters=shape,
    )
    table = solve(case, tmp_path).structure("lining")
    assert table["axial_force"] == pytest.approx(cases.lining()[1], rel=0.005)
    assert (table["deflection"] < 0).all() and np.isnan(table["right_slip"]).all()


def test_a_nail_pulls_out_at_its_bond_times_its_length(tmp_path):
    case, force = cases.pull_out()
    result = solve(case, tmp_path)
    assert result.history["pull.reaction_x"][-1] == pytest.approx(-force)
    table = result.structure("nail")
    assert table["axial_force"] == pytest.approx(30 * np.minimum(6 - table["x"], 6), abs=1e-3)
    assert (table["slip"][table["distance"] > 1.01] < -0.05).all()


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_joint_slips_by_coulombs_law_and_dilates(cell_type, tmp_path):
    joint = rf.Joint("joint", [(0, 0.5), (1, 0.5)], cohesion=3, friction_angle=20)
    boundaries = [
        rf.Boundary("base", {"y": 0}, displacement=FIXED),
        rf.Boundary("load", {"y": 1}, pressure=50, schedule=rf.Schedule(table=[(0, 1), (1, 1)])),
        rf.Boundary("push", {"x": 0, "y": (0.5, 1)}, displacement={"x": 0.04}),
    ]
    case = rf.Case(
        block(cell_type, 4),
        [rf.Region(ELASTIC)],
        boundaries,
        [rf.Stage(steps=2)],
        structures=[joint],
    )
    result, tangent = solve(case, tmp_path), math.tan(math.radians(20))
    assert result.history["push.reaction_x"][-1] == pytest.approx(3 + 50 * tangent, rel=1e-5)
    table = result.structure("joint")
    assert table["opening"] == pytest.approx(-tangent * table["slip"], rel=0.01)


def test_a_geogrid_carries_tension_up_to_its_strength_and_no_compression(tmp_path):
    grid = rf.Geogrid("grid", [(0, 0.5), (1, 0.5)], axial_stiffness=1e3, tensile_strength=2)
    pulled = rf.Schedule(table=[(0, 0), (0.5, -1), (1, 1)])
    boundaries = [
        rf.Boundary("left", {"x": 0}, displacement=FIXED),
        rf.Boundary("right", {"x": 1}, displacement={"x": 0.03}, schedule=pulled),
    ]
    case = rf.Case(
        block(cells=4), [rf.Region(ELASTIC)], boundaries, [rf.Stage(steps=2)], structures=[grid]
    )
    result = solve(case, tmp_path)
    assert result.history["grid.largest_axial_force"] == pytest.approx([0, 2], abs=1e-4)
    assert result.structure("grid")["least_axial_force"].min() > -1e-4


def test_a_pile_in_sand_is_pulled_out_by_its_faces_alone(tmp_path):
    pull = rf.Boundary("pull", {"y": 0}, on="wall", displacement={"y": 0.02})
    sand = rf.Region(cases.soil(1, 30), unit_weight=20, k0=0.5)
    table = solve(rf.Case(GROUND, [sand], [pull], structures=[WALL]), tmp_path).structure("wall")
    assert abs(table["axial_force"][-1]) < 1e-4 * table["axial_force"][0]
    assert table["left_slip"][-1] == pytest.approx(table["left_slip"][-4], rel=0.3)


def test_ground_at_rest_stays_so_with_every_structure(tmp_path):
    case = rf.read_case(PIT)
    structures = [
        replace(s, stage=None, until=None)
        for s in case.structures
        if s.kind in ("joint", "geogrid")
    ]
    structures += [
        replace(case.structures[1], weight=None),
        rf.Nail("nail", [(0, -2), (9, -5)], axial_stiffness=1e5),
    ]
    joint, *others = structures
    result = solve(
        replace(case, stages=[rf.Stage()], structures=[replace(joint, friction_angle=30), *others]),
        tmp_path,
    )
    assert np.abs(result.fields().point_data["displacement"]).max() < 1e-6
    assert at_end(result, "wall", "left_normal_stress")[-1] == pytest.approx(
        -0.55 * (19 * 6 - 30), rel=1e-2
    )


def test_a_structure_arrives_free_of_stress_and_leaves_none_behind(tmp_path):
    strip = rf.Boundary("strip", {"ground": (1, 3)}, pressure=50)
    more = replace(strip, name="more", schedule=rf.Schedule("more"))
    stages = [rf.Stage(name) for name in ("load", "build", "more", "remove")]
    structures = [
        replace(WALL, interface=1.0, stage="build", until="remove"),
        rf.Nail("nail", [(0, -1), (5, -2)], axial_stiffness=1e6, stage="build", until="remove"),
    ]
    case = rf.Case(
        GROUND,
        [rf.Region(ELASTIC)],
        [strip, more],
        stages,
        [rf.Probe("A", (2, 0))],
        structures=structures,
    )
    result = solve(case, tmp_path)
    settlement, moments = result.history["A.u_y"], result.history["wall.largest_moment"]
    assert settlement[1] == pytest.approx(settlement[0], rel=1e-9)
    assert abs(moments[1]) < 1e-7 * abs(moments[2]) and np.isnan(moments[[0, 3]]).all()
    assert np.abs(at_end(result, "wall", "deflection", 2)).max() < 1e-12
    assert abs(settlement[2]) < 0.98 * abs(settlement[3])
    assert settlement[3] == pytest.approx(2 * settlement[0], rel=1e-4)


def test_a_wall_that_slides_far_does_not_carry_any_load(tmp_path):
    """Its faces dilate so little that it slides very far before the soil beside it is passive."""
    share = 3e-5
    law = rf.MohrCoulomb(young_modulus=3e4, poisson_ratio=0.3, cohesion=28, friction_angle=16)
    soil = rf.Region(law, unit_weight=19, k0=0.8)
    wall = replace(WALL, interface=share, axial_stiffness=3e6, bending_stiffness=6e4)
    later = rf.Schedule(stage="push")
    push = rf.Boundary("push", {"y": 0.0}, on="wall", force=[0, -2e4 * share], schedule=later)
    ground = rf.Section([(-10, 0), (10, 0)], -8, size=8)
    stages = [rf.Stage("start"), rf.Stage("push", 32)]
    with pytest.raises(rf.ConvergenceError):
        solve(rf.Case(ground, [soil], [push], stages, structures=[wall]), tmp_path)
    pressed = closed_forms.rankine_force(28, 16, 19, 5, passive=True)
    held = 2 * (28 * 5 + pressed * np.tan(np.radians(16)))
    assert 2e4 * rf.load(tmp_path).history["load_factor"][-1] == pytest.approx(held, rel=0.1)


@pytest.mark.parametrize("interface", [0.0, 0.7])
def test_a_jack_sets_its_force_and_then_locks(interface, tmp_path):
    structures = [
        replace(WALL, interface=interface),
        rf.Strut(
            "prop", [(0, -1), (-6, -1)], axial_stiffness=2e5, prestress=60, spacing=3, stage="jack"
        ),
        rf.Nail(
            "anchor",
            [(0, -3), (7, -3)],
            axial_stiffness=1e5,
            free_length=4,
            prestress=25,
            stage="jack",
        ),
    ]
    stages = [rf.Stage("start"), rf.Stage("jack", 2), rf.Stage("wait")]
    history = solve(
        rf.Case(GROUND, [rf.Region(ELASTIC)], [], stages, structures=structures), tmp_path
    ).history
    assert history["prop.largest_axial_force"][1:] == pytest.approx([-30, -60, -60])
    assert history["anchor.largest_axial_force"][1:] == pytest.approx([12.5, 25, 25])
    assert history["wall.largest_deflection"][3] == pytest.approx(
        history["wall.largest_deflection"][2]
    )
    assert history["left.reaction_x"][3] + history["right.reaction_x"][3] + history[
        "base.reaction_x"
    ][3] == pytest.approx(-20)


@pytest.mark.parametrize("own", [{}, {"water": False}, {"pore_pressure_ratio": 0.3}])
def test_water_presses_on_both_faces(own, tmp_path):
    """A clamped wall holds soil of height 2 under 3 of water, against 1 of water on its other side."""
    section = rf.Section([(0, 2), (6, 2)], 0, supports=["base", "right"], size=0.5)
    wall = rf.Plate(
        "wall", [(0, 3), (0, 0)], interface=0.0, axial_stiffness=1e12, bending_stiffness=1e12
    )
    foot = rf.Boundary("foot", {"y": 0}, on="wall", displacement=FIXED, rotation=0.0)
    region = rf.Region(rf.Elastic(young_modulus=3e4, poisson_ratio=0.0), unit_weight=20, **own)
    case = rf.Case(
        section,
        [region],
        [foot],
        structures=[wall],
        water=rf.Water(table=[(0, 1), (0, 3)], unit_weight=10),
    )
    # With ν = 0 the skeleton has no level stress, so the wall feels only the pore water.
    in_soil = {"water": 0.0, "pore_pressure_ratio": 0.3 * (10 * 2 + 20 * 2)}.get(
        next(iter(own), None), 40.0
    )
    assert solve(case, tmp_path).history["foot.reaction_x"] == pytest.approx(
        in_soil + 5 - 5, abs=0.02
    )


@pytest.mark.parametrize(
    "law",
    [
        plate.SOIL,
        replace(plate.SOIL, memory=True),
        rf.Incremental(
            bulk_modulus=3900, shear_modulus=2800, yield_curve=rf.VonMises(yield_stress=4)
        ),
    ],
    ids=["relaxed", "memory", "von_mises"],
)
def test_a_footing_hinges_on_every_convex_law(law, tmp_path):
    footing = rf.Plate(
        "footing", [(0, 1), (1, 1)], axial_stiffness=1e5, bending_stiffness=1e3, plastic_moment=0.05
    )
    push = rf.Boundary("push", {"x": 0.5}, on="footing", displacement={"y": -0.005})
    base = rf.Boundary("base", {"y": 0}, displacement=FIXED)
    history = solve(
        rf.Case(
            block(cells=4),
            [rf.Region(law)],
            [base, push],
            [rf.Stage(steps=3)],
            structures=[footing],
        ),
        tmp_path,
    ).history
    assert abs(history["footing.largest_moment"][-1]) == pytest.approx(0.05, rel=1e-4)
    assert history["push.reaction_y"] == pytest.approx(-history["base.reaction_y"])
    assert history["gap"].max() <= 1e-7


@pytest.mark.slow
def test_a_pit_that_is_killed_between_its_props_resumes_on_two_ranks(tmp_path):
    case, out = rf.read_case(PIT), tmp_path / "out"
    alone = rf.run(case, tmp_path / "alone", progress=False)
    assert interruptions.interrupt(PIT, out, 1, signal.SIGKILL, 2, 0.0)[0] == -signal.SIGKILL
    assert len(rf.load(out).history["step"]) < case.steps
    assert commands([["run", PIT, "--out", out, "--resume", "--no-report"]], 2)[0][0][0] == 0
    for structure in case.structures:
        found, wanted = (result.structure(structure.name) for result in (rf.load(out), alone))
        for name, column in wanted.items():
            assert found[name] == pytest.approx(
                column, abs=1e-6 * np.nanmax(np.abs(column)), nan_ok=True
            )
    lines = paraview.read_piece(paraview.structures_file(out, case.steps))
    assert np.nanmax(lines.point_data["moment"]) == at_end(rf.load(out), "wall", "moment").max()
    assert abs(alone.summary["structures"]["wall"]["moment"]["value"]) == pytest.approx(14)
    assert "Structures" in (alone.folder / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("adaptive", [False, True])
def test_a_study_keeps_the_structures_and_judges_their_forces(adaptive, tmp_path):
    case = cases.pit(3.0)
    case = replace(case, regions=[replace(case.regions[0], material=ELASTIC)])
    found = rf.study(case, tmp_path, levels=2, adaptive=adaptive, progress=False)
    first, second = found.table["upper prop.largest_axial_force"]
    assert first == pytest.approx(second, rel=0.05) and first != second


def test_only_our_own_tables_are_replaced(tmp_path):
    case = cases.cantilever(30)[0]
    solve(case, tmp_path)
    (tmp_path / "structures" / "mine.csv").write_text("kept")
    solve(replace(case, structures=[], boundaries=[]), tmp_path)
    assert [path.name for path in tmp_path.glob("structures*/*")] == ["mine.csv"]
    assert not (tmp_path / "structures.pvd").exists()
