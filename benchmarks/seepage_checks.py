"""The figures of docs/verification.md on seepage.

python benchmarks/seepage_checks.py discharges|strength|ranks|growth
python benchmarks/seepage_checks.py random [FIRST SEED, END]
python benchmarks/seepage_checks.py bounds [FIRST SEED, END]
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import seepage_cases as cases
from launching import launch

import relaxfem as rf
from relaxfem.results import paraview

QUIET = {"overwrite": True, "report": False, "progress": False}


def discharges(out: Path) -> bool:
    """At the defaults. Each has its known value, and how near it must come."""
    good = True
    for name, ((case, known), within) in {
        "Charny": (cases.charny(), 0.005),
        "Charny, dry foot": (cases.charny(low=0.0), 0.005),
        "Charny, anisotropy 100": (cases.charny((1.0, 0.01)), 0.005),
        "Pavlovsky": (cases.pavlovsky(), 0.005),
        "Bowles": (cases.bowles(), 0.02),
        "core of 1e-5": (cases.cored(), 0.02),
        "core of 1e-8": (cases.cored(1e-8), 0.02),
        "well, around an axis": (cases.well(), 0.01),
        "well, in 3D": (cases.solid_well(out), 0.01),
    }.items():
        start, found = time.perf_counter(), rf.seepage(case, out / "flow", **QUIET)
        error = found.discharge["upstream"] / known - 1
        taken = f"{found.levels[-1]['cells']} cells, {time.perf_counter() - start:.1f} s"
        print(
            f"{name}: {found.discharge['upstream']:.5g}, {error:+.2%} from {known:.5g}, {taken}",
            flush=True,
        )
        good &= found.status == "done" and abs(error) < within
    return good


def strength(out: Path) -> bool:
    """A published dam, a long slope and a column."""
    dam = rf.safety(cases.huang_and_jia(), out / "dam", **QUIET)
    print(
        f"Huang and Jia: {dam.lower} to {dam.upper}, moved {dam.flow['moved']:.2%}. Published: 1.64 to 1.78"
    )
    case, exact = cases.long_slope(out)
    slope = rf.safety(case, out / "slope", **QUIET)
    print(f"long slope: {slope.lower} to {slope.upper}. Infinite slope: {exact:.5g}")
    ends = [
        rf.safety(cases.column(share), out / "column", **QUIET).status for share in (0.999, 1.001)
    ]
    print(f"column at 0.999 and 1.001 of its critical gradient: {ends}")
    near = all(abs(bound / exact - 1) < 0.02 for bound in (slope.lower, slope.upper))
    return dam.status == "done" and near and ends == ["no_collapse", "no_strength"]


def random(out: Path, first: int = 0, end: int = 300) -> bool:
    """At the defaults."""
    bad, statuses, cold, warm, worst = [], Counter(), [], [], 0.0
    for seed in range(int(first), int(end)):
        try:
            found = rf.seepage(cases.random_case(seed), out, **QUIET)
        except rf.RelaxfemError as error:
            print(seed, "error:", error, flush=True)
            bad.append(seed)
            continue
        solves = [level["solves"] for level in found.levels]
        print(
            seed,
            found.status,
            found.levels[-1]["cells"],
            f"{found.balance:.0e}",
            *solves,
            flush=True,
        )
        statuses[found.status] += 1
        cold, warm, worst = cold + solves[:1], warm + solves[1:], max(worst, found.balance)
        bad += [seed] * (found.balance > 1e-6)
    for name, counts in (("first mesh", cold), ("later meshes", warm)):
        print(f"Solves on the {name}: mean {np.mean(counts):.1f}, most {max(counts)}")
    print(f"{dict(statuses)}. Balance within {worst:.0e}. Faults: {bad or 'none'}.")
    return not bad


def bounds(out: Path, first: int = 0, end: int = 40) -> bool:
    """The same dams and pits, between bounds that aim at 5%."""
    bad = []
    for seed in range(int(first), int(end)):
        case = cases.random_case(seed)
        found = rf.safety(case, out, width=0.05, max_cells=4000, **QUIET)
        failed = any("proved nothing" in text for text in found.warnings)
        print(
            seed,
            found.status,
            found.lower,
            found.upper,
            found.flow["moved"],
            "a solve failed" * failed,
            flush=True,
        )
        bad += [seed] * (failed or not rf.verify(case, out))
    print(f"Faults: {bad or 'none'}.")
    return not bad


def _dam_on(cells: int) -> rf.Case:
    return cases.cored(size=(3000 / cells) ** 0.5)[0]


def one_mesh(out: Path, target: str) -> bool:
    """For `ranks`."""
    return bool(rf.seepage(_dam_on(10_000), target, max_cells=1, **QUIET).levels)


def ranks(out: Path) -> bool:
    """The dam with a core, on one mesh."""
    found = []
    for count in (1, 2, 3):
        launch(__file__, "one_mesh", out, ranks=count).check_returncode()
        found.append(
            (
                rf.load(out).discharge["upstream"],
                paraview.read_piece(out / "flow.vtu").point_data["head"],
            )
        )
    errors = [np.ptp(values, axis=0).max() / np.max(values) for values in zip(*found, strict=True)]
    print("Discharges within {:.0e}, heads within {:.0e}".format(*errors))
    return max(errors) < 1e-6


def growth(out: Path) -> bool:
    """The same dam from a cold start, on two meshes that take turns. The meshing is left out."""
    meshed = [cases.on_its_mesh(_dam_on(cells)) for cells in (10_000, 100_000)]
    seconds = np.full(2, np.inf)
    for k in (0, 0, 1, 0, 1, 0, 1):
        start, found = time.perf_counter(), rf.seepage(meshed[k], out, max_cells=1, **QUIET)
        seconds[k] = min(seconds[k], time.perf_counter() - start)
        print(
            found.levels[0]["cells"],
            "cells,",
            found.levels[0]["solves"],
            "solves,",
            f"{seconds[k]:.2f} s",
        )
    print(f"Ratio: {seconds[1] / seconds[0]:.1f} (at most 20)")
    return seconds[1] <= 20 * seconds[0]


if __name__ == "__main__":
    checks = {
        f.__name__: f for f in (discharges, strength, random, bounds, one_mesh, ranks, growth)
    }
    with rf.program(), tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if checks[sys.argv[1]](Path(folder), *sys.argv[2:]) else 1)
