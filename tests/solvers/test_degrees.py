"""Degree 3 and 4, where they meet the other features."""

from dataclasses import replace

import numpy as np
import pytest
from support import ELASTIC, MISES, block, commands, layered, rollers, solve, walls, write_case

import relaxfem as rf
from relaxfem.meshing import topology
from relaxfem.meshing.data import Group
from relaxfem.model.description import describe
from relaxfem.model.problem import prepare
from relaxfem.results import recorder
from relaxfem.studies.plate import SOIL

BASE = rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})
CLAY = rf.MohrCoulomb.from_young(
    young_modulus=7000.0, poisson_ratio=0.3, cohesion=2.0, friction_angle=20.0
)
LAWS = {
    "incremental": MISES,
    "memory": replace(SOIL, memory=True),
    "large b": replace(SOIL, hardening_modulus=5000.0),
    "mohr_coulomb": CLAY,
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_coarse_mesh_of_degree_4_gives_the_force_of_a_fine_one(law, tmp_path):
    """The block is squeezed far past yield, on a rough base."""
    top = rf.Boundary("top", {"y": 1}, displacement={"y": -0.004})

    def force(cells, **options):
        case = rf.Case(block("triangle", cells), [rf.Region(law)], [BASE, top], **options)
        return solve(case, tmp_path).history["top.load"][-1]

    fine = force(12)
    assert abs(force(3, degree=4) - fine) < abs(force(3) - fine) / 2
    assert force(3, degree=4, dilatation="projected") == pytest.approx(fine, rel=0.02)


@pytest.mark.parametrize("degree", [3, 4])
def test_stages_and_water_give_the_stress_of_statics(degree, tmp_path):
    """A K₀ start does not move. Then the upper half is dug out, and the table is lowered."""
    case = rf.Case(
        layered(block("triangle", 4)),
        [rf.Region(ELASTIC, name, unit_weight=20.0, k0=0.5) for name in ("lower", "upper")],
        [*walls(2), BASE],
        [rf.Stage("rest"), rf.Stage("dig", remove=["upper"], water=rf.Water(level=0.25))],
        [rf.Probe("P", (0.37, 0.1))],
        degree=degree,
        water=rf.Water(level=0.75, unit_weight=10.0),
    )
    result = solve(case, tmp_path, report=True)
    assert result.history["P.u_y"][0] == pytest.approx(0, abs=1e-14)
    assert result.history["P.pore_pressure"] == pytest.approx([6.5, 1.5])
    assert result.history["base.reaction_y"] == pytest.approx([20, 10])
    assert result.history["P.stress_yy"] == pytest.approx([-18 + 6.5, -8 + 1.5])
    assert f"{result.summary['unknowns']:,} unknowns" in "".join(describe(case, prepare(case)))
    # VTK's own interpolation, between the nodes
    import pyvista

    sampled = pyvista.PolyData([[0.37, 0.1, 0.0]]).sample(result.mesh())
    assert sampled["displacement"][0, 1] == pytest.approx(result.history["P.u_y"][-1], rel=1e-6)


@pytest.mark.slow
def test_a_run_resumes_on_two_ranks(tmp_path, monkeypatch):
    edits = "[mesh]", "[mesh]\ndegree = 4", "size = 0.2", "size = 0.4", "steps = 2", "steps = 3"
    path = write_case(tmp_path, *edits, "hardening_modulus", "memory = true\nhardening_modulus")
    alone, record = solve(rf.read_case(path), tmp_path / "alone"), recorder.Recorder.record

    def two_steps(self, step):
        if step.progress.step > 2:
            raise rf.InputError("the disk is full.")
        record(self, step)

    monkeypatch.setattr(recorder.Recorder, "record", two_steps)
    with pytest.raises(rf.InputError, match="disk"):
        solve(rf.read_case(path), tmp_path / "out")
    (done,) = commands([["run", path, "--out", tmp_path / "out", "--resume", "--no-report"]], 2)
    resumed = rf.load(tmp_path / "out")
    assert [status for status, _ in done] == [0, 0] and resumed.field_steps == [1, 2, 3]
    assert resumed.history["A.stress_xx"] == pytest.approx(alone.history["A.stress_xx"], rel=1e-5)
    assert resumed.stress_difference(alone) < 1e-5


def test_an_adaptive_study_gathers_cells_at_a_probe(tmp_path):
    case = rf.read_case(write_case(tmp_path, "steps = 2", "steps = 1"))
    case = replace(case, regions=[rf.Region(ELASTIC)], degree=3)

    def near_the_probe(case):
        study = rf.study(
            case, tmp_path / "out", levels=2, adaptive=True, progress=False, overwrite=True
        )
        centres = study.levels[1].mesh().cell_centers().points[:, :2]
        return (np.linalg.norm(centres - [0.5, 0.8], axis=1) < 0.1).mean()

    assert near_the_probe(case) > 0.1 > near_the_probe(replace(case, probes=[]))


@pytest.mark.parametrize("cell_type", ["quadrilateral", "tetrahedron"])
def test_other_cells_are_refused(cell_type):
    mesh = block(cell_type, 1)
    with pytest.raises(rf.InputError, match=f"degree = 3 needs triangles.*{cell_type}"):
        prepare(rf.Case(mesh, [rf.Region(ELASTIC)], rollers(mesh.dim), degree=3))


def test_a_single_mid_side_node_is_refused():
    mesh = block("triangle", 2)
    edge = Group(1, 1, "edge", topology.facets(mesh).members[:1], loose=np.array([[5, 4]]))
    held = rf.Boundary("edge", "edge", displacement={"x": 0})
    case = rf.Case(
        replace(mesh, groups=(edge,)), [rf.Region(ELASTIC)], [held, *rollers(2)], degree=3
    )
    with pytest.raises(rf.InputError, match="single mid-side nodes, which degree = 3"):
        prepare(case)
