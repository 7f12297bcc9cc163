"""Structures in `safety`, `capacity` and `verify`."""

import shutil
from dataclasses import replace

import closed_forms
import numpy as np
import pytest
import structure_cases as cases
from structure_cases import FIXED, soil
from support import ROOT, commands

import relaxfem as rf
from relaxfem.results import paraview

QUIET = {"overwrite": True, "report": False, "progress": False}
STORED = ROOT / "tests" / "format_3"


def bounds(case, out, load=None, width=0.2, **options):
    options |= QUIET | {"width": width}
    found = (
        rf.capacity(case, out, load=load, **options) if load else rf.safety(case, out, **options)
    )
    assert found.status == "done" and not any("proved nothing" in text for text in found.warnings)
    return found


def coarse(case, size):
    return replace(case, mesh=replace(case.mesh, size=size))


@pytest.mark.parametrize(
    ("name", "size"),
    [("rankine_wall", 1), ("passive_wall", 0.7), ("deep_plate", 1), ("propped_wall", 4)],
)
def test_known_answers_lie_in_their_brackets(name, size, tmp_path):
    case, load, known = cases.collapse_cases()[name]
    found = bounds(coarse(case, size), tmp_path, load, width=0.3)
    assert found.lower <= np.max(known) and np.min(known) <= found.upper


@pytest.mark.slow
def test_a_nail_holds_a_wedge_on_a_joint(tmp_path):
    case, exact = cases.nailed_wedge()
    found = bounds(coarse(case, 3), tmp_path)
    assert found.lower <= exact <= found.upper < 1.02 * exact


@pytest.mark.parametrize(
    ("load", "exact"),
    [
        (rf.Boundary("load", on="beam", pressure=2.0), 16 * 50 / 100 / 2),
        (rf.Boundary("load", {"x": 2.5}, on="beam", force=(0, -1)), 2 * 50 * 10 / (2.5 * 7.5)),
        (rf.Boundary("load", {"x": 5}, on="beam", displacement={"y": 1}), 8 * 50 / 10),
        (rf.Boundary("load", {"x": (2, 4)}, on="beam", force=(1, 0)), 2 * 70),
    ],
    ids=["pressure", "force", "moved", "along"],
)
def test_a_clamped_beam_has_its_plastic_load(load, exact, tmp_path):
    ends = [cases.clamp("one", 0), cases.clamp("other", 10)]
    found = bounds(
        cases.beam(30, [*ends, load], plastic_moment=50, plastic_force=70), tmp_path, "load", 0.01
    )
    assert found.lower <= exact <= found.upper


def test_only_a_reduced_limit_is_divided(tmp_path):
    loads = [cases.clamp("root", 0), rf.Boundary("snow", on="beam", pressure=0.5)]
    found = bounds(cases.beam(30, loads, plastic_moment=50, reduced=True), tmp_path, width=0.01)
    assert found.lower <= 2 <= found.upper
    assert (
        rf.safety(cases.beam(30, loads, plastic_moment=26), tmp_path, **QUIET).status
        == "no_collapse"
    )
    broken = rf.safety(cases.beam(30, loads, plastic_moment=24), tmp_path, **QUIET)
    assert (broken.status, broken.upper < 0.02) == ("no_strength", True)
    assert "'beam' yields" in broken.verdict


def test_an_earthquake_shakes_a_plate(tmp_path):
    case = cases.beam(30, [cases.clamp("root", 0)], plastic_moment=50, weight=0.8)
    found = bounds(replace(case, seismic=rf.Seismic(vertical=-0.1)), tmp_path, "seismic", 0.02)
    assert found.lower <= 2.5 <= found.upper


def test_a_plate_holds_open_water_whose_level_lies_within_an_element(tmp_path):
    gate = rf.Plate("gate", [(5, 5), (5, 1)], plastic_moment=60, reduced=True, interface=0.0)
    foot = rf.Boundary("foot", {"y": 1}, on="gate", displacement=FIXED, rotation=0.0)
    water = rf.Water(table=[(5, 2), (5, 4.03)], unit_weight=10)
    case = replace(cases.beam(30, []), boundaries=[foot], structures=[gate], water=water)
    found = bounds(case, tmp_path, width=0.01)
    assert found.lower <= 60 / (10 * (3.03**3 - 1) / 6) <= found.upper


@pytest.mark.parametrize(
    ("site", "pores"),
    [
        ({}, 10),
        ({"water": False}, 0),
        ({"pore_pressure_ratio": 0.25}, 5),
        ({"water": rf.Water(4)}, 10),
    ],
    ids=["shared", "none", "ratio", "own"],
)
def test_a_wall_feels_rankines_stress_and_the_pore_water(site, pores, tmp_path):
    """The water stands at the top of the sand, and none in front of the wall."""
    case = coarse(cases.rankine_wall()[0], 1.5)
    water = None if site else rf.Water(table=[(0, 0), (0, 4)], unit_weight=10)
    site = {**site, "water": replace(site["water"], unit_weight=10)} if site.get("water") else site
    pull = rf.Boundary("pull", on="wall", displacement={"x": -1.0, "y": 0.0})
    wall = replace(case.structures[0], plastic_moment=None)
    region = rf.Region(soil(0, 30), unit_weight=20, **site)
    found = bounds(
        replace(case, regions=[region], boundaries=[pull], structures=[wall], water=water),
        tmp_path,
        "pull",
    )
    effective = closed_forms.rankine_force(0, 30, 20 - pores, 4, passive=False)
    assert found.lower <= effective + pores * 4**2 / 2 <= found.upper


def test_a_face_has_its_share_of_a_cohesion_that_varies(tmp_path):
    clay = soil(rf.ByHeight([(0, 10), (-1.3, 30), (-4, 30)]), 0)
    pile = rf.Plate("pile", [(0, 0), (0, -3)], interface=0.5)
    pull = rf.Boundary("pull", on="pile", displacement={"x": 0.0, "y": 1.0})
    case = rf.Case(
        rf.Section([(-3, 0), (3, 0)], -5, size=1), [rf.Region(clay)], [pull], structures=[pile]
    )
    found = bounds(case, tmp_path, "pull", 0.01)
    assert found.lower <= 2 * 0.5 * (20 * 1.3 + 30 * 1.7) <= found.upper


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 4, 21])
def test_negligible_and_huge_limits_leave_every_solve_proven(seed, tmp_path):
    assert bounds(cases.random_case(seed), tmp_path, width=0.15).lower > 1


def changed(case, name, **values):
    return replace(
        case, structures=[replace(s, **values) if s.name == name else s for s in case.structures]
    )


@pytest.fixture(scope="module")
def pit():
    return rf.read_case(STORED / "case.toml")


def test_what_was_stored_is_proven_on_another_mesh_too(pit):
    assert rf.verify(pit, STORED / "safety") and rf.verify(coarse(pit, 2), STORED / "safety")


@pytest.mark.parametrize(
    ("name", "values", "bound"),
    [
        ("wall", {"plastic_moment": 13}, "lower"),
        ("wall", {"plastic_moment": 140}, "upper"),
        ("wall", {"interface": 0.6}, "lower"),
        ("wall", {"weight": 3}, "lower"),
        ("wall", {"line": [(0, 0.5), (0, -7)]}, "upper"),
        ("anchor", {"tensile_strength": 35}, "lower"),
        ("anchor", {"bond": 5}, "lower"),
        ("prop", {"plastic_force": 11}, "lower"),
        ("prop", {"line": [(0, -0.8), (-6, -0.8)]}, "lower"),
        ("seam", {"friction_angle": 15}, "lower"),
        ("seam", {"friction_angle": 28}, "upper"),
        ("grid", {"until": None}, "upper"),
    ],
)
def test_a_changed_structure_is_not_proven(name, values, bound, pit):
    findings = rf.verify(changed(pit, name, **values), STORED / "safety").findings
    assert "not proven" in next(line for line in findings if line.startswith(f"The {bound}"))


@pytest.mark.parametrize(
    ("file", "array"),
    [
        ("stress", "moment_coefficients"),
        ("stress", "axial_force_coefficients"),
        ("mechanism", "vertex_rotation"),
        ("mechanism", "vertex_velocity"),
    ],
)
def test_a_damaged_field_of_the_structures_is_not_proven(file, array, pit, tmp_path):
    path = shutil.copytree(STORED / "safety", tmp_path / "copy") / f"{file}_structures.vtu"
    piece = paraview.read_piece(path)
    values = piece.cell_data[array].copy()
    values[piece.cell_data["structure"] == 2] += 1.0
    paraview.write_piece(path, piece._replace(cell_data=piece.cell_data | {array: values}))
    assert not rf.verify(pit, path.parent)
    path.unlink()
    assert "is missing" in rf.verify(pit, path.parent).verdict


def test_a_motion_that_costs_nothing_cannot_hide_one_that_does(pit, tmp_path):
    """Nothing resists a nail's motion across itself, so it must not set what counts as rounding."""
    path = shutil.copytree(STORED / "safety", tmp_path / "copy") / "mechanism_structures.vtu"
    piece = paraview.read_piece(path)
    velocity = piece.point_data["velocity"].copy()
    velocity[piece.cells[piece.cell_data["structure"] == 4][1:]] += 1e14 * np.array([1, 3, 0])
    paraview.write_piece(path, piece._replace(point_data={"velocity": velocity}))
    assert "runs away" in rf.verify(changed(pit, "wall", plastic_moment=140), path.parent).verdict


def test_a_smooth_wall_needs_no_support_along_itself(tmp_path):
    case = changed(coarse(cases.propped_wall(), 4), "wall", interface=0.0)
    assert 1.2 < bounds(case, tmp_path).upper < 1.69


@pytest.mark.slow
def test_two_ranks_bracket_the_pit_and_draw_its_hinges(tmp_path):
    assert (
        commands([["safety", STORED / "case.toml", "--out", tmp_path, "--width", "0.3"]], 2)[0][0][
            0
        ]
        == 0
    )
    found, stored = rf.load(tmp_path), rf.load(STORED / "safety")
    assert found.lower <= stored.upper and stored.lower <= found.upper
    assert (tmp_path / "report.html").exists()
