"""Bounds on the exact energy: against exact solutions, runs, changed cases and damaged fields."""

import json
import re
import shutil
from dataclasses import replace

import energy_cases
import energy_checks
import numpy as np
import pytest
from support import ELASTIC, MISES, ROOT, block, commands, layered, rollers, solve, walls

import relaxfem as rf
from relaxfem.bounds import energy_solving
from relaxfem.materials import tensors
from relaxfem.model import potential
from relaxfem.model.cell_loads import CellLoads
from relaxfem.proofs import energy
from relaxfem.results import paraview
from relaxfem.studies.plate import SOIL

STORED = ROOT / "tests" / "format_bracket_1"
QUIET = energy_checks.QUIET
BASE = rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})
LID = rf.Boundary("lid", {"y": 1.0}, pressure=1.0)


@pytest.fixture
def case():
    return rf.read_case(STORED / "case.toml")


@pytest.mark.parametrize("name", energy_cases.EXACT)
def test_the_bracket_holds_an_exact_solution(name, tmp_path):
    exact = energy_cases.EXACT[name]()
    found = rf.bracket(exact.case, tmp_path, width=0.002, **QUIET)
    assert found.status == "done" and 0 < found.upper - found.lower <= 0.002 * abs(found.upper)
    assert all(row["lower"] < exact.energy < row["upper"] for row in found.levels)
    assert found.stress_error / 20 < energy_cases.stress_error(exact, tmp_path) < found.stress_error
    assert (found.laminate > found.upper) == (name != "strip")


def test_on_a_kink_no_width_bounds_the_mean_stress():
    """A block that is held all round has its strain on the kink. Two stresses are then both exact."""
    trace, shear = SOIL.yield_curve.tensile_strength / SOIL.bulk_modulus, 0.004
    moved = {"x": trace / 2 + shear, "y": trace / 2 - shear}
    far = [rf.Boundary(f"{a}1", {a: 1.0}, displacement={a: u}) for a, u in moved.items()]
    posed = potential.pose(rf.Case(block(), [rf.Region(SOIL)], [*rollers(2), *far]), None)
    cell_loads = CellLoads(posed.question, posed.ground)
    exact = energy.Displacement(cell_loads, posed.ground.nodes() * list(moved.values()))
    upper = exact.upper_bound(exact.stored())
    stress = exact.strain * SOIL.stiffness(4) * [1, *[532 / (532 + 5600)] * 3]
    for pressure in (0.0, 3.0):
        shifted = energy.Stress(cell_loads, stress - pressure * tensors.from_matrix(np.eye(3), 4))
        assert shifted.lower_bound(exact) == pytest.approx(upper, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5, 11, 59])
def test_random_bodies(seed, tmp_path):
    """The last has b = 1e-4 under a force, so its energy is 300 times the elastic guess's."""
    found, wrong = energy_checks.faults(seed, tmp_path, width=0.02, max_cells=700)
    assert wrong == [] and found.lower < found.upper


def test_a_dug_stage_has_the_energy_of_its_run(tmp_path):
    """Only a support does work here, so Π is the stored energy."""
    pushed = rf.Schedule(table=[(0, 0), (1, 0.5)])
    case = rf.Case(
        layered(block("quadrilateral", 8)),
        [rf.Region(SOIL, "lower", initial_stress={"xx": -1, "zz": -2}), rf.Region(MISES, "upper")],
        [
            BASE,
            rf.Boundary(
                "wall", {"x": 0, "y": [0.25, 1]}, displacement={"x": 1e-3}, schedule=pushed
            ),
        ],
        [rf.Stage("push"), rf.Stage("dig", remove=["upper"])],
    )
    found = rf.bracket(case, tmp_path / "bracket", width=0.01, **QUIET)
    assert found.lower < solve(case, tmp_path / "run").history["energy"][-1] < 1.05 * found.upper
    with pytest.raises(
        rf.InputError, match=r"\[\[material\]\] 2: model = .incremental. has a history"
    ):
        rf.bracket(case, tmp_path / "bracket", stage="push", **QUIET)


def test_a_pin_may_stop_a_drift_but_take_no_force(tmp_path):
    held = [rollers(2)[1], rf.Boundary("pin", {"x": 0, "y": 0}, displacement={"x": 0})]
    case = rf.Case(block(), [rf.Region(ELASTIC)], [*held, LID])
    found = rf.bracket(case, tmp_path, **QUIET)
    assert found.lower < -(1 - 0.3**2) / 2000 < found.upper and found.exact_share is None
    sheared = replace(case, boundaries=[*held, rf.Boundary("lid", {"y": 1}, traction=[1, 0])])
    with pytest.raises(rf.InputError, match="'pin' is a point, and takes a force"):
        rf.bracket(sheared, tmp_path, **QUIET)
    assert rf.verify(case, tmp_path)  # The earlier result is not lost.


LATE = rf.Boundary("late", {"y": 1}, displacement={"y": -0.1}, schedule=rf.Schedule(stage="two"))
RIPPLED = np.column_stack([np.linspace(0, 1, 60), 0.5 + 1e-3 * np.sin(np.arange(60))]).tolist()
REFUSED = {
    "memory = true": {"regions": [rf.Region(replace(SOIL, memory=True))]},
    "does not take k0": {"regions": [rf.Region(SOIL, unit_weight=1.0, k0=0.5)]},
    "is for plane strain": {"analysis": "axisymmetric"},
    "'late' begins in a later stage": {
        "boundaries": [BASE, LATE],
        "stages": [rf.Stage("one"), rf.Stage("two")],
    },
    "'fill' adds cells": {
        "boundaries": [BASE],
        "stages": [rf.Stage("one"), rf.Stage("fill", add=["upper"])],
    },
    "'tip' moves a point": {
        "boundaries": [BASE, rf.Boundary("tip", {"x": 1, "y": 1}, displacement={"y": 0.1})]
    },
    "nothing loads or moves": {"boundaries": [BASE]},
    "follows the water table": {"water": rf.Water(table=RIPPLED, unit_weight=1.0)},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_has_no_such_bounds_is_refused_by_name(words, tmp_path):
    case = rf.Case(layered(block("triangle", 2)), [rf.Region(SOIL)], [*walls(2), BASE, LID])
    with pytest.raises(rf.InputError, match=words):
        rf.bracket(replace(case, **REFUSED[words]), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_failed_solve_proves_nothing(case, tmp_path, monkeypatch):
    with pytest.raises(rf.ConvergenceError, match="lower bound failed: no convergence"):
        rf.bracket(replace(case, solver=rf.Solver(max_iterations=1)), tmp_path, progress=False)
    stored = json.loads((tmp_path / "bracket.json").read_text())
    assert (stored["status"], stored["lower"], stored["upper"]) == ("not_converged", None, None)

    true_solve, calls = energy_solving.solve, []

    def spoilt(*arguments):  # All but the first level's second attempt are spoilt.
        calls.append(answer := true_solve(*arguments))
        return answer if len(calls) in (3, 4) else answer._replace(field=1.001 * answer.field)

    monkeypatch.setattr(energy_solving, "solve", spoilt)
    found = rf.bracket(case, tmp_path, **QUIET)
    assert (found.status, [row["attempts"] for row in found.levels]) == ("stalled", [2])
    assert "leaves a support" in found.warnings[-1] and rf.verify(case, tmp_path)


def test_the_cell_limit_holds_and_warns(case, tmp_path):
    found = rf.bracket(case, tmp_path, width=1e-4, max_cells=150, progress=False)
    assert found.status == "cell_limit" and 100 < found.levels[-1]["cells"] <= 150
    assert (tmp_path / "report.html").read_text().count("<img") == 4
    with pytest.raises(rf.InputError, match="another analysis"):
        rf.run(case, tmp_path)


def test_the_stored_format_is_still_proven(case):
    verification = rf.verify(case, STORED / "out")
    assert verification and len(verification.findings) == 3


def changed(case, number, **values):
    boundaries = list(case.boundaries)
    boundaries[number] = replace(boundaries[number], **values)
    return replace(case, boundaries=boundaries)


def with_soil(case, **values):
    (region,) = case.regions
    return replace(case, regions=[replace(region, material=replace(region.material, **values))])


CHANGES = {
    "upper.*leaves a support": lambda case: changed(case, 1, displacement={"y": -0.002001}),
    "lower.*out of balance": lambda case: changed(case, 2, traction=[0, 0.30001]),
    "lower.*near": lambda case: replace(case, water=rf.Water(level=0.501, unit_weight=1.0)),
    "upper.*prove only": lambda case: with_soil(case, hardening_modulus=533.0),
    "lower.*prove only": lambda case: with_soil(case, hardening_modulus=531.0),
}


@pytest.mark.parametrize("finding", CHANGES)
def test_another_case_is_not_proven(case, finding):
    verification = rf.verify(CHANGES[finding](case), STORED / "out")
    assert not verification and re.search(finding, verification.verdict)


@pytest.mark.parametrize(
    ("name", "array", "column", "finding"),
    [
        ("stress.vtu", "stress", 0, "out of balance"),
        ("stress.vtu", "stress", 2, "lower.*prove only"),
        ("stress.vtu", "stress", 4, "shear out of the plane"),
        ("displacement.vtu", "displacement", 0, "upper.*not proven"),
        ("displacement.vtu", "displacement_jump", 7, "jumps|leaves a support"),
    ],
)
def test_a_damaged_field_is_not_proven(case, name, array, column, finding, tmp_path):
    path = shutil.copytree(STORED / "out", tmp_path / "out") / name
    piece = paraview.read_piece(path)
    data = piece.cell_data if array in piece.cell_data else piece.point_data
    data[array] = data[array].copy()
    data[array][40, column] += 3.0 if array == "stress" else 1e-4
    paraview.write_piece(path, piece)
    verification = rf.verify(case, path.parent)
    assert not verification and re.search(finding, verification.verdict)


@pytest.mark.parametrize(
    ("key", "factor"), [("lower", 1.0001), ("upper", 0.9999), ("stress_error", 0.98)]
)
def test_a_sharper_claim_is_not_proven(case, key, factor, tmp_path):
    path = shutil.copytree(STORED / "out", tmp_path / "out") / "bracket.json"
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {key: factor * stored[key]}))
    assert not rf.verify(case, path.parent)


@pytest.mark.slow
def test_three_ranks_give_the_bracket_of_one(case, tmp_path):
    alone = rf.bracket(case, tmp_path / "alone", width=0.01, **QUIET)
    ring = shutil.copytree(STORED, tmp_path / "ring") / "case.toml"
    ring.write_text(ring.read_text().replace("[mesh]", '[mesh]\nanalysis = "axisymmetric"'))
    path, flags = STORED / "case.toml", ["--out", tmp_path / "out", "--width", 0.01, "--no-report"]
    asked = [
        ["bracket", path, *flags],
        ["verify", path, tmp_path / "out"],
        ["bracket", ring, *flags],
    ]
    statuses = [[status for status, _ in each] for each in commands(asked, ranks=3)]
    assert statuses == [[0] * 3, [0] * 3, [2] * 3]
    assert json.loads((tmp_path / "out" / "bracket.json").read_text())["levels"] == alone.levels
