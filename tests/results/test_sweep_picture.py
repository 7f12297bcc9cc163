"""A sweep draws what answers its case, and not what that prescribes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from fault_cases import RANKS, outcomes, text
from support import block, rollers

import relaxfem as rf
from relaxfem.pictures import plots

YOUNG = 1000.0
SOIL = rf.Elastic(young_modulus=YOUNG, poisson_ratio=0)


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Sweep a case, and return the values in each panel of its picture, by their label."""

    def panels(case, values, command="run", **options):
        figures = []
        monkeypatch.setattr(plots, "save", lambda figure, path: figures.append(figure))
        rf.sweep(case, {"size": values}, tmp_path, command=command, progress=False, **options)
        return {axes.get_ylabel(): list(axes.lines[0].get_ydata()) for axes in figures[0].axes}

    return panels


@pytest.mark.parametrize("ranks", RANKS)
def test_a_punch_that_is_moved_shows_its_load(ranks, tmp_path):
    command = "sweep --command run --vary material.1.hardening_modulus=50,532,1400"
    punch = outcomes({"punch": (text("sweep_picture"), command)}, tmp_path, ranks)["punch"]
    assert punch.result.table["punch.load"] == pytest.approx([1.24, 9.54, 17.06], rel=0.01)
    page = (punch.out / "report.html").read_text("utf-8")
    assert re.findall(r"<th>(punch\.\w+)", page) == ["punch.load"]


def test_each_boundary_shows_its_own_answer_also_after_resuming(drawn):
    def squeezed(size):
        lid = rf.Boundary("lid", {"y": 1}, pressure=size)
        side = rf.Boundary("side", {"x": 1}, displacement={"x": -0.01 * size})
        return rf.Case(block(), [rf.Region(SOIL)], [*rollers(2), lid, side])

    sizes = np.array([1.0, 3.0])
    hooke = {
        "lid.settlement": pytest.approx(sizes / YOUNG),
        "side.load": pytest.approx(0.01 * sizes * YOUNG),
    }
    assert drawn(squeezed, sizes) == hooke == drawn(squeezed, sizes, resume=True)


@pytest.mark.parametrize(("cell_type", "up"), [("triangle", "y"), ("hexahedron", "z")])
def test_a_block_under_its_weight_shows_how_its_probe_settles(drawn, cell_type, up):
    mesh = block(cell_type, 1)

    def heavy(size):
        probes = [rf.Probe("top", np.ones(mesh.dim))]
        return rf.Case(mesh, [rf.Region(SOIL, unit_weight=size)], rollers(mesh.dim), probes=probes)

    assert drawn(heavy, [2, 4]) == {f"top.u_{up}": pytest.approx([-1 / YOUNG, -2 / YOUNG])}


def test_a_capacity_says_whether_it_is_a_force_or_a_multiplier(drawn):
    lid = rf.Boundary("lid", {"y": 1}, pressure=4.0)
    clay = rf.Region(rf.MohrCoulomb(cohesion=1.0, friction_angle=0.0))
    pressed = rf.Case(block(), [clay], [*rollers(2), lid])
    moved = replace(
        pressed, boundaries=[*rollers(2), rf.Boundary("lid", {"y": 1}, displacement={"y": -1})]
    )
    for case, label, exact in ((pressed, "multiplier on", 0.5), (moved, "force of", 2.0)):
        panels = drawn(lambda size, case=case: case, [1], "capacity", load="lid", overwrite=True)
        assert panels == {f"{label} 'lid' at collapse": pytest.approx([exact], rel=0.02)}


def test_a_flow_shows_every_discharge(drawn):
    def sample(size):
        ends = [rf.WaterBoundary("in", {"x": 0}, 2 + size), rf.WaterBoundary("out", {"x": 1}, 2)]
        sealed = [rf.Boundary(f"y{y}", {"y": y}, displacement={"y": 0}) for y in (0, 1)]
        water = rf.Water(unit_weight=10, boundaries=ends)
        return rf.Case(block(), [rf.Region(permeability=0.5)], sealed, water=water)

    darcy = {"in.discharge": pytest.approx([0.5, 1]), "out.discharge": pytest.approx([-0.5, -1])}
    assert drawn(sample, [1, 2], "seepage", width=0.5) == darcy
