"""Many variants of a case, into one table."""

import csv
import os
import signal

import numpy as np
import pytest
from support import ELASTIC, ROOT, block, commands, rollers

import relaxfem as rf
from relaxfem.errors import Interrupted

QUIET = {"progress": False, "report": False}
CASE = """format = 1
[section]
ground = [[0, 1], [1, 1]]
base = 0
size = 0.5
supports = []
[[material]]
model = "mohr_coulomb"
cohesion = 1
friction_angle = 0
[[boundary]]
name = "floor"
where = "base"
displacement = { y = 0 }
[[boundary]]
name = "mirror"
where = "left"
displacement = { x = 0 }
[[boundary]]
name = "lid"
where = { ground = [0, 1] }
pressure = 1
"""

SEEPAGE_ONLY = """[section]
ground = [[0, 8], [20, 8]]
base = 0
[[material]]
permeability = 1
[water]
unit_weight = 10
boundary = [{ name = "up", where = "left", head = 4 }, { name = "down", where = "right", head = 2 }]
"""


def pressed(pressure, name="lid"):
    lid = rf.Boundary(name, {"y": 1}, pressure=1 / pressure)
    return rf.Case(block(), [rf.Region(ELASTIC)], [*rollers(2), lid])


def test_ranks_share_a_case_files_variants_and_one_may_fail(tmp_path):
    (case := tmp_path / "case.toml").write_text(CASE)
    vary = ["--vary", "material.1.cohesion=1,-1,3", "--vary", "boundary.Lid.pressure=1,4"]
    sweep = ["sweep", case, "--out", tmp_path / "out", "--width", 0.05, "--quiet"]
    lists = [sweep + vary, [*sweep, "--vary", "material.1.cohesian=1,2"], sweep + vary]
    partly, misspelt, again = (ranks[0] for ranks in commands(lists, 2))
    assert partly[0] == 3 and "4 done, 2 failed" in partly[1]
    assert (
        misspelt[0] == again[0] == 2 and "cohesion" in misspelt[1] and "already holds" in again[1]
    )
    table = rf.load(tmp_path / "out").table
    exact, good = np.array([2, 0.5, 6, 1.5]), [0, 1, 4, 5]
    assert (table["lower"][good] <= exact).all() and (exact <= table["upper"][good]).all()
    assert np.isnan(table["lower"][2]) and "cohesion" in table["message"][2]
    with (tmp_path / "out" / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["material.1.cohesion"] for row in rows] == ["1", "1", "-1", "-1", "3", "3"]
    assert rf.verify(rf.read_case(case), tmp_path / "out" / rows[0]["folder"])
    assert (tmp_path / "out" / "sweep.png").stat().st_size


def test_a_stopped_sweep_goes_on_and_solves_only_what_has_changed(tmp_path):
    def stopping(pressure):
        if pressure == 2:
            os.kill(os.getpid(), signal.SIGTERM)
        return pressed(pressure)

    def times(found):
        return [
            (tmp_path / name / "summary.json").stat().st_mtime_ns
            for name in found.table["folder"][:2]
        ]

    values = {"pressure": np.array([1, 2, 4])}
    with pytest.raises(Interrupted, match="Finished variants are kept"):
        rf.sweep(stopping, values, tmp_path, command="run", **QUIET)
    assert rf.load(tmp_path).table["status"] == ["done", "done", "waiting"]
    before = times(rf.load(tmp_path))
    found = rf.sweep(pressed, values, tmp_path, command="run", resume=True, **QUIET)
    assert times(found) == before
    assert found.table["y0.reaction_y"] == pytest.approx([1, 0.5, 0.25])
    changed = rf.sweep(
        lambda pressure: pressed(2 * pressure),
        values,
        tmp_path,
        command="run",
        resume=True,
        **QUIET,
    )
    assert changed.table["y0.reaction_y"] == pytest.approx([0.5, 0.25, 0.125])


def test_rows_with_text_and_an_error_in_the_users_function(tmp_path):
    rows = [
        {"pressure": p, "name": name} for p, name in ((1, "=a"), (0, "b"), (2, "$c"), (1, "=a"))
    ]
    found = rf.sweep(pressed, rows, tmp_path, command="run", progress=False)
    assert found.table["status"] == ["done", "failed", "done", "done"]
    assert "ZeroDivisionError" in found.table["message"][1]
    assert "1,'=a," in (tmp_path / "sweep.csv").read_text()


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"pressure": 3}, {}, "list of values"),
        ({"pressure": []}, {}, "give the variants"),
        ([{"pressure": 1}, {"name": "a"}], {}, "same names"),
        ({"status": [1]}, {}, "names a column"),
        ({"pressure": [1]}, {"widht": 0.1}, "width"),
        ({"pressure": [1]}, {"command": "capacity"}, "needs"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(values, options, words, tmp_path):
    with pytest.raises(rf.InputError, match=words):
        rf.sweep(pressed, values, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_format_1_still_opens():
    assert rf.load(ROOT / "tests" / "format_sweep_1").table["upper"] == pytest.approx(
        [2, 4], rel=0.02
    )


def test_a_variant_keeps_the_name_that_version_0_3_gave_it(tmp_path):
    """A resumed sweep knows its finished variants by that name, which comes from the case's classes."""
    (tmp_path / "case.toml").write_text(SEEPAGE_ONLY)
    options = {"command": "seepage", "width": 0.2, "report": False, "progress": False}
    rf.sweep(tmp_path / "case.toml", {"material.1.permeability": [2]}, tmp_path / "out", **options)
    assert [path.name for path in (tmp_path / "out" / "variants").iterdir()] == ["17418808090b"]
