"""The cost of Mohr-Coulomb ground, as counts and as ratios from one run. It needs the `peers` extra.

python benchmarks/ground_performance.py [PART ...]
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace

import ground_checks
import measure
import numpy as np
from performance import FACTORS, REFERENCE, Row, launch, main

import relaxfem as rf
from relaxfem import parallel
from relaxfem.stepping.simulation import Simulation
from relaxfem.stepping.step_solver import StepSolver

ROOT = REFERENCE.parents[1]


def steps(case: rf.Case) -> dict:
    """Solve a case without writing it."""
    with Simulation(case) as simulation:
        rows = [
            (
                step.factorisations,
                simulation.reactions(step).get("footing", [0, 0])[1],
                step.solution.gap,
            )
            for step in simulation.steps()
        ]
        seconds = measure.stepping_seconds(simulation)
        return dict(
            zip(("factorisations", "reaction", "gap"), zip(*rows, strict=True), strict=True)
        ) | {
            "seconds": seconds,
            "points": simulation.timer.seconds["points"] / seconds,
            "cells": simulation.fe.domain.layout.cells,
            "unknowns": simulation.fe.unknowns,
        }


def heavy_footing(count: int) -> rf.Case:
    """About 5,000 cells, pushed to near the bearing capacity."""
    case = ground_checks.footing(
        ground_checks.soil(10.0, 25.0, tensile_strength=2.0), 0.1, count, size=0.49
    )
    return replace(case, regions=[replace(case.regions[0], unit_weight=18.0, k0=0.6)])


def cold() -> Iterator[Row]:
    solve = StepSolver.solve
    StepSolver.solve = lambda self, start, guess, force, *gaps, extension, careful: solve(
        self,
        start,
        self.elastic_guess(start, guess.displacement, force) if extension else guess,
        force,
        *gaps,
        extension=None,
        careful=careful,
    )
    try:
        for name in ("pit", "footing_cycle"):
            counts = steps(rf.read_case(REFERENCE / f"{name}.toml"))["factorisations"]
            yield (
                f"{name}: factorisations of each step, from a cold start (at most 16)",
                ", ".join(map(str, counts)),
                max(counts) <= 16,
            )
    finally:
        StepSolver.solve = solve


def curve() -> Iterator[Row]:
    run = steps(heavy_footing(100))
    mean = np.mean(run["factorisations"])
    yield (
        f"A footing in 100 steps, {run['cells']:,} cells: factorisations a step (at most 5)",
        f"{mean:.2f}",
        mean <= 5,
    )
    run = steps(replace(heavy_footing(100), solver=FACTORS))
    yield (
        "Work at the points in its stepping time with MUMPS (at most 40%)",
        f"{run['points']:.0%} of {run['seconds']:.1f} s",
        run["points"] <= 0.4,
    )


def clarabel() -> Iterator[Row]:
    import peer_conic

    case, peers, runs = heavy_footing(1), [], []
    for method in 3 * ("qdldl", "faer"):  # They take turns, because the machine's speed drifts.
        runs.append(steps(case))
        with Simulation(case) as simulation:
            peers.append(peer_conic.solve(simulation, "footing", 1e-7, method))
    peer, ours = min(peers), min(runs, key=lambda run: run["seconds"])
    ratio, apart = peer.seconds / ours["seconds"], abs(peer.reaction / ours["reaction"][0] - 1)
    figure = (
        f"{ratio:.1f} ({peer.seconds:.1f} s / {ours['seconds']:.2f} s), reactions {apart:.0e} apart"
    )
    yield "Clarabel's time over ours: that footing in one step (at least 4)", figure, ratio >= 4
    ours = steps(replace(case, solver=FACTORS))
    yield (
        "Work at the points in that step with MUMPS (at most 40%)",
        f"{ours['points']:.0%}, in {ours['factorisations'][0]} factorisations",
        ours["points"] <= 0.4,
    )


def pit_in_3d(size: float) -> rf.Case:
    """The demo's ground and a quarter of a pit, dug at once."""
    case = rf.read_case(ROOT / "relaxfem" / "examples" / "excavation.toml")
    walls = [rf.Boundary(f"{a} = {x}", {a: x}, displacement={a: 0}) for a in "xy" for x in (0, 24)]
    return replace(
        case,
        mesh=ROOT / "meshes" / "excavation.geo",
        mesh_parameters={"length": 16, "size": size},
        boundaries=[*walls, rf.Boundary("base", {"z": -14}, displacement=dict.fromkeys("xyz", 0))],
        water=replace(case.water, level=-4.5),
        stages=[rf.Stage("digging", 1, remove=["first cut", "second cut"])],
        probes=[],
    )


def solid() -> Iterator[Row]:
    run = json.loads(launch(__file__, "pit", 0.92, ranks=2))
    figure = (
        f"{run['unknowns']:,} unknowns, {run['factorisations'][0]} factorisations, {run['seconds']:.0f} s, "
        f"{run['megabytes'] / 1024:.1f} GB, {run['points']:.0%} at the points, gap {run['gap'][0]:.0e}"
    )
    yield (
        "A 3D excavation on two ranks (100,000 unknowns within 8 GB)",
        figure,
        run["unknowns"] >= 1e5 and run["megabytes"] <= 8192,
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["pit"]:
        with rf.program():
            result = steps(pit_in_3d(float(sys.argv[2])))
            parallel.say(json.dumps(result | {"megabytes": measure.megabytes()}))
    else:
        main([cold, curve, clarabel, solid])
