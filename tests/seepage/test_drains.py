"""Water boundaries, supports and loads on lines within the ground."""

from dataclasses import replace

import numpy as np
import pytest
from support import ELASTIC, block

import relaxfem as rf
from relaxfem.meshing import topology
from relaxfem.model.problem import load_mesh, prepare

QUIET = {"overwrite": True, "report": False, "progress": False}
SECTION = rf.Section([(1, 8), (21, 8)], 0, size=2)


def drained(where, head, mesh=SECTION, sides=(("left", 4), ("right", 2)), **others):
    heads = [rf.WaterBoundary(f"side {k}", *side) for k, side in enumerate(sides)]
    water = rf.Water(unit_weight=10, boundaries=[*heads, rf.WaterBoundary("drain", where, head)])
    soil = rf.MohrCoulomb(cohesion=5, friction_angle=30)
    return rf.Case(mesh, [rf.Region(soil, unit_weight=20, permeability=1)], water=water, **others)


def taken(case, folder):
    return -rf.seepage(case, folder, max_cells=500, **QUIET).discharge["drain"]


def test_a_drain_below_the_water_takes_as_much_just_below_its_head_as_at_it(tmp_path):
    takes = [taken(drained({"y": 1, "x": (8, 12)}, head), tmp_path) for head in (0.999, 1, 1.001)]
    assert takes[1] > 0.5 and takes == pytest.approx(3 * [takes[1]], rel=0.01)


def test_a_well_feeds_the_more_the_fuller_it_is(tmp_path):
    gives = [-taken(drained({"x": 9, "y": (5, 7)}, head), tmp_path) for head in (5, 5.01, 7)]
    assert gives[0] == 0 < gives[1] < 0.1 * gives[2]


def test_an_empty_drain_gives_nothing_around_an_axis_or_in_3d(tmp_path):
    assert taken(drained({"y": 6, "x": (8, 12)}, 6, analysis="axisymmetric"), tmp_path) == 0
    sides = ({"x": 0}, 0.4), ({"x": 1}, 0.2)
    solid = drained({"z": 0.75, "x": (0.25, 0.75)}, 0.75, block("tetrahedron", 4), sides)
    assert rf.seepage(solid, tmp_path, max_cells=1, **QUIET).discharge["drain"] == 0


def test_a_proof_does_not_rest_on_water_from_an_empty_drain(tmp_path):
    slope = rf.Section([(1, 8), (13, 8), (21, 3)], 0, size=3)
    empty = drained({"y": 6, "x": (8, 12)}, 6, slope)
    rf.safety(empty, tmp_path, width=0.5, **QUIET)
    assert rf.verify(empty, tmp_path).proven


@pytest.mark.parametrize("action", [{"displacement": {"y": 0}}, {"traction": (0, -1)}])
def test_a_section_follows_a_buried_support_or_load_beyond_a_zone_too(action):
    zone = rf.Zone("block", [(8, 6), (12, 6), (12, 8), (8, 8)])
    buried = rf.Boundary("it", {"y": 6, "x": (10, 15)}, **action)
    problem = prepare(rf.Case(replace(SECTION, zones=[zone]), [rf.Region(ELASTIC)], [buried]))
    (group,) = (g for g in problem.layout.boundaries if len(g.members) and g.name is None)
    x = problem.mesh.points[topology.group_nodes(problem.mesh, group), 0]
    assert np.ptp(x, axis=1).sum() == pytest.approx(5)


def test_a_line_that_runs_along_the_surface_adds_none_within_the_ground():
    slope = rf.Section([(1, 8), (13, 8), (16, 5), (21, 5)], 0)
    mesh = load_mesh(drained({"y": 5, "x": (1, 21)}, 5, slope))
    x, y = mesh.points.T
    assert not ((np.abs(y - 5) < 1e-9) & (x > 2) & (x < 15)).any()


def test_a_drain_without_ends_is_refused_with_the_remedy():
    with pytest.raises(rf.InputError, match="give both its ends"):
        prepare(drained({"y": 2.345}, 2))
