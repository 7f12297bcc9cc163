"""Slopes and sweeps against the second release and a slip circle, and large solids.

python benchmarks/speed.py [PART ...]

It needs the `peers` extra, `pip install --no-deps pyslope==1.4.0 plotly colour narwhals`, and an idle
machine.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import collapse_cases
import ground_performance
import launching
import measure
import numpy as np
import worker
from ground_checks import soil
from performance import FACTORS, HERE, SLAB, Row, launch, main, released

import relaxfem as rf
from relaxfem import parallel
from relaxfem.meshing.data import Group
from relaxfem.stepping.simulation import Simulation

SECOND = "c7130e0"
THIN = ("gl3_0.2", "acads_4")


@contextlib.contextmanager
def warm(root: Path = HERE.parent, ranks: int = 1) -> Iterator[Callable[[str], dict]]:
    """The function has a job of worker.py done by the release in that folder."""
    variables = os.environ | {
        "PYTHONPATH": f"{root}:{root}/benchmarks",
        "OPENBLAS_NUM_THREADS": "1",
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = launching.command("-P", HERE / "worker.py", ranks=ranks)
    with subprocess.Popen(command, env=variables, text=True, **pipes) as process:

        def ask(name: str) -> dict:
            print(name, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        ask("Sand")
        yield ask


def _in_turns(sides: list[Callable[[str], dict]], name: str, turns: int) -> np.ndarray:
    """The seconds of each side, in the turn whose ratio is the median. The machine's speed drifts."""
    answers = [[ask(name) for ask in sides] for _ in range(turns)]
    # Where the second release stops short of the aim, its time until then is counted.
    if not all(turn[0]["done"] for turn in answers):
        raise RuntimeError(f"{name} did not reach its aim")
    seconds = np.array([[answer["seconds"] for answer in turn] for turn in answers])
    return seconds[np.argsort(seconds[:, 0] / seconds[:, 1])[turns // 2]]


def _mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def release() -> Iterator[Row]:
    with released(SECOND) as folder, warm() as new, warm(folder) as old:
        times = {name: _in_turns([new, old], name, 1) for name in worker.SLOPES}
        now, then = _in_turns([new, old], "plate", 1)
    ratios = {name: before / after for name, (after, before) in times.items()}
    mean, plain = _mean([*ratios.values()]), [r for name, r in ratios.items() if name not in THIN]
    figure = (
        f"{mean:.1f}; {_mean(plain):.1f} without the next two, and never below {min(plain):.1f}"
    )
    yield (
        f"{SECOND}'s time over ours: {len(ratios)} slopes to 1% (at least 2.5)",
        figure,
        mean >= 2.5,
    )
    for name in THIN:
        figure = f"{ratios[name]:.0f} ({times[name][1]:.0f} s / {times[name][0]:.1f} s)"
        yield f"The same for {name} (at least 6)", figure, ratios[name] >= 6
    figure = f"{then / now:.1f} ({then:.1f} s / {now:.1f} s)"
    yield "The same for the fine plate's 100 steps (at least 1.3)", figure, then >= 1.3 * now


def _bishop(_: str) -> dict:
    """The tutorial's slope, as nearly as pyslope can have it: with a level layer and a level table."""
    import pyslope

    slope = pyslope.Slope(height=6, angle=None, length=10)
    slope.set_materials(pyslope.Material(18, 26, 12, 3), pyslope.Material(19, 24, 10, 11))
    slope.set_udls(pyslope.Udl(magnitude=15, offset=2, length=7))
    slope.set_water_table(4.5)
    start = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()):
        slope.analyse_slope()
    return {"seconds": time.perf_counter() - start, "done": bool(slope.get_min_FOS())}


def circle() -> Iterator[Row]:
    with warm() as ours:
        now, bishop = _in_turns([ours, _bishop], "tutorial", 7)
    figure = f"{now / bishop:.1f} ({now:.2f} s / {bishop:.2f} s)"
    yield "The tutorial's slope: our time over pyslope's (at most 5)", figure, now <= 5 * bishop


def ranks() -> Iterator[Row]:
    with warm() as one, warm(ranks=2) as two:
        ratios = [np.divide(*_in_turns([one, two], name, 3)) for name in worker.SLOPES]
    figure = f"{_mean(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}"
    yield (
        "One rank's time over two ranks': those slopes (at least 1.5)",
        figure,
        _mean(ratios) >= 1.5,
    )


def sweep() -> Iterator[Row]:
    with warm() as one, warm(ranks=2) as two:
        short = one("sweep 5")["megabytes"]
        alone, shared = _in_turns([one, two], "sweep 40", 1)
        long = one("sweep 5")["megabytes"]
    figure = f"{alone / shared:.2f} ({alone:.1f} s / {shared:.1f} s)"
    yield "The same for a sweep of 40 (at least 1.8)", figure, alone >= 1.8 * shared
    figure = f"{long / short:.2f} ({long:.0f} MB / {short:.0f} MB)"
    yield (
        "Peak memory after 50 variants over that after 5 (at most 1.1)",
        figure,
        long <= 1.1 * short,
    )


def _footing(size: float) -> rf.Case:
    """A quarter of a square one on heavy soil, pushed in until it nearly flows."""
    script = "Box(1) = {0, -4, 0, 6, 4, 6}; Box(2) = {0, -4, 0, 1, 4, 1}; Coherence;"
    mesh = collapse_cases.meshed(f"{script} Mesh.MeshSizeMin = {size}; Mesh.MeshSizeMax = {size};")
    mesh = replace(mesh, groups=(Group(3, 1, None, np.arange(len(mesh.cells))),))
    case = collapse_cases.standing(mesh, [soil(10.0, 25.0)], 18.0)
    pushed = rf.Boundary("footing", {"y": 0, "x": [0, 1], "z": [0, 1]}, displacement={"y": -0.1})
    return replace(
        case, regions=[replace(case.regions[0], k0=0.6)], boundaries=[*case.boundaries, pushed]
    )


SOLIDS = {
    "pit": ground_performance.pit_in_3d,
    "footing": _footing,
    "slab": lambda size: measure.one_step(SLAB | {"size": size}, {}),
}


def _solid(name: str, size: str, factors: str) -> dict:
    case = SOLIDS[name](float(size))
    with Simulation(replace(case, solver=FACTORS) if factors == "True" else case) as simulation:
        counts = []
        for step in simulation.steps():
            counts = simulation.body.iterations
            forces = np.concatenate(list(simulation.reactions(step).values())).tolist()
        return {
            "seconds": measure.stepping_seconds(simulation),
            "unknowns": simulation.fe.unknowns,
            "tangents": step.factorisations,
            "iterations": counts,
            "solver": type(simulation.body.linear).__name__,
            "reactions": forces,
            "megabytes": measure.megabytes(),
        }


def _fresh(name: str, size: float, factors: bool = False, ranks: int = 2) -> dict:
    return json.loads(launch(__file__, "solid", name, size, factors, ranks=ranks))


def _counts(run: dict) -> str:
    counts, end = run["iterations"], "" if run["solver"] == "Multigrid" else ", then factors"
    return (
        f"{run['tangents']} tangents; {len(counts)} solves of {np.mean(counts):.0f} iterations, at most "
        f"{max(counts)}{end}"
    )


def _against_factors(name: str, size: float, least: float) -> Row:
    ours, factors = (_fresh(name, size, own) for own in (False, True))
    ratio, forces = (
        factors["seconds"] / ours["seconds"],
        np.array([ours["reactions"], factors["reactions"]]),
    )
    apart = np.ptp(forces, axis=0).max() / np.abs(forces).max()
    figure = (
        f"{ratio:.2f} ({factors['seconds']:.0f} s / {ours['seconds']:.0f} s), reactions {apart:.0e} "
        f"apart. {_counts(ours)}"
    )
    label = (
        f"Time with factors over ours: the {name}, {ours['unknowns']:,} unknowns (at least {least})"
    )
    return label, figure, ratio >= least and apart < 1e-6


def pit() -> Iterator[Row]:
    yield _against_factors("pit", 0.618, 3)


def million() -> Iterator[Row]:
    small, large = (_fresh("pit", size) for size in (0.93, 0.392))
    figure = (
        f"{large['unknowns']:,} unknowns, {large['seconds']:.0f} s, {large['megabytes'] / 1024:.1f} GB. "
        f"{_counts(large)}"
    )
    yield (
        "A large pit on two ranks (within 16 GB)",
        figure,
        large["unknowns"] >= 1e6 and large["megabytes"] < 16e3,
    )
    ratio = large["seconds"] / small["seconds"]
    yield (
        f"Its time over that of {small['unknowns']:,} unknowns (at most 20)",
        f"{ratio:.1f}",
        ratio <= 20,
    )


def hard() -> Iterator[Row]:
    with released(SECOND) as folder, warm() as new, warm(folder) as old:
        now, then = new("solid"), old("solid")
    ratio = then["seconds"] / now["seconds"]
    figure = (
        f"{ratio:.2f} ({then['seconds']:.0f} s / {now['seconds']:.0f} s), in {now['counts']} "
        "factorisations"
    )
    yield f"{SECOND}'s time over ours: a factor of safety in 3D (at least 1)", figure, ratio >= 1
    yield _against_factors("footing", 0.4, 1)
    yield _against_factors("slab", 0.06, 1)


if __name__ == "__main__":
    if sys.argv[1:2] == ["solid"]:
        with rf.program():
            parallel.say(json.dumps(_solid(*sys.argv[2:])))
    else:
        main([release, circle, ranks, sweep, pit, million, hard])
