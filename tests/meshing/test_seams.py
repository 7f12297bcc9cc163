"""Splits, overlaps and groups that miss the mesh are named, with their position and their remedy."""

from dataclasses import replace

import pytest
from cell_limit import OCC
from support import ELASTIC, solve, walls

import relaxfem as rf
from relaxfem.model.problem import prepare

LAYERS = "Box(1) = {0, 0, 0, 1, 1, 0.5}; Box(2) = {0, 0, 0.5, 1, 1, 0.5};"
LAYERS += (
    "Transfinite Curve{:} = 3; Transfinite Surface{:}; Transfinite Volume{:}; Recombine Surface{:};"
)
SIDES = (
    "Rectangle(1) = {0, 0, 0, 0.5, 1}; Rectangle(2) = {0.5, 0, 0, 0.5, 1}; Mesh.MeshSizeMax = 0.25;"
)


def case(folder, script, dim=2, more=(), **options):
    (folder / "a.geo").write_text(f"{OCC}{script}\n")
    base = rf.Boundary("base", {"xyz"[dim - 1]: 0}, displacement={"xyz"[dim - 1]: 0})
    weight = rf.Region(ELASTIC, body_force=[0] * (dim - 1) + [-1])
    return rf.Case(
        mesh=folder / "a.geo", regions=[weight], boundaries=[base, *walls(dim), *more], **options
    )


def test_a_body_that_is_free_for_want_of_merging_says_so(tmp_path):
    split = case(tmp_path, LAYERS, 3)
    with pytest.raises(
        rf.InputError, match=r"free to move in z.* 25 places, from \(0, 0, 0.5\)|9 places"
    ):
        prepare(split)
    merged = solve(replace(split, merge_nodes=True), tmp_path / "out")
    assert merged.history["base.reaction_z"] == pytest.approx(1)
    assert merged.summary["warnings"] == []


def test_a_crack_on_purpose_is_kept_without_a_warning(tmp_path):
    split = case(tmp_path, SIDES)
    (warning,) = prepare(split).layout.warnings
    assert "from (0.5, 0) to (0.5, 1)" in warning
    cracked, merged = (prepare(replace(split, merge_nodes=flag)) for flag in (False, True))
    assert cracked.layout.warnings == merged.layout.warnings == ()
    assert len(merged.mesh.points) < len(cracked.mesh.points)


def test_merging_is_not_offered_for_nodes_that_do_not_match(tmp_path):
    unlike = case(
        tmp_path, SIDES + "Transfinite Curve{2} = 4; Transfinite Curve{8} = 6;", merge_nodes=True
    )
    (warning,) = prepare(unlike).layout.warnings
    assert "Merging nodes cannot join them" in warning


@pytest.mark.parametrize(
    ("script", "dim"),
    [
        ("Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.5, 0.5, 0, 0.01};", 2),
        ("Rectangle(1) = {0, 0, 0, 1, 0.51}; Rectangle(2) = {0, 0.5, 0, 1, 0.5};", 2),
        ("Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0, 0, 0, 1, 1};", 2),
        ("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.4, 0.4, 0.9, 0.2, 0.2, 0.3};", 3),
    ],
)
def test_overlapping_bodies_are_refused(script, dim, tmp_path):
    with pytest.raises(
        rf.InputError, match=r"two bodies overlap.* both cover \(.*BooleanFragments"
    ):
        prepare(case(tmp_path, script, dim))


def test_a_group_that_reaches_beyond_the_mesh(tmp_path):
    script = (
        SIDES.replace("0.5, 1}; Rectangle(2) = {0.5", "1, 1}; Rectangle(2) = {1") + "Coherence;"
    )
    script += "Physical Surface(1) = {1};"
    script += 'Physical Curve("top") = Curve In BoundingBox {-1, 0.9, -1, 2, 2, 1};'
    with pytest.raises(
        rf.InputError, match=r"edges of the group 'top', the first near \(1.\d+, 1\), lie outside"
    ):
        prepare(case(tmp_path, script, more=[rf.Boundary("load", "top", pressure=1)]))
    held = prepare(case(tmp_path, script, more=[rf.Boundary("lid", "top", displacement={"y": 0})]))
    assert "hold nothing" in held.layout.warnings[0]


def test_a_copy_of_the_outline_with_other_nodes(tmp_path):
    script = "Rectangle(1) = {0, 0, 0, 1, 1}; Point(8) = {0, 1, 0}; Point(9) = {1, 1, 0}; Line(9) = {8, 9};"
    script += 'Transfinite Curve{9} = 12; Physical Curve("top") = {9}; Physical Surface(1) = {1};'
    with pytest.raises(rf.InputError, match=r"nodes of their own.*may have made a copy"):
        prepare(case(tmp_path, script, more=[rf.Boundary("lid", "top", displacement={"y": 0})]))


def test_a_name_in_two_dimensions_holds_both(tmp_path):
    script = 'Rectangle(1) = {0, 0, 0, 1, 1}; Physical Surface(1) = {1}; Physical Curve("a") = {1};'
    held = [rf.Boundary("a", "a", displacement={"y": 0})]
    both = case(
        tmp_path, script + 'Physical Point("a") = {3};', more=held, probes=[rf.Probe("p", (1, 1))]
    )
    assert solve(both, tmp_path / "out").history["p.u_y"] == pytest.approx(0, abs=1e-14)


def test_messages_tell_survey_coordinates_apart(tmp_path):
    far = case(tmp_path, "Rectangle(1) = {4321098.5, 0, 0, 0.25, 1};")
    with pytest.raises(rf.InputError, match=r"from \(4321098.5, 0\) to \(4321098.75, 1\)"):
        prepare(far)
