"""Each case in tests/faults opens with its right result. Three may be refused or warned of instead."""

import re

import pytest
from support import ROOT, commands

import relaxfem as rf
from relaxfem.commands import cli

FAULTS = ROOT / "tests" / "faults"
NAMES = sorted(folder.name for folder in FAULTS.iterdir())
NAMED = {
    "overlapping_bodies": (2, "two bodies overlap", "BooleanFragments"),
    "partly_embedded_load": (2, "'piles', the first near (3, 1.5)", "embed them"),
    "unmerged_nodes": (0, "coincident", "from (2, 0) to (2, 4)", "merge_nodes = true"),
}


@pytest.fixture(scope="module", params=[1, pytest.param(2, marks=pytest.mark.slow)])
def outcomes(request, tmp_path_factory):
    out = tmp_path_factory.mktemp("faults")
    runs = [["run", FAULTS / n / "case.toml", "--out", out / n, "--no-report"] for n in NAMES]
    return out, dict(zip(NAMES, commands(runs, request.param), strict=True))


def test_every_fault_gives_its_right_result(outcomes):
    out, found = outcomes
    for name in set(NAMES) - set(NAMED):
        assert {status for status, _ in found[name]} == {0}, found[name]
        line = re.search("Right result: (.*)", (FAULTS / name / "case.toml").read_text())[1]
        right = {
            column: float(value) for column, value in re.findall(r"([\w.]+) = ([-\d.]+)", line)
        }
        history = rf.load(out / name).history
        assert {column: history[column][-1] for column in right} == pytest.approx(right), name


def test_the_others_are_named(outcomes):
    for name, (status, *parts) in NAMED.items():
        (first, message), *_ = outcomes[1][name]
        assert (first, [part for part in parts if part not in message]) == (status, []), message


@pytest.mark.parametrize(("command", "file"), [("check", "case.toml"), ("mesh-info", "mesh.geo")])
def test_survey_coordinates_keep_their_digits(command, file, capsys):
    cli.main([command, str(FAULTS / "survey_coordinates_in_messages" / file)])
    assert "(512340.25, 5412870.5) to (512344.25, 5412874.5)" in capsys.readouterr().out
