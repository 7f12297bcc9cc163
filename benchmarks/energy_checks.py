"""The figures of docs/verification.md on the exact energy and on laminates.

python benchmarks/energy_checks.py exact|plate|laminates
python benchmarks/energy_checks.py random [FIRST SEED, END]
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import energy_cases
import numpy as np
from mpi4py import MPI
from scipy.optimize import differential_evolution

import relaxfem as rf
from relaxfem.bounds.energy_levels import EnergyLevels
from relaxfem.bounds.energy_outcome import Bracket, laminate_excess
from relaxfem.materials import tensors
from relaxfem.meshing import topology
from relaxfem.model import potential
from relaxfem.studies import plate
from relaxfem.timing import Timer

QUIET = {"overwrite": True, "report": False, "progress": False}


def exact(out: Path) -> bool:
    held = []
    for name, make in energy_cases.EXACT.items():
        for width in (1e-2, 1e-3, 1e-4):
            found = rf.bracket((known := make()).case, out, width=width, **QUIET)
            error = energy_cases.stress_error(known, out)
            held.append(found.lower <= known.energy <= found.upper and error < found.stress_error)
            print(
                f"{name}: {found.levels[-1]['cells']} cells, {found.lower} <= {known.energy:.7g} <= "
                f"{found.upper}, stress error {error:.3%} < {found.stress_error:.3%}: {held[-1]}"
            )
    return all(held)


def the_plate(out: Path) -> bool:
    """With its curved hole, and as the polygons of the paper's two meshes."""
    closed = []
    for cells, straight in ((1793, False), (1793, True), (4917, True)):
        case = plate.case(cells)
        mesh = rf.read_mesh(case.mesh, parameters=case.mesh_parameters)
        corners = mesh.cells[:, :3]
        polygon = mesh.regridded(topology.connect(corners, mesh.points[corners], "triangle", 1))
        found = rf.bracket(replace(case, mesh=polygon) if straight else case, out, **QUIET)
        print(
            f"From {len(mesh.cells)} {'straight' if straight else 'curved'} cells:",
            *found.levels,
            found,
            sep="\n",
        )
        closed.append(found.status == "done" and found.levels[-1]["cells"] <= 10_000)
    analysis = EnergyLevels(potential.pose(plate.case(1793), None), MPI.COMM_SELF, Timer())
    analysis.solve(0.001)
    for degree in (2, 4, 6):
        excess = laminate_excess(analysis.upper.field, degree).excess
        print(f"Laminates add {excess:.5e}, by the rule of degree {2 * degree - 2}.")
    return all(closed)


def plane_strains(count: int, seed: int, zz: float = 0.0) -> np.ndarray:
    """Over and beyond the plate's whole yield curve, and half of them near its tensile end."""
    random = np.random.default_rng(seed)
    scale = np.where(np.arange(count) % 2, 1.0, 0.05)
    trace = scale * random.uniform(-0.075, 0.01, count) - zz
    shear, angle = scale * 10 ** random.uniform(-2.3, -0.5, count), random.uniform(0, 7, count)
    strains = np.zeros((count, 3, 3))
    strains[:, 0, 0], strains[:, 1, 1] = trace / 2 + [[1], [-1]] * shear * np.cos(angle)
    strains[:, 0, 1] = strains[:, 1, 0] = shear * np.sin(angle)
    strains[:, 2, 2] = zz
    return strains


def condensed(soil: rf.Relaxed, strains: np.ndarray) -> np.ndarray:
    """By the incremental model's return map."""
    law, vectors = rf.Incremental(**vars(soil)), tensors.from_matrix(strains.reshape(-1, 3, 3))
    return law.respond(vectors, law.virgin_history(*vectors.shape)).energy.reshape(
        strains.shape[:-2]
    )


def incompatibility(strains: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The distance of each jump from the nearest a ⊙ normal, over its size."""
    jump = strains[:, 1] - strains[:, 0]
    a = 2 * np.matvec(jump, normal) - np.vecdot(normal, np.matvec(jump, normal))[:, None] * normal
    nearest = a[:, :, None] * normal[:, None]
    misfit = jump - (nearest + nearest.mT) / 2
    return np.linalg.norm(misfit, axis=(1, 2)) / np.linalg.norm(jump, axis=(1, 2))


def searched(soil: rf.Relaxed, strain: np.ndarray) -> float:
    """The least energy that a global search finds, over a fraction and any jump a ⊙ n in the plane."""
    size = np.linalg.norm(strain)

    def energy(x: np.ndarray) -> np.ndarray:
        fraction, length, a, n = x[0], 10 ** x[1] * size, *x[2:]
        a, n = (np.column_stack([np.cos(t), np.sin(t), 0 * t]) for t in (a, n))
        jump = length[:, None, None] * a[:, :, None] * n[:, None]
        jump, share = (jump + jump.mT) / 2, fraction[:, None, None]
        one, other = condensed(soil, np.array([strain - share * jump, strain + (1 - share) * jump]))
        return (1 - fraction) * one + fraction * other

    limits = [(0, 0.5), (-1.5, 2), (0, 2 * np.pi), (0, np.pi)]
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-7}
    return differential_evolution(energy, limits, popsize=40, maxiter=250, seed=0, **options).fun


def laminates(out: Path) -> bool:
    passed = []
    for b in (0.01, 0.095, 2.0):
        soil, strains = (
            replace(plate.SOIL, hardening_modulus=5600 * b),
            plane_strains(20_000, seed=5),
        )
        found, envelope = soil.laminate(strains), soil.energy(tensors.from_matrix(strains))
        mixed = found.fractions[:, 1] > 0
        rows = np.flatnonzero(found.energy > envelope * (1 + 1e-9))[:60]
        misses = {
            "below the envelope": 1 - found.energy / envelope,
            "above the condensed energy": found.energy / condensed(soil, strains) - 1,
            "incompatible": incompatibility(found.strains[mixed], found.normal[mixed]),
            "off its phases' energy": abs(
                np.vecdot(found.fractions, condensed(soil, found.strains)) / found.energy - 1
            ),
            "above a global search": found.energy[rows] / [searched(soil, e) for e in strains[rows]]
            - 1,
        }
        print(
            f"b = {b}, {mixed.sum()} laminates, up to {(found.energy / envelope - 1).max():.1%} higher"
        )
        print(*(f"  {name}: {values.max():.1e}" for name, values in misses.items()), sep="\n")
        limits = zip(misses.values(), (1e-9, 1e-12, 1e-12, 1e-12, 1e-6), strict=True)
        passed += [values.max() <= limit for values, limit in limits]
    return all(passed)


def faults(seed: int, out: Path, **options: float) -> tuple[Bracket, list[str]]:
    """What goes wrong with a random body."""
    case = energy_cases.body(seed)
    found = rf.bracket(case, out, **options, **QUIET)
    lowers, uppers = ([row[key] for row in found.levels] for key in ("lower", "upper"))
    checks = {
        "a solve failed": found.status in ("done", "cell_limit"),
        "a level took two attempts": all(row["attempts"] == 1 for row in found.levels),
        "the levels do not overlap": max(lowers) <= min(uppers),
        "verify fails": rf.verify(case, out),
        "the laminate lies below the bound": found.laminate >= found.upper,
    }
    return found, [name for name, passed in checks.items() if not passed]


def random(out: Path, first: int = 0, end: int = 100) -> bool:
    statuses, bad = Counter(), []
    for seed in range(first, end):
        start = time.perf_counter()
        try:
            found, wrong = faults(seed, out, width=0.003, max_cells=2500)
            statuses[found.status] += 1
            most = np.max([row["factorizations"] for row in found.levels])
            sizes = f"{found.levels[-1]['cells']} cells, {most} factorisations at most"
            print(seed, found.status, found.lower, found.upper, sizes, *wrong, end=" ")
        except rf.RelaxfemError as error:
            print(seed, wrong := f"ERROR {error}", end=" ")
        print(f"{time.perf_counter() - start:.0f} s", flush=True)
        bad += [seed] * bool(wrong)
    print(f"Statuses: {dict(statuses)}. Seeds with a fault: {bad or 'none'}.")
    return not bad


if __name__ == "__main__":
    checks = {"exact": exact, "plate": the_plate, "laminates": laminates, "random": random}
    with rf.program(), tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if checks[sys.argv[1]](Path(folder), *map(int, sys.argv[2:])) else 1)
