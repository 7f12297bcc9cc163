"""Mohr-Coulomb ground against exact solutions, under random cycles, and past its collapse."""

import json
import re
from dataclasses import replace

import ground_checks
import numpy as np
import pytest
import random_soils
from ground_checks import soil
from support import ELASTIC, MISES, REFERENCE, block, commands, layered, rollers, solve

import relaxfem as rf
from relaxfem.studies.plate import SOIL

NAMES = ["pit", "footing_cycle"]


def check(result, name, length=1.0, force=1.0):
    for column, exact in json.loads((REFERENCE / f"{name}.json").read_text()).items():
        exact = np.array(exact) * (force if "reaction" in column else length)
        assert result.history[column] == pytest.approx(exact, abs=1e-4 * np.abs(exact).max()), (
            column
        )
    assert result.history["gap"].max() <= 1e-7
    assert result.history["factorizations"].max() <= 16


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_reference_cases(ranks, tmp_path):
    runs = [["run", REFERENCE / f"{n}.toml", "--out", tmp_path / n, "--no-report"] for n in NAMES]
    assert {status for outcome in commands(runs, ranks) for status, _ in outcome} == {0}
    for name in NAMES:
        check(rf.load(tmp_path / name), name)


@pytest.mark.parametrize("name", NAMES)
def test_reference_cases_in_both_sets_of_units(name, tmp_path):
    case = rf.read_case(REFERENCE / f"{name}.toml")
    check(solve(case, tmp_path), name)
    check(solve(ground_checks.in_pascals_and_millimetres(case), tmp_path), name, 1e3, 1e6)


@pytest.mark.slow
@pytest.mark.parametrize("benchmark", ground_checks.ALL)
def test_closed_forms(benchmark, tmp_path):
    checks = benchmark(tmp_path)
    assert checks
    assert [check for check in checks if not check.error <= check.tolerance] == []


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_random_cycles_converge_without_a_cut_and_never_give_out_work(seed):
    found = random_soils.run(random_soils.mohr_coulomb(seed))
    assert len(found["gap"]) == random_soils.STEPS
    assert found["dissipation"].min() > -1e-6


def test_the_dissipation_is_the_work_that_is_not_stored(tmp_path):
    history = solve(ground_checks.footing(soil(10, 20), 0.02, 6, size=3), tmp_path).history
    force, before = -history["footing.reaction_y"], np.r_[0, -history["footing.reaction_y"][:-1]]
    # Each step dissipates at its end's stress, so the balance lies between two rules for the work.
    spent = history["dissipation"][-1] + history["energy"][-1]
    assert (force + before).sum() / 2 < spent / (0.02 / 6) < force.sum()
    assert np.diff(history["dissipation"]).min() >= 0


@pytest.mark.parametrize("other", [ELASTIC, MISES, SOIL], ids=lambda law: law.model)
def test_it_mixes_with_every_other_model(other, tmp_path):
    law, mesh = soil(2.0, 10.0, 5000.0), layered(block("quadrilateral", 4))
    walls = [*rollers(2), rf.Boundary("x1", {"x": 1.0}, displacement={"x": 0.0})]
    case = rf.Case(
        mesh=mesh,
        regions=[rf.Region(law, "lower"), rf.Region(other, "upper")],
        boundaries=[*walls, rf.Boundary("top", {"y": 1.0}, pressure=30.0)],
        stages=[rf.Stage(steps=2)],
        probes=[rf.Probe("top", [0.5, 1.0])],
    )
    result = solve(case, tmp_path)
    points = [rf.element_test(each, "oedometer", stress=30, steps=2) for each in (law, other)]
    assert result.history["top.u_y"][-1] == pytest.approx(
        -sum(p["strain"][-1] for p in points) / 2, rel=1e-5
    )
    assert result.history["dissipation"][-1] > 1e-3


def squeezed(pressure, steps):
    """An unconfined block, which carries 2c = 20."""
    top = rf.Boundary("top", {"y": 1.0}, pressure=pressure)
    return rf.Case(
        mesh=block(),
        regions=[rf.Region(soil(10, 0))],
        boundaries=[*rollers(2), top],
        stages=[rf.Stage(steps=steps)],
    )


@pytest.mark.parametrize(("pressure", "steps"), [(30, 5), (20.5, 1), (500, 2)])
def test_a_load_past_collapse_is_bracketed_in_a_few_steps(pressure, steps, tmp_path):
    with pytest.raises(rf.ConvergenceError, match="the ground collapses") as stop:
        solve(squeezed(pressure, steps), tmp_path)
    beyond, carried = (
        pressure * float(x) for x in re.findall(r"(?:factor|is) (\d[\d.]*\d)", str(stop.value))
    )
    history = rf.load(tmp_path).history
    assert 19 < carried < 20 <= beyond * (1 + 1e-4) < 21
    assert history["load_factor"][-1] * pressure == pytest.approx(carried, rel=1e-5)
    assert len(history["step"]) <= steps + 3
    with pytest.raises(rf.ConvergenceError, match="collapses"):
        solve(squeezed(pressure, steps), tmp_path, overwrite=False, resume=True)
    assert carried <= rf.load(tmp_path).history["load_factor"][-1] * pressure * (1 + 1e-5) < 20.001


def test_a_load_just_below_collapse_is_carried(tmp_path):
    case = ground_checks.footing(soil(10, 20, 1e6), 0.02, 2, size=3)
    limit = -solve(case, tmp_path).history["footing.reaction_y"][-1]
    flexible = replace(case.boundaries[2], displacement=None, pressure=0.97 * limit)
    history = solve(replace(case, boundaries=[*case.boundaries[:2], flexible]), tmp_path).history
    assert list(history["load_factor"]) == [0.5, 1]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_cut_that_falls_ends_with_status_3(ranks, tmp_path):
    text = (REFERENCE / "pit.toml").read_text().replace("cohesion = 14.0", "cohesion = 7.0")
    (tmp_path / "case.toml").write_text(text.replace("ground.msh", str(REFERENCE / "ground.msh")))
    (((status, message), *_),) = commands(
        [["run", tmp_path / "case.toml", "--out", tmp_path / "out"]], ranks
    )
    assert (status, message.count("the ground collapses"), "of stage 'second'" in message) == (
        3,
        1,
        True,
    )
    result = rf.load(tmp_path / "out")
    assert (result.summary["status"], result.history["stage"][-1]) == ("not_converged", 2)
    assert result.history["factorizations"].sum() < 120
