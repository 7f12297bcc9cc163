"""A water table is read as its headings mean it, or refused by their name."""

import shutil

import numpy as np
import pytest
from support import ROOT

import relaxfem as rf
from relaxfem.commands import cli

FOLDER = ROOT / "tests" / "faults_of_runs" / "water_depths_as_heights"
LINE = [(0, 8), (12, 7.5), (44, -1)]


def written(folder, head, row="{x},{h}", line=LINE, fault=FOLDER):
    shutil.copytree(fault, folder, dirs_exist_ok=True)
    rows = [row.format(k=k, x=x, h=h) for k, (x, h) in enumerate(line, 1)]
    (folder / "water.csv").write_text("\n".join([head, *rows]), "utf-8")
    return folder / "case.toml"


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Level,Chainage", "{h},{x}"),
        ("Water level (m A.O.D.);Distance (m)", "{h};{x}"),
        ("Point,X,Y", "{k},{x},{h}"),
        ("Station,X,Y", "{k},{x},{h}"),
        ("X,Y,Z", "{x},{h},0"),
        ("X,Y,Z", "{x},25,{h}"),
        ("Chainage,Elevation,Depth to water,Groundwater level", "{x},10,2,{h}"),
        ("Level (m) Offset (m)", "{h} {x}"),
        ("Borehole depths, 2024\nx_ft,z_ft", "{x},{h}"),
    ],
)
def test_ordinary_headings_are_read(head, row, tmp_path):
    case = rf.read_case(written(tmp_path, head, row))
    assert case.water.line == pytest.approx(np.array(LINE))
    assert case.notes == ()


@pytest.mark.parametrize(
    ("head", "row", "cause"),
    [
        ("x,Water level (m bgl)", "{x},{h}", "is a depth"),
        ("x,height\nm,m below ground", "{x},{h}", "is a depth"),
        ("Station Water depth", "{x} {h}", "'Water depth' is a depth"),
        ("Tiefe;Station", "{h};{x}", "'Tiefe' is a depth"),
        ("x,Pore pressure", "{x},{h}", "'Pore pressure' is a pressure"),
        ("x,u\nm,kPa", "{x},{h}", "is a pressure"),
        ("x (m),height (ft)", "{x},{h}", "differ in their unit"),
        ("Chainage,Level\nkm,mAOD", "{x},{h}", "differ in their unit"),
        ("Level in BH,Chainage along road", "{h},{x}", "stands before"),
        ("Point,X,Y", "Total,{x},{h}", "line 2: the row 'Total' sums up"),
        ("X,Y,Z", "{x},{k},{h}", "either could be the height"),
        ("Chainage,Elevation,Depth to water", "{x},10,{h}", "it has 3 columns"),
    ],
)
def test_what_is_no_height_is_refused(head, row, cause, tmp_path):
    with pytest.raises(rf.InputError, match=cause):
        rf.read_case(written(tmp_path, head, row))


@pytest.mark.parametrize(
    ("head", "doubt"), [("x,Reading", "'Reading' is read as"), ("# x, depth", "speaks of a depth")]
)
def test_a_doubtful_heading_gives_a_warning(head, doubt, tmp_path):
    (note,) = rf.read_case(written(tmp_path, head)).notes
    assert doubt in note


def test_z_is_the_height_of_a_solid(tmp_path):
    solid = FOLDER.parent / "k0_in_survey_coordinates"
    path = written(tmp_path, "X,Y,Z", "{x},{k},0", fault=solid)
    path.write_text(path.read_text().replace("level = 98.7", 'table = "water.csv"'))
    assert rf.read_case(path).water.line[:, 1] == pytest.approx(0)


def test_a_table_beside_the_mesh_is_refused(tmp_path, capsys):
    path = written(tmp_path, "x,height", line=np.add(LINE, (1200, 0)))
    with pytest.raises(SystemExit, match="2"):
        cli.main(["check", str(path)])
    assert "from x = 1200 to 1244, beside the mesh" in capsys.readouterr().err


@pytest.mark.parametrize(("shift", "side"), [(100, "above"), (-100, "below")])
def test_a_table_with_another_datum_gives_a_warning(shift, side, tmp_path, capsys):
    cli.main(["check", str(written(tmp_path, "x,height", line=np.add(LINE, (0, shift))))])
    assert f"far {side} the mesh, which lies at -3 to 10" in capsys.readouterr().out
