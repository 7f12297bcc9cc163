"""Factors of safety and capacities against known ones: python benchmarks/collapse_checks.py [PART ...]"""

import math
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import collapse_cases as cases
import numpy as np
from ground_checks import soil
from measure import megabytes

import relaxfem as rf
from relaxfem import parallel


def solved(case: rf.Case, **options: Any) -> Any:
    """The capacity if the case has a footing, and otherwise the factor of safety."""
    options |= {"report": False, "progress": False}
    with tempfile.TemporaryDirectory() as out:
        if case.boundaries[-1].name == "footing":
            return rf.capacity(case, out, load="footing", **options)
        return rf.safety(case, out, **options)


def counts(found: Any) -> list[int]:
    return [count for level in found.levels for count in level["factorizations"]]


def brackets() -> bool:
    footings = {f"Prandtl, {a}°": lambda a=a: cases.prandtl(a) for a in (0, 20, 30)}
    good, slopes = True, []
    for name, make in (cases.SLOPES | footings).items():
        (case, bracket, published), start = make(), time.perf_counter()
        found = solved(case)
        low, high = bracket or (0.0, math.inf)
        met = found.upper <= 1.01 * found.lower and found.lower <= high and low <= found.upper
        off = [f"{v} ({v / np.clip(v, found.lower, found.upper) - 1:+.1%})" for v in published]
        parallel.say(
            f"{name}: {found.lower} to {found.upper}, {found.levels[-1]['cells']} cells, "
            f"{np.mean(counts(found)):.1f} factorisations, {time.perf_counter() - start:.1f} s; "
            f"known {bracket}, published {off}{'' if met else ': MISS'}"
        )
        good, slopes = good and met, slopes + counts(found) * (name in cases.SLOPES)
    parallel.say(f"Slopes: {np.mean(slopes):.1f} factorisations a solve, at most {max(slopes)}.")
    return bool(good and np.mean(slopes) <= 20)


def case_files() -> bool:
    """Each of slopes/ closes at the defaults. The two with a thin weak layer have a limit on cells."""
    good, most_cells = True, {"gl3_0.2": 5_000, "acads_4": 10_000}
    for folder in sorted((Path(__file__).parent / "slopes").iterdir()):
        found = solved(rf.read_case(folder / "case.toml"))
        cells = found.levels[-1]["cells"]
        met = found.status == "done" and cells <= most_cells.get(folder.name, math.inf)
        parallel.say(
            f"{folder.name}: {found.lower} to {found.upper}, {cells} cells{'' if met else ': MISS'}"
        )
        good &= met
    return good


def estimates() -> bool:
    good = True
    for rough, known in ((False, 5.69), (True, 6.05)):
        value = solved(cases.circle(rough)).estimate / math.pi
        parallel.say(f"Circle, rough {rough}: {value:.4f}, {value / known - 1:+.2%} from {known}")
        good &= abs(value / known - 1) <= 0.02
    square = solved(cases.square())
    parallel.say(f"Square: {square.estimate}, at most {square.upper}; known 5.14 to 5.71")
    plane = solved(cases.SLOPES["Griffiths and Lane 1"]().case)
    slab = solved(
        cases.standing(cases.section(cases.GENTLE, 0, cells=150, thickness=2), [soil(10, 20)])
    )
    parallel.say(
        f"Slab: {slab.estimate}, at most {slab.upper}; plane {plane.lower} to {plane.upper}"
    )
    inside = (
        0.98 * plane.lower <= slab.estimate
        and slab.estimate <= 1.02 * plane.upper
        and plane.lower <= slab.upper
    )
    return good and inside and 5.14 <= square.estimate <= 5.71


def solid() -> bool:
    case = cases.standing(cases.section(cases.CHEN, -5, cells=570, thickness=21), [soil(12.38, 20)])
    unknowns = case.mesh.points.size  # The mesh is of second order.
    found = solved(case, max_cells=1)
    parallel.say(
        f"3D slope, {unknowns:,} unknowns: {found.estimate}, at most {found.upper}, "
        f"{found.levels[0]['cells']:,} cells, {counts(found)} factorisations, {megabytes() / 1024:.1f} GB"
    )
    return unknowns >= 100_000 and max(counts(found)) <= 30 and megabytes() <= 8192


if __name__ == "__main__":
    parts = {part.__name__: part for part in (brackets, case_files, estimates, solid)}
    with rf.program():
        met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(met) else 1)
