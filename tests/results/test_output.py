import csv
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import pyvista
from support import solve

import relaxfem as rf
from relaxfem.results import paraview
from relaxfem.studies import plate

NAMES = [
    "<script>alert(1)</script>",
    '=HYPERLINK("x"), "y"',
    "$\\frac$ {{ 7 * 7 }} & 土",
    "'quoted'",
]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    base = plate.case(400, steps=2)
    probes = [rf.Probe(name, probe.at) for name, probe in zip(NAMES[1:], base.probes, strict=True)]
    boundaries = [replace(base.boundaries[0], name=NAMES[0]), base.boundaries[1]]
    return solve(
        replace(base, probes=probes, boundaries=boundaries),
        tmp_path_factory.mktemp("<b>"),
        report=True,
    )


def test_the_report_is_one_file_in_which_names_stay_text(result):
    page = Page(result.folder / "report.html")
    assert not page.tags & {"script", "b", "link"}
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    titles = [
        "Warnings",
        "Forces of the supports",
        "Probes",
        "Stresses at the end",
        "Convergence",
        "Soils: relaxed",
        "Method and limits",
    ]
    assert set(titles + NAMES) <= set(page.text)


def test_names_stay_text_in_the_history(result):
    with (result.folder / "history.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:5] == ["step", "load_factor", "factorizations", "energy", "gap"]
    assert not [name for name in header if name[0] in "=+-@"]
    assert {len(row) for row in rows} == {len(header)}
    assert {f"{name}.u_x" for name in NAMES[1:]} <= set(result.history)


def test_a_piece_is_plain_vtk(result):
    piece = pyvista.read(paraview.step_file(result.folder, 2, 0))
    assert set(piece.celltypes) == {pyvista.CellType.QUADRATIC_TRIANGLE}
    assert piece["displacement"][:, 0].min() == pytest.approx(-0.002, rel=0.02)
    assert np.asarray(piece["pressure"]) == pytest.approx(
        -np.mean(piece["stress"][:, :3], axis=1), abs=1e-5
    )
    assert paraview.read_series(result.folder) == {1: 0.5, 2: 1.0}


def test_the_written_phases_mix_to_the_mean_strain(result):
    grid = result.mesh()
    areas = grid.compute_cell_sizes()["Area"]
    mixed = sum(
        grid[f"{phase}_fraction"][:, None] * grid[f"{phase}_strain"]
        for phase in ("intact", "tension", "crushed")
    )
    assert areas @ mixed == pytest.approx(
        np.ravel(grid.integrate_data()["strain"]), rel=0.01, abs=1e-6
    )
    assert set(grid["region"]) == {0, 1, 2}
    assert ((np.linalg.norm(grid["band_1"], axis=1) > 0) == (grid["incompatibility"] > 0)).all()


def test_loading_what_is_not_there(result, tmp_path):
    with pytest.raises(rf.InputError, match="output folder of a run"):
        rf.load(tmp_path)
    with pytest.raises(rf.InputError, match="no fields for step 7"):
        result.mesh(7)


def test_a_step_that_lacks_some_of_its_cells_is_refused(result, tmp_path):
    copy = rf.load(shutil.copytree(result.folder, tmp_path / "copy"))
    assert copy.mesh().n_cells == copy.summary["cells"]
    copy.summary["cells_by_stage"] = [copy.summary["cells"] + 1]
    with pytest.raises(rf.InputError, match="one of its pieces is missing or damaged"):
        copy.mesh()
