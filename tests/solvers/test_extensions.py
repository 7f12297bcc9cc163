"""Memory and large b on meshes."""

import json
from dataclasses import replace

import numpy as np
import pytest
import random_soils
from support import REFERENCE, commands, solve

import relaxfem as rf
from relaxfem.stepping import stepper
from relaxfem.studies import plate

NAMES = ["plate_cycle", "block_large_b"]


def with_law(case, **changes):
    return replace(
        case, regions=[replace(r, material=replace(r.material, **changes)) for r in case.regions]
    )


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.slow
def test_reference_cases(ranks, tmp_path):
    runs = [["run", REFERENCE / f"{n}.toml", "--out", tmp_path / n, "--no-report"] for n in NAMES]
    assert {status for outcome in commands(runs, ranks) for status, _ in outcome} == {0}
    for name in NAMES:
        history = rf.load(tmp_path / name).history
        for column, exact in json.loads((REFERENCE / f"{name}.json").read_text()).items():
            assert history[column] == pytest.approx(exact, abs=1e-4 * np.abs(exact).max())
        assert history["gap"].max() <= 1e-6
    assert rf.load(tmp_path / "plate_cycle").summary["warnings"] == []


@pytest.mark.parametrize("steps", [4, 25])
def test_memory_leaves_the_loading_curve_alone(steps, tmp_path):
    case = plate.case(300, steps=steps)
    paper, kept = (solve(c, tmp_path).history for c in (case, with_law(case, memory=True)))
    assert kept["right.reaction_x"] == pytest.approx(paper["right.reaction_x"], rel=1e-4)


def test_a_cycle_of_the_plate_takes_work_in(tmp_path):
    case = with_law(plate.case(200, steps=40), memory=True)
    left, right = case.boundaries
    cycle = rf.Schedule(table=[(0, 0), (0.5, 1), (1, 0)])
    history = solve(
        replace(case, boundaries=[left, replace(right, schedule=cycle)]), tmp_path
    ).history
    moved = [0, *(-0.002 * cycle.multiplier(factor) for factor in history["load_factor"])]
    assert np.trapezoid([0, *history["right.reaction_x"]], moved) == pytest.approx(
        history["energy"][-1], rel=0.03
    )
    assert history["energy"][-1] > 0.2 * history["energy"].max()
    assert (np.diff(history["failed_fraction"]) >= 0).all()


@pytest.mark.parametrize("family", [random_soils.large_b, random_soils.memory])
@pytest.mark.parametrize("seed", [0, 2, 4, 14, 25, 28, 31, 68, 131, 288, 293])
def test_random_soils_converge_without_a_cut(family, seed):
    assert len(random_soils.run(family(seed))["gap"]) == random_soils.STEPS


def test_the_four_phases_are_written_and_mix_to_the_strain(tmp_path):
    result = solve(rf.read_case(REFERENCE / "block_large_b.toml"), tmp_path)
    grid, phases = result.mesh(), ("intact", "tension", "crushed", "yielded")
    fractions = np.array([grid[f"{phase}_fraction"] for phase in phases])
    assert fractions.sum(axis=0) == pytest.approx(1, abs=1e-6)
    assert fractions[3].max() > 0.99
    mean = sum(
        share[:, None] * grid[f"{phase}_strain"]
        for share, phase in zip(fractions, phases, strict=True)
    )
    recovered = grid.point_data_to_cell_data()["strain"]
    assert np.median(np.abs(mean - recovered)) < 1e-4
    assert result.history["failed_fraction"][-1] == pytest.approx(1 - fractions[0].mean(), abs=0.1)


@pytest.mark.parametrize("changes", [{"memory": True}, {"hardening_modulus": 9e4}])
@pytest.mark.slow
def test_an_excavation_beside_mohr_coulomb_resumes(changes, tmp_path, monkeypatch):
    case = rf.read_case(rf.example("excavation", tmp_path))
    upper, *others = case.regions
    cone = rf.DruckerPrager(cohesion=3, friction_angle=20, cap_pressure=2e3)
    soil = rf.Relaxed.from_young(young_modulus=3e4, poisson_ratio=0.3, yield_curve=cone, **changes)
    case = replace(case, regions=[replace(upper, material=soil), *others])
    whole = solve(case, tmp_path / "whole").history
    assert whole["failed_fraction"][0] == 0 < whole["failed_fraction"][-1]

    step = stepper.Stepper._step

    def stop(self, at, done):
        if at.step == len(whole["step"]) - 2:
            raise rf.ConvergenceError("stopped")
        return step(self, at, done)

    with monkeypatch.context() as patch, pytest.raises(rf.ConvergenceError, match="stopped"):
        patch.setattr(stepper.Stepper, "_step", stop)
        solve(case, tmp_path / "parts")
    resumed = solve(case, tmp_path / "parts", resume=True, overwrite=False).history
    for column in ("energy", "failed_fraction"):
        assert resumed[column] == pytest.approx(whole[column], rel=1e-6)


def test_a_long_table_gives_what_its_smooth_curve_does(tmp_path):
    case, pressures = (
        with_law(plate.case(100, displacement=-0.02, steps=1), hardening_modulus=8e3),
        np.linspace(-5.00046, 271.053, 120),
    )
    table = rf.Tabulated(np.column_stack([pressures, plate.SOIL.yield_curve.strength(pressures)]))
    smooth, sides = (solve(c, tmp_path).history for c in (case, with_law(case, yield_curve=table)))
    assert sides["right.reaction_x"] == pytest.approx(smooth["right.reaction_x"], rel=1e-3)
    assert sides["factorizations"][0] < 30


@pytest.mark.parametrize("moved", [True, False])
def test_one_step_takes_the_whole_load_away(moved, tmp_path):
    case = with_law(plate.case(200, steps=2), memory=True)
    left, right = case.boundaries
    right = right if moved else replace(right, displacement=None, pressure=2.4)
    right = replace(right, schedule=rf.Schedule(table=[(0, 0), (0.5, 1), (1, 0)]))
    history = solve(replace(case, boundaries=[left, right]), tmp_path).history
    assert list(history["load_factor"]) == [0.5, 1]
    assert history["factorizations"].max() < 20
    assert history["right.load" if moved else "right.settlement"][-1] != pytest.approx(0, abs=1e-5)
