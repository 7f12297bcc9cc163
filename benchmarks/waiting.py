"""Whole processes with warm caches: a small run against the libraries' import, and the plate demo.

python benchmarks/waiting.py [PART ...]
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import launching
import numpy as np
from performance import HERE, RELEASE, THIRD_RELEASE, Row, main, released

import relaxfem as rf
from relaxfem.stepping.simulation import STEPPING_PHASES


def seconds(*arguments: object, ranks: int = 1, **environment: str) -> float:
    start = time.perf_counter()
    launching.launch(*arguments, ranks=ranks, **environment).check_returncode()
    return time.perf_counter() - start


def small_run() -> Iterator[Row]:
    """The commands take turns, and each keeps its median."""
    with tempfile.TemporaryDirectory() as folder:
        case = rf.example("plate_hole", folder)
        case.write_text(
            case.read_text().replace("0.0511", "0.068").replace("steps = 20", "steps = 1")
        )
        run = ("-m", "relaxfem", "run", case, "--out", folder, "--overwrite")
        commands = ("-c", "import mpi4py.MPI, dolfinx.fem.petsc"), (*run, "--no-report"), run
        bare, *ours = np.median([[seconds(*words) for words in commands] for _ in range(7)], axis=0)
        cells = rf.load(folder).summary["cells"]
    for label, taken, most in zip(("without its report", "with it"), ours, (2.2, 4.5), strict=True):
        figure = f"{taken / bare:.2f} ({taken:.2f} s / {bare:.2f} s)"
        yield (
            f"One step on {cells:,} cells over the libraries' import, {label} (at most {most})",
            figure,
            taken <= most * bare,
        )


def _demo(root: Path, *flags: str) -> tuple[float, float, float]:
    """The seconds of solving and in all, and the folder's megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        whole = seconds(
            root / "demos" / "plate_hole.py", "--out", folder, *flags, ranks=2, PYTHONPATH=str(root)
        )
        spent = [rf.load(Path(folder, name)).summary["seconds"] for name in ("coarse", "fine")]
        size = sum(path.stat().st_size for path in Path(folder).rglob("*")) / 1e6
    return sum(phases[name] for phases in spent for name in STEPPING_PHASES), whole, size


def demo() -> Iterator[Row]:
    """Each keeps the best of its three turns, of which the first also fills the caches."""
    with released() as old:
        flags = "--method", "interior_point"
        turns = np.array([[_demo(HERE.parent, *flags), _demo(old)] for _ in range(3)])
    (solving, whole, size), (before, _, _) = (
        min(runs, key=lambda run: run[1]) for runs in turns.swapaxes(0, 1)
    )
    yield (
        "The interior-point demo on two ranks: solving in its wall time (at least 60%)",
        f"{solving / whole:.0%} of {whole:.1f} s",
        solving >= 0.6 * whole,
    )
    yield (
        f"That solving time over {RELEASE}'s (at most 1.1)",
        f"{solving / before:.2f}",
        solving <= 1.1 * before,
    )
    yield "Its folder (at most 100 MB)", f"{size:.0f} MB", size <= 100


def newton_demo() -> Iterator[Row]:
    """As `demo`, with the default flags."""
    with released(THIRD_RELEASE) as old:
        turns = [[_demo(root)[1] for root in (HERE.parent, old)] for _ in range(3)]
    now, then = np.min(turns, axis=0)
    figure = f"{now / then:.2f} ({now:.1f} s / {then:.1f} s)"
    yield f"The whole demo's time over {THIRD_RELEASE}'s (at most 2)", figure, now <= 2 * then


if __name__ == "__main__":
    main([small_run, demo, newton_demo])
