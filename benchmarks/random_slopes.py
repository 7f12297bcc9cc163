"""Seeded slopes with layers and water: python benchmarks/random_slopes.py [FIRST LAST [WIDTH]]

Every solve must converge, and the brackets of all levels must overlap. Every tenth slope is also
mirrored, put in N and mm, and solved on two ranks. Five are checked against load steps.
"""

import json
import math
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import closed_forms
import collapse_cases as cases
import collapse_checks
import numpy as np
from ground_checks import soil
from launching import launch

import relaxfem as rf
from relaxfem import parallel

counts, solved = collapse_checks.counts, partial(collapse_checks.solved, max_cells=3000)


def weakened(case: rf.Case, factor: float) -> rf.Case:
    def law(old: rf.MohrCoulomb) -> rf.MohrCoulomb:
        angle = closed_forms.reduced_angle(old.friction_angle, factor)
        return replace(old, cohesion=old.cohesion / factor, friction_angle=angle)

    return replace(case, regions=[replace(r, material=law(r.material)) for r in case.regions])


def slope(seed: int, mirror: float = 1.0, length: float = 1.0, stress: float = 1.0) -> rf.Case:
    """Its strengths are scaled by a rough F of its own, so that F spreads from about 0.3 to 10."""
    random = np.random.default_rng(seed)
    height, angle = random.uniform(4, 30), math.radians(random.uniform(15, 70))
    crest, toe = 1.5 * height, 1.5 * height + height / math.tan(angle)
    line = np.array([(0, height), (crest, height), (toe, 0), (toe + 1.5 * height, 0)])
    base = -height * random.uniform(0.3, 1.0)
    shares = np.sort(
        random.choice([-0.2, 0.15, 0.35, 0.55, 0.8], random.integers(1, 4), replace=False)
    )
    laws = []
    for kind in random.choice(["mixed", "clay", "sand"], len(shares) + 1, p=[0.65, 0.2, 0.15]):
        cohesion = (
            19
            * height
            * random.uniform(*{"mixed": (0.03, 0.15), "clay": (0.15, 0.35), "sand": (0, 0)}[kind])
        )
        friction = random.uniform(*{"mixed": (12, 35), "clay": (0, 0), "sand": (30, 42)}[kind])
        laws.append(soil(cohesion * stress, friction))
    inner, outer = np.sort(random.uniform(base / 2, 0.7 * height, 2))[::-1]
    table = np.array(
        [(0, inner), (crest, inner), (crest + (toe - crest) * (1 - max(outer, 0) / height), outer)]
    )
    scale = np.array([mirror, 1]) * length
    water = rf.Water(table=sorted((table * scale).tolist()), unit_weight=9.81 * stress / length)
    mesh = cases.section(line.tolist(), base, (shares * height).tolist(), cells=250)
    mesh = replace(
        mesh,
        points=mesh.points * scale,
        cells=mesh.cells[:, [0, 2, 1, 3, 5, 4]] if mirror < 0 else mesh.cells,
    )
    case = cases.standing(mesh, laws, random.uniform(17, 22) * stress / length, water=water)
    return weakened(case, 1 / math.exp(random.uniform(math.log(0.45), math.log(7))))


def faults(found: Any) -> list[str]:
    lowers, uppers = ([level[side] for level in found.levels] for side in ("lower", "upper"))
    if None in lowers + uppers:
        return ["a solve gave no bound"]
    return ["brackets apart"] * (max(lowers) > min(uppers))


def moved(seed: int, found: Any, width: float) -> float:
    """The largest change of a bound, as a share of the wider bracket."""
    others = [solved(case, width=width) for case in (slope(seed, -1), slope(seed, 1, 1e3, 1e-3))]
    brackets = [(other.lower, other.upper) for other in others]
    brackets.append(json.loads(launch(__file__, "one", seed, width, ranks=2).stdout))
    own = np.array([found.lower, found.upper])
    return max(np.abs(own - other).max() / max(np.ptp(own), np.ptp(other)) for other in brackets)


def carries(case: rf.Case, out: Path) -> bool:
    try:
        rf.run(case, out, report=False, progress=False, overwrite=True)
    except rf.ConvergenceError:
        return False
    return True


def against_load_steps(case: rf.Case, width: float = 0.01) -> tuple[bool, bool]:
    """On the adapted mesh: whether it stands at 0.97 × lower, and whether at 1.03 × upper."""
    with tempfile.TemporaryDirectory() as name:
        found = rf.safety(
            case, out := Path(name), width=width, max_cells=3000, report=False, progress=False
        )
        adapted = replace(case, mesh=out / "mechanism.vtu")
        safe, unsafe = (
            weakened(adapted, factor) for factor in (0.97 * found.lower, 1.03 * found.upper)
        )
        return carries(safe, out / "run"), carries(unsafe, out / "run")


def sweep(seeds: range, width: float) -> bool:
    good, wide, factors, solves, changes = True, 0, [], [], [0.0]
    for seed in seeds:
        try:
            found = solved(slope(seed), width=width)
        except rf.ConvergenceError as error:
            print(seed, error)
            good = False
            continue
        wide += found.status != "done"
        wrong, factors, solves = (
            faults(found),
            [*factors, found.upper or math.inf],
            solves + counts(found),
        )
        if seed % 10 == 0 and not wrong:
            changes.append(moved(seed, found, width))
            wrong += ["moved"] if changes[-1] > 1 else []
        print(
            seed,
            found.lower,
            found.upper,
            found.levels[-1]["cells"],
            max(counts(found)),
            *wrong,
            flush=True,
        )
        good &= not wrong
    print(
        f"F from {min(factors)} to {max(factors)}; {len(solves)} solves, {np.mean(solves):.1f} factorisations"
    )
    print(
        f"each, at most {max(solves)}. Bounds moved by at most {max(changes):.2f} of their bracket."
    )
    print(f"{wide} of {len(seeds)} brackets were not yet {width:.0%} wide at the cell limit.")
    return good


def load_steps() -> bool:
    outcomes = [against_load_steps(slope(seed)) for seed in range(5)]
    print("Stands at 0.97 × lower, and at 1.03 × upper:", outcomes)
    return outcomes == [(True, False)] * 5


if __name__ == "__main__":
    with rf.program():
        if sys.argv[1:2] == ["one"]:
            result = solved(slope(int(sys.argv[2])), width=float(sys.argv[3]))
            parallel.say(json.dumps([result.lower, result.upper]))
        else:
            first, last, aim = [*sys.argv[1:], *("0", "200", "0.05")[len(sys.argv) - 1 :]]
            met = [
                sweep(range(int(first), int(last)), float(aim)),
                len(sys.argv) > 1 or load_steps(),
            ]
            sys.exit(0 if all(met) else 1)
