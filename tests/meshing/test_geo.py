"""A .geo file gives the mesh that gmsh would save."""

import gmsh
import numpy as np
import pytest
from cell_limit import CUBE, OCC, SQUARE, TOO_FINE
from mesh_formats import session
from support import ROOT, volume

import relaxfem as rf
from relaxfem.meshing import validity
from relaxfem.meshing.cleaning import clean
from relaxfem.meshing.formats.geo import Script
from relaxfem.meshing.raw import RawBlock, RawMesh
from relaxfem.meshing.remesh import Geometry
from relaxfem.results.comparison import integration


@pytest.fixture
def script(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.geo").write_text(text, encoding)
        return rf.read_mesh(tmp_path / "a.geo", **options)

    return read


@pytest.mark.parametrize(
    ("groups", "size"),
    [
        ('Physical Volume("soil") = {1};', 1),
        ('Physical Volume("soil") = {1}; Mesh.SaveAll = 1;', 3),
        ('Physical Surface("base") = {5};', 3),
        ('Physical Volume("soil") = {2}; Mesh.ScalingFactor = 0.5;', 0.25),
    ],
)
def test_only_physical_cells_and_the_scaling_factor(script, groups, size):
    text = f"{CUBE}Box(2) = {{1, 0, 0, 2, 1, 1}}; Coherence; Mesh.MeshSizeMin = 1;\n{groups}\n"
    assert volume(script(text)) == pytest.approx(size)


@pytest.mark.parametrize("include", ['"sub/sizes.geo"', 'StrCat("sub/", "sizes.geo")'])
def test_parameters_in_an_included_file(script, include, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "sizes.geo").write_text("DefineConstant[width = 1];\n")
    text = f"{OCC}Include {include};\nRectangle(1) = {{0, 0, 0, width, 1}}; // depth = 2\n"
    assert volume(script(text, parameters={"width": 3})) == pytest.approx(3)
    with pytest.raises(rf.InputError, match="unknown mesh parameter 'depth'"):
        script(text, parameters={"depth": 3})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_last_line_without_its_end_counts_in_any_encoding(script, encoding):
    text = SQUARE + 'For k In {1:2}\nEndFor\nPhysical Curve("Süd") = {1};'
    assert [group.name for group in script(text, encoding).groups] == ["Süd"]


GROUPS = 'Physical Curve("a") = {1}; Physical Curve("b") = {2};'


@pytest.mark.parametrize(
    "ending",
    [
        GROUPS,
        f"If (1) {GROUPS} EndIf",
        f"Macro Name\n{GROUPS}\nReturn\nCall Name;",
        f"// Line ends of an old Mac\r{GROUPS}\r",
    ],
)
@pytest.mark.parametrize("command", ["", 'Include "sub/end.geo";', 'Merge "{}/sub/end.geo";\n'])
def test_all_of_a_last_line_counts_in_any_file(script, ending, command, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "end.geo").write_text(ending)
    mesh = script(SQUARE + (command.format(tmp_path) or ending))
    assert [group.name for group in mesh.groups] == ["a", "b"]


def test_a_mended_script_finds_the_files_whose_names_it_computes(script, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "square.geo").write_text(SQUARE + "\n")
    (tmp_path / "sub" / "all.geo").write_text(f'Include StrCat("../", "square.geo"); {GROUPS}')
    assert [group.name for group in script('Include "sub/all.geo";\n').groups] == ["a", "b"]


@pytest.mark.parametrize("ending", [GROUPS, f"If (1) {GROUPS} EndIf"])
@pytest.mark.parametrize("line_end", ["", "\n"])
def test_all_of_an_included_file_of_a_computed_name_counts(script, ending, line_end, tmp_path):
    (tmp_path / "end.geo").write_text(ending)
    assert len(script(f'{SQUARE}Include StrCat("end", ".geo");{line_end}').groups) == 2


def test_a_merged_file_of_a_computed_name_is_refused_if_its_end_is_at_risk(script, tmp_path):
    text = SQUARE + 'Merge StrCat("end", ".geo");\n'
    (tmp_path / "end.geo").write_text(GROUPS.replace("; ", ";\n"))
    assert len(script(text).groups) == 2
    (tmp_path / "end.geo").write_text(GROUPS)
    with pytest.raises(rf.InputError, match=r"last line of end\.geo has no line end"):
        script(text)


def test_an_entity_that_gmsh_skips_is_named(script):
    (warning,) = script(SQUARE + 'Physical Curve("load") = {3, 77};\n').warnings
    assert "77" in warning


@pytest.mark.parametrize("size", [1.1, 1.6])
def test_a_thin_lining_keeps_its_shape(script, size):
    text = f"""{OCC}Rectangle(1) = {{-9, -9, 0, 18, 18}};
Disk(2) = {{0, 0, 0, 4.08}}; Disk(3) = {{0, 0, 0, 4}};
Rotate {{{{0, 0, 1}}, {{0, 0, 0}}, 0.15}} {{ Surface{{3}}; }}
BooleanFragments{{ Surface{{1, 2, 3}}; Delete; }}{{}}
Recursive Delete {{ Surface{{3}}; }}
Mesh.MeshSizeMax = {size};\n"""
    mesh = script(text)
    assert "folded" in "".join(mesh.notes + mesh.warnings)
    assert integration(mesh)[1].min() > 0
    assert volume(mesh) == pytest.approx(18**2 - 16 * np.pi, rel=1e-4 if mesh.notes else 1e-2)


def test_a_folded_cell_of_any_file_is_straightened_with_a_warning():
    def sliver(bulge):
        points = np.array([[0, 0], [1, 0], [0.5, 0.1], [0.5, bulge], [0.75, 0.05], [0.25, 0.05]])
        return clean(RawMesh(points, [RawBlock("triangle", np.arange(6)[None])]))

    mended = sliver(0.12)
    assert "1 curved cells folded" in mended.warnings[0]
    assert validity.untangled(mended) is mended
    with pytest.raises(rf.InputError, match="tangled"):
        sliver(0.6)


def test_a_callers_gmsh_state_survives(script):
    with session():
        gmsh.model.add("theirs")
        gmsh.parser.setNumber("size", [7.0])
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 0.1)
        gmsh.view.add("theirs")
        cells = len(script(SQUARE + "size = 0.5; Mesh.MeshSizeMax = size;\n").cells)
        rf.read_mesh(ROOT / "tests" / "reference" / "block.msh")
        state = (
            gmsh.model.getCurrent(),
            list(gmsh.parser.getNumber("size")),
            len(gmsh.view.getTags()),
        )
        assert state == ("theirs", [7.0], 1)
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") > 1e20
    assert cells == len(script(SQUARE + "Mesh.MeshSizeMax = 0.5;\n").cells)


@pytest.mark.parametrize(
    "placement",
    [
        "Rotate {{1, 0, 0}, {0, 0, 0}, Pi / 2} { Surface{1}; } Translate {0, 3, 0} { Surface{1}; }",
        "Translate {0, 0, 2} { Surface{1}; }",
        "Dilate {{0, 0, 0}, 1000} { Surface{1}; } Mesh.ScalingFactor = 0.001;",
    ],
)
def test_adaptive_sizes_reach_a_script_in_any_plane_and_unit(script, placement, tmp_path):
    mesh = script(f"{SQUARE}{placement}\n")
    geometry = Geometry(mesh, Script(tmp_path / "a.geo", {}))
    fine = geometry.remeshed(mesh, 0.02 + 0.1 * mesh.points[:, 1])
    low = (fine.points[fine.cells].mean(axis=1)[:, 1] < 0.5).sum()
    # ∫ dy / (0.433 h²) over each half.
    assert [low, len(fine.cells) - low] == pytest.approx([825, 137], rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fine zone", "transfinite", "solid field"])
def test_sizes_past_the_cell_limit_are_refused_with_that_cause(script, name):
    with pytest.raises(rf.InputError, match=r"size fields or transfinite counts .* 20,000,000"):
        script(TOO_FINE[name] + "\n")


def test_one_small_corner_is_not_refused(script):
    assert len(script(CUBE + "MeshSize{1} = 1e-4; Mesh.MeshSizeMax = 0.5;\n").cells) < 20_000
