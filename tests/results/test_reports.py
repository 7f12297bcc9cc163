"""Each kind of report, as a browser shows it."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support import ELASTIC, block, rollers, solve

import relaxfem as rf
from relaxfem.case.units import STRESS, Units
from relaxfem.commands import cli
from relaxfem.model.description import resolved_input
from relaxfem.model.problem import prepare
from relaxfem.pictures import note, plots
from relaxfem.text import number, zero_if_rounding

TITLE, NAME = "<script>alert(1)</script> & <b>Co", "<i>lid$"
PHONE = 375  # pixels
PROBE = """<body><script>
function look() {
  const pages = [...document.querySelectorAll("iframe")].map(frame => frame.contentDocument);
  document.body.textContent = JSON.stringify(pages.map(page => ({
    title: page.title, text: page.body.innerText, width: page.documentElement.scrollWidth,
    markup: page.querySelectorAll("script, b, i").length,
    pictures: [...page.images].map(image => image.naturalWidth),
  })));
}
addEventListener("load", look);
</script>"""


def browser(folder, *arguments):
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    flags = ["--headless", "--no-first-run", f"--user-data-dir={folder / 'profile'}"]
    flags += [f"--disable-{part}" for part in quiet] + ["--no-sandbox"] * (os.geteuid() == 0)
    done = subprocess.run(
        ["chromium", *flags, *arguments], capture_output=True, text=True, timeout=120, check=True
    )
    return done.stdout


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the path")
def test_a_browser_shows_each_kind_whole_and_names_stay_text(tmp_path):
    lid = rf.Boundary(NAME, {"y": 1}, pressure=1.0)
    labels = {"title": TITLE, "units": {"length": "m", "force": "kN"}}
    elastic = rf.Case(block(), [rf.Region(ELASTIC)], [*rollers(2), lid], **labels)
    clay = replace(elastic, regions=[rf.Region(rf.MohrCoulomb(cohesion=1.0, friction_angle=0.0))])
    water = rf.Water(unit_weight=10, boundaries=[rf.WaterBoundary(NAME, {"x": 0}, 0.8)])
    wet = rf.Case(block(), [rf.Region(permeability=1.0)], rollers(2), water=water, **labels)
    rf.run(elastic, tmp_path / "run", progress=False)
    rf.study(elastic, tmp_path / "study", levels=2, progress=False)
    rf.bracket(elastic, tmp_path / "bracket", progress=False)
    rf.safety(clay, tmp_path / "safety", progress=False)
    rf.capacity(clay, tmp_path / "capacity", load=NAME, progress=False)
    rf.seepage(wet, tmp_path / "seepage", width=0.5, progress=False)
    rf.sweep(
        lambda name: elastic, {"name": [NAME]}, tmp_path / "sweep", command="run", progress=False
    )

    kinds = "run", "study", "bracket", "safety", "capacity", "seepage", "sweep"
    frames = "".join(
        f'<iframe width="{PHONE}" src="{kind}/report.html"></iframe>' for kind in kinds
    )
    (tmp_path / "all.html").write_text(PROBE + frames)
    shown = browser(tmp_path, "--allow-file-access-from-files", "--dump-dom", tmp_path / "all.html")
    for kind, page in zip(
        kinds, json.loads(html.unescape(re.search(r"\[\{.*\}\]", shown)[0])), strict=True
    ):
        assert page["title"] == ("sweep" if kind == "sweep" else TITLE)
        assert NAME in page["text"] and not page["markup"]
        assert page["width"] <= PHONE and min(page["pictures"]) > 300
        order = [
            page["text"].rindex(words)
            for words in ("Date", "Warnings", "Method and limits", "solver's figures")
        ]
        assert order == sorted(order) and not re.search(r"\de-[12]\d", page["text"])
        assert ("cohesion c and tan φ" in page["text"]) == (kind == "safety")
    browser(
        tmp_path, f"--print-to-pdf={tmp_path / 'note.pdf'}", tmp_path / "safety" / "report.html"
    )
    size = re.search(rb"MediaBox \[0 0 ([\d.]+) ([\d.]+)", (tmp_path / "note.pdf").read_bytes())
    assert [float(side) * 25.4 / 72 for side in size.groups()] == pytest.approx([210, 297], abs=1)


@pytest.mark.parametrize(
    ("moduli", "shown"),
    [
        ({"young_modulus": 25000, "poisson_ratio": 0.3}, {"E (kPa)": "25,000", "ν": "0.3"}),
        ({"young_modulus": 30000, "poisson_ratio": 0.25}, {"E (kPa)": "30,000", "ν": "0.25"}),
        ({"bulk_modulus": 3900, "shear_modulus": 2800}, {"K (kPa)": "3,900", "μ (kPa)": "2,800"}),
        (
            {"young_modulus": rf.ByHeight([(0, 7e3), (1, 2e3)]), "poisson_ratio": 0.35},
            {"E (kPa)": "7,000 at 0; 2,000 at 1", "ν": "0.35"},
        ),
    ],
)
def test_the_moduli_stand_as_they_were_typed(moduli, shown):
    case = rf.Case(
        block(), [rf.Region(rf.Elastic(**moduli))], rollers(2), units={"length": "m", "force": "kN"}
    )
    table = note.input_tables(resolved_input(case, prepare(case)))[0].table
    assert dict(zip(*table, strict=True)) == {"material": "1"} | shown


def test_a_study_lists_the_section_that_was_typed(tmp_path):
    section = rf.Section([(0, 1.25), (2, 1.25)], 0, size=1.0)
    case = rf.Case(section, [rf.Region(ELASTIC, unit_weight=1.0)])
    rf.study(case, tmp_path, levels=2, progress=False)
    assert "(0, 1.25), (2, 1.25)" in (tmp_path / "report.html").read_text("utf-8")


def test_a_limit_force_and_an_energy_have_their_units(tmp_path):
    lid = rf.Boundary("lid", {"y": 1}, displacement={"y": -0.01})
    units, quiet = {"length": "m", "force": "kN"}, {"report": False, "progress": False}
    elastic = rf.Case(block(), [rf.Region(ELASTIC)], [*rollers(2), lid], units=units)
    assert " kN·m/m, which" in rf.bracket(elastic, tmp_path / "energy", **quiet).verdict
    clay = replace(elastic, regions=[rf.Region(rf.MohrCoulomb(cohesion=1.0, friction_angle=0.0))])
    verdict = rf.capacity(clay, tmp_path / "force", load="lid", **quiet).verdict
    assert re.search(r"and 2\.0\d* kN/m\..* width of 1 m, .* and 2\.0\d* kPa\.$", verdict)


def test_numbers_and_units():
    assert [number(x) for x in (1234567.0, -0.00123456, 2e-7, -0.0)] == [
        "1,235,000",
        "-0.001235",
        "2e-7",
        "0",
    ]
    bounds = {1.5: "1.5000", 12345.0: "12345", 123456.0: "123460", 2e-7: "2.0000e-7", 0.0: "0.0000"}
    assert {x: number(x, 5, commas=False, zeros=True) for x in bounds} == bounds
    assert [number(x) for x in (np.nan, -np.inf, 9.99999e-5, 3e10)] == [
        "–",
        "-inf",
        "0.0001",
        "3e+10",
    ]
    assert [zero_if_rounding(x, 100.0) for x in (-1e-8, 1e-6)] == [0.0, 1e-6]
    assert Units("kN", "m", plane=True).name((1, 1), total=True) == "kN·m/m"
    assert (Units("t", "ft").name(STRESS), Units("", "m").name(STRESS)) == ("t/ft²", "")


def test_a_colour_bar_reaches_a_lone_peak_that_does_not_set_its_bands():
    values = np.r_[np.linspace(0, 1, 1000), 57.0]
    scale = plots.colour_scale(values).reaching(values)
    assert scale.ticks[-1] == scale.levels[-1] == 57 and scale.levels[-2] == pytest.approx(1)


def test_each_stage_states_its_largest_displacement(tmp_path):
    loads = [
        rf.Boundary(name, {"y": 1}, pressure=p, schedule=rf.Schedule(name))
        for name, p in (("a", 10), ("b", 30))
    ]
    soil = rf.Region(rf.Elastic(young_modulus=1000, poisson_ratio=0))
    case = rf.Case(
        block(),
        [soil],
        [*rollers(2), *loads],
        [rf.Stage("a"), rf.Stage("b")],
        units={"length": "m"},
    )
    page = (solve(case, tmp_path, report=True).folder / "report.html").read_text("utf-8")
    assert re.findall(r"([\d.]+) m at \([\d.]+, 1\)", page) == ["0.04", "0.01", "0.04", "0.03"]


@pytest.mark.parametrize("command", cli._EXAMPLES)
def test_each_help_has_an_example_that_parses(command, capsys, monkeypatch):
    monkeypatch.setattr("relaxfem.errors.FLAGS", set())  # A parser notes its flags there.
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    example = capsys.readouterr().out.partition("example:")[2].partition("relaxfem")[2].split()
    assert example[0] == command and cli._parser().parse_args(example).action
