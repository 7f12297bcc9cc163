import pkgutil
import re
from dataclasses import fields

import pytest
from support import ROOT

import relaxfem as rf
from relaxfem.case.structures import KINDS
from relaxfem.materials import MODELS, yield_curves

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(
        r"(?s)```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8")
    ):
        exec(block, names)
    assert names["result"].history["base.reaction_y"][-1] == pytest.approx(3952)
    stiff, soft = names["sags"]
    assert 0 < 1.1 * stiff < soft


def test_the_reference_pages_list_every_key_and_name():
    keys, api = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("case-file.md", "python.md")
    )
    tables = [
        *MODELS.values(),
        *yield_curves.KINDS.values(),
        rf.Boundary,
        rf.Stage,
        rf.Probe,
        rf.Solver,
        rf.Water,
        rf.Region,
        rf.Schedule,
        rf.Seismic,
        rf.Profile,
        *KINDS.values(),
    ]
    wanted = {field.name for table in tables for field in fields(table)} - {
        "yield_curve",
        "schedule",
        "material",
    }
    assert [key for key in [*wanted, *MODELS, *yield_curves.KINDS] if f"`{key}`" not in keys] == []
    assert [
        name for name in rf.__all__ if not re.search(rf"\b{name}\b", api) or not getattr(rf, name)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def found(file, heading):
        target = page.parent / file if file else page
        if not heading:
            return target.exists()
        titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
        return heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]

    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    assert [link for link in links if not found(*link)] == []


def test_the_contributor_s_page_names_only_code_that_exists():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    names = re.findall(r"`((?!relaxfem)\w+(?:\.\w+)+)`", page)
    assert len(names) > 10
    for name in (name for name in names if not name.endswith((".py", ".lock"))):
        assert pkgutil.resolve_name(f"relaxfem.{name}")
    files = [
        path.as_posix()
        for folder in ("relaxfem", "benchmarks")
        for path in (ROOT / folder).rglob("*.py")
    ]
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert any(file.endswith(f"/{name}") for file in files), name


def test_no_folder_replaces_a_public_name():
    """Importing a subpackage sets it as an attribute of `relaxfem`."""
    assert not {module.name for module in pkgutil.iter_modules(rf.__path__)} & set(rf.__all__)
