"""Where structures lie, and each way in which a case can misplace them."""

from dataclasses import replace

import ezdxf
import numpy as np
import pytest
from structure_cases import ELASTIC, FIXED, STEEL, soil
from support import ROOT, block, commands, solve

import relaxfem as rf
from relaxfem.commands.sizing import geometry_of
from relaxfem.model.description import describe
from relaxfem.model.problem import prepare
from relaxfem.studies import plate

MESH = block(cells=4)
BASE = rf.Boundary("base", {"y": 0}, displacement=FIXED)
WALL = rf.Plate("wall", [(0.5, 1), (0.5, 0.25)], **STEEL)
ALOFT = rf.Plate("aloft", [(0, 2), (1, 2)], **STEEL)
TWO = [rf.Stage("first"), rf.Stage("second")]


def case(*structures, boundaries=(), law=ELASTIC, **others):
    return rf.Case(MESH, [rf.Region(law)], [BASE, *boundaries], structures=structures, **others)


def strut(*line, **others):
    return rf.Strut("prop", line, axial_stiffness=1.0, **others)


def on(name, where=None, **others):
    return rf.Boundary("it", where, on=name, **others)


BAD = {
    "one of the two": lambda: rf.Plate("a"),
    "no length": lambda: rf.Plate("a", [(0, 0), (0, 0)]),
    "also that of a file": lambda: rf.Plate("a/b", where="left"),
    "cannot pass 1": lambda: replace(WALL, interface=67),
    "plastic_moment must be greater": lambda: replace(WALL, plastic_moment=0),
    "holds nothing": lambda: rf.Geogrid("a", where=1, interface=0),
    "needs a free_length": lambda: rf.Nail("a", where=1, prestress=1),
    "below its plastic_force": lambda: strut((0, 0), (1, 0), prestress=2, plastic_force=1),
    "two structures have the name": lambda: case(WALL, replace(ALOFT, name="WALL")),
    "unknown stage": lambda: case(replace(WALL, stage="later")),
    "acts only on a plate": lambda: rf.Boundary("it", "left", force=(1, 0)),
    "unknown plate": lambda: case(WALL, boundaries=[on("wal", pressure=1)]),
    "must name a plate": lambda: case(
        WALL, strut((0.5, 1), (2, 1)), boundaries=[on("prop", pressure=1)]
    ),
    "absent in stage 'first'": lambda: case(
        replace(WALL, stage="second"), boundaries=[on("wall", pressure=1)], stages=TWO
    ),
    "no point of 'wall'": lambda: case(WALL, boundaries=[on("wall", {"y": 3}, force=(1, 0))]),
    "needs a stretch": lambda: case(WALL, boundaries=[on("wall", {"y": 1}, pressure=1)]),
    "different rotations": lambda: case(
        WALL, boundaries=[on("wall", rotation=0), replace(on("wall", rotation=1), name="too")]
    ),
    "runs through cells": lambda: case(replace(WALL, line=[(0.6, 1), (0.6, 0.25)])),
    "has no node": lambda: case(WALL, strut((0.5, 0.9), (2, 0.9))),
    "outside the ground": lambda: case(rf.Nail("a", [(-1, 0.5), (1, 0.5)])),
    "one straight line": lambda: case(rf.Geogrid("a", [(0, 0.5), (0.5, 0.5), (0.5, 1)])),
    "less than its length": lambda: case(WALL, rf.Nail("a", [(0.5, 0.5), (1, 0.5)], free_length=2)),
    "lie on each other": lambda: case(WALL, replace(WALL, name="again")),
    'give it on = "wall"': lambda: case(
        WALL, boundaries=[rf.Boundary("it", {"x": 0.5}, traction=(1, 0))]
    ),
    "single facet": lambda: case(replace(WALL, line=[(0.5, 0.5), (0.5, 0.25)])),
    "no soil on both sides": lambda: case(
        rf.Joint("a", [(0, 1), (1, 1)], cohesion=1, friction_angle=0)
    ),
    "Give it 1 or 0": lambda: case(replace(WALL, interface=0.5), law=plate.SOIL),
    "meets nothing": lambda: case(WALL, strut((0.6, 1), (2, 1))),
    "meets no plate in stage 'first'": lambda: case(
        replace(WALL, stage="second"), strut((0.5, 1), (2, 1)), stages=TWO
    ),
    r"\(0, 0.5\) meets no plate": lambda: case(rf.Nail("a", [(0, 0.5), (1, 0.5)], free_length=0.5)),
    "'aloft' is free to": lambda: case(ALOFT),
    "'aloft' is free to turn": lambda: case(
        ALOFT, boundaries=[on("aloft", {"x": 0}, displacement=FIXED)]
    ),
    "'aloft' is free to move in x": lambda: case(
        ALOFT, strut((0, 2), (0, 3)), replace(strut((1, 2), (1, 3)), name="too")
    ),
    "'wall' is free to move in y": lambda: case(replace(WALL, interface=0, weight=1)),
    "free to move in x": lambda: case(
        rf.Joint("a", [(0, 0.5), (1, 0.5)], cohesion=0, friction_angle=0)
    ),
    "is for plane strain": lambda: case(WALL, analysis="axisymmetric"),
}


@pytest.mark.parametrize("cause", BAD)
def test_what_cannot_be_meant_is_refused_with_its_cause(cause):
    with pytest.raises(rf.InputError, match=cause):
        prepare(BAD[cause]())


def test_each_command_refuses_by_name_what_it_cannot_take(tmp_path):
    with pytest.raises(rf.InputError, match=r"\[\[plate\]\] 'wall': give its bending_stiffness"):
        solve(case(replace(WALL, bending_stiffness=None)), tmp_path)
    with pytest.raises(rf.InputError, match="takes no structures"):
        rf.bracket(case(WALL), tmp_path)
    with pytest.raises(rf.InputError, match="limit of a rotation"):
        rf.capacity(
            case(WALL, boundaries=[on("wall", rotation=1)], law=soil(1, 0)), tmp_path, load="it"
        )


def test_soil_may_rest_on_a_plate_alone(tmp_path):
    tray = rf.Plate("tray", [(0, 0), (1, 0)], **STEEL)
    held = on("tray", {"x": 0}, displacement=FIXED, rotation=0)
    history = solve(
        rf.Case(MESH, [rf.Region(ELASTIC, unit_weight=2)], [held], structures=[tray]), tmp_path
    ).history
    assert (history["it.reaction_y"], history["it.reaction_moment"]) == pytest.approx((2, 1))


def test_near_misses_are_moved_or_told():
    section = rf.Section([(0, 0), (10, 0), (13, 7), (30, 7)], -5)
    structures = [
        rf.Plate("facing", [(12.143, 5), (10, 0)]),
        rf.Nail("joined", [(10.86, 2), (18, 1)]),
        rf.Nail("short", [(11.8, 4), (19, 3)]),
        rf.Plate("slab", [(0, 0), (5, 0)], interface=0.5),
    ]
    layout = prepare(rf.Case(section, [rf.Region(ELASTIC)], structures=structures)).layout
    frame = layout.structures.frame
    assert (frame.facet >= 0).all()
    assert set(frame.vertices[frame.owner == 0].flat) & set(frame.vertices[frame.owner == 1].flat)
    assert sum("is moved by" in note for note in layout.notes) == 2
    for words in (
        "'short' ends 0.079 short",
        "'slab' ends on the support 'left'",
        "'slab' is glued",
    ):
        assert sum(words in warning for warning in layout.warnings) == 1


def test_a_drawing_keeps_what_stands_above_its_ground_on_finer_meshes_too(tmp_path):
    drawing, east = ezdxf.new(), np.array([5e5, 200])
    outline = east + np.array([(-6, -3), (0, -3), (0, 0), (9, 0), (9, -8), (-6, -8)])
    drawing.modelspace().add_lwpolyline(outline.tolist(), close=True, dxfattribs={"layer": "soil"})
    for layer, line in (("wall", [(0, -5), (0, 1)]), ("prop", [(0, 0.5), (-6, 0.5)])):
        drawing.modelspace().add_line(*(east + line).tolist(), dxfattribs={"layer": layer})
    drawing.saveas(tmp_path / "pit.dxf")
    structures = [
        rf.Plate("wall", where="wall", **STEEL),
        rf.Strut("prop", where="prop", axial_stiffness=1e5),
    ]
    drawn = rf.Case(
        rf.Section(file=tmp_path / "pit.dxf", size=2), [rf.Region(ELASTIC)], structures=structures
    )
    geometry = geometry_of(drawn)[0]
    for mesh in (
        geometry.refined(1),
        geometry.remeshed(geometry.mesh, np.ones(len(geometry.mesh.points))),
    ):
        layout = prepare(replace(drawn, mesh=mesh)).layout
        assert layout.structures.frame.spans == pytest.approx([6, 6]) and not layout.warnings


def test_a_point_support_on_soil_leads_to_a_strut(tmp_path):
    pin = rf.Boundary("prop", {"x": 0, "y": 1}, displacement={"x": 0})
    weighed = rf.Case(MESH, [rf.Region(soil(1, 0), unit_weight=1)], [BASE, pin])
    assert "[[strut]]" in " ".join(
        rf.safety(weighed, tmp_path, max_cells=1, report=False, progress=False).notes
    )


def test_check_names_each_structure_and_two_ranks_share_one_error(tmp_path):
    path = ROOT / "tests" / "format_3" / "case.toml"
    stored = rf.read_case(path)
    assert "strut 'prop' on 0 facets" in describe(stored, prepare(stored))
    (tmp_path / "bad.toml").write_text(
        path.read_text().replace("[[0, -0.5], [-6", "[[-1, -0.5], [-6")
    )
    ((first, second),) = commands([["run", tmp_path / "bad.toml", "--out", tmp_path / "out"]], 2)
    assert (first[0], second[0], (first[1] + second[1]).count("meets nothing")) == (2, 2, 1)
