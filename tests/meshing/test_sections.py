"""Typed sections: their areas, their supports, their loads and what is refused."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import section_cases
import section_checks
from support import ELASTIC, commands, solve

import relaxfem as rf
from relaxfem.meshing import topology
from relaxfem.model.problem import load_mesh, prepare

SLOPE = [(0, 6), (4, 6), (10, 3), (10, 2), (16, 2)]
HEAVY = [rf.Region(ELASTIC, unit_weight=2.0)]
PIT = rf.Zone("pit", [(0, 6), (0, 4), (3, 4), (3, 6)])
FILL = rf.Zone("fill", [(12, 2), (16, 2), (16, 3), (13, 3)])


@pytest.mark.parametrize("seed", range(12))
def test_each_soil_has_its_area(seed):
    assert section_checks.area_error(section_cases.random_section(seed))[0] < 1e-9


@pytest.mark.parametrize("miss", [1e-3, 1e-5, 1e-7, 1e-10])
def test_a_top_that_nearly_follows_the_ground_is_meshed(miss):
    layers = [rf.Layer("skin"), rf.Layer("rock", [(0, 6), (4, 6 - 16 * miss), (10, 3)])]
    section = rf.Section(SLOPE, 0, layers)
    assert section_checks.area_error(section)[0] < 1e-3
    assert ("sliver" in "".join(section.drawing.warnings)) == (1e-8 < miss < 1e-4)


def test_the_usual_supports_carry_the_weight_and_can_be_changed(tmp_path):
    case = rf.Case(rf.Section(SLOPE, 0, size=1.5), HEAVY)
    history = solve(case, tmp_path).history
    assert history["base.reaction_y"] == pytest.approx(2 * (24 + 27 + 12))
    assert history["left.reaction_x"] > 0 == history["left.reaction_y"]
    free = replace(case, mesh=replace(case.mesh, supports=["base"]))
    assert [boundary.name for boundary in free.boundaries] == ["base"]
    smooth = replace(case, boundaries=[rf.Boundary("base", "base", displacement={"y": 0})])
    assert solve(smooth, tmp_path).history["base.reaction_x"] == 0
    dam = rf.Case(rf.Section([(0, 0), (5, 3), (9, 0)], 0), HEAVY)
    assert [boundary.name for boundary in dam.boundaries] == ["base"]


def test_a_face_at_the_end_of_the_ground_line_is_free():
    mesh = load_mesh(rf.Case(rf.Section([(0, 2), (0, 5), (8, 5)], 0), HEAVY))
    left = next(group for group in mesh.groups if group.name == "left")
    assert mesh.points[topology.group_nodes(mesh, left), 1].max() == 2


def test_a_zone_wins_over_a_layer_and_over_a_zone_around_it():
    core = rf.Zone("core", [(1, 4.5), (2, 4.5), (2, 5.5)])
    section = rf.Section(SLOPE, 0, [rf.Layer("soil")], [core, PIT], size=2.0)
    problem = prepare(
        rf.Case(section, [rf.Region(ELASTIC, name) for name in ("core", "pit", "soil")])
    )
    corners = problem.mesh.points[problem.mesh.cells]
    areas = np.bincount(problem.cell_region, np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2)
    assert areas == pytest.approx([0.5, 5.5, 57])


@pytest.mark.parametrize("analysis", ["plane_strain", "axisymmetric"])
def test_loads_lie_on_the_ground_of_their_stage(analysis, tmp_path):
    """On a pit's floor, on a slope, and on fill. The second rises from 1 at x = 7.3 to 4 at x = 5."""
    later = rf.Schedule("work")
    loads = [
        rf.Boundary("floor", {"ground": (0.7, 3.5)}, pressure=2.0, schedule=later),
        rf.Boundary("face", {"ground": (7.3, 5)}, pressure=(1.0, 4.0), schedule=later),
        rf.Boundary("road", {"ground": (13.4, 16)}, traction=(0, -3.0), schedule=later),
    ]
    stages = [rf.Stage("rest"), rf.Stage("work", remove=["pit"], add=["fill"])]
    section = rf.Section(SLOPE, 0, zones=[PIT, FILL], size=1.5)
    history = solve(
        rf.Case(section, [rf.Region(ELASTIC)], loads, stages, analysis=analysis), tmp_path
    ).history
    x = (np.arange(160_000) + 0.5) / 10_000
    pressure = 2.0 * (abs(x - 2.1) < 1.4) + 3.0 * (x > 13.4) + np.interp(x, [5, 7.3], [4, 1], 0, 0)
    around = 2 * np.pi * x if analysis == "axisymmetric" else 1
    assert history["base.reaction_y"] == pytest.approx([0, (pressure * around).sum() / 10_000])


def test_a_range_on_a_plane_gets_its_nodes_and_finer_cells():
    footing = rf.Boundary("footing", {"y": 6, "x": (1.234, 1.5)}, displacement={"y": -1})
    pin = rf.Boundary("pin", {"x": 13.7, "y": 2}, displacement={"x": 0})
    groups = prepare(rf.Case(rf.Section(SLOPE, 0), HEAVY, [footing, pin])).layout.boundaries
    assert len(groups[0].members) >= 6 and len(groups[1].members) == 1


def test_remesh_and_study_take_a_section(tmp_path):
    strip = rf.Boundary("strip", {"ground": (1, 3)}, pressure=(1.0, 2.0))
    line = rf.Profile("top", [(0, 6), (4, 6)])
    section = rf.Section(SLOPE, 0, [rf.Layer("soil"), rf.Layer("absent", -1)], [PIT], size=2.5)
    table = rf.ByHeight([(0, 5), (6, 9)])
    varying = rf.MohrCoulomb(
        young_modulus=table, poisson_ratio=0.3, cohesion=table, friction_angle=0
    )
    regions = [rf.Region(ELASTIC, "soil"), rf.Region(ELASTIC, "pit"), rf.Region(varying, "absent")]
    case = rf.Case(section, regions, [strip], profiles=[line])
    assert len(load_mesh(rf.remesh(case, 400)).cells) == pytest.approx(400, rel=0.03)
    for adaptive in (False, True):
        study = rf.study(
            case, tmp_path, levels=2, adaptive=adaptive, progress=False, overwrite=True
        )
        assert study.table["base.reaction_y"] == pytest.approx([3, 3])
        assert len(study.levels[1].profile("top")["u_y"]) == 201


REFUSED = {
    "turns back between x = 10 and 9": lambda: rf.Section([(0, 6), (10, 3), (9, 2), (16, 2)], 0),
    r"ground at \(10, 2\) lies below the base": lambda: rf.Section(SLOPE, 2.5),
    r"'bow' crosses or touches itself at \(2, 2\)": lambda: rf.Section(
        SLOPE, 0, zones=[rf.Zone("bow", [(1, 1), (3, 3), (3, 1), (1, 3)])]
    ),
    r"gap near \(1[2-6].*soil above and below": lambda: rf.Section(
        SLOPE, 0, zones=[rf.Zone("fill", [(12, 2), (14, 2.1), (16, 2), (16, 3), (13, 3)])]
    ),
    r"gap near \(1[2-6], 2(\.01)?\)": lambda: rf.Section(
        SLOPE, 0, zones=[rf.Zone("fill", [(12, 2.01), (16, 2.01), (14, 3)])]
    ),
    "gap near .* above the top of every layer": lambda: rf.Section(SLOPE, 0, [rf.Layer("clay", 5)]),
    r"'wide' reaches beyond the base or a side, at \(17, 1\)": lambda: rf.Section(
        SLOPE, 0, zones=[rf.Zone("wide", [(12, 1), (17, 1), (12, 2)])]
    ),
    "'clay' needs a top": lambda: rf.Section(SLOPE, 0, [rf.Layer("sand"), rf.Layer("clay")]),
    "both a layer and a zone": lambda: rf.Section(SLOPE, 0, [rf.Layer("Pit")], [PIT]),
    "'left' names one of the section's supports": lambda: rf.Case(
        rf.Section(SLOPE, 0), HEAVY, [rf.Boundary("left", {"ground": (0, 1)}, pressure=1)]
    ),
    "reaches beyond the ground": lambda: prepare(
        rf.Case(rf.Section(SLOPE, 0), HEAVY, [rf.Boundary("a", {"ground": (15, 17)}, pressure=1)])
    ),
    "two pressures need one range": lambda: rf.Boundary("a", "ground", pressure=(1, 2)),
    "cells have two materials": lambda: prepare(
        rf.Case(
            rf.Section(SLOPE, 0, zones=[PIT, rf.Zone("lens", [(2, 3), (4, 3), (2, 5)])]),
            [rf.Region(ELASTIC, name) for name in (None, "pit", "lens")],
        )
    ),
    "past the limit": lambda: load_mesh(rf.Case(rf.Section(SLOPE, 0, size=1e-4), HEAVY)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_makes_no_sense_is_refused_with_its_place(words):
    with pytest.raises(rf.InputError, match=words):
        REFUSED[words]()


def test_a_layer_that_others_hide_gets_a_warning():
    layers = [rf.Layer("sand"), rf.Layer("clay", 1), rf.Layer("silt", 3)]
    case = rf.Case(
        rf.Section(SLOPE, 0, layers), [rf.Region(ELASTIC, layer.name) for layer in layers]
    )
    assert "'clay' has no area" in prepare(case).layout.warnings[0]


@pytest.mark.slow
def test_every_command_on_two_ranks(tmp_path):
    path = shutil.copy(section_checks.SECTIONS / "acads_4.toml", tmp_path)
    out = ["--out", tmp_path / "out", "--width", 0.2]
    asked = [["mesh-info", path], ["check", path], ["safety", path, *out], ["verify", path, out[1]]]
    done = commands([*asked, ["run", path, "--out", tmp_path / "run"]], ranks=2)
    assert [[status for status, _ in each] for each in done] == [[0, 0]] * 4 + [[2, 2]]
    assert "Only `safety` and `capacity` need no stiffness" in done[-1][0][1]
    found = rf.load(tmp_path / "out")
    assert found.lower < 0.78 < found.upper and not (tmp_path / "run").exists()
