"""Timed runs of relaxfem. As a script it solves one plate, in a fresh process, and prints JSON.

[mpirun -n N] python measure.py '{"size": 0.01}' ['{"pc_type": "gamg"}']
"""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

import relaxfem as rf
from relaxfem import parallel
from relaxfem.stepping.simulation import STEPPING_PHASES, Simulation
from relaxfem.stepping.stepper import Step
from relaxfem.studies import plate


def stepping_seconds(simulation: Simulation) -> float:
    return sum(simulation.timer.seconds[phase] for phase in STEPPING_PHASES)


def on_kink(simulation: Simulation, step: Step) -> float:
    """The share of the volume whose y₁ is y_max while its mean stress is clearly below that."""
    law, body = simulation.case.regions[0].material, simulation.body
    p, volume = law.parameters, step.solution.strain[:, 0] * law.parameters.c * np.sqrt(3)
    mean = step.progress.state.stress[:, 0] / (law.two_mu * p.c * np.sqrt(3))
    kink = (np.abs(volume / p.y_max - 1) < 1e-3) & (mean < 0.99 * p.y_max)
    part, whole = parallel.total(body.comm, [body.weights @ kink, body.weights.sum()])
    return part / whole


def steps(case: rf.Case) -> dict:
    """Solve a plate without writing it. Times are cumulative, and leave out the set-up."""
    rows = []
    with Simulation(case) as simulation:
        for step in simulation.steps():
            found = step.solution
            reaction = simulation.reactions(step)["right"][0]
            rows.append(
                (
                    stepping_seconds(simulation),
                    step.factorisations,
                    found.energy,
                    reaction,
                    found.gap,
                )
            )
        seconds = simulation.timer.seconds
        return dict(
            zip(
                ("seconds", "factorisations", "energy", "reaction", "gap"),
                zip(*rows, strict=True),
                strict=True,
            )
        ) | {
            "linear_share": (seconds["factorization"] + seconds["solves"]) / rows[-1][0],
            "cells": simulation.fe.domain.layout.cells,
            "unknowns": simulation.fe.unknowns,
            "kink": on_kink(simulation, step),
        }


def one_step(parameters: dict, options: dict) -> rf.Case:
    """The plate's whole load in one step. A slab is clamped in z too, and has free faces."""
    base = plate.case(100, steps=1)
    left, right = base.boundaries
    if parameters.get("thickness"):
        left = replace(left, displacement=dict.fromkeys("xyz", 0.0))
    solver = rf.Solver(petsc_options=options, max_cuts=0)
    return replace(
        base,
        mesh_parameters=parameters,
        boundaries=[left, right],
        probes=[],
        dilatation="auto",
        solver=solver,
    )


def megabytes() -> float:
    """The peak resident size. That of `getrusage` would start at the parent process's."""
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return MPI.COMM_WORLD.allreduce(int(peak[1]) / 1024)


if __name__ == "__main__":
    with rf.program():
        given, petsc = (json.loads(text) for text in [*sys.argv[1:], "{}"][:2])
        steps(one_step(given | {"size": 0.3}, {}))  # Load the compiled code first.
        idle = megabytes()
        result = steps(one_step(given, petsc))
        parallel.say(json.dumps(result | {"idle_megabytes": idle, "megabytes": megabytes()}))
