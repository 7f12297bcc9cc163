"""Our files still open after VTK or ParaView has saved them again."""

import itertools
import shutil

import numpy as np
import pytest
import pyvista
from fault_cases import FOLDER, RANKS
from support import ROOT, commands
from vtkmodules.vtkIOParallelXML import vtkXMLPUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import relaxfem as rf
from relaxfem.pictures import structures
from relaxfem.results import paraview

TESTS = ROOT / "tests"
SLOPE = FOLDER / "vtu_saved_again_raw.toml"
MODES = ("raw", "base64", "inline", "ascii")


def save_again(path, mode="raw", compressor="ZLib", header="UInt32", order="LittleEndian"):
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(pyvista.read(path))
    writer.SetFileName(str(path))
    writer.SetDataMode({"ascii": writer.Ascii, "inline": writer.Binary}.get(mode, writer.Appended))
    writer.SetEncodeAppendedData(mode == "base64")
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    getattr(writer, f"SetHeaderTypeTo{header}")()
    getattr(writer, f"SetByteOrderTo{order}")()
    assert writer.Write()


def assert_same(one, other):
    np.testing.assert_equal(one._asdict(), other._asdict())


@pytest.fixture(scope="module")
def slope(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slope")
    rf.safety(rf.read_case(SLOPE), folder, width=0.3, report=False, progress=False)
    for path in folder.glob("*.vtu"):
        save_again(path)
    return folder


@pytest.mark.parametrize("ranks", RANKS)
def test_a_proof_holds_after_it_is_saved_with_raw_data(slope, ranks):
    assert commands([["verify", SLOPE, slope]], ranks) == [[[0, ""]] * ranks]


@pytest.mark.parametrize("mode", MODES)
def test_every_encoding_gives_the_same_arrays(mode, tmp_path):
    """This file has NaN, and integers beside floats."""
    original = TESTS / "format_3" / "run" / "fields" / "step000002_structures.vtu"
    compressors = ("None", "ZLib", "LZ4", "LZMA")
    for style in itertools.product(
        compressors, ("UInt32", "UInt64"), ("LittleEndian", "BigEndian")
    ):
        save_again(shutil.copy(original, tmp_path / "copy.vtu"), mode, *style)
        assert_same(paraview.read_piece(tmp_path / "copy.vtu"), paraview.read_piece(original))


@pytest.mark.parametrize(
    ("stored", "mode"),
    [
        ("format_3/safety", "raw"),
        ("format_seepage_1/safety", "raw"),
        ("format_bracket_1/out", "raw"),
        ("format_collapse_1/capacity", "ascii"),
    ],
)
def test_each_kind_of_proof_holds(stored, mode, tmp_path):
    copy = shutil.copytree(TESTS / stored, tmp_path / "copy")
    for path in copy.glob("*.vtu"):
        save_again(path, mode)
    assert rf.verify(rf.read_case((TESTS / stored).with_name("case.toml")), copy)


def test_the_fields_of_a_run_stay_the_same(tmp_path):
    original = rf.load(TESTS / "format_3" / "run")
    copy = rf.load(shutil.copytree(original.folder, tmp_path / "copy"))
    for path in copy.folder.glob("fields/*.vtu"):
        save_again(path)
    assert_same(copy.fields(2), original.fields(2))
    assert_same(structures.lines_at(copy, 2), structures.lines_at(original, 2))

    writer = vtkXMLPUnstructuredGridWriter()
    writer.SetInputData(pyvista.read(index := paraview.step_file(copy.folder, 1)))
    writer.SetFileName(str(index))
    writer.SetUseSubdirectory(True)
    assert writer.Write()
    assert_same(copy.fields(1), original.fields(1))


@pytest.mark.parametrize("mode", MODES)
def test_a_file_that_is_saved_again_and_cut_short_is_damaged(mode, tmp_path, capfd):
    copy = rf.load(shutil.copytree(TESTS / "format_3" / "run", tmp_path / "copy"))
    save_again(path := paraview.step_file(copy.folder, 2, 0), mode, "None")
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(rf.InputError, match="missing or damaged"):
        copy.fields(2)
    assert capfd.readouterr().err == ""
