"""The plate as a slab of quadratic tetrahedra, on two ranks: multigrid against factors.

python benchmarks/relaxed_solids.py [PART ...]
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import measure
import numpy as np
import performance
from performance import HERE, SLAB, Row, launch, main, released

import relaxfem as rf

STEPS = 10
SAMPLED = 5  # steps of the interior-point method. From the third on, they take about as long as each other.


def _solve(size: str, steps: str, taken: str, method: str = "") -> dict:
    """It runs on the third release too, whose `measure` imports that release's `Simulation`."""
    case = measure.one_step(SLAB | {"size": float(size)}, {})
    solver = rf.Solver(method=method) if method else rf.Solver()
    rows = []
    with measure.Simulation(
        replace(case, stages=[rf.Stage(steps=int(steps))], solver=solver)
    ) as simulation:
        for step in islice(simulation.steps(), int(taken)):
            force = simulation.reactions(step)["right"][0]
            rows.append((measure.stepping_seconds(simulation), step.factorisations, force))
        return dict(
            zip(("seconds", "tangents", "force"), np.transpose(rows).tolist(), strict=True)
        ) | {
            "unknowns": simulation.fe.unknowns,
            "iterations": simulation.body.iterations,
            "solver": type(simulation.body.linear).__name__,
            "megabytes": measure.megabytes(),
        }


def _fresh(*arguments: object, root: Path = HERE.parent) -> dict:
    path = f"{root}:{root}/benchmarks"
    return json.loads(launch("-P", __file__, "solve", *arguments, ranks=2, PYTHONPATH=path))


def _work(run: dict) -> str:
    counts, end = run["iterations"], "" if run["solver"] == "Multigrid" else ", then factors"
    return (
        f"{np.mean(run['tangents']):.1f} tangents a step; {len(counts)} solves of {np.mean(counts):.1f} "
        f"iterations, at most {max(counts)}{end}; {run['megabytes'] / 1024:.1f} GB"
    )


def _ratio(label: str, ours: dict, other: dict, steps: int, least: float = 0) -> Row:
    """The steps that the other has not taken count as the mean of its last two."""
    seconds, taken = other["seconds"], len(other["seconds"])
    whole = seconds[-1]
    if taken < steps:
        whole += (steps - taken) * (seconds[-1] - seconds[-3]) / 2
    ratio = whole / ours["seconds"][-1]
    apart = abs(ours["force"][taken - 1 if taken < steps else -1] / other["force"][-1] - 1)
    figure = (
        f"{ratio:.2f} ({whole:.0f} s / {ours['seconds'][-1]:.0f} s), forces {apart:.0e} apart. Ours: "
        f"{_work(ours)}. The other: {other['megabytes'] / 1024:.1f} GB"
    )
    label += f": {ours['unknowns']:,} unknowns, steps = {steps}"
    label += f" (at least {least})" if least else ""
    return label, figure, ratio >= least and apart < 1e-5


def methods() -> Iterator[Row]:
    for size, steps in ((0.075, 1), (0.075, STEPS), (0.05, 1)):
        ours = _fresh(size, steps, 1000, "newton")
        other = _fresh(size, steps, SAMPLED, "interior_point")
        yield _ratio("The interior-point method's time over Newton's", ours, other, steps)


def release() -> Iterator[Row]:
    commit = performance.THIRD_RELEASE
    with released(commit) as old:
        other = _fresh(0.0335, STEPS, SAMPLED, root=old)
    yield _ratio(f"{commit}'s time over ours", _fresh(0.0335, STEPS, 1000), other, STEPS, 3)


def million() -> Iterator[Row]:
    """Soil yields from the first step on."""
    run = _fresh(0.0215, STEPS, 2)
    figure = f"{run['unknowns']:,} unknowns, {run['seconds'][-1]:.0f} s. {_work(run)}"
    good = run["unknowns"] >= 1e6 and run["megabytes"] < 16e3
    yield "The first two steps of a large slab (within 16 GB)", figure, good


if __name__ == "__main__":
    if sys.argv[1:2] == ["solve"]:
        with rf.program():
            rf.say(json.dumps(_solve(*sys.argv[2:])))
    else:
        main([methods, release, million])
