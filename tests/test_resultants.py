"""What `check` and the report say was understood, and a run's comparison with it."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from fault_cases import FOLDER, RANKS, outcomes, text
from matplotlib.image import imread
from support import ELASTIC, block, rollers, solve

import relaxfem as rf
from relaxfem.commands import cli
from relaxfem.model import resultants
from relaxfem.model.structures import freedom
from relaxfem.results.recorder import Recorder

PROPPED = text("wall_water_before_fill") + (
    '[[strut]]\nname = "prop"\nline = [[0, 2], [-3, 4]]\naxial_stiffness = 1e5\n'
    '[[boundary]]\nname = "crane"\nwhere = { ground = [8, 10] }\npressure = 7\nstage = "fill"\n'
    "[seismic]\nhorizontal = -0.1\n"
)
SOIL, FILL = 20 * 24 * 8, 20 * 3 * 4.5
BY_HAND = {
    "flood": {
        "weight of the soil": [0, -SOIL],
        "earthquake": [-0.1 * SOIL, 0],
        "open water on the ground": [0, -30 * 12],
        "open water on 'wall'": [45, 0],
    },
    "fill": {
        "weight of the soil": [0, -SOIL - FILL],
        "earthquake": [-0.1 * (SOIL + FILL), 0],
        "open water on the ground": [0, -30 * 12],
        "open water on 'wall'": [45, 0],
        "load 'crane'": [0, -14],
    },
}


def assert_forces(stage, expected):
    total = np.sum(list(expected.values()), axis=0)
    assert set(stage["applied"]) == {*expected, "sum"}
    for name, force in (expected | {"sum": total}).items():
        assert stage["applied"][name] == pytest.approx(force, abs=1e-6), name
    assert stage["reactions"] == pytest.approx(-total, abs=1e-5)


@pytest.mark.parametrize("ranks", RANKS)
def test_a_run_stores_its_forces_and_balances_them(ranks, tmp_path):
    run = outcomes({"propped": (PROPPED, "run")}, tmp_path, ranks)["propped"]
    assert "reactions" not in run.said
    for stage in run.result.summary["resultants"]:
        assert_forces(stage, BY_HAND[stage["stage"]])
        assert stage["pore_water"] == {"pore water on 'wall'": pytest.approx([30 * 4, 0])}
    report = (run.out / "report.html").read_text("utf-8")
    assert "Resultants" in report
    assert "-4,110" in report


def test_check_gives_them_and_draws_the_water(tmp_path, capsys):
    picture = tmp_path / "model.png"
    cli.main(["check", str(FOLDER / "flow_uplift_rough_footing.toml"), "--picture", str(picture)])
    rows = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "open water on the ground 0 -600" in rows
    (uplift,) = (float(row.split()[-1]) for row in rows if row.startswith("pore water on 'weir'"))
    assert uplift == pytest.approx(30 * 4, rel=0.02)
    red, green, blue, _ = imread(picture).T
    assert np.sum((red > green + 0.1) & (blue > green + 0.04)) > 500  # the violet of pore water


def test_a_bound_s_report_has_those_of_its_stage(tmp_path):
    case = rf.read_case(FOLDER / "wall_water_before_fill.toml")
    rf.safety(case, tmp_path, stage="flood", max_cells=1, progress=False)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "-3,840" in report
    assert "-4,110" not in report


@pytest.mark.parametrize(
    ("cell_type", "analysis", "area"),
    [("hexahedron", None, 1.0), ("quadrilateral", "axisymmetric", math.pi)],
)
def test_solids_and_rings(cell_type, analysis, area, tmp_path):
    mesh = block(cell_type, 2)
    up = "xyz"[mesh.dim - 1]
    regions = [rf.Region(ELASTIC, unit_weight=18, saturated_unit_weight=20)]
    boundaries = [*rollers(mesh.dim), rf.Boundary("top", {up: 1}, pressure=3)]
    boundaries += [rf.Boundary(f"{a}1", {a: 1}, displacement={a: 0}) for a in "xy"[: mesh.dim - 1]]
    case = rf.Case(
        mesh, regions, boundaries, analysis=analysis, water=rf.Water(1.5, unit_weight=10)
    )
    (stage,) = solve(case, tmp_path).summary["resultants"]
    down = -area * np.eye(mesh.dim)[-1]
    sizes = {"weight of the soil": 20, "open water on the ground": 5, "load 'top'": 3}
    assert_forces(stage, {name: size * down for name, size in sizes.items()})


def test_a_reaction_that_is_only_rounding_is_shown_as_zero():
    stage = {"applied": {"sum": [0, -120]}, "pore_water": {}, "reactions": [-9e-13, 120.0]}
    assert resultants.table_rows(stage)[-1][1:] == ["0", "120"]


def test_a_resumed_run_keeps_the_reactions_of_its_first_stage(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text(PROPPED)
    case, record = rf.read_case(tmp_path / "case.toml"), Recorder.record

    def killed(self, step):
        record(self, step)
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Recorder, "record", killed)
        solve(case, tmp_path / "out")
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"] == "running"
    for stage in solve(case, tmp_path / "out", resume=True, overwrite=False).summary["resultants"]:
        assert_forces(stage, BY_HAND[stage["stage"]])


def test_a_mesh_that_misses_the_water_gets_a_warning(tmp_path):
    """One cell has the waterline in the middle of its face, and so takes twice the thrust."""
    base = rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})
    side = rf.Boundary("side", {"x": 1}, displacement={"x": 0})
    regions = [rf.Region(ELASTIC, unit_weight=20)]
    case = rf.Case(
        block("quadrilateral", 1), regions, [base, side], water=rf.Water(0.5, unit_weight=10)
    )
    (warning,) = solve(case, tmp_path).summary["warnings"]
    assert "along x add up to -2.5, but the weight, the loads and the water to 1.25" in warning
    assert not solve(replace(case, mesh=block("quadrilateral", 2)), tmp_path).summary["warnings"]


def test_a_guide_that_takes_a_force_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(freedom, "_NO_WORK", np.inf)  # as if the check before the run had missed it
    result = solve(rf.read_case(FOLDER / "smooth_plate_water_thrust.toml"), tmp_path)
    assert "a force of 20 acts on a structure" in result.summary["warnings"][0]


def test_a_ratio_takes_fill_whose_weight_comes_with_its_cells(tmp_path):
    def pore_pressures(*replacements):
        probe = '[[probe]]\nname = "A"\nat = [3, -8]\n'
        (tmp_path / "case.toml").write_text(text("ru_fill_with_its_stage", *replacements) + probe)
        return solve(rf.read_case(tmp_path / "case.toml"), tmp_path / "out").history[
            "A.pore_pressure"
        ]

    assert pore_pressures() == pytest.approx(pore_pressures('stage = "fill"', ""))
    assert pore_pressures()[0] == pytest.approx(0.2 * 20 * 8)
    all_late = pore_pressures("ratio = 0.2", 'ratio = 0.2\nstage = "fill"')
    assert all_late == pytest.approx([0, pore_pressures()[1]])
    with pytest.raises(rf.InputError, match="needs all weights to act together"):
        pore_pressures('add = ["fill"]', "")
