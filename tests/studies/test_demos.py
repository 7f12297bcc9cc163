import json
import re

import numpy as np
import pytest
import pyvista
from matplotlib import image
from support import ROOT, launch, solve

import relaxfem as rf
from relaxfem.results.comparison import stress_difference
from relaxfem.studies import condensed, plate

pytestmark = pytest.mark.slow


def demo(name, *arguments, ranks=1):
    done = launch(ROOT / "demos" / f"{name}.py", *arguments, ranks=ranks, DISPLAY="")
    assert done.returncode == 0, done.stderr
    return done.stdout


def has_content(path):
    return len(np.unique(image.imread(path)[::3, ::3, 0])) > 20


def test_plate_hole_on_two_ranks(tmp_path):
    said = demo("plate_hole", "--out", tmp_path, ranks=2)
    assert said.count("worst step") == 4 and said.endswith("three points of each cell.\n")
    bounds = json.loads((tmp_path / "bracket" / "bracket.json").read_text())
    assert (
        bounds["lower"] < 3.9751e-3 < bounds["upper"] < bounds["laminate"] < 1.007 * bounds["lower"]
    )
    coarse, fine = runs = [rf.load(tmp_path / name) for name in ("coarse", "fine")]
    assert "NonlinearProblem" in said and [run.summary["method"] for run in runs] == ["newton"] * 2
    assert all(run.history["factorizations"].mean() <= 4 for run in runs)
    assert [run.summary["cells"] for run in runs] == pytest.approx([1793, 4917], rel=0.02)
    assert coarse.history["right.reaction_x"] == pytest.approx(
        fine.history["right.reaction_x"], rel=0.0015
    )
    assert [run.history["right.reaction_x"][-1] for run in runs] == pytest.approx(
        [-2.483] * 2, rel=0.002
    )
    assert fine.history["right.reaction_x"][[24, 49]] == pytest.approx([-2.036, -2.188], rel=0.002)
    assert 0.005 < stress_difference(coarse, fine) < 0.03
    assert fine.field_steps == list(range(4, 101, 4))
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) < 100e6
    assert [has_content(path) for path in tmp_path.glob("*.png")] == [True] * 5


def test_the_plain_script_on_two_ranks(tmp_path):
    """On meshes with a sixteenth of the cells, which are a little stiffer."""
    text = (ROOT / "demos" / "plate_ufl.py").read_text("utf-8")
    assert len(text.splitlines()) < 100 and text.count("from relaxfem") == 1
    script = tmp_path / "script.py"
    script.write_text(text.replace("mesh = plate(size)", "mesh = plate(4 * size)"), "utf-8")
    done = launch(script, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    coarse, fine = map(float, re.findall(r"takes ([\d.]+)", done.stdout))
    assert 2.484 < fine < coarse < 2.484 * 1.02
    (grid,) = pyvista.read(tmp_path / "fine.pvd")
    assert grid["u"][:, 0].min() == pytest.approx(-0.002, rel=0.05)
    # On a plate of side 1, the integral of σ_xx is the force.
    areas = grid.compute_cell_sizes()["Area"]
    assert -areas @ grid["stress"][:, 0] == pytest.approx(fine, rel=0.01)


@pytest.mark.parametrize("cells", plate.CELLS.values())
def test_the_papers_cell_counts_with_quadrilaterals(cells):
    mesh = rf.read_mesh(
        plate.SCRIPT, parameters=plate.case(cells, quadrilaterals=True).mesh_parameters
    )
    assert (mesh.cell_type, len(mesh.cells)) == ("quadrilateral", pytest.approx(cells, rel=0.02))


def test_gallery(tmp_path):
    demo("gallery", "strip_footing", "slope", "circular_footing", "--out", tmp_path)
    strip, slope, circle = (
        rf.load(tmp_path / name).history for name in ("strip_footing", "slope", "circular_footing")
    )
    assert strip["base.reaction_y"][-1] + strip["footing.reaction_y"][-1] == pytest.approx(
        12 * (2 * 19 + 6 * 17)
    )
    assert slope["base.reaction_y"][-1] == pytest.approx(19 * (26 * 5 + 13 * 6))
    assert circle["base.reaction_y"][-1] == pytest.approx(np.pi * (36 * (3 * 18 + 2 * 20) + 200))
    assert [has_content(path) for path in tmp_path.glob("*.png")] == [True] * 3


@pytest.mark.parametrize(("name", "picture"), [("bar_1d", "bar.png"), ("energies", "energies.png")])
def test_demos_without_a_mesh(name, picture, tmp_path):
    demo(name, "--out", tmp_path)
    assert has_content(tmp_path / picture)


def test_the_condensed_energy_stays_above_the_relaxed_one(tmp_path):
    case = plate.case(200, steps=1)
    relaxed = solve(case, tmp_path).history["energy"][0]
    assert relaxed < condensed.minimise(case, 100).energy < 1.2 * relaxed
    assert "relaxed energy" in demo(
        "plate_condensed", "--cells", 200, "--iterations", 5, "--out", tmp_path, ranks=2
    )


def test_the_demos_with_stages(tmp_path):
    demo("gallery", "excavation", "embankment", "--out", tmp_path)
    pit, bank = (rf.load(tmp_path / name) for name in ("excavation", "embankment"))
    assert bank.history["base.reaction_y"][-1] == pytest.approx(17 * 320 + 20 * 8.5 * 4.5 + 15 * 4)
    wet = 24 * 5 - 7 * 4.5 - 17 * 3.5  # of the upper layer
    assert pit.history["base.reaction_y"][-1] == pytest.approx(
        20.5 * 216 + 18 * 96 + 2 * wet, rel=1e-4
    )
    assert pit.summary["warnings"] == bank.summary["warnings"] == []


def test_the_footing_with_both_models(tmp_path):
    demo("footing_models", "--steps", 10, "--out", tmp_path)
    relaxed, classical = (
        -rf.load(tmp_path / name).history["footing.reaction_y"]
        for name in ("relaxed", "mohr_coulomb")
    )
    assert relaxed[-1] > 1.3 * classical[-1] > 1.3 * classical[-2] > 1.25 * classical[-1]
    assert has_content(tmp_path / "footing_models.png")


def test_the_plate_takes_another_hole_load_and_hardening(tmp_path):
    options = ["--hole", 0.1, "--load", 0.001, "--beta", 2000, "--steps", 1]
    said = demo("plate_hole", *options, "--out", tmp_path)
    coarse = rf.load(tmp_path / "coarse")
    assert "no closed form" in said and coarse.summary["method"] == "interior_point"
    assert coarse.summary["cells"] == pytest.approx(1793, rel=0.03)
    assert coarse.history["right.settlement"] == pytest.approx(0.001)
    assert np.linalg.norm(coarse.mesh().points[:, :2] - 0.5, axis=1).min() == pytest.approx(0.1)
    assert "yielded_fraction" in coarse.mesh().cell_data


def test_the_specimen_gets_stronger_with_b(tmp_path):
    demo("specimen", "--steps", 1, "--out", tmp_path)
    loads = [rf.load(path).history["platen.load"][-1] for path in sorted(tmp_path.glob("b*"))]
    assert len(loads) == 4 and (np.diff(loads) > 0).all()
    assert has_content(tmp_path / "specimen.png")


def test_both_plates_agree_over_load_cycles(tmp_path):
    demo("plate_cycles", "--steps", 10, "--out", tmp_path)
    coarse, fine = (rf.load(tmp_path / name).history["right.load"] for name in ("coarse", "fine"))
    assert coarse == pytest.approx(fine, abs=0.003 * fine.max())
    assert fine[6] == pytest.approx(0.336, abs=0.003)
