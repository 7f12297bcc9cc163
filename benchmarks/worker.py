"""A warm process that times one job for each line of its input. It runs on the second release too.

A line is the name of a slope, "plate", "solid" or "sweep COUNT". The answer is a line of JSON.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import collapse_cases
import measure
import numpy as np
from mpi4py import MPI

import relaxfem as rf
from relaxfem import parallel
from relaxfem.studies import plate

HERE, WORLD = Path(__file__).parent, MPI.COMM_WORLD
QUIET = {"overwrite": True, "report": False, "progress": False}
FILES = {path.parent.name: path for path in sorted(HERE.glob("slopes/*/case.toml"))}
SLOPES = [*collapse_cases.SLOPES, *(name for name in FILES if name != "ngamma_rough")]
TUTORIAL = HERE.parent / "relaxfem" / "examples" / "section.toml"


@cache
def job(name: str) -> Callable[[str], object]:
    """What is timed. A slope's mesh is made within that, if its case file names a geometry."""
    if name == "plate":
        case = plate.case(plate.CELLS["fine"])
        return lambda _: measure.steps(case)["seconds"][-1]
    if name == "solid":
        mesh = collapse_cases.section(collapse_cases.CHEN, -5, cells=200, thickness=12)
        case = collapse_cases.standing(mesh, [collapse_cases.soil(12.38, 20)])
        return partial(rf.safety, case, max_cells=1, **QUIET)
    if name.startswith("sweep"):
        values = {"material.clay.cohesion": np.linspace(6, 20, int(name.split()[1]))}
        return partial(rf.sweep, TUTORIAL, values, **QUIET)
    if name in collapse_cases.SLOPES:
        return partial(rf.safety, collapse_cases.SLOPES[name]().case, **QUIET)
    return partial(rf.safety, rf.read_case(FILES.get(name, TUTORIAL)), **QUIET)


if __name__ == "__main__":
    with rf.program(), tempfile.TemporaryDirectory() as own:
        out = WORLD.bcast(own)
        job("greco_4")(out)
        measure.steps(plate.case(100, steps=3))
        while name := parallel.from_root(WORLD, lambda: sys.stdin.readline().strip()):
            task = job(name)
            WORLD.Barrier()
            start, found = time.perf_counter(), task(folder := f"{out}/{name}")
            seconds = found if name == "plate" else time.perf_counter() - start
            done = getattr(found, "status", "done") == "done" and not getattr(
                found, "unanswered", 0
            )
            counts = getattr(found, "levels", [{}])[-1].get("factorizations")
            parallel.say(
                json.dumps(
                    {
                        "seconds": seconds,
                        "done": done,
                        "counts": counts,
                        "megabytes": measure.megabytes(),
                    }
                )
            )
