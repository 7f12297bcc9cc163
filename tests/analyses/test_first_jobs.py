"""What an engineer meets in a first pit, embankment and dam."""

import re
from dataclasses import replace

import closed_forms
import pytest
from support import launch, solve

import relaxfem as rf
from relaxfem.model.description import resolved_input
from relaxfem.model.problem import prepare
from relaxfem.pictures.note import input_tables

QUIET = {"overwrite": True, "report": False, "progress": False}
AXIS = rf.Boundary("axis", {"x": 0}, on="grid", displacement={"x": 0})


def soil(cohesion, friction_angle):
    return rf.MohrCoulomb(
        young_modulus=5e3, poisson_ratio=0.3, cohesion=cohesion, friction_angle=friction_angle
    )


def bank(half, *boundaries, strength=40):
    """Fill on clay, with a geogrid between them that breaks in the middle."""

    def left(x):
        return 0 if half else -x

    fill = rf.Zone("fill", [(left(6), 0), (6, 0), (2, 3), (left(2), 3)])
    section = rf.Section(
        [(left(14), 0), (14, 0)],
        -4,
        [rf.Layer("clay")],
        [fill],
        size=0.8,
        symmetry="left" if half else None,
    )
    regions = [
        rf.Region(soil(12, 0), "clay", unit_weight=16),
        rf.Region(soil(4, 35), "fill", unit_weight=20),
    ]
    grid = rf.Geogrid(
        "grid", [(left(6), 0), (6, 0)], axial_stiffness=2e4, tensile_strength=strength
    )
    return rf.Case(section, regions, boundaries, [rf.Stage("weight", 2)], structures=[grid])


@pytest.mark.slow
def test_half_a_geogrid_that_is_held_acts_as_the_whole_one(tmp_path):
    held, whole, loose = (
        rf.safety(case, tmp_path, width=0.02, **QUIET)
        for case in (bank(True, AXIS), bank(False), bank(True))
    )
    assert held.status == whole.status == "done" and not held.warnings
    assert max(held.lower, whole.lower) <= min(held.upper, whole.upper)
    assert loose.upper < held.upper
    assert ["geogrid 'grid' ends on the support 'left'" in text for text in loose.warnings] == [
        True
    ]


@pytest.mark.parametrize("strength", [5, 1000])
def test_so_it_does_in_a_run_and_its_held_end_keeps_its_limit(tmp_path, strength):
    half, whole = (
        solve(case, tmp_path / name).history
        for name, case in (
            ("a", bank(True, AXIS, strength=strength)),
            ("b", bank(False, strength=strength)),
        )
    )
    force = half["grid.largest_axial_force"][-1]
    assert force == pytest.approx(whole["grid.largest_axial_force"][-1], rel=0.05)
    assert 0 < -half["axis.reaction_x"][-1] <= strength * (1 + 1e-6) >= force


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("only a displacement of zero", lambda: bank(True, replace(AXIS, displacement={"x": 1}))),
        ("only a displacement of zero", lambda: bank(True, replace(AXIS, force=(1, 0)))),
        ("at a point only", lambda: prepare(bank(True, replace(AXIS, where=None)))),
        ("marks a support", lambda: rf.Boundary("top", "top", pressure=1, symmetry=True)),
        ("needs that side", lambda: replace(bank(True).mesh, supports=["base"])),
        ("one zone around them", lambda: rf.Region(soil(1, 0), ["a", "b"])),
    ],
)
def test_what_makes_no_sense_is_refused(words, make):
    with pytest.raises(rf.InputError, match=words):
        make()


def loaded(cohesion, end):
    """A slope with a load on its crest, from the model's side up to x = `end`."""
    section = rf.Section([(0, 4), (10, 4), (20, 0), (26, 0)], -3)
    load = rf.Boundary("road", {"ground": (0, end)}, pressure=30)
    return rf.Case(section, [rf.Region(soil(cohesion, 36), unit_weight=20)], [load])


def test_a_load_that_ends_on_sand_is_told_of_before_any_solve(tmp_path, capsys):
    found = rf.safety(loaded(0, 3), tmp_path, **QUIET | {"progress": True, "max_cells": 1})
    assert "A load ends at (3, 4) on soil without cohesion" in found.warnings[0]
    assert capsys.readouterr().err.count("A load ends") == 1
    assert not any(
        "A load ends" in w
        for w in rf.safety(loaded(0, 26), tmp_path, max_cells=1, **QUIET).warnings
    )


@pytest.mark.slow
def test_a_failure_at_a_loads_edge_ends_the_refining_and_the_advice_cures_it(tmp_path):
    found = rf.safety(loaded(1, 3), tmp_path, **QUIET)
    prandtl = closed_forms.prandtl_factor(closed_forms.reduced_angle(36, found.lower))
    assert found.status == "stalled" and prandtl / found.lower == pytest.approx(30, rel=0.04)
    advised = float(re.search(r"at \(3, 4\).* cohesion of ([\d.]+) or more", found.warnings[-1])[1])
    assert rf.safety(loaded(advised, 3), tmp_path, width=0.03, **QUIET).status == "done"


@pytest.mark.parametrize(("sign", "way"), [(1, "+x"), (-1, "−x")])
def test_a_note_says_which_slope_slides(tmp_path, sign, way):
    ground = sorted((sign * x, y) for x, y in [(-30, 0), (-25, 0), (0, 5), (4, 5), (8, 0), (16, 0)])
    case = rf.Case(rf.Section(ground, -2), [rf.Region(soil(8, 25), unit_weight=20)])
    (note,) = rf.safety(case, tmp_path, width=0.2, **QUIET).notes
    xs = [sign * float(x) for x in re.findall(r"\((-?[\d.]+),", note)]
    assert note.endswith(f"towards {way}.") and 0 < min(xs) < 4 and 7 < max(xs) < 10


@pytest.mark.slow
def test_each_rank_may_name_a_temporary_folder_of_its_own():
    script = """
import tempfile, relaxfem as rf
clay = rf.Region(rf.MohrCoulomb(cohesion=1, friction_angle=0), unit_weight=1)
case = rf.Case(rf.Section([(0, 1), (2, 1), (2, 0), (3, 0)], -1), [clay])
with rf.program(), tempfile.TemporaryDirectory() as out:
    found = rf.safety(case, out, width=0.3, report=False, progress=False)
    rf.say(f"{found.lower} {found.upper}")
"""
    done = launch("-c", script, ranks=2)
    assert done.returncode == 0, done.stderr
    lower, upper = map(float, done.stdout.split())
    assert lower < 3.776 < upper  # a vertical cut


def test_a_capacity_gives_the_pressure(tmp_path):
    load = rf.Boundary("lid", {"ground": (0, 1)}, pressure=4)
    section = rf.Section([(0, 1), (1, 1)], 0, size=0.5, supports=["left"])
    base = rf.Boundary("floor", "base", displacement={"y": 0})
    case = rf.Case(
        section, [rf.Region(soil(5, 0))], [load, base], units={"length": "m", "force": "kN"}
    )
    verdict = rf.capacity(case, tmp_path, load="lid", **QUIET).verdict
    lower, upper = map(float, re.search(r"then between (\S+) and (\S+) kPa", verdict).groups())
    assert 9.9 < lower <= 10 <= upper < 10.1


def test_a_flow_after_a_drawdown_says_that_it_is_steady(tmp_path):
    water = rf.Water(unit_weight=10, boundaries=[rf.WaterBoundary("lake", "left", 0.9)])
    stages = [rf.Stage("full"), rf.Stage("low", water=rf.Water(heads={"lake": 0.5}))]
    section = rf.Section([(0, 1), (1, 1)], 0, size=0.3)
    case = rf.Case(section, [rf.Region(permeability=1.0)], [], stages, water=water)
    for stage in stages:
        notes = rf.seepage(case, tmp_path, stage=stage.name, width=0.5, **QUIET).notes
        assert any("rapid drawdown" in note for note in notes) == (stage.name == "low")


@pytest.mark.parametrize("count", [12, 100])
def test_the_report_never_drops_the_weakest_row_of_a_sounding(count):
    rows = [(-k / count, 7.25 if k == count - 3 else 20 + k) for k in range(count)]
    case = rf.Case(
        rf.Section([(0, 0), (1, 0)], -1, size=0.5), [rf.Region(soil(rf.ByHeight(rows), 0))]
    )
    assert "7.25 at" in str(input_tables(resolved_input(case, prepare(case)))[0].table)


def test_the_report_says_where_a_wall_is_bent_most_and_that_it_yields(tmp_path):
    wall = rf.Plate(
        "wall", [(1, 0), (1, -4)], axial_stiffness=1e6, bending_stiffness=1e3, plastic_moment=2
    )
    push = rf.Boundary("push", {"y": 0}, on="wall", displacement={"x": 0.02})
    section = rf.Section([(-3, 0), (5, 0)], -6, size=1.0)
    case = rf.Case(section, [rf.Region(soil(50, 0))], [push], structures=[wall])
    result = solve(case, tmp_path, report=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert result.structure("wall")["deflection"][0] == pytest.approx(0.02)
    assert "the positive side is +x" in page and "reaches its plastic moment" in page
    assert re.search(r">-?2 at \(1, -[\d.]+\)<", page)
