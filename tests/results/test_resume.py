import fcntl
import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import interruptions
import numpy as np
import pytest
from support import ROOT, launch, solve, write_case

import relaxfem as rf
from relaxfem.results import storage


@pytest.mark.parametrize(
    ("model", "gentle"), [("relaxed", signal.SIGTERM), ("incremental", signal.SIGINT)]
)
@pytest.mark.slow
def test_from_one_rank_to_two_and_back(model, gentle, tmp_path):
    case, out = interruptions.write_case(tmp_path, model, steps=15), tmp_path / "out"
    alone = solve(rf.read_case(case), tmp_path / "alone")
    assert interruptions.interrupt(case, out, 1, signal.SIGKILL, 8, 0.01)[0] == -signal.SIGKILL
    assert 8 <= interruptions.readable_steps(out) < 20
    status, message = interruptions.interrupt(case, out, 2, gentle, 9, 0.0)
    assert (status, message.count("--resume")) == (128 + gentle, 1)
    assert 17 <= interruptions.readable_steps(out) < 30
    assert rf.load(out).summary["status"] == "interrupted"
    assert (
        interruptions.difference(
            solve(rf.read_case(case), out, overwrite=False, resume=True), alone
        )
        < 1e-6
    )


@pytest.mark.parametrize("failing", range(1, 14))
def test_a_failure_at_any_write_loses_no_step(failing, tmp_path, monkeypatch):
    case = rf.read_case(write_case(tmp_path, "steps = 2", "steps = 3"))
    rename = Path.replace
    count = []
    alone = solve(case, tmp_path / "alone")

    def full_from_then_on(path, target):
        count.append(path)
        if len(count) > failing:
            raise OSError(28, "No space left on device")
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full_from_then_on)
        with pytest.raises(rf.InputError, match="No space left"):
            solve(case, tmp_path / "out")
    if rf.load(tmp_path / "out").history:
        assert interruptions.readable_steps(tmp_path / "out") >= 1
    resumed = solve(case, tmp_path / "out", overwrite=False, resume=True)
    assert interruptions.difference(resumed, alone) < 1e-9
    assert resumed.field_steps == [1, 2, 3]


def test_half_a_row_is_taken_back(tmp_path):
    script = f"""
import pathlib, resource
from relaxfem.results import storage
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
for k in range(100):
    storage.append_csv(pathlib.Path("{tmp_path}/a.csv"), {{"a": k, "b": 1 / 3}})
"""
    assert "No space left" in launch("-c", script).stderr
    assert (tmp_path / "a.csv").read_text().endswith("\n3,0.3333333333333333\n")


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (("3900.0", "3800.0"), r"material\[1\].bulk_modulus was 3900.0, and now it is 3800.0"),
        (("steps = 2", "steps = 3"), r"stage\[1\].steps"),
        (("-0.002", "-0.003"), r"boundary\[2\].displacement.x"),
        (('where = "right"', 'where = "hole"'), "the mesh or its groups differ"),
    ],
)
def test_a_changed_case_is_refused_by_name(edit, named, tmp_path):
    solve(rf.read_case(write_case(tmp_path)), tmp_path / "out")
    with pytest.raises(rf.InputError, match=named):
        solve(
            rf.read_case(write_case(tmp_path, *edit)),
            tmp_path / "out",
            overwrite=False,
            resume=True,
        )
    assert interruptions.readable_steps(tmp_path / "out") == 2


def test_results_are_replaced_only_on_request_and_the_users_files_never(tmp_path):
    case, out = rf.read_case(write_case(tmp_path)), tmp_path / "out"
    solve(case, out)
    mine = [out / "notes.txt", out / "fields" / "view.pvsm", out / "fields" / "my_step.vtu"]
    for path in mine:
        path.write_text("mine")
    with pytest.raises(rf.InputError, match="overwrite=True"):
        solve(case, out, overwrite=False)
    with pytest.raises(rf.InputError, match="outside the mesh"):
        solve(replace(case, probes=[rf.Probe("far", [9, 9])]), out)
    with pytest.raises(rf.InputError, match="nonsense"):
        solve(
            replace(
                case, solver=rf.Solver(petsc_options={"pc_factor_mat_solver_type": "nonsense"})
            ),
            out,
        )
    assert interruptions.readable_steps(out) == 2
    assert solve(replace(case, stages=[rf.Stage()]), out).field_steps == [1]
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert not list(out.glob("fields/step000002*"))


def test_two_runs_cannot_share_a_folder(tmp_path):
    other = os.open(tmp_path, os.O_RDONLY)
    fcntl.flock(other, fcntl.LOCK_EX)
    with pytest.raises(rf.InputError, match="another run"):
        solve(rf.read_case(write_case(tmp_path)), tmp_path)
    os.close(other)


def test_a_damaged_or_newer_checkpoint_is_refused(tmp_path):
    case, out = rf.read_case(write_case(tmp_path)), tmp_path / "out"
    solve(case, out)
    (archive,) = out.glob("checkpoint/*.npz")
    archive.write_bytes(archive.read_bytes()[:-200])
    with pytest.raises(rf.InputError, match="is damaged"):
        solve(case, out, overwrite=False, resume=True)
    storage.write_json(out / "checkpoint" / "manifest.json", {"format": 99})
    with pytest.raises(rf.InputError, match="later relaxfem"):
        solve(case, out, overwrite=False, resume=True)


@pytest.mark.parametrize(
    ("version", "steps"), [(1, 3), (2, 6), ("2_relaxed", 3), (3, 2), ("3_smooth_joint", 1)]
)
def test_what_each_format_stored_still_opens_and_resumes(version, steps, tmp_path):
    """tests/format_N is a case and its unfinished run. Never write one again."""
    stored = shutil.copytree(ROOT / "tests" / f"format_{version}", tmp_path / "stored")
    case = rf.read_case(stored / "case.toml")
    assert interruptions.readable_steps(stored / "run") == steps
    resumed = solve(case, stored / "run", overwrite=False, resume=True)
    assert interruptions.difference(resumed, solve(case, tmp_path / "alone")) < 1e-6


@pytest.mark.parametrize("change", ["fewer rows", "no array"])
def test_a_checkpoint_of_other_structures_is_refused_and_kept(change, tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "format_3_smooth_joint", tmp_path / "stored")
    (archive,) = (stored / "run" / "checkpoint").glob("*.npz")
    arrays = dict(np.load(archive))
    stress = arrays.pop("frame_stress")
    np.savez(archive, **arrays, **({"frame_stress": stress[1:]} if change == "fewer rows" else {}))
    with pytest.raises(rf.InputError, match="has other structures"):
        solve(rf.read_case(stored / "case.toml"), stored / "run", overwrite=False, resume=True)
    assert interruptions.readable_steps(stored / "run") == 1
