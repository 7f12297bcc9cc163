import json
from dataclasses import replace

import numpy as np
import pytest
from support import ELASTIC, REFERENCE, block, commands, write_case

import relaxfem as rf
from relaxfem.commands import study
from relaxfem.results import storage
from relaxfem.results.comparison import as_mesh, integration
from relaxfem.studies import plate


@pytest.mark.parametrize("seed", range(5))
def test_extrapolation_recovers_a_power_law(seed):
    rng = np.random.default_rng(seed)
    sizes, rate = np.cumprod(rng.uniform(0.4, 0.8, 3)), rng.uniform(0.5, 4)
    found = study.extrapolate(sizes, 7 - 3 * sizes**rate, 1e-12, best_rate=4)
    assert (found.rate, found.limit) == pytest.approx((rate, 7))
    assert found.error >= 3 * sizes[-1] ** rate


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ([1, 2, 4], "DOES NOT CONVERGE"),
        ([1, 2, 3], "DOES NOT CONVERGE"),
        ([1, 2, 1.8], "oscillates"),
        ([1, 1, 1], "settled"),
        ([1, 2], "needs 3 levels"),
    ],
)
def test_no_limit_is_claimed_without_a_rate(values, verdict):
    found = study.extrapolate([4, 2, 1][: len(values)], values, 1e-9, best_rate=4)
    assert found.verdict == verdict
    assert np.isnan(found.limit) == (verdict != "settled")


@pytest.mark.slow
def test_the_plate_extrapolates_to_its_limit(tmp_path):
    found = rf.study(plate.case(900, steps=1), tmp_path, progress=False)
    reaction = found.estimates["right.reaction_x"]
    assert reaction.limit == pytest.approx(-2.483, rel=5e-4)
    assert abs(found.table["right.reaction_x"][-1] + 2.483) < reaction.error + 5e-4
    assert storage.read_csv(tmp_path / "study.csv")["energy"] == pytest.approx(
        found.table["energy"]
    )
    assert found.table["stress_difference"][2] < found.table["stress_difference"][1]


@pytest.mark.slow
def test_a_singular_probe_is_called_divergent(tmp_path):
    boundaries = [
        rf.Boundary("wall", {"x": 0}, displacement={"x": 0, "y": 0}),
        rf.Boundary("end", {"x": 1}, traction=[0, 1]),
    ]
    case = rf.Case(
        mesh=block(cells=4),
        regions=[rf.Region(ELASTIC)],
        boundaries=boundaries,
        probes=[rf.Probe("corner", [0, 0])],
    )
    found = rf.study(case, tmp_path, progress=False)
    assert "corner.stress_xx" in found.failing
    assert found.estimates["energy"].verdict == "converges"
    assert found.estimates["wall.reaction_y"].verdict == "settled"
    assert "does not converge for corner.stress_xx" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_adaptive_study_of_a_mesh_without_a_script_refines_the_clamped_corners(tmp_path):
    case = replace(rf.read_case(REFERENCE / "plate_2mm.toml"), stages=[rf.Stage()])
    found = rf.study(case, tmp_path, levels=2, adaptive=True, progress=False)
    assert found.table["cells"][1] == pytest.approx(2 * 1762, rel=0.25)
    assert found.table["right.reaction_x"][1] == pytest.approx(-2.483, rel=1e-3)
    mesh = as_mesh(found.levels[1].mesh())
    areas, corner = (
        integration(mesh)[1].sum(axis=1),
        (np.abs(mesh.points[mesh.cells]).sum(axis=2) < 1e-9).any(axis=1),
    )
    assert areas[corner].max() < np.median(areas) / 2


@pytest.mark.slow
def test_study_command_on_two_ranks_resumes_and_does_not_overwrite(tmp_path):
    study = ["study", write_case(tmp_path), "--out", tmp_path / "out", "--adaptive", "--levels"]
    outcomes = commands([[*study, 2], [*study, 3], [*study, 3, "--resume"]], 2)
    assert [ranks[0][0] for ranks in outcomes] == [0, 2, 0], outcomes
    assert json.loads((tmp_path / "out" / "study.json").read_text())["format"] == 1
    assert len(storage.read_csv(tmp_path / "out" / "study.csv")["cells"]) == 3


def test_remeshing_keeps_a_load_on_part_of_an_edge(tmp_path):
    boundaries = [
        rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0}),
        rf.Boundary("load", {"y": 1, "x": [0.2, 0.6]}, pressure=1),
    ]
    case = rf.Case(mesh=block(cells=5), regions=[rf.Region(ELASTIC)], boundaries=boundaries)
    assert rf.study(case, tmp_path, adaptive=True, progress=False).table[
        "base.reaction_y"
    ] == pytest.approx(0.4)
