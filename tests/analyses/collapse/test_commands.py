import json
import signal
import subprocess
from dataclasses import replace

import collapse_cases as cases
import launching
import numpy as np
import pytest
import pyvista
from collapse_checks import solved
from ground_checks import soil
from support import ELASTIC, ROOT, block, commands, rollers, walls, write_case

import relaxfem as rf
from relaxfem.proofs.stress_field import StressField

SLOPE = ROOT / "demos" / "slope.toml"


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_tutorials_slope_and_bad_flags(ranks, tmp_path):
    out = ["--out", tmp_path / "out"]
    refusals = {
        "already holds": ["safety", SLOPE, *out],
        "width = 1": ["safety", SLOPE, *out, "--overwrite", "--width", "1"],
        "max_cells": ["safety", SLOPE, *out, "--overwrite", "--max-cells", "0"],
        "'dig'": ["safety", SLOPE, *out, "--overwrite", "--stage", "dig"],
        "'base'": ["capacity", SLOPE, *out, "--overwrite", "--load", "bas"],
        "gives no direction": ["capacity", SLOPE, *out, "--overwrite", "--load", "base"],
        "mohr_coulomb": ["safety", write_case(tmp_path), *out, "--overwrite"],
    }
    first, *others = commands(
        [["safety", SLOPE, *out, "--width", "0.05"], *refusals.values()], ranks
    )
    assert [status for status, _ in first] == [0] * ranks
    for words, each in zip(refusals, others, strict=True):
        assert [status for status, _ in each] == [2] * ranks
        assert [words in text for _, text in each] == [True] + [False] * (ranks - 1), each

    stored = json.loads((tmp_path / "out" / "safety.json").read_text())
    assert {
        "lower",
        "upper",
        "estimate",
        "levels",
        "status",
        "verdict",
        "notes",
        "warnings",
    } <= set(stored)
    assert (stored["format"], stored["estimate"], stored["status"]) == (1, None, "done")
    assert set(stored["levels"][0]) == {"cells", "lower", "upper", "estimate", "factorizations"}
    assert 1.14 < stored["lower"] < 1.185 < stored["upper"] <= 1.05 * stored["lower"]
    assert stored["verdict"] in (tmp_path / "out" / "report.html").read_text()

    stress, moving = (
        pyvista.read(tmp_path / "out" / f"{name}.vtu") for name in ("stress", "mechanism")
    )
    # With a free surface and smooth sides, equilibrium gives ∫ σ_yy = −γ ∫ y.
    moment = stress.compute_cell_sizes()["Area"] @ stress.cell_centers().points[:, 1]
    assert stress.integrate_data()["stress"][0, 1] == pytest.approx(-19 * moment, rel=1e-6)
    # At collapse the weight does the work that is dissipated.
    totals = moving.integrate_data()
    assert totals["dissipation"][0] == pytest.approx(-19 * totals["velocity"][0, 1], rel=0.06)


def unit_block(law, *boundaries, weight=None, held=None):
    regions = [rf.Region(law, unit_weight=weight)]
    return rf.Case(mesh=block(), regions=regions, boundaries=[*(held or rollers(2)), *boundaries])


LID = rf.Boundary("footing", {"y": 1.0}, pressure=1.0)
STRIP = replace(LID, where={"y": 1.0, "x": [0, 1 / 3]})
BOX = [*walls(2), rf.Boundary("base", {"y": 0}, displacement={"y": 0})]
PLAIN = {
    "elastic": (lambda: unit_block(ELASTIC, LID), "no_collapse", "all of it is elastic"),
    "unloaded": (lambda: unit_block(soil(1, 20)), "no_collapse", "no weight"),
    "level": (
        lambda: unit_block(soil(1, 20), weight=20, held=BOX),
        "no_collapse",
        "does not collapse",
    ),
    "level sand": (
        lambda: unit_block(soil(0, 30), weight=20, held=BOX),
        "no_collapse",
        "does not collapse",
    ),
    "confined": (lambda: unit_block(soil(1, 20), LID, held=BOX), "no_collapse", "confined"),
    "confined clay": (lambda: unit_block(soil(1, 0), LID, held=BOX), "no_collapse", "confined"),
    "loose": (lambda: unit_block(soil(0, 30), LID), "no_strength", "no strength"),
    "cliff of sand": (lambda: unit_block(soil(0, 30), weight=20), "no_strength", "cannot stand"),
    "bare sand": (
        lambda: unit_block(soil(0, 30), STRIP, weight=20, held=BOX),
        "no_strength",
        "free surface",
    ),
    "too heavy": (lambda: unit_block(soil(1, 0), LID, weight=20), "collapsed", "fixed loads alone"),
}


@pytest.mark.parametrize("name", PLAIN)
def test_a_body_without_an_answer_gets_a_sentence_soon(name, tmp_path):
    make, status, words = PLAIN[name]
    case, options = make(), {"progress": False}
    found = (
        rf.capacity(case, tmp_path, load="footing", **options)
        if case.boundaries[-1].name == "footing"
        else rf.safety(case, tmp_path, **options)
    )
    assert (found.status, words in found.verdict) == (status, True), found
    assert not found.lower and found.estimate is None and len(found.levels) <= 3
    assert words in (tmp_path / "report.html").read_text()


def test_the_cell_limit_is_kept_and_stated():
    found = solved(cases.SLOPES["Chen"]().case, max_cells=500)
    assert found.status == "cell_limit" and "500 cells" in found.warnings[-1]
    assert found.levels[-1]["cells"] <= 500 and found.lower < 0.997 < found.upper


def test_a_field_that_fails_its_check_is_never_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(StressField, "stands", lambda *_: False)
    with pytest.raises(rf.ConvergenceError):
        rf.capacity(
            unit_block(soil(1, 0), LID),
            tmp_path,
            load="footing",
            report=False,
            progress=False,
            max_cells=250,
        )
    stored = json.loads((tmp_path / "capacity.json").read_text())
    assert (stored["status"], stored["lower"]) == ("not_converged", None) and stored["upper"] >= 2
    assert not (tmp_path / "stress.vtu").exists()


def test_a_moved_support_is_said_to_stay():
    case = unit_block(soil(1, 0), weight=3)
    moved = replace(case.boundaries[0], displacement={"x": 0.1})
    assert (
        "stays where it is"
        in solved(replace(case, boundaries=[moved, case.boundaries[1]]), width=0.2).warnings[0]
    )


@pytest.mark.slow
def test_finished_levels_outlive_a_signal(tmp_path):
    words = launching.command(
        "-m", "relaxfem", "safety", SLOPE, "--out", tmp_path, "--width", 0.0002
    )
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stdout if "cells:" in line)
        process.send_signal(signal.SIGTERM)
        assert "Finished levels are kept" in process.communicate(timeout=60)[1]
    stored = json.loads((tmp_path / "safety.json").read_text())
    assert (process.returncode, stored["status"]) == (143, "interrupted")
    assert (
        stored["lower"] < stored["upper"]
        and np.isfinite(pyvista.read(tmp_path / "mechanism.vtu")["velocity"]).all()
    )
