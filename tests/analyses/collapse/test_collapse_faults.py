"""Each case in tests/faults_of_collapse opens with its right result. Each kind has a second input here."""

import json
import math
import re
import signal
import subprocess
import time
from dataclasses import replace

import collapse_cases as cases
import launching
import numpy as np
import pytest
from closed_forms import thick_cylinder_limit
from collapse_checks import solved
from ground_checks import soil
from support import ELASTIC, ROOT, block, commands, layered, rollers, solve, walls

import relaxfem as rf
from relaxfem.meshing import reference, topology

FAULTS = ROOT / "tests" / "faults_of_collapse"
# A range that the bracket must overlap, its greatest upper/lower, and words that must be said.
RIGHT = {
    "strong_rock": (0.953, 0.962, 1.04, "does not stand"),
    "water_step_snapped": (1.2962, 1.3571, 1.03, "between"),
    "steep_table_stalls": (1.4100, 1.4349, 1.03, "between"),
    "long_water_table": (1.6983, 1.7265, 1.03, "simpler water table, at most 0.04"),
    "capacity_ignores_table": (0.51416, 0.51416, 1.03, "100 times the load as it is written"),
    "capacity_refuses_rough_load": (2.5708, 2.5708, 1.03, "multiplier"),
    "mechanism_at_the_side": (1.5, 1.6, 1.03, "side at 'left' and 'right'"),
    "no_strength_blames_sand": (0.0, 0.0, math.inf, "does not divide its tensile_strength"),
    "point_strut_never_closes": (1.0874, 1.2025, 2.5, "cannot meet"),
    "quads_taken_as_curved": (1.93, 1.96, 1.03, "between"),
}


@pytest.fixture(scope="module", params=[1, 2])
def stored(request, tmp_path_factory):
    out, runs = tmp_path_factory.mktemp("faults"), []
    for name in RIGHT:
        words = re.match("# relaxfem (.*)", (FAULTS / name / "case.toml").read_text())[1].split()
        places = {"case.toml": FAULTS / name / "case.toml", "out": out / name}
        runs.append([*(places.get(word, word) for word in words), "--no-report"])
    outcomes = dict(zip(RIGHT, commands(runs, request.param), strict=True))
    return {
        name: json.loads(next((out / name).glob("*.json")).read_text())
        if not ranks[0][0]
        else ranks
        for name, ranks in outcomes.items()
    }


def said(result):
    result = result if isinstance(result, dict) else vars(result)
    return " ".join([result["verdict"], *result["notes"], *result["warnings"]])


@pytest.mark.slow
def test_every_fault_gives_its_right_result(stored):
    wrong = []
    for name, (low, high, ratio, words) in RIGHT.items():
        found = stored[name]
        holds = isinstance(found, dict) and found["lower"] <= high and low <= found["upper"]
        narrow = holds and found["upper"] / ratio <= found["lower"]
        clear = narrow and words in said(found) and "polygon" not in said(found)
        wrong += [] if clear and found["levels"][0]["cells"] < 1000 else [name]
    assert wrong == []
    assert "limit of" not in said(stored["point_strut_never_closes"])
    assert "side at" not in said(stored["capacity_refuses_rough_load"])


LINE = [(0, 10), (12, 10), (32, 0), (44, 0)]


def slope(law, table=None, cells=300, **options):
    water = table is not None and rf.Water(table=table, unit_weight=9.81)
    return cases.standing(
        cases.section(LINE, -5, cells=cells), [law], water=water or None, **options
    )


def overlap(*results):
    return max(found.lower for found in results) <= min(found.upper for found in results)


def pressed(law, **lid):
    return rf.Case(
        block("triangle", 2),
        [rf.Region(law)],
        [*rollers(2), rf.Boundary("footing", {"y": 1.0}, **lid)],
    )


@pytest.mark.parametrize("rock", [1e7, 1e15])
def test_sand_on_rock_keeps_its_exact_factor(rock):
    case = cases.standing(cases.section(LINE, -8, [-3]), [soil(0, 35), soil(rock, 30)])
    found = solved(case, width=0.05)
    assert found.lower <= cases.SAND <= found.upper <= 1.05 * found.lower


def test_rock_that_does_fail_gives_its_own_capacity():
    case = replace(pressed(soil(1e9, 0), pressure=1.0), mesh=layered(block("triangle", 4)))
    wall = rf.Boundary("wall", {"x": 1, "y": [0, 0.5]}, displacement={"x": 0})
    regions = [rf.Region(soil(1e7, 0), "upper"), rf.Region(soil(1, 0), "lower")]
    found = solved(replace(case, regions=regions, boundaries=[wall, *case.boundaries]), width=0.05)
    assert found.status == "done" and found.lower <= 2e7 <= found.upper


@pytest.mark.parametrize("run", [0.0, 1e-4])
def test_a_step_of_the_table_gives_one_bracket_on_any_mesh(run):
    table = [(20, 5), (20 + run, -2)]
    found = [solved(slope(soil(12, 25), table, cells), width=0.05) for cells in (150, 500)]
    smooth = solved(slope(soil(12, 25), [(19.9, 5), (20.1, -2)]), width=0.05)
    assert overlap(*found, smooth) and {each.status for each in found} == {"done"}


def test_a_steep_table_changes_nothing_in_clay():
    wet, dry = (solved(slope(soil(40, 0), t), width=0.03) for t in ([(14, 8), (14.002, -4)], None))
    assert overlap(wet, dry) and wet.status == "done"
    assert wet.levels[-1]["cells"] < 2 * dry.levels[-1]["cells"]


@pytest.mark.parametrize("x", [0.31, 0.56])
def test_a_peak_narrower_than_a_cell_presses_with_its_whole_water(x):
    """On a smooth lid, the force that holds heavy clay down grows by the water that stands on it."""
    water = rf.Water(table=[(x - 0.02, -1), (x, 41), (x + 0.02, -1)], unit_weight=10)
    case = replace(pressed(soil(1000, 0), pressure=1.0), water=water)
    floor = rf.Boundary("footing", {"y": 0}, displacement={"y": -1})
    found = solved(replace(case, boundaries=[*walls(2), floor]), width=0.002)
    assert found.lower <= 10 * 40 * 0.02 * 40 / 42 <= found.upper <= 1.002 * found.lower


@pytest.mark.parametrize("ends", [(2, -2), pytest.param((6, 3), marks=pytest.mark.slow)])
def test_a_long_table_costs_about_what_its_ends_do(ends):
    x = np.linspace(0, 44, 1000)
    rippled = np.column_stack([x, np.interp(x, [0, 44], ends) + 0.02 * np.sin(5 * x)])
    long, short = (
        solved(slope(soil(12, 25), t), width=0.06, max_cells=2000)
        for t in (rippled, rippled[[0, -1]])
    )
    assert overlap(long, short) and long.levels[-1]["cells"] < 2.5 * short.levels[-1]["cells"]


@pytest.mark.parametrize(("last", "given"), [(0.25, 2.0), (-4.0, -1.0)])
def test_the_multiplier_is_on_the_load_that_the_table_ends_with(last, given):
    found = solved(
        pressed(soil(3, 0), pressure=given, schedule=rf.Schedule(table=[(0, 0), (1, last)]))
    )
    assert found.lower <= 6 / (last * given) <= found.upper


def test_a_load_may_come_with_a_support_across_it():
    lid = rf.Boundary("footing", {"y": 1.0}, traction=[1.0, 0.0], displacement={"y": 0.0})
    held = [rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})]
    held += [rf.Boundary(f"side {x}", {"x": x}, displacement={"y": 0}) for x in (0, 1)]
    found = solved(replace(pressed(soil(3, 0), pressure=1.0), boundaries=[*held, lid]))
    assert found.lower <= 3 <= found.upper <= 1.01 * found.lower


@pytest.mark.parametrize(("width", "warned"), [(2, True), (8, False)])
def test_only_the_far_side_of_a_narrow_footing_model_is_named(width, warned):
    ground = cases.standing(cases.section([(0, 0), (1, 0), (width, 0)], -3), [soil(1, 0)], weight=0)
    text = said(solved(cases.footing(ground, {"y": 0, "x": [0, 1]}), width=0.2))
    assert ("side at 'high x'." in text, "'low x'" in text) == (warned, False)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (soil(50, 0, tensile_strength=0.1), "tensile_strength of 0.1"),
        (soil(1e-4, 0), "far too weak"),
    ],
)
def test_no_strength_names_its_true_cause(law, words):
    case = pressed(law, traction=[0.0, 2.0])
    found = solved(replace(case, boundaries=case.boundaries[::-1]))
    assert found.status == "no_strength" and words in found.verdict


def test_a_block_that_hangs_on_a_pin_stops_early():
    pin = rf.Boundary("pin", {"x": 1, "y": 1}, displacement={"x": 0, "y": 0})
    regions = [rf.Region(soil(1, 0), "lower"), rf.Region(ELASTIC, "upper", unit_weight=4)]
    found = solved(
        rf.Case(layered(block("triangle", 4)), regions, [*rollers(2), pin]), max_cells=1500
    )
    assert found.status == "stalled" and len(found.levels) <= 3 and "limit of" not in said(found)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_straight_sides_are_not_taken_for_curves(cell_type):
    mesh = block(cell_type, 2, warp=0.2)
    nodes = reference.node_points(cell_type, 2)
    curved = reference.shape_functions(cell_type, 1, nodes) @ mesh.points[mesh.cells]
    mesh = topology.connect(mesh.cells, curved, cell_type, 2)
    lid = rf.Boundary("footing", {"y": 1.0}, pressure=1.0)
    found = solved(rf.Case(mesh, [rf.Region(soil(1, 30))], [*rollers(mesh.dim), lid]), max_cells=1)
    assert "polygon" not in said(found) and found.upper == pytest.approx(2 * 3**0.5, rel=0.01)


@pytest.mark.parametrize("outer", [2, 3])
def test_a_low_degree_leaves_a_bored_ring_its_curves(outer):
    bore = rf.Boundary("footing", "bore", pressure=1.0)
    found = solved(
        rf.Case(
            cases.quarter_ring(outer, 0.8), [rf.Region(soil(1, 0))], [*rollers(2), bore], degree=1
        )
    )
    assert found.lower <= thick_cylinder_limit(1, outer) <= found.upper and "polygon" in said(found)


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "weight"), [(20, 4.9), (30, 6.7)])
def test_a_retreating_wall_in_3d_has_no_estimate_above_its_bound(angle, weight):
    """The cut nearly stands alone, so the estimate and the upper bound have opposite signs."""
    boxes = "Box(1) = {0, 0, 0, 2, 1, 1}; Box(2) = {0, 0, -0.5, 2, 1, 0.5}; Coherence;"
    mesh = cases.meshed(boxes + "Mesh.MeshSizeMin = 0.7; Mesh.MeshSizeMax = 0.7;")
    held = [
        rf.Boundary("base", {"z": -0.5}, displacement=dict.fromkeys("xyz", 0)),
        rf.Boundary("back", {"x": 0}, displacement={"x": 0}),
        *(rf.Boundary(f"side {y}", {"y": y}, displacement={"y": 0}) for y in (0, 1)),
        rf.Boundary("footing", {"x": 2, "z": [0, 1]}, displacement={"x": 1}),
    ]
    found = solved(
        rf.Case(mesh, [rf.Region(soil(1, angle), unit_weight=weight)], held), max_cells=1
    )
    assert (found.lower or -math.inf) <= found.estimate <= (found.upper or math.inf)


@pytest.mark.parametrize(
    ("analysis", "area", "words"),
    [(None, 0.5, "a unit of length"), ("axisymmetric", math.pi / 4, "whole ring")],
)
def test_a_limit_force_says_what_it_is_for_and_its_mean_pressure(analysis, area, words):
    case = pressed(soil(3, 0), displacement={"y": -1})
    found = solved(
        replace(
            case, mesh=replace(case.mesh, points=case.mesh.points * [0.5, 1]), analysis=analysis
        )
    )
    assert words in found.verdict and "mean pressure" in found.verdict
    role = "estimate" if analysis else "upper"
    assert [getattr(found, role), found.mean_pressure[role]] == pytest.approx(
        [6 * area, 6], rel=0.01
    )


@pytest.mark.parametrize("slab", [ELASTIC, soil(1e9, 35)], ids=["elastic", "rock"])
def test_a_slab_that_is_one_cell_thick_carries_bending(slab):
    """It seals the clay in, and is level beneath, so nothing can move."""
    mesh = cases.section([(0, 6), (10, 6), (25, 0), (45, 0)], -8, [-1], cells=220)
    assert solved(cases.standing(mesh, [slab, soil(20, 0)]), max_cells=1).status == "no_collapse"


def test_a_crest_of_sand_gets_its_fan():
    """The exact factor is that of the steeper face."""
    line = [(0, 0), (30, 15), (33, 15), (50, 6), (54, 6), (64, 0)]
    found = solved(cases.standing(cases.section(line, 0, cells=250), [soil(0, 45)]), max_cells=1)
    assert 0.97 / 0.6 < found.lower <= 1 / 0.6


def test_jumps_on_a_border_lower_the_first_upper_bound():
    """Continuous velocities give 1.22 on this mesh."""
    found = solved(
        cases.standing(cases.section(LINE, -5, [2.0]), [soil(1e3, 0), soil(20, 0)]), max_cells=1
    )
    assert found.lower < found.upper < 1.17


def test_water_against_a_weightless_block_is_a_load():
    water = rf.Water(table=[(1, -1), (1, 1)], unit_weight=10)
    base = rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})
    found = solved(rf.Case(block(), [rf.Region(soil(2, 0))], [base], water=water), width=0.2)
    assert 0.2 < found.lower <= 2 / 5 and found.status == "done"  # At 2/5 it slides on its base.


@pytest.mark.parametrize("below", [3e-10, 1e-8, 1e-5])
def test_a_level_that_just_misses_the_surface_changes_nothing(below):
    case = pressed(soil(3, 0), pressure=1.0)
    case = replace(
        case,
        regions=[rf.Region(soil(3, 0), unit_weight=1)],
        water=rf.Water(1 - below, unit_weight=0.5),
    )
    assert overlap(
        solved(case, width=0.05),
        solved(replace(case, water=rf.Water(1, unit_weight=0.5)), width=0.05),
    )


@pytest.mark.parametrize(("beyond", "pressed_on"), [(-1e-9, False), (1e-9, False), (1e-3, True)])
def test_a_step_at_a_face_need_not_have_all_its_digits(beyond, pressed_on):
    water = rf.Water(table=[(0, 1), (1 + beyond, 1), (1 + beyond, -1)], unit_weight=2)
    case = replace(
        pressed(soil(3, 0), pressure=1.0),
        regions=[rf.Region(soil(3, 0), unit_weight=2.001)],
        water=water,
    )
    found = solved(case, width=0.02)
    assert (found.lower > 5.8, "thin sheet of open water" in said(found)) == (
        pressed_on,
        pressed_on,
    )


def test_the_cut_along_the_table_leaves_an_inner_pin_in_its_place():
    pin = rf.Boundary("pin", {"x": 0.5, "y": 0.5}, displacement={"x": 0})
    case = pressed(soil(3, 0), pressure=1.0)
    case = replace(case, boundaries=[pin, *case.boundaries], water=rf.Water(0.51, unit_weight=1e-3))
    assert solved(case, width=0.5).lower == pytest.approx(6, rel=0.02)


def test_heavy_soil_in_a_closed_box_is_confined():
    held = [*walls(2), rf.Boundary("base", {"y": 0}, displacement={"y": 0})]
    lid = rf.Boundary("footing", {"y": 1}, displacement={"y": -1})
    found = solved(rf.Case(block(), [rf.Region(soil(10, 30), unit_weight=20)], [*held, lid]))
    assert "it is confined" in found.verdict


@pytest.mark.parametrize("first", ["run", "safety"])
def test_a_folder_holds_one_analysis(first, tmp_path):
    case = pressed(soil(3, 0), pressure=1.0)
    quiet = {"report": False, "progress": False}
    earlier, later = (rf.run, rf.safety) if first == "run" else (rf.safety, rf.run)
    earlier(case, tmp_path, **quiet)
    (tmp_path / "mine.txt").write_text("mine")
    before = {path for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(rf.InputError, match="another analysis"):
        later(case, tmp_path, **quiet)
    later(case, tmp_path, overwrite=True, **quiet)
    assert [path.name for path in before if path.exists()] == ["mine.txt"]


def test_summaries_keep_the_version_of_meshio(tmp_path):
    case = pressed(soil(3, 0), pressure=1.0)
    assert "meshio" in solve(case, tmp_path / "run").summary["versions"]
    rf.safety(case, tmp_path / "safety", report=False, progress=False)
    assert "meshio" in json.loads((tmp_path / "safety" / "safety.json").read_text())["versions"]


@pytest.mark.slow
@pytest.mark.parametrize(("command", "ranks"), [("safety", 1), ("run", 2)])
def test_sigterm_before_the_first_solve_is_no_crash(command, ranks, tmp_path):
    source, started = FAULTS / "strong_rock", tmp_path / "started"
    (tmp_path / "case.toml").write_text((source / "case.toml").read_text())
    waiting = f'Printf("now") > "{started}";\nSleep 20;\n'
    (tmp_path / "mesh.geo").write_text(waiting + (source / "mesh.geo").read_text())
    words = launching.command(
        "-m", "relaxfem", command, tmp_path / "case.toml", "--out", tmp_path / "out", ranks=ranks
    )
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        while not started.exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        printed = process.communicate(timeout=60)[0]
    assert printed.count("stopped by SIGTERM") == 1 and "PETSC ERROR" not in printed, printed
    assert process.returncode == 143


def test_a_bound_with_five_whole_digits_has_no_stray_point():
    found = solved(pressed(soil(10_000, 0), displacement={"y": -1}), max_cells=1)
    assert re.search(r"between \d{5} and \d{5}\. ", found.verdict)
