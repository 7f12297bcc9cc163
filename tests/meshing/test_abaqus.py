"""Decks as CAE and gmsh write them."""

from dataclasses import replace

import numpy as np
import pytest
from support import ELASTIC, solve, volume, weighed

import relaxfem as rf
from relaxfem.meshing import topology
from relaxfem.model.problem import prepare
from relaxfem.model.selection import find_group


def grid(nx=2, ny=2, width=1.0, height=1.0, kind="CPE4"):
    """Nodes from 1 and cells from 1, row by row."""
    nodes = [
        f"{1 + i + (nx + 1) * j}, {width * i / nx}, {height * j / ny}"
        for j in range(ny + 1)
        for i in range(nx + 1)
    ]
    corners = [1 + i + (nx + 1) * j for j in range(ny) for i in range(nx)]
    cells = [f"{k}, {n}, {n + 1}, {n + nx + 2}, {n + nx + 1}" for k, n in enumerate(corners, 1)]
    return "\n".join(["*Node", *nodes, f"*Element, type={kind}", *cells, ""])


QUAD8 = """*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
5, 0.5, 0
6, 1, 0.5
7, 0.5, 1
8, 0, 0.5
*Element, type=CPE8R, elset=Soil
1, 1, 2, 3, 4, 5, 6, 7, 8
"""
HALVES = f"""*Heading
*Part, name=Half
{grid(1, 2, width=0.5)}
*Elset, elset=All, generate
1, 2
*Surface, name=Foot
1, S1
*Surface, name=Head
2, S3
*Surface, name=East
All, S2
*End Part
*Part, name=Unused
{grid(width=50)}
*End Part
*Assembly, name=Assembly
*Instance, name=Left, part=half
*End Instance
*Instance, name="Right one", part=HALF
  1., 2., 0.
  1., 1.5, 0., 1., 1.5, 1., 179.999998
*End Instance
*Node
1, 0.5, 1.2, 0.
*Nset, nset=RP
1,
*Surface, combine=UNION, name=Base
Left.Foot, "Right one".Head
*Nset, nset=Floor, instance=Left
1, 2
*Nset, nset=FLOOR
"Right one".5, "right ONE".6
*Tie, name=Glue, adjust=yes
Left.East, "Right one".East
*End Assembly
*Material, name=Clay
*Step
*Dsload
Base, P, 1.
*End Step
"""


@pytest.fixture
def deck(tmp_path):
    def read(text, **options):
        (tmp_path / "a.inp").write_text(text)
        return rf.read_mesh(tmp_path / "a.inp", **options)

    return read


def box(mesh):
    return np.r_[mesh.points.min(axis=0), mesh.points.max(axis=0)]


@pytest.mark.parametrize("base", ["base", "floor"])
def test_two_instances_of_a_part_moved_turned_and_tied(deck, base, tmp_path):
    mesh = deck(HALVES)
    assert (len(mesh.points), topology.bodies(mesh).max()) == (9, 0)
    assert "*Material, *Dsload" in mesh.notes[0]
    weighed(mesh, tmp_path, base, ["Left.All", "right one.all"])
    with pytest.raises(rf.InputError, match=r"could mean 'Left.All' and 'Right one.All'"):
        find_group(mesh, "All", cells=True)


def test_a_reference_point_is_no_support(deck):
    case = rf.Case(
        mesh=deck(HALVES),
        regions=[rf.Region(ELASTIC)],
        boundaries=[rf.Boundary("rp", "RP", displacement={"y": -1})],
    )
    with pytest.raises(rf.InputError, match=r"near \(0.5, 1.2\), belong to no cell"):
        prepare(case)


def test_the_assemblys_name_comes_before_a_parts(deck):
    extra = "*Surface, name=FOOT\nLeft.2, S3\n*End Assembly"
    mesh = deck(HALVES.replace("*End Assembly", extra))
    heights = [
        mesh.points[topology.group_nodes(mesh, find_group(mesh, name, cells=False)), 1].max()
        for name in ("Foot", "Left.Foot")
    ]
    assert heights == [1, 0]


def test_indented_and_continued_keywords_and_includes_anywhere(deck, tmp_path):
    nodes, cells = grid().removeprefix("*Node\n").split("*Element, type=CPE4\n")
    (tmp_path / "Sub").mkdir()
    (tmp_path / "Sub" / "Nodes.txt").write_text(nodes.rstrip())
    (tmp_path / "Sub" / "cells.inp").write_text("*include, input=rest.txt\n")
    (tmp_path / "Sub" / "rest.txt").write_text("** all but the first\n" + cells.partition("\n")[2])
    (tmp_path / "end.txt").write_text("3\n")
    text = f"""  *NODE, INPUT=sub\\nodes.txt
\t*element,
   type = cpe4r,
   ELSET = "Soft, clay"
{cells.partition(chr(10))[0]}
*Include, input="Sub/cells.inp"
  ** an indented comment
*N Set, nset=base,
1, 2,
*Include,
 input=end.txt
"""
    weighed(deck(text), tmp_path, "BASE", ["soft, clay"])


def test_derived_sets_and_three_node_lines(deck, tmp_path):
    text = f"""{QUAD8}*Element, type=B22, elset=Beam
7, 1, 5, 2
*Element, type=DASHPOT1, elset=Damper
8, 3
*Element, type=DASHPOTA
9, 1, 3
*Elset, elset=Same
beam
*Nset, nset=Derived, elset=Same
*Surface, type=NODE, name=Nodal
Derived, 1.
*Surface, name=Skin
Soil,
"""
    mesh = deck(text)
    assert "B22, DASHPOT1, DASHPOTA elements add no stiffness" in mesh.warnings[0]
    assert len(find_group(mesh, "Skin", cells=False).members) == 4
    for name in ("Beam", "Derived", "Nodal"):
        weighed(mesh, tmp_path, name)


@pytest.mark.parametrize(
    ("system", "corners"),
    [
        ("*System\n3, 4\n*Node", [3, 4, 5, 5]),
        ("*System\n3, 4, 0, 3, 9, 0\n*Node", [2, 4, 3, 6]),
        ("*System\n1, 1, 0, 2, 1, 0\n1, -5, 0\n*Node", [1, 0, 3, 1]),
        ("*System\n3, 4\n*System\n*Node", [0, 0, 2, 1]),
    ],
)
def test_a_local_system(deck, system, corners):
    assert box(deck(grid(width=2).replace("*Node", system))) == pytest.approx(corners)


def test_cylindrical_nodes(deck):
    nodes = "*Node, system=C\n1, 1, 0\n2, 2, 0\n3, 2, 90\n4, 1, 90\n"
    assert volume(deck(nodes + "*Element, type=CPE4\n1, 1, 2, 3, 4\n")) == pytest.approx(1.5)


def test_generated_nodes_and_elements(deck, tmp_path):
    rows = "".join(f"{10 * j + 1}, 0, {j / 2}\n{10 * j + 5}, 1, {j / 2}\n" for j in range(3))
    text = f"""*Node\n{rows}*Ngen, nset=Base\n1, 5\n*Ngen\n11, 15, 1\n21, 25
*Element, type=CPE4\n1, 1, 2, 12, 11\n*Elgen, elset=Soil\n1, 4, , , 2, 10, 100\n"""
    mesh = deck(text)
    assert len(mesh.cells) == 8
    weighed(mesh, tmp_path, "Base", ["Soil"])


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ("*Nfill\na, b, 2, 1", r"\*Nfill is not supported"),
        ("*NCOPY, change number=10, old set=a, shift\n1, 0", r"\*NCOPY"),
        ("*Elcopy, old set=a", r"\*Elcopy"),
        ("*Nmap, nset=a, type=scale", r"\*Nmap"),
        ("*Nfi\na, b, 2, 1", r"\*Nfi is not supported"),
        ("*Equat\n2", r"\*Equat is not supported"),
        ("*SY\n3, 4", r"\*SY: SY could mean .*SYSTEM"),
        ("*Nset, nset=a, in\n1", r"\*Nset: IN could mean INSTANCE or INTERNAL"),
        ("*\n5, 1, 2, 5, 4", "no keyword"),
        ("*MPC\nTIE, 1, 2", r"\*MPC"),
        ("*Ngen, line=C\n1, 3, 1, 5", r"\*Ngen: only straight"),
        ("*Node\n50, <width>, 0", r"\*Parameter"),
        ("*Node\n5, 9, 9", "node 5 is defined twice"),
        ("*Nset, nset=a\n1, 77", "node 77 is used but not defined"),
        ("*Elset, elset=a\nb", "set 'b' is not defined"),
        ("*Element, type=CINPE4\n9, 1, 2, 5, 4", "CINPE4"),
        ("*Element, type=CAX3\n9, 1, 2, 5", "mixes axisymmetric"),
        ("*Surface, name=a\n1, S1\n*Surface, name=b\n2, S3\n*Tie, name=T\na, b", r"\*Tie T"),
        ("*Assembly", r"\*Assembly has no \*End"),
    ],
)
def test_what_is_not_applied_is_refused_by_name(deck, extra, named):
    with pytest.raises(rf.InputError, match=named):
        deck(f"{grid()}{extra}\n")


def test_abbreviations_give_the_same_mesh(deck):
    short = HALVES
    for word, cut in {
        "*Element, type": "*ELEM, TY",
        "*Part, name": "*Part, na",
        "*Instance": "*Inst",
        "*End Instance": "*End Inst",
        "*End Part": "*End P",
        "*Assembly": "*Assem",
        "*Elset, elset=All, generate": "*Els, els=All, gen",
        "*Surface": "*Surf",
        "combine=UNION": "comb=UNI, type=EL",
        "instance=": "ins=",
        "*Material": "*Mater",
    }.items():
        short = short.replace(word, cut)
    whole, mesh = deck(HALVES), deck(short)
    assert np.array_equal(mesh.points[mesh.cells], whole.points[whole.cells])
    assert [group.name for group in mesh.groups] == [group.name for group in whole.groups]
    assert "*Mater, *Dsload" in mesh.notes[0]


@pytest.mark.parametrize(
    ("before", "after", "corners"),
    [
        ("*SYST\n3, 4\n", "", [3, 4, 4, 5]),
        ("", "*Node\n10, 2, 0\n*ELEM, TYPE=CPE3\n5, 3, 10, 6\n", [0, 0, 2, 1]),
        ("*Incl, inp=shift.inp\n", "", [1, 2, 2, 3]),
        ("*Parameter\na = 1\n", "*Kinematic\n*Node Output\nU\n*El Print\nS\n", [0, 0, 1, 1]),
    ],
)
def test_an_abbreviation_is_applied_and_a_whole_keyword_is_none(
    deck, before, after, corners, tmp_path
):
    (tmp_path / "shift.inp").write_text("*System\n1, 2\n")
    assert box(deck(before + grid() + after)) == pytest.approx(corners)


def test_cax_cells_mean_axisymmetry(deck, tmp_path):
    case = rf.Case(
        mesh=deck(QUAD8.replace("CPE8R", "CAX8RP")),
        regions=[rf.Region(ELASTIC, body_force=[0, -1])],
        boundaries=[rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})],
    )
    for degree in (1, 2):
        history = solve(replace(case, degree=degree), tmp_path).history
        assert history["base.reaction_y"] == pytest.approx(np.pi)
    assert "CAX" in prepare(replace(case, analysis="plane_strain")).layout.warnings[0]


@pytest.mark.parametrize("held", [(3, 4), (7,), (3, 7), (3, 7, 4, 6), (3, 4, 7)])
def test_a_node_set_holds_exactly_its_nodes(deck, held, tmp_path):
    places = {3: (1, 1), 4: (0, 1), 6: (1, 0.5), 7: (0.5, 1), 8: (0, 0.5)}
    case = rf.Case(
        mesh=deck(f"{QUAD8}*Nset, nset=Held\n{str(held)[1:-1]}\n"),
        regions=[rf.Region(ELASTIC)],
        boundaries=[
            rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0}),
            rf.Boundary("held", "Held", displacement={"y": -1}),
        ],
        probes=[rf.Probe(str(node), at) for node, at in places.items()],
    )
    history = solve(case, tmp_path).history
    assert {n for n in places if abs(history[f"{n}.u_y"][0] + 1) < 1e-9} == set(held)


def test_single_nodes_take_no_load_and_no_study(deck, tmp_path):
    base = rf.Boundary("base", {"y": 0}, displacement={"x": 0, "y": 0})
    mesh = deck(f"{QUAD8}*Nset, nset=Odd\n3, 7, 4, 6\n*Nset, nset=Mid\n7\n")
    case = rf.Case(mesh=mesh, regions=[rf.Region(ELASTIC)])
    with pytest.raises(rf.InputError, match=r"single nodes, the first at \(1, 0.5\)"):
        prepare(replace(case, boundaries=[base, rf.Boundary("a", "Odd", pressure=1)]))
    pinned = replace(case, boundaries=[base, rf.Boundary("a", "Mid", displacement={"y": 0})])
    with pytest.raises(rf.InputError, match="needs degree = 2"):
        prepare(replace(pinned, degree=1))
    with pytest.raises(rf.InputError, match="mean nothing on another mesh"):
        rf.study(pinned, tmp_path / "study")


def test_an_inner_line_of_nodes_with_an_outer_one(deck):
    mesh = deck(grid(2, 4) + "*Nset, nset=Both\n1, 2, 3, 7, 8, 9\n")
    group = find_group(mesh, "Both", cells=False)
    heights = mesh.points[topology.group_nodes(mesh, group), 1]
    assert (sorted(heights.ravel()), len(group.loose)) == ([0] * 4 + [0.5] * 4, 0)
