"""Bounds that must not lie, on seeded sites: python benchmarks/random_bounds.py [FIRST LAST]

Each site is a slope with layers, a water table with steps, a surcharge with a table, and strengths
that differ by up to 1e9. Two in three ask for the factor of safety, and the others for the multiplier
on the surcharge. `faults` lists the properties.
"""

import math
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import collapse_cases as cases
import numpy as np
from ground_checks import soil
from random_slopes import carries, weakened

import relaxfem as rf
from relaxfem.results import paraview

WIDTH, MOST_CELLS = 0.05, 1500
WEIGHT = 19.0


def _soils(random: np.random.Generator, count: int, height: float) -> list[rf.MohrCoulomb]:
    ranges = {
        "mixed": ((0.04, 0.2), (12, 35)),
        "clay": ((0.2, 0.4), (0, 0)),
        "sand": ((0, 0), (30, 42)),
    }
    drawn = [
        [random.uniform(*span) for span in ranges[kind]]
        for kind in random.choice(list(ranges), count, p=[0.6, 0.25, 0.15])
    ]
    if random.random() < 0.7:  # One layer is rock, at any depth.
        drawn[random.integers(count)] = [0.1 * 10 ** random.uniform(1, 9), random.choice([0, 35])]
    return [soil(WEIGHT * height * cohesion, float(angle)) for cohesion, angle in drawn]


def _water(random: np.random.Generator, line: np.ndarray, base: float) -> rf.Water:
    """It falls in steps, some of them a millimetre wide, and may have a narrow peak or a lake."""
    height, rows = line[0, 1], []
    level = random.uniform(0.2, 0.8) * height
    for x in np.sort(random.uniform(0.05, 0.4, random.integers(1, 4))) * line[-1, 0]:
        level = min(level, np.interp(x, *line.T) - 0.1 * height)
        lower = level - random.uniform(0.02, 0.15) * height
        rows += [(x, level), (x + random.choice([0, 0, 1e-3]), lower)]
        level = lower
    if random.random() < 0.3:
        x = rows[0][0] / 2
        peak = [(x - 0.01 * height, rows[0][1]), (x, 0.9 * height), (x + 0.01 * height, rows[0][1])]
        rows = peak + rows
    toe = max(line[-2, 0], rows[-1][0] + height)
    return rf.Water(
        table=[*rows, (toe, min(level, random.uniform(base / 2, 0.2 * height)))], unit_weight=9.81
    )


def site(seed: int, cells: int) -> rf.Case:
    """On a first mesh of about that many cells."""
    random = np.random.default_rng([16, seed])
    height, angle = random.uniform(4, 30), math.radians(random.uniform(18, 55))
    crest, toe = 1.5 * height, 1.5 * height + height / math.tan(angle)
    start, end = crest * random.uniform(0.3, 0.5), crest * random.uniform(0.7, 0.9)
    line = np.array(
        [(x, height) for x in (0, start, end, crest)] + [(toe, 0), (toe + 1.5 * height, 0)]
    )
    base = -height * random.uniform(0.3, 0.8)
    shares = np.sort(
        random.choice([-0.2, 0.15, 0.35, 0.55, 0.8], random.integers(1, 4), replace=False)
    )
    soils = _soils(random, len(shares) + 1, height)
    if not soils[0].cohesion:  # Bare sand carries no surcharge.
        soils[0] = replace(soils[0], cohesion=0.02 * WEIGHT * height)
    mesh = cases.section(line.tolist(), base, (shares * height).tolist(), cells=cells)
    case = cases.standing(mesh, soils, WEIGHT, water=_water(random, line, base))
    table = rf.Schedule(
        table=[(0, 0), (0.5, random.uniform(0, 1)), (1, last := 10 ** random.uniform(-1, 2))]
    )
    pressure = random.uniform(0.02, 0.2) * WEIGHT * height / last
    where = {"y": height, "x": [start, end]}
    surcharge = rf.Boundary("surcharge", where, pressure=pressure, schedule=table)
    regions = [
        replace(r, saturated_unit_weight=WEIGHT + random.uniform(0, 2)) for r in case.regions
    ]
    case = replace(case, regions=regions, boundaries=[*case.boundaries, surcharge])
    return weakened(case, 0.5) if seed % 3 == 2 else case


def bounds(case: rf.Case, seed: int, out: Path, **options: Any) -> Any:
    options = {
        "width": WIDTH,
        "max_cells": MOST_CELLS,
        "report": False,
        "progress": False,
    } | options
    if seed % 3 == 2:
        return rf.capacity(case, out, load="surcharge", overwrite=True, **options)
    return rf.safety(case, out, overwrite=True, **options)


def span(found: Any) -> tuple[float, float]:
    """The range that a result leaves open. A body that may not stand has no multiplier."""
    if found.status == "collapsed":
        return -math.inf, -math.inf if "may collapse" not in found.verdict else math.inf
    if found.status == "no_collapse":
        return 1000.0, math.inf
    return found.lower or 0.0, math.inf if found.upper is None else found.upper


def overlap(first: Any, second: Any) -> bool:
    return max(span(first)[0], span(second)[0]) <= min(span(first)[1], span(second)[1])


def at_lower_bound(case: rf.Case, seed: int, found: Any, out: Path) -> rf.Case:
    """With 0.97 of the load that the lower bound proves, on the mechanism's mesh if there is one.

    Rock has the soil's stiffness here. Its strains can pass 1000, which takes more iterations.
    """
    mesh = out / "mechanism.vtu" if found.upper else case.mesh
    case = replace(case, mesh=mesh, solver=rf.Solver(max_iterations=200))
    if seed % 3 != 2:
        return weakened(case, 0.97 * found.lower)
    *others, surcharge = case.boundaries
    return replace(
        case,
        boundaries=[*others, replace(surcharge, pressure=0.97 * found.lower * surcharge.pressure)],
    )


def changed(case: rf.Case, found: Any) -> dict[str, rf.Case]:
    """Other strengths, weights and water."""
    ratio = 1.05 * min(found.upper / found.lower, 2) if found.lower and found.upper else 2.0
    rise = [0, 0.1 * np.ptp(case.mesh.points[:, 1])]

    def weighed(factor: float) -> rf.Case:
        keys = ("unit_weight", "saturated_unit_weight")
        regions = [
            replace(r, **{key: factor * getattr(r, key) for key in keys}) for r in case.regions
        ]
        return replace(case, regions=regions)

    return {
        "weaker": weakened(case, ratio),
        "stronger": weakened(case, 1 / ratio),
        "heavier": weighed(1.3),
        "lighter": weighed(0.8),
        "wetter": replace(case, water=replace(case.water, table=case.water.line + rise)),
        "drier": replace(case, water=replace(case.water, table=case.water.line - rise)),
    }


def damaged(out: Path, copy: Path, random: np.random.Generator, found: Any) -> Iterator[str]:
    """Leave in `copy`, one after the other, the results with one value of a field spoilt."""
    fields = [("stress.vtu", "stress")] * bool(found.lower) + [
        ("mechanism.vtu", "velocity")
    ] * bool(found.upper)
    for name, array in fields:
        shutil.copytree(out, copy, dirs_exist_ok=True)
        piece = paraview.read_piece(copy / name)
        values = piece.point_data[array].copy()
        size = np.median(np.abs(values[:, 1])) if array == "stress" else 10.0
        values[random.integers(len(values)), 3 if array == "stress" else 0] += 0.05 * size
        paraview.write_piece(
            copy / name, piece._replace(point_data=piece.point_data | {array: values})
        )
        yield array


def faults(seed: int, folder: Path, tally: Counter, **options: Any) -> tuple[Any, list[str]]:
    """The first result, and each property that does not hold. `tally` counts what was tried."""
    case, out, other = site(seed, 120), folder / "first", folder / "other"
    found, wrong = bounds(case, seed, out, **options), []

    def require(name: str, holds: object) -> None:
        tally[name] += 1
        wrong.extend([] if holds else [name])

    finer = bounds(site(seed, 330), seed, other, **options)
    require("brackets from two meshes overlap", overlap(found, finer))
    require("verify passes", rf.verify(case, other))
    regions, random = list(case.regions), np.random.default_rng(seed)
    regions[k] = weakened(case, 1 / 1.3).regions[k := random.integers(len(regions))]
    stronger = replace(case, regions=regions)
    require(
        "a stronger soil is no worse",
        span(bounds(stronger, seed, other, **options))[1] >= span(found)[0],
    )
    require("verify passes", rf.verify(stronger, other))
    require("verify passes", rf.verify(case, out))
    if found.lower:
        require(
            "run carries 0.97 of the lower bound",
            carries(at_lower_bound(case, seed, found, out), folder / "run"),
        )
    for name, variant in changed(case, found).items():
        if rf.verify(
            variant, out
        ):  # That is right only if the change leaves the answer in the bracket.
            require(
                f"verify passes {name}, in the bracket",
                overlap(found, bounds(variant, seed, other, **options)),
            )
        else:
            tally[f"verify fails {name}"] += 1
    for array in damaged(out, folder / "copy", random, found):
        require(f"verify fails a damaged {array}", not rf.verify(case, folder / "copy"))
    return found, wrong


def sweep(seeds: range) -> bool:
    tally, statuses, bad = Counter(), Counter(), []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            try:
                found, wrong = faults(seed, Path(folder), tally)
                statuses[found.status] += 1
                print(seed, found.status, found.lower, found.upper, *wrong, flush=True)
            except (rf.ConvergenceError, rf.InputError) as error:
                print(seed, wrong := f"ERROR {error}", flush=True)
        bad += [seed] * bool(wrong)
    print(*(f"{count:5} {name}" for name, count in sorted(tally.items())), sep="\n")
    print(f"Statuses: {dict(statuses)}. Seeds with a fault: {bad or 'none'}.")
    return not bad


if __name__ == "__main__":
    with rf.program():
        sys.exit(0 if sweep(range(*map(int, sys.argv[1:] or (0, 300)))) else 1)
