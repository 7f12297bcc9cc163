"""What a flow's pore pressure does in runs and between bounds."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import seepage_cases as cases
from support import ELASTIC, ROOT, solve

import relaxfem as rf
from relaxfem.results import paraview
from relaxfem.results.recorder import Recorder

QUIET = {"overwrite": True, "report": False, "progress": False}
PINNED = ROOT / "tests" / "format_seepage_1"


def still_twins(**changes):
    """A bank with a wall in a pond, under a `level` and between two equal heads."""
    section = rf.Section([(0, 6), (8, 6), (8, 3), (12, 2), (18, 2)], 0, size=1.5)
    wall = rf.Plate("wall", line=[(8, 6), (8, 1)], axial_stiffness=1e6, bending_stiffness=1e4)
    level = rf.Case(
        section,
        [cases.soil(None, 1.0)],
        water=rf.Water(4.3, unit_weight=cases.WATER),
        structures=[wall],
    )
    level = cases.on_its_mesh(replace(level, **changes))
    return level, replace(
        level, water=cases.water(bank=("left", 4.3), pond=({"ground": (8, 18)}, 4.3))
    )


def test_still_water_runs_as_its_level(tmp_path):
    twins = still_twins(probes=[rf.Probe("A", (7, 3))], seismic=rf.Seismic(horizontal=0.05))
    level, flow = (solve(case, tmp_path).history for case in twins)
    for name in (
        "A.u_x",
        "A.pore_pressure",
        "base.reaction_y",
        "base.reaction_x",
        "wall.largest_moment",
    ):
        assert flow[name] == pytest.approx(level[name], rel=1e-6)


def test_still_water_has_the_bracket_of_its_level(tmp_path):
    level, flow = (rf.safety(case, tmp_path, width=0.1, **QUIET) for case in still_twins())
    assert (flow.lower, flow.upper) == pytest.approx((level.lower, level.upper), rel=2e-3)
    assert flow.flow["moved"] == 0


def test_a_column_fails_at_its_critical_gradient(tmp_path):
    ends = [rf.safety(cases.column(share), tmp_path, **QUIET).status for share in (0.99, 1.01)]
    assert ends == ["no_collapse", "no_strength"]


def test_pumping_from_a_k0_start_settles_as_the_closed_form(tmp_path):
    """Upward flow at half the critical gradient, and then none: the effective weight doubles."""
    case = cases.column(0.5)
    stages = [rf.Stage("rest"), rf.Stage("pump", water=rf.Water(heads={"below": 5.5}))]
    soil = replace(case.regions[0], material=ELASTIC, k0=0.5)
    probes = [rf.Probe("top", (1, 4)), rf.Probe("middle", (1, 2))]
    result = rf.run(
        replace(case, regions=[soil], stages=stages, probes=probes), tmp_path, progress=False
    )
    history, buoyant = result.history, 20 - cases.WATER
    assert history["middle.stress_yy"] == pytest.approx([-buoyant, -2 * buoyant])
    assert history["top.u_y"] == pytest.approx(
        [0, -buoyant / 2 * 8 / (1000 * 0.7 / 1.3 / 0.4)], abs=1e-10
    )
    assert history["middle.pore_pressure"][-1] == pytest.approx(3.5 * cases.WATER)


def test_a_dams_base_carries_the_thrust_and_the_weight(tmp_path):
    case = cases.cored()[0]
    soils = [replace(r, material=ELASTIC, saturated_unit_weight=None) for r in case.regions]
    history = solve(replace(case, regions=soils), tmp_path).history
    assert history["base.reaction_x"] == pytest.approx(-cases.WATER * 18**2 / 2, rel=5e-3)
    assert history["base.reaction_y"] == pytest.approx(
        18 * 1120 + cases.WATER * 18 * 45 / 2, rel=1e-3
    )


def test_a_k0_start_in_a_sideways_flow_is_out_of_balance(tmp_path):
    case = cases.charny()[0]
    soil = replace(cases.soil(None, 1.0, k0=0.5), material=ELASTIC)
    assert "out of balance" in solve(replace(case, regions=[soil]), tmp_path).summary["warnings"][0]


def test_a_fill_under_new_heads_resumes_and_is_studied(tmp_path, monkeypatch):
    section = rf.Section(
        [(0, 3), (10, 3)], 0, zones=[rf.Zone("fill", [(3, 3), (7, 3), (6, 5), (4, 5)])], size=1.0
    )
    heads = cases.water(pond=({"ground": (0, 4)}, 3), ditch=({"ground": (6, 10)}, 3))
    stages = [
        rf.Stage("fill", add=["fill"]),
        rf.Stage("flood", 2, water=rf.Water(heads={"pond": 4.5})),
    ]
    soil = replace(cases.soil(None, 1.0), material=ELASTIC)
    case = rf.Case(section, [soil], stages=stages, water=heads, probes=[rf.Probe("A", (5, 2))])
    study = rf.study(case, tmp_path / "study", levels=2, progress=False)
    whole, record = study.levels[0].history, Recorder.record

    def stopping(self, step):
        record(self, step)
        if step.progress.step == 2:
            raise rf.ConvergenceError("stopped")

    with monkeypatch.context() as patch, pytest.raises(rf.ConvergenceError):
        patch.setattr(Recorder, "record", stopping)
        solve(case, tmp_path / "run")
    resumed = solve(case, tmp_path / "run", resume=True, overwrite=False).history
    assert resumed["A.u_x"] == pytest.approx(whole["A.u_x"], rel=1e-8)
    assert whole["A.pore_pressure"][0] == pytest.approx(cases.WATER)
    assert 1.5 * cases.WATER < whole["A.pore_pressure"][-1] < 2.5 * cases.WATER


def test_a_long_slope_has_the_infinite_slopes_factor(tmp_path):
    case, exact = cases.long_slope(tmp_path, length=20)
    found = rf.safety(case, tmp_path / "out", width=0.03, progress=False)
    assert 0.99 * exact < found.lower <= exact <= found.upper < 1.03 * exact
    assert "for the computed pore pressure" in found.verdict and found.flow["moved"] < 1e-3


@pytest.mark.parametrize("analysis", ["plane_strain", "axisymmetric"])
def test_upward_flow_lowers_a_capacity_as_a_lighter_soil(analysis, tmp_path):
    section = rf.Section([(0, 4), (6, 4)], 0, size=1.0)
    footing = [rf.Boundary("footing", {"ground": (0, 1)}, pressure=1.0)]
    heads = cases.water(below=("base", 6), above=({"ground": (0, 6)}, 4))
    wet = rf.Case(
        section, [cases.soil(None, 1.0, friction=20)], footing, water=heads, analysis=analysis
    )
    light = cases.soil(None, None, friction=20, weight=20 - 1.5 * cases.WATER, saturated=None)
    dry, found = (
        rf.capacity(case, tmp_path, load="footing", max_cells=400, **QUIET)
        for case in (replace(wet, regions=[light], water=None), wet)
    )
    values = [[each.lower or 0, each.upper or 0, each.estimate or 0] for each in (found, dry)]
    assert any(values[1]) and values[0] == pytest.approx(values[1], rel=0.03)
    assert analysis == "axisymmetric" or rf.verify(wet, tmp_path)


def test_ground_that_water_lifts_gets_an_upper_bound(tmp_path):
    case = cases.column(3.0)
    found = rf.safety(
        replace(case, regions=[cases.soil(None, 1.0)]), tmp_path, max_cells=1, **QUIET
    )
    assert found.upper < 1 and found.warnings[0].startswith("Water lifts")


def test_a_level_just_below_a_walls_vertex_leaves_no_sliver(tmp_path):
    case = cases.random_case(7)
    level = rf.Water(case.heads_in(0)[0], unit_weight=cases.WATER)
    case = replace(
        cases.on_its_mesh(case), water=level, stages=[replace(case.stages[0], water=None)]
    )
    assert rf.safety(case, tmp_path, width=0.3, **QUIET).status == "done"


def _lower_head(case, folder):
    boundaries = [replace(b, head=b.head - 0.01) for b in case.water_boundaries]
    return replace(case, water=replace(case.water, boundaries=boundaries))


def _layered(case, folder):
    return replace(case, regions=[replace(case.regions[0], permeability=(2e-5, 1e-5))])


def _drained(case, folder):
    piece = paraview.read_piece(folder / "flow.vtu")
    head = piece.point_data["head"].copy()
    head[np.linalg.norm(piece.points - [8, 1, 0], axis=1).argmin()] -= 0.05
    paraview.write_piece(
        folder / "flow.vtu", piece._replace(point_data=piece.point_data | {"head": head})
    )
    return case


def _lost(case, folder):
    (folder / "flow.vtu").unlink()
    return case


def _other_mesh(case, folder):
    rf.safety(
        replace(case, mesh=replace(case.mesh, size=2.5)), folder / "other", width=0.5, **QUIET
    )
    shutil.copy(folder / "other" / "mechanism.vtu", folder)
    return case


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (_lower_head, "its head is not the case's"),
        (_layered, "out of balance"),
        (_drained, "out of balance"),
        (_lost, "flow.vtu is missing"),
        (_other_mesh, "not that of the mechanism"),
    ],
)
def test_verify_holds_the_flow_against_the_case(change, words, tmp_path):
    folder = shutil.copytree(PINNED / "safety", tmp_path / "copy")
    found = rf.verify(change(rf.read_case(PINNED / "case.toml"), folder), folder)
    assert not found and words in found.verdict
