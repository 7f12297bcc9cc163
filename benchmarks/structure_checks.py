"""The figures of docs/verification.md on structures.

python benchmarks/structure_checks.py collapse [NAME ...]
python benchmarks/structure_checks.py steps|clarabel|solid_wall
python benchmarks/structure_checks.py random [FIRST SEED, END]
python benchmarks/structure_checks.py carried [SEED ...]
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import structure_cases as cases

import relaxfem as rf

QUIET = {"overwrite": True, "report": False, "progress": False}
PUBLISHED = ("torggler", "pockoski", "leshchinsky")


def collapse(out: Path, *names: str) -> bool:
    """The published cases aim at 2%, and the others at 1%."""
    counts, good = [], True
    for name, (case, load, known) in cases.collapse_cases().items():
        if names and name not in names:
            continue
        start, options = time.perf_counter(), QUIET | {"width": 0.02 if name in PUBLISHED else 0.01}
        found = (
            rf.capacity(case, out, load=load, **options)
            if load
            else rf.safety(case, out, **options)
        )
        own = [count for level in found.levels for count in level["factorizations"]]
        taken = f"{found.levels[-1]['cells']} cells, {np.mean(own):.1f} factorisations a solve"
        taken += f", {time.perf_counter() - start:.0f} s"
        print(
            f"{name}: {found.status}, {found.lower} to {found.upper}, {taken}. Known: {known}",
            flush=True,
        )
        overlaps = found.lower <= np.max(known) and np.min(known) <= found.upper
        good &= found.status == "done" and (overlaps or name in PUBLISHED)
        counts += own
    print(f"Mean factorisations a solve: {np.mean(counts):.1f} (at most 25)")
    return good and np.mean(counts) <= 25


def stands(case: rf.Case, out: Path) -> bool:
    """Whether load steps reach the end."""
    try:
        rf.run(replace(case, solver=rf.Solver(max_cuts=1)), out, **QUIET)
    except rf.ConvergenceError:
        return False
    return True


def steps(out: Path) -> bool:
    """Closed forms in load steps, and what a cold step of the pit takes."""
    errors, good = {}, True
    for slenderness in (3, 30, 300, 1000):
        case, exact = cases.cantilever(slenderness)
        errors[f"cantilever {slenderness}"] = (
            rf.run(case, out, **QUIET).history["beam.largest_deflection"] / exact
        )
        ends = [stands(cases.clamped_beam(slenderness, share), out) for share in (0.9995, 1.0005)]
        print(
            f"clamped beam {slenderness}: stands at 0.9995 and 1.0005 of its collapse load: {ends}"
        )
        good &= ends == [True, False]
    case, exact = cases.lining()
    errors["lining"] = rf.run(case, out, **QUIET).structure("lining")["axial_force"] / exact
    case, exact = cases.pull_out()
    errors["pull-out"] = -rf.run(case, out, **QUIET).history["pull.reaction_x"][-1:] / exact
    for name, ratios in errors.items():
        print(f"{name}: off by at most {np.abs(ratios - 1).max():.1e}")
        good &= np.abs(ratios - 1).max() < (5e-3 if name == "lining" else 1e-3)
    for size in (None, 0.5, 0.25):
        result = rf.run(cases.pit(size), out, **QUIET)
        print(
            f"pit on {result.summary['cells']} cells, factorisations: {result.history['factorizations']}"
        )
        good &= result.history["factorizations"].max() <= 20
    return good


def clarabel(out: Path) -> bool:
    """With a wall that stays elastic, and with one that hinges."""
    from peer_pit import Pit

    worst = 0.0
    for moment in (300, 30):
        case = replace(cases.pit(plastic_moment=moment), solver=rf.Solver(tolerance=1e-9))
        result = rf.run(case, out, **QUIET)
        for stage, peer in enumerate(Pit(case).stages(), 1):
            for name, wanted in peer.items():
                table = result.structure("wall" if name in ("deflection", "moment") else name)
                ours = table.get(name, table["axial_force"])[table["stage"] == stage]
                worst = max(worst, error := np.abs(ours - wanted).max() / np.abs(wanted).max())
                print(
                    f"M {moment}, stage {stage}, {name}: {np.abs(wanted).max():.6g}, off by {error:.1e}"
                )
    return worst < 1e-4


def solid_wall(out: Path, thickness: float = 0.04) -> bool:
    """The pit's wall as a bonded plate, and as a strip of elastic cells with the same stiffnesses."""
    half = float(thickness) / 2
    young = 12 * cases.STEEL["bending_stiffness"] / float(thickness) ** 3
    plated = cases.pit(0.5, 2, interface=1.0, plastic_moment=None, axial_stiffness=2 * young * half)
    ours = rf.run(plated, out, **QUIET).structure("wall")

    # The strip lies in the pit's side of the line, so that the soil behind it stays where it is. Each
    # prop bears on a small plate on its face.
    heights = np.linspace(-0.25, -9.75, 39)
    outline = [(-2 * half, 0), (-2 * half, -10), (0, -10), (0, 0)]
    lifts = [
        rf.Zone(z.name, [(min(x, -2 * half), y) for x, y in z.outline]) for z in plated.mesh.zones
    ]
    section = replace(plated.mesh, zones=[*lifts, rf.Zone("strip", outline)])
    strip = replace(
        plated.regions[0],
        material=rf.Elastic(young_modulus=young, poisson_ratio=0.0),
        where="strip",
    )
    structures = []
    for strut in plated.structures[1:]:
        y = strut.line[0][1]
        pad = rf.Plate(
            f"pad of {strut.name}",
            [(-2 * half, y + half), (-2 * half, y - half)],
            axial_stiffness=1.0,
            bending_stiffness=1e3,
            stage=strut.stage,
        )
        structures += [pad, replace(strut, line=[(-2 * half, y), strut.line[1]])]
    probes = [
        rf.Probe(f"{k} {side}", (-half + side * half / 2, y))
        for k, y in enumerate(heights)
        for side in (-1, 1)
    ]
    regions = [replace(plated.regions[0], where="soil"), strip]
    solid = replace(
        plated, mesh=section, regions=regions, structures=structures, probes=probes, degree=3
    )
    history, worst = rf.run(solid, out, **QUIET).history, 0.0
    for stage in (1, 2, 3):
        row, own = np.flatnonzero(history["stage"] == stage)[-1], ours["stage"] == stage
        left, right = (
            np.array(
                [
                    [history[f"{k} {side}.{c}"][row] for c in ("u_x", "stress_yy")]
                    for k in range(len(heights))
                ]
            )
            for side in (-1, 1)
        )
        theirs = {
            "deflection": (left + right)[:, 0] / 2,
            "moment": (left - right)[:, 1] / half * (2 * half) ** 3 / 12,
        }
        for name, wanted in theirs.items():
            found = np.interp(-heights, ours["distance"][own], ours[name][own])
            worst = max(worst, error := np.abs(found - wanted).max() / np.abs(wanted).max())
            print(
                f"stage {stage}, {name}: {np.abs(wanted).max():.4g} in the cells, off by at most {error:.1%}"
            )
    return worst < 0.05


def random(out: Path, first: int = 0, end: int = 200) -> bool:
    """Each aims at 5%, within 2,500 cells."""
    bad, statuses, counts = [], Counter(), []
    for seed in range(int(first), int(end)):
        case = cases.random_case(seed)
        try:
            found = rf.safety(case, out, width=0.05, max_cells=2500, **QUIET)
        except rf.RelaxfemError as error:
            print(seed, "error:", error, flush=True)
            bad.append(seed)
            continue
        lowers, uppers = ([level[key] for level in found.levels] for key in ("lower", "upper"))
        checks = {
            "a solve failed": not any("proved nothing" in text for text in found.warnings),
            "no overlap": max(filter(None, lowers), default=0)
            <= min(filter(None, uppers), default=np.inf),
            "verify fails": rf.verify(case, out),
        }
        wrong = [name for name, passed in checks.items() if not passed]
        own = [n for level in found.levels for n in level["factorizations"]]
        print(
            seed,
            found.status,
            found.lower,
            found.upper,
            found.levels[-1]["cells"],
            max(own),
            *wrong,
            flush=True,
        )
        bad, counts = bad + [seed] * bool(wrong), counts + own
        statuses[found.status] += 1
    print(
        f"{dict(statuses)}. {np.mean(counts):.1f} factorisations a solve. Faults: {bad or 'none'}."
    )
    return not bad


def carried(out: Path, *seeds: str) -> bool:
    """Load steps on a fine mesh, at 0.97 times the lower bound on F and at 1.03 times the upper."""
    good = True
    for seed in map(int, seeds) if seeds else range(5):
        case = cases.random_case(seed)
        found = rf.safety(case, out, max_cells=10_000, **QUIET)
        fine = replace(case, mesh=replace(case.mesh, size=case.mesh.size / 6))
        ends = [
            stands(cases.weakened(fine, f), out) for f in (0.97 * found.lower, 1.03 * found.upper)
        ]
        print(f"{seed}: {found.lower} to {found.upper}. Stands below and above: {ends}", flush=True)
        good &= ends == [True, False]
    return good


if __name__ == "__main__":
    checks = {
        check.__name__: check for check in (collapse, steps, clarabel, solid_wall, random, carried)
    }
    with rf.program(), tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if checks[sys.argv[1]](Path(folder), *sys.argv[2:]) else 1)
