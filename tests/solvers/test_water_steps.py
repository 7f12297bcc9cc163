"""Vertical steps of a water table, in runs."""

import sys
from dataclasses import replace

import pytest
from support import CELL_TYPES, ELASTIC, block, launch, rollers, solve

import relaxfem as rf


def beside_a_step(x, left, right, cell_type="triangle"):
    """A unit block under deep water, whose level steps at x."""
    mesh = block(cell_type, 4)
    water = rf.Water(table=[(x, left), (x, right)], unit_weight=10)
    probes = [
        rf.Probe(name, [at] + [0.5] * (mesh.dim - 1)) for name, at in (("a", 0.2), ("b", 0.8))
    ]
    return rf.Case(
        mesh, [rf.Region(ELASTIC, unit_weight=20)], rollers(mesh.dim), probes=probes, water=water
    )


def check_balance(x, folder, cell_type="triangle"):
    """The wall takes the water on the far face, and the base the weight and the water on top."""
    case = beside_a_step(x, 2, 5, cell_type)
    history, up = solve(case, folder).history, "xyz"[case.mesh.dim - 1]
    assert history["x0.reaction_x"] == pytest.approx(45, rel=1e-7)
    return history[f"{up}0.reaction_{up}"][0], history


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_step_within_the_body_keeps_its_water_on_either_side(cell_type, tmp_path):
    base, history = check_balance(0.5, tmp_path, cell_type)
    assert base == pytest.approx(20 + (10 + 40) / 2, rel=1e-7)
    assert [history[f"{name}.pore_pressure"][0] for name in "ab"] == pytest.approx([15, 45])


def test_open_water_beyond_a_face_presses_on_it(tmp_path):
    history = check_balance(1.0, tmp_path)[1]
    assert history["b.pore_pressure"] == pytest.approx(15)


def test_a_dry_face_with_water_behind_it_has_no_total_stress(tmp_path):
    case = replace(beside_a_step(1.0, 1, -5), regions=[rf.Region(ELASTIC, unit_weight=20)])
    result = solve(case, tmp_path)
    assert result.history["x0.reaction_x"] == pytest.approx(0, abs=1e-7)
    assert (
        result.history["b.stress_xx"] == pytest.approx(5, rel=0.1)
        and not result.summary["warnings"]
    )


@pytest.mark.parametrize("table", [[(0.4, 0), (0.4, 1)], [(0.3, -1), (0.35, 1), (0.4, -1)]])
def test_a_step_or_a_peak_within_cells_is_warned_of(table, tmp_path):
    case = replace(beside_a_step(0, 0, 1), water=rf.Water(table=table, unit_weight=10))
    assert "turns within cells" in " ".join(solve(case, tmp_path).summary["warnings"])


@pytest.mark.slow
def test_on_two_ranks(tmp_path):
    done = launch(__file__, tmp_path, ranks=2, PYTHONPATH=":".join(sys.path))
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    with rf.program():
        assert check_balance(0.5, sys.argv[1])[0] == pytest.approx(45, rel=1e-7)
        check_balance(1.0, sys.argv[1])
