"""DXF drawings as sections."""

import ezdxf
import numpy as np
import pytest
import section_cases
import shapely
from section_cases import VERSIONS, WAYS

import relaxfem as rf
from relaxfem.model.problem import prepare

BOX = [(0, 0), (20, 0), (20, 5), (0, 5)]


def areas(section):
    faces = section.drawing.faces
    return {name: shapely.area(faces[own]).sum() for name, own in section.drawing.zones.items()}


def drawn(folder, draw, **options):
    document = ezdxf.new("R2010")
    space = document.modelspace()

    def outline(points, layer, close=True):
        return space.add_lwpolyline(points, close=close, dxfattribs={"layer": layer})

    outline(BOX, "clay")
    draw(space, outline)
    document.saveas(folder / "a.dxf")
    return rf.Section(file=folder / "a.dxf", **options)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("way", WAYS)
def test_every_version_and_way_gives_the_typed_section(version, way, tmp_path):
    section = rf.Section(file=section_cases.drawn(tmp_path / "a.dxf", version, way))
    assert areas(section) == pytest.approx({"Crust": 49.5, "Clay": 244.5, "Lens": 7.063}, rel=1e-4)
    assert section.held == ["base", "left", "right"] and not section.drawing.warnings
    assert "Left out of the drawing: 1 TEXT." in section.drawing.notes


@pytest.mark.slow
def test_a_drawing_in_survey_coordinates_has_the_typed_sections_safety(tmp_path):
    drawing = rf.Section(file=section_cases.drawn(tmp_path / "a.dxf", "R2000", "lines"))
    one, other = (
        rf.safety(section_cases.on_section(section), tmp_path / name, width=0.05, report=False)
        for name, section in (("typed", section_cases.typed()), ("drawn", drawing))
    )
    assert max(one.lower, other.lower) < min(one.upper, other.upper)


def test_lines_are_groups_and_what_is_left_out_is_named(tmp_path):
    def draw(space, outline):
        outline([(3, 5), (7, 5)], "road", close=False)
        outline([(25, 5), (27, 9)], "leader", close=False)
        outline([(-5, -5), (30, -5), (30, 15), (-5, 15)], "frame")
        outline([(1, 1), (2, 1), (2, 2)], "old")
        space.doc.layers.add("old").freeze()
        space.add_hatch()

    section = drawn(tmp_path, draw, ignore=["Frame"], scale=2)
    road = rf.Boundary("road", "road", pressure=1.0)
    problem = prepare(rf.Case(section, [rf.Region(rf.Elastic(), "clay")], [road]))
    cells = problem.layout.boundaries[0].members[:, 0]
    assert np.ptp(problem.mesh.points[problem.mesh.cells[cells], 0]) == pytest.approx(8, abs=0.6)
    assert "1 ignored on layer 'frame', 1 hidden on layer 'old', 1 HATCH" in problem.layout.notes[0]
    assert "layer 'leader' lie outside" in problem.layout.warnings[0]
    with pytest.raises(rf.InputError, match="region 'frame', or name that layer in `ignore`"):
        prepare(rf.Case(drawn(tmp_path, draw), [rf.Region(rf.Elastic(), "clay")]))


def test_a_mirrored_arc_and_a_thin_seam_keep_their_places(tmp_path):
    def draw(space, outline):
        outline([(0, 5), (20, 5), (20, 5.02), (0, 5.02)], "seam")
        space.add_arc((-4, 2), 1, 0, 180, dxfattribs={"layer": "lens", "extrusion": (0, 0, -1)})
        space.add_line((3, 2), (5, 2), dxfattribs={"layer": "lens"})

    assert areas(drawn(tmp_path, draw)) == pytest.approx(
        {"clay": 100, "seam": 0.4, "lens": 1.57}, rel=1e-3
    )


def looped(space, outline):
    block = space.doc.blocks.new("loop")
    block.add_blockref("loop", (1, 0))
    space.add_blockref("loop", (0, 0))


REFUSED = {
    r"'bow' crosses or touches itself at \(2, 2\)": lambda _, o: o(
        [(1, 1), (3, 3), (3, 1), (1, 3)], "bow"
    ),
    "gap near .* 'sand' does not join": lambda _, o: o([(0, 5.1), (20, 5.1), (20, 8)], "sand"),
    r"gap near \(.*soil above and below": lambda _, o: o(
        [(0, 5), (5, 5), (6, 6), (7, 5), (20, 5), (9, 8)], "sand"
    ),
    "a narrow slit": lambda _, o: o([(20, 0), (25, 0), (25, 5), (20.01, 5), (20, 1)], "sand"),
    "x–y or the x–z plane": lambda space, _: space.add_line((0, 0, 0), (1, 1, 1)),
    "blocks that repeat too many": looped,
    "more than 20,000 straight pieces, most of them on layer 'contour'": lambda _, o: o(
        [(k / 1500, 6) for k in range(21_000)], "contour", close=False
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_no_section_is_refused(words, tmp_path):
    with pytest.raises(rf.InputError, match=words):
        drawn(tmp_path, REFUSED[words])


@pytest.mark.parametrize("keep", [0.0001, 0.3, 0.8])
def test_a_file_that_is_cut_off_is_refused(keep, tmp_path):
    path = section_cases.drawn(tmp_path / "a.dxf", "R2018", "polylines")
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    with pytest.raises(rf.InputError, match="not a DXF file, or it is damaged"):
        rf.Section(file=path)
