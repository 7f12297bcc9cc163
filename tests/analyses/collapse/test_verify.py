"""`verify`, and the properties that bounds must have. benchmarks/random_bounds.py has the long sweep."""

import json
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import pyvista
import random_bounds
from ground_checks import soil
from support import ELASTIC, ROOT, block, commands, rollers, walls

import relaxfem as rf
from relaxfem.bounds import solving
from relaxfem.results import proof_files

STORED = ROOT / "tests" / "format_collapse_1"
QUIET = {"report": False, "progress": False}
LID = rf.Boundary("lid", {"y": 1.0}, pressure=1.0)
BOX = [*walls(2), rf.Boundary("base", {"y": 0}, displacement={"y": 0})]


@pytest.fixture
def case():
    return rf.read_case(STORED / "case.toml")


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED / "capacity", tmp_path / "copy")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 8])
def test_random_sites_have_every_property(seed, tmp_path):
    found, wrong = random_bounds.faults(seed, tmp_path, tally := Counter(), width=0.15)
    assert wrong == [] and found.lower > 0 and len(tally) == 12


@pytest.mark.slow
def test_sand_under_a_strong_crust_gets_an_upper_bound(tmp_path):
    """The search for F swings to and fro here, until a second attempt waits for the iterate."""
    case = random_bounds.site(270, 330)
    found = rf.safety(case, tmp_path, max_cells=1, **QUIET)
    assert found.lower < found.upper < 1 and rf.verify(case, tmp_path)


@pytest.mark.parametrize("folder", ["safety", "capacity"])
def test_stored_results_are_still_proven(case, folder):
    """The first is from the second release, which stored fewer keys and arrays."""
    found = rf.verify(case, STORED / folder)
    assert found and found.verdict.count("is proven") == (2 if folder == "safety" else 3)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_commands_exit_status(ranks, copy, tmp_path):
    (copy / "stress.vtu").unlink()
    ring = shutil.copytree(STORED, tmp_path / "ring") / "case.toml"
    ring.write_text(ring.read_text().replace("[mesh]", '[mesh]\nanalysis = "axisymmetric"'))
    asked = {
        (0, ""): [STORED / "case.toml", STORED / "capacity"],
        (3, "stress.vtu is missing"): [STORED / "case.toml", copy],
        (2, "must hold the result"): [STORED / "case.toml", STORED],
        (2, "is for plane strain"): [ring, STORED / "capacity"],
    }
    for (status, words), each in zip(
        asked, commands([["verify", *a] for a in asked.values()], ranks), strict=True
    ):
        assert [code for code, _ in each] == [status] * ranks and words in each[0][1], each
        assert [text for _, text in each[1:]] == [""] * (ranks - 1)


def test_another_mesh_of_the_same_body_serves(case):
    stored = rf.read_mesh(STORED / "safety" / "mechanism.vtu")
    regions = [replace(region, where=k) for k, region in enumerate(case.regions, 1)]
    assert rf.verify(replace(case, mesh=stored, regions=regions[::-1]), STORED / "capacity")


def test_another_case_fails(case):
    base, wall, lid = case.boundaries
    lower, upper = case.regions
    mesh = rf.read_mesh(case.mesh)
    others = {
        "passes the strength": {"regions": [replace(lower, material=soil(25, 0)), upper]},
        "the fields prove only": {"boundaries": [base, wall, replace(lid, pressure=25)]},
        "leaves a support": {
            "boundaries": [replace(base, displacement={"x": 0, "y": 0}), wall, lid]
        },
        "out of balance": {"water": rf.Water(0.3, unit_weight=10)},
        "cannot fail": {"regions": [replace(lower, material=ELASTIC), upper]},
        "another outline": {"mesh": replace(mesh, points=mesh.points * [1.001, 1])},
        "the load 'lid', which the case lacks": {
            "boundaries": [base, wall, replace(lid, name="top")]
        },
    }
    for words, change in others.items():
        found = rf.verify(replace(case, **change), STORED / "capacity")
        assert not found and words in found.verdict, found


@pytest.mark.parametrize(("key", "factor"), [("lower", 1.001), ("upper", 0.999)])
@pytest.mark.parametrize("name", ["safety", "capacity"])
def test_a_bound_that_is_narrowed_by_hand_fails(case, name, key, factor, tmp_path):
    path = shutil.copytree(STORED / name, tmp_path / name) / f"{name}.json"
    data = json.loads(path.read_text())
    path.write_text(json.dumps(data | {key: data[key] * factor ** (30 if name == "safety" else 1)}))
    assert f"{key} bound" in next(
        line for line in rf.verify(case, path.parent).findings if "not proven" in line
    )


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("stress", "stress"),
        ("stress", "pore_pressure"),
        ("standing", "stress"),
        ("mechanism", "velocity"),
        ("mechanism", "velocity_jump"),
    ],
)
def test_a_file_that_vtk_saves_again_passes_until_a_value_changes(case, copy, name, array):
    grid = pyvista.read(path := copy / f"{name}.vtu")
    grid.save(path)
    assert rf.verify(case, copy)
    for value in (5.0, np.nan):
        grid[array].reshape(len(grid[array]), -1)[17, 0] += value
        grid.save(path)
        assert not rf.verify(case, copy)


@pytest.mark.parametrize("name", ["stress.vtu", "mechanism.vtu"])
def test_damaged_bytes_never_give_a_traceback(case, copy, name):
    data, random = (copy / name).read_bytes(), np.random.default_rng(0)
    for size in (0, 300, len(data) // 2):
        (copy / name).write_bytes(data[:size])
        assert "missing or damaged" in rf.verify(case, copy).verdict
    passed = 0
    for start in random.integers(len(data) - 64, size=25):
        (copy / name).write_bytes(data[:start] + random.bytes(64) + data[start + 64 :])
        passed += bool(rf.verify(case, copy))
    assert passed < 12  # Some arrays are only for looking at.


@pytest.mark.parametrize(
    ("law", "held", "weight", "status"),
    [
        (soil(1, 20), BOX, 20, "no_collapse"),
        (soil(1, 0), rollers(2), 20, "collapsed"),
        (ELASTIC, BOX, 20, "no_collapse"),
    ],
)
def test_claims_without_a_number_are_checked_too(law, held, weight, status, tmp_path):
    case = rf.Case(block(), [rf.Region(law, unit_weight=weight)], [*held, LID])
    assert rf.capacity(case, tmp_path, load="lid", **QUIET).status == status
    assert rf.verify(case, tmp_path)
    assert not rf.verify(
        replace(
            case,
            regions=[rf.Region(soil(50, 0), unit_weight=weight)],
            boundaries=[*rollers(2), LID],
        ),
        tmp_path,
    )


def test_a_force_against_its_motion_is_checked_on_the_right_fields(tmp_path):
    wall = rf.Boundary("wall", {"x": 1}, displacement={"x": 1})
    case = rf.Case(block(), [rf.Region(soil(0, 30), unit_weight=20)], [*rollers(2), wall])
    assert (
        "against the motion"
        in rf.capacity(case, tmp_path, load="wall", width=0.05, **QUIET).verdict
    )
    assert rf.verify(case, tmp_path)
    (tmp_path / "stress.vtu").unlink()
    assert ["not proven" in line for line in rf.verify(case, tmp_path).findings] == [
        False,
        True,
        False,
    ]


def test_a_crack_along_a_border_is_another_body(case):
    mesh = rf.read_mesh(case.mesh)
    cells = mesh.cells.copy()
    cells[next(group for group in mesh.groups if group.name == "upper").members] += len(mesh.points)
    used, cells = np.unique(cells, return_inverse=True)
    cracked = replace(mesh, points=np.vstack([mesh.points] * 2)[used], cells=cells, tables={})
    hung = [
        replace(case.boundaries[1], displacement={"x": 0, "y": 0}),
        case.boundaries[0],
        case.boundaries[2],
    ]
    found = rf.verify(
        replace(case, mesh=cracked, boundaries=hung, merge_nodes=False), STORED / "safety"
    )
    assert found.verdict.count("another outline") == 2


@pytest.mark.parametrize(
    "change",
    [
        {"fixed_loads": [1]},
        {"fixed_loads": {"lower": "1"}},
        {"load": 5},
        {"lower": 10**400},
        {"upper": -1},
    ],
)
def test_a_damaged_json_file_is_refused(case, change, tmp_path):
    path = shutil.copytree(STORED / "safety", tmp_path / "copy") / "safety.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(rf.InputError, match="is damaged"):
        rf.verify(case, path.parent)


def test_only_plane_strain_is_called_confined(tmp_path):
    case = rf.Case(block(), [rf.Region(soil(1, 20))], [*BOX, LID], analysis="axisymmetric")
    verdict = rf.capacity(case, tmp_path, load="lid", **QUIET).verdict
    assert "seems to be confined" in verdict and "That is an estimate" in verdict


def refused(words, folder):
    with pytest.raises(rf.ConvergenceError, match=words):
        rf.capacity(
            rf.Case(block(), [rf.Region(soil(1, 0))], [*rollers(2), LID]),
            folder,
            load="lid",
            **QUIET,
        )
    stored = json.loads((folder / "capacity.json").read_text())
    return stored["status"], stored["lower"], stored["upper"], stored["levels"]


def test_crossed_bounds_are_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(solving.StressField, "lower_bound", lambda field, _: 1.5 * field.multiplier)
    assert refused("lies above the upper one", tmp_path) == ("not_converged", None, None, [])


def test_a_result_is_checked_from_its_files_before_it_is_final(tmp_path, monkeypatch):
    write = proof_files.write_stress
    monkeypatch.setattr(
        proof_files, "write_stress", lambda path, own, stress: write(path, own, 1.1 * stress)
    )
    assert refused("the last check failed", tmp_path) == ("not_converged", None, None, [])
