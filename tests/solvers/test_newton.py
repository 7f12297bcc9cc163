"""`method = "newton"`, against statics, the cone programmes' values and the interior-point method."""

import gc
import json
import weakref
from dataclasses import replace

import numpy as np
import pytest
import random_soils
import two_methods
from dolfinx.fem.petsc import NonlinearProblem
from support import ELASTIC, MISES, REFERENCE, block, commands, layered, rollers, solve, write_case

import relaxfem as rf
from relaxfem.errors import Interrupted
from relaxfem.meshing.data import Group
from relaxfem.stepping.simulation import Simulation
from relaxfem.studies import plate
from relaxfem.studies.plate import SOIL

NEWTON = rf.Solver(method="newton")
IN_FILE = ("[loading]", '[solver]\nmethod = "newton"\n[loading]')


def agree(case, method="newton"):
    """At its default tolerance, against a far sharper solution."""
    runs = two_methods.curves(case, method), two_methods.curves(case, "interior_point", 1e-9)
    assert max(two_methods.apart(*runs)) < two_methods.AGREEMENT and runs[0].gap <= 1e-7
    return runs[0]


@pytest.mark.parametrize("name", ["plate_5mm", "block_confined"])
def test_dolfinx_solves_the_reference_cases(name, monkeypatch):
    calls, original = [], NonlinearProblem.solve
    monkeypatch.setattr(NonlinearProblem, "solve", lambda self: calls.append(original(self)))
    case = rf.read_case(REFERENCE / f"{name}.toml")
    exact = json.loads((REFERENCE / f"{name}.json").read_text())
    with Simulation(replace(case, solver=NEWTON)) as simulation:
        *_, step = simulation.steps()
        found = step.solution.energy, simulation.reactions(step)["right"][0]
    assert calls and found == pytest.approx((exact["energy"], exact["right.reaction_x"]), rel=2e-6)


def test_the_plate_takes_few_factorisations():
    assert np.mean(agree(plate.case(300)).factorisations) < 3


@pytest.mark.parametrize("analysis", ["plane_strain", "axisymmetric", "3d"])
def test_a_punch_through_all_five_regions(analysis):
    case = two_methods.punched(analysis, 2 if analysis == "3d" else 6)
    assert agree(case).regions == {0, 1, 2, 3, 4}


@pytest.mark.parametrize("seed", [2, 4, 12, 14, 24, 25, 38])
def test_random_soils(seed):
    agree(random_soils.small_b(seed))


@pytest.mark.parametrize("seed", [17, 41])
def test_the_interior_point_method_s_forces_after_a_far_guess(seed):
    agree(random_soils.small_b(seed), "interior_point")


@pytest.mark.parametrize("pressure", [2.6, 2.7, 30.0])
def test_a_specimen_under_a_force_crosses_the_singular_region(pressure, tmp_path):
    """In uniaxial stress the soil yields at 2.66 MPa, and flows at that load until it has all failed."""
    top = rf.Boundary("top", {"y": 1.0}, pressure=pressure)
    held = {"analysis": "axisymmetric", "probes": [rf.Probe("top", (0, 1))], "solver": NEWTON}
    case = rf.Case(block(), [rf.Region(SOIL)], [*rollers(2), top], [rf.Stage(steps=3)], **held)
    failed = 2800 * 532 / (5600 + 532)
    shear, volume = (2800, -pressure / 3 / 3900) if pressure < 2.66 else (failed, 5.00046 / 3900)
    history = solve(case, tmp_path).history
    assert history["top.u_y"][-1] == pytest.approx(volume / 3 - pressure / (3 * shear), rel=1e-5)
    assert len(history["step"]) == 3


def site():
    """Wet relaxed soil on graded rock, under its weight and a footing. A corner is dug, and filled again."""
    mesh = layered(block("triangle", 6))
    corner = np.flatnonzero((mesh.points[mesh.cells].mean(axis=1) > 2 / 3).all(axis=1))
    mesh = replace(mesh, groups=(*mesh.groups, Group(2, 9, "corner", corner)))
    rock = rf.Elastic(young_modulus={"table": [[0, 2e4], [0.5, 5e3]]}, poisson_ratio=0.2)
    regions = [
        rf.Region(law, at, unit_weight=40.0, k0=0.8)
        for law, at in ((rock, "lower"), (SOIL, "upper"))
    ]
    footing = rf.Boundary("footing", {"y": 1, "x": [0, 1 / 3]}, pressure=40.0)
    side = rf.Boundary("side", {"x": 1}, displacement={"x": 0})
    stages = [
        rf.Stage("load", 2),
        rf.Stage("dig", 2, remove=["corner"]),
        rf.Stage("fill", 2, add=["corner"]),
    ]
    water = rf.Water(table=[[0, 0.5], [1, 0.5]], unit_weight=10.0)
    return rf.Case(mesh, regions, [*rollers(2), footing, side], stages, water=water, solver=NEWTON)


def test_stages_with_weight_water_and_elastic_rock():
    run = agree(site())
    assert 0 in run.regions
    pit = 40 / 9
    assert run.forces[1::2, 3] == pytest.approx(40 + 40 / 3 - np.array([0, pit, 0]), rel=1e-8)


def test_a_finished_stage_frees_its_body():
    with Simulation(site()) as simulation:
        bodies = [weakref.ref(simulation.body) for _ in simulation.steps()]
        gc.collect()
        assert [body() is None for body in bodies] == [True] * 4 + [False] * 2


def test_a_step_that_fails_is_cut_and_one_that_cannot_be_is_no_result(tmp_path):
    case = plate.case(100, steps=1)
    whole = solve(case, tmp_path).history["right.reaction_x"]
    cut = solve(replace(case, solver=replace(NEWTON, max_iterations=8)), tmp_path).history
    assert len(cut["step"]) > 1 and cut["right.reaction_x"][-1] == pytest.approx(whole[0], rel=1e-5)
    with pytest.raises(rf.ConvergenceError, match="no convergence in 1 iterations"):
        solve(replace(case, solver=replace(NEWTON, max_iterations=1, max_cuts=0)), tmp_path)
    assert not rf.load(tmp_path).history


def test_a_signal_within_snes_comes_out_as_itself():
    with Simulation(replace(plate.case(100, steps=1), solver=NEWTON)) as simulation:
        solver = simulation.stepper.solver

        def poll():
            if solver.factorisations == 2:
                raise Interrupted("stopped")

        solver.poll = poll
        with pytest.raises(Interrupted):
            next(simulation.steps())


@pytest.mark.slow
def test_on_three_ranks_with_petsc_s_factors_and_resumed_from_the_other_method(tmp_path):
    more = ("steps = 2", "steps = 4")
    plain = write_case(tmp_path, *more, name="plain.toml")
    case = write_case(tmp_path, *more, *IN_FILE)
    exact = solve(rf.read_case(plain), tmp_path / "exact")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Interrupted):
        steps = Simulation.steps
        patch.setattr(Simulation, "steps", lambda *given: _two_of(steps(*given)))
        solve(rf.read_case(plain), tmp_path / "resumed")
    runs = {
        "own": [],
        "mumps": ["--petsc", "pc_type=lu", "--no-report"],
        "resumed": ["--resume", "--no-report"],
    }
    said = commands(
        [["run", case, "--out", tmp_path / name, *flags] for name, flags in runs.items()], 3
    )
    assert [status for ranks in said for status, _ in ranks] == [0] * 9
    for run in (rf.load(tmp_path / name) for name in runs):
        assert (exact.summary["method"], run.summary["method"]) == ("interior_point", "newton")
        for column in ("right.reaction_x", "energy"):
            assert run.history[column] == pytest.approx(exact.history[column], rel=1e-5)
    assert (
        rf.load(tmp_path / "resumed").history["gap"][:2].tolist()
        == exact.history["gap"][:2].tolist()
    )
    assert "method on the energy in UFL" in (tmp_path / "own" / "report.html").read_text("utf-8")


def _two_of(steps):
    yield next(steps)
    yield next(steps)
    raise Interrupted("stopped")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"regions": [rf.Region(MISES)]}, r'model = "incremental" in \[\[material\]\] 1'),
        ({"regions": [rf.Region(replace(SOIL, memory=True))]}, "memory = true"),
        (
            {"regions": [rf.Region(replace(SOIL, hardening_modulus=2e3))]},
            "hardening_modulus above 1438",
        ),
        ({"mesh": block("quadrilateral")}, 'dilatation = "pointwise"'),
        (
            {
                "structures": [
                    rf.Joint("crack", [(0, 1 / 3), (1, 1 / 3)], cohesion=1, friction_angle=30)
                ]
            },
            "'crack'",
        ),
    ],
)
def test_what_it_cannot_take_is_named(change, named, tmp_path):
    case = rf.Case(block(), [rf.Region(ELASTIC)], rollers(2), solver=NEWTON)
    with pytest.raises(rf.InputError, match=f'method = "newton" cannot take .*{named}'):
        solve(replace(case, **change), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_unknown_method_is_refused():
    with pytest.raises(rf.InputError, match="Did you mean 'newton'"):
        rf.Solver(method="newtons")


def test_bounds_say_that_they_do_not_take_it(tmp_path):
    case = rf.read_case(write_case(tmp_path, *IN_FILE))
    found = rf.bracket(case, tmp_path / "out", width=0.2, report=False, progress=False)
    assert any("Bounds take the interior-point method" in note for note in found.notes)
