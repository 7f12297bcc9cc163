"""The packaged examples, and demos that a user can copy."""

import ast
import importlib
import re
import shutil
from dataclasses import replace

import pytest
from support import ROOT, commands, solve

import relaxfem as rf
from relaxfem import examples
from relaxfem.case.reading import read_materials
from relaxfem.commands import cli
from relaxfem.model.problem import prepare
from relaxfem.studies import plate

RELEASED = {"circular_footing", "plate_3d", "slope", "soil", "strip_footing"}


@pytest.mark.parametrize("name", examples.listing())
def test_a_copy_needs_nothing_outside_its_folder(name, tmp_path):
    path = rf.example(name, tmp_path / "a copy")
    assert "../" not in path.read_text("utf-8")
    assert (
        read_materials(path)
        if name == "soil"
        else len(prepare(rf.read_case(path)).mesh.cells) > 500
    )


def test_the_command_lists_and_copies(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cli.main(["example"])
    assert capsys.readouterr().out.startswith("plate_hole        The paper's plate")
    cli.main(["example", "plate_hole"])
    case = rf.read_case("plate_hole/case.toml")
    assert (case.regions[0].material, case.boundaries) == (plate.SOIL, plate.case(100).boundaries)


def test_a_users_changes_are_kept(tmp_path):
    path = rf.example("slope", tmp_path)
    assert rf.example("slope", tmp_path) == path
    path.write_text("mine")
    for outcome in commands([["example", "slope", tmp_path], ["example", "slop", tmp_path]], 2):
        assert [status for status, _ in outcome] == [2, 2]
    assert path.read_text() == "mine"
    assert rf.read_case(rf.example("slope", tmp_path, overwrite=True)).probes


@pytest.mark.parametrize(
    ("folder", "names"), [("demos", RELEASED), ("relaxfem/examples", set(examples.listing()))]
)
def test_a_folder_of_cases_works_in_place_and_when_copied(folder, names, tmp_path):
    copy = shutil.copytree(ROOT / folder, tmp_path / "copy", symlinks=True)  # as `cp -r` does
    for place in (ROOT / folder, copy):
        assert read_materials(place / "soil.toml")
        meshes = [rf.read_case(place / f"{name}.toml").mesh for name in names - {"soil"}]
        meshes = [mesh for mesh in meshes if not isinstance(mesh, rf.Section)]
        assert {mesh.parent for mesh in meshes if mesh.is_file()} == {place}
    assert prepare(rf.read_case(copy / "slope.toml")).mesh.dim == 2


def test_the_demos_scripts_name_only_meshes_beside_them():
    text = "".join(path.read_text("utf-8") for path in ROOT.glob("demos/*.py"))
    named = re.findall(r'"([^"]+\.geo)"', text)
    assert named and all((ROOT / "demos" / name).is_file() for name in named)
    assert ".parents[" not in text


@pytest.mark.parametrize(
    ("copies", "originals"),
    [
        ("relaxfem/examples/*.geo", "meshes"),
        ("demos/*.geo", "meshes"),
        ("demos/*.toml", "relaxfem/examples"),
        ("demos/*.csv", "relaxfem/examples"),
    ],
)
def test_copies_equal_their_originals(copies, originals):
    paths = sorted(ROOT.glob(copies))
    assert paths
    for path in paths:
        original = ROOT / originals / path.name
        assert path.read_bytes() == original.read_bytes(), f"Run: cp {original} {path}"


@pytest.mark.parametrize("path", sorted((ROOT / "demos").glob("*.py")), ids=lambda path: path.name)
def test_demos_use_only_public_names(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [
        alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
    ]
    assert [name for name in modules if name.startswith("relaxfem")] == ["relaxfem"]
    used = {
        n.attr for n in nodes if isinstance(n, ast.Attribute) and getattr(n.value, "id", "") == "rf"
    }
    assert used <= set(rf.__all__)


def test_what_the_first_releases_demos_import_is_still_there():
    used = {
        "results.plots": "Surface curves panels save",
        "results.rendering": "FAILED Field contours stress",
        "results.report": "text_table",
        "results.storage": "require_room write_text",
        "cli": "Parser",
    }
    for module, names in used.items():
        assert set(names.split()) <= set(dir(importlib.import_module(f"relaxfem.{module}")))


@pytest.mark.slow
def test_remesh_scales_or_adapts_to_a_count_of_cells(tmp_path):
    case, errors = plate.case(100, steps=1), []
    fine = solve(plate.case(4000, steps=1), tmp_path / "fine")
    for adaptive in (False, True):
        result = solve(rf.remesh(case, 600, adaptive=adaptive), tmp_path / "coarse")
        assert result.summary["cells"] == pytest.approx(600, rel=0.02)
        errors.append(result.stress_difference(fine))
    assert errors[1] < 0.85 * errors[0]
    with pytest.raises(rf.InputError, match="first cell size"):
        rf.remesh(replace(case, mesh_parameters={}), 700)
