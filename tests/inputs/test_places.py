"""What coordinates take in each stage, what a box leaves out, and what degree 1 straightens."""

import re
from dataclasses import replace

import numpy as np
import pytest
from ground_checks import soil
from support import ELASTIC, ROOT, block, rollers, solve

import relaxfem as rf
from relaxfem.meshing.data import Group

FAULTS = ROOT / "tests" / "faults_of_runs"
DIG = [rf.Stage("before"), rf.Stage("dig", remove="corner")]
IN_DIG = rf.Schedule("dig")


def cornered(boundaries, stages, step=False):
    """The unit square, with its upper right quarter as a group. A `step` lacks the upper left one."""
    mesh = block("quadrilateral", 4)
    if step:
        x, y = mesh.points[mesh.cells].mean(axis=1).T
        kept = mesh.cells[(x > 0.5) | (y < 0.5)]
        used, cells = np.unique(kept, return_inverse=True)
        mesh = replace(mesh, points=mesh.points[used], cells=cells, tables={})
    corner = np.flatnonzero((mesh.points[mesh.cells].mean(axis=1) > 0.5).all(axis=1))
    mesh = replace(mesh, groups=(Group(2, 1, "corner", corner),))
    return rf.Case(mesh, [rf.Region(ELASTIC)], [*rollers(2), *boundaries], stages)


def test_a_load_follows_the_surface_through_digging_and_filling(tmp_path):
    stages = [*DIG, rf.Stage("fill", add="corner")]
    case = cornered([rf.Boundary("q", {"y": 0.5}, pressure=2)], stages, step=True)
    assert solve(case, tmp_path).history["y0.reaction_y"] == pytest.approx([1, 2, 1])


def test_a_support_holds_a_bared_face(tmp_path):
    lid = rf.Boundary("lid", {"y": 0.5}, displacement={"y": -0.001}, schedule=IN_DIG)
    history = solve(cornered([lid], DIG, step=True), tmp_path).history
    assert history["lid.reaction_y"][-1] == pytest.approx(-0.002 * 1000 / (1 - 0.3**2))


@pytest.mark.parametrize("load", [{"pressure": 2}, {"traction": (0, -2)}], ids=str)
def test_a_load_on_a_pit_floor_stays_out_of_the_ground_beside_it(load, tmp_path):
    case = cornered([rf.Boundary("q", {"y": 0.5}, schedule=IN_DIG, **load)], DIG)
    assert solve(case, tmp_path).history["y0.reaction_y"][-1] == pytest.approx(1)


def test_a_wall_keeps_its_buried_part_and_says_so(tmp_path):
    wall = rf.Boundary("wall", {"x": 0.5}, displacement={"x": -0.001}, schedule=IN_DIG)
    result = solve(replace(cornered([wall], DIG), probes=[rf.Probe("toe", (0.5, 0.1))]), tmp_path)
    assert "'wall' holds a bare face, and also facets inside" in result.summary["warnings"][0]
    assert result.history["toe.u_x"][-1] == pytest.approx(-0.001)


def test_capacity_loads_the_bared_face(tmp_path):
    """Up to its free side, a block of clay carries 2c. The strip that was always bare carries more."""
    case = cornered(
        [rf.Boundary("q", {"y": 0.5, "x": [0.25, 1]}, pressure=1, schedule=IN_DIG)], DIG, step=True
    )
    case = replace(case, regions=[rf.Region(soil(10, 0))])
    found = rf.capacity(case, tmp_path, load="q", report=False, progress=False)
    assert [found.lower, found.upper] == pytest.approx([20, 20], rel=0.01)


def boxed(cell_type, box):
    mesh = block(cell_type, 2)
    load = rf.Boundary("q", box, pressure=1)
    return rf.Case(mesh, [rf.Region(ELASTIC)], [*rollers(mesh.dim), load])


@pytest.mark.parametrize(
    ("cell_type", "box"),
    [
        ("triangle", {"x": [0, 0.8], "y": [0.9, 2]}),
        ("triangle", {"x": [0, 0.8], "y": [1, 1]}),
        ("tetrahedron", {"x": [0, 0.8], "z": [0.99, 1.01]}),
        ("hexahedron", {"x": [0, 0.8], "y": [0, 1], "z": [0.99, 1.01]}),
    ],
)
def test_a_box_that_cuts_its_surface_is_refused(cell_type, box, tmp_path):
    with pytest.raises(rf.InputError, match=r"ends at x = 0\.8, between nodes at 0\.5 and 1"):
        solve(boxed(cell_type, box), tmp_path)


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
@pytest.mark.parametrize(("end", "warnings"), [(0.501, 0), (0.52, 1)])
def test_a_box_may_be_a_little_wide(cell_type, end, warnings, tmp_path):
    up = "y" if cell_type == "triangle" else "z"
    result = solve(boxed(cell_type, {"x": [-0.01, end], up: [0.99, 1.01]}), tmp_path)
    assert result.history[f"{up}0.reaction_{up}"] == pytest.approx(0.5)
    assert ["is left out" in text for text in result.summary["warnings"]] == [True] * warnings


def test_degree_1_says_how_far_it_straightens_a_circle(tmp_path):
    (tmp_path / "a.geo").write_text(
        "Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {0, 2, 0};\n"
        "Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1}; Transfinite Curve{2} = 4;\n"
        "Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1}; Mesh.ElementOrder = 2;\n"
    )
    case = rf.Case(tmp_path / "a.geo", [rf.Region(ELASTIC)], rollers(2), degree=1)
    notes = " ".join(solve(case, tmp_path / "out").summary["notes"])
    (gap,) = re.findall(r"straightens .* up to ([\d.]+)\. ", notes)
    assert float(gap) == pytest.approx(2 * (1 - np.cos(np.pi / 12)), rel=5e-3)


def test_degree_1_says_nothing_of_a_straight_mesh(tmp_path):
    case = rf.read_case(FAULTS / "k0_in_survey_coordinates" / "case.toml")
    assert rf.read_mesh(case.mesh).order == 2
    case = replace(case, degree=1, regions=[rf.Region(ELASTIC)], water=None)
    assert solve(case, tmp_path).summary["notes"] == []
