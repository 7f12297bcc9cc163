"""PETSc's options, and MUMPS's errors."""

from dataclasses import replace

import numpy as np
import pytest
from support import MISES, block, commands, rollers, solve, write_case

import relaxfem as rf
from relaxfem.stepping.simulation import Simulation
from relaxfem.studies import plate

NON_CONVEX = rf.Incremental(**vars(plate.SOIL))


def with_options(case, **options):
    return replace(case, solver=rf.Solver(petsc_options=options))


@pytest.mark.parametrize(
    "options",
    [
        {"mat_mumps_icntl_7": 2},
        {"-mat_mumps_icntl_14": 50, "mat_mumps_cntl_7": 1e-9},
        {"pc_type": "lu", "ksp_type": "gmres", "ksp_rtol": 1e-12},
        {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "mg_levels_ksp_max_it": 3},
    ],
)
def test_a_valid_option_is_not_called_misspelt(options, tmp_path):
    case = with_options(plate.case(200, displacement=-1e-4, steps=1), **options, pc_typo="lu")
    assert solve(case, tmp_path).summary["warnings"] == [
        "PETSc did not use the option 'pc_typo'. Is it misspelt?"
    ]


def test_the_accuracy_alone_keeps_low_rank_factors_on(monkeypatch):
    monkeypatch.setattr("relaxfem.numerics.stiffness._LARGE_SOLID", 0)
    weight = rf.Region(MISES, body_force=[0, 0, -1])
    case = rf.Case(mesh=block("tetrahedron", 3), regions=[weight], boundaries=rollers(3))
    for options, mode in (({"mat_mumps_cntl_7": 1e-8}, 2), ({"mat_mumps_icntl_35": 0}, 0)):
        with Simulation(with_options(case, **options)) as simulation:
            list(simulation.steps())
            factors = simulation.body.linear.ksp.pc.getFactorMatrix()
            assert factors.getMumpsIcntl(35) == mode
            assert not mode or factors.getMumpsCntl(7) == 1e-8


def test_too_little_workspace_is_enlarged(tmp_path):
    case = plate.case(1500, steps=1)
    tight = with_options(case, mat_mumps_icntl_14=-60)
    with Simulation(tight) as simulation:
        (step,) = simulation.steps()
        assert simulation.body.linear.ksp.pc.getFactorMatrix().getMumpsIcntl(14) > 0
    assert step.solution.energy == pytest.approx(solve(case, tmp_path).history["energy"][0])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_memory_limit_is_status_1_with_its_cause(ranks, tmp_path):
    case = write_case(tmp_path, "size = 0.2", "size = 0.03")
    run = ["run", case, "--out", tmp_path / "out", "--petsc=mat_mumps_icntl_23=1"]
    (((status, message), *_),) = commands([run], ranks)
    assert (status, "MUMPS error" in message, "memory" in message) == (1, True, True), message
    assert "singular" not in message
    assert rf.load(tmp_path / "out").summary["status"] == "failed"


def test_a_non_convex_tangent_is_factorised_with_pivoting():
    case = replace(plate.case(200, steps=1), regions=[rf.Region(NON_CONVEX)])
    with Simulation(case) as simulation:
        body, rng = simulation.body, np.random.default_rng(0)
        body.fixed = simulation.loads.fixed(0)
        signs = rng.choice([-1.0, 1.0], (len(body.weights), 4))
        body.factorise(signs[:, :, None] * np.eye(4))
        u = np.where(body.fixed, 0.0, rng.normal(size=len(body.fixed)))
        assert body.solve(body.force(signs * body.strain(u))) == pytest.approx(u, abs=1e-8)
        assert body.linear.ksp.pc.getFactorMatrix().getMumpsCntl(1) != 0  # the pivoting threshold
