"""The cases in tests/reference, whose exact discrete solutions come from a cone programme."""

import json
from dataclasses import replace

import numpy as np
import published
import pytest
from support import REFERENCE, commands, solve

import relaxfem as rf
from relaxfem.studies import plate

NAMES = ["plate_2mm", "plate_5mm", "block_confined"]


def check(result, name, energy_unit=1.0, force_unit=1.0):
    exact, history = json.loads((REFERENCE / f"{name}.json").read_text()), result.history
    assert history["energy"][-1] == pytest.approx(exact["energy"] * energy_unit, rel=1e-5)
    assert history["right.reaction_x"][-1] == pytest.approx(
        exact["right.reaction_x"] * force_unit, rel=1e-5
    )
    assert history["gap"].max() <= 1e-6
    assert history["factorizations"].mean() <= (4.5 if name == "plate_2mm" else 25)


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.slow
def test_reference_cases(ranks, tmp_path):
    names = NAMES[1:]  # benchmarks/references.py has the long one on all ranks.
    runs = [
        ["run", REFERENCE / f"{name}.toml", "--out", tmp_path / name, "--no-report"]
        for name in names
    ]
    assert {status for outcome in commands(runs, ranks) for status, _ in outcome} == {0}
    for name in names:
        check(rf.load(tmp_path / name), name)
        assert rf.load(tmp_path / name).summary["ranks"] == ranks


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_pascals_and_millimetres(name, tmp_path):
    check(
        solve(published.in_other_units(rf.read_case(REFERENCE / f"{name}.toml")), tmp_path),
        name,
        1e12,
        1e9,
    )


@pytest.mark.parametrize("cells", plate.CELLS.values())
@pytest.mark.parametrize("displacement", [-0.002, -0.05])
def test_the_whole_load_in_one_step(cells, displacement, tmp_path):
    history = solve(plate.case(cells, displacement=displacement, steps=1), tmp_path).history
    assert list(history["load_factor"]) == [1]
    assert history["factorizations"][0] <= 25


@pytest.mark.parametrize("benchmark", published.ALL)
@pytest.mark.slow
def test_published_values(benchmark, tmp_path):
    checks = benchmark(tmp_path)
    assert checks
    assert [check for check in checks if not check.error <= check.tolerance] == []


def test_the_gap_bounds_the_error_of_a_loose_solve(tmp_path):
    case = replace(rf.read_case(REFERENCE / "plate_2mm.toml"), stages=[rf.Stage(steps=4)])
    tight, loose = (
        solve(replace(case, solver=rf.Solver(tolerance=t)), tmp_path / str(t)).history
        for t in (1e-9, 1e-3)
    )
    excess = 1 - tight["energy"] / loose["energy"]
    assert excess.max() > 1e-7
    assert (excess <= loose["gap"]).all()
    assert np.all(excess > -1e-9)
