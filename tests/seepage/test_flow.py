"""The flow alone, against closed forms."""

import json
from dataclasses import replace

import closed_forms
import numpy as np
import pytest
import seepage_cases as cases
from support import ROOT, block, commands

import relaxfem as rf
from relaxfem.flow import newton
from relaxfem.results import paraview

QUIET = {"overwrite": True, "report": False, "progress": False}


def flow(case, folder, **options):
    return rf.seepage(case, folder, **QUIET | options)


def stored(folder):
    return paraview.read_piece(folder / "flow.vtu")


@pytest.mark.parametrize(
    ("made", "within"),
    [
        (cases.charny, 0.005),
        (lambda: cases.charny((1.0, 0.01)), 0.005),
        (cases.well, 0.005),
        (cases.bowles, 0.02),
        (lambda: cases.cored(1e-8), 0.02),
    ],
)
def test_known_discharges(made, within, tmp_path):
    case, known = made()
    found = flow(case, tmp_path)
    assert found.status == "done" and not found.warnings
    assert found.discharge["upstream"] == pytest.approx(known, rel=within)
    assert abs(sum(found.discharge.values())) < 1e-8 * known


def test_a_sheet_pile_has_its_discharge_and_exit_gradient(tmp_path):
    case, known = cases.pavlovsky()
    found = flow(case, tmp_path)
    assert found.discharge["downstream"] == pytest.approx(-known, rel=0.005)
    exact = closed_forms.pavlovsky_exit_gradient(3, 10)
    assert found.exit_gradient["value"] == pytest.approx(exact, rel=0.02)
    assert 0 < found.exit_gradient["at"][0] < 1 and "no design value" not in found.verdict


def test_a_square_dam_has_its_exit_point_and_free_surface(tmp_path):
    """The textbook dam of width 16, between heads of 24 and 4, lets water out from about 12.7 down."""
    section = rf.Section([(0, 26), (16, 26)], 0)
    heads = cases.water(upstream=("left", 24), downstream=("right", 4))
    found = flow(rf.Case(section, [rf.Region(permeability=1)], water=heads), tmp_path, width=0.001)
    (face,), line = found.exits, np.array(found.free_surface[0])
    assert face["at"] == pytest.approx([16, 12.7], abs=0.3)
    assert line[0] == pytest.approx([0, 24]) and line[-1] == pytest.approx([16, 12.7], abs=0.4)
    assert "no design value" in found.verdict


def test_layers_in_a_row_and_the_fields(tmp_path):
    layers = [rf.Layer("sand"), rf.Layer("clay", top=2)]
    soils = [
        rf.Region(where="sand", permeability=1),
        rf.Region(where="clay", permeability=(5e-8, 1e-8)),
    ]
    heads = cases.water(above=({"ground": (0, 3)}, 9), below=("base", 6))
    found = flow(
        rf.Case(rf.Section([(0, 4), (3, 4)], 0, layers=layers), soils, water=heads), tmp_path
    )
    speed, piece = 3 / (2 + 2e8), stored(tmp_path)
    assert found.discharge["above"] == pytest.approx(3 * speed, rel=1e-9)
    assert np.abs(piece.cell_data["velocity"] - [0, -speed, 0]).max() < 1e-6 * speed
    y = piece.points[:, 1]
    assert piece.point_data["pore_pressure"] == pytest.approx(
        cases.WATER * (np.interp(y, [0, 2], [6, 9]) - y)
    )


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_still_water_on_any_mesh(kind, tmp_path):
    mesh = block(kind, 3, warp=0.3)
    heads = cases.water(left=({"x": 0}, 0.57), right=({"x": 1}, 0.57))
    closed = [
        rf.Boundary(f"{a}{k}", {a: k}, displacement={a: 0})
        for a in "xyz"[: mesh.dim]
        for k in (0, 1)
    ]
    found = flow(rf.Case(mesh, [rf.Region(permeability=(1, 0.01))], closed, water=heads), tmp_path)
    piece = stored(tmp_path)
    exact = cases.WATER * np.maximum(0.57 - piece.points[:, mesh.dim - 1], 0)
    assert not any(found.discharge.values()) and not found.warnings
    assert np.abs(piece.point_data["pore_pressure"] - exact).max() < 1e-9


def test_a_well_in_tetrahedra(tmp_path):
    case, known = cases.solid_well(tmp_path)
    found = rf.seepage(case, tmp_path / "out", max_cells=10_000, progress=False)
    assert found.discharge["well"] == pytest.approx(-known, rel=0.03)
    assert found.status == "cell_limit" and "before the flow settled" in found.warnings[0]


@pytest.mark.parametrize("seed", [0, 9, 30, 41, 42, 47])
def test_random_ground_balances_and_keeps_between_its_heads(seed, tmp_path):
    case = cases.random_case(seed)
    found, piece = flow(case, tmp_path, max_cells=3500), stored(tmp_path)
    wet = piece.point_data["saturation"] == 1
    assert (
        found.balance < 1e-6 and piece.point_data["head"][wet].max() <= max(case.heads_in(0)) + 1e-9
    )


def test_a_column_is_lifted_at_its_critical_gradient(tmp_path):
    below, above = (flow(cases.column(share), tmp_path) for share in (0.99, 1.01))
    assert below.uplift["value"] == pytest.approx(0.99) and not below.warnings
    assert above.warnings[0].startswith("Water lifts the soil")


def test_survey_coordinates_and_other_units_change_nothing(tmp_path):
    section = rf.Section([(5e8, 1.21e6), (5.0001e8, 1.21e6)], 1.2e6)
    heads = cases.water(upstream=("left", 1.208e6), downstream=("right", 1.202e6))
    found = flow(rf.Case(section, [rf.Region(permeability=1e-9)], water=heads), tmp_path)
    assert found.discharge["upstream"] == pytest.approx(3e-6, rel=0.005)


@pytest.mark.parametrize(
    ("heads", "words"),
    [
        ({"low": ("left", -1)}, "the ground is dry"),
        ({"high": ("left", 12), "low": ("right", 2)}, "'high' meets a bare face at (0, 10)"),
    ],
)
def test_heads_that_are_seldom_meant(heads, words, tmp_path):
    case = replace(cases.charny()[0], water=cases.water(**heads))
    assert words in rf.seepage(case, tmp_path, max_cells=1500, progress=False).warnings[0]


def test_water_behind_a_wall_to_the_base_is_not_decided(tmp_path):
    case = cases.pavlovsky()[0]
    heads = cases.water(upstream=({"ground": (-50, 0)}, 3.0))
    found = flow(
        replace(case, water=heads, structures=[rf.Plate("wall", line=[(0, 0), (0, -10)])]), tmp_path
    )
    assert not any(found.discharge.values()) and "taken as full up to 0." in found.warnings[-1]


def test_a_flow_that_fails_is_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_SOLVES", 2)
    with pytest.raises(rf.ConvergenceError, match="out of balance"):
        rf.seepage(cases.charny()[0], tmp_path, progress=False)
    assert rf.load(tmp_path).status == "not_converged" and not rf.load(tmp_path).discharge


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("permeability = 1e-5", "", "needs a permeability"),
        ("permeability = 1e-5", "permeability = 0", "greater than zero"),
        ("permeability = 1e-5", "permeability = 1e9", "within a factor"),
        (
            "permeability = 1e-5",
            "permeability = 1e-5\npore_pressure_ratio = 0.2",
            "no pore_pressure_ratio",
        ),
        ("[water]", "[water]\nlevel = 3", "one of the two"),
        ("[88.5, 110]", "[40, 110]", "overlap"),
        ("head = 0", "", "head"),
        ("head = 0", 'head = 0\n[[stage]]\nname = "a"\nwater = { heads = { lake = 1 } }', "lake"),
        ("head = 0", 'head = 0\n[[stage]]\nname = "a"\nwater = 3', "no table"),
    ],
)
def test_bad_input_is_named(old, new, words, tmp_path):
    path = rf.example("dam", tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(rf.InputError, match=words):
        flow(rf.read_case(path), tmp_path / "out")


def test_each_command_says_what_it_lacks(tmp_path):
    lawless = cases.charny()[0]
    for command, case, words in (
        (rf.run, lawless, "'model' is missing"),
        (rf.safety, lawless, "'model' is missing"),
        (rf.bracket, cases.column(0.5), "takes no \\[\\[water.boundary"),
        (rf.seepage, replace(lawless, water=None), "no water flows"),
    ):
        with pytest.raises(rf.InputError, match=words):
            command(case, tmp_path)


def test_ranks_agree_in_every_command(tmp_path):
    path = rf.example("pumped_pit", tmp_path)
    quick = ["--quiet", "--no-report"]
    lists = [
        ["seepage", path, "--max-cells", 1300, "--out", tmp_path / "flow", *quick],
        ["safety", path, "--width", 0.2, "--out", tmp_path / "safety", *quick],
        ["seepage", path, "--stage", "lift 3", "--out", tmp_path / "none"],
    ]
    assert [[status for status, _ in ranks] for ranks in commands(lists, 2)] == [
        [0, 0],
        [0, 0],
        [2, 2],
    ]
    case, shared = rf.read_case(path), rf.load(tmp_path / "flow")
    assert shared.discharge == pytest.approx(
        flow(case, tmp_path / "one", max_cells=1300).discharge, rel=1e-8
    )
    assert rf.verify(case, tmp_path / "safety")


def test_format_1_still_opens(tmp_path):
    folder = ROOT / "tests" / "format_seepage_1"
    old, case = rf.load(folder / "flow"), rf.read_case(folder / "case.toml")
    assert json.loads((folder / "flow" / "seepage.json").read_text())["format"] == 1
    assert old.discharge["upstream"] == pytest.approx(
        flow(case, tmp_path).discharge["upstream"], rel=0.03
    )
    assert rf.verify(case, folder / "safety")
