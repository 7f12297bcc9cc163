import re
from dataclasses import replace

import numpy as np
import pytest
from support import (
    ELASTIC,
    MISES,
    ROOT,
    block,
    commands,
    launch,
    layered,
    rollers,
    solve,
    write_case,
)

import relaxfem as rf
from relaxfem.numerics.system import Failure
from relaxfem.stepping.simulation import Simulation
from relaxfem.stepping.step_solver import StepSolver
from relaxfem.studies import plate
from relaxfem.studies.plate import SOIL

CYCLE = rf.Schedule(table=[(0, 0), (0.5, 1), (1, 0)])


def column(law, top, **options):
    """A block between smooth walls, with `top` on its upper face."""
    walls = [*rollers(2), rf.Boundary("x1", {"x": 1.0}, displacement={"x": 0.0})]
    return rf.Case(
        mesh=block(),
        regions=[law],
        boundaries=walls + top,
        probes=[rf.Probe("top", [0.5, 1.0])],
        **options,
    )


def test_stages_hold_earlier_loads_and_measure_from_their_start(tmp_path):
    modulus = ELASTIC.bulk_modulus + 4 * ELASTIC.shear_modulus / 3
    top = [
        rf.Boundary("fill", {"y": 1.0}, pressure=3.0, schedule=rf.Schedule("fill")),
        rf.Boundary("press", {"y": 1.0}, displacement={"y": -0.001}, schedule=rf.Schedule("press")),
        rf.Boundary("lift", {"y": 1.0}, displacement={"y": 0.003}, schedule=rf.Schedule("lift")),
    ]
    stages = [rf.Stage(name=name, steps=2) for name in ("weight", "fill", "press", "lift")]
    history = solve(
        column(rf.Region(ELASTIC, body_force=[0, -2.0]), top, stages=stages), tmp_path
    ).history
    settled = np.array([-0.5, -1, -2.5, -4]) / modulus
    assert history["top.u_y"] == pytest.approx(
        [*settled, *(settled[-1] + np.array([-5e-4, -1e-3, 5e-4, 2e-3]))]
    )
    assert history["top.stage_u_y"][4:] == pytest.approx([-5e-4, -1e-3, 1.5e-3, 3e-3])
    assert history["press.reaction_y"] == pytest.approx(
        modulus * np.array([0, 0, 0, 0, -5e-4, -1e-3, 0, 0]), abs=1e-9
    )
    total = sum(history[f"{name}.reaction_y"] for name in ("y0", "press", "lift"))
    assert total == pytest.approx([1, 2, 3.5, 5, 5, 5, 5, 5])
    assert list(history["factorizations"]) == [1, 0] * 4


def test_incremental_model_keeps_its_plastic_strain(tmp_path):
    top = [rf.Boundary("top", {"y": 1.0}, pressure=20.0, schedule=CYCLE)]
    result = solve(column(rf.Region(MISES), top, stages=[rf.Stage(steps=4)]), tmp_path)
    point = rf.element_test(MISES, "oedometer", stress=[20, 0], steps=2)
    assert result.history["top.u_y"] == pytest.approx(-point["strain"][1:])
    assert point["strain"][-1] > 1e-4
    assert result.summary["warnings"] == []


def test_relaxed_model_retraces_its_curve_and_says_so(tmp_path):
    base = plate.case(300, steps=4)
    result = solve(
        replace(base, boundaries=[base.boundaries[0], replace(base.boundaries[1], schedule=CYCLE)]),
        tmp_path,
    )
    reaction = result.history["right.reaction_x"]
    assert reaction[2:] == pytest.approx([reaction[0], 0], abs=1e-5)
    assert [text[:14] for text in result.summary["warnings"]] == [
        "A load table u",
        "Step 3 unloads",
    ]
    assert solve(base, tmp_path).summary["warnings"] == []


def test_large_strain_is_reported(tmp_path):
    warning, _ = solve(plate.case(300, displacement=-0.05, steps=1), tmp_path).summary["warnings"]
    assert "takes strains as small" in warning


def test_no_load_is_no_error(tmp_path):
    assert list(solve(plate.case(300, displacement=0.0, steps=2), tmp_path).history["energy"]) == [
        0,
        0,
    ]


def test_a_failed_step_is_retried_and_then_cut(tmp_path, monkeypatch):
    case, solve_step, calls = plate.case(300, steps=2), StepSolver.solve, []
    expected = solve(case, tmp_path).history

    def failing_twice(self, *arguments, extension, careful):
        calls.append(extension is not None)
        solution = solve_step(self, *arguments, extension=extension, careful=careful)
        if len(calls) in (2, 3):
            raise Failure("for the test")
        return solution

    monkeypatch.setattr(StepSolver, "solve", failing_twice)
    history = solve(case, tmp_path).history
    assert calls == [False, True, False, True, True]
    assert list(history["load_factor"]) == [0.5, 0.75, 1]
    assert history["factorizations"][1] > 2 * expected["factorizations"][1]
    assert history["energy"][-1] == pytest.approx(expected["energy"][-1], rel=1e-8)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_a_load_past_collapse_ends_with_status_3(ranks, tmp_path):
    (tmp_path / "case.toml").write_text(f"""
        mesh = {{ file = "{ROOT / "meshes" / "ring.geo"}", parameters = {{ across = 4, around = 8 }} }}
        boundary = [
            {{ name = "x", where.x = 0, displacement.x = 0 }},
            {{ name = "y", where.y = 0, displacement.y = 0 }},
            {{ name = "bore", where = "inner", pressure = 0.25 }},
        ]
        loading.steps = 10
        output.fields_every = 100
        [[material]]
        model = "incremental"
        young_modulus = 210
        poisson_ratio = 0.3
        yield = {{ kind = "von_mises", yield_stress = 0.24 }}
    """)
    done = launch(
        "-m",
        "relaxfem",
        "run",
        tmp_path / "case.toml",
        "--out",
        tmp_path / "out",
        "--quiet",
        ranks=ranks,
    )
    assert done.returncode == 3
    (carried,) = re.findall(r"last load factor that was carried is ([\d.]+)\.", done.stderr)
    assert 0.25 * float(carried) == pytest.approx(0.192091, rel=5e-3)
    result = rf.load(tmp_path / "out")
    assert result.history["load_factor"][-1] == pytest.approx(float(carried), rel=1e-5)
    assert result.summary["status"] == "not_converged"
    assert result.field_steps == [result.history["step"][-1]]
    assert "Stopped" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("upper", [rf.Elastic(bulk_modulus=4e9, shear_modulus=3e9), MISES])
def test_two_models_in_one_body(upper, tmp_path):
    mesh = layered(block("quadrilateral", 4))
    case = column(
        rf.Region(SOIL, 1),
        [rf.Boundary("top", {"y": 1.0}, pressure=30.0)],
        stages=[rf.Stage(steps=2)],
    )
    result = solve(
        replace(case, mesh=mesh, regions=[rf.Region(SOIL, 1), rf.Region(upper, 2)]), tmp_path
    )
    points = [rf.element_test(law, "oedometer", stress=30, steps=2) for law in (SOIL, upper)]
    assert result.history["top.u_y"][-1] == pytest.approx(
        -sum(point["strain"][-1] for point in points) / 2, rel=1e-6
    )
    # The recovered stress keeps its jump at the interface.
    grid = result.mesh()
    for number, point in enumerate(points, 1):
        own = grid.cell_connectivity.reshape(grid.n_cells, -1)[grid["material"] == number]
        assert np.asarray(grid["stress"])[own, 0] == pytest.approx(point["stress_xx"][-1], rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_soils_and_loads_converge_without_a_cut(seed, tmp_path):
    rng = np.random.default_rng(seed)
    bulk = 10 ** rng.uniform(1, 9)
    shear, cap, beta = bulk * 10 ** rng.uniform([-1.7, -3, -3], [0.1, -0.5, 0])
    curve = rf.R0(
        tensile_strength=cap * [0, 1e-3, 0.1][seed % 3],
        cap_pressure=cap,
        slope=np.sqrt(beta / bulk),
    )
    law = rf.Relaxed(
        bulk_modulus=bulk, shear_modulus=shear, hardening_modulus=beta, yield_curve=curve
    )
    traction = shear * cap / bulk * 10 ** rng.uniform(-2, 0) * rng.normal(size=2)
    base = plate.case(300, steps=3)
    loads = [base.boundaries[0], rf.Boundary("right", "right", traction=traction)]
    history = solve(replace(base, regions=[rf.Region(law)], boundaries=loads), tmp_path).history
    assert len(history["step"]) == 3
    assert [history[f"left.reaction_{axis}"][-1] for axis in "xy"] == pytest.approx(
        -traction, rel=1e-7
    )


@pytest.mark.slow
def test_petsc_options_reach_the_solver(tmp_path):
    case = write_case(tmp_path, "-0.002", "-0.0001")
    options = [[], ["pc_type=gamg"], ["pc_typo=lu"], ["pc_type=nonsense"]]
    runs = [
        ["run", case, "--out", tmp_path / str(k), "--no-report", *(f"--petsc={o}" for o in given)]
        for k, given in enumerate(options)
    ]
    outcomes = [ranks[0] for ranks in commands(runs, 2)]
    assert [status for status, _ in outcomes] == [0, 0, 0, 2]
    assert rf.load(tmp_path / "1").history["energy"] == pytest.approx(
        rf.load(tmp_path / "0").history["energy"]
    )
    assert "did not use the option 'pc_typo'" in outcomes[2][1]
    assert "nonsense" in outcomes[3][1]


def test_the_factors_recover_after_a_singular_tangent():
    with Simulation(plate.case(200, steps=1)) as simulation:
        body = simulation.body
        with pytest.raises(Failure, match="singular"):
            body.factorise(np.zeros((len(body.weights), 4, 4)))
        (step,) = simulation.steps()
    assert step.solution.energy == pytest.approx(0.00398, rel=0.02)


def test_low_rank_factors_give_the_exact_answer(tmp_path, monkeypatch):
    top = rf.Boundary("top", {"z": 1.0}, displacement={"x": 0.002, "y": 0.0, "z": -0.003})
    case = rf.Case(
        mesh=block("tetrahedron", 6), regions=[rf.Region(SOIL)], boundaries=[*rollers(3)[1:], top]
    )
    exact = solve(case, tmp_path).history
    monkeypatch.setattr(
        "relaxfem.numerics.stiffness._LARGE_SOLID", 0
    )  # Conjugate gradients stall at once.
    with Simulation(case) as simulation:
        (step,) = simulation.steps()
        assert simulation.body.linear.ksp.pc.getFactorMatrix().getMumpsIcntl(35) == 2
    assert step.solution.energy == pytest.approx(exact["energy"][0], rel=1e-8)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_a_soil_with_no_strength_left_ends_with_status_3(ranks, tmp_path):
    edits = (
        '"relaxed"',
        '"incremental"',
        "532.0",
        "0.0",
        "displacement = { x = -0.002 }",
        "pressure = -50",
    )
    (((status, message), *_),) = commands(
        [["run", write_case(tmp_path, *edits), "--out", tmp_path / "out"]], ranks
    )
    assert (status, message.count("not a collapse load or a bearing capacity")) == (3, 1)
    assert "carried" not in message
