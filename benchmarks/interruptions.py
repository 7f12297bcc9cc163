"""Stop runs in every way, read what they left, resume them, and compare with a run left alone.

    python benchmarks/interruptions.py [--small-disk DIR]

DIR is an empty folder on a file system of about 4 MB, such as a tmpfs, which this script fills.
"""

import argparse
import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import launching
import numpy as np

import relaxfem as rf
from relaxfem.studies import plate

MODELS = {
    "mohr_coulomb": "cohesion = 2\nfriction_angle = 25",
    "relaxed": 'hardening_modulus = 532\nyield = { kind = "r0", tensile_strength = 5, cap_pressure = 271 }',
    "incremental": 'hardening_modulus = 532\nyield = { kind = "von_mises", yield_stress = 4 }',
}
CASE = """
mesh = {{ file = "{mesh}", parameters = {{ size = 0.1 }} }}
stage = [{{ name = "push", steps = {steps} }}, {{ name = "shear", steps = {steps} }}]
probe = [{{ name = "A", at = [0.5, 0.75] }}]
boundary = [
    {{ name = "left", where = "left", displacement = {{ x = 0, y = 0 }} }},
    {{ name = "right", where = "right", displacement.x = -0.002 }},
    {{ name = "slide", where = "right", displacement.y = 0.002, stage = "shear" }},
]
[[material]]
model = "{model}"
bulk_modulus = 3900
shear_modulus = 2800
{curve}
"""


def write_case(folder: Path, model: str, steps: int) -> Path:
    path = folder / f"{model}.toml"
    path.write_text(CASE.format(mesh=plate.SCRIPT, steps=steps, model=model, curve=MODELS[model]))
    return path


def start(case: Path, out: Path, ranks: int) -> subprocess.Popen:
    run = ["run", case, "--out", out, "--resume", "--no-report", "--quiet"]
    command = launching.command("-m", "relaxfem", *run, ranks=ranks)
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def rows(out: Path) -> int:
    return (
        (out / "history.csv").read_bytes().count(b"\n") - 1 if (out / "history.csv").exists() else 0
    )


def _family(pid: int) -> list[int]:
    """A process that this script started, and all below it."""
    parents = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            parents[int(status.parent.name)] = int(status.read_text().rpartition(")")[2].split()[1])
    family = [pid]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member]
    return family


def interrupt(
    case: Path, out: Path, ranks: int, number: int, more_steps: int, delay: float
) -> tuple[int, str]:
    """Resume, and send a signal `delay` seconds after `more_steps` further steps."""
    wanted, process = rows(out) + more_steps, start(case, out, ranks)
    while rows(out) < wanted and process.poll() is None:
        time.sleep(0.001)
    # mpirun passes other signals on. It cannot pass on SIGKILL, which a scheduler sends to all.
    targets = _family(process.pid) if number == signal.SIGKILL else [process.pid]
    time.sleep(delay)
    for pid in reversed(targets):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)
    errors = process.communicate(timeout=120)[1]
    return process.returncode, errors


def readable_steps(out: Path) -> int:
    """Read every step that the history or the ParaView index lists. Any damage raises."""
    result = rf.load(out)
    steps = result.history["step"].astype(int).tolist()
    assert steps == list(range(1, len(steps) + 1))
    for step in sorted({*steps, *result.field_steps}):
        assert np.isfinite(result.mesh(step)["stress"]).all()
    return len(steps)


def finish(case: Path, out: Path, ranks: int) -> rf.Result:
    process = start(case, out, ranks)
    errors = process.communicate(timeout=280)[1]
    assert process.returncode == 0, errors
    return rf.load(out)


def difference(resumed: rf.Result, alone: rf.Result) -> float:
    """The worst relative difference at the end, in energy, reactions and the probe's stress."""
    assert list(resumed.history["load_factor"]) == list(alone.history["load_factor"])
    worst = 0.0
    for kind in ("energy", ".reaction_", ".stress_"):
        one, other = (
            np.array([v[-1] for name, v in run.history.items() if kind in name])
            for run in (resumed, alone)
        )
        worst = max(worst, np.nanmax(np.abs(one - other)) / np.nanmax(np.abs(other)))
    return worst


def main(folder: Path, small_disk: Path | None) -> bool:
    rng, differences = np.random.default_rng(0), []
    for model in MODELS:
        case, out = write_case(folder, model, steps=70), folder / model
        alone = finish(case, folder / f"{model}_alone", 1)
        signals = [signal.SIGKILL] * 20 + [
            signal.SIGTERM,
            signal.SIGTERM,
            signal.SIGINT,
            signal.SIGINT,
        ]
        for k, number in enumerate(signals):
            status, _ = interrupt(
                case, out, 1 + k % 2, number, rng.integers(1, 3), rng.uniform(0, 0.03)
            )
            count = readable_steps(out)
            assert count < 140, "the run ended before the signal"
            print(
                f"{model}, {number.name} on {1 + k % 2} rank(s): status {status}, {count} steps readable",
                flush=True,
            )
        differences.append(difference(finish(case, out, 1), alone))
        print(f"{model}: the resumed run ends {differences[-1]:.0e} from the uninterrupted one")
        for ranks in (1, 2) if small_disk else ():
            process = start(case, small_disk / "out", ranks)
            message = process.communicate()[1].strip()
            assert process.returncode == 2, message
            count, moved = readable_steps(small_disk / "out"), folder / f"{model}_moved{ranks}"
            shutil.move(small_disk / "out", moved)
            differences.append(difference(finish(case, moved, 3 - ranks), alone))
            print(
                f"{model}, full disk on {ranks} rank(s): {count} steps readable, "
                f"resumed {differences[-1]:.0e} apart\n  {message}"
            )
    return max(differences) <= 1e-6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small-disk", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch), parser.parse_args().small_disk))
