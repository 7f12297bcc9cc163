"""Conjugate gradients for solids, against factors."""

import json
from dataclasses import replace

import measure
import pytest
from support import ROOT, block, launch, rollers

import relaxfem as rf
from relaxfem import parallel
from relaxfem.meshing.data import Group
from relaxfem.numerics import stiffness
from relaxfem.stepping import newton
from relaxfem.stepping.simulation import Simulation

SOIL = rf.MohrCoulomb(young_modulus=2e3, poisson_ratio=0.3, cohesion=2.0, friction_angle=25.0)


def dug(kind):
    """A block under a footing, whose corner is then dug away and whose side is then held."""
    mesh = block(kind, 3)
    corner = (mesh.points[mesh.cells].mean(axis=1) > 0.6).all(axis=1).nonzero()[0]
    mesh = replace(mesh, groups=(Group(3, 9, "corner", corner),))
    footing = rf.Boundary("footing", {"z": 1, "x": [0, 1 / 3]}, displacement={"z": -0.005})
    side = rf.Boundary("side", {"x": 1}, displacement={"x": 0}, schedule=rf.Schedule("hold"))
    stages = [rf.Stage("push"), rf.Stage("dig", remove=["corner"]), rf.Stage("hold")]
    return rf.Case(mesh, [rf.Region(SOIL, unit_weight=1.0)], [*rollers(3), footing, side], stages)


def solved(case):
    with Simulation(case) as simulation:
        forces = [simulation.reactions(step)["footing"][2] for step in simulation.steps()]
        return forces, type(simulation.body.linear).__name__


@pytest.mark.parametrize(
    ("kind", "unknowns", "ends_with"),
    [
        ("tetrahedron", 2, "Multigrid"),
        ("hexahedron", 2, "Multigrid"),
        ("tetrahedron", 1000, "LinearSolver"),
    ],
)
def test_it_gives_the_answer_of_factors_or_gives_way_to_them(
    kind, unknowns, ends_with, monkeypatch
):
    exact, _ = solved(dug(kind))
    monkeypatch.setattr(stiffness, "_LARGE_SOLID", 0)
    monkeypatch.setattr(stiffness, "_UNKNOWNS_FOR_AN_ITERATION", unknowns)
    assert solved(dug(kind)) == (pytest.approx(exact, rel=1e-5), ends_with)


def test_a_large_relaxed_solid_takes_newton_s_method_and_keeps_multigrid(monkeypatch):
    case = replace(
        measure.one_step({"size": 0.25, "thickness": 0.2}, {}), stages=[rf.Stage(steps=10)]
    )

    def pushed():
        with Simulation(case) as simulation:
            forces = [simulation.reactions(step)["right"][0] for step in simulation.steps()]
            return forces, simulation.method, type(simulation.body.linear).__name__

    exact, *solvers = pushed()
    assert solvers == ["interior_point", "LinearSolver"]
    monkeypatch.setattr(stiffness, "_LARGE_SOLID", 0)
    monkeypatch.setattr(newton, "_LEAST_UNKNOWNS", 0)
    monkeypatch.setattr(stiffness, "_UNKNOWNS_FOR_AN_ITERATION", 150)
    assert pushed() == (pytest.approx(exact, rel=1e-5), "newton", "Multigrid")


def test_on_three_ranks():
    forces, kind = json.loads(
        launch(__file__, ranks=3, PYTHONPATH=f"{ROOT}/tests:{ROOT}/benchmarks").stdout
    )
    assert kind == "Multigrid" and forces == pytest.approx(solved(dug("tetrahedron"))[0], rel=1e-5)


if __name__ == "__main__":
    stiffness._LARGE_SOLID, stiffness._UNKNOWNS_FOR_AN_ITERATION = 0, 2
    parallel.say(json.dumps(solved(dug("tetrahedron"))))
