"""Which structures are joined, whatever the file's order, and what is said of those that are not."""

from dataclasses import replace
from itertools import product

import fault_cases
import numpy as np
import pytest
from support import ELASTIC, block

import relaxfem as rf
from relaxfem.model.problem import prepare
from relaxfem.model.structures import routes

KINDS = {
    "plate": rf.Plate,
    "joint": lambda name, line: rf.Joint(name, line, cohesion=1, friction_angle=20),
    "geogrid": rf.Geogrid,
    "nail": rf.Nail,
    "strut": rf.Strut,
}
SECTION = rf.Section([(-10, 0), (10, 0)], -10, size=5)
RAKED = [(0, -1), (1, -7)]
WALL = rf.Plate("wall", [(0, 2), (0, -6)])


def case(*structures, mesh=SECTION, **others):
    return rf.Case(mesh, [rf.Region(ELASTIC)], structures=structures, **others)


def placed(*structures, **others):
    """The frame, and the warnings as one text."""
    layout = prepare(case(*structures, **others), loaded=False).layout
    return layout.structures.frame, " ".join(layout.warnings)


def junctions(frame, first=0, second=1):
    shared = np.intersect1d(*(frame.vertices[frame.owner == k] for k in (first, second)))
    return frame.points[shared]


def shared_ends(structures, size, edges=()):
    """The ends that all the structures' paths have."""
    edges = np.reshape(edges, (-1, 2, 2))
    surroundings = routes.Surroundings(size, np.full((1, 2), 9 * size), edges, None)
    first, *others = routes.structure_paths(case(*structures), surroundings, [])
    ends = np.unique(first.reshape(-1, 2), axis=0)
    for path in others:
        ends = ends[
            np.linalg.norm(ends[:, None, None] - path, axis=3).min(axis=(1, 2)) < 1e-9 * size
        ]
    return ends


@pytest.mark.parametrize("end", [(0.334, -3), (0.333, -3), (0.001, -0.999)], ids=str)
def test_a_gap_of_rounding_closes_at_one_place_however_it_is_typed(end):
    for first, second in product(KINDS, repeat=2):
        if "strut" in (first, second) and "plate" not in (first, second):
            continue
        places = []
        for order, direction, scale in [(1, 1, (1, 1)), (-1, 1, (-1, 1)), (-1, -1, (1e3, 1e3))]:
            lines = (
                np.multiply(line, scale)[::direction].tolist() for line in (RAKED, [end, (5, -2)])
            )
            pair = [
                KINDS[kind](*args) for kind, *args in zip((first, second), "ab", lines, strict=True)
            ]
            (place,) = shared_ends(pair[::order], 20 * scale[1])
            places.append(place / scale)
        assert np.ptp(places, axis=0).max() < 1e-9, (first, second)


def test_ends_follow_a_line_that_is_moved_itself():
    slab = rf.Plate("slab", [(0.251, 0), (9.9, 0)])
    wall = rf.Plate("wall", [(0, 2), (1, -6)])
    assert shared_ends([slab, wall], 20, [[(-10, 0), (10, 0)]]) == pytest.approx(
        np.array([[0.25, 0]])
    )
    shelf = rf.Plate("shelf", [(0.556, -2.444), (4, -2.444)])
    post = rf.Plate("post", [(1, -2.445), (1.5, -9.5)])
    frame, said = placed(post, shelf, wall)
    assert (len(junctions(frame, 0, 1)), len(junctions(frame, 1, 2)), said) == (1, 1, "")


@pytest.mark.parametrize("order", [1, -1])
def test_plates_above_a_given_mesh_are_joined(order):
    pair = [rf.Plate("mast", [(0.5, 1), (0.6, 2)]), rf.Plate("arm", [(0.5334, 1.3333), (2, 1.5)])]
    assert len(junctions(placed(*pair[::order], mesh=block(cells=2))[0])) == 1


@pytest.mark.parametrize("kind", ["plate", "joint", "geogrid", "nail"])
def test_a_larger_gap_is_told_once_and_a_crossing_is_not(kind):
    def said(end):
        return placed(KINDS[kind]("a", RAKED), KINDS[kind]("b", [end, (5, -2)]))[1]

    assert f"'b' ends 0.016 short of the {kind} 'a'" in said((0.35, -3))
    assert said((0.02, -0.99)).count("short of") == 1
    assert said((0.32, -3)) == said((0.6, -3)) == ""


@pytest.mark.parametrize(("side", "direction"), list(product([1, -1], repeat=2)))
def test_a_wall_that_leans_off_its_fill_is_told(side, direction):
    fill = rf.Zone("fill", [(0, 0), (4 * side, 0), (3 * side, 1), (0, 1)])
    stages = [rf.Stage("first"), rf.Stage("fill", add=["fill"])]

    def said(top):
        wall = rf.Plate("wall", [(-top * side, 2), (0, 0), (0, -4)][::direction])
        return placed(wall, mesh=replace(SECTION, zones=[fill]), stages=stages)[1]

    assert "in stage 'fill', but does not touch it" in said(0.001)
    assert said(0.03).count("does not touch") == 1
    assert "does not touch" not in said(0) + said(-0.001) + said(1)


def test_a_strut_is_pinned_to_the_plates_of_its_stages_only():
    strut = rf.Strut("prop", [(-4, -1), (4, -2)], until="second")
    assert junctions(placed(WALL, replace(strut, until=None))[0]) == pytest.approx(
        np.array([[0, -1.5]])
    )
    first, later = rf.Plate("first", [(-4, 0), (-4, -3)]), replace(WALL, stage="second")
    frame, _ = placed(later, strut, first, stages=[rf.Stage("first"), rf.Stage("second")])
    assert not len(junctions(frame))
    with pytest.raises(rf.InputError, match=r"lies 0\.05 beyond a plate"):
        placed(WALL, rf.Strut("prop", [(0.05, -1), (-6, -1)]))


def test_what_crosses_without_a_pin_is_told():
    anchor = rf.Nail("anchor", [(0, -1), (8, -1)], free_length=5)
    said = placed(WALL, anchor, rf.Plate("old", [(3, 0), (3, -4)]))[1]
    assert "free length of 'anchor' passes the plate 'old' at (3, -1)" in said
    assert not placed(WALL, anchor, rf.Plate("deadman", [(5, 0), (5, -4)]))[1]
    upper, lower = rf.Strut("upper", [(0, 2), (-4, 0)]), rf.Strut("lower", [(0, 0), (-4, 2)])
    assert "'upper' passes the strut 'lower' at (-2, 1)" in placed(WALL, upper, lower)[1]
    assert not placed(WALL, upper, replace(lower, line=[(0, 0), (-4, 0)]))[1]


@pytest.mark.parametrize(
    ("name", "words"),
    [("pile_spacing_ignored", "is taken as a solid wall"), ("prestress_over_bond", "pulls out")],
)
def test_checking_tells(name, words):
    assert words in prepare(rf.read_case(fault_cases.FOLDER / f"{name}.toml")).layout.warnings[0]


def test_only_piles_that_stand_apart_in_soil_get_a_warning():
    bored = {"axial_stiffness": 1.5e7, "bending_stiffness": 6e5}  # 0.8 across
    assert "solid wall" in placed(replace(WALL, spacing=3, **bored))[1]
    assert not placed(replace(WALL, spacing=0.95, **bored))[1]
    assert not placed(replace(WALL, spacing=0.6))[1]
    assert not placed(rf.Plate("posts", [(0, 0), (0, 3)], spacing=3))[1]


def test_a_bond_is_compared_with_the_prestress_of_one_anchor():
    anchor = rf.Nail("anchor", [(0, -1), (8, -1)], free_length=5, bond=10, spacing=2)
    assert "10 × 3 = 30" in placed(WALL, replace(anchor, prestress=31))[1]
    assert not placed(WALL, replace(anchor, prestress=29))[1]
    assert not placed(WALL, replace(anchor, prestress=31), rf.Plate("block", [(8, 0), (8, -2)]))[1]


def test_a_jack_is_told_of_whatever_else_its_stage_does():
    prop = rf.Strut("prop", [(0, -1), (-6, -1)], prestress=5, stage="jack")
    stages = [rf.Stage("first"), rf.Stage("jack")]

    def said(*others, **timing):
        traffic = rf.Boundary(
            "traffic", {"ground": (0, 10)}, pressure=1, schedule=rf.Schedule(**timing)
        )
        return placed(WALL, prop, *others, stages=stages, boundaries=[traffic])[1]

    assert not said(replace(prop, name="lower", line=[(0, -3), (-6, -3)]))
    assert "also applies 'traffic'" in said(stage="jack")
    assert "also takes 'traffic' away" in said(until="jack")
    assert "also takes 'old' away" in said(rf.Strut("old", [(0, 1), (-6, 1)], until="jack"))
