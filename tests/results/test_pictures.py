"""What a result draws, the sketch of a model, and the words around them."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from matplotlib import image
from support import CELL_TYPES, ELASTIC, block, rollers, solve, write_case

import relaxfem as rf
from relaxfem.commands import cli
from relaxfem.model.problem import prepare
from relaxfem.pictures import maps, plots, sketch, view

YOUNG = 1000 / (1 - 0.3**2)  # in plane strain


@pytest.fixture(scope="module")
def pressed(tmp_path_factory):
    """A block that settles under its weight, is pressed from the side, and is let go again."""
    push = rf.Schedule("push", until="release")
    case = rf.Case(
        block(),
        [rf.Region(ELASTIC, body_force=(-1, 0))],
        [*rollers(2), rf.Boundary("side", {"x": 1}, pressure=4.0, schedule=push)],
        [rf.Stage("weight", 1), rf.Stage("push", 2), rf.Stage("release", 2)],
        [rf.Probe("corner", (1, 1))],
    )
    return solve(case, tmp_path_factory.mktemp("pressed"), report=True)


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_load_against_settlement_goes_by_stage_and_starts_with_the_load(pressed):
    found = lines(pressed.curve())
    assert list(found) == ["push", "release"]
    assert found["push"] == pytest.approx(np.outer([0, 2, 4], [1 / YOUNG, 1]), abs=1e-12)
    assert found["release"] == pytest.approx(found["push"][::-1], abs=1e-12)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_moved_boundary_and_a_loaded_one_report_alike(cell_type, tmp_path):
    mesh = block(cell_type, 2)
    pull = rf.Boundary("end", {"x": 1}, traction=3 * np.eye(mesh.dim)[0])
    case = rf.Case(mesh, [rf.Region(ELASTIC)], [*rollers(mesh.dim), pull])
    stretch = 3 / (YOUNG if mesh.dim == 2 else 1000)
    moved = replace(pull, traction=None, displacement={"x": stretch})
    for boundary in (pull, moved):
        history = solve(replace(case, boundaries=[*rollers(mesh.dim), boundary]), tmp_path).history
        assert [history["end.load"][0], history["end.settlement"][0]] == pytest.approx([3, stretch])


def test_curves_take_any_columns_and_the_users_axes(pressed):
    figure = pressed.curve("corner.u_x", "energy", label="first")
    assert pressed.curve("energy", axes=figure.axes[0], label="second") is figure
    found = lines(figure)
    assert found["first"][1:, 0] == pytest.approx(pressed.history["corner.u_x"])
    assert list(found["second"][:, 0]) == [0, 1, 1.5, 2, 2.5, 3]
    with pytest.raises(rf.InputError, match=r"Did you mean 'corner\.u_x'"):
        pressed.curve("corner.ux")


def test_a_contour_has_the_colour_of_its_value(pressed):
    figure = pressed.contour("displacement_x", step=3, limits=(-0.005, 0.005))
    pixels = image.imread(io.BytesIO(figure._repr_png_()))
    scale = plots.colour_scale(np.zeros(1), (-0.005, 0.005))
    for x in (0.03, 0.45, 0.85):
        column, row = figure.axes[0].transData.transform((x, 0.5)).astype(int)
        exact = -(4 * x + x - x**2 / 2) / YOUNG
        assert pixels[-row, column] == pytest.approx(scale.colours[scale.bands(exact)], abs=0.01)
    with pytest.raises(rf.InputError, match="Did you mean 'stress_xx'"):
        pressed.contour("stres_xx")


@pytest.mark.parametrize("seed", range(20))
def test_scales_have_round_ticks_and_are_pale_at_zero(seed):
    rng = np.random.default_rng(seed)
    low, high = 10 ** rng.uniform(-9, 9) * rng.uniform(0.05, 1, 2) * [-1, 1]
    scale = plots.colour_scale(np.linspace(low, high, 1000))
    assert 0 in scale.ticks and 2 <= len(scale.ticks) <= 7
    assert [float(f"{tick:.2g}") for tick in scale.ticks] == pytest.approx(scale.ticks, rel=1e-9)
    assert scale.colours[scale.bands(np.array([-1e-30, 1e-30]))].min() > 0.8
    assert scale.colours[0, 2] > scale.colours[0, 0] and scale.colours[-1, 0] > scale.colours[-1, 2]


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("degree", [1, 2])
def test_a_view_covers_the_body_once(cell_type, degree, tmp_path):
    mesh = block(cell_type, 2, warp=0.2)
    result = solve(rf.Case(mesh, [rf.Region(ELASTIC)], rollers(mesh.dim), degree=degree), tmp_path)
    for seen in (view.View(mesh), maps.surface_of(result)):
        corners = seen.points[seen.faces]
        areas = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
        shadow = np.abs(np.cross(*seen.axes[:2])).sum() if seen.solid else 1
        assert areas.min() > 0 and areas.sum() == pytest.approx(shadow)
    assert result.contour("stress")._repr_png_().startswith(b"\x89PNG")


def test_our_reader_and_vtks_see_the_same_fields(pressed):
    ours, theirs = pressed.mesh(3), pyvista.read(pressed.folder / "fields" / "step000003.pvtu")
    for name in ("displacement", "stress"):
        assert theirs.sample(ours)[name] == pytest.approx(theirs[name], abs=1e-6)


def test_the_report_opens_with_what_was_asked_and_a_notebook_shows_it(pressed):
    titles = re.findall(r"<h2.*?>(.*?)<", (pressed.folder / "report.html").read_text("utf-8"))
    assert titles[:3] == ["Model", "Stage 1: weight", "Stage 2: push"]
    assert "All 5 steps converged." in repr(pressed)
    assert pressed._repr_html_().count("data:image/png") == 2


def test_the_sketch_names_all_that_the_case_has(tmp_path):
    case = rf.read_case(rf.example("excavation", tmp_path))
    load = rf.Boundary("_crane $", {"y": 0, "x": [6, 24]}, pressure=10.0)
    case = replace(case, boundaries=[*case.boundaries, load])
    figure = sketch.draw(case, prepare(case))
    text = " ".join(t.get_text() for t in [*figure.legends[0].texts, *figure.axes[0].texts])
    names = [part.name for part in (*case.boundaries, *case.probes, *case.stages)]
    assert [name for name in [*names, "upper", "lower"] if name not in text.replace("\\", "")] == []
    (arrows,) = [artist for artist in figure.axes[0].collections if hasattr(artist, "V")]
    assert (arrows.V < 0).all() and pytest.approx(0) == arrows.U


def test_check_draws_and_prints_for_people(tmp_path, capsys):
    cli.main(
        ["check", str(rf.example("slope", tmp_path)), "--picture", str(tmp_path / "model.png")]
    )
    printed = capsys.readouterr().out
    assert "bulk_modulus = 50000," in printed and "E = 30000, ν = 0.4" in printed
    assert re.findall(r"[{}\[\]]|\d{9}", printed) == []
    assert (tmp_path / "model.png").stat().st_size > 10_000


def test_errors_name_what_the_user_can_pass(pressed, tmp_path, capsys):
    case = write_case(tmp_path)
    with pytest.raises(SystemExit):
        cli.main(["run", str(case), "--out", str(pressed.folder)])
    assert re.search("--overwrite.*--resume", capsys.readouterr().err)
    with pytest.raises(rf.InputError, match=r"overwrite=True.*resume=True") as refusal:
        rf.run(rf.read_case(case), pressed.folder)
    assert "--" not in str(refusal.value)


def test_the_note_is_short_and_printed_once(tmp_path, capsys):
    case = rf.read_case(write_case(tmp_path, "532.0", "533.0", "steps = 2", "steps = 1"))
    for name in "ab":
        solve(case, tmp_path / name, progress=True)
    (note,) = re.findall("note: .*", capsys.readouterr().out)
    assert len(note) <= 200
